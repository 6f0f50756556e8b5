//! Spells each aggregate of SQL with those that [`AggregateFunction`] has, and with totals wherever it can, since joins
//! fold those.

use super::arguments::Arguments;
use super::typing::{self, Typed, coerce};
use super::{functions, literal};
use crate::query::{Aggregate, AggregateFunction, Expr, Function, MAX_DIGITS, Operator, OrderKey, Type, Value};

/// A call as the aggregates to compute, and what to make of them.
pub enum Spelling {
    Plain(Aggregate),
    SquareRoot(Aggregate),
    /// The mean of times, from the sum of their stored values and their count.
    MeanTime {
        parts: Box<[Aggregate; 2]>,
        ty: Type,
    },
}

pub fn is_aggregate(name: &str) -> bool {
    AggregateFunction::ALL.map(AggregateFunction::name).contains(&name)
        || AggregateFunction::OTHER_NAMES.contains(&name)
}

pub fn spell(name: &str, arguments: Arguments) -> Result<Spelling, String> {
    use AggregateFunction::{Avg, Corr, Count, CovarPop, CovarSamp, Max, Min, Mode, Product, Sum};
    let call = arguments.without_within_group(name)?;
    if call.null_treatment.is_some() {
        return Err(format!("{name} does not take IGNORE NULLS or RESPECT NULLS"));
    }
    if call.is_distinct && call.order.iter().any(|key| !call.values.contains(&key.expr)) {
        return Err("with DISTINCT, an aggregate can only be ordered by its arguments".into());
    }
    let by = |key: &Expr| Some(OrderKey { descending: name.contains("max"), ..OrderKey::ascending(key.clone()) });
    Ok(Spelling::Plain(match (name, &call.values[..]) {
        ("count", []) if !call.is_distinct && call.filter.is_none() => Aggregate::new(Count, None, Type::Total),
        ("count", []) if !call.is_distinct => call.skipping(Count, literal::integer(1), Type::Total)?,
        ("count", [x]) => call.skipping(Count, x.clone(), Type::Total)?,
        ("sum", [x]) => call.skipping(Sum, x.clone(), sum_type(name, x.ty)?)?,
        ("avg" | "mean", [x]) if is_time(x.ty) => return mean_time(&call, with_time(x)?),
        ("avg" | "mean", [x]) => sum_type(name, x.ty).and_then(|_| call.skipping(Avg, x.clone(), Type::Float64))?,
        ("min", [x]) => call.skipping(Min, x.clone(), x.ty)?,
        ("max", [x]) => call.skipping(Max, x.clone(), x.ty)?,
        ("count_if" | "countif", [x]) => call.skipping(Sum, typing::condition(x.clone())?, Type::Total)?,
        ("bool_and", [x]) => call.skipping(Min, typing::condition(x.clone())?, Type::Bool)?,
        ("bool_or", [x]) => call.skipping(Max, typing::condition(x.clone())?, Type::Bool)?,
        ("any_value", [x]) if call.order.is_empty() => call.skipping(Min, x.clone(), x.ty)?,
        ("any_value", [x]) => call.first(x, None, &[x]),
        ("first" | "arbitrary", [x]) => call.first(x, None, &[]),
        ("last", [x]) => {
            let order = call.order.iter().cloned().map(OrderKey::reversed).collect();
            Aggregate { order, ties_to_last: true, ..call.first(x, None, &[]) }
        }
        ("arg_min" | "arg_max" | "argmin" | "argmax" | "min_by" | "max_by", [x, y]) => call.first(x, by(y), &[x, y]),
        ("arg_min_null" | "arg_max_null", [x, y]) => call.first(x, by(y), &[y]),
        ("arg_min_nulls_last" | "arg_max_nulls_last", [x, y]) => call.first(x, by(y), &[]),
        ("product", [x]) => call.skipping(Product, double(name, x)?, Type::Float64)?,
        ("variance" | "var_samp", [x]) => moments(name, &call, CovarSamp, [x, x])?,
        ("var_pop", [x]) => moments(name, &call, CovarPop, [x, x])?,
        ("stddev" | "stddev_samp", [x]) => return moments(name, &call, CovarSamp, [x, x]).map(Spelling::SquareRoot),
        ("stddev_pop", [x]) => return moments(name, &call, CovarPop, [x, x]).map(Spelling::SquareRoot),
        ("covar_samp", [x, y]) => moments(name, &call, CovarSamp, [x, y])?,
        ("covar_pop", [x, y]) => moments(name, &call, CovarPop, [x, y])?,
        ("corr", [x, y]) => moments(name, &call, Corr, [x, y])?,
        ("median", [x]) if is_continuous(x.ty) => continuous_quantile(name, &call, x, &literal::float(0.5))?,
        ("median", [x]) => discrete_quantile(name, &call, x, &literal::float(0.5))?,
        ("quantile_cont" | "percentile_cont", [x, fraction]) => continuous_quantile(name, &call, x, fraction)?,
        ("quantile" | "quantile_disc" | "percentile_disc", [x, fraction]) => {
            discrete_quantile(name, &call, x, fraction)?
        }
        ("mode", [x]) => call.skipping(Mode, x.clone(), x.ty)?,
        ("string_agg" | "group_concat" | "listagg", [x]) => joined(name, &call, x, &literal::text(","))?,
        ("string_agg" | "group_concat" | "listagg", [x, separator]) => joined(name, &call, x, separator)?,
        _ => return Err(format!("{name} takes {}", arguments_of(name))),
    }))
}

