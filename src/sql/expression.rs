//! Binds expressions: resolves names, checks types, and collects the aggregates and subqueries inside.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql, UnaryOperator};

use super::binder::Binder;
use super::scope::Scope;
use super::subquery::Subquery;
use super::typing::{self, Typed};
use super::{functions, limits, literal, unsupported};
use crate::error::Result;
use crate::query::{Aggregate, AggregateFunction, ColumnId, Expr, Function, Operator, Type, Value};

/// What the expressions of one SELECT see, and what they leave for it to build.
#[derive(Default)]
pub struct Context {
    pub scope: Scope,
    pub aggregates: Vec<(ColumnId, Aggregate)>,
    pub subqueries: Vec<Subquery>,
}

impl Context {
    pub fn has_aggregate(&self, expr: &Expr) -> bool {
        let used = expr.columns();
        self.aggregates.iter().any(|(id, _)| used.contains(id))
    }
}

/// The operands of a run of ANDs or ORs, found without recursion because the run may be thousands long.
pub fn operands<'a>(sql: &'a Sql, connective: &BinaryOperator) -> Vec<&'a Sql> {
    let (mut pending, mut found) = (vec![sql], Vec::new());
    while let Some(next) = pending.pop() {
        match next {
            Sql::BinaryOp { left, op, right } if op == connective => pending.extend([&**right, &**left]),
            Sql::Nested(inner) => pending.push(inner),
            _ => found.push(next),
        }
    }
    found
}

fn negated_if(is_negated: bool, expr: Typed) -> Typed {
    expr.map(|expr| if is_negated { expr.negated() } else { expr })
}

