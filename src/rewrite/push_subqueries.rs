//! Joins a subquery to the rows of one table before those are joined, where that is enough, since a join can multiply them.
//!
//! A mark, or a correlated subquery, depends only on the columns that it and its conditions read. If those are all of `a`:
//!
//! ```text
//! Mark(Filter(Join(a, b)), s)   =>   Filter(Join(Mark(a, s), b))
//! ```
//!
//! A subquery that stands for a value is an error where it has several rows. Beneath the join, that may be in a row that the
//! join would drop. So a query that fails in this way runs again with [`RowChecking::AfterJoins`].

use std::collections::BTreeSet;

use super::equalities::in_terms_of;
use crate::eval::named_call;
use crate::query::{ColumnId, Expr, Function, Join, JoinInput, JoinKind, Node, Operator, Query};

#[derive(Clone)]
struct Subquery {
    kind: JoinKind,
    input: JoinInput,
    conditions: Vec<Expr>,
}

/// Where the conditions that read a subquery's value check that it has at most one row.
#[derive(Clone, Copy, PartialEq)]
pub enum RowChecking {
    Anywhere,
    /// Unless the join may need the condition to find its pairs. This lists the pairs, so it can be far slower.
    AfterJoins,
}

/// The checks that must wait for the joins.
pub struct RowChecks(Vec<RowCheck>);

struct RowCheck {
    /// The subquery's count of its rows.
    count: ColumnId,
    /// All that the condition reads.
    read: BTreeSet<ColumnId>,
}

pub fn apply(query: &mut Query, checking: RowChecking) {
    let checks = RowChecks::of(&query.root, checking);
    query.root.change_from_leaves(&mut |node| pushed(node, &checks));
}

pub fn pushed(node: Node, checks: &RowChecks) -> Node {
    match node {
        Node::Join(mut join) if matches!(join.kind, JoinKind::Mark(_)) || join.is_dependent() => {
            let (input, outer) = (join.inputs.remove(1), join.inputs.remove(0));
            attached(outer, Subquery { kind: join.kind, input, conditions: join.conditions }, checks)
        }
        other => other,
    }
}

fn attached(JoinInput { alias, node }: JoinInput, subquery: Subquery, checks: &RowChecks) -> Node {
    match node {
        Node::Filter { input, conditions } => {
            attached(JoinInput::new(alias, *input), subquery, checks).filtered(conditions)
        }
        Node::Join(mut join)
            if let Some((position, subquery)) = sufficient_input(&join, &subquery)
                && !checks.hold_back(&subquery, &join) =>
        {
            let input = &mut join.inputs[position];
            input.node = attached(JoinInput::new(&input.alias, std::mem::take(&mut input.node)), subquery, checks);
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

impl RowChecks {
    pub fn of(root: &Node, checking: RowChecking) -> Self {
        let mut checks = Vec::new();
        if checking == RowChecking::Anywhere {
            return Self(checks);
        }
        for node in root.all() {
            let conditions = match node {
                Node::Filter { conditions, .. } | Node::Join(Join { conditions, .. }) => conditions,
                _ => continue,
            };
            for condition in conditions {
                let mut parts = vec![condition];
                while let Some(part) = parts.pop() {
                    if let Some(("at most one row", [count])) = named_call(part) {
                        checks.extend(count.as_column().map(|count| RowCheck { count, read: condition.columns() }));
                    }
                    parts.extend(part.as_call().into_iter().flat_map(|(_, arguments)| arguments));
                }
            }
        }
        Self(checks)
    }

    fn hold_back(&self, subquery: &Subquery, join: &Join) -> bool {
        let given = subquery.input.node.columns();
        let is_equality =
            |condition: &Expr| matches!(condition.as_call(), Some((Function::Compare(Operator::Equal), _)));
        let is_needed = |check: &RowCheck| {
            let read = &(&check.read | &subquery.input.node.outer_columns()) & &join.output;
            let relates_inputs = !join.inputs.iter().any(|input| read.is_subset(&input.node.columns()));
            let has_equality = join.conditions.iter().any(|condition| {
                let is_read = |input: &&JoinInput| !input.node.columns().is_disjoint(&read);
                let joins = |input: &JoinInput| !input.node.columns().is_disjoint(&condition.columns());
                is_equality(condition) && join.inputs.iter().filter(is_read).all(joins)
            });
            relates_inputs && !has_equality
        };
        let mut own = self.0.iter().filter(|check| given.contains(&check.count)).peekable();
        own.peek().is_some() && !own.any(is_needed)
    }
}

impl Subquery {
    /// Of those that `join` gives.
    fn needs_only(&self, columns: &BTreeSet<ColumnId>, join: &Join) -> bool {
        let read = &self.input.node.outer_columns() | &Expr::columns_of(&self.conditions);
        (&read & &join.output).is_subset(columns)
    }
}
