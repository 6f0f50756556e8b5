//! The shapes of the functions on numbers, as rules for bounds. The table says which function has which.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use crate::eval::range::{Range, Span};
use crate::eval::rule::{NumberRule, Rounding, Rule};

/// A function that only rises, or only falls, where it is defined.
pub struct Monotone {
    pub function: fn(f64) -> f64,
    pub inverse: fn(f64) -> f64,
    pub domain: Span,
}

/// What a monotone `function` makes of a span.
fn image(span: Span, function: impl Fn(f64) -> f64) -> Span {
    if span.is_empty() { span } else { Span::point(function(span.low)).hull(Span::point(function(span.high))) }
}

impl NumberRule for Monotone {
    fn forward(&self, arguments: &[Range]) -> Range {
        let own = arguments[0].numbers;
        let defined = own.shared(self.domain);
        // Whether an end of the domain belongs to it differs between functions.
        let may_fail = self.domain != Span::ALL && (own.low <= self.domain.low || own.high > self.domain.high);
        Range { may_fail, ..Range::of(image(defined, self.function).widened()) }
    }

    fn backward(&self, _: &[Range], _: usize, wanted: Span) -> Span {
        let results = image(self.domain, self.function);
        let wanted = wanted.widened();
        let own = image(wanted.shared(results), self.inverse).widened();
        // Near an end of its results a function may be too flat for its inverse to find the way back.
        let reached = [self.domain.low, self.domain.high].into_iter().filter(|&end| wanted.has((self.function)(end)));
        reached.map(Span::point).fold(own, Span::hull)
    }
}

pub struct Abs(pub Rounding);

impl NumberRule for Abs {
    #[inline]
    fn forward(&self, arguments: &[Range]) -> Range {
        self.0.result(arguments[0].numbers.abs(), false)
    }

    #[inline]
    fn backward(&self, arguments: &[Range], _: usize, wanted: Span) -> Span {
        wanted.either_sign(arguments[0].numbers)
    }
}

/// The sign of NaN is zero.
pub struct Sign;

impl Rule for Sign {
    fn forward(&self, arguments: &[Range]) -> Range {
        let own = arguments[0];
        let signs = image(own.numbers, |value| f64::from(i8::from(value > 0.0) - i8::from(value < 0.0)));
        let of_nan = if own.may_be_nan { Span::point(0.0) } else { Span::NONE };
        Range { numbers: signs.hull(of_nan), may_be_nan: false, ..own }
    }
}

/// The first argument to a constant power that is neither zero nor infinite.
pub struct Power {
    pub exponent: f64,
    pub rounding: Rounding,
}

impl Power {
    fn is_odd(&self) -> bool {
        self.exponent.abs() % 2.0 == 1.0
    }

    fn is_whole(&self) -> bool {
        self.exponent.fract() == 0.0
    }

    #[inline]
    fn raise(value: f64, exponent: f64) -> f64 {
        if exponent == 2.0 { value * value } else { value.powf(exponent) }
    }
}

impl NumberRule for Power {
    #[inline]
    fn forward(&self, arguments: &[Range]) -> Range {
        let base = arguments[0].numbers;
        let sizes = image(base.abs(), |size| Self::raise(size, self.exponent)).widened();
        let numbers = match (self.is_odd(), base.low > 0.0, base.high < 0.0) {
            (false, ..) | (true, true, _) => sizes,
            (true, _, true) => sizes.negated(),
            (true, ..) => sizes.hull(sizes.negated()),
        };
        self.rounding.result(numbers, !self.is_whole() && base.low < 0.0)
    }

    fn backward(&self, arguments: &[Range], position: usize, wanted: Span) -> Span {
        // The root's exponent is rounded, and a logarithm of at most 745 multiplies that error.
        const ROOT_ERROR: Span = Span { low: 1.0 - 1e-12, high: 1.0 + 1e-12 };
        if position > 0 {
            return Span::ALL;
        }
        let wanted = wanted.before_rounding(self.rounding.ty);
        let sizes = if self.is_odd() { wanted.abs() } else { wanted.shared(Span::NOT_NEGATIVE) };
        if sizes.is_empty() {
            return Span::NONE;
        }
        let root =
            |size: f64| if self.exponent == 2.0 { size.abs().sqrt() } else { size.abs().powf(1.0 / self.exponent) };
        let roots = image(sizes, root);
        roots.times(ROOT_ERROR).widened().either_sign(arguments[0].numbers)
    }
}

/// A power with a varying exponent, which is monotone in both arguments where the base is positive.
pub struct VaryingPower;

impl Rule for VaryingPower {
    fn forward(&self, arguments: &[Range]) -> Range {
        let (base, exponent) = (arguments[0], arguments[1]);
        let either = base.hull(exponent);
        if base.numbers.low <= 0.0 || either.may_be_nan || !base.has_numbers() || !exponent.has_numbers() {
            return Range { may_fail: either.may_fail, ..Range::ANY };
        }
        let side = |base: f64| image(exponent.numbers, |exponent| base.powf(exponent));
        Range { numbers: side(base.numbers.low).hull(side(base.numbers.high)).widened(), ..either }
    }
}

