//! Thins the input of a GROUP BY whose aggregates ignore repeated rows.

use std::collections::BTreeSet;

use super::grouping::Grouping;
use crate::eval::may_fail;
use crate::query::{Aggregate, AggregateFunction, ColumnId, Expr, Function, Join, JoinInput, JoinKind, Node, Operator};

fn ignores_repeats(aggregate: &Aggregate) -> bool {
    aggregate.distinct || matches!(aggregate.function, AggregateFunction::Min | AggregateFunction::Max)
}

/// A LEFT JOIN whose second input nothing reads only repeats rows. `None` if there is no such join.
pub fn without_unused_joins<'a>(original: &Grouping<'a>) -> Option<Grouping<'a>> {
    if !original.aggregates.iter().all(|(_, aggregate)| ignores_repeats(aggregate)) {
        return None;
    }
    let arguments = original.aggregates.iter().filter_map(|(_, aggregate)| aggregate.argument.as_ref());
    let needed = Expr::columns_of(original.keys.iter().map(|(_, key)| key).chain(arguments));
    let mut thinned = original.clone();
    drop_unused(&mut thinned.input, &needed).then(|| thinned.filtered(Vec::new()))
}

fn drop_unused(node: &mut Node, needed: &BTreeSet<ColumnId>) -> bool {
    let conditions = match node {
        Node::Join(join) if join.kind == JoinKind::Left && join.inputs[1].node.columns().is_disjoint(needed) => {
            *node = join.inputs.remove(0).node;
            drop_unused(node, needed);
            return true;
        }
        Node::Join(Join { conditions, .. }) | Node::Filter { conditions, .. } => conditions,
        _ => return false,
    };
    let needed = needed | &Expr::columns_of(&*conditions);
    let dropped: Vec<bool> = node.inputs_mut().into_iter().map(|input| drop_unused(input, &needed)).collect();
    dropped.contains(&true)
}

/// On one inequality, a value meets a group exactly if their most favourable rows match.
///
/// ```text
/// Group by d.day for count(DISTINCT p.player) on p.ts <= d.ts
///   =>   Group by d.day for count(p.player) on min(p.ts) of each player <= max(d.ts) of each day
/// ```
pub fn by_extremes(original: &Grouping) -> Option<Node> {
    let Node::Join(join @ Join { kind: JoinKind::Inner, inputs, .. }) = &original.input else { return None };
    let (_, Aggregate { distinct: true, argument: Some(argument), .. }) = original.aggregates.first()? else {
        return None;
    };
    let is_alike = |(_, other): &(ColumnId, Aggregate)| other.distinct && other.argument.as_ref() == Some(argument);
    let [first, second] = &inputs[..] else { return None };
    if !original.aggregates.iter().all(is_alike) {
        return None;
    }
    let mut sides = [first, second].map(|input| original.over(input.node.clone()));
    let side_of = |expr: &Expr| {
        let columns = expr.columns();
        inputs.iter().position(|input| columns.is_subset(&input.node.columns())).filter(|_| !may_fail(expr))
    };
    let mut conditions = Vec::new();
    let mut inequalities = 0;
    let mut has_repeats = false;
    for condition in &join.conditions {
        let (Function::Compare(operator), [left, right]) = condition.as_call()? else { return None };
        let (left_side, right_side) = (side_of(left)?, side_of(right)?);
        let compared = match operator {
            Operator::NotEqual => return None,
            Operator::Equal => {
                has_repeats |= original.keys.iter().all(|(_, key)| key != left && key != right);
                [sides[left_side].key(left), sides[right_side].key(right)]
            }
            _ => {
                inequalities += 1;
                let best = |is_below: bool| if is_below { AggregateFunction::Min } else { AggregateFunction::Max };
                let left = sides[left_side].total(best(operator.is_below()), left.clone());
                [left, sides[right_side].total(best(!operator.is_below()), right.clone())]
            }
        };
        conditions.push(Expr::test(Function::Compare(operator), compared.into()));
    }
    let mut thinned = |expr: &Expr| Some(sides[side_of(expr)?].key(expr));
    let keys = original.keys.iter().map(|(id, key)| Some((*id, thinned(key)?))).collect::<Option<_>>()?;
    let argument = Some(thinned(argument)?);
    let over_thinned = |(id, own): &(ColumnId, Aggregate)| {
        (*id, Aggregate { argument: argument.clone(), distinct: has_repeats, ..own.clone() })
    };
    let aggregates = original.aggregates.iter().map(over_thinned).collect();
    let inputs =
        inputs.iter().zip(sides).map(|(input, side)| JoinInput { alias: input.alias.clone(), node: side.node() });
    let input = Node::Join(Join::new(JoinKind::Inner, inputs.collect(), conditions));
    (inequalities == 1).then(|| Node::Aggregate { input: input.into(), keys, aggregates })
}
