//! Joins a subquery to the rows of one table before those are joined, where that is enough, since a join can multiply them.
//!
//! A mark, or a correlated subquery, depends only on the columns that it and its conditions read. If those are all of `a`:
//!
//! ```text
//! Mark(Filter(Join(a, b)), s)   =>   Filter(Join(Mark(a, s), b))
//! ```

use std::collections::BTreeSet;

use crate::query::{ColumnId, Expr, Join, JoinInput, JoinKind, Node, Query};

struct Subquery {
    kind: JoinKind,
    input: JoinInput,
    conditions: Vec<Expr>,
    /// The columns that it needs of the rows that it is joined to.
    reads: BTreeSet<ColumnId>,
}

pub fn apply(query: &mut Query) {
    query.root.change_from_leaves(&mut |node| match node {
        Node::Join(mut join) if matches!(join.kind, JoinKind::Mark(_)) || join.is_dependent() => {
            let (input, outer) = (join.inputs.remove(1), join.inputs.remove(0));
            let reads = &(&input.node.outer_columns() | &Expr::columns_of(&join.conditions)) & &outer.node.columns();
            attached(outer, Subquery { kind: join.kind, input, conditions: join.conditions, reads })
        }
        other => other,
    });
}

fn attached(JoinInput { alias, node }: JoinInput, subquery: Subquery) -> Node {
    match node {
        Node::Filter { input, conditions } => attached(JoinInput::new(alias, *input), subquery).filtered(conditions),
        Node::Join(mut join) if let Some(position) = sufficient_input(&join, &subquery.reads) => {
            let input = &mut join.inputs[position];
            input.node = attached(JoinInput::new(&input.alias, std::mem::take(&mut input.node)), subquery);
            Node::Join(Join::new(join.kind, join.inputs, join.conditions))
        }
        node => Node::joined(subquery.kind, [JoinInput { alias, node }, subquery.input], subquery.conditions),
    }
}

/// An input that has all of `reads`, and that the join neither pads nor asks for anew for each row.
fn sufficient_input(join: &Join, reads: &BTreeSet<ColumnId>) -> Option<usize> {
    let candidates = match join.kind {
        JoinKind::Inner if join.is_dependent() => 1,
        JoinKind::Inner => join.inputs.len(),
        JoinKind::Left | JoinKind::Mark(_) if matches!(join.inputs[0].node, Node::Join(_)) => 1,
        _ => 0,
    };
    join.inputs[..candidates].iter().position(|input| reads.is_subset(&input.node.columns()))
}
