//! Builds filters and joins with each condition and limit as near to the scans as it can go.

use super::limits;
use crate::query::{Expr, Function, Join, JoinInput, JoinKind, Node};
use crate::table::distinct_names;

/// A condition that would grow past this by having a projection's expressions written into it stays above it.
const LARGEST_SUBSTITUTION: usize = 200;

/// The conjuncts of a condition, with those common to all branches of an OR taken out of it.
pub fn factored(condition: Expr) -> Vec<Expr> {
    let Some((Function::Or, branches)) = condition.as_call() else { return condition.split(Function::And) };
    let branches: Vec<Vec<Expr>> = branches.iter().map(|branch| branch.clone().split(Function::And)).collect();
    let mut common: Vec<Expr> =
        branches[0].iter().filter(|part| branches.iter().all(|branch| branch.contains(part))).cloned().collect();
    let rest =
        |branch: Vec<Expr>| Expr::connect(Function::And, branch.into_iter().filter(|part| !common.contains(part)));
    common.push(Expr::connect(Function::Or, branches.into_iter().map(rest)));
    common
}

/// Moves into `input` the conditions that need only its columns, and returns the others.
fn sink(input: &mut JoinInput, conditions: Vec<Expr>) -> Vec<Expr> {
    let columns = input.node.columns();
    let (own, others) = conditions.into_iter().partition(|condition| condition.columns().is_subset(&columns));
    input.node = filter(std::mem::take(&mut input.node), own);
    others
}

pub fn filter(node: Node, mut conditions: Vec<Expr>) -> Node {
    conditions.retain(|condition| *condition != Expr::boolean(true));
    if conditions.is_empty() {
        return node;
    }
    let node = match node {
        Node::Scan(mut scan) => {
            scan.filters.append(&mut conditions);
            Node::Scan(scan)
        }
        Node::Filter { input, conditions: earlier } => return filter(*input, [earlier, conditions].concat()),
        Node::Project { input, columns } => {
            let source = |part: &Expr| {
                columns.iter().find(|(id, _)| part.as_column() == Some(*id)).map(|(_, expr)| expr.clone())
            };
            let mut below = Vec::new();
            conditions.retain(|condition| {
                let mut substituted = condition.clone();
                substituted.replace(&source);
                let is_small = substituted.size() <= LARGEST_SUBSTITUTION;
                below.extend(is_small.then_some(substituted));
                !is_small
            });
            Node::Project { input: filter(*input, below).into(), columns }
        }
        Node::Join(mut join) => {
            let open_inputs = match join.kind {
                JoinKind::Inner => join.inputs.len(),
                JoinKind::Left | JoinKind::Mark(_) => 1,
                JoinKind::Full => 0,
            };
            conditions =
                join.inputs[..open_inputs].iter_mut().fold(conditions, |conditions, input| sink(input, conditions));
            if join.kind == JoinKind::Inner {
                join.conditions.append(&mut conditions);
            }
            Node::Join(join)
        }
        other => other,
    };
    if conditions.is_empty() { node } else { Node::Filter { input: node.into(), conditions } }
}

/// Each row of a preserved input gives at least one row, so a join beneath it can stop once it has `keep`.
pub fn limit(node: &mut Node, keep: u64) {
    match node {
        Node::Project { input, .. } => limit(input, keep),
        Node::Join(Join { kind: JoinKind::Left | JoinKind::Mark(_), inputs, .. }) => {
            let preserved = &mut inputs[0].node;
            limit(preserved, keep);
            if matches!(preserved, Node::Join(_)) {
                *preserved = Node::Limit { input: std::mem::take(preserved).into(), offset: 0, count: Some(keep) };
            }
        }
        _ => {}
    }
}

/// Inner joins inside an inner join become part of its block, as far as the limit on aliases allows.
pub fn join(kind: JoinKind, given: Vec<JoinInput>, mut conditions: Vec<Expr>) -> Node {
    let (mut inputs, mut count) = (Vec::new(), given.len());
    for input in given {
        match input.node {
            Node::Join(inner)
                if (kind, inner.kind) == (JoinKind::Inner, JoinKind::Inner)
                    && count + inner.inputs.len() - 1 <= limits::ALIASES =>
            {
                count += inner.inputs.len() - 1;
                inputs.extend(inner.inputs);
                conditions.splice(..0, inner.conditions);
            }
            _ => inputs.push(input),
        }
    }
    let aliases = distinct_names(inputs.iter().map(|input| input.alias.clone()));
    inputs.iter_mut().zip(aliases).for_each(|(input, alias)| input.alias = alias);
    let mark = if let JoinKind::Mark(mark) = kind { Some(mark) } else { None };
    let shown = &inputs[..if mark.is_some() { 1 } else { inputs.len() }];
    let output = shown.iter().flat_map(|input| input.node.columns()).chain(mark).collect();
    // A condition on a preserved input decides only whether its rows match, not whether they appear.
    for (_, input) in inputs.iter_mut().enumerate().filter(|(position, _)| !kind.preserves(*position)) {
        conditions = sink(input, conditions);
    }
    Node::Join(Join { kind, inputs, conditions, output })
}
