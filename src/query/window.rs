//! Window functions: a value for each row, from the rows of its partition in some order.

use serde::{Deserialize, Serialize};

use super::{Aggregate, ColumnId, Expr, OrderKey};

/// The calls that share one PARTITION BY and ORDER BY.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub partition: Vec<Expr>,
    pub order: Vec<OrderKey>,
    pub calls: Vec<(ColumnId, WindowCall)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WindowCall {
    pub function: WindowFunction,
    pub arguments: Vec<Expr>,
    pub ignores_nulls: bool,
    pub frame: Frame,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    /// Of the number of tiles.
    Ntile,
    /// Of a value, a distance and a default.
    Lag,
    Lead,
    /// Of a value and its place in the frame, from 1. It is `first_value` too.
    NthValue,
    LastValue,
    /// It holds its own arguments.
    Aggregate(Box<Aggregate>),
}

/// The rows of the partition that a call reads, from `start` to `end` inclusive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    pub start: FrameEdge,
    pub end: FrameEdge,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum FrameEdge {
    /// That of the partition.
    Unbounded,
    CurrentRow,
    /// That of the rows that tie with the current one.
    Peers,
    /// A number of rows away.
    Rows(Expr, Direction),
    /// A number of groups of peers away.
    Groups(Expr, Direction),
    /// Where the window's one order key, in the type of `key`, reaches the current row's `limit`.
    Range {
        key: Expr,
        limit: Expr,
        direction: Direction,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    Preceding,
    Following,
}

impl Default for Frame {
    fn default() -> Self {
        Self { start: FrameEdge::Unbounded, end: FrameEdge::Peers }
    }
}

impl FrameEdge {
    fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Unbounded | Self::CurrentRow | Self::Peers => Vec::new(),
            Self::Rows(count, _) | Self::Groups(count, _) => vec![count],
            Self::Range { key, limit, .. } => vec![key, limit],
        }
    }

    fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::Unbounded | Self::CurrentRow | Self::Peers => Vec::new(),
            Self::Rows(count, _) | Self::Groups(count, _) => vec![count],
            Self::Range { key, limit, .. } => vec![key, limit],
        }
    }
}

impl WindowFunction {
    /// In SQL, of those that are no aggregate.
    pub const NAMES: [&str; 12] = [
        "row_number",
        "rank",
        "dense_rank",
        "rank_dense",
        "percent_rank",
        "cume_dist",
        "ntile",
        "lag",
        "lead",
        "first_value",
        "last_value",
        "nth_value",
    ];
}

impl WindowCall {
    /// A call with no arguments.
    pub fn ranking(function: WindowFunction) -> Self {
        Self { function, arguments: Vec::new(), ignores_nulls: false, frame: Frame::default() }
    }

    pub fn aggregate(&self) -> Option<&Aggregate> {
        if let WindowFunction::Aggregate(aggregate) = &self.function { Some(aggregate) } else { None }
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let aggregated = self.aggregate().into_iter().flat_map(Aggregate::exprs);
        self.arguments.iter().chain(aggregated).chain(self.frame.start.exprs()).chain(self.frame.end.exprs())
    }

    fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        let mut exprs = Vec::from_iter(&mut self.arguments);
        if let WindowFunction::Aggregate(aggregate) = &mut self.function {
            exprs.extend(aggregate.exprs_mut());
        }
        exprs.extend(self.frame.start.exprs_mut());
        exprs.extend(self.frame.end.exprs_mut());
        exprs
    }

    /// The expression of which the result is one value, if there is one.
    pub fn picked(&self) -> Option<&Expr> {
        use WindowFunction::{Lag, LastValue, Lead, NthValue};
        match self.function {
            Lag | Lead | NthValue | LastValue => self.arguments.first(),
            _ => self.aggregate()?.picked(),
        }
    }
}

impl Window {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let keys = self.order.iter().map(|key| &key.expr);
        self.partition.iter().chain(keys).chain(self.calls.iter().flat_map(|(_, call)| call.exprs()))
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let keys = self.order.iter_mut().map(|key| &mut key.expr);
        self.partition.iter_mut().chain(keys).chain(self.calls.iter_mut().flat_map(|(_, call)| call.exprs_mut()))
    }

    /// The columns that it adds.
    pub fn columns(&self) -> impl Iterator<Item = ColumnId> {
        self.calls.iter().map(|(id, _)| *id)
    }

    /// The expressions whose values it puts in order.
    pub fn ordered(&self) -> impl Iterator<Item = &Expr> {
        let aggregates = self.calls.iter().filter_map(|(_, call)| call.aggregate());
        self.order.iter().map(|key| &key.expr).chain(aggregates.flat_map(Aggregate::ordered))
    }

    /// Whether `condition` is the same in all the rows of a partition. Equal floats may differ in the sign of zero.
    pub fn keeps_or_drops_partitions(&self, condition: &Expr) -> bool {
        let keys = self.partition.iter().filter(|key| !key.ty.is_float());
        condition.columns().is_subset(&keys.filter_map(Expr::as_column).collect())
    }
}
