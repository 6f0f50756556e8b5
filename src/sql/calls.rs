//! Binds calls: of aggregates and of scalar functions.

use sqlparser::ast::{self, FunctionArg, FunctionArgExpr};

use super::binder::{Binder, Bound, Fault};
use super::context::Context;
use super::functions::scalar;
use super::{literal, typing, unsupported};
use crate::query::{Aggregate, AggregateFunction, Expr, MAX_DIGITS, Type};

/// All that a call gives its function.
struct Arguments {
    values: Vec<Expr>,
    is_distinct: bool,
    filter: Option<Expr>,
}

impl<'a> Binder<'a, '_> {
    pub fn call(&mut self, call: &'a ast::Function, context: &mut Context) -> Bound {
        let name = call.name.to_string().to_lowercase();
        if let Some(clause) = unsupported::in_call(call) {
            return Err(format!("{clause} is not supported").into());
        }
        if let Some(function) = AggregateFunction::ALL.into_iter().find(|function| function.name() == name) {
            return self.aggregate(function, call, context);
        }
        let arguments = self.arguments(&name, call, context)?;
        if arguments.is_distinct || arguments.filter.is_some() {
            let rule = "DISTINCT and FILTER go with count, sum, min, max and avg";
            return Err(format!("{rule}; {name} is not supported with them").into());
        }
        Ok(scalar(&name, arguments.values)?)
    }

    fn arguments(&mut self, name: &str, call: &'a ast::Function, context: &mut Context) -> Result<Arguments, Fault> {
        let ast::FunctionArguments::List(list) = &call.args else {
            return Err(format!("{name} is not supported").into());
        };
        let mut values = Vec::new();
        for argument in &list.args {
            match argument {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(sql)) => values.push(self.expression(sql, context)?),
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if name == "count" && list.args.len() == 1 => {}
                other => return Err(format!("the argument {other} is not supported").into()),
            }
        }
        let filter = call.filter.as_deref().map(|filter| self.condition(filter, context)).transpose()?;
        Ok(Arguments {
            values,
            is_distinct: list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct),
            filter,
        })
    }

    /// Notes the aggregate in `context`, and gives the column that will hold it.
    fn aggregate(&mut self, function: AggregateFunction, call: &'a ast::Function, context: &mut Context) -> Bound {
        // Inside an aggregate no alias hides a column.
        let hiding = std::mem::take(&mut context.scope.over_columns);
        let arguments = self.arguments(function.name(), call, context)?;
        context.scope.over_columns = hiding;
        if arguments.values.iter().chain(&arguments.filter).any(|argument| context.has_aggregate(argument)) {
            return Err("aggregates cannot be nested".into());
        }
        let aggregate = typed_aggregate(function, arguments)?;
        if let Some((id, _)) = context.aggregates.iter().find(|(_, known)| *known == aggregate) {
            return Ok(self.reference(*id));
        }
        let id = self.new_column(call.to_string(), aggregate.ty);
        context.aggregates.push((id, aggregate));
        Ok(self.reference(id))
    }
}

fn typed_aggregate(function: AggregateFunction, arguments: Arguments) -> Result<Aggregate, String> {
    let Arguments { mut values, is_distinct, filter } = arguments;
    let counts_rows = values.is_empty() && function == AggregateFunction::Count && !is_distinct;
    if values.len() != 1 && !counts_rows {
        return Err(format!("{} takes one argument", function.name()));
    }
    let mut argument = values.pop();
    // FILTER makes the argument NULL in the rows that it leaves out.
    if let Some(filter) = filter {
        let value = argument.unwrap_or(literal::integer(1));
        argument = Some(typing::case(vec![(filter, value)], literal::null())?);
    }
    let ty = aggregate_type(function, argument.as_ref().map_or(Type::Null, |argument| argument.ty))?;
    let distinct = is_distinct && !matches!(function, AggregateFunction::Min | AggregateFunction::Max);
    Ok(Aggregate { function, argument, distinct, ty })
}

fn aggregate_type(function: AggregateFunction, argument: Type) -> Result<Type, String> {
    match (function, argument) {
        (AggregateFunction::Count, _) => Ok(Type::Total),
        (AggregateFunction::Min | AggregateFunction::Max, _) => Ok(argument),
        _ if !argument.is_number() && !matches!(argument, Type::Null | Type::Bool) => {
            Err(format!("{} needs numbers, not {argument}", function.name()))
        }
        (AggregateFunction::Avg, _) | (_, Type::Float32 | Type::Float64) => Ok(Type::Float64),
        (_, Type::Decimal { scale, .. }) => Ok(Type::Decimal { precision: MAX_DIGITS, scale }),
        _ => Ok(Type::Total),
    }
}
