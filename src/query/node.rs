//! The tree of a query. Each node turns its inputs' rows into rows of [`ColumnId`]s.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Aggregate, ColumnId, Expr, Type, Window};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    pub root: Node,
    /// The result's column names, and where each comes from.
    pub output: Vec<(String, ColumnId)>,
    /// Indexed by [`ColumnId`].
    pub columns: Vec<ColumnInfo>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ColumnInfo {
    /// As `explain` shows it, such as `a.dep`.
    pub label: String,
    /// Whether the label needs parentheses within another formula.
    pub is_formula: bool,
    pub ty: Type,
}

impl ColumnInfo {
    pub fn named(label: String, ty: Type) -> Self {
        Self { label, is_formula: false, ty }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Node {
    /// One row with no columns: a SELECT without FROM.
    #[default]
    Unit,
    Scan(Scan),
    Filter {
        input: Box<Node>,
        conditions: Vec<Expr>,
    },
    Project {
        input: Box<Node>,
        columns: Vec<(ColumnId, Expr)>,
    },
    Join(Join),
    /// GROUP BY; with no aggregates, DISTINCT.
    Aggregate {
        input: Box<Node>,
        keys: Vec<(ColumnId, Expr)>,
        aggregates: Vec<(ColumnId, Aggregate)>,
    },
    /// Its input's columns, and those of the window's calls.
    Window {
        input: Box<Node>,
        window: Window,
    },
    /// Only the first `keep` rows are needed.
    Sort {
        input: Box<Node>,
        keys: Vec<SortKey>,
        keep: Option<u64>,
    },
    Limit {
        input: Box<Node>,
        offset: u64,
        count: Option<u64>,
    },
    /// The rows of all its inputs, which have the same columns.
    Union(Vec<Node>),
    /// Two ways to the same rows. The second is taken if a join of the first is planned to list very many matches.
    Either {
        /// Tells it from the query's others.
        number: usize,
        plain: Box<Node>,
        factored: Box<Node>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scan {
    /// The table's position among those of the query.
    pub table: usize,
    /// Each column read, by its position in the table.
    pub columns: Vec<(ColumnId, usize)>,
    pub filters: Vec<Expr>,
    /// The columns that outlive the filters.
    pub output: BTreeSet<ColumnId>,
}

/// A block of inner joins, or one outer or mark join of two inputs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Join {
    pub kind: JoinKind,
    pub inputs: Vec<JoinInput>,
    pub conditions: Vec<Expr>,
    /// The columns that later nodes use.
    pub output: BTreeSet<ColumnId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JoinInput {
    pub alias: String,
    pub node: Node,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum JoinKind {
    Inner,
    /// Keeps the first input's unmatched rows. A RIGHT JOIN is this with its inputs swapped.
    Left,
    Full,
    /// Each row of the first input once, with a boolean column that says whether it has a match: EXISTS.
    Mark(ColumnId),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SortKey {
    pub column: ColumnId,
    pub descending: bool,
    pub nulls_first: bool,
}

impl Query {
    pub fn names(&self) -> Vec<String> {
        self.output.iter().map(|(name, _)| name.clone()).collect()
    }

    pub fn type_of(&self, column: ColumnId) -> Type {
        self.columns[column.0 as usize].ty
    }

    /// The first id that no column of the query has. Keys, row ids and partial totals are numbered from here.
    pub fn first_free_column(&self) -> ColumnId {
        ColumnId(self.columns.len() as u32)
    }
}

impl JoinKind {
    /// Whether the rows of input `position` appear without a match too.
    pub fn preserves(self, position: usize) -> bool {
        match self {
            Self::Inner => false,
            Self::Left | Self::Mark(_) => position == 0,
            Self::Full => true,
        }
    }
}

impl Join {
    /// With all the columns that its rows have.
    pub fn new(kind: JoinKind, inputs: Vec<JoinInput>, conditions: Vec<Expr>) -> Self {
        let output = match kind {
            JoinKind::Mark(mark) => inputs[0].node.columns().into_iter().chain([mark]).collect(),
            _ => inputs.iter().flat_map(|input| input.node.columns()).collect(),
        };
        Self { kind, inputs, conditions, output }
    }
}

impl Node {
    /// Under a filter, if there are any conditions.
    pub fn filtered(self, conditions: Vec<Expr>) -> Self {
        if conditions.is_empty() { self } else { Self::Filter { input: self.into(), conditions } }
    }

    /// Whether it has all the columns that `conditions` read and `other` lacks.
    pub fn completes(&self, other: &Self, conditions: &[Expr]) -> bool {
        Expr::columns_of(conditions).is_subset(&(&self.columns() | &other.columns()))
    }

    pub fn inputs(&self) -> Vec<&Self> {
        match self {
            Self::Unit | Self::Scan(_) => Vec::new(),
            Self::Join(join) => join.inputs.iter().map(|input| &input.node).collect(),
            Self::Union(inputs) => inputs.iter().collect(),
            Self::Either { plain, factored, .. } => vec![plain, factored],
            Self::Filter { input, .. }
            | Self::Project { input, .. }
            | Self::Aggregate { input, .. }
            | Self::Window { input, .. }
            | Self::Sort { input, .. }
            | Self::Limit { input, .. } => vec![input],
        }
    }

    pub fn inputs_mut(&mut self) -> Vec<&mut Self> {
        match self {
            Self::Unit | Self::Scan(_) => Vec::new(),
            Self::Join(join) => join.inputs.iter_mut().map(|input| &mut input.node).collect(),
            Self::Union(inputs) => inputs.iter_mut().collect(),
            Self::Either { plain, factored, .. } => vec![plain, factored],
            Self::Filter { input, .. }
            | Self::Project { input, .. }
            | Self::Aggregate { input, .. }
            | Self::Window { input, .. }
            | Self::Sort { input, .. }
            | Self::Limit { input, .. } => vec![input],
        }
    }

    /// Replaces each node by `change` of it, after its inputs.
    pub fn change_from_leaves(&mut self, change: &mut dyn FnMut(Self) -> Self) {
        for input in self.inputs_mut() {
            input.change_from_leaves(change);
        }
        *self = change(std::mem::take(self));
    }

    pub fn columns(&self) -> BTreeSet<ColumnId> {
        match self {
            Self::Unit => BTreeSet::new(),
            Self::Scan(Scan { output, .. }) | Self::Join(Join { output, .. }) => output.clone(),
            Self::Filter { input, .. } | Self::Sort { input, .. } | Self::Limit { input, .. } => input.columns(),
            Self::Window { input, window } => input.columns().into_iter().chain(window.columns()).collect(),
            Self::Union(inputs) => inputs[0].columns(),
            Self::Either { plain, .. } => plain.columns(),
            Self::Project { columns, .. } => columns.iter().map(|(id, _)| *id).collect(),
            Self::Aggregate { keys, aggregates, .. } => {
                keys.iter().map(|(id, _)| *id).chain(aggregates.iter().map(|(id, _)| *id)).collect()
            }
        }
    }
}
