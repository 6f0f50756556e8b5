//! Binds a SELECT. Its clauses are bound first, and then stacked in SQL's order: FROM, WHERE, GROUP BY, HAVING, windows,
//! QUALIFY, DISTINCT, the SELECT list, ORDER BY.

use std::collections::BTreeSet;

use sqlparser::ast;

use super::binder::Binder;
use super::context::{Context, Item, Selection, Subquery, restrict};
use super::scope::Scope;
use super::{unsupported, windows};
use crate::error::Result;
use crate::query::{Aggregate, ColumnId, Expr, JoinInput, Node, OrderKey, SortKey, Window};

/// FROM, the SELECT list and WHERE, bound but not yet put together.
struct Body {
    input: JoinInput,
    context: Context,
    items: Vec<Item>,
    conditions: Vec<Expr>,
}

/// The expressions that a SELECT gives or sorts by.
struct Results {
    items: Vec<Item>,
    orderings: Vec<OrderKey>,
    distinct_on: Vec<Expr>,
}

impl Results {
    fn exprs(&mut self) -> impl Iterator<Item = &mut Expr> {
        let items = self.items.iter_mut().map(|item| &mut item.expr);
        items.chain(self.orderings.iter_mut().map(|ordering| &mut ordering.expr)).chain(&mut self.distinct_on)
    }
}

/// GROUP BY with its aggregates, or DISTINCT.
struct Grouping {
    keys: Vec<Expr>,
    aggregates: Vec<(ColumnId, Aggregate)>,
    /// What is wrong with a column that is used after the grouping, and is no key.
    complaint: &'static str,
}

/// Takes out the subqueries that the columns `read` do not need. They can wait until after a grouping or a window.
fn take_unread(mut read: BTreeSet<ColumnId>, subqueries: &mut Vec<Subquery>) -> Vec<Subquery> {
    for subquery in subqueries.iter().rev() {
        if !read.is_disjoint(&subquery.gives()) {
            read.extend(subquery.reads());
        }
    }
    subqueries.extract_if(.., |subquery| read.is_disjoint(&subquery.gives())).collect()
}

