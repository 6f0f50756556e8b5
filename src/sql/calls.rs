//! Binds calls: of scalar functions, of aggregates, and of either kind of function over a window.

use sqlparser::ast::{self, FunctionArg, FunctionArgExpr, FunctionArgumentClause};

use super::aggregates;
use super::arguments::Arguments;
use super::binder::{Binder, Bound, Fault};
use super::context::Context;
use super::functions::scalar;
use crate::query::WindowFunction;

/// Those of a call that has nothing but values between its parentheses, and no clause after them.
fn plain_arguments(call: &ast::Function) -> Option<Vec<&ast::Expr>> {
    let ast::FunctionArguments::List(list) = &call.args else { return None };
    let has_clause = call.filter.is_some() || call.null_treatment.is_some() || !call.within_group.is_empty();
    if has_clause || !list.clauses.is_empty() || list.duplicate_treatment.is_some() {
        return None;
    }
    let mut values = Vec::new();
    for argument in &list.args {
        let FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) = argument else { return None };
        values.push(value);
    }
    Some(values)
}

impl<'a> Binder<'a, '_> {
    pub fn call(&mut self, call: &'a ast::Function, context: &mut Context) -> Bound {
        // Taken apart so that a clause that a later sqlparser adds fails to compile here.
        let ast::Function {
            name,
            parameters,
            over,
            args: _,
            filter: _,
            within_group: _,
            null_treatment: _,
            uses_odbc_syntax: _,
        } = call;
        let name = name.to_string().to_lowercase();
        if *parameters != ast::FunctionArguments::None {
            return Err("a parametric function is not supported".into());
        }
        if let Some(over) = over {
            return self.window_call(&name, call, over, context);
        }
        if name == "columns" {
            return Err("COLUMNS(...) is not supported; write the columns out, or use * EXCLUDE (...)".into());
        }
        if let ("date_add", Some([instant, length])) = (name.as_str(), plain_arguments(call).as_deref()) {
            let instant = self.expression(instant, context)?;
            return self.with_operand(instant, &ast::BinaryOperator::Plus, length, context);
        }
        if WindowFunction::NAMES.contains(&name.as_str()) {
            return Err(format!("{name} is a window function, and needs OVER").into());
        }
        if aggregates::is_aggregate(&name) {
            return self.aggregate(&name, call, context);
        }
        let arguments = self.arguments(&name, call, context)?;
        let clause = arguments.first_clause();
        let bound = scalar(&name, arguments.values)?;
        if let Some(clause) = clause {
            return Err(format!("{clause} goes with aggregates; {name} is not supported with it").into());
        }
        Ok(bound)
    }

    pub fn arguments(
        &mut self,
        name: &str,
        call: &'a ast::Function,
        context: &mut Context,
    ) -> Result<Arguments, Fault> {
        let mut arguments = Arguments { null_treatment: call.null_treatment, ..Arguments::default() };
        let list = match &call.args {
            ast::FunctionArguments::List(list) => list,
            ast::FunctionArguments::None => return Ok(arguments),
            ast::FunctionArguments::Subquery(_) => return Err(format!("{name} is not supported").into()),
        };
        for argument in &list.args {
            match argument {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(sql)) => {
                    arguments.values.push(self.expression(sql, context)?)
                }
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if name == "count" && list.args.len() == 1 => {}
                other => return Err(format!("the argument {other} is not supported").into()),
            }
        }
        for clause in &list.clauses {
            match clause {
                FunctionArgumentClause::OrderBy(keys) => arguments.order = self.order_keys(keys, context)?,
                FunctionArgumentClause::IgnoreOrRespectNulls(treatment) => arguments.null_treatment = Some(*treatment),
                other => return Err(format!("{other} among a function's arguments is not supported").into()),
            }
        }
        arguments.within_group = self.order_keys(&call.within_group, context)?;
        arguments.filter = call.filter.as_deref().map(|filter| self.condition(filter, context)).transpose()?;
        arguments.is_distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
        Ok(arguments)
    }

    fn aggregate(&mut self, name: &str, call: &'a ast::Function, context: &mut Context) -> Bound {
        // Inside an aggregate no alias hides a column.
        let hiding = std::mem::take(&mut context.scope.over_columns);
        let arguments = self.arguments(name, call, context)?;
        context.scope.over_columns = hiding;
        if arguments.exprs().any(|argument| context.has_aggregate(argument)) {
            return Err("aggregates cannot be nested".into());
        }
        if arguments.exprs().any(|argument| context.has_window(argument)) {
            return Err("an aggregate cannot hold a window function".into());
        }
        let spelling = aggregates::spell(name, arguments)?;
        let mut parts = Vec::new();
        for (label, aggregate) in spelling.labelled(&call.to_string()) {
            let ty = aggregate.ty;
            let id = context.add_aggregate(aggregate, || self.new_column(label, ty));
            parts.push(self.reference(id));
        }
        Ok(spelling.value(parts)?)
    }
}
