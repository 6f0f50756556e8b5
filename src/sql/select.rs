//! Binds a SELECT. Its clauses are bound first, and then stacked in SQL's order: FROM, WHERE, GROUP BY, HAVING, DISTINCT,
//! the SELECT list, ORDER BY.

use sqlparser::ast::{self, GroupByExpr};

use super::binder::Binder;
use super::context::{Context, Item, Selection, Subquery, restrict};
use super::keys::Ordering;
use super::scope::Scope;
use super::unsupported;
use crate::error::Result;
use crate::query::{Aggregate, ColumnId, Expr, JoinInput, Node, SortKey};

/// FROM, the SELECT list and WHERE, bound but not yet put together.
pub struct Body {
    pub input: JoinInput,
    pub context: Context,
    pub items: Vec<Item>,
    pub conditions: Vec<Expr>,
}

/// The expressions that a SELECT gives or sorts by.
struct Results {
    items: Vec<Item>,
    orderings: Vec<Ordering>,
}

impl Results {
    fn exprs(&mut self) -> impl Iterator<Item = &mut Expr> {
        let items = self.items.iter_mut().map(|item| &mut item.expr);
        items.chain(self.orderings.iter_mut().map(|ordering| &mut ordering.expr))
    }
}

/// GROUP BY with its aggregates, or DISTINCT.
struct Grouping {
    keys: Vec<Expr>,
    aggregates: Vec<(ColumnId, Aggregate)>,
    /// What is wrong with a column that is used after the grouping, and is no key.
    complaint: &'static str,
}

impl Grouping {
    /// Takes out the subqueries that mark groups, and leaves those whose marks are read before grouping.
    fn take_later_subqueries(&self, conditions: &[Expr], subqueries: &mut Vec<Subquery>) -> Vec<Subquery> {
        let arguments = self.aggregates.iter().flat_map(|(_, aggregate)| &aggregate.argument);
        let mut read = Expr::columns_of(conditions.iter().chain(&self.keys).chain(arguments));
        for subquery in subqueries.iter().rev() {
            if read.contains(&subquery.mark) {
                read.extend(Expr::columns_of(&subquery.conditions));
            }
        }
        subqueries.extract_if(.., |subquery| !read.contains(&subquery.mark)).collect()
    }
}

pub fn is_grouped(select: &ast::Select) -> bool {
    select.having.is_some() || !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
}

impl<'a> Binder<'a, '_> {
    pub fn select(&mut self, select: &'a ast::Select, order: Option<&'a ast::OrderBy>) -> Result<Selection> {
        let Body { mut input, mut context, items, conditions } = self.body(select, None)?;
        let keys = self.group_keys(select, &items, &mut context)?;
        let mut having = self.having(select, &keys, &mut context)?;
        let orderings = self.orderings(order, &items, &mut context)?;
        let mut results = Results { items, orderings };
        let Context { mut subqueries, aggregates, .. } = context;

        if keys.is_empty() && select.having.is_none() && aggregates.is_empty() {
            input = restrict(input, conditions, subqueries)?;
        } else {
            let grouping = Grouping { keys, aggregates, complaint: "must be in GROUP BY or inside an aggregate" };
            let mut later = grouping.take_later_subqueries(&conditions, &mut subqueries);
            input = restrict(input, conditions, subqueries)?;
            let tied = later.iter_mut().flat_map(|subquery| &mut subquery.conditions);
            input.node = self.group(input.node, grouping, results.exprs().chain(&mut having).chain(tied), select)?;
            input = restrict(input, having, later)?;
        }
        if select.distinct == Some(ast::Distinct::Distinct) {
            let keys = results.items.iter().map(|item| item.expr.clone()).collect();
            let complaint = "must be in the SELECT DISTINCT list to order by it";
            let grouping = Grouping { keys, aggregates: Vec::new(), complaint };
            input.node = self.group(input.node, grouping, results.exprs(), select)?;
        }
        Ok(self.project_and_sort(input.node, results))
    }

    pub fn body(&mut self, select: &'a ast::Select, outer: Option<&Scope>) -> Result<Body> {
        if let Some(clause) = unsupported::in_select(select) {
            return Err(self.fault_at(select.select_token.0.span, format!("{clause} is not supported")));
        }
        let relation = self.from(&select.from)?;
        let outer = outer.cloned().map(Box::new);
        let mut context = Context::of(Scope { columns: relation.columns, outer, ..Scope::default() });
        let items = self.items(select, &mut context)?;
        let mut conditions = Vec::new();
        if let Some(sql) = &select.selection {
            conditions = self.conjuncts(sql, &mut context)?;
            if conditions.iter().any(|condition| context.has_aggregate(condition)) {
                return Err(self.fault(sql, "WHERE cannot hold an aggregate; use HAVING"));
            }
        }
        Ok(Body { input: relation.input, context, items, conditions })
    }

    /// Here an alias hides a column of the same name, unless that column is a key.
    fn having(&mut self, select: &'a ast::Select, keys: &[Expr], context: &mut Context) -> Result<Vec<Expr>> {
        let Some(sql) = &select.having else { return Ok(Vec::new()) };
        let scope = &context.scope;
        let is_key = |name: &str| scope.resolve(None, &name.into()).is_ok_and(|(_, column)| keys.contains(&column));
        context.scope.over_columns = scope.aliases.iter().filter(|(name, _)| !is_key(name)).cloned().collect();
        let conditions = self.conjuncts(sql, context);
        context.scope.over_columns.clear();
        conditions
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

    fn project_and_sort(&mut self, input: Node, results: Results) -> Selection {
        let mut projected = Vec::new();
        let mut columns = Vec::new();
        for Item { name, expr } in results.items {
            columns.push((name, self.project(expr, &mut projected)));
        }
        let mut keys = Vec::new();
        for Ordering { expr, descending, nulls_first } in results.orderings {
            keys.push(SortKey { column: self.project(expr, &mut projected), descending, nulls_first });
        }
        let mut node = Node::Project { input: input.into(), columns: projected };
        if !keys.is_empty() {
            node = Node::Sort { input: node.into(), keys, keep: None };
        }
        Selection { node, columns }
    }

    /// The column of `projected` that has `expr`, which is added if there is none.
    fn project(&mut self, expr: Expr, projected: &mut Vec<(ColumnId, Expr)>) -> ColumnId {
        if let Some((id, _)) = projected.iter().find(|(_, known)| *known == expr) {
            return *id;
        }
        let id = expr.as_column().unwrap_or_else(|| self.column_for(&expr));
        projected.push((id, expr));
        id
    }
}
