//! Puts shared rows that are read only once in the place that reads them, so that filters can reach them and they can stream.
//!
//! ```text
//! With s (Filter(Replay s))   =>   Filter(s)
//! ```

use crate::query::{Node, Query};

pub fn apply(query: &mut Query) {
    query.root = inlined(std::mem::take(&mut query.root));
}

pub fn inlined(mut root: Node) -> Node {
    root.change_from_leaves(&mut |node| {
        let Node::With { number, mut shared, mut body } = node else { return node };
        let is_replay = |node: &Node| matches!(node, Node::Replay { number: own, .. } if *own == number);
        if body.all().into_iter().filter(|node| is_replay(node)).count() > 1 {
            return Node::With { number, shared, body };
        }
        body.change_from_leaves(&mut |node| match node {
            Node::Replay { number: own, columns } if own == number => std::mem::take(&mut *shared).projected(columns),
            other => other,
        });
        *body
    });
    root
}
