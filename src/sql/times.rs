//! The functions on dates, times and intervals that are shorthands for other expressions.

use super::conversion::{Typed, cast, coerce, is_string_literal, month_interval, named};
use super::signature::from_table;
use super::temporal::{as_interval, length, parts, stored_parts};
use super::typing::{self, arithmetic};
use super::{clock, literal};
use crate::column::{DAY_MICROS, Interval};
use crate::eval::{DatePart, named_call};
use crate::query::{Expr, Function, Operator, TimeUnit, Type, Value};

/// All but the names of date parts, and those that are also in the table of functions.
pub const NAMES: &str = "age ago current_date current_localtime current_localtimestamp current_timestamp date date_add \
    datediff datepart datesub datetrunc dayname days_in_month get_current_timestamp last_day localtime localtimestamp \
    make_timestamp make_timestamp_ms make_timestamp_ns make_timestamptz monthname now timezone to_centuries to_days \
    to_decades to_hours to_microseconds to_millennia to_milliseconds to_minutes to_months to_quarters to_seconds \
    to_timestamp to_weeks to_years today transaction_timestamp";

const NANOS: Type = Type::Timestamp { unit: TimeUnit::Nano, utc: false };

/// `None` if it is no such function, or does not take these arguments.
pub fn shorthand(name: &str, arguments: &[Expr]) -> Option<Typed> {
    let is_count = |count: &Expr| count.ty.is_integer();
    let is_instant = |expr: &Expr| expr.ty.is_instant() || expr.ty == Type::Null || is_string_literal(expr);
    let is_interval = |expr: &Expr| expr.ty.is_interval() || expr.ty == Type::Null || is_string_literal(expr);
    let is_text = |expr: &Expr| matches!(expr.ty, Type::Text | Type::Null);
    let now_as = |ty: Type| cast(clock::now(), ty, Function::Cast);
    Some(match (name, arguments) {
        ("now" | "current_timestamp" | "get_current_timestamp" | "transaction_timestamp", []) => Ok(clock::now()),
        ("localtimestamp" | "current_localtimestamp", []) => now_as(Type::TIMESTAMP),
        ("current_date" | "today", []) => now_as(Type::Date),
        ("localtime" | "current_localtime", []) => now_as(Type::Time),
        ("ago", [length]) if is_interval(length) => as_interval(length.clone(), Function::Cast)
            .and_then(|length| arithmetic(Function::Subtract, clock::now(), length)),
        ("age", [start]) if is_instant(start) => now_as(Type::Date).and_then(|today| age(&today, start)),
        ("age", [end, start]) if is_instant(end) && is_instant(start) => age(end, start),
        ("date", [value]) => cast(value.clone(), Type::Date, Function::Cast),
        ("date_add", [instant, length]) => arithmetic(Function::Add, instant.clone(), length.clone()),
        ("date_part" | "datepart", [part, value]) => {
            DatePart::in_argument(name, part).and_then(|part| field(part, value))
        }
        ("date_trunc" | "datetrunc", [_, _]) => by_unit("date_trunc", arguments),
        ("date_diff" | "datediff", [_, _, _]) => by_unit("date_diff", arguments),
        ("date_sub" | "datesub", [_, _, _]) => by_unit("date_sub", arguments),
        (_, [value]) if let Some((_, part)) = DatePart::NAMES.iter().find(|(part, _)| *part == name) => {
            field(*part, value)
        }
        ("dayname", [instant]) if is_instant(instant) => name_of(instant, "%A"),
        ("monthname", [instant]) if is_instant(instant) => name_of(instant, "%B"),
        ("last_day", [instant]) if is_instant(instant) => last_day(instant),
        ("days_in_month", [instant]) if is_instant(instant) => {
            last_day(instant).and_then(|day| field(DatePart::Day, &day))
        }
        ("strftime", [format, instant]) if instant.ty.is_instant() => {
            from_table(name, vec![instant.clone(), format.clone()])
        }
        ("time_bucket", [width, instant, start @ ..])
            if is_interval(width) && is_instant(instant) && start.len() < 2 =>
        {
            time_bucket(width, instant, start.first())
        }
        ("timezone", [zone, instant]) if is_text(zone) && (instant.ty.is_instant() || instant.ty == Type::Null) => {
            in_zone(zone, instant)
        }
        ("epoch_ms" | "epoch_us" | "epoch_ns", [interval]) if interval.ty == Type::MonthInterval => {
            length(interval.clone()).and_then(|length| from_table(name, vec![length]))
        }
        ("epoch_ms" | "make_timestamp_ms", [count]) if is_count(count) => since_epoch(count, "ms", Type::TIMESTAMP),
        ("make_timestamp", [count]) if is_count(count) => since_epoch(count, "us", Type::TIMESTAMP),
        ("make_timestamptz", [count]) if is_count(count) => since_epoch(count, "us", Type::TIMESTAMPTZ),
        ("make_timestamp_ns", [count]) if is_count(count) => {
            typing::call(Function::Add, vec![literal::epoch(NANOS), count.clone()], NANOS)
        }
        ("to_timestamp", [seconds]) if seconds.ty.is_number() || seconds.ty == Type::Null => {
            since_epoch(seconds, "second", Type::TIMESTAMPTZ)
        }
        ("make_date", [days]) if is_count(days) => arithmetic(Function::Add, literal::epoch(Type::Date), days.clone()),
        ("make_timestamp", [_, _, _, _, _, _]) => from_fields(arguments),
        ("make_timestamptz", [_, _, _, _, _, _]) => {
            from_fields(arguments).and_then(|stamp| cast(stamp, Type::TIMESTAMPTZ, Function::Cast))
        }
        ("make_timestamptz", [_, _, _, _, _, _, zone]) if is_text(zone) => {
            from_fields(arguments).and_then(|stamp| in_zone(zone, &stamp))
        }
        (_, [count]) if let Some(unit) = name.strip_prefix("to_").and_then(Interval::of_unit) => {
            units(count.clone(), unit)
        }
        _ => return None,
    })
}