/// A frame's rows have an order, of which `any_value` takes the first.
pub fn spell_over_frame(name: &str, call: Arguments) -> Result<Spelling, String> {
    match (name, &call.values[..], &call.null_treatment) {
        ("any_value", [x], None) if call.within_group.is_empty() => Ok(Spelling::Plain(call.first(x, None, &[x]))),
        _ => spell(name, call),
    }
}

fn arguments_of(name: &str) -> &'static str {
    match name {
        "string_agg" | "group_concat" | "listagg" => "a value and perhaps a separator",
        _ if name.starts_with("quantile") => "a value and a fraction",
        _ if name.starts_with("arg") || name.ends_with("_by") => "a value and the key to pick it by",
        "corr" | "covar_samp" | "covar_pop" => "two arguments",
        _ => "one argument",
    }
}

fn sum_type(name: &str, argument: Type) -> Result<Type, String> {
    match argument {
        Type::Float32 | Type::Float64 => Ok(Type::Float64),
        Type::Decimal { scale, .. } => Ok(Type::Decimal { precision: MAX_DIGITS, scale }),
        Type::Null | Type::Bool | Type::Int { .. } | Type::Total => Ok(Type::Total),
        _ => Err(format!("{name} needs numbers, not {argument}")),
    }
}

fn double(name: &str, number: &Expr) -> Typed {
    if !number.ty.is_number() && number.ty != Type::Null {
        return Err(format!("{name} needs numbers, not {}", number.ty));
    }
    typing::cast(number.clone(), Type::Float64, Function::Cast)
}

fn is_time(ty: Type) -> bool {
    ty.is_instant() || matches!(ty, Type::Time | Type::Interval)
}

fn is_continuous(ty: Type) -> bool {
    ty.is_number() || is_time(ty) || ty == Type::Null
}

/// What lies between two dates, or two whole seconds, is a finer timestamp.
fn with_time(value: &Expr) -> Typed {
    if value.ty.is_instant() {
        typing::cast(value.clone(), value.ty.with_time(), Function::Cast)
    } else {
        Ok(value.clone())
    }
}

fn mean_time(call: &Arguments, time: Expr) -> Result<Spelling, String> {
    let sum = call.skipping(AggregateFunction::Sum, time.clone(), Type::Total)?;
    let count = Aggregate { function: AggregateFunction::Count, ..sum.clone() };
    Ok(Spelling::MeanTime { parts: [sum, count].into(), ty: time.ty })
}

