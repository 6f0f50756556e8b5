//! What is known of a value from bounds alone.
//!
//! Every number is held as an `f64` of its stored value. Integers beyond 2^53 are moved outward, so a range may be a little
//! too wide and is never too narrow.

use serde::{Deserialize, Serialize};

use crate::column::{Column, Values};
use crate::query::{Storage, Type, Value};

/// From here on an `f64` does not hold every integer.
const FIRST_INEXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
/// The relative error that is allowed for a library function or a few roundings.
const FEW_ULPS: f64 = 8.0 * f64::EPSILON;

/// The numbers from `low` to `high`; none if `low` is greater. Neither is NaN.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub low: f64,
    pub high: f64,
}

impl Span {
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    pub const FINITE: Self = Self { low: f64::MIN, high: f64::MAX };
    pub const NONE: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };
    pub const NOT_NEGATIVE: Self = Self { low: 0.0, high: f64::INFINITY };

    /// An end that is NaN, as that of `inf - inf`, is open.
    #[inline(always)]
    pub fn new(low: f64, high: f64) -> Self {
        Self { low: low.max(f64::NEG_INFINITY), high: high.min(f64::INFINITY) }
    }

    pub const fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.low > self.high
    }

    /// Zero if it is empty, or just one infinity.
    #[inline(always)]
    pub fn width(self) -> f64 {
        if self.low < self.high { self.high - self.low } else { 0.0 }
    }

    #[inline(always)]
    pub fn has(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// How far a number lies outside it.
    #[inline(always)]
    pub fn gap_to(self, value: f64) -> f64 {
        greater(greater(self.low - value, value - self.high), 0.0)
    }

    #[inline(always)]
    pub fn has_infinity(self) -> bool {
        self.low == f64::NEG_INFINITY || self.high == f64::INFINITY
    }

    #[inline(always)]
    pub fn hull(self, other: Self) -> Self {
        Self { low: lesser(self.low, other.low), high: greater(self.high, other.high) }
    }

    #[inline(always)]
    pub fn shared(self, other: Self) -> Self {
        let shared = Self { low: greater(self.low, other.low), high: lesser(self.high, other.high) };
        if shared.is_empty() { Self::NONE } else { shared }
    }

    #[inline(always)]
    pub fn negated(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self { low: greater(greater(self.low, -self.high), 0.0), high: greater(-self.low, self.high) }
    }

    /// The numbers whose absolute values lie here, as far as those are within `own`.
    #[inline(always)]
    pub fn either_sign(self, own: Self) -> Self {
        let positive = self.shared(Self::NOT_NEGATIVE);
        positive.shared(own).hull(positive.negated().shared(own))
    }

    /// Rounding is monotone, so this and the next two bound the rounded results exactly. No operand is empty.
    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self::new(self.low + other.low, self.high + other.high)
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        // Zero times infinity is no number, but the products next to it come near zero.
        let product = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        self.over_corners(other, product)
    }

    #[inline(always)]
    pub fn over(self, divisor: Self) -> Self {
        if divisor.has(0.0) || self.has_infinity() && divisor.has_infinity() {
            return Self::ALL;
        }
        self.over_corners(divisor, |a, b| a / b)
    }

    #[inline(always)]
    fn over_corners(self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        let side = |a: f64| Self::point(operation(a, other.low)).hull(Self::point(operation(a, other.high)));
        side(self.low).hull(side(self.high))
    }

    /// Wider by the error of a few roundings.
    #[inline(always)]
    pub fn widened(self) -> Self {
        self.widened_by(FEW_ULPS, f64::MIN_POSITIVE, f64::MAX)
    }

    /// The exact results that may round into this span in `ty`, where an overflow gives infinity and an underflow zero.
    #[inline(always)]
    pub fn before_rounding(self, ty: Type) -> Self {
        match ty {
            Type::Float32 => self.widened_by(f64::from(f32::EPSILON), f32::MIN_POSITIVE.into(), f32::MAX.into()),
            _ => self.widened(),
        }
    }

    #[inline(always)]
    fn widened_by(self, relative: f64, tiny: f64, huge: f64) -> Self {
        if self.is_empty() {
            return Self::NONE;
        }
        let (low, high) = (lesser(self.low, huge), greater(self.high, -huge));
        Self { low: low - low.abs() * relative - tiny, high: high + high.abs() * relative + tiny }
    }

    /// Of integers that were converted, or computed in one step from exact ones.
    #[inline(always)]
    pub fn of_integers(self) -> Self {
        if greater(-self.low, self.high) < FIRST_INEXACT { self } else { self.widened() }
    }
}