impl<'a> Binder<'a, '_> {
    pub fn expression(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Expr> {
        if self.depth >= limits::EXPRESSION_DEPTH {
            let message =
                format!("an expression is nested too deeply; the limit is {} levels", limits::EXPRESSION_DEPTH);
            return Err(crate::error::Error::Query(message));
        }
        self.depth += 1;
        let typed = self.typed(sql, context);
        self.depth -= 1;
        typed?.map_err(|message| self.fault(sql, message))
    }

    pub fn condition(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Expr> {
        typing::condition(self.expression(sql, context)?).map_err(|message| self.fault(sql, message))
    }

    fn each(&mut self, list: impl IntoIterator<Item = &'a Sql>, context: &mut Context) -> Result<Vec<Expr>> {
        list.into_iter().map(|sql| self.expression(sql, context)).collect()
    }

    /// The outer error has its place already; the inner one is about `sql` as a whole.
    fn typed(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Typed> {
        let mut bind = |sql: &'a Sql| self.expression(sql, context);
        Ok(match sql {
            Sql::Identifier(name) => context.scope.resolve(None, name).map(|(_, expr)| expr),
            Sql::CompoundIdentifier(parts) if parts.len() == 2 => {
                context.scope.resolve(Some(&parts[0]), &parts[1]).map(|(_, expr)| expr)
            }
            Sql::Nested(inner) => Ok(bind(inner)?),
            Sql::Value(value) => literal::value(&value.value),
            Sql::TypedString(typed) => {
                literal::value(&typed.value.value).and_then(|text| cast(text, &typed.data_type, Function::Cast))
            }
            Sql::Interval(interval) => match self.interval(interval, context)? {
                (None, micros) => Ok(micros),
                _ => Err("an interval of months or years can only be added to a date or subtracted from it".into()),
            },
            Sql::UnaryOp { op: UnaryOperator::Not, expr } => Ok(self.condition(expr, context)?.negated()),
            Sql::UnaryOp { op: op @ (UnaryOperator::Minus | UnaryOperator::Plus), expr } => {
                signed(*op == UnaryOperator::Minus, bind(expr)?)
            }
            Sql::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                let parts = operands(sql, op)
                    .into_iter()
                    .map(|part| self.condition(part, context))
                    .collect::<Result<Vec<_>>>()?;
                typing::within_limits(Expr::connect(
                    if *op == BinaryOperator::And { Function::And } else { Function::Or },
                    parts,
                ))
            }
            Sql::BinaryOp { left, op, right } => self.binary(left, op, right, context)?,
            Sql::IsNull(inner) | Sql::IsNotNull(inner) => negated_if(
                matches!(sql, Sql::IsNotNull(_)),
                typing::call(Function::IsNull, vec![bind(inner)?], Type::Bool),
            ),
            Sql::IsTrue(inner) | Sql::IsNotTrue(inner) => {
                negated_if(matches!(sql, Sql::IsTrue(_)), Ok(self.condition(inner, context)?.not_true()))
            }
            Sql::IsFalse(inner) | Sql::IsNotFalse(inner) => {
                negated_if(matches!(sql, Sql::IsFalse(_)), Ok(self.condition(inner, context)?.negated().not_true()))
            }
            Sql::IsDistinctFrom(a, b) | Sql::IsNotDistinctFrom(a, b) => negated_if(
                matches!(sql, Sql::IsDistinctFrom(..)),
                typing::test(Function::NotDistinct, vec![bind(a)?, bind(b)?]),
            ),
            Sql::Between { expr, negated, low, high } => {
                let value = bind(expr)?;
                let ends = [
                    typing::compare(value.clone(), Operator::GreaterOrEqual, bind(low)?),
                    typing::compare(value, Operator::LessOrEqual, bind(high)?),
                ];
                negated_if(
                    *negated,
                    ends.into_iter().collect::<Result<Vec<_>, _>>().map(|ends| Expr::connect(Function::And, ends)),
                )
            }
            Sql::In { expr, target: ast::InTarget::List(list), negated, global: false } => {
                negated_if(*negated, typing::test(Function::In, self.each([&**expr].into_iter().chain(list), context)?))
            }
            Sql::In { expr, target: ast::InTarget::Subquery(query), negated, global: false } => {
                negated_if(*negated, self.in_subquery(expr, query, context)?)
            }
            Sql::Exists { subquery, negated } => negated_if(*negated, Ok(self.exists(subquery, context)?)),
            Sql::Like { negated, any: false, expr, pattern, escape_char }
            | Sql::ILike { negated, any: false, expr, pattern, escape_char } => {
                let escape = escape_char.as_deref().map(&mut bind).transpose()?;
                negated_if(*negated, like(bind(expr)?, bind(pattern)?, escape, matches!(sql, Sql::ILike { .. })))
            }
            Sql::Cast { kind, expr, data_type, format: None } => {
                let is_lenient = matches!(kind, ast::CastKind::TryCast | ast::CastKind::SafeCast);
                cast(bind(expr)?, data_type, if is_lenient { Function::TryCast } else { Function::Cast })
            }
            Sql::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref(), context)?
            }
            Sql::Extract { field, expr, .. } => {
                functions::calendar(false, field.to_string().trim_matches('\''), bind(expr)?)
            }
            Sql::Ceil { expr, field: ast::CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime) } => {
                functions::scalar("ceil", vec![bind(expr)?])
            }
            Sql::Floor { expr, field: ast::CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime) } => {
                functions::scalar("floor", vec![bind(expr)?])
            }
            Sql::Position { expr, r#in } => functions::scalar("strpos", vec![bind(r#in)?, bind(expr)?]),
            Sql::Substring { expr, substring_from, substring_for, .. } => {
                let arguments =
                    vec![bind(expr)?, substring_from.as_deref().map_or(Ok(literal::integer(1)), &mut bind)?];
                functions::scalar("substring", [arguments, self.each(substring_for.as_deref(), context)?].concat())
            }
            Sql::Trim { expr, trim_where, trim_what, trim_characters } => {
                let name = match trim_where {
                    Some(ast::TrimWhereField::Leading) => "ltrim",
                    Some(ast::TrimWhereField::Trailing) => "rtrim",
                    _ => "trim",
                };
                functions::scalar(
                    name,
                    self.each(
                        [&**expr].into_iter().chain(trim_what.as_deref()).chain(trim_characters.iter().flatten()),
                        context,
                    )?,
                )
            }
            Sql::Function(call) => self.function(call, context)?,
            Sql::Subquery(_) => {
                Err("a subquery as a value is not supported; put it in FROM, or use IN or EXISTS".into())
            }
            Sql::AnyOp { .. } | Sql::AllOp { .. } => Err("ANY and ALL are not supported; use EXISTS".into()),
            other => Err(format!("{} is not supported", other.to_string().chars().take(60).collect::<String>())),
        })
    }

    fn binary(&mut self, left: &'a Sql, op: &BinaryOperator, right: &'a Sql, context: &mut Context) -> Result<Typed> {
        let function = match op {
            BinaryOperator::Lt => Function::Compare(Operator::Less),
            BinaryOperator::LtEq => Function::Compare(Operator::LessOrEqual),
            BinaryOperator::Eq => Function::Compare(Operator::Equal),
            BinaryOperator::GtEq => Function::Compare(Operator::GreaterOrEqual),
            BinaryOperator::Gt => Function::Compare(Operator::Greater),
            BinaryOperator::NotEq => Function::Compare(Operator::NotEqual),
            BinaryOperator::Plus => Function::Add,
            BinaryOperator::Minus => Function::Subtract,
            BinaryOperator::Multiply => Function::Multiply,
            BinaryOperator::Divide | BinaryOperator::DuckIntegerDivide => Function::Divide,
            BinaryOperator::Modulo => Function::Modulo,
            BinaryOperator::StringConcat => Function::Concat,
            other => return Ok(Err(format!("the operator {other} is not supported"))),
        };
        if let (instant, Function::Add | Function::Subtract, Sql::Interval(interval))
        | (Sql::Interval(interval), Function::Add, instant) = (left, function, right)
        {
            let (instant, (months, micros)) = (self.expression(instant, context)?, self.interval(interval, context)?);
            let moved = match months {
                Some(months) => signed(function == Function::Subtract, months)
                    .and_then(|months| typing::add_months(instant, months)),
                None => Ok(instant),
            };
            return Ok(moved.and_then(|moved| typing::arithmetic(function, moved, micros)));
        }
        let (left, right) = (self.expression(left, context)?, self.expression(right, context)?);
        Ok(match function {
            Function::Compare(operator) => typing::compare(left, operator, right),
            Function::Concat => {
                let texts = [left, right].into_iter().map(|side| typing::coerce(side, Type::Text));
                texts.collect::<Result<_, _>>().and_then(|texts| typing::call(function, texts, Type::Text))
            }
            _ if *op == BinaryOperator::DuckIntegerDivide && left.ty.is_integer() && right.ty.is_integer() => {
                let ty = typing::widened(left.ty.common(right.ty).unwrap_or(Type::Total));
                typing::call(function, vec![left, right], ty)
            }
            _ => typing::arithmetic(function, left, right),
        })
    }

    /// The months, if there are any, and the rest.
    fn interval(&mut self, interval: &'a ast::Interval, context: &mut Context) -> Result<(Option<Expr>, Expr)> {
        if interval.last_field.is_some() {
            return Err(self.unsupported(&*interval.value, "INTERVAL ... TO"));
        }
        let unit = interval.leading_field.as_ref().map(ToString::to_string).unwrap_or_default();
        let amount = self.expression(&interval.value, context)?;
        let parts = || -> Result<_, String> {
            let (text, factor) = match typing::coerce(amount.clone(), Type::Text)?.as_literal() {
                Some(Value::Text(text)) => (text.clone(), literal::integer(1)),
                _ => ("1".to_owned(), amount.clone()),
            };
            let (months, micros) = literal::interval(&text, &unit)?;
            let times = |one: Expr| typing::arithmetic(Function::Multiply, one, factor.clone());
            Ok((
                (months != 0).then(|| times(literal::integer(months.into()))).transpose()?,
                times(literal::micros(micros))?,
            ))
        };
        parts().map_err(|message| self.fault(&*interval.value, message))
    }

    fn case(
        &mut self,
        operand: Option<&'a Sql>,
        branches: &'a [ast::CaseWhen],
        otherwise: Option<&'a Sql>,
        context: &mut Context,
    ) -> Result<Typed> {
        let operand = operand.map(|operand| self.expression(operand, context)).transpose()?;
        let mut bound = Vec::new();
        for ast::CaseWhen { condition, result } in branches {
            let test = match &operand {
                Some(operand) => {
                    typing::compare(operand.clone(), Operator::Equal, self.expression(condition, context)?)
                        .map_err(|message| self.fault(condition, message))?
                }
                None => self.condition(condition, context)?,
            };
            bound.push((test, self.expression(result, context)?));
        }
        Ok(typing::case(bound, otherwise.map_or(Ok(literal::null()), |sql| self.expression(sql, context))?))
    }

    fn function(&mut self, call: &'a ast::Function, context: &mut Context) -> Result<Typed> {
        let name = call.name.to_string().to_lowercase();
        if let Some(clause) = unsupported::in_call(call) {
            return Ok(Err(format!("{clause} is not supported")));
        }
        let ast::FunctionArguments::List(list) = &call.args else { return Ok(Err(format!("{name} is not supported"))) };
        let hiding = functions::aggregate_named(&name).map(|_| std::mem::take(&mut context.scope.over_columns));
        let mut arguments = Vec::new();
        for argument in &list.args {
            match argument {
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(sql)) => {
                    arguments.push(self.expression(sql, context)?)
                }
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Wildcard)
                    if name == "count" && list.args.len() == 1 => {}
                other => return Ok(Err(format!("the argument {other} is not supported"))),
            }
        }
        let distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
        let filter = call.filter.as_deref().map(|filter| self.condition(filter, context)).transpose()?;
        context.scope.over_columns.extend(hiding.into_iter().flatten());
        Ok(match functions::aggregate_named(&name) {
            Some(_) if arguments.iter().chain(&filter).any(|argument| context.has_aggregate(argument)) => {
                Err("aggregates cannot be nested".into())
            }
            Some(function)
                if arguments.len() == 1
                    || arguments.is_empty() && function == AggregateFunction::Count && !distinct =>
            {
                aggregate(function, arguments.pop(), filter, distinct).map(|aggregate| {
                    let known = context.aggregates.iter().find(|(_, known)| *known == aggregate).map(|(id, _)| *id);
                    let id = known.unwrap_or_else(|| self.new_column(call.to_string(), aggregate.ty));
                    context.aggregates.extend(known.is_none().then_some((id, aggregate)));
                    self.reference(id)
                })
            }
            Some(_) => Err(format!("{name} takes one argument")),
            None if distinct || filter.is_some() => Err(format!(
                "DISTINCT and FILTER go with count, sum, min, max and avg; {name} is not supported with them"
            )),
            None => functions::scalar(&name, arguments),
        })
    }
}