fn moments(name: &str, call: &Arguments, function: AggregateFunction, [x, y]: [&Expr; 2]) -> Result<Aggregate, String> {
    let mut aggregate = call.skipping(function, double(name, x)?, Type::Float64)?;
    aggregate.second = call.skipping(function, double(name, y)?, Type::Float64)?.argument;
    Ok(aggregate)
}

fn continuous_quantile(name: &str, call: &Arguments, value: &Expr, fraction: &Expr) -> Result<Aggregate, String> {
    if !is_continuous(value.ty) {
        return Err(format!("{name} needs numbers or times, not {}", value.ty));
    }
    let value = if value.ty.is_integer() || value.ty == Type::Null { double(name, value)? } else { with_time(value)? };
    Ok(Aggregate { function: AggregateFunction::QuantileCont, ..discrete_quantile(name, call, &value, fraction)? })
}

/// A negative fraction counts from the greatest value, as does a descending order.
fn discrete_quantile(name: &str, call: &Arguments, value: &Expr, fraction: &Expr) -> Result<Aggregate, String> {
    let refusal = || format!("the fraction of {name} must be a constant between 0 and 1");
    let Some(&Value::Float(bits)) = double(name, fraction).map_err(|_| refusal())?.as_literal() else {
        return Err(refusal());
    };
    let signed = f64::from_bits(bits);
    if !(-1.0..=1.0).contains(&signed) {
        return Err(refusal());
    }
    let mut aggregate = call.skipping(AggregateFunction::QuantileDisc, value.clone(), value.ty)?;
    let is_descending = matches!(&call.order[..], [key] if key.descending);
    let keys = aggregate.argument.iter().cloned().map(OrderKey::ascending);
    aggregate.order = keys.map(|key| OrderKey { descending: is_descending != (signed < 0.0), ..key }).collect();
    aggregate.second = Some(if signed < 0.0 { typing::negative(fraction.clone())? } else { fraction.clone() });
    Ok(aggregate)
}

fn joined(name: &str, call: &Arguments, value: &Expr, separator: &Expr) -> Result<Aggregate, String> {
    let text = match separator.as_literal() {
        Some(Value::Text(_)) => coerce(value.clone(), Type::Text)?,
        Some(Value::Null) => Expr::literal(Value::Null, Type::Text),
        _ => return Err(format!("the separator of {name} must be a constant text")),
    };
    Ok(Aggregate { second: Some(separator.clone()), ..call.skipping(AggregateFunction::StringAgg, text, Type::Text)? })
}

impl Spelling {
    /// The aggregates to compute, as `explain` calls them if the call was written as `written`.
    pub fn labelled(&self, written: &str) -> Vec<(String, Aggregate)> {
        match self {
            Self::Plain(aggregate) => vec![(written.into(), aggregate.clone())],
            Self::SquareRoot(variance) => vec![(format!("square of {written}"), variance.clone())],
            Self::MeanTime { parts, .. } => {
                parts.iter().map(|part| (format!("{} of {written}", part.function.name()), part.clone())).collect()
            }
        }
    }

    /// The call's value, given those of its aggregates.
    pub fn value(&self, mut parts: Vec<Expr>) -> Typed {
        match self {
            Self::Plain(_) => Ok(parts.remove(0)),
            Self::SquareRoot(_) => functions::scalar("sqrt", parts),
            Self::MeanTime { ty, .. } => nearest_quotient(&parts[0], &parts[1], *ty),
        }
    }
}

/// A half is rounded towards zero.
fn nearest_quotient(sum: &Expr, count: &Expr, ty: Type) -> Typed {
    let below_count = typing::arithmetic(Function::Subtract, count.clone(), literal::integer(1))?;
    let nudge = typing::whole_quotient(below_count, literal::integer(2))?;
    let is_negative = typing::compare(sum.clone(), Operator::Less, literal::integer(0))?;
    let outward = typing::case(vec![(is_negative, typing::negative(nudge.clone())?)], nudge)?;
    let quotient = typing::whole_quotient(typing::arithmetic(Function::Add, sum.clone(), outward)?, count.clone())?;
    typing::call(Function::Add, vec![Expr::literal(Value::Exact(0), ty), coerce(quotient, Type::BIGINT)?], ty)
}
