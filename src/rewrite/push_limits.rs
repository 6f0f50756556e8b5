//! Tells the nodes under a LIMIT how many rows are enough.
//!
//! A projection keeps its rows, a sort need find only the first ones, and each row of a preserved input gives at least
//! one row:
//!
//! ```text
//! Limit n (LeftJoin(Join(a, b), c))   =>   Limit n (LeftJoin(Limit n (Join(a, b)), c))
//! ```

use crate::query::{Join, JoinKind, Node, Query};

pub fn apply(query: &mut Query) {
    query.root.change_from_leaves(&mut |mut node| {
        if let Node::Limit { input, offset, count: Some(count) } = &mut node {
            limit(input, count.saturating_add(*offset));
        }
        node
    });
}

fn limit(node: &mut Node, enough: u64) {
    match node {
        Node::Project { input, .. } => limit(input, enough),
        Node::Either { .. } => node.inputs_mut().into_iter().for_each(|form| limit(form, enough)),
        Node::Sort { keep, .. } => *keep = Some(enough),
        Node::Join(Join { kind: JoinKind::Left | JoinKind::Mark(_), inputs, .. }) => {
            let preserved = &mut inputs[0].node;
            limit(preserved, enough);
            if matches!(preserved, Node::Join(_)) {
                *preserved = Node::Limit { input: std::mem::take(preserved).into(), offset: 0, count: Some(enough) };
            }
        }
        _ => {}
    }
}
