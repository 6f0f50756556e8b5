//! Joins a subquery to the rows of one table before those are joined, where that is enough, since a join can multiply them.
//!
//! A mark, or a correlated subquery, depends only on the columns that it and its conditions read. If those are all of `a`:
//!
//! ```text
//! Mark(Filter(Join(a, b)), s)   =>   Filter(Join(Mark(a, s), b))
//! ```

use std::collections::BTreeSet;

use super::equalities::in_terms_of;
use crate::query::{ColumnId, Expr, Join, JoinInput, JoinKind, Node, Query};

#[derive(Clone)]
struct Subquery {
    kind: JoinKind,
    input: JoinInput,
    conditions: Vec<Expr>,
}

pub fn apply(query: &mut Query) {
    query.root.change_from_leaves(&mut pushed);
}

pub fn pushed(node: Node) -> Node {
    match node {
        Node::Join(mut join) if matches!(join.kind, JoinKind::Mark(_)) || join.is_dependent() => {
            let (input, outer) = (join.inputs.remove(1), join.inputs.remove(0));
            attached(outer, Subquery { kind: join.kind, input, conditions: join.conditions })
        }
        other => other,
    }
}

fn attached(JoinInput { alias, node }: JoinInput, subquery: Subquery) -> Node {
    match node {
        Node::Filter { input, conditions } => attached(JoinInput::new(alias, *input), subquery).filtered(conditions),
        Node::Join(mut join) if let Some((position, subquery)) = sufficient_input(&join, &subquery) => {
            let input = &mut join.inputs[position];
            input.node = attached(JoinInput::new(&input.alias, std::mem::take(&mut input.node)), subquery);
            Node::Join(Join::new(join.kind, join.inputs, join.conditions))
        }
        node => Node::joined(subquery.kind, [JoinInput { alias, node }, subquery.input], subquery.conditions),
    }
}

/// An input that the join neither pads nor asks for anew for each row, and the subquery in its columns alone.
fn sufficient_input(join: &Join, subquery: &Subquery) -> Option<(usize, Subquery)> {
    let candidates = match join.kind {
        JoinKind::Inner if join.is_dependent() => 1,
        JoinKind::Inner => join.inputs.len(),
        JoinKind::Left | JoinKind::Mark(_) if matches!(join.inputs[0].node, Node::Join(_)) => 1,
        _ => 0,
    };
    let inputs = || join.inputs[..candidates].iter().map(|input| input.node.columns()).enumerate();
    if let Some((position, _)) = inputs().find(|(_, columns)| subquery.needs_only(columns, join)) {
        return Some((position, subquery.clone()));
    }
    inputs().filter(|_| join.kind == JoinKind::Inner).find_map(|(position, columns)| {
        let mut equal = subquery.clone();
        for expr in equal.input.node.all_exprs_mut().into_iter().chain(&mut equal.conditions) {
            *expr = in_terms_of(expr, &columns, &join.conditions);
        }
        equal.needs_only(&columns, join).then_some((position, equal))
    })
}

impl Subquery {
    /// Of those that `join` gives.
    fn needs_only(&self, columns: &BTreeSet<ColumnId>, join: &Join) -> bool {
        let read = &self.input.node.outer_columns() | &Expr::columns_of(&self.conditions);
        (&read & &join.output).is_subset(columns)
    }
}
