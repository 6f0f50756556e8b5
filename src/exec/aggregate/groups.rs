//! The hash table of an aggregation, and the form in which its groups are spilled, shuffled and merged.
//!
//! A *group* is the set of rows with equal grouping columns, which this file calls *keys*. A table is written out as a
//! list of *streams* of rows. The first stream has one row per group, with its keys and totals. Each further stream
//! holds the states of one aggregate that is not a total, together with their groups' keys.

use crate::column::{Batch, Compact};
use crate::error::Result;
use crate::exec::context::Context;
use crate::query::{Aggregate, AggregateFunction, ColumnId, Storage};
use crate::totals::{AggregateStates, GroupTable, Totals};

/// A layout says which columns identify a group, and what is stored per group.
#[derive(Clone)]
pub enum GroupLayout {
    /// The groups are those of a GROUP BY.
    Aggregates { keys: Vec<(ColumnId, Storage)>, totals: Totals, stateful: Vec<Aggregate> },
    /// Only the keys are stored, as for DISTINCT.
    Distinct(Vec<(ColumnId, Storage)>),
    /// The groups are a join's weighted tuples. Tuples are grouped by every column except their weight and measures.
    /// `key_count` is the number of grouping columns. It only serves to estimate memory, so it may be approximate.
    Weighted { totals: Totals, key_count: usize },
}

pub struct PartialGroups {
    pub table: GroupTable,
    /// Each entry holds the per-group states of one aggregate that is not a total.
    pub states: Vec<AggregateStates>,
    keeps_totals: bool,
}

impl GroupLayout {
    pub fn streams(&self) -> usize {
        if let Self::Aggregates { stateful, .. } = self { 1 + stateful.len() } else { 1 }
    }

    /// Returns the aggregate of a stream if it is a quantile of all the values, rather than of the distinct ones.
    pub fn quantile_of(&self, stream: usize) -> Option<&Aggregate> {
        let Self::Aggregates { stateful, .. } = self else { return None };
        let aggregate = &stateful[stream.checked_sub(1)?];
        let is_quantile =
            matches!(aggregate.function, AggregateFunction::QuantileCont | AggregateFunction::QuantileDisc);
        (is_quantile && !aggregate.distinct).then_some(aggregate)
    }

    pub fn key_count(&self) -> usize {
        match self {
            Self::Aggregates { keys, .. } | Self::Distinct(keys) => keys.len(),
            Self::Weighted { key_count, .. } => *key_count,
        }
    }

    /// Returns the ids of the key columns, in the same order on every thread. `sample` is any batch of the input. It is
    /// needed for weighted tuples, whose layout does not list its keys.
    pub fn key_ids(&self, sample: &Batch) -> Vec<ColumnId> {
        match self {
            Self::Aggregates { keys, .. } | Self::Distinct(keys) => keys.iter().map(|(id, _)| *id).collect(),
            Self::Weighted { totals, .. } => {
                let summed = totals.columns();
                let mut keys: Vec<ColumnId> = sample.columns.iter().map(|(id, _)| *id).collect();
                keys.retain(|id| !summed.contains(id));
                keys.sort_unstable();
                keys
            }
        }
    }

    /// Returns an empty hash table. `sample` is any batch of the input, from which a table of weighted tuples takes its
    /// columns.
    pub fn no_groups(&self, sample: &Batch, batch_rows: usize) -> PartialGroups {
        let (table, states) = match self {
            Self::Aggregates { keys, totals, stateful } => {
                let states = stateful.iter().map(|aggregate| AggregateStates::new(aggregate, batch_rows)).collect();
                (GroupTable::new(keys.clone(), &totals.measures), states)
            }
            Self::Distinct(keys) => (GroupTable::new(keys.clone(), []), Vec::new()),
            Self::Weighted { totals, .. } => (GroupTable::like(sample, totals), Vec::new()),
        };
        PartialGroups { table, states, keeps_totals: !matches!(self, Self::Distinct(_)) }
    }

    /// Merges many partial hash tables into one, which is the final phase of an aggregation. `streams[i]` holds the
    /// batches of stream `i` from all those tables.
    pub fn merge(&self, mut streams: Vec<Vec<Compact>>, context: &Context) -> Result<PartialGroups> {
        let mut merged = None;
        for rows in streams.remove(0) {
            context.check()?;
            let rows = rows.open_all()?;
            merged.get_or_insert_with(|| self.no_groups(&rows, context.batch_rows)).add_totals(&rows);
        }
        let mut merged = merged.unwrap_or_else(|| self.no_groups(&Batch::default(), context.batch_rows));
        // An order-sensitive aggregate breaks ties by the rows' arrival order, which spills and shuffles preserve.
        for (states, stream) in merged.states.iter_mut().zip(streams) {
            for rows in stream {
                let mut rows = rows.open_all()?;
                let groups = merged.table.assign(&rows);
                let keys = self.key_ids(&rows);
                rows.columns.retain(|(id, _)| !keys.contains(id));
                states.add(rows, &groups, merged.table.groups());
            }
        }
        Ok(merged)
    }
}

impl PartialGroups {
    /// Adds rows of the input to their groups.
    pub(super) fn add(&mut self, batch: &Batch) -> Result<()> {
        let groups = self.add_totals(batch);
        for states in &mut self.states {
            states.add(states.partials.of_rows(batch.clone())?, &groups, self.table.groups());
        }
        Ok(())
    }

    /// Adds rows to the totals of their groups, but not to the other aggregates. Returns the number of each row's
    /// group.
    pub(super) fn add_totals(&mut self, batch: &Batch) -> Vec<u32> {
        if self.keeps_totals { self.table.add(batch) } else { self.table.assign(batch) }
    }

    pub(super) fn size(&self) -> u64 {
        self.table.size() + self.states.iter().map(AggregateStates::size).sum::<u64>()
    }

    /// Returns a row for each group, with its keys and any totals.
    pub fn into_rows(self) -> Batch {
        if self.keeps_totals { self.table.finish() } else { self.table.into_keys() }
    }

    /// Returns the table's contents as one batch per stream.
    pub(super) fn into_streams(mut self, keys: &[ColumnId]) -> Vec<Batch> {
        let all_states = std::mem::take(&mut self.states);
        let groups = self.into_rows();
        let keys = groups.only(&keys.iter().copied().collect());
        let mut streams = vec![groups];
        for mut states in all_states {
            let (states, groups) = states.take(keys.rows);
            let mut rows = keys.take(&groups);
            rows.columns.extend(states.columns);
            streams.push(rows);
        }
        streams
    }
}
