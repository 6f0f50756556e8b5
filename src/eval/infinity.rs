//! Infinite dates and timestamps in bounds. Their stored values are only the ends of a range, but no function moves them.

use super::range::{Range, Span};
use super::rule::{NumberRule, Rule, Site, strict};
use crate::query::Type;

/// What a function gives for an infinite argument.
#[derive(Clone, Copy)]
pub enum AtInfinity {
    /// The infinity of the same sign, whose size this is.
    Same(f64),
    Null,
    Error,
}

/// The stored value that infinity becomes in a cast. Instants of far-apart ranges are compared as wide numbers.
pub fn infinity_in(ty: Type) -> Option<i128> {
    if ty == Type::Total { Some(ty.stored_range().1) } else { ty.infinity().map(i128::from) }
}

impl AtInfinity {
    /// Infinity if the result can be that, and else NULL.
    pub fn usual(result: Type) -> Self {
        infinity_in(result).map_or(Self::Null, |size| Self::Same(size as f64))
    }
}

/// `rule` holds for finite arguments.
pub fn with_infinity(site: Site, outcome: AtInfinity, rule: impl NumberRule + 'static) -> Option<Box<dyn Rule>> {
    let sizes = site.arguments.iter().map(|argument| argument.ty.infinity());
    let instants: Vec<_> = sizes.enumerate().filter_map(|(position, size)| Some((position, size? as f64))).collect();
    if instants.is_empty() { strict(rule) } else { strict(Endless { rule, instants, outcome }) }
}

struct Endless<R> {
    rule: R,
    /// Each argument that may be infinite, with the size of its infinity.
    instants: Vec<(usize, f64)>,
    outcome: AtInfinity,
}

const SIGNS: [f64; 2] = [-1.0, 1.0];

/// A type's least stored value lies one beyond its negative infinity, and counts as that too.
fn end(sign: f64, size: f64) -> Span {
    Span::point(sign * size).hull(Span::point(sign * (size + 1.0))).of_integers()
}

#[inline(always)]
fn reaches(numbers: Span, sign: f64, size: f64) -> bool {
    (sign * numbers.low).max(sign * numbers.high) >= size
}

impl<R: NumberRule> NumberRule for Endless<R> {
    #[inline(always)]
    fn forward(&self, arguments: &[Range]) -> Range {
        let mut result = self.rule.forward(arguments);
        for &(position, size) in &self.instants {
            for sign in SIGNS.into_iter().filter(|&sign| reaches(arguments[position].numbers, sign, size)) {
                match self.outcome {
                    AtInfinity::Same(size) => result.numbers = result.numbers.hull(end(sign, size)),
                    AtInfinity::Null => result.may_be_null = true,
                    AtInfinity::Error => result.may_fail = true,
                }
            }
        }
        result
    }

    #[inline(always)]
    fn backward(&self, arguments: &[Range], position: usize, wanted: Span) -> Span {
        let mut own = self.rule.backward(arguments, position, wanted);
        let AtInfinity::Same(result_size) = self.outcome else { return own };
        for sign in SIGNS.into_iter().filter(|&sign| !wanted.shared(end(sign, result_size)).is_empty()) {
            for &(instant, size) in &self.instants {
                if instant == position {
                    own = own.hull(end(sign, size));
                } else if reaches(arguments[instant].numbers, sign, size) {
                    return Span::ALL;
                }
            }
        }
        own
    }
}
