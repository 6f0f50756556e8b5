//! Binds the keys of GROUP BY and ORDER BY, which may name entries of the SELECT list.

use sqlparser::ast::{self, Expr as Sql, GroupByExpr, OrderByKind};

use super::binder::Binder;
use super::context::{Context, Item};
use super::scope::is_called;
use crate::error::Result;
use crate::query::Expr;

pub struct Ordering {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

impl Ordering {
    fn new(expr: Expr, options: &ast::OrderByOptions) -> Self {
        let descending = options.sort == Some(ast::OrderBySort::Desc);
        Self { expr, descending, nulls_first: options.nulls_first == Some(true) }
    }
}

fn without_parentheses(sql: &Sql) -> &Sql {
    if let Sql::Nested(inner) = sql { without_parentheses(inner) } else { sql }
}

impl<'a> Binder<'a, '_> {
    pub fn group_keys(&mut self, select: &'a ast::Select, items: &[Item], context: &mut Context) -> Result<Vec<Expr>> {
        let GroupByExpr::Expressions(list, _) = &select.group_by else {
            let is_key = |expr: &&Expr| !context.has_aggregate(expr) && !expr.columns().is_empty();
            return Ok(items.iter().map(|item| &item.expr).filter(is_key).cloned().collect());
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
            keys.push(key);
        }
        Ok(keys)
    }

    pub fn orderings(
        &mut self,
        order: Option<&'a ast::OrderBy>,
        items: &[Item],
        context: &mut Context,
    ) -> Result<Vec<Ordering>> {
        match order.map(|order| &order.kind) {
            None => Ok(Vec::new()),
            Some(OrderByKind::All(options)) => {
                Ok(items.iter().map(|item| Ordering::new(item.expr.clone(), options)).collect())
            }
            Some(OrderByKind::Expressions(list)) => list.iter().map(|key| self.ordering(key, items, context)).collect(),
        }
    }

    fn ordering(&mut self, key: &'a ast::OrderByExpr, items: &[Item], context: &mut Context) -> Result<Ordering> {
        let ast::OrderByExpr { expr: sql, options, with_fill } = key;
        if with_fill.is_some() || matches!(options.sort, Some(ast::OrderBySort::Using(_))) {
            return Err(self.unsupported(sql, "ORDER BY with USING or WITH FILL"));
        }
        let expr = match self.by_position(sql, items)?.or(self.by_name(sql, items)?) {
            Some(item) => item,
            None => self.expression(sql, context)?,
        };
        Ok(Ordering::new(expr, options))
    }

    fn by_position(&self, sql: &Sql, items: &[Item]) -> Result<Option<Expr>> {
        let is_number = |sql: &Sql| matches!(sql, Sql::Value(ast::ValueWithSpan { value: ast::Value::Number(..), .. }));
        let digits = match without_parentheses(sql) {
            negative @ Sql::UnaryOp { op: ast::UnaryOperator::Minus, expr } if is_number(expr) => negative.to_string(),
            number if is_number(number) => number.to_string(),
            _ => return Ok(None),
        };
        match digits.parse::<usize>() {
            Ok(position) if (1..=items.len()).contains(&position) => Ok(Some(items[position - 1].expr.clone())),
            _ => Err(self.fault(sql, format!("there is no column {digits}; the SELECT list has {}", items.len()))),
        }
    }

    fn by_name(&self, sql: &Sql, items: &[Item]) -> Result<Option<Expr>> {
        let Sql::Identifier(ident) = without_parentheses(sql) else { return Ok(None) };
        let mut named = items.iter().filter(|item| is_called(&item.name, ident)).map(|item| &item.expr);
        let first = named.next();
        if named.any(|other| Some(other) != first) {
            let message = format!("column \"{}\" is ambiguous: the SELECT list has two of that name", ident.value);
            return Err(self.fault(sql, message));
        }
        Ok(first.cloned())
    }
}
