//! A bound query as plain data: types, expressions, the tree of nodes, and each join's graph.

mod alias_set;
mod describe;
mod expr;
mod graph;
mod node;
mod spelling;
mod types;

pub use alias_set::AliasSet;
pub use expr::{ColumnId, DatePart, Expr, ExprKind, Function, Operator, Value};
pub use graph::{Comparison, Dimension, JoinGraph, Key, KeyForm, NullKey, Side};
pub use node::{Aggregate, AggregateFunction, ColumnInfo, Join, JoinInput, JoinKind, Node, Query, Scan, SortKey};
pub use types::{MAX_DIGITS, Storage, TimeUnit, Type};
