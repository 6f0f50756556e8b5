//! Rows that lie on all the workers, with a size that all of them know.

use std::iter::Sum;
use std::ops::Add;

use serde::{Deserialize, Serialize};

use crate::column::Size;
use crate::dataflow::runtime::{Context, Worker, combined, of_all_workers};
use crate::error::Result;
use crate::spill::Pack;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Extent {
    /// Over all the workers.
    pub total: Size,
    /// No worker has more.
    pub busiest_rows: u64,
}

#[derive(Clone, Default)]
pub struct Pile {
    /// This worker's.
    pub packs: Vec<Pack>,
    pub extent: Extent,
}

/// The inputs of a step, and the bytes that it may take in each process.
pub struct Measured {
    pub piles: Vec<Pile>,
    pub room: u64,
}

impl Extent {
    /// Of one worker's rows.
    pub fn of(packs: &[Pack]) -> Self {
        let total = Pack::total(packs);
        Self { total, busiest_rows: total.rows }
    }

    /// Of the rows of two sets of workers.
    pub fn beside(self, other: Self) -> Self {
        Self { total: self.total + other.total, busiest_rows: self.busiest_rows.max(other.busiest_rows) }
    }

    pub fn rows(self) -> u64 {
        self.total.rows
    }
}

/// Of two piles together.
impl Add for Extent {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { total: self.total + other.total, busiest_rows: self.busiest_rows + other.busiest_rows }
    }
}

impl Sum for Extent {
    fn sum<I: Iterator<Item = Self>>(extents: I) -> Self {
        extents.fold(Self::default(), Add::add)
    }
}

/// Every worker gives as many inputs.
pub fn measure(worker: &mut Worker, inputs: Vec<Vec<Pack>>) -> Result<Measured> {
    let own = (inputs.iter().map(|packs| Extent::of(packs)).collect::<Vec<_>>(), worker.context.memory.room());
    let merge = |parts: Vec<(Vec<Extent>, u64)>| {
        let together = |input: usize| parts.iter().map(|part| part.0[input]).fold(Extent::default(), Extent::beside);
        let extents = (0..inputs.len()).map(together).collect();
        (extents, parts.iter().map(|part| part.1).min().unwrap_or(0))
    };
    let (extents, room) = combined(worker, own, merge)?;
    Ok(Measured {
        piles: inputs.into_iter().zip(extents).map(|(packs, extent)| Pile { packs, extent }).collect(),
        room,
    })
}

impl Pile {
    pub fn append(&mut self, other: Self) {
        self.packs.extend(other.packs);
        self.extent = self.extent + other.extent;
    }

    /// Each worker cuts its own rows into `count` equal stretches, so each of the piles lies on all the workers.
    pub fn cut_evenly(self, worker: &mut Worker, count: u64) -> Result<Vec<Self>> {
        let own_rows = Pack::total(&self.packs).rows;
        let ends = (1..=count).map(|part| share(own_rows, part, count));
        let parts = cut_at(&worker.context, self.packs, ends)?;
        Ok(measure(worker, parts)?.piles)
    }

    /// Into `count` equal stretches of the first worker's rows, then the second's, and so on.
    pub fn cut_in_order(self, worker: &mut Worker, count: u64) -> Result<Vec<Self>> {
        let own_rows = Pack::total(&self.packs).rows;
        let earlier: u64 = of_all_workers(worker, own_rows)?[..worker.context.number].iter().sum();
        let ends = (1..=count).map(|part| share(self.extent.rows(), part, count).saturating_sub(earlier).min(own_rows));
        let parts = cut_at(&worker.context, self.packs, ends)?;
        Ok(measure(worker, parts)?.piles)
    }
}

fn share(rows: u64, parts: u64, of: u64) -> u64 {
    (u128::from(rows) * u128::from(parts) / u128::from(of)) as u64
}

/// `ends` rise to the number of rows. Only a pack that has one of them inside it is opened.
fn cut_at(context: &Context, packs: Vec<Pack>, ends: impl Iterator<Item = u64>) -> Result<Vec<Vec<Pack>>> {
    let ends: Vec<u64> = ends.collect();
    let mut parts = vec![Vec::new(); ends.len()];
    let part_of = |row: u64| ends.partition_point(|&end| end <= row);
    let mut first = 0;
    for pack in packs {
        context.check()?;
        let end = first + pack.size.rows;
        if end <= ends[part_of(first)] {
            parts[part_of(first)].push(pack);
        } else {
            let whole = pack.load()?;
            let mut start = first;
            while start < end {
                let part = part_of(start);
                let rows: Vec<u32> = (start..ends[part].min(end)).map(|row| (row - first) as u32).collect();
                parts[part].push(context.memory.hold(pack.holding(), whole.take(&rows))?);
                start += rows.len() as u64;
            }
        }
        first = end;
    }
    Ok(parts)
}
