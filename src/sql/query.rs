//! Binds what surrounds a SELECT: WITH, parentheses and LIMIT.

use sqlparser::ast::{self, Expr as Sql, LimitClause, SetExpr};

use super::binder::Binder;
use super::context::{Context, Selection};
use super::unsupported;
use crate::error::Result;
use crate::query::{Node, Value};

impl<'a> Binder<'a, '_> {
    pub fn query(&mut self, query: &'a ast::Query) -> Result<Selection> {
        self.with_ctes(query, |binder| {
            let (offset, count) = binder.offset_and_count(query)?;
            let mut selection = binder.query_body(query)?;
            if offset > 0 || count.is_some() {
                selection.node = Node::Limit { input: selection.node.into(), offset, count };
            }
            Ok(selection)
        })
    }

    pub fn with_ctes<T>(&mut self, query: &'a ast::Query, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if let Some(clause) = unsupported::in_query(query) {
            return Err(self.unsupported(query, clause));
        }
        let outer = self.ctes.len();
        self.ctes.extend(query.with.iter().flat_map(|with| &with.cte_tables));
        let bound = bind(self);
        self.ctes.truncate(outer);
        bound
    }

    fn query_body(&mut self, query: &'a ast::Query) -> Result<Selection> {
        match &*query.body {
            SetExpr::Select(select) => self.select(select, query.order_by.as_ref()),
            SetExpr::Query(inner) if query.order_by.is_none() => self.query(inner),
            SetExpr::Query(_) => Err(self.unsupported(query, "ORDER BY after a query in parentheses")),
            SetExpr::SetOperation { op, right, .. } => Err(self.unsupported(&**right, op)),
            other => Err(self.unsupported(other, other.to_string().split(' ').next().unwrap_or_default())),
        }
    }

    fn offset_and_count(&mut self, query: &'a ast::Query) -> Result<(u64, Option<u64>)> {
        let (offset, limit) = match &query.limit_clause {
            Some(LimitClause::LimitOffset { limit, offset, .. }) => {
                (offset.as_ref().map(|offset| &offset.value), limit.as_ref())
            }
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(offset), Some(limit)),
            None => (None, None),
        };
        let offset = self.row_count(offset)?.unwrap_or(0);
        let count = match &query.fetch {
            Some(fetch) => self.row_count(fetch.quantity.as_ref())?.or(Some(1)),
            None => self.row_count(limit)?,
        };
        Ok((offset, count))
    }

    fn row_count(&mut self, sql: Option<&'a Sql>) -> Result<Option<u64>> {
        let Some(sql) = sql else { return Ok(None) };
        let expr = self.expression(sql, &mut Context::default())?;
        match expr.as_literal() {
            Some(&Value::Exact(value @ 0..)) if expr.ty.is_integer() => Ok(Some(value.try_into().unwrap_or(u64::MAX))),
            _ => Err(self.fault(sql, "LIMIT and OFFSET take a whole number that is not negative")),
        }
    }
}
