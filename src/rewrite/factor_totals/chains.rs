//! Adds up a chain of outer joins one join at a time. One join can count its matches without listing them, but it must
//! list those that it gives to another.
//!
//! ```text
//! Group by a.id for count(c.id) ((a LEFT JOIN b) LEFT JOIN c on b.ts < c.ts)
//!   =>   Group by a.id for sum(n) (a LEFT JOIN (Group by b's keys for n = count(c.id) (b LEFT JOIN c)))
//! ```

use std::collections::BTreeSet;

use super::grouping::{Grouping, Improver, or_else, repeated, whole};
use crate::eval::may_fail;
use crate::query::{Aggregate, AggregateFunction, ColumnId, Expr, Join, JoinInput, JoinKind, Node};

/// `None` if no input of the join is a join itself.
pub fn added_up_below(original: &Grouping, improve: Improver) -> Option<Node> {
    let Node::Join(join @ Join { kind: JoinKind::Inner | JoinKind::Left, .. }) = &original.input else { return None };
    let grouped = Expr::columns_of(original.keys.iter().map(|(_, key)| key));
    let mut join = join.clone();
    while let Some(sunk) = sunk(&join, &grouped) {
        join = sunk;
    }
    let is_join =
        |input: &JoinInput| matches!(input.node, Node::Join(Join { kind: JoinKind::Inner | JoinKind::Left, .. }));
    let position = join.inputs.iter().position(is_join)?;
    let below = std::mem::take(&mut join.inputs[position].node);
    let is_padded = join.kind == JoinKind::Left && position > 0;
    let mut stack =
        Stack { own: below.columns(), is_padded, lower: original.over(below), upper: original.over(Node::Unit) };
    let values = original.aggregates.iter().map(|(_, aggregate)| stack.value(aggregate)).collect();

    let Stack { own, mut lower, mut upper, .. } = stack;
    upper.keys.clone_from(&original.keys);
    let arguments = upper.aggregates.iter().filter_map(|(_, aggregate)| aggregate.argument.as_ref());
    let read_above = &grouped | &Expr::columns_of(join.conditions.iter().chain(arguments));
    for &id in read_above.intersection(&own) {
        lower.keys.push((id, original.query.borrow().reference(id)));
    }
    // With no keys, it would give a row where it was given none.
    if lower.keys.is_empty() {
        return None;
    }
    lower.tell_zeros_apart();
    join.inputs[position].node = lower.improved(improve);
    upper.input = Node::Join(Join::new(join.kind, join.inputs, join.conditions));
    Some(original.answered_by(upper.improved(improve), original.key_columns(), values))
}

/// `(a JOIN b) LEFT JOIN c` as `a JOIN (b LEFT JOIN c)`, if c is joined to b alone and neither is grouped by. Where the
/// first join is an outer one too, a padded b must match no c.
fn sunk(join: &Join, grouped: &BTreeSet<ColumnId>) -> Option<Join> {
    let (JoinKind::Left, [JoinInput { node: Node::Join(first), .. }, last]) = (join.kind, &join.inputs[..]) else {
        return None;
    };
    let compared = &Expr::columns_of(&join.conditions) - &last.node.columns();
    let position = first.inputs.iter().rposition(|input| compared.is_subset(&input.node.columns()))?;
    let partner = first.inputs[position].node.columns();
    let is_lawful = match first.kind {
        JoinKind::Inner => true,
        JoinKind::Left => position > 0 && join.conditions.iter().any(|condition| condition.rejects_padded(&partner)),
        JoinKind::Full | JoinKind::Mark(_) => false,
    };
    if !is_lawful || !grouped.is_disjoint(&(&partner | &last.node.columns())) {
        return None;
    }
    let mut inputs = first.inputs.clone();
    let pair = vec![inputs[position].clone(), last.clone()];
    inputs[position].node = Node::Join(Join::new(JoinKind::Left, pair, join.conditions.clone()));
    Some(Join::new(first.kind, inputs, first.conditions.clone()))
}

/// A GROUP BY of one input of a join, and one of that join.
struct Stack<'a> {
    /// The columns of that input.
    own: BTreeSet<ColumnId>,
    is_padded: bool,
    lower: Grouping<'a>,
    upper: Grouping<'a>,
}

impl Stack<'_> {
    fn value(&mut self, aggregate: &Aggregate) -> Expr {
        let function = aggregate.function;
        let Some(argument) = aggregate.argument.clone() else {
            let copies = self.copies();
            return self.upper.complete(function, copies);
        };
        if aggregate.distinct {
            return self.upper.add(function, Some(argument), true);
        }
        // Below, it is computed for rows that may match nothing, and not for the padding.
        let is_safe = !may_fail(&argument) && (!self.is_padded || argument.is_null_without(&self.own));
        let partial = match function {
            _ if is_safe && argument.columns().is_subset(&self.own) => self.lower.total(function, argument),
            AggregateFunction::Count => repeated(argument.not_null(), self.copies()),
            AggregateFunction::Sum => repeated(argument, self.copies()),
            _ => argument,
        };
        self.upper.complete(function, partial)
    }

    /// How many rows a row of the join stands for.
    fn copies(&mut self) -> Expr {
        or_else(self.lower.add(AggregateFunction::Count, None, false), whole(1))
    }
}
