//! Compact rows that wait, in memory or on the disk.

use super::ledger::Holding;
use super::stored::Stored;
use crate::column::{Batch, Compact, Size};
use crate::error::Result;

#[derive(Clone)]
pub struct Pack {
    pub size: Size,
    pub(super) holding: Holding,
    pub(super) rows: Rows,
}

#[derive(Clone)]
pub(super) enum Rows {
    Stored(Stored<Compact>),
    /// Few, or counted by someone else.
    Uncounted(Box<Compact>),
}

impl From<Compact> for Pack {
    /// For rows that the ledger need not know of, such as a sample.
    fn from(rows: Compact) -> Self {
        Self { size: Size::of(&rows), holding: Holding::JoinInputs, rows: Rows::Uncounted(rows.into()) }
    }
}

impl Pack {
    pub fn rows(&self) -> usize {
        self.size.rows as usize
    }

    /// What it is, and so is what is made of it.
    pub fn holding(&self) -> Holding {
        self.holding
    }

    pub fn total(packs: &[Self]) -> Size {
        packs.iter().map(|pack| pack.size).sum()
    }

    pub fn is_on_disk(&self) -> bool {
        matches!(&self.rows, Rows::Stored(stored) if stored.is_on_disk())
    }

    pub fn load(&self) -> Result<Compact> {
        match &self.rows {
            Rows::Stored(stored) => stored.load(),
            Rows::Uncounted(rows) => Ok((**rows).clone()),
        }
    }

    /// All their rows, so many at a time. Each pack is dropped as it is reached.
    pub fn batches(packs: Vec<Self>, most_rows: usize) -> Box<dyn Iterator<Item = Result<Batch>>> {
        Box::new(packs.into_iter().flat_map(move |pack| -> Box<dyn Iterator<Item = Result<Batch>>> {
            match pack.load() {
                Ok(rows) => Box::new(rows.batches(&rows.ids().collect(), most_rows)),
                Err(fault) => Box::new(std::iter::once(Err(fault))),
            }
        }))
    }
}