/// `INTERVAL (count) unit`. Only seconds and milliseconds keep a fraction.
pub fn units(count: Expr, unit: Interval) -> Typed {
    let one = literal::of_interval(unit);
    let count = match count.ty {
        Type::Null => return Ok(Expr::literal(Value::Null, one.ty)),
        Type::Text => coerce(count, Type::Float64)?,
        ty if ty.is_number() => count,
        other => return Err(format!("an interval needs a number of units, not {other}")),
    };
    if count.ty.is_integer() || matches!(unit.micros, 1000 | 1_000_000) {
        return arithmetic(Function::Multiply, one, count);
    }
    arithmetic(Function::Multiply, one, cast(from_table("trunc", vec![count])?, Type::BIGINT, Function::Cast)?)
}

fn since_epoch(count: &Expr, unit: &str, ty: Type) -> Typed {
    let unit = Interval::of_unit(unit).unwrap_or_else(|| unreachable!("{unit} is a unit"));
    arithmetic(Function::Add, literal::epoch(ty), units(count.clone(), unit)?)
}

fn from_fields(fields: &[Expr]) -> Typed {
    arithmetic(
        Function::Add,
        from_table("make_date", fields[..3].into())?,
        from_table("make_time", fields[3..6].into())?,
    )
}

/// With one spelling of the unit, GROUP BY sees that two such calls are the same.
fn by_unit(name: &str, arguments: &[Expr]) -> Typed {
    let part = DatePart::in_argument(name, &arguments[0])?;
    let (unit, mut instants) = (literal::text(part.unit()?.name()), arguments[1..].to_vec());
    let has_zone = instants.iter().any(|instant| matches!(instant.ty, Type::Timestamp { utc: true, .. }));
    // Between times with a zone, DuckDB counts the Mondays for this part, and whole runs of seven days for a week.
    if name == "date_diff" && part == DatePart::YearWeek && has_zone {
        for instant in &mut instants {
            let moment =
                if instant.ty.is_instant() { instant.clone() } else { coerce(instant.clone(), Type::TIMESTAMP)? };
            *instant = from_table("date_trunc", vec![unit.clone(), moment])?;
        }
    }
    from_table(name, [vec![unit], instants].concat())
}

fn field(part: DatePart, value: &Expr) -> Typed {
    if value.ty != Type::MonthInterval {
        return from_table("date_part", vec![literal::text(part.name()), value.clone()]);
    }
    // The parts of an age are NULL together, and have bounds.
    let is_age = named_call(value).is_some_and(|(_, both)| matches!(named_call(&both[0]), Some(("age months", _))));
    let [months, rest] = if is_age { parts(value.clone()) } else { stored_parts(value.clone()) }?;
    let whole = |count: Expr, size: i64| typing::whole_quotient(count, literal::integer(size.into()));
    let with = |function: Function, count: Expr, operand: i128| arithmetic(function, count, literal::integer(operand));
    let within_year = with(Function::Modulo, months.clone(), 12)?;
    match (part, part.months()) {
        (DatePart::Month, _) => Ok(within_year),
        (DatePart::Quarter, _) => with(Function::Add, whole(within_year, 3)?, 1),
        (DatePart::Epoch, _) => {
            // A year has 365.25 days here, and a month 30.
            let of_years = with(Function::Multiply, whole(months, 12)?, 31_557_600)?;
            let of_months = with(Function::Multiply, within_year, 2_592_000)?;
            arithmetic(Function::Add, arithmetic(Function::Add, of_years, of_months)?, field(part, &rest)?)
        }
        (_, Some(size)) if part != DatePart::IsoYear => whole(months, size),
        _ => field(part, &rest),
    }
}