impl<'a> Binder<'a, '_> {
    pub fn select(&mut self, select: &'a ast::Select, order: Option<&'a ast::OrderBy>) -> Result<Selection> {
        let Body { mut input, mut context, items, conditions } = self.body(select)?;
        let keys = self.group_keys(select, &input.node, &items, &mut context)?;
        let mut having = self.having(select, &keys, &mut context)?;
        let orderings = self.orderings(order, &items, &mut context)?;
        let distinct_on = self.distinct_on(select, &items, &mut context)?;
        let mut qualify = self.qualify(select, &mut context)?;
        let mut results = Results { items, orderings, distinct_on };
        self.check_own_aggregates(&context, &input.node, select)?;
        let Context { mut subqueries, aggregates, mut windows, .. } = context;
        let arguments = aggregates.iter().flat_map(|(_, aggregate)| aggregate.exprs());
        let for_groups = Expr::columns_of(conditions.iter().chain(&keys).chain(arguments));
        let for_windows = &for_groups | &Expr::columns_of(having.iter().chain(windows.iter().flat_map(Window::exprs)));
        // A join beneath the windows would cost them the order of their input.
        let mut last = if windows.is_empty() { Vec::new() } else { take_unread(for_windows, &mut subqueries) };

        if keys.is_empty() && select.having.is_none() && aggregates.is_empty() {
            input = restrict(input, conditions, subqueries);
        } else {
            let grouping = Grouping { keys, aggregates, complaint: "must be in GROUP BY or inside an aggregate" };
            let mut later = take_unread(for_groups, &mut subqueries);
            input = restrict(input, conditions, subqueries);
            let tied = later.iter_mut().chain(&mut last).flat_map(Subquery::exprs_mut);
            let windowed = windows.iter_mut().flat_map(Window::exprs_mut).chain(&mut qualify);
            let exprs = results.exprs().chain(&mut having).chain(tied).chain(windowed);
            input.node = self.group(input.node, grouping, exprs, select)?;
            input = restrict(input, having, later);
        }
        input.node = windows::stack(input.node, windows);
        input = restrict(input, qualify, last);
        if !results.distinct_on.is_empty() {
            input.node = self.first_of_each(input.node, results.distinct_on.clone(), &results.orderings);
        }
        if select.distinct == Some(ast::Distinct::Distinct) {
            let keys = results.items.iter().map(|item| item.expr.clone()).collect();
            let complaint = "must be in the SELECT DISTINCT list to order by it";
            let grouping = Grouping { keys, aggregates: Vec::new(), complaint };
            input.node = self.group(input.node, grouping, results.exprs(), select)?;
        }
        Ok(self.project_and_sort(input.node, results.items, results.orderings))
    }

    fn body(&mut self, select: &'a ast::Select) -> Result<Body> {
        if let Some(clause) = unsupported::in_select(select) {
            return Err(self.fault_at(select.select_token.0.span, format!("{clause} is not supported")));
        }
        let relation = self.from(&select.from)?;
        let outer = self.outer.clone();
        let mut context = Context::of(Scope { columns: relation.columns, outer, ..Scope::default() });
        self.open_windows(select, &mut context)?;
        let items = self.items(select, &mut context)?;
        let mut conditions = Vec::new();
        if let Some(sql) = &select.selection {
            conditions = self.conjuncts(sql, &mut context)?;
            if conditions.iter().any(|condition| context.has_aggregate(condition)) {
                self.check_own_aggregates(&context, &relation.input.node, select)?;
                return Err(self.fault(sql, "WHERE cannot hold an aggregate; use HAVING"));
            }
            if conditions.iter().any(|condition| context.has_window(condition)) {
                return Err(self.fault(sql, "WHERE cannot hold a window function; use QUALIFY"));
            }
        }
        Ok(Body { input: relation.input, context, items, conditions })
    }

    /// SQL gives an aggregate of nothing but outer columns to the outer query.
    fn check_own_aggregates(&self, context: &Context, input: &Node, select: &ast::Select) -> Result<()> {
        let mut own = input.columns();
        own.extend(context.subqueries.iter().flat_map(Subquery::gives));
        for (id, aggregate) in &context.aggregates {
            let read = Expr::columns_of(aggregate.exprs());
            if !read.is_empty() && read.is_disjoint(&own) {
                let label = &self.columns[id.0 as usize].label;
                let message =
                    format!("{label} reads only the outer query's columns, which is not supported; compute it there");
                return Err(self.fault_at(select.select_token.0.span, message));
            }
        }
        Ok(())
    }

    /// Here an alias hides a column of the same name, unless that column is a key.
    fn having(&mut self, select: &'a ast::Select, keys: &[Expr], context: &mut Context) -> Result<Vec<Expr>> {
        let Some(sql) = &select.having else { return Ok(Vec::new()) };
        let scope = &context.scope;
        let is_key = |name: &str| scope.resolve(None, &name.into()).is_ok_and(|(_, column)| keys.contains(&column));
        context.scope.over_columns = scope.aliases.iter().filter(|(name, _)| !is_key(name)).cloned().collect();
        let conditions = self.conjuncts(sql, context)?;
        context.scope.over_columns.clear();
        if conditions.iter().any(|condition| context.has_window(condition)) {
            return Err(self.fault(sql, "HAVING cannot hold a window function; use QUALIFY"));
        }
        Ok(conditions)
    }

    /// Groups `input`, and rewrites `later` to read the groups' columns.
    fn group<'e>(
        &mut self,
        input: Node,
        grouping: Grouping,
        later: impl Iterator<Item = &'e mut Expr>,
        select: &ast::Select,
    ) -> Result<Node> {
        let mut keys: Vec<(ColumnId, Expr)> = Vec::new();
        for key in grouping.keys {
            if keys.iter().all(|(_, known)| *known != key) {
                keys.push((self.column_for(&key), key));
            }
        }
        let as_key = |part: &Expr| keys.iter().find(|(_, key)| key == part).map(|(id, key)| Expr::column(*id, key.ty));
        let ungrouped = input.columns();
        for expr in later {
            expr.replace(&as_key);
            if let Some(stray) = expr.columns().intersection(&ungrouped).next() {
                let message = format!("column {} {}", self.columns[stray.0 as usize].label, grouping.complaint);
                return Err(self.fault_at(select.select_token.0.span, message));
            }
        }
        Ok(Node::Aggregate { input: input.into(), keys, aggregates: grouping.aggregates })
    }

    pub fn project_and_sort(&mut self, input: Node, items: Vec<Item>, orderings: Vec<OrderKey>) -> Selection {
        let own = input.columns();
        let mut projected = Vec::new();
        let mut columns = Vec::new();
        for Item { name, expr, .. } in items {
            columns.push((name, self.project(expr, &own, &mut projected)));
        }
        let mut keys = Vec::new();
        for OrderKey { expr, descending, nulls_first } in orderings {
            keys.push(SortKey { column: self.project(expr, &own, &mut projected), descending, nulls_first });
        }
        let mut node = Node::Project { input: input.into(), columns: projected };
        if !keys.is_empty() {
            node = Node::Sort { input: node.into(), keys, keep: None };
        }
        Selection { node, columns }
    }

    /// The column of `projected` that has `expr`, which is added if there is none. One of the input's `own` keeps its id.
    fn project(&mut self, expr: Expr, own: &BTreeSet<ColumnId>, projected: &mut Vec<(ColumnId, Expr)>) -> ColumnId {
        if let Some((id, _)) = projected.iter().find(|(_, known)| *known == expr) {
            return *id;
        }
        let id = expr.as_column().filter(|id| own.contains(id)).unwrap_or_else(|| self.column_for(&expr));
        projected.push((id, expr));
        id
    }
}
