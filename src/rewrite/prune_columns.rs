//! Drops the columns and aggregates that nothing reads, so that no file decodes them and no tuple carries them.
//!
//! ```text
//! Project t.x + 1 (Scan t (x, y, z) where t.y > 0)   =>   Project t.x + 1 (Scan t (x, y) where t.y > 0)
//! ```

use std::collections::{BTreeMap, BTreeSet};

use crate::query::{Best, ColumnId, Expr, Node, Query};

pub fn apply(query: &mut Query) {
    let mut root = std::mem::take(&mut query.root);
    let mut pruner = Pruner { query, replayed: BTreeMap::new() };
    pruner.prune(&mut root, query.output.iter().map(|(_, id)| *id).collect());
    query.root = root;
}

struct Pruner<'a> {
    query: &'a Query,
    /// By number: the shared columns that the replays so far read.
    replayed: BTreeMap<usize, BTreeSet<ColumnId>>,
}

impl Pruner<'_> {
    fn prune(&mut self, node: &mut Node, mut needed: BTreeSet<ColumnId>) {
        drop_unneeded(node, &needed);
        if matches!(node, Node::Project { .. } | Node::Aggregate { .. } | Node::Subtotals { .. } | Node::Replay { .. })
        {
            needed.clear();
        }
        needed.extend(node.read_columns());
        match node {
            Node::Replay { number, .. } => self.replayed.entry(*number).or_default().extend(needed),
            Node::With { number, shared, body } => {
                self.prune(body, needed);
                let replayed = self.replayed.remove(number).unwrap_or_default();
                self.narrow(shared, &replayed);
            }
            // These hold or copy all that they are given, or must be given the same by each input.
            Node::Sort { .. } | Node::Window { .. } | Node::Repeat { .. } | Node::Union(_) => {
                node.inputs_mut().into_iter().for_each(|input| self.narrow(input, &needed));
            }
            _ => node.inputs_mut().into_iter().for_each(|input| self.prune(input, needed.clone())),
        }
    }

    /// Also drops the columns that only a filter in `node` reads.
    fn narrow(&mut self, node: &mut Node, needed: &BTreeSet<ColumnId>) {
        self.prune(node, needed.clone());
        let given = node.columns();
        if !given.is_subset(needed) {
            *node = std::mem::take(node).projected(self.query.unchanged(&given & needed));
        }
    }
}

fn drop_unneeded(node: &mut Node, needed: &BTreeSet<ColumnId>) {
    match node {
        Node::Scan(scan) => {
            let filtered = Expr::columns_of(&scan.filters);
            scan.output.retain(|id| needed.contains(id));
            scan.columns.retain(|(id, _)| needed.contains(id) || filtered.contains(id));
        }
        Node::Values { columns, .. } => columns.retain(|(id, _)| needed.contains(id)),
        Node::Project { columns, .. } | Node::Replay { columns, .. } => columns.retain(|(id, _)| needed.contains(id)),
        Node::Join(join) | Node::Best(Best { join, .. }) => join.output.retain(|id| needed.contains(id)),
        Node::Aggregate { aggregates, .. } | Node::Subtotals { aggregates, .. } => {
            aggregates.retain(|(id, _)| needed.contains(id))
        }
        Node::Window { input, window } => {
            window.calls.retain(|(id, _)| needed.contains(id));
            if window.calls.is_empty() {
                *node = std::mem::take(input);
                drop_unneeded(node, needed);
            }
        }
        _ => {}
    }
}
