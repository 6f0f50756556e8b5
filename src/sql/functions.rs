//! The scalar and aggregate functions, by name.

use super::literal;
use super::typing::{self, Typed, call, coerce};
use crate::error::suggest;
use crate::query::{AggregateFunction, DatePart, Expr, Function, MAX_DIGITS, Operator, Type, Value};

const AGGREGATES: [(&str, AggregateFunction); 5] = [
    ("count", AggregateFunction::Count),
    ("sum", AggregateFunction::Sum),
    ("min", AggregateFunction::Min),
    ("max", AggregateFunction::Max),
    ("avg", AggregateFunction::Avg),
];

const TEXT: Type = Type::Text;
const INT: Type = Type::BIGINT;
const REAL: Type = Type::Float64;

/// The functions with fixed types: names, function, parameters, result.
const FIXED: [(&str, Function, &[Type], Type); 31] = [
    ("sqrt", Function::Sqrt, &[REAL], REAL),
    ("exp", Function::Exp, &[REAL], REAL),
    ("ln", Function::Ln, &[REAL], REAL),
    ("log10 log", Function::Log10, &[REAL], REAL),
    ("log2", Function::Log2, &[REAL], REAL),
    ("power pow", Function::Power, &[REAL, REAL], REAL),
    ("sin", Function::Sin, &[REAL], REAL),
    ("cos", Function::Cos, &[REAL], REAL),
    ("tan", Function::Tan, &[REAL], REAL),
    ("asin", Function::Asin, &[REAL], REAL),
    ("acos", Function::Acos, &[REAL], REAL),
    ("atan", Function::Atan, &[REAL], REAL),
    ("atan2", Function::Atan2, &[REAL, REAL], REAL),
    ("radians", Function::Radians, &[REAL], REAL),
    ("degrees", Function::Degrees, &[REAL], REAL),
    ("length len char_length", Function::Length, &[TEXT], INT),
    ("lower", Function::Lower, &[TEXT], TEXT),
    ("upper", Function::Upper, &[TEXT], TEXT),
    ("trim", Function::Trim { start: true, end: true }, &[TEXT, TEXT], TEXT),
    ("ltrim", Function::Trim { start: true, end: false }, &[TEXT, TEXT], TEXT),
    ("rtrim", Function::Trim { start: false, end: true }, &[TEXT, TEXT], TEXT),
    ("substring substr", Function::Substring, &[TEXT, INT, INT], TEXT),
    ("substring substr", Function::Substring, &[TEXT, INT], TEXT),
    ("left", Function::Left, &[TEXT, INT], TEXT),
    ("right", Function::Right, &[TEXT, INT], TEXT),
    ("replace", Function::Replace, &[TEXT, TEXT, TEXT], TEXT),
    ("strpos instr", Function::Position, &[TEXT, TEXT], INT),
    ("starts_with", Function::StartsWith, &[TEXT, TEXT], Type::Bool),
    ("ends_with", Function::EndsWith, &[TEXT, TEXT], Type::Bool),
    ("contains", Function::Contains, &[TEXT, TEXT], Type::Bool),
    ("make_date", Function::MakeDate, &[INT, INT, INT], Type::Date),
];

const OTHERS: &str =
    "pi abs sign floor ceil ceiling trunc round mod coalesce ifnull nullif least greatest concat date_part date_trunc";

const DATE_PARTS: [(&str, DatePart); 14] = [
    ("year", DatePart::Year),
    ("quarter", DatePart::Quarter),
    ("month", DatePart::Month),
    ("week", DatePart::Week),
    ("day", DatePart::Day),
    ("dow dayofweek", DatePart::DayOfWeek),
    ("isodow", DatePart::IsoDayOfWeek),
    ("doy dayofyear", DatePart::DayOfYear),
    ("hour", DatePart::Hour),
    ("minute", DatePart::Minute),
    ("second", DatePart::Second),
    ("millisecond", DatePart::Millisecond),
    ("microsecond", DatePart::Microsecond),
    ("epoch", DatePart::Epoch),
];

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

pub fn aggregate_named(name: &str) -> Option<AggregateFunction> {
    AGGREGATES.iter().find(|(known, _)| *known == name).map(|(_, function)| *function)
}

pub fn aggregate_type(function: AggregateFunction, argument: Type) -> Result<Type, String> {
    match (function, argument) {
        (AggregateFunction::Count, _) => Ok(Type::Total),
        (AggregateFunction::Min | AggregateFunction::Max, _) => Ok(argument),
        _ if !argument.is_number() && !matches!(argument, Type::Null | Type::Bool) => {
            Err(format!("{} needs numbers, not {argument}", format!("{function:?}").to_lowercase()))
        }
        (AggregateFunction::Avg, _) | (_, Type::Float32 | Type::Float64) => Ok(Type::Float64),
        (_, Type::Decimal { scale, .. }) => Ok(Type::Decimal { precision: MAX_DIGITS, scale }),
        _ => Ok(Type::Total),
    }
}

