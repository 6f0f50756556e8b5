//! The functions of the calendar as rules for bounds. Each is a line, give or take a day or a month.

use super::date_part::{DatePart, tick};
use crate::column::calendar::DAY_NANOS;
use crate::eval::infinity::{AtInfinity, with_infinity};
use crate::eval::range::{Range, Span};
use crate::eval::rule::{Linear, NumberRule, Rounding, Rule, Site};
use crate::query::{Type, Value};

const MEAN_YEAR_NANOS: f64 = 365.2425 * DAY_NANOS as f64;
const DAY_MICROS: f64 = DAY_NANOS as f64 / 1e3;

/// A date too far away for the calendar is an error, and so is a result that is.
pub fn linear(site: Site, terms: Vec<(usize, Span)>, slack: Span) -> Option<Box<dyn Rule>> {
    const NEAR_NANOS: f64 = 100_000.0 * MEAN_YEAR_NANOS;
    let near = |ty: Type| if ty == Type::BIGINT { 1e6 } else { (NEAR_NANOS / tick(ty)).min(4e18) };
    let safe = terms.iter().map(|&(position, _)| (position, near(site.arguments[position].ty))).collect();
    let rule = NearDates { rule: Linear { terms, slack, rounding: Rounding::to(site.ty) }, safe };
    with_infinity(site, AtInfinity::usual(site.ty), rule)
}

struct NearDates {
    rule: Linear,
    /// For each argument that counts, the size up to which it cannot make the call fail.
    safe: Vec<(usize, f64)>,
}

impl NumberRule for NearDates {
    fn forward(&self, arguments: &[Range]) -> Range {
        let may_fail = self.safe.iter().any(|&(position, size)| arguments[position].numbers.abs().high > size);
        self.rule.forward(arguments).hull(Range { may_fail, ..Range::NONE })
    }

    fn backward(&self, arguments: &[Range], position: usize, wanted: Span) -> Span {
        self.rule.backward(arguments, position, wanted)
    }
}

fn mean_nanos(part: DatePart) -> f64 {
    part.months().map_or(part.nanos().low, |months| months as f64 * MEAN_YEAR_NANOS / 12.0)
}

/// The parts that never start again.
pub fn part_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let ty = site.arguments[1].ty;
    let part = DatePart::in_argument("", &site.arguments[0]).ok()?;
    let slack = match part {
        DatePart::Epoch => {
            return with_infinity(site, AtInfinity::Null, Linear::of_last(site, tick(ty) / 1e9, Span::point(0.0)));
        }
        DatePart::Day if ty == Type::Interval => Span::new(-1.0, 1.0),
        DatePart::Julian => Span::new(2_440_587.999_999, 2_440_588.000_001),
        DatePart::Year | DatePart::IsoYear => Span::new(1968.9, 1970.1),
        DatePart::Decade => Span::new(195.9, 198.1),
        _ => return None,
    };
    linear(site, vec![(1, Span::point(tick(ty) / mean_nanos(part)))], slack)
}

/// Of the units, of so many nanoseconds, since 1970 or in a length of time.
pub fn count_bounds(site: Site, unit: f64) -> Option<Box<dyn Rule>> {
    let factor = tick(site.arguments[0].ty) / unit;
    let slack = if factor < 1.0 { Span::new(-1.0, 1.0) } else { Span::point(0.0) };
    with_infinity(site, AtInfinity::Null, Linear::of_last(site, factor, slack))
}

/// Decades and longer parts are cut towards the year 0.
pub fn truncation_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let part = DatePart::in_argument("", &site.arguments[0]).and_then(DatePart::unit).ok()?;
    let longest = part.nanos().high / tick(site.ty);
    linear(site, vec![(1, Span::point(1.0))], Span::new(-longest, if part < DatePart::Year { longest } else { 0.0 }))
}

/// The calendar repeats, so counting in parts of the mean length is never a whole part out, at either instant.
pub fn difference_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let part = DatePart::in_argument("", &site.arguments[0]).and_then(DatePart::unit).ok()?;
    let slack = match part {
        DatePart::Millennium | DatePart::Century | DatePart::Decade => 2.1,
        DatePart::Year | DatePart::IsoYear => 1.1,
        DatePart::Quarter | DatePart::Week => 1.2,
        DatePart::Month => 1.4,
        _ => 1.0,
    };
    let factor = |argument: usize| Span::point(tick(site.arguments[argument].ty) / mean_nanos(part));
    linear(site, vec![(1, factor(1).negated()), (2, factor(2))], Span::new(-slack, slack))
}

/// Of the months from the second timestamp to the first.
pub fn age_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let factor = Span::point(1e3 / mean_nanos(DatePart::Month));
    linear(site, vec![(0, factor), (1, factor.negated())], Span::new(-1.4, 1.4))
}

/// Of what is left of an age after its months.
pub fn rest_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let none = Span::point(0.0);
    linear(site, vec![(0, none), (1, none)], Span::new(-31.0 * DAY_MICROS, 31.0 * DAY_MICROS))
}

pub fn day_bounds(site: Site) -> Option<Box<dyn Rule>> {
    linear(site, vec![(0, Span::point(1.0)), (1, Span::point(1.0))], Span::point(0.0))
}

pub fn bucket_bounds(site: Site) -> Option<Box<dyn Rule>> {
    buckets_of(site, 1.0)
}

pub fn month_bucket_bounds(site: Site) -> Option<Box<dyn Rule>> {
    buckets_of(site, 31.0 * DAY_MICROS)
}

/// For a constant width and origin, of any usual size. `unit` is the most microseconds in one of the width's.
fn buckets_of(site: Site, unit: f64) -> Option<Box<dyn Rule>> {
    const USUAL: f64 = 10_000.0 * MEAN_YEAR_NANOS / 1e3;
    let (Value::Exact(width), Value::Exact(origin)) =
        (site.arguments[0].as_literal()?, site.arguments[2].as_literal()?)
    else {
        return None;
    };
    let width = *width as f64 * unit;
    if width <= 0.0 || width.max((*origin as f64).abs()) > USUAL {
        return None;
    }
    linear(site, vec![(1, Span::point(1.0))], Span::new(-width, 0.0))
}

pub fn month_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let day = DAY_NANOS as f64 / tick(site.ty);
    let month = DatePart::Month.nanos().over(Span::point(tick(site.ty)));
    linear(site, vec![(0, Span::point(1.0)), (1, month)], Span::new(-4.0 * day, 4.0 * day))
}
