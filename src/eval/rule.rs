//! How bounds pass through one call: from its arguments to its result, and back.

use smallvec::SmallVec;

use super::range::{Range, Span};
use crate::query::{Expr, Storage, Type};

/// A range for each row; or just one, for all of them.
pub type Lane = Vec<Range>;

#[inline]
pub fn at<T: Copy>(lane: &[T], row: usize) -> T {
    lane[row.min(lane.len() - 1)]
}

/// A call, as a rule for it is made.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub arguments: &'a [Expr],
    pub ty: Type,
}

pub trait Rule: Send + Sync {
    /// Holds the result of any arguments within these ranges.
    fn forward(&self, arguments: &[Range]) -> Range;

    /// Holds the argument at `position` wherever the result is `wanted` and all arguments are within their ranges.
    fn backward(&self, _arguments: &[Range], _position: usize, _wanted: Range) -> Range {
        Range::ANY
    }

    fn forward_lanes(&self, arguments: &[&Lane]) -> Lane {
        by_row(
            arguments,
            &[Range::ANY],
            #[inline(always)]
            |arguments, _| self.forward(arguments),
        )
    }

    fn backward_lanes(&self, arguments: &[&Lane], position: usize, wanted: &[Range]) -> Lane {
        by_row(
            arguments,
            wanted,
            #[inline(always)]
            |arguments, wanted| self.backward(arguments, position, wanted),
        )
    }
}

/// A loop for each of the usual shapes, so that what is the same in all rows is worked out once.
#[inline(always)]
fn by_row(lanes: &[&Lane], wanted: &[Range], one: impl Fn(&[Range], Range) -> Range) -> Lane {
    let rows = 0..lanes.iter().map(|lane| lane.len()).fold(wanted.len(), usize::max);
    match (lanes, wanted) {
        ([only], &[wanted]) => only.iter().map(|&only| one(&[only], wanted)).collect(),
        ([only], _) if let [only] = only[..] => wanted.iter().map(|&wanted| one(&[only], wanted)).collect(),
        ([first, second], &[wanted]) if let [second] = second[..] => {
            first.iter().map(|&first| one(&[first, second], wanted)).collect()
        }
        ([first, second], &[wanted]) if let [first] = first[..] => {
            second.iter().map(|&second| one(&[first, second], wanted)).collect()
        }
        ([first, second], _) => rows.map(|row| one(&[at(first, row), at(second, row)], at(wanted, row))).collect(),
        _ => {
            let arguments = |row: usize| lanes.iter().map(|lane| at(lane, row)).collect::<SmallVec<[_; 8]>>();
            rows.map(|row| one(&arguments(row), at(wanted, row))).collect()
        }
    }
}

/// A rule for a function that gives NULL for any NULL and NaN for any NaN. It sees only arguments that have numbers.
pub trait NumberRule: Send + Sync {
    fn forward(&self, arguments: &[Range]) -> Range;

    fn backward(&self, _arguments: &[Range], _position: usize, _wanted: Span) -> Span {
        Span::ALL
    }
}

struct Strict<R>(R);

pub fn strict(rule: impl NumberRule + 'static) -> Option<Box<dyn Rule>> {
    Some(Box::new(Strict(rule)))
}

impl<R: NumberRule> Strict<R> {
    #[cold]
    fn may_give(&self, arguments: &[Range], special: Range) -> bool {
        self.forward(arguments).meets(special)
    }
}

impl<R: NumberRule> Rule for Strict<R> {
    #[inline(always)]
    fn forward(&self, arguments: &[Range]) -> Range {
        let has_numbers = arguments.iter().all(|argument| argument.has_numbers());
        let mut result = if has_numbers { self.0.forward(arguments) } else { Range::NONE };
        for argument in arguments {
            result = result.hull(Range { numbers: Span::NONE, ..*argument });
        }
        result
    }

    #[inline(always)]
    fn backward(&self, arguments: &[Range], position: usize, wanted: Range) -> Range {
        let special = Range { numbers: Span::NONE, ..wanted };
        if (wanted.may_be_null || wanted.may_be_nan) && self.may_give(arguments, special) {
            return Range::ANY;
        }
        if !wanted.has_numbers() || !arguments.iter().all(|argument| argument.has_numbers()) {
            return Range::NONE;
        }
        Range::of(self.0.backward(arguments, position, wanted.numbers))
    }
}

/// The type of a result, with what its rounding and its overflow need.
#[derive(Clone, Copy)]
pub struct Rounding {
    pub ty: Type,
    is_exact: bool,
    safe: Span,
}

impl Rounding {
    pub fn to(ty: Type) -> Self {
        let is_exact = matches!(ty.storage(), Storage::Int | Storage::Wide);
        Self { ty, is_exact, safe: Range::of_type(ty).numbers.times(Span::point(1.0 - 1e-9)) }
    }

    /// `numbers` were computed as doubles.
    #[inline(always)]
    pub fn result(self, numbers: Span, may_be_nan: bool) -> Range {
        if self.is_exact {
            let may_fail = numbers.low < self.safe.low || numbers.high > self.safe.high;
            return Range { may_fail, ..Range::of(numbers.of_integers()) };
        }
        let single = |value: f64| f64::from(value as f32);
        let numbers =
            if self.ty == Type::Float32 { Span::new(single(numbers.low), single(numbers.high)) } else { numbers };
        Range { may_be_nan, ..Range::of(numbers) }
    }
}

/// The result is the sum of some arguments times their factors, and of something within `slack`.
pub struct Linear {
    pub terms: Vec<(usize, Span)>,
    pub slack: Span,
    pub rounding: Rounding,
}

impl Linear {
    /// Of the last argument alone.
    pub fn of_last(site: Site, factor: f64, slack: Span) -> Self {
        Self { terms: vec![(site.arguments.len() - 1, Span::point(factor))], slack, rounding: Rounding::to(site.ty) }
    }

    #[inline(always)]
    fn sum(&self, arguments: &[Range], left_out: Option<usize>) -> Span {
        let mut sum = self.slack;
        for &(position, factor) in self.terms.iter().filter(|(position, _)| Some(*position) != left_out) {
            sum = sum.plus(arguments[position].numbers.times(factor).widened()).widened();
        }
        sum
    }
}

impl NumberRule for Linear {
    #[inline(always)]
    fn forward(&self, arguments: &[Range]) -> Range {
        self.rounding.result(self.sum(arguments, None), false)
    }

    #[inline(always)]
    fn backward(&self, arguments: &[Range], position: usize, wanted: Span) -> Span {
        let Some((_, factor)) = self.terms.iter().find(|(own, _)| *own == position) else { return Span::ALL };
        let rest = self.sum(arguments, Some(position));
        wanted.before_rounding(self.rounding.ty).plus(rest.negated()).widened().over(*factor).widened()
    }
}
