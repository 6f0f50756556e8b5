//! The functions of the calendar as rules for bounds. Each is a line, give or take a day or a month.

use super::date_part::{DatePart, tick};
use crate::column::calendar::DAY_NANOS;
use crate::eval::range::{Range, Span};
use crate::eval::rule::{Linear, NumberRule, Rounding, Rule, Site, strict};
use crate::query::Type;

const MEAN_YEAR_NANOS: f64 = 365.2425 * DAY_NANOS as f64;

/// A date too far away for the calendar is an error, and so is a result that is.
fn linear(site: Site, terms: Vec<(usize, Span)>, slack: Span) -> Option<Box<dyn Rule>> {
    const NEAR_NANOS: f64 = 100_000.0 * MEAN_YEAR_NANOS;
    let near = |ty: Type| if ty == Type::BIGINT { 1e6 } else { (NEAR_NANOS / tick(ty)).min(4e18) };
    let safe = terms.iter().map(|&(position, _)| (position, near(site.arguments[position].ty))).collect();
    strict(NearDates { rule: Linear { terms, slack, rounding: Rounding::to(site.ty) }, safe })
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

/// The parts that never start again.
pub fn part_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let ty = site.arguments[1].ty;
    let (nanos, slack) = match DatePart::in_argument("", &site.arguments[0]).ok()? {
        DatePart::Epoch => return strict(Linear::of_last(site, tick(ty) / 1e9, Span::point(0.0))),
        DatePart::Day if ty == Type::Interval => (DAY_NANOS as f64, Span::new(-1.0, 1.0)),
        DatePart::Year => (MEAN_YEAR_NANOS, Span::new(1968.9, 1970.1)),
        _ => return None,
    };
    linear(site, vec![(1, Span::point(tick(ty) / nanos))], slack)
}

pub fn truncation_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let longest = DatePart::in_argument("", &site.arguments[0]).ok()?.nanos().high / tick(site.ty);
    linear(site, vec![(1, Span::point(1.0))], Span::new(-longest, 0.0))
}

/// The calendar repeats, so counting in parts of the mean length is never a whole part out, at either instant.
pub fn difference_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let part = DatePart::in_argument("", &site.arguments[0]).ok()?;
    let (nanos, slack) = match part {
        DatePart::Year => (MEAN_YEAR_NANOS, 1.1),
        DatePart::Quarter => (MEAN_YEAR_NANOS / 4.0, 1.2),
        DatePart::Month => (MEAN_YEAR_NANOS / 12.0, 1.4),
        DatePart::Week => (part.nanos().low, 1.2),
        _ => (part.nanos().low, 1.0),
    };
    let factor = |argument: usize| Span::point(tick(site.arguments[argument].ty) / nanos);
    linear(site, vec![(1, factor(1).negated()), (2, factor(2))], Span::new(-slack, slack))
}

pub fn month_bounds(site: Site) -> Option<Box<dyn Rule>> {
    let day = DAY_NANOS as f64 / tick(site.ty);
    let month = DatePart::Month.nanos().over(Span::point(tick(site.ty)));
    linear(site, vec![(0, Span::point(1.0)), (1, month)], Span::new(-4.0 * day, 4.0 * day))
}