/// One instruction, since neither is NaN.
#[inline]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The values that an expression may have. False is 0 and true is 1. A text is any number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Range {
    pub numbers: Span,
    pub may_be_null: bool,
    pub may_be_nan: bool,
    /// Whether evaluating it may be an error.
    pub may_fail: bool,
}

impl Range {
    pub const ANY: Self = Self { numbers: Span::ALL, may_be_null: true, may_be_nan: true, may_fail: true };
    pub const NONE: Self = Self::of(Span::NONE);
    pub const NULL: Self = Self { may_be_null: true, ..Self::NONE };
    pub const NAN: Self = Self { may_be_nan: true, ..Self::NONE };
    pub const TRUE: Self = Self::of(Span::point(1.0));
    pub const FALSE: Self = Self::of(Span::point(0.0));
    pub const NOT_TRUE: Self = Self { may_be_null: true, ..Self::FALSE };

    pub const fn of(numbers: Span) -> Self {
        Self { numbers, may_be_null: false, may_be_nan: false, may_fail: false }
    }

    /// Every value of the type.
    pub fn of_type(ty: Type) -> Self {
        let (least, greatest) = ty.stored_range();
        let numbers = match ty.storage() {
            _ if ty == Type::Bool => Span::new(0.0, 1.0),
            Storage::Int | Storage::Wide => Span::new(least as f64, greatest as f64).of_integers(),
            Storage::Float | Storage::Text => Span::ALL,
        };
        Self { numbers, may_be_null: true, may_be_nan: ty.is_float(), may_fail: false }
    }

    pub fn of_value(value: &Value) -> Self {
        match value {
            Value::Null => Self::NULL,
            Value::Exact(value) => Self::of_integer(*value as f64),
            Value::Float(bits) => Self::of_float(f64::from_bits(*bits)),
            Value::Text(_) => Self::of(Span::ALL),
        }
    }

    /// One for each row.
    pub fn of_rows(column: &Column) -> Vec<Self> {
        let mut ranges: Vec<Self> = match &column.values {
            Values::Int(values) => values.iter().map(|&value| Self::of_integer(value as f64)).collect(),
            Values::Wide(values) => values.iter().map(|&value| Self::of_integer(value as f64)).collect(),
            Values::Float(values) => values.iter().map(|&value| Self::of_float(value)).collect(),
            Values::Text(texts) => vec![Self::of(Span::ALL); texts.len()],
        };
        for (range, _) in ranges.iter_mut().zip(column.valid.iter().flatten()).filter(|(_, is_valid)| !**is_valid) {
            *range = Self::NULL;
        }
        ranges
    }

    #[inline(always)]
    fn of_integer(value: f64) -> Self {
        Self::of(Span::point(value).of_integers())
    }

    #[inline(always)]
    fn of_float(value: f64) -> Self {
        if value.is_nan() { Self::NAN } else { Self::of(Span::point(value)) }
    }

    #[inline(always)]
    pub fn of_truths(may_be_false: bool, may_be_true: bool) -> Self {
        let span = |is_possible: bool, value: f64| if is_possible { Span::point(value) } else { Span::NONE };
        Self::of(span(may_be_false, 0.0).hull(span(may_be_true, 1.0)))
    }

    /// Where the range of one row is sorted to. NULL and NaN lie at infinity, so a box that has them beside numbers is split
    /// until they are apart.
    #[inline(always)]
    pub fn place(self) -> f64 {
        self.numbers.low
    }

    #[inline(always)]
    pub fn may_be_true(self) -> bool {
        self.numbers.has(1.0)
    }

    #[inline(always)]
    pub fn may_be_false(self) -> bool {
        self.numbers.has(0.0)
    }

    #[inline(always)]
    pub fn is_surely_true(self) -> bool {
        self == Self::TRUE
    }

    #[inline(always)]
    pub fn has_numbers(self) -> bool {
        !self.numbers.is_empty()
    }

    /// Whether it may be anything but NULL.
    #[inline(always)]
    pub fn has_values(self) -> bool {
        self.has_numbers() || self.may_be_nan
    }

    #[inline(always)]
    pub fn hull(self, other: Self) -> Self {
        Self {
            numbers: self.numbers.hull(other.numbers),
            may_be_null: self.may_be_null | other.may_be_null,
            may_be_nan: self.may_be_nan | other.may_be_nan,
            may_fail: self.may_fail | other.may_fail,
        }
    }

    /// Whether a value may lie in both.
    #[inline(always)]
    pub fn meets(self, other: Self) -> bool {
        !self.numbers.shared(other.numbers).is_empty()
            || self.may_be_null && other.may_be_null
            || self.may_be_nan && other.may_be_nan
    }
}
