//! A join as plain data, and the tuples that are held for it.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use super::keeping::Rider;
use crate::column::TextPool;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{AliasSet, ColumnId, JoinGraph, JoinKind, Scan};
use crate::spill::Pack;

#[derive(Clone)]
pub struct Request {
    pub kind: JoinKind,
    /// By alias: its name, and its scan if it is a table.
    pub names: Vec<String>,
    pub scans: Vec<Option<Scan>>,
    /// By alias: its scan, as the joins beneath see it.
    pub own_riders: Vec<Option<Rc<Rider>>>,
    /// Those of the joins above.
    pub riders: Vec<Rc<Rider>>,
    pub graph: JoinGraph,
    pub demand: Demand,
    /// The columns that a preserved input's rows are kept with.
    pub output: BTreeSet<ColumnId>,
    /// See [`Context::key_pool`](crate::dataflow::runtime::Context::key_pool).
    pub key_pool: Option<Arc<TextPool>>,
    /// The aliases that must not stream.
    pub held: AliasSet,
    /// Where the query has another way to go: set rather than list very many matches. The joins that share it then give none.
    pub give_up: Option<Rc<Cell<bool>>>,
}

impl Request {
    pub fn is_given_up(&self) -> bool {
        self.give_up.as_ref().is_some_and(|flag| flag.get())
    }

    pub fn preserves(&self, alias: usize) -> bool {
        self.kind.preserves(alias)
    }

    /// The aliases whose equal tuples may become one weighted tuple.
    pub fn collapsible(&self) -> AliasSet {
        let listed = self.demand.listed(&self.graph);
        let may_collapse = |&alias: &usize| {
            let is_listed = self.demand.goal != Goal::Totals && !self.graph.columns[alias].is_disjoint(&listed);
            self.demand.may_weigh() && !self.preserves(alias) && !is_listed
        };
        (0..self.graph.aliases()).filter(may_collapse).collect()
    }
}

/// One worker's tuples of a join.
#[derive(Clone, Default)]
pub struct Held {
    /// By alias, with no empty batches. For the streamed alias, a sample.
    pub tuples: Vec<Vec<Pack>>,
    /// By alias: how many tuples each of those stands for.
    pub scales: Vec<f64>,
    /// By alias, over all workers: the rows to plan for if there is no tuple to go by.
    pub unseen: Vec<u64>,
    /// The rows of the largest preserved input, whether they can match or not.
    pub preserved_rows: u64,
    pub lossy: BTreeSet<ColumnId>,
    pub collapsed: AliasSet,
    pub streamed: Option<usize>,
}
