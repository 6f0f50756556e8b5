//! The bound arguments of a call, with the clauses that an aggregate or a window function may have.

use sqlparser::ast::NullTreatment;

use super::{literal, typing};
use crate::query::{Aggregate, AggregateFunction, Expr, Function, OrderKey, Type};

/// All that a call gives its function.
#[derive(Default)]
pub struct Arguments {
    pub values: Vec<Expr>,
    pub is_distinct: bool,
    pub filter: Option<Expr>,
    pub order: Vec<OrderKey>,
    pub within_group: Vec<OrderKey>,
    pub null_treatment: Option<NullTreatment>,
}

impl Arguments {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let keys = self.order.iter().chain(&self.within_group).map(|key| &key.expr);
        self.values.iter().chain(&self.filter).chain(keys)
    }

    /// The name of one that only an aggregate or a window function may have.
    pub fn first_clause(&self) -> Option<&'static str> {
        let clauses = [
            (self.is_distinct, "DISTINCT"),
            (self.filter.is_some(), "FILTER"),
            (!self.order.is_empty(), "ORDER BY"),
            (!self.within_group.is_empty(), "WITHIN GROUP"),
            (self.null_treatment.is_some(), "IGNORE NULLS or RESPECT NULLS"),
        ];
        clauses.into_iter().find(|(is_present, _)| *is_present).map(|(_, name)| name)
    }

    /// `f(x) WITHIN GROUP (ORDER BY key)` is `f(key, x ORDER BY key)`.
    pub fn without_within_group(mut self, name: &str) -> Result<Self, String> {
        let needs_it = name.starts_with("percentile");
        match &self.within_group[..] {
            [] if !needs_it => return Ok(self),
            [key] if (needs_it || name == "mode") && self.order.is_empty() => self.values.insert(0, key.expr.clone()),
            _ if needs_it || name == "mode" => return Err(format!("{name} takes WITHIN GROUP (ORDER BY one key)")),
            _ => return Err(format!("{name} does not take WITHIN GROUP")),
        }
        self.order = std::mem::take(&mut self.within_group);
        Ok(self)
    }

    /// For a function that skips NULLs, FILTER makes the argument NULL in the rows that it leaves out.
    pub fn skipping(&self, function: AggregateFunction, mut argument: Expr, ty: Type) -> Result<Aggregate, String> {
        if let Some(filter) = &self.filter {
            argument = typing::case(vec![(filter.clone(), argument)], literal::null())?;
        }
        let distinct = self.is_distinct && !matches!(function, AggregateFunction::Min | AggregateFunction::Max);
        let order = if function.heeds_order() { self.order.clone() } else { Vec::new() };
        Ok(Aggregate { distinct, order, ..Aggregate::new(function, Some(argument), ty) })
    }

    /// `value` in the first row by `leading` and then the call's own order, of those with no NULL in `present`.
    pub fn first(&self, value: &Expr, leading: Option<OrderKey>, present: &[&Expr]) -> Aggregate {
        let mut conditions = Vec::from_iter(self.filter.clone());
        conditions.extend(present.iter().map(|&expr| expr.clone().not_null()));
        Aggregate {
            order: leading.into_iter().chain(self.order.clone()).collect(),
            filter: (!conditions.is_empty()).then(|| Expr::connect(Function::And, conditions)),
            ..Aggregate::new(AggregateFunction::First, Some(value.clone()), value.ty)
        }
    }
}
