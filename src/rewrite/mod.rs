//! Changes to a query that keep its result and depend on no data.
//!
//! A pass takes a [`Query`] to a [`Query`], and its file opens with its law. To add one, write that file and list it in
//! [`PASSES`]; its cases go in `tests/cases/rewrites.txt`. The last step, from a join to the graph that is planned, is [`join_graph`].

mod drop_projections;
mod factor_conditions;
mod factor_totals;
mod graph;
mod merge_joins;
mod prune_columns;
mod push_filters;
mod push_limits;
mod push_marks;
mod spelling;
mod sphere;
mod waves;

pub use factor_totals::has_factored_forms;
pub use graph::{branches_of_or, join_graph, with_ranks};

use crate::query::Query;

/// In the order in which they run.
const PASSES: &[fn(&mut Query)] = &[
    factor_conditions::apply,
    drop_projections::apply,
    push_marks::apply,
    push_filters::apply,
    merge_joins::apply,
    factor_totals::apply,
    push_limits::apply,
    prune_columns::apply,
];

/// Address space only: the passes recurse over the deepest tree that the binder allows.
const STACK_BYTES: usize = 64 << 20;

pub fn rewrite(mut query: Query) -> Query {
    stacker::grow(STACK_BYTES, || PASSES.iter().for_each(|pass| pass(&mut query)));
    query
}

pub fn without_factored_forms(mut query: Query) -> Query {
    stacker::grow(STACK_BYTES, || factor_totals::undo(&mut query));
    query
}
