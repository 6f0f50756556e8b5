//! EXISTS and IN subqueries, which become mark joins.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql};

use super::binder::Binder;
use super::expression::{Context, operands};
use super::typing::{self, Typed};
use super::{literal, pushdown};
use crate::error::{Error, Result};
use crate::query::{ColumnId, Expr, Function, JoinInput, JoinKind, Node, Operator, Type};

/// A subquery that is bound but not yet joined to the rows that it marks.
pub struct Subquery {
    pub mark: ColumnId,
    pub input: JoinInput,
    /// When a row of the subquery matches an outer row.
    pub conditions: Vec<Expr>,
}

/// Which rows of an IN subquery count as a match.
#[derive(Clone, Copy, PartialEq)]
enum Match {
    Equal,
    /// Those that keep `NOT IN` from being true.
    EqualOrNull,
}

impl<'a> Binder<'a, '_> {
    /// The conjuncts of WHERE, ON or HAVING. There only truth matters, so IN and NOT IN each need just one mark.
    pub fn conjuncts(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Vec<Expr>> {
        let mut conjuncts = Vec::new();
        for part in operands(sql, &BinaryOperator::And) {
            conjuncts.extend(match part {
                Sql::In { expr, target: ast::InTarget::Subquery(query), negated: false, global: false } => {
                    vec![self.mark(query, Some((expr, Match::Equal)), context)?]
                }
                Sql::In { expr, target: ast::InTarget::Subquery(query), negated: true, global: false } => {
                    vec![self.mark(query, Some((expr, Match::EqualOrNull)), context)?.negated()]
                }
                _ => pushdown::factored(self.condition(part, context)?),
            });
        }
        Ok(conjuncts)
    }

    pub fn exists(&mut self, query: &'a ast::Query, context: &mut Context) -> Result<Expr> {
        self.mark(query, None, context)
    }

    pub fn in_subquery(&mut self, needle: &'a Sql, query: &'a ast::Query, context: &mut Context) -> Result<Typed> {
        let is_found = self.mark(query, Some((needle, Match::Equal)), context)?;
        let is_possible = self.mark(query, Some((needle, Match::EqualOrNull)), context)?;
        Ok(typing::case(vec![(is_found, Expr::boolean(true)), (is_possible, literal::null())], Expr::boolean(false)))
    }

    fn mark(&mut self, query: &'a ast::Query, needle: Option<(&'a Sql, Match)>, context: &mut Context) -> Result<Expr> {
        let (input, mut conditions, values) = self.correlated(query, &context.scope)?;
        if let Some((needle, wanted)) = needle {
            let [value] = &values[..] else {
                return Err(self.fault(query, format!("the subquery of IN must have one column, not {}", values.len())));
            };
            let needle = self.expression(needle, context)?;
            let equal = typing::compare(needle.clone(), Operator::Equal, value.clone())
                .map_err(|message| self.fault(query, message))?;
            let nulls = [needle, value.clone()].map(|side| Expr::test(Function::IsNull, vec![side]));
            conditions.push(if wanted == Match::Equal {
                equal
            } else {
                Expr::connect(Function::Or, [equal].into_iter().chain(nulls))
            });
        }
        let mark = self.new_column(format!("EXISTS({})", input.alias), Type::Bool);
        context.subqueries.push(Subquery { mark, input, conditions });
        Ok(self.reference(mark))
    }
}

impl Subquery {
    /// Whether `node` has all the outer columns that the subquery uses.
    pub fn fits(&self, node: &Node) -> bool {
        let (own, outer) = (self.input.node.columns(), node.columns());
        Expr::columns_of(&self.conditions).iter().all(|column| own.contains(column) || outer.contains(column))
    }

    /// Marks one alias before it is joined where that is enough, since a join can multiply its rows.
    pub fn attach(self, mut input: JoinInput) -> Result<JoinInput> {
        if !self.fits(&input.node) {
            return Err(Error::Query(
                "a subquery that refers to a query two levels out, or to an ungrouped column, is not supported".into(),
            ));
        }
        if let Node::Join(join) = &mut input.node
            && let Some(position) =
                join.inputs.iter().position(|inner| join.kind == JoinKind::Inner && self.fits(&inner.node))
        {
            join.output.insert(self.mark);
            let marked = self.attach(join.inputs.remove(position))?;
            join.inputs.insert(position, marked);
            return Ok(input);
        }
        let alias = input.alias.clone();
        Ok(JoinInput {
            alias,
            node: pushdown::join(JoinKind::Mark(self.mark), vec![input, self.input], self.conditions),
        })
    }
}

/// Keeps the rows for which all `conditions` hold, joining the subqueries that they wait for.
pub fn restrict(mut input: JoinInput, conditions: Vec<Expr>, subqueries: Vec<Subquery>) -> Result<JoinInput> {
    let known = input.node.columns();
    let (ready, waiting) = conditions.into_iter().partition(|condition| condition.columns().is_subset(&known));
    input.node = pushdown::filter(input.node, ready);
    input = subqueries.into_iter().try_fold(input, |input, subquery| subquery.attach(input))?;
    Ok(JoinInput { node: pushdown::filter(input.node, waiting), ..input })
}
