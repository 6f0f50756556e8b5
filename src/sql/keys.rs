//! Binds the keys of GROUP BY, ORDER BY and DISTINCT ON, which may name entries of the SELECT list.

use sqlparser::ast::{self, Expr as Sql, GroupByExpr, OrderByKind};

use super::binder::Binder;
use super::context::Context;
use super::items::Items;
use super::names::{Names, is_called, unquoted};
use crate::error::Result;
use crate::query::{Expr, Node, OrderKey};

fn order_key(expr: Expr, options: &ast::OrderByOptions) -> OrderKey {
    let descending = options.sort == Some(ast::OrderBySort::Desc);
    OrderKey { expr, descending, nulls_first: options.nulls_first == Some(true) }
}

fn without_parentheses(sql: &Sql) -> &Sql {
    if let Sql::Nested(inner) = sql { without_parentheses(inner) } else { sql }
}

impl<'a> Binder<'a, '_> {
    pub fn group_keys(
        &mut self,
        select: &'a ast::Select,
        input: &Node,
        items: &Items,
        context: &mut Context,
    ) -> Result<Vec<Expr>> {
        let GroupByExpr::Expressions(list, _) = &select.group_by else {
            let own = context.with_dependents(input.columns());
            let is_key = |expr: &&Expr| {
                !context.has_aggregate(expr)
                    && !context.has_window(expr)
                    && expr.columns().iter().any(|id| own.contains(id))
            };
            return Ok(items.list.iter().map(|item| &item.expr).filter(is_key).cloned().collect());
        };
        let mut keys = Vec::new();
        for sql in list {
            let key = match self.by_position(sql, items)? {
                Some(item) => item,
                None => self.expression(sql, context)?,
            };
            if context.has_aggregate(&key) {
                return Err(self.fault(sql, "GROUP BY cannot hold an aggregate"));
            }
            if context.has_window(&key) {
                return Err(self.fault(sql, "GROUP BY cannot hold a window function"));
            }
            keys.push(key);
        }
        Ok(keys)
    }

    pub fn orderings(
        &mut self,
        order: Option<&'a ast::OrderBy>,
        items: &Items,
        context: &mut Context,
    ) -> Result<Vec<OrderKey>> {
        match order.map(|order| &order.kind) {
            None => Ok(Vec::new()),
            Some(OrderByKind::All(options)) => {
                Ok(items.list.iter().map(|item| order_key(item.expr.clone(), options)).collect())
            }
            Some(OrderByKind::Expressions(list)) => list.iter().map(|key| self.ordering(key, items, context)).collect(),
        }
    }

    fn ordering(&mut self, key: &'a ast::OrderByExpr, items: &Items, context: &mut Context) -> Result<OrderKey> {
        self.check_order_options(key)?;
        Ok(order_key(self.item_or_expression(&key.expr, "ORDER BY", items, context)?, &key.options))
    }

    /// Those of a window or an aggregate, where a number is no position.
    pub fn order_keys(&mut self, keys: &'a [ast::OrderByExpr], context: &mut Context) -> Result<Vec<OrderKey>> {
        let mut bound = Vec::new();
        for key in keys {
            self.check_order_options(key)?;
            bound.push(order_key(self.expression(&key.expr, context)?, &key.options));
        }
        Ok(bound)
    }

    fn check_order_options(&self, key: &ast::OrderByExpr) -> Result<()> {
        let ast::OrderByExpr { expr, options, with_fill } = key;
        if with_fill.is_some() || matches!(options.sort, Some(ast::OrderBySort::Using(_))) {
            return Err(self.unsupported(expr, "ORDER BY with USING or WITH FILL"));
        }
        Ok(())
    }

    /// Empty without DISTINCT ON.
    pub fn distinct_on(&mut self, select: &'a ast::Select, items: &Items, context: &mut Context) -> Result<Vec<Expr>> {
        let Some(ast::Distinct::On(keys)) = &select.distinct else { return Ok(Vec::new()) };
        if keys.is_empty() {
            return Err(self.fault_at(select.select_token.0.span, "DISTINCT ON needs a key"));
        }
        keys.iter().map(|sql| self.item_or_expression(sql, "DISTINCT ON", items, context)).collect()
    }

    fn item_or_expression(&mut self, sql: &'a Sql, clause: &str, items: &Items, context: &mut Context) -> Result<Expr> {
        if let Some(item) = self.by_position(sql, items)?.or(self.by_name(sql, items, context)?) {
            return Ok(item);
        }
        if let Sql::Value(constant) = without_parentheses(sql) {
            let advice = "a column's name goes without quotes, or in double quotes";
            return Err(self.fault(sql, format!("{clause} the constant {constant} has no effect; {advice}")));
        }
        self.expression(sql, context)
    }

    /// Or by its SQL, for an entry with a subquery.
    fn by_position(&self, sql: &Sql, items: &Items) -> Result<Option<Expr>> {
        let is_number = |sql: &Sql| matches!(sql, Sql::Value(ast::ValueWithSpan { value: ast::Value::Number(..), .. }));
        let digits = match without_parentheses(sql) {
            negative @ Sql::UnaryOp { op: ast::UnaryOperator::Minus, expr } if is_number(expr) => negative.to_string(),
            number if is_number(number) => number.to_string(),
            _ => return Ok(items.spelled(sql).map(|item| item.expr.clone())),
        };
        let items = &items.list;
        match digits.parse::<usize>() {
            Ok(position) if (1..=items.len()).contains(&position) => Ok(Some(items[position - 1].expr.clone())),
            _ => Err(self.fault(sql, format!("there is no column {digits}; the SELECT list has {}", items.len()))),
        }
    }

    fn by_name(&self, sql: &Sql, items: &Items, context: &Context) -> Result<Option<Expr>> {
        let Sql::Identifier(ident) = without_parentheses(sql) else { return Ok(None) };
        // An entry hides a column whose name differs only in letter case, even from a quoted name.
        let is_entry = items.named(&ident.value).any(|item| is_called(&item.names.own, ident));
        let is_column = context.scope.value_of(ident).is_some();
        let ident = &if is_entry || !is_column { ident.clone() } else { unquoted(ident) };
        // An entry's other names serve only where the name has no other meaning.
        let has_name = |names: &Names| match is_entry || is_column {
            true => is_called(&names.own, ident),
            false => names.spelling(ident).is_some(),
        };
        let mut named = items.named(&ident.value).filter(|item| has_name(&item.names)).map(|item| &item.expr);
        let first = named.next();
        if named.any(|other| Some(other) != first) {
            let message = format!("column \"{}\" is ambiguous: the SELECT list has two of that name", ident.value);
            return Err(self.fault(sql, message));
        }
        Ok(first.cloned())
    }
}
