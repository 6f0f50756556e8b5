//! Drops the projections that only pick columns, so that a subquery's tables can join those around it.
//!
//! A column has one id throughout the query, so a node may have more columns than its parent reads:
//!
//! ```text
//! Project a.x, b.y (input)   =>   input
//! ```

use crate::query::{Node, Query};

pub fn apply(query: &mut Query) {
    query.root.change_from_leaves(&mut |node| match node {
        Node::Project { input, columns } if columns.iter().all(|(id, expr)| expr.as_column() == Some(*id)) => *input,
        other => other,
    });
}