fn age(end: &Expr, start: &Expr) -> Typed {
    let instants = vec![end.clone(), start.clone()];
    month_interval(from_table("age months", instants.clone())?, from_table("age rest", instants)?)
}

/// For an instant or a float, of which NaN is above infinity.
pub fn is_finite(value: &Expr) -> Typed {
    let above = typing::compare(value.clone(), Operator::Greater, literal::text("-inf"))?;
    let below = typing::compare(value.clone(), Operator::Less, literal::text("inf"))?;
    typing::call(Function::And, vec![above, below], Type::Bool)
}

fn if_finite(instant: &Expr, value: impl FnOnce(Expr) -> Typed) -> Typed {
    let instant = if instant.ty.is_instant() { instant.clone() } else { coerce(instant.clone(), Type::TIMESTAMP)? };
    typing::case(vec![(is_finite(&instant)?, value(instant)?)], literal::null())
}

fn name_of(instant: &Expr, format: &str) -> Typed {
    if_finite(instant, |instant| from_table("strftime", vec![instant, literal::text(format)]))
}

fn last_day(instant: &Expr) -> Typed {
    if_finite(instant, |instant| {
        let first = from_table("date_trunc", vec![literal::text("month"), instant])?;
        let to_last = literal::of_interval(Interval { months: 1, micros: -DAY_MICROS });
        cast(arithmetic(Function::Add, first, to_last)?, Type::Date, Function::Cast)
    })
}

/// `start` is the origin of the buckets, or an interval that they are moved by.
fn time_bucket(width: &Expr, instant: &Expr, start: Option<&Expr>) -> Typed {
    /// 2000-01-01, and the Monday after it, in days.
    const ORIGINS: (i64, i64) = (10_957, 10_959);
    let ty = match instant.ty {
        Type::Date | Type::TIMESTAMPTZ => instant.ty,
        Type::Timestamp { utc: true, .. } => Type::TIMESTAMPTZ,
        _ => Type::TIMESTAMP,
    };
    let [months, rest] = parts(as_interval(width.clone(), Function::Cast)?)?;
    let is_zero = |part: &Expr| part.as_literal() == Some(&Value::Exact(0));
    let (name, width, origin) = match (is_zero(&months), is_zero(&rest)) {
        (true, _) => ("time_bucket", rest, ORIGINS.1),
        (false, true) => ("month bucket", months, ORIGINS.0),
        (false, false) => return Err("the width of time_bucket cannot have both months and days or a time".into()),
    };
    let origin = Expr::literal(Value::Exact(origin.into()), Type::Date);
    let bucket = |instant: Expr, origin: Expr| from_table(name, vec![width, instant, origin]);
    let instant = coerce(instant.clone(), Type::TIMESTAMP)?;
    let first = match start {
        None => bucket(instant, origin)?,
        Some(offset) if offset.ty.is_interval() => {
            let moved_back = arithmetic(Function::Subtract, instant, offset.clone())?;
            arithmetic(Function::Add, bucket(moved_back, origin)?, offset.clone())?
        }
        Some(origin) if origin.ty == Type::Text && coerce(origin.clone(), Type::TIMESTAMP).is_err() => {
            return Err("time_bucket in a time zone is not supported; use AT TIME ZONE on its argument".into());
        }
        Some(origin) => bucket(instant, origin.clone())?,
    };
    cast(first, ty, Function::Cast)
}

/// `instant AT TIME ZONE zone`: the clocks there for a moment, or the moment for what the clocks there show.
fn in_zone(zone: &Expr, instant: &Expr) -> Typed {
    let (name, ty) = match instant.ty {
        Type::Timestamp { utc: true, .. } => ("local time", Type::TIMESTAMP),
        _ => ("universal time", Type::TIMESTAMPTZ),
    };
    named(name, vec![coerce(zone.clone(), Type::Text)?, coerce(instant.clone(), Type::TIMESTAMP)?], ty)
}
