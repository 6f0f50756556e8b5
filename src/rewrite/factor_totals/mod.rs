//! Gives a GROUP BY over a join a second form, in which every aggregate reads one alias, so that matches need no listing.
//!
//! That form has more steps, and may read the tables more than once. So it runs only where the plain one would list very
//! many matches, which the planner finds out. It also computes values that the plain form never reaches, so if it fails, the
//! query is run again without it.
//!
//! ```text
//! Group by t.id for min(q.ts - t.ts)   =>   Group by t.id for min(first - t.ts) (Group by t.id, t.ts for first = min(q.ts))
//! ```
//!
//! [`cases`] gives each CASE, FILTER and DISTINCT a join of its own; [`distinct`] thins the inputs of those that ignore
//! repeats; [`chains`] adds up one outer join at a time; and [`formulas`] takes arithmetic apart.

mod cases;
mod chains;
mod distinct;
mod formulas;
mod grouping;
mod sides;
mod sums;
mod tighten;

use std::cell::RefCell;

use self::grouping::{Grouping, as_double};
use super::push_filters::LARGEST_SUBSTITUTION;
use crate::query::{AggregateFunction, Expr, Function, Node, Query, Type};

pub fn apply(query: &mut Query) {
    let columns = RefCell::new(std::mem::take(&mut query.columns));
    let mut count = 0;
    query.root.change_from_leaves(&mut |node| {
        let Node::Aggregate { input, keys, aggregates } = &node else { return node };
        if !is_repeatable(&node) || !aggregates.iter().all(|(_, aggregate)| aggregate.function.is_total()) {
            return node;
        }
        let grouping = Grouping {
            input: (**input).clone(),
            keys: keys.clone(),
            aggregates: aggregates.clone(),
            columns: &columns,
        };
        let factored = match **input {
            Node::Join(_) => factored(&grouping),
            _ => through_projections(grouping).map(|direct| direct.improved(&factored)),
        };
        let Some(factored) = factored else { return node };
        count += 1;
        Node::Either { number: count, plain: node.into(), factored: factored.into() }
    });
    query.columns = columns.take();
}

pub fn has_factored_forms(query: &Query) -> bool {
    let mut pending = vec![&query.root];
    while let Some(node) = pending.pop() {
        if let Node::Either { .. } = node {
            return true;
        }
        pending.extend(node.inputs());
    }
    false
}

pub fn undo(query: &mut Query) {
    query.root.change_from_leaves(&mut |node| if let Node::Either { plain, .. } = node { *plain } else { node });
}

/// The same GROUP BY right above a join, with the projections between them written into it.
fn through_projections(mut grouping: Grouping) -> Option<Grouping> {
    while let Node::Project { input, columns } = grouping.input {
        let source =
            |part: &Expr| columns.iter().find(|(id, _)| part.as_column() == Some(*id)).map(|(_, expr)| expr.clone());
        let arguments = grouping.aggregates.iter_mut().filter_map(|(_, aggregate)| aggregate.argument.as_mut());
        for expr in grouping.keys.iter_mut().map(|(_, key)| key).chain(arguments) {
            expr.replace(&source);
            if expr.size() > LARGEST_SUBSTITUTION {
                return None;
            }
        }
        grouping.input = *input;
    }
    matches!(grouping.input, Node::Join(_)).then_some(grouping)
}

/// A LIMIT, and whatever breaks ties, may give other rows each time. And copying a node that is in two forms already would
/// double it at each level.
fn is_repeatable(node: &Node) -> bool {
    let may_vary = match node {
        Node::Aggregate { aggregates, .. } => aggregates.iter().any(|(_, aggregate)| aggregate.function.heeds_order()),
        _ => matches!(node, Node::Limit { .. } | Node::Window { .. } | Node::Either { .. }),
    };
    !may_vary && node.inputs().into_iter().all(is_repeatable)
}

/// A mean is first made a sum and a count.
fn factored(original: &Grouping) -> Option<Node> {
    let mut simpler = Grouping { aggregates: Vec::new(), ..original.clone() };
    let mut values = Vec::new();
    for (_, aggregate) in &original.aggregates {
        let mut total = |function| simpler.add(function, aggregate.argument.clone(), aggregate.distinct);
        values.push(match aggregate.function {
            AggregateFunction::Avg => {
                let parts = [AggregateFunction::Sum, AggregateFunction::Count].map(|part| as_double(total(part)));
                Expr::call(Function::Divide, parts.into(), Type::Float64)
            }
            function => total(function),
        });
    }
    let node = cases::branched(&simpler, &without_listing).or_else(|| without_listing(&simpler))?;
    Some(original.answered_by(node, original.key_columns(), values))
}

/// `None` if no step applies.
fn without_listing(grouping: &Grouping) -> Option<Node> {
    let thinned = distinct::without_unused_joins(grouping);
    let grouping = thinned.as_ref().unwrap_or(grouping);
    let factored = distinct::by_extremes(grouping)
        .or_else(|| chains::added_up_below(grouping, &without_listing))
        .or_else(|| formulas::taken_apart(grouping));
    factored.or(thinned.map(Grouping::node))
}
