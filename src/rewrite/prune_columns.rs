//! Drops the columns and aggregates that nothing reads, so that no file decodes them and no tuple carries them.
//!
//! ```text
//! Project t.x + 1 (Scan t (x, y, z) where t.y > 0)   =>   Project t.x + 1 (Scan t (x, y) where t.y > 0)
//! ```

use std::collections::BTreeSet;

use crate::query::{ColumnId, ColumnInfo, Expr, Node, Query};

pub fn apply(query: &mut Query) {
    prune(&mut query.root, query.output.iter().map(|(_, id)| *id).collect(), &query.columns);
}

fn prune(node: &mut Node, mut needed: BTreeSet<ColumnId>, infos: &[ColumnInfo]) {
    match node {
        Node::Unit => {}
        Node::Scan(scan) => {
            scan.output.retain(|id| needed.contains(id));
            needed.extend(Expr::columns_of(&scan.filters));
            scan.columns.retain(|(id, _)| needed.contains(id));
        }
        Node::Filter { input, conditions } => prune(input, &needed | &Expr::columns_of(&*conditions), infos),
        Node::Project { input, columns } => {
            columns.retain(|(id, _)| needed.contains(id));
            prune(input, Expr::columns_of(columns.iter().map(|(_, expr)| expr)), infos);
        }
        Node::Join(join) => {
            join.output.retain(|id| needed.contains(id));
            needed.extend(Expr::columns_of(&join.conditions));
            join.inputs.iter_mut().for_each(|input| prune(&mut input.node, needed.clone(), infos));
        }
        Node::Aggregate { input, keys, aggregates } => {
            aggregates.retain(|(id, _)| needed.contains(id));
            let arguments = aggregates.iter().flat_map(|(_, aggregate)| aggregate.exprs());
            prune(input, Expr::columns_of(keys.iter().map(|(_, expr)| expr).chain(arguments)), infos);
        }
        Node::Window { input, window } => {
            window.calls.retain(|(id, _)| needed.contains(id));
            if window.calls.is_empty() {
                *node = std::mem::take(input);
                return prune(node, needed, infos);
            }
            needed.extend(Expr::columns_of(window.exprs()));
            prune(input, needed.clone(), infos);
            narrow(input, &needed, infos);
        }
        Node::Sort { input, keys, .. } => {
            needed.extend(keys.iter().map(|key| key.column));
            prune(input, needed.clone(), infos);
            narrow(input, &needed, infos);
        }
        Node::Limit { .. } | Node::Union(_) | Node::Either { .. } => {
            node.inputs_mut().into_iter().for_each(|input| prune(input, needed.clone(), infos));
        }
    }
}

/// A sort or a window holds all that it is given, so it should not be given the columns that only a filter beneath it read.
fn narrow(node: &mut Node, needed: &BTreeSet<ColumnId>, infos: &[ColumnInfo]) {
    let given = node.columns();
    if !given.is_subset(needed) {
        let columns = given.intersection(needed).map(|&id| (id, Expr::column(id, infos[id.0 as usize].ty))).collect();
        *node = Node::Project { input: std::mem::take(node).into(), columns };
    }
}