/// FILTER makes the argument NULL in the rows that it leaves out.
fn aggregate(
    function: AggregateFunction,
    mut argument: Option<Expr>,
    filter: Option<Expr>,
    distinct: bool,
) -> Result<Aggregate, String> {
    if let Some(filter) = filter {
        argument = Some(typing::case(vec![(filter, argument.unwrap_or(literal::integer(1)))], literal::null())?);
    }
    let ty = functions::aggregate_type(function, argument.as_ref().map_or(Type::Null, |argument| argument.ty))?;
    Ok(Aggregate {
        function,
        argument,
        distinct: distinct && !matches!(function, AggregateFunction::Min | AggregateFunction::Max),
        ty,
    })
}

fn cast(expr: Expr, to: &ast::DataType, function: Function) -> Typed {
    typing::cast(
        expr,
        Type::from_name(&to.to_string()).ok_or_else(|| format!("the type {to} is not supported"))?,
        function,
    )
}

fn signed(is_minus: bool, expr: Expr) -> Typed {
    match (expr.as_literal(), typing::widened(expr.ty)) {
        (_, ty) if !ty.is_number() && ty != Type::Interval => Err(format!("a value of type {ty} has no sign")),
        _ if !is_minus => Ok(expr),
        (Some(Value::Exact(value)), ty) if ty.is_integer() => Ok(literal::integer(-value)),
        (_, ty) => typing::call(Function::Negate, vec![expr], ty),
    }
}

fn like(text: Expr, pattern: Expr, escape: Option<Expr>, ignore_case: bool) -> Typed {
    let escape = match escape.as_ref().map(Expr::as_literal) {
        None => None,
        Some(Some(Value::Text(mark))) if mark.chars().count() <= 1 => mark.chars().next(),
        Some(_) => return Err("ESCAPE takes one character".into()),
    };
    if let Some(other) = [text.ty, pattern.ty].into_iter().find(|ty| !matches!(ty, Type::Text | Type::Null)) {
        return Err(format!("LIKE needs text, not {other}"));
    }
    typing::call(
        Function::Like { ignore_case, escape },
        vec![typing::coerce(text, Type::Text)?, typing::coerce(pattern, Type::Text)?],
        Type::Bool,
    )
}
