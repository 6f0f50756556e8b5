//! Drops every column that no later node uses, so that scans read only what they must.

use std::collections::BTreeSet;

use crate::query::{ColumnId, Expr, Node};

pub fn prune(node: &mut Node, mut needed: BTreeSet<ColumnId>) {
    match node {
        Node::Unit => {}
        Node::Scan(scan) => {
            scan.output.retain(|id| needed.contains(id));
            needed.extend(Expr::columns_of(&scan.filters));
            scan.columns.retain(|(id, _)| needed.contains(id));
        }
        Node::Filter { input, conditions } => prune(input, &needed | &Expr::columns_of(&*conditions)),
        Node::Project { input, columns } => {
            columns.retain(|(id, _)| needed.contains(id));
            prune(input, Expr::columns_of(columns.iter().map(|(_, expr)| expr)));
        }
        Node::Join(join) => {
            join.output.retain(|id| needed.contains(id));
            needed.extend(Expr::columns_of(&join.conditions));
            join.inputs.iter_mut().for_each(|input| prune(&mut input.node, needed.clone()));
        }
        Node::Aggregate { input, keys, aggregates } => {
            aggregates.retain(|(id, _)| needed.contains(id));
            let arguments = aggregates.iter().filter_map(|(_, aggregate)| aggregate.argument.as_ref());
            prune(input, Expr::columns_of(keys.iter().map(|(_, expr)| expr).chain(arguments)));
        }
        Node::Sort { input, keys, .. } => {
            needed.extend(keys.iter().map(|key| key.column));
            prune(input, needed);
        }
        Node::Limit { input, .. } => prune(input, needed),
    }
}