/// `sin` or `cos`.
pub struct Wave {
    pub function: fn(f64) -> f64,
    /// An angle at which it is 1.
    pub crest: f64,
}

/// Whether `angles` may hold `first` plus a whole number of periods.
fn may_reach(angles: Span, first: f64, period: f64) -> bool {
    let slack = 1e-9 * (1.0 + angles.abs().high);
    ((angles.low - first) / period - slack).ceil() <= (angles.high - first) / period + slack
}

impl NumberRule for Wave {
    fn forward(&self, arguments: &[Range]) -> Range {
        let angles = arguments[0].numbers;
        if angles.has_infinity() {
            return Range { may_be_nan: true, ..Range::of(Span::new(-1.0, 1.0)) };
        }
        let ends = image(angles, self.function).widened();
        let high = if may_reach(angles, self.crest, TAU) { 1.0 } else { ends.high };
        let low = if may_reach(angles, self.crest + PI, TAU) { -1.0 } else { ends.low };
        Range::of(Span { low, high })
    }
}

pub struct Tangent;

impl NumberRule for Tangent {
    fn forward(&self, arguments: &[Range]) -> Range {
        let angles = arguments[0].numbers;
        if angles.has_infinity() || may_reach(angles, FRAC_PI_2, PI) {
            return Range { may_be_nan: angles.has_infinity(), ..Range::of(Span::FINITE) };
        }
        Range::of(image(angles, f64::tan).widened())
    }
}

/// `atan2(y, x)`.
pub struct Angle;

impl NumberRule for Angle {
    fn forward(&self, arguments: &[Range]) -> Range {
        let (y, x) = (arguments[0].numbers, arguments[1].numbers);
        // Off the cut along the negative axis, the extreme angles of a box are at its corners.
        if x.low <= 0.0 && y.has(0.0) {
            return Range::of(Span::new(-PI, PI));
        }
        let side = |y: f64| image(x, |x| y.atan2(x));
        Range::of(side(y.low).hull(side(y.high)).widened())
    }

    /// Only for a small angle above the axis, as in the haversine formula.
    fn backward(&self, arguments: &[Range], position: usize, wanted: Span) -> Span {
        let widest = wanted.widened().high;
        if position > 0 || widest > 1.5 {
            return Span::ALL;
        }
        let slope = Span::new(0.0, widest.max(0.0).tan()).widened();
        Span { high: slope.times(arguments[1].numbers.abs()).widened().high, ..Span::ALL }
    }
}

/// `least` or `greatest`, which skip NULLs.
pub struct Extreme {
    pub is_greatest: bool,
}

impl Extreme {
    #[inline]
    fn of_pair(&self, a: Range, b: Range) -> Range {
        let mut result = Range { may_fail: a.may_fail | b.may_fail, ..Range::NONE };
        if a.has_numbers() && b.has_numbers() {
            let pick = if self.is_greatest { f64::max } else { f64::min };
            result.numbers =
                Span { low: pick(a.numbers.low, b.numbers.low), high: pick(a.numbers.high, b.numbers.high) };
        }
        // NaN is above every number, so it gives way in `least` as NULL does.
        for (own, other) in [(a, b), (b, a)] {
            result.may_be_nan |= own.may_be_nan && self.is_greatest;
            if own.may_be_null {
                result = result.hull(other);
            } else if own.may_be_nan && !self.is_greatest {
                result = result.hull(Range { may_be_null: false, ..other });
            }
        }
        result
    }
}

impl Rule for Extreme {
    #[inline]
    fn forward(&self, arguments: &[Range]) -> Range {
        arguments[1..].iter().fold(arguments[0], |so_far, &next| self.of_pair(so_far, next))
    }

    #[inline]
    fn backward(&self, arguments: &[Range], position: usize, wanted: Range) -> Range {
        // The argument is the result, unless another can be that; and then it gives way to it.
        let mut own = wanted;
        for (_, other) in arguments.iter().enumerate().filter(|(other, _)| *other != position) {
            let winning = other.numbers.shared(wanted.numbers);
            let is_nan_winning = other.may_be_nan && wanted.may_be_nan;
            own = own.hull(match (self.is_greatest, is_nan_winning, winning.is_empty()) {
                (true, true, _) => Range::ANY,
                (true, _, false) => Range { numbers: Span { high: winning.high, ..Span::ALL }, ..Range::NULL },
                (false, _, false) => Range { numbers: Span { low: winning.low, ..Span::ALL }, ..Range::ANY },
                (false, true, true) => Range::NULL,
                (_, false, true) => Range::NONE,
            });
        }
        own
    }
}