/// `name` is in lower case.
pub fn scalar(name: &str, mut arguments: Vec<Expr>) -> Typed {
    match (name, &mut arguments[..]) {
        ("abs" | "sign" | "floor" | "ceil" | "ceiling" | "trunc" | "round", [value]) => numeric(name, value.clone(), 0),
        ("round", [value, digits]) => match digits.as_literal() {
            Some(&Value::Exact(places @ -38..=38)) if digits.ty.is_integer() => {
                numeric(name, value.clone(), places as i8)
            }
            _ => Err("the digits of round must be a constant between -38 and 38".into()),
        },
        ("mod", [a, b]) => typing::arithmetic(Function::Modulo, a.clone(), b.clone()),
        ("coalesce" | "ifnull" | "least" | "greatest", [_, ..]) => {
            let (arguments, ty) = typing::unify(arguments)?;
            let extreme = [("least", Function::Least), ("greatest", Function::Greatest)]
                .into_iter()
                .find(|(known, _)| *known == name);
            call(extreme.map_or(Function::Coalesce, |(_, function)| function), arguments, ty)
        }
        ("nullif", [a, b]) => {
            typing::case(vec![(typing::compare(a.clone(), Operator::Equal, b.clone())?, literal::null())], a.clone())
        }
        ("concat", [_, ..]) => {
            let or_empty = |part: Expr| call(Function::Coalesce, vec![coerce(part, TEXT)?, literal::text("")], TEXT);
            call(Function::Concat, arguments.into_iter().map(or_empty).collect::<Result<_, _>>()?, TEXT)
        }
        ("date_part" | "date_trunc", [part, value]) => match part.as_literal() {
            Some(Value::Text(part)) => calendar(name == "date_trunc", part, value.clone()),
            _ => Err(format!("the first argument of {name} must be a string such as 'month'")),
        },
        (_, [value]) if DATE_PARTS.iter().any(|(names, _)| is_among(names, name)) => {
            calendar(false, name, value.clone())
        }
        ("trim" | "ltrim" | "rtrim", [value]) => fixed(name, vec![value.clone(), literal::text(" ")]),
        ("pi", []) => Ok(literal::float(std::f64::consts::PI)),
        _ => fixed(name, arguments),
    }
}

fn fixed(name: &str, arguments: Vec<Expr>) -> Typed {
    let accepts = |parameter: Type, argument: Type| match parameter {
        _ if argument == Type::Null => true,
        REAL => argument.is_number(),
        INT => argument.is_integer(),
        _ => argument == parameter,
    };
    for (_, function, parameters, ty) in FIXED.iter().filter(|(names, ..)| is_among(names, name)) {
        if parameters.len() == arguments.len()
            && parameters.iter().zip(&arguments).all(|(&parameter, argument)| accepts(parameter, argument.ty))
        {
            let coerced =
                arguments.into_iter().zip(*parameters).map(|(argument, &parameter)| coerce(argument, parameter));
            return call(*function, coerced.collect::<Result<_, _>>()?, *ty);
        }
    }
    let lists = FIXED
        .iter()
        .map(|(names, ..)| *names)
        .chain(DATE_PARTS.map(|(names, _)| names))
        .chain(AGGREGATES.map(|(name, _)| name));
    let known: Vec<&str> = lists.chain([OTHERS]).flat_map(|names| names.split(' ')).collect();
    if !known.contains(&name) {
        return Err(format!("the function {name} is not supported{}", suggest(name, known)));
    }
    Err(format!(
        "{name} does not take ({})",
        arguments.iter().map(|argument| argument.ty.to_string()).collect::<Vec<_>>().join(", ")
    ))
}

fn numeric(name: &str, value: Expr, digits: i8) -> Typed {
    if !value.ty.is_number() && value.ty != Type::Null && (name, value.ty) != ("abs", Type::Interval) {
        return Err(format!("{name} needs a number, not {}", value.ty));
    }
    let function = match name {
        "abs" => Function::Abs,
        "sign" => Function::Sign,
        "floor" => Function::Floor,
        "ceil" | "ceiling" => Function::Ceil,
        "trunc" => Function::Trunc,
        _ => Function::Round { digits },
    };
    let ty = match value.ty {
        Type::Decimal { precision, scale } if function != Function::Abs => {
            Type::decimal(precision - scale + 1, scale.min(digits.max(0) as u8))
        }
        other => typing::widened(other),
    };
    let result = call(function, vec![value], ty)?;
    if function == Function::Sign { typing::cast(result, INT, Function::Cast) } else { Ok(result) }
}

pub fn calendar(truncates: bool, part_name: &str, value: Expr) -> Typed {
    let lower = part_name.to_lowercase();
    let Some(&(_, part)) = DATE_PARTS.iter().find(|(names, _)| is_among(names, lower.trim_end_matches('s'))) else {
        return Err(format!(
            "the date part {part_name} is not supported{}",
            suggest(&lower, DATE_PARTS.iter().flat_map(|(names, _)| names.split(' ')))
        ));
    };
    let is_of_clock = matches!(
        part,
        DatePart::Hour
            | DatePart::Minute
            | DatePart::Second
            | DatePart::Millisecond
            | DatePart::Microsecond
            | DatePart::Epoch
    );
    let has_part = match value.ty {
        Type::Time => !truncates && is_of_clock,
        Type::Interval => !truncates && (is_of_clock || part == DatePart::Day),
        ty => ty.is_instant() || ty == Type::Null,
    };
    match (has_part, truncates) {
        (false, _) => Err(format!("a value of type {} has no {lower}", value.ty)),
        (true, false) => call(Function::Extract(part), vec![value], if part == DatePart::Epoch { REAL } else { INT }),
        (true, true) => {
            let ty = typing::timestamp_of(value.ty);
            call(Function::DateTrunc(part), vec![coerce(value, ty)?], ty)
        }
    }
}
