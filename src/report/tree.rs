//! A query's tree as indented lines, each node above its inputs.

use std::collections::BTreeSet;

use super::window::{clause, describe_window, direction};
use crate::eval::{describe, describe_conjuncts};
use crate::query::{Best, ColumnId, Expr, JoinKind, Node, Pick, Query, Scan};
use crate::table::Table;

/// Of a node with two forms it shows the one that was taken.
pub fn describe_tree(query: &Query, tables: &[Table], factored: &BTreeSet<usize>) -> Vec<String> {
    let mut lines = Vec::new();
    let mut pending = vec![(0, None, &query.root)];
    while let Some((depth, alias, node)) = pending.pop() {
        if let Node::Either { number, plain, factored: other } = node {
            pending.push((depth, alias, if factored.contains(number) { other } else { plain }));
            continue;
        }
        let alias = alias.map(|alias: &String| format!("{alias}: ")).unwrap_or_default();
        lines.push(format!("{}{alias}{}", "  ".repeat(depth), headline(node, query, tables)));
        match node {
            Node::Join(join) | Node::Best(Best { join, .. }) => {
                pending.extend(join.inputs.iter().rev().map(|input| (depth + 1, Some(&input.alias), &input.node)));
            }
            _ => pending.extend(node.inputs().into_iter().rev().map(|input| (depth + 1, None, input))),
        }
    }
    lines
}

fn headline(node: &Node, query: &Query, tables: &[Table]) -> String {
    let label = |id: ColumnId| query.columns[id.0 as usize].label.clone();
    let exprs = |list: &[(ColumnId, Expr)]| list.iter().map(|(_, expr)| describe(expr, &query.columns)).collect();
    let conjuncts = |word: &str, list: &[Expr]| clause(word, describe_conjuncts(list, &query.columns), " AND ");
    match node {
        Node::Unit => "One row".into(),
        Node::Values { rows, .. } => format!("Values, {rows} rows"),
        Node::Number { .. } => "Number the rows".into(),
        Node::Repeat { times, .. } => format!("Repeat {} times", describe(times, &query.columns)),
        Node::With { number, .. } => format!("Share the rows of the first input as #{number}"),
        Node::Replay { number, .. } => format!("Rows of #{number}"),
        Node::Best(Best { join, order, count, pick }) => {
            let among = match pick {
                Pick::EachRow => "for each row",
                Pick::EachRowWithTies => "for each row, with ties",
                Pick::Overall => "of all pairs",
            };
            let unmatched = if join.kind == JoinKind::Left { ", or none" } else { "" };
            let keys = order
                .iter()
                .map(|key| describe(&key.expr, &query.columns) + direction(key.descending, key.nulls_first));
            let (order, conditions) = (clause(" by", keys.collect(), ", "), conjuncts(" on", &join.conditions));
            format!("Best {count} {among}{unmatched}{order}{conditions}")
        }
        Node::Union(_) => "Union".into(),
        Node::Either { .. } => unreachable!("one of its forms stands for it"),
        Node::Scan(Scan { table, columns, filters, .. }) => {
            let table = &tables[*table];
            let names: Vec<&str> = columns.iter().map(|(_, position)| table.columns[*position].name.as_str()).collect();
            format!("Scan {} ({}){}", table.name, names.join(", "), conjuncts(" where", filters))
        }
        Node::Filter { conditions, .. } => conjuncts("Filter", conditions),
        Node::Project { columns, .. } => format!("Project{}", clause("", exprs(columns), ", ")),
        Node::Join(join) => {
            let kind = match join.kind {
                JoinKind::Inner => "Inner join".into(),
                JoinKind::Left => "Left join".into(),
                JoinKind::Full => "Full join".into(),
                JoinKind::Mark(mark) => format!("Mark {}", label(mark)),
            };
            kind + &conjuncts(" on", &join.conditions)
        }
        Node::Aggregate { keys, aggregates, .. } | Node::Subtotals { keys, aggregates, .. } => {
            let verb = if matches!(node, Node::Aggregate { .. }) { "Group" } else { "Subtotals" };
            let aggregates = aggregates.iter().map(|(id, _)| label(*id)).collect();
            format!("{verb}{}{}", clause(" by", exprs(keys), ", "), clause(" for", aggregates, ", "))
        }
        Node::Window { window, .. } => describe_window(window, &query.columns),
        Node::Sort { keys, keep, .. } => {
            let keys = keys.iter().map(|key| label(key.column) + direction(key.descending, key.nulls_first)).collect();
            clause("Sort by", keys, ", ") + &keep.map(|keep| format!(", keeping {keep}")).unwrap_or_default()
        }
        Node::Limit { offset, count, .. } => {
            let count = count.map_or("ALL".into(), |count| count.to_string());
            if *offset == 0 { format!("Limit {count}") } else { format!("Limit {count} offset {offset}") }
        }
    }
}
