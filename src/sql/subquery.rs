//! EXISTS and IN subqueries, which become mark joins.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql, SetExpr};

use super::binder::{Binder, Bound};
use super::context::{Context, Selection, Subquery, restrict};
use super::expression::operands;
use super::scope::Scope;
use super::select::{Body, is_grouped};
use super::{literal, typing};
use crate::error::{Error, Result};
use crate::query::{Expr, Function, JoinInput, Operator, Type};

/// Which rows of an IN subquery count as a match.
#[derive(Clone, Copy, PartialEq)]
enum Match {
    Equal,
    /// Those that keep `NOT IN` from being true.
    EqualOrNull,
}

/// A subquery's rows, the conditions on them and on the outer row, and its SELECT list.
struct Inner {
    input: JoinInput,
    conditions: Vec<Expr>,
    values: Vec<Expr>,
}

impl<'a> Binder<'a, '_> {
    /// The conjuncts of WHERE, ON or HAVING. There only truth matters, so IN and NOT IN each need just one mark.
    pub fn conjuncts(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Vec<Expr>> {
        let mut conjuncts = Vec::new();
        for part in operands(sql, &BinaryOperator::And) {
            conjuncts.push(match part {
                Sql::In { expr, target: ast::InTarget::Subquery(query), negated: false, global: false } => {
                    self.found_in(expr, query, Match::Equal, context)?
                }
                Sql::In { expr, target: ast::InTarget::Subquery(query), negated: true, global: false } => {
                    self.found_in(expr, query, Match::EqualOrNull, context)?.negated()
                }
                _ => self.condition(part, context)?,
            });
        }
        Ok(conjuncts)
    }

    /// The positive form of an expression that has a subquery as an operand.
    pub fn with_subquery(&mut self, sql: &'a Sql, context: &mut Context) -> Bound {
        match sql {
            Sql::In { expr, target: ast::InTarget::Subquery(query), .. } => self.in_subquery(expr, query, context),
            Sql::Exists { subquery, .. } => Ok(self.exists(subquery, context)?),
            Sql::Subquery(_) => Err("a subquery as a value is not supported; put it in FROM, or use IN or EXISTS")?,
            _ => Err("ANY and ALL are not supported; use EXISTS")?,
        }
    }

    fn exists(&mut self, query: &'a ast::Query, context: &mut Context) -> Result<Expr> {
        let inner = self.inner(query, &context.scope)?;
        Ok(self.mark(inner, context))
    }

    /// IN as a value, which may be NULL.
    fn in_subquery(&mut self, needle: &'a Sql, query: &'a ast::Query, context: &mut Context) -> Bound {
        let is_found = self.found_in(needle, query, Match::Equal, context)?;
        let is_possible = self.found_in(needle, query, Match::EqualOrNull, context)?;
        let branches = vec![(is_found, Expr::boolean(true)), (is_possible, literal::null())];
        Ok(typing::case(branches, Expr::boolean(false))?)
    }

    fn found_in(
        &mut self,
        needle: &'a Sql,
        query: &'a ast::Query,
        wanted: Match,
        context: &mut Context,
    ) -> Result<Expr> {
        let mut inner = self.inner(query, &context.scope)?;
        let [value] = &inner.values[..] else {
            let message = format!("the subquery of IN must have one column, not {}", inner.values.len());
            return Err(self.fault(query, message));
        };
        let needle = self.expression(needle, context)?;
        let equal = typing::compare(needle.clone(), Operator::Equal, value.clone());
        let mut ways = vec![equal.map_err(|message| self.fault(query, message))?];
        if wanted == Match::EqualOrNull {
            ways.extend([needle, value.clone()].map(|side| Expr::test(Function::IsNull, vec![side])));
        }
        inner.conditions.push(Expr::connect(Function::Or, ways));
        Ok(self.mark(inner, context))
    }

    fn mark(&mut self, inner: Inner, context: &mut Context) -> Expr {
        let mark = self.new_column(format!("EXISTS({})", inner.input.alias), Type::Bool);
        context.subqueries.push(Subquery { mark, input: inner.input, conditions: inner.conditions });
        self.reference(mark)
    }

    fn inner(&mut self, query: &'a ast::Query, outer: &Scope) -> Result<Inner> {
        match self.correlated(query, outer)? {
            Some(inner) => Ok(inner),
            None => self.uncorrelated(query),
        }
    }

    /// `None` if the subquery groups or has a window or a LIMIT, since its conditions cannot then be those of the join.
    fn correlated(&mut self, query: &'a ast::Query, outer: &Scope) -> Result<Option<Inner>> {
        let SetExpr::Select(select) = &*query.body else { return Ok(None) };
        let picks_rows = select.qualify.is_some() || matches!(select.distinct, Some(ast::Distinct::On(_)));
        if is_grouped(select) || picks_rows || query.limit_clause.is_some() || query.fetch.is_some() {
            return Ok(None);
        }
        let Body { input, context, items, conditions } = self.with_ctes(query, |binder| {
            let mut body = binder.body(select, Some(outer))?;
            // The order changes nothing, but it may hold a mistake or an aggregate.
            binder.orderings(query.order_by.as_ref(), &body.items, &mut body.context)?;
            Ok(body)
        })?;
        if !context.aggregates.is_empty() || !context.windows.is_empty() {
            return Ok(None);
        }
        let input = restrict(input, Vec::new(), context.subqueries)?;
        Ok(Some(Inner { input, conditions, values: items.into_iter().map(|item| item.expr).collect() }))
    }

    fn uncorrelated(&mut self, query: &'a ast::Query) -> Result<Inner> {
        let Selection { node, columns } = self.query(query).map_err(|fault| match fault {
            Error::Query(message) if message.starts_with("unknown") => Error::Query(format!(
                "{message}\n  (a subquery with aggregates, GROUP BY or LIMIT cannot use the outer query's columns)"
            )),
            other => other,
        })?;
        let values = columns.into_iter().map(|(_, id)| self.reference(id)).collect();
        Ok(Inner { input: JoinInput { alias: "subquery".into(), node }, conditions: Vec::new(), values })
    }
}
