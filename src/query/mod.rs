//! A bound query as plain data: types, expressions, the tree of nodes, and each join's graph.

mod aggregate;
mod alias_set;
mod carried;
mod expr;
mod expr_map;
mod graph;
mod node;
mod order;
mod types;
mod walk;
mod window;

pub use aggregate::{Aggregate, AggregateFunction};
pub use alias_set::{AliasSet, MOST_ALIASES};
pub use carried::Carried;
#[cfg(feature = "python")]
pub use carried::lock_carried_types;
pub use expr::{ColumnId, Expr, ExprKind, Function, FunctionId, Operator, Value};
pub use expr_map::{ExprMap, HasExprs};
pub use graph::{Check, Comparison, Dimension, JoinGraph, Key, KeyForm, Limit, NullKey, Side};
pub use node::{Best, ColumnInfo, Join, JoinInput, JoinKind, Node, Pick, Query, Scan, SortKey};
pub use order::OrderKey;
pub use types::{MAX_DIGITS, Storage, TimeUnit, Type};
pub use window::{Direction, Frame, FrameEdge, Window, WindowCall, WindowFunction};
