//! Binds calls: of aggregates, of scalar functions, and of those that SQL spells with keywords.

use sqlparser::ast::{self, CeilFloorKind, DateTimeField, Expr as Sql, FunctionArg, FunctionArgExpr};

use super::binder::{Binder, Bound, Fault};
use super::context::Context;
use super::functions::scalar;
use super::{literal, typing, unsupported};
use crate::query::{Aggregate, AggregateFunction, Expr, MAX_DIGITS, Type, Value};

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

    /// The last resort for an expression: anything else is not supported.
    pub fn call_in_keywords(&mut self, sql: &'a Sql, context: &mut Context) -> Bound {
        const PLAIN: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        let (name, arguments) = match sql {
            Sql::Like { any: false, expr, pattern, escape_char, .. } => {
                ("like", self.pattern(expr, pattern, escape_char.as_deref(), context)?)
            }
            Sql::ILike { any: false, expr, pattern, escape_char, .. } => {
                ("ilike", self.pattern(expr, pattern, escape_char.as_deref(), context)?)
            }
            Sql::Extract { field, expr, .. } => {
                let part = literal::text(field.to_string().trim_matches('\''));
                ("date_part", vec![part, self.expression(expr, context)?])
            }
            Sql::Ceil { expr, field } if *field == PLAIN => ("ceil", vec![self.expression(expr, context)?]),
            Sql::Floor { expr, field } if *field == PLAIN => ("floor", vec![self.expression(expr, context)?]),
            Sql::Position { expr, r#in } => ("strpos", self.each([&**r#in, expr], context)?),
            Sql::Substring { expr, substring_from, substring_for, .. } => {
                let mut arguments = vec![self.expression(expr, context)?];
                arguments.push(self.each(substring_from.as_deref(), context)?.pop().unwrap_or(literal::integer(1)));
                arguments.extend(self.each(substring_for.as_deref(), context)?);
                ("substring", arguments)
            }
            Sql::Trim { expr, trim_where, trim_what, trim_characters } => {
                let name = match trim_where {
                    Some(ast::TrimWhereField::Leading) => "ltrim",
                    Some(ast::TrimWhereField::Trailing) => "rtrim",
                    _ => "trim",
                };
                let unwanted = trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                (name, self.each([&**expr].into_iter().chain(unwanted), context)?)
            }
            other => {
                let start: String = other.to_string().chars().take(60).collect();
                return Err(format!("{start} is not supported").into());
            }
        };
        Ok(scalar(name, arguments)?)
    }

    /// The arguments of LIKE.
    fn pattern(
        &mut self,
        text: &'a Sql,
        pattern: &'a Sql,
        escape: Option<&'a Sql>,
        context: &mut Context,
    ) -> Result<Vec<Expr>, Fault> {
        let arguments = self.each([text, pattern].into_iter().chain(escape), context)?;
        let is_mark = |mark: &Expr| matches!(mark.as_literal(), Some(Value::Text(mark)) if mark.chars().count() <= 1);
        if !arguments[2..].iter().all(is_mark) {
            return Err("ESCAPE takes one character".into());
        }
        match arguments.iter().find(|argument| !matches!(argument.ty, Type::Text | Type::Null)) {
            Some(other) => Err(format!("LIKE needs text, not {}", other.ty).into()),
            None => Ok(arguments),
        }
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
