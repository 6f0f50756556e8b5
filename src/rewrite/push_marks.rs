//! Marks the rows of one table before they are joined, where that is enough, since a join can multiply them.
//!
//! A mark depends only on the columns that its conditions read. If those are all of `a`:
//!
//! ```text
//! Mark(Filter(Join(a, b)), s)   =>   Filter(Join(Mark(a, s), b))
//! ```

use crate::query::{ColumnId, Expr, Join, JoinInput, JoinKind, Node, Query};

struct Mark {
    column: ColumnId,
    subquery: JoinInput,
    conditions: Vec<Expr>,
}

pub fn apply(query: &mut Query) {
    query.root.change_from_leaves(&mut |node| match node {
        Node::Join(Join { kind: JoinKind::Mark(column), mut inputs, conditions, .. }) => {
            let subquery = inputs.remove(1);
            marked(inputs.remove(0), Mark { column, subquery, conditions })
        }
        other => other,
    });
}

fn marked(JoinInput { alias, node }: JoinInput, mark: Mark) -> Node {
    let is_enough = |input: &JoinInput| input.node.completes(&mark.subquery.node, &mark.conditions);
    match node {
        Node::Filter { input, conditions } => marked(JoinInput { alias, node: *input }, mark).filtered(conditions),
        Node::Join(mut join)
            if join.kind == JoinKind::Inner
                && let Some(position) = join.inputs.iter().position(is_enough) =>
        {
            join.output.insert(mark.column);
            let input = &mut join.inputs[position];
            input.node = marked(JoinInput { alias: input.alias.clone(), node: std::mem::take(&mut input.node) }, mark);
            Node::Join(join)
        }
        node => {
            let inputs = vec![JoinInput { alias, node }, mark.subquery];
            Node::Join(Join::new(JoinKind::Mark(mark.column), inputs, mark.conditions))
        }
    }
}
