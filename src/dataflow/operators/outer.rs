//! LEFT, FULL and mark joins.
//!
//! The matches come from an ordinary job, and each worker notes the row ids that matched there. A held tuple may be copied
//! to several workers and match on any of them, so after the last match the notes go to the rows' owners: only an owner
//! can say that a row had none at all. A streamed row meets all its partners where it was read, so each stretch is settled
//! on the spot. Since only the ids matter, the other input can be folded into totals, as in an inner join.

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use super::join::Inputs;
use crate::column::{Batch, Column, rows_where};
use crate::dataflow::block::{Block, Request, load, locate};
use crate::dataflow::runtime::{Context, Operator, Outlook, Worker, any_worker, shuffle};
use crate::error::Result;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{AliasSet, ColumnId, Expr, Function, JoinKind, NullKey, Value};
use crate::spill::{Pack, Reservation};

const RIGHT: usize = 1;
const GROWTH_WORDS: usize = 64;

/// What the node above a join will make of its rows.
#[derive(Clone, Copy)]
pub enum Use<'a> {
    Rows,
    Totals(&'a Demand),
    Filter(&'a [Expr]),
}

/// A bit for each of a worker's rows, by position.
#[derive(Clone, Default)]
struct Bits(Vec<i64>);

impl Bits {
    fn set(&mut self, position: usize) {
        if position / 64 >= self.0.len() {
            self.0.resize((position / 64 + 1).next_multiple_of(GROWTH_WORDS), 0);
        }
        self.0[position / 64] |= 1 << (position % 64);
    }

    fn has(&self, position: usize) -> bool {
        self.0.get(position / 64).is_some_and(|word| word >> (position % 64) & 1 == 1)
    }

    fn add(&mut self, words: &[i64]) {
        self.0.resize(self.0.len().max(words.len()), 0);
        for (own, word) in self.0.iter_mut().zip(words) {
            *own |= word;
        }
    }
}

/// An input whose unmatched rows appear too.
struct Preserved {
    id: ColumnId,
    /// This worker's rows; `None` if they stream.
    rows: Option<Vec<Pack>>,
    /// For each owner, its rows that matched on this worker.
    matched: Vec<Bits>,
    _memory: Reservation,
}

/// Rows of a preserved input whose matches are all known.
struct Settled {
    rows: Box<dyn Iterator<Item = Result<Batch>>>,
    matched: Bits,
    /// Of the next row.
    position: usize,
}

pub struct OuterJoin {
    context: Rc<Context>,
    /// Until the first round loads them.
    unloaded: Option<(Request, Inputs)>,
    /// A column of the right input in which the filter above wants NULL.
    wanted_null: Option<ColumnId>,
    /// While it has rounds left.
    block: Option<Block>,
    outlook: Outlook,
    preserved: Vec<Preserved>,
    settled: VecDeque<Settled>,
    mark: Option<ColumnId>,
    output: BTreeSet<ColumnId>,
    /// The columns that matches are given with; `None` if they are not given.
    passed: Option<BTreeSet<ColumnId>>,
}

/// A column of `columns` that a row must have NULL in to pass.
fn required_null(conditions: &[Expr], columns: &BTreeSet<ColumnId>) -> Option<ColumnId> {
    conditions.iter().find_map(|condition| match condition.as_call()? {
        (Function::IsNull, [tested]) => tested.as_column().filter(|id| columns.contains(id)),
        _ => None,
    })
}

impl OuterJoin {
    pub fn new(mut request: Request, inputs: Inputs, usage: Use, context: &Rc<Context>) -> Self {
        let mark = if let JoinKind::Mark(mark) = request.kind { Some(mark) } else { None };
        let mut wanted_null = match (request.kind, usage) {
            (JoinKind::Left, Use::Filter(conditions)) => required_null(conditions, &request.graph.columns[RIGHT]),
            _ => None,
        };
        let is_never_null = |column: &mut ColumnId| {
            let column = Expr::column(*column, context.task.query.type_of(*column));
            let mut keys = request.graph.keys_of(RIGHT).filter(|key| key.nulls == NullKey::Drop);
            keys.any(|key| key.form.exprs().iter().any(|expr| expr.is_null_with(&column)))
        };
        let drops_matches = wanted_null.take_if(is_never_null).is_some();
        if wanted_null.is_some() {
            // Only all its rows can tell whether the filter drops every match, so that none need be listed.
            request.held = AliasSet::only(RIGHT);
        }
        let goal = if mark.is_some() || drops_matches { Goal::Matched } else { request.demand.goal };
        set_goal(&mut request, goal);
        Self {
            context: context.clone(),
            output: request.output.clone(),
            unloaded: Some((request, inputs)),
            wanted_null,
            block: None,
            outlook: Outlook::default(),
            preserved: Vec::new(),
            settled: VecDeque::new(),
            mark,
            passed: None,
        }
    }

    fn load(&mut self, worker: &mut Worker, mut request: Request, inputs: Inputs) -> Result<()> {
        let mut loaded = load(worker, &request, inputs)?;
        if let Some(column) = self.wanted_null {
            let mut has_nulls = false;
            for tuples in &loaded.held.tuples[RIGHT] {
                has_nulls = has_nulls || tuples.load()?.has_nulls(column);
            }
            if !any_worker(worker, has_nulls)? {
                set_goal(&mut request, Goal::Matched);
            }
        }
        for side in preserved_sides(&request) {
            // Each worker may note any row, and the owners have about as many each.
            let noted_rows = Pack::total(&loaded.preserved[side]).rows * self.context.task.workers as u64;
            let mut memory = self.context.memory.reservation();
            memory.resize(noted_rows / u64::from(u8::BITS))?;
            self.preserved.push(Preserved {
                _memory: memory,
                id: request.graph.row_id(side),
                rows: (loaded.held.streamed != Some(side)).then(|| std::mem::take(&mut loaded.preserved[side])),
                matched: vec![Bits::default(); self.context.task.workers],
            });
        }
        self.passed = request.demand.lists_matches().then(|| &self.output | &request.demand.totals.columns());
        self.block = Some(Block::new(request, loaded));
        Ok(())
    }

    /// After the last match: each worker learns which of the rows that it holds matched on any worker.
    fn settle_held(&mut self, worker: &mut Worker) -> Result<()> {
        const WORDS: ColumnId = ColumnId(0);
        for side in std::mem::take(&mut self.preserved) {
            let Some(rows) = side.rows else { continue };
            let note = |Bits(words): Bits| Batch::of_column(WORDS, Column::from(words));
            let mut matched = Bits::default();
            for note in shuffle(worker, side.matched.into_iter().map(note).enumerate().collect())? {
                matched.add(note.keys(WORDS));
            }
            let rows = Pack::batches(rows, self.context.task.batch_rows);
            self.settled.push_back(Settled { rows, matched, position: 0 });
        }
        Ok(())
    }

    fn settle_stretch(&mut self, rows: Vec<Batch>) {
        for side in self.preserved.iter_mut().filter(|side| side.rows.is_none()) {
            let matched = std::mem::take(&mut side.matched[self.context.number]);
            self.settled.push_back(Settled { rows: Box::new(rows.clone().into_iter().map(Ok)), matched, position: 0 });
        }
    }

    fn note(&mut self, matches: &Batch) {
        for side in &mut self.preserved {
            for (owner, position) in matches.keys(side.id).iter().map(|&id| locate(id)) {
                side.matched[owner].set(position);
            }
        }
    }

    /// The next settled rows: all with their marks, or else the unmatched ones with NULL for the other input.
    fn next_settled(&mut self) -> Result<Option<Batch>> {
        let Some(settled) = self.settled.front_mut() else { return Ok(None) };
        let Some(mut batch) = settled.rows.next().transpose()? else {
            self.settled.pop_front();
            return Ok(Some(Batch::default()));
        };
        let first = settled.position;
        settled.position += batch.rows;
        let is_matched = |row: usize| settled.matched.has(first + row);
        match self.mark {
            Some(mark) => {
                let marks: Vec<i64> = (0..batch.rows).map(|row| is_matched(row).into()).collect();
                batch.set(mark, Column::from(marks));
            }
            None => batch = batch.keep(&rows_where(batch.rows, |row| !is_matched(row))),
        }
        for &id in &self.output {
            if batch.find(id).is_none() {
                batch.set(id, Column::filled(&Value::Null, self.context.task.query.type_of(id).storage(), batch.rows));
            }
        }
        Ok(Some(batch.only(&self.output)))
    }
}

fn preserved_sides(request: &Request) -> Vec<usize> {
    (0..=RIGHT).filter(|&side| request.preserves(side)).collect()
}

/// The join must be one job, whose rows have the ids of the preserved inputs.
fn set_goal(request: &mut Request, goal: Goal) {
    if goal == Goal::Matched {
        request.demand = Demand::of(goal, BTreeSet::new());
    }
    for side in preserved_sides(request) {
        request.demand.columns.insert(request.graph.row_id(side));
    }
    request.demand.is_direct = true;
}

impl Operator for OuterJoin {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if let Some((request, inputs)) = self.unloaded.take() {
            self.load(worker, request, inputs)?;
        }
        let Some(block) = &mut self.block else { return Ok(false) };
        if block.begin_round(worker)? {
            self.outlook = block.outlook();
            return Ok(true);
        }
        let is_given_up = block.is_given_up();
        self.block = None;
        if is_given_up || self.context.task.only_plans() {
            return Ok(false);
        }
        self.settle_held(worker)?;
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.context.check()?;
        if let Some(batch) = self.next_settled()? {
            return Ok(Some(batch));
        }
        let Some(block) = &mut self.block else { return Ok(None) };
        let Some(matches) = block.next()? else { return Ok(None) };
        let stretch = block.take_settled();
        if block.is_given_up() {
            return Ok(Some(Batch::default()));
        }
        if matches.rows > 0 {
            self.note(&matches);
        }
        if !stretch.is_empty() {
            self.settle_stretch(stretch);
        }
        Ok(Some(self.passed.as_ref().map(|passed| matches.only(passed)).unwrap_or_default()))
    }

    fn outlook(&self) -> Outlook {
        self.outlook
    }
}
