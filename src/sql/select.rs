//! Binds a SELECT, clause by clause, into the nodes that compute it.

use sqlparser::ast::{self, Expr as Sql, GroupByExpr, LimitClause, OrderByKind, SelectItem, SetExpr};

use super::binder::Binder;
use super::expression::Context;
use super::scope::{Scope, is_called};
use super::{pushdown, subquery, unsupported};
use crate::error::Result;
use crate::query::{ColumnId, Expr, JoinInput, Node, SortKey, Value};

pub struct Selection {
    pub node: Node,
    pub columns: Vec<(String, ColumnId)>,
}

/// An entry of the SELECT list.
type Item = (String, Expr);

/// FROM, the SELECT list and WHERE, bound but not yet put together.
struct Body {
    input: JoinInput,
    context: Context,
    items: Vec<Item>,
    conditions: Vec<Expr>,
}

struct Ordering {
    expr: Expr,
    descending: bool,
    nulls_first: bool,
}

fn is_grouped(select: &ast::Select) -> bool {
    select.having.is_some() || !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
}

fn without_parentheses(sql: &Sql) -> &Sql {
    if let Sql::Nested(inner) = sql { without_parentheses(inner) } else { sql }
}

impl<'a> Binder<'a, '_> {
    pub fn query(&mut self, query: &'a ast::Query) -> Result<Selection> {
        self.with_ctes(query, |binder| {
            let (offset, count) = binder.limit(query)?;
            let keep = count.map(|count| count.saturating_add(offset));
            let Selection { mut node, columns } = match &*query.body {
                SetExpr::Select(select) => binder.select(select, query.order_by.as_ref(), keep)?,
                SetExpr::Query(inner) if query.order_by.is_none() => binder.query(inner)?,
                SetExpr::Query(_) => return Err(binder.unsupported(query, "ORDER BY after a query in parentheses")),
                SetExpr::SetOperation { op, right, .. } => return Err(binder.unsupported(&**right, op)),
                other => return Err(binder.unsupported(other, other.to_string().split(' ').next().unwrap_or_default())),
            };
            if let Some(keep) = keep {
                pushdown::limit(&mut node, keep);
            }
            if offset > 0 || count.is_some() {
                node = Node::Limit { input: node.into(), offset, count };
            }
            Ok(Selection { node, columns })
        })
    }

    fn with_ctes<T>(&mut self, query: &'a ast::Query, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if let Some(clause) = unsupported::in_query(query) {
            return Err(self.unsupported(query, clause));
        }
        let outer = self.ctes.len();
        self.ctes.extend(query.with.iter().flat_map(|with| &with.cte_tables));
        let bound = bind(self);
        self.ctes.truncate(outer);
        bound
    }

    /// A subquery's rows, the conditions that tie them to a row of `outer`, and its SELECT list.
    pub fn correlated(&mut self, query: &'a ast::Query, outer: &Scope) -> Result<(JoinInput, Vec<Expr>, Vec<Expr>)> {
        if let SetExpr::Select(select) = &*query.body
            && !is_grouped(select)
            && query.limit_clause.is_none()
            && query.fetch.is_none()
            && let Body { input, context, items, conditions } = self.with_ctes(query, |binder| {
                let mut body = binder.body(select, Some(outer))?;
                // The order changes nothing, but it may hold a mistake or an aggregate.
                query
                    .order_by
                    .as_ref()
                    .map(|order| binder.orderings(order, &body.items, &mut body.context))
                    .transpose()?;
                Ok(body)
            })?
            && context.aggregates.is_empty()
        {
            let mut own = input.node.columns();
            own.extend(context.subqueries.iter().map(|subquery| subquery.mark));
            let (local, tied) = conditions.into_iter().partition(|condition| condition.columns().is_subset(&own));
            return Ok((
                subquery::restrict(input, local, context.subqueries)?,
                tied,
                items.into_iter().map(|(_, expr)| expr).collect(),
            ));
        }
        let Selection { node, columns } = self.query(query).map_err(|fault| match fault {
            crate::error::Error::Query(message) if message.starts_with("unknown") => {
                crate::error::Error::Query(format!(
                    "{message}\n  (a subquery with aggregates, GROUP BY or LIMIT cannot use the outer query's columns)"
                ))
            }
            other => other,
        })?;
        Ok((
            JoinInput { alias: "subquery".into(), node },
            Vec::new(),
            columns.into_iter().map(|(_, id)| self.reference(id)).collect(),
        ))
    }

    fn body(&mut self, select: &'a ast::Select, outer: Option<&Scope>) -> Result<Body> {
        if let Some(clause) = unsupported::in_select(select) {
            return Err(self.fault_at(select.select_token.0.span, format!("{clause} is not supported")));
        }
        let relation = self.from(&select.from)?;
        let scope = Scope { columns: relation.columns, outer: outer.cloned().map(Box::new), ..Scope::default() };
        let mut context = Context { scope, ..Context::default() };
        let mut items = Vec::new();
        for item in &select.projection {
            items.extend(self.item(item, &mut context)?);
        }
        if items.is_empty() {
            return Err(self.fault(select, "the SELECT list is empty"));
        }
        let conditions =
            select.selection.as_ref().map(|sql| self.conjuncts(sql, &mut context)).transpose()?.unwrap_or_default();
        match &select.selection {
            Some(sql) if conditions.iter().any(|condition| context.has_aggregate(condition)) => {
                Err(self.fault(sql, "WHERE cannot hold an aggregate; use HAVING"))
            }
            _ => Ok(Body { input: relation.input, context, items, conditions }),
        }
    }

    fn item(&mut self, item: &'a SelectItem, context: &mut Context) -> Result<Vec<Item>> {
        let (qualifier, options) = match item {
            SelectItem::UnnamedExpr(sql) => {
                let column = match sql {
                    Sql::Identifier(name) => context.scope.resolve(None, name).ok(),
                    Sql::CompoundIdentifier(parts) if parts.len() == 2 => {
                        context.scope.resolve(Some(&parts[0]), &parts[1]).ok()
                    }
                    _ => None,
                };
                return Ok(vec![
                    column.map_or_else(|| self.expression(sql, context).map(|expr| (sql.to_string(), expr)), Ok)?,
                ]);
            }
            SelectItem::ExprWithAlias { expr, alias } => {
                let item = (alias.value.clone(), self.expression(expr, context)?);
                context.scope.aliases.push(item.clone());
                return Ok(vec![item]);
            }
            SelectItem::Wildcard(options) => (None, options),
            SelectItem::QualifiedWildcard(ast::SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                (Some(self.single_name(name)?), options)
            }
            other => return Err(self.unsupported(other, other)),
        };
        if let Some(clause) = unsupported::in_wildcard(options) {
            return Err(self.unsupported(item, clause));
        }
        let members = context.scope.members(qualifier, false);
        let items = members.and_then(|members| {
            members.into_iter().map(|column| Ok((column.name.clone(), column.readable()?))).collect()
        });
        items.map_err(|message| self.fault(item, message))
    }

    fn select(
        &mut self,
        select: &'a ast::Select,
        order: Option<&'a ast::OrderBy>,
        keep: Option<u64>,
    ) -> Result<Selection> {
        let Body { input, mut context, mut items, conditions } = self.body(select, None)?;
        let keys = self.group_keys(select, &items, &mut context)?;
        let is_key =
            |name: &str| context.scope.resolve(None, &name.into()).is_ok_and(|(_, column)| keys.contains(&column));
        let over_columns = context.scope.aliases.iter().filter(|(name, _)| !is_key(name)).cloned().collect();
        context.scope.over_columns = over_columns;
        let mut having =
            select.having.as_ref().map(|sql| self.conjuncts(sql, &mut context)).transpose()?.unwrap_or_default();
        context.scope.over_columns.clear();
        let mut orderings =
            order.map(|order| self.orderings(order, &items, &mut context)).transpose()?.unwrap_or_default();
        let Context { subqueries, aggregates, .. } = context;
        let is_aggregate = !keys.is_empty() || select.having.is_some() || !aggregates.is_empty();
        let mut early_marks = Expr::columns_of(
            conditions.iter().chain(&keys).chain(aggregates.iter().flat_map(|(_, aggregate)| &aggregate.argument)),
        );
        for subquery in subqueries.iter().rev() {
            if early_marks.contains(&subquery.mark) {
                early_marks.extend(Expr::columns_of(&subquery.conditions));
            }
        }
        let (early, mut late): (Vec<_>, Vec<_>) =
            subqueries.into_iter().partition(|subquery| !is_aggregate || early_marks.contains(&subquery.mark));
        let mut input = subquery::restrict(input, conditions, early)?;
        if is_aggregate {
            let results = items
                .iter_mut()
                .map(|(_, expr)| expr)
                .chain(&mut having)
                .chain(orderings.iter_mut().map(|ordering| &mut ordering.expr));
            let tied = late.iter_mut().flat_map(|subquery| &mut subquery.conditions);
            input.node = self.group(
                input.node,
                keys,
                aggregates,
                results.chain(tied),
                select,
                "must be in GROUP BY or inside an aggregate",
            )?;
            input = subquery::restrict(input, having, late)?;
        }
        let mut node = input.node;
        let distinct_keys = (select.distinct == Some(ast::Distinct::Distinct))
            .then(|| items.iter().map(|(_, expr)| expr.clone()).collect());
        let mut results: Vec<&mut Expr> = items
            .iter_mut()
            .map(|(_, expr)| expr)
            .chain(orderings.iter_mut().map(|ordering| &mut ordering.expr))
            .collect();
        if let Some(keys) = distinct_keys {
            node = self.group(
                node,
                keys,
                Vec::new(),
                results.iter_mut().map(|expr| &mut **expr),
                select,
                "must be in the SELECT DISTINCT list to order by it",
            )?;
        }
        let mut columns: Vec<(ColumnId, Expr)> = Vec::new();
        let mut id_of = |expr: &Expr| {
            columns.iter().find(|(_, known)| known == expr).map(|(id, _)| *id).unwrap_or_else(|| {
                let id = expr.as_column().unwrap_or_else(|| self.column_for(expr));
                columns.push((id, expr.clone()));
                id
            })
        };
        let named = items.into_iter().map(|(name, expr)| (name, id_of(&expr))).collect();
        let keys: Vec<SortKey> = orderings
            .iter()
            .map(|key| SortKey { column: id_of(&key.expr), descending: key.descending, nulls_first: key.nulls_first })
            .collect();
        // Without a projection, a subquery that only picks columns merges into the join around it.
        if !keys.is_empty() || columns.iter().any(|(_, expr)| expr.as_column().is_none()) {
            node = Node::Project { input: node.into(), columns };
        }
        if !keys.is_empty() {
            node = Node::Sort { input: node.into(), keys, keep };
        }
        Ok(Selection { node, columns: named })
    }

    /// Groups `input` by `keys`, and rewrites `results` to read the groups' columns.
    fn group<'e>(
        &mut self,
        input: Node,
        keys: Vec<Expr>,
        aggregates: Vec<(ColumnId, crate::query::Aggregate)>,
        results: impl Iterator<Item = &'e mut Expr>,
        select: &ast::Select,
        complaint: &str,
    ) -> Result<Node> {
        let mut named: Vec<(ColumnId, Expr)> = Vec::new();
        for key in keys {
            if named.iter().all(|(_, known)| *known != key) {
                named.push((self.column_for(&key), key));
            }
        }
        let ungrouped = input.columns();
        for result in results {
            result
                .replace(&|part| named.iter().find(|(_, key)| key == part).map(|(id, key)| Expr::column(*id, key.ty)));
            if let Some(stray) = result.columns().intersection(&ungrouped).next() {
                return Err(self.fault_at(
                    select.select_token.0.span,
                    format!("column {} {complaint}", self.columns[stray.0 as usize].label),
                ));
            }
        }
        Ok(Node::Aggregate { input: input.into(), keys: named, aggregates })
    }

    fn group_keys(&mut self, select: &'a ast::Select, items: &[Item], context: &mut Context) -> Result<Vec<Expr>> {
        let GroupByExpr::Expressions(keys, _) = &select.group_by else {
            return Ok(items
                .iter()
                .map(|(_, expr)| expr.clone())
                .filter(|expr| !context.has_aggregate(expr) && !expr.columns().is_empty())
                .collect());
        };
        let bind = |sql: &'a Sql| {
            let key = self.by_position(sql, items)?.map_or_else(|| self.expression(sql, context), Ok)?;
            if context.has_aggregate(&key) {
                Err(self.fault(sql, "GROUP BY cannot hold an aggregate"))
            } else {
                Ok(key)
            }
        };
        keys.iter().map(bind).collect()
    }

    fn by_position(&self, sql: &Sql, items: &[Item]) -> Result<Option<Expr>> {
        let is_number = |sql: &Sql| matches!(sql, Sql::Value(ast::ValueWithSpan { value: ast::Value::Number(..), .. }));
        let digits = match without_parentheses(sql) {
            negative @ Sql::UnaryOp { op: ast::UnaryOperator::Minus, expr } if is_number(expr) => negative.to_string(),
            number if is_number(number) => number.to_string(),
            _ => return Ok(None),
        };
        let item = digits.parse::<usize>().ok().and_then(|position| items.get(position.checked_sub(1)?));
        item.map(|(_, expr)| Some(expr.clone()))
            .ok_or_else(|| self.fault(sql, format!("there is no column {digits}; the SELECT list has {}", items.len())))
    }

    fn by_name(&self, sql: &Sql, items: &[Item]) -> Result<Option<Expr>> {
        let Sql::Identifier(ident) = without_parentheses(sql) else { return Ok(None) };
        let mut named = items.iter().filter(|(name, _)| is_called(name, ident)).map(|(_, expr)| expr);
        let first = named.next();
        if named.any(|other| Some(other) != first) {
            return Err(self
                .fault(sql, format!("column \"{}\" is ambiguous: the SELECT list has two of that name", ident.value)));
        }
        Ok(first.cloned())
    }

    fn orderings(&mut self, order: &'a ast::OrderBy, items: &[Item], context: &mut Context) -> Result<Vec<Ordering>> {
        let mut keys = Vec::new();
        match &order.kind {
            OrderByKind::All(options) => keys.extend(items.iter().map(|(_, expr)| (expr.clone(), options))),
            OrderByKind::Expressions(list) => {
                for ast::OrderByExpr { expr: sql, options, with_fill } in list {
                    if with_fill.is_some() || matches!(options.sort, Some(ast::OrderBySort::Using(_))) {
                        return Err(self.unsupported(sql, "ORDER BY with USING or WITH FILL"));
                    }
                    let selected = self.by_position(sql, items)?.or(self.by_name(sql, items)?);
                    keys.push((selected.map_or_else(|| self.expression(sql, context), Ok)?, options));
                }
            }
        }
        let ordering = |(expr, options): (Expr, &ast::OrderByOptions)| Ordering {
            expr,
            descending: options.sort == Some(ast::OrderBySort::Desc),
            nulls_first: options.nulls_first == Some(true),
        };
        Ok(keys.into_iter().map(ordering).collect())
    }

    /// The offset and the count.
    fn limit(&mut self, query: &'a ast::Query) -> Result<(u64, Option<u64>)> {
        let (offset, count) = match &query.limit_clause {
            Some(LimitClause::LimitOffset { limit, offset, .. }) => {
                (offset.as_ref().map(|offset| &offset.value), limit.as_ref())
            }
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(offset), Some(limit)),
            None => (None, None),
        };
        let mut number = |sql: &'a Sql| {
            let expr = self.expression(sql, &mut Context::default())?;
            match expr.as_literal() {
                Some(&Value::Exact(value @ 0..)) if expr.ty.is_integer() => {
                    Ok(u64::try_from(value).unwrap_or(u64::MAX))
                }
                _ => Err(self.fault(sql, "LIMIT and OFFSET take a whole number that is not negative")),
            }
        };
        let fetched =
            query.fetch.as_ref().map(|fetch| fetch.quantity.as_ref().map_or(Ok(1), &mut number)).transpose()?;
        Ok((offset.map_or(Ok(0), &mut number)?, count.map(number).transpose()?.or(fetched)))
    }
}
