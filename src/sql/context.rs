//! What the expressions of one SELECT see, and what they leave for it to build.

use std::collections::BTreeSet;

use super::scope::Scope;
use crate::error::{Error, Result};
use crate::query::{Aggregate, ColumnId, Expr, Frame, Join, JoinInput, JoinKind, Node, OrderKey, Window};

#[derive(Default)]
pub struct Context {
    pub scope: Scope,
    pub aggregates: Vec<(ColumnId, Aggregate)>,
    pub subqueries: Vec<Subquery>,
    pub windows: Vec<Window>,
    /// Those of the WINDOW clause.
    pub named_windows: Vec<(String, Over)>,
    /// Only in the clauses of a SELECT, not in ON or LIMIT.
    pub allows_windows: bool,
}

/// What follows OVER.
#[derive(Clone, Default)]
pub struct Over {
    pub partition: Vec<Expr>,
    pub order: Vec<OrderKey>,
    pub frame: Option<Frame>,
}

/// A subquery that is bound but not yet joined to the rows that it marks.
pub struct Subquery {
    pub mark: ColumnId,
    pub input: JoinInput,
    /// When a row of the subquery matches an outer row.
    pub conditions: Vec<Expr>,
}

/// An entry of the SELECT list.
#[derive(Clone)]
pub struct Item {
    pub name: String,
    pub expr: Expr,
}

/// A bound query, with the names of its columns.
pub struct Selection {
    pub node: Node,
    pub columns: Vec<(String, ColumnId)>,
}

impl Context {
    pub fn of(scope: Scope) -> Self {
        Self { scope, ..Self::default() }
    }

    pub fn has_aggregate(&self, expr: &Expr) -> bool {
        let used = expr.columns();
        self.aggregates.iter().any(|(id, _)| used.contains(id))
    }

    pub fn has_window(&self, expr: &Expr) -> bool {
        !self.windows.is_empty() && !self.after_windows().is_disjoint(&expr.columns())
    }

    /// The columns of the windows, and the marks of the subqueries that read those.
    pub fn after_windows(&self) -> BTreeSet<ColumnId> {
        let mut columns: BTreeSet<ColumnId> = self.windows.iter().flat_map(Window::columns).collect();
        for subquery in &self.subqueries {
            if !Expr::columns_of(&subquery.conditions).is_disjoint(&columns) {
                columns.insert(subquery.mark);
            }
        }
        columns
    }
}

impl Subquery {
    /// Whether `node` has all the outer columns that the subquery uses.
    pub fn fits(&self, node: &Node) -> bool {
        node.completes(&self.input.node, &self.conditions)
    }

    /// Each row of `input`, with its mark.
    pub fn attach(self, input: JoinInput) -> Result<JoinInput> {
        if !self.fits(&input.node) {
            return Err(Error::Query(
                "a subquery that refers to a query two levels out, or to an ungrouped column, is not supported".into(),
            ));
        }
        let alias = input.alias.clone();
        let join = Join::new(JoinKind::Mark(self.mark), vec![input, self.input], self.conditions);
        Ok(JoinInput { alias, node: Node::Join(join) })
    }
}

/// Marks the rows of `input` by each subquery, and keeps those for which all `conditions` hold.
pub fn restrict(mut input: JoinInput, conditions: Vec<Expr>, subqueries: Vec<Subquery>) -> Result<JoinInput> {
    for subquery in subqueries {
        input = subquery.attach(input)?;
    }
    input.node = input.node.filtered(conditions);
    Ok(input)
}
