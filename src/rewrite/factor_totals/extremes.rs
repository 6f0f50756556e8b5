//! Aggregates that take one row of their group need only the best match of each row of the join.
//!
//! ```text
//! Group by h.id for arg_min(s.id, distance) (Join(h, s))
//!   =>   Group by h.id for arg_min(s.id, distance) (Best 1 by distance (h, s))
//! ```
//!
//! Each order has a search of its own, and other aggregates beside them keep the join.

use super::grouping::{Grouping, Improver};
use crate::query::{Aggregate, AggregateFunction, Expr, Function, Node, OrderKey};
use crate::rewrite::split_join::{Firsts, with_best_match};

/// Each reads the tables again.
const MOST_SEARCHES: usize = 8;

pub fn by_best_matches(original: &Grouping, improve: Improver) -> Option<Node> {
    let none = || Grouping { aggregates: Vec::new(), ..original.clone() };
    let mut others = none();
    let mut searches: Vec<(Vec<OrderKey>, Grouping)> = Vec::new();
    for (id, aggregate) in &original.aggregates {
        let Some(order) = order_of(aggregate, &original.input) else {
            others.aggregates.push((*id, aggregate.clone()));
            continue;
        };
        let position = searches.iter().position(|(known, _)| *known == order).unwrap_or(searches.len());
        if position == searches.len() {
            searches.push((order, none()));
        }
        searches[position].1.aggregates.push((*id, aggregate.clone()));
    }
    if !(1..=MOST_SEARCHES).contains(&searches.len()) || !others.has_only_totals() {
        return None;
    }
    let mut parts = Vec::new();
    for (order, grouping) in searches {
        let partition = original.keys.iter().map(|(_, key)| key.clone()).collect();
        let firsts = Firsts { partition, order, count: 1, keeps_ties: false };
        let input = with_best_match(&mut original.query.borrow_mut(), &original.input, &firsts)?;
        parts.push(Grouping { input, ..grouping }.node());
    }
    if !others.aggregates.is_empty() {
        parts.push(others.improved(improve));
    }
    if parts.len() == 1 { parts.pop() } else { Some(original.merged_from(parts)) }
}

/// The order whose first row decides the aggregate. `None` for one that a join folds, or that needs more rows.
fn order_of(aggregate: &Aggregate, join: &Node) -> Option<Vec<OrderKey>> {
    let argument = aggregate.argument.as_ref()?;
    match aggregate.function {
        AggregateFunction::Min | AggregateFunction::Max => {
            let is_of_one_input = join.inputs().iter().any(|input| argument.columns().is_subset(&input.columns()));
            let descending = aggregate.function == AggregateFunction::Max;
            (!is_of_one_input).then(|| vec![OrderKey { descending, ..OrderKey::ascending(argument.clone()) }])
        }
        AggregateFunction::First => {
            let mut tests = aggregate.filter.clone().map(|filter| filter.split(Function::And)).unwrap_or_default();
            if let Some(first) = aggregate.order.first().filter(|first| !first.nulls_first) {
                tests.retain(|test| *test != first.expr.clone().not_null());
            }
            let is_left_out = (!tests.is_empty()).then(|| Expr::connect(Function::And, tests).not_true());
            Some(is_left_out.map(OrderKey::ascending).into_iter().chain(aggregate.order.clone()).collect())
        }
        _ => None,
    }
}
