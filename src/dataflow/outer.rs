//! LEFT, FULL and mark joins.
//!
//! The matches come from an ordinary job. A tuple may be copied to several workers and match on any of them, so each
//! worker notes the row ids that matched there and sends those notes to the rows' owners. Only an owner can say that a row
//! had no match at all. Since only those ids matter, the other input can be folded into totals, as in an inner join.

use std::collections::BTreeSet;

use super::inputs::Input;
use super::merge::{first_row_id, locate, row_ids};
use super::runner::{Flow, Runner, Sink};
use crate::column::{Batch, Column, Compact, rows_where};
use crate::error::Result;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{ColumnId, Expr, Function, Join, JoinKind, Value};

/// An input whose unmatched rows appear too.
struct Preserved {
    id: ColumnId,
    rows: Vec<Compact>,
    /// For each owner, a bit for each of its rows that matched on this worker.
    matched: Vec<Vec<i64>>,
}

impl Preserved {
    fn note(&mut self, matches: &Batch) {
        for (owner, position) in matches.keys(self.id).iter().map(|&id| locate(id)) {
            let bits = &mut self.matched[owner];
            if position / 64 >= bits.len() {
                bits.resize((position / 64 + 1).next_power_of_two(), 0);
            }
            bits[position / 64] |= 1 << (position % 64);
        }
    }
}

/// What the node above an outer join will make of its matches, which need not be listed for all of those.
#[derive(Clone, Copy)]
pub enum Above<'a> {
    Rows,
    Totals(&'a Demand),
    Filter(&'a [Expr]),
}

/// The columns that a row must have NULL in to pass.
fn required_nulls(conditions: &[Expr]) -> impl Iterator<Item = ColumnId> {
    conditions.iter().filter_map(|condition| match condition.as_call()? {
        (Function::IsNull, [tested]) => tested.as_column(),
        _ => None,
    })
}

impl Runner {
    /// Whether the filter is sure to drop every match of a LEFT JOIN, since it wants NULL where the right input has none.
    fn drops_matches(&mut self, join: &Join, inputs: &[Input], above: Above) -> Result<bool> {
        let (JoinKind::Left, Above::Filter(conditions), Input::Memory(right)) = (join.kind, above, &inputs[1]) else {
            return Ok(false);
        };
        let columns = join.inputs[1].node.columns();
        let Some(tested) = required_nulls(conditions).find(|id| columns.contains(id)) else { return Ok(false) };
        let has_nulls = right.iter().any(|rows| rows.has_nulls(tested));
        self.agree("HasNulls", has_nulls, |all| Ok(!all.contains(&true)))
    }

    pub fn outer_join(&mut self, join: &Join, above: Above, sink: Sink) -> Result<()> {
        let (task, graphs) = (self.task(), self.graphs(join));
        let (mut inputs, mut preserved) = (self.inputs(join, true)?, Vec::new());
        for (side, input) in inputs.iter_mut().enumerate() {
            if let (Input::Memory(rows), true) = (input, join.kind.preserves(side)) {
                let id = graphs[0].row_id(side);
                let mut next = first_row_id(self.context.number);
                rows.iter_mut().for_each(|batch| batch.add(row_ids(id, &mut next, batch.rows())));
                preserved.push(Preserved {
                    id,
                    rows: rows.iter().map(|batch| batch.only(&join.output)).collect(),
                    matched: vec![Vec::new(); task.workers],
                });
            }
        }
        let mark = if let JoinKind::Mark(mark) = join.kind { Some(mark) } else { None };
        let lists_none = mark.is_some() || self.drops_matches(join, &inputs, above)?;
        let mut demand = match above {
            _ if lists_none => Demand::of(Goal::Matched, BTreeSet::new()),
            Above::Totals(demand) => demand.clone(),
            _ => Demand::of(Goal::Rows, join.output.clone()),
        };
        demand.columns.extend(preserved.iter().map(|side| side.id));
        demand.is_direct = true;
        let passed = &join.output | &demand.totals.columns();
        let mut flow = Flow::More;
        self.run_graphs(join, graphs, inputs, &demand, false, &mut |matches| {
            preserved.iter_mut().filter(|_| matches.rows > 0).for_each(|side| side.note(&matches));
            flow = sink(if lists_none { Batch::default() } else { matches.only(&passed) })?;
            Ok(flow)
        })?;
        // A worker that stopped early has not seen all the matches; but then its LIMIT is met and no more rows are needed.
        let is_cut_short = self.agree("CutShort", flow == Flow::Enough, |all| Ok(all.contains(&true)))?;
        for side in preserved.into_iter().filter(|_| !is_cut_short && task.format.is_some()) {
            let (matched, mut first) = (self.own_matches(side.matched, side.rows.iter().map(Compact::rows).sum())?, 0);
            for batch in side.rows.into_iter().flat_map(|rows| rows.batches(&join.output, task.batch_rows)) {
                let mut batch = batch?;
                let is_matched = |row: usize| matched[(first + row) / 64] >> ((first + row) % 64) & 1;
                let rows = batch.rows;
                match mark {
                    Some(mark) => batch.set(mark, Column::from((0..rows).map(is_matched).collect::<Vec<_>>())),
                    None => batch = batch.keep(&rows_where(rows, |row| is_matched(row) == 0)),
                }
                for &id in &join.output {
                    if batch.find(id).is_none() {
                        batch.set(id, Column::filled(&Value::Null, task.query.type_of(id).storage(), batch.rows));
                    }
                }
                first += rows;
                if flow == Flow::More {
                    flow = sink(batch)?;
                }
            }
        }
        Ok(())
    }

    /// A bit for each of this worker's `rows` that matched on any worker.
    fn own_matches(&mut self, matched: Vec<Vec<i64>>, rows: usize) -> Result<Vec<i64>> {
        const BITS: ColumnId = ColumnId(0);
        let notes = matched
            .into_iter()
            .map(|bits| Batch { rows: bits.len(), columns: vec![(BITS, Column::from(bits).into())] });
        let mut own = vec![0; rows.div_ceil(64)];
        for note in self.shuffle("Matched", notes.enumerate().collect())? {
            own.iter_mut().zip(note.keys(BITS)).for_each(|(own, bits)| *own |= bits);
        }
        Ok(own)
    }
}
