//! The rules for `+ - * / %`, negation and casts.

use crate::eval::functions::Power;
use crate::eval::infinity::{AtInfinity, with_infinity};
use crate::eval::range::{Range, Span};
use crate::eval::rule::{Linear, NumberRule, Rounding, Rule, Site, strict};
use crate::query::{Function, Storage, Type};

/// `None` if the function is none of these, or has no rule for its types.
pub fn rule(function: Function, site: Site) -> Option<Box<dyn Rule>> {
    let rounding = Rounding::to(site.ty);
    let sum = Sum { is_difference: function == Function::Subtract, rounding };
    match function {
        Function::Add | Function::Subtract if site.ty.is_instant() => {
            with_infinity(site, AtInfinity::usual(site.ty), sum)
        }
        Function::Subtract if site.ty == Type::Interval => with_infinity(site, AtInfinity::Error, sum),
        Function::Add | Function::Subtract => strict(sum),
        Function::Multiply if site.arguments[0] == site.arguments[1] => strict(Power { exponent: 2.0, rounding }),
        Function::Multiply => strict(Product(rounding)),
        Function::Divide => strict(Quotient(rounding)),
        Function::Modulo => strict(Remainder(rounding)),
        Function::Negate => strict(Linear::of_last(site, -1.0, Span::point(0.0))),
        Function::Cast if is_faithful(site.arguments[0].ty, site.ty) => strict(Same),
        Function::Cast | Function::TryCast => Some(Box::new(Cast::new(site, function == Function::TryCast)?)),
        _ => None,
    }
}

/// Whether a cast leaves the stored number as it is, but for the rounding that any range of integers allows for.
fn is_faithful(from: Type, to: Type) -> bool {
    to == Type::Float64 && (from.is_integer() || from.is_float())
}

struct Same;

impl NumberRule for Same {
    #[inline(always)]
    fn forward(&self, arguments: &[Range]) -> Range {
        Range::of(arguments[0].numbers)
    }

    #[inline(always)]
    fn backward(&self, _: &[Range], _: usize, wanted: Span) -> Span {
        wanted.of_integers()
    }
}

struct Sum {
    is_difference: bool,
    rounding: Rounding,
}

impl Sum {
    #[inline(always)]
    fn signed(&self, second: Span) -> Span {
        if self.is_difference { second.negated() } else { second }
    }
}

impl NumberRule for Sum {
    #[inline(always)]
    fn forward(&self, arguments: &[Range]) -> Range {
        let (a, b) = (arguments[0].numbers, self.signed(arguments[1].numbers));
        let may_be_nan = (a.high + b.low).is_nan() | (a.low + b.high).is_nan();
        // An end is NaN only if one operand is just an infinity, and then so is every sum that is a number.
        let (low, high) = ((a.low + b.low).min(f64::INFINITY), (a.high + b.high).max(f64::NEG_INFINITY));
        self.rounding.result(Span { low, high }, may_be_nan)
    }

    #[inline(always)]
    fn backward(&self, arguments: &[Range], position: usize, wanted: Span) -> Span {
        let wanted = wanted.before_rounding(self.rounding.ty);
        match position {
            0 => wanted.plus(self.signed(arguments[1].numbers).negated()).widened(),
            _ => self.signed(wanted.plus(arguments[0].numbers.negated()).widened()),
        }
    }
}

struct Product(Rounding);

impl NumberRule for Product {
    #[inline(always)]
    fn forward(&self, arguments: &[Range]) -> Range {
        let (a, b) = (arguments[0].numbers, arguments[1].numbers);
        self.0.result(a.times(b), a.has(0.0) && b.has_infinity() || b.has(0.0) && a.has_infinity())
    }

    #[inline(always)]
    fn backward(&self, arguments: &[Range], position: usize, wanted: Span) -> Span {
        wanted.before_rounding(self.0.ty).over(arguments[1 - position].numbers).widened()
    }
}

struct Quotient(Rounding);

impl Quotient {
    /// `//` drops the fraction.
    #[inline(always)]
    fn slack(&self) -> Span {
        if self.0.ty.is_float() { Span::point(0.0) } else { Span::new(-1.0, 1.0) }
    }
}

impl NumberRule for Quotient {
    #[inline(always)]
    fn forward(&self, arguments: &[Range]) -> Range {
        let (a, b) = (arguments[0].numbers, arguments[1].numbers);
        let may_be_nan = a.has(0.0) && b.has(0.0) || a.has_infinity() && b.has_infinity();
        let result = self.0.result(a.over(b).plus(self.slack()), may_be_nan);
        Range { may_be_null: !self.0.ty.is_float() && b.has(0.0), ..result }
    }

    #[inline(always)]
    fn backward(&self, arguments: &[Range], position: usize, wanted: Span) -> Span {
        let (a, b) = (arguments[0].numbers, arguments[1].numbers);
        let wanted = wanted.plus(self.slack()).before_rounding(self.0.ty);
        match position {
            0 if b.has(0.0) || b.has_infinity() => Span::ALL,
            0 => wanted.times(b).widened(),
            _ => a.over(wanted).widened(),
        }
    }
}

struct Remainder(Rounding);

impl NumberRule for Remainder {
    fn forward(&self, arguments: &[Range]) -> Range {
        let (a, b) = (arguments[0].numbers, arguments[1].numbers);
        let period = b.abs().high;
        // It has the sign of the dividend, and is no larger than either operand.
        let mut numbers = a.hull(Span::point(0.0)).shared(Span::new(-period, period));
        // Within one period of one divisor it rises with the dividend. `%` of doubles is exact.
        let keeps_sign = a.low >= 0.0 || a.high <= 0.0;
        if b.low == b.high && keeps_sign && a.high - a.low < period / 2.0 && a.low % period <= a.high % period {
            numbers = Span::new(a.low % period, a.high % period);
        }
        let result = self.0.result(numbers, b.has(0.0) || a.has_infinity());
        Range { may_be_null: !self.0.ty.is_float() && b.has(0.0), ..result }
    }
}

struct Cast {
    numbers: Box<dyn Rule>,
    to: Type,
    is_lenient: bool,
}

impl Cast {
    fn new(site: Site, is_lenient: bool) -> Option<Self> {
        let (from, to) = (site.arguments[0].ty, site.ty);
        let is_numeric = |ty: Type| ty.is_number() || ty == Type::Bool;
        let factor = match (from.tick_nanos(), to.tick_nanos()) {
            (Some(from), Some(to)) => from as f64 / to as f64,
            (Some(nanos), None) if to == Type::Total => nanos as f64,
            (None, None) if is_numeric(from) && to.is_number() => {
                10_f64.powi(i32::from(to.scale()) - i32::from(from.scale()))
            }
            _ => return None,
        };
        let rounds = to.storage() != Storage::Float && (factor < 1.0 || from.is_float());
        let slack = if rounds { Span::new(-1.0, 1.0) } else { Span::point(0.0) };
        let numbers = with_infinity(site, AtInfinity::usual(to), Linear::of_last(site, factor, slack))?;
        Some(Self { numbers, to, is_lenient })
    }
}

impl Rule for Cast {
    fn forward(&self, arguments: &[Range]) -> Range {
        let mut result = self.numbers.forward(arguments);
        if !self.to.is_float() {
            result.may_fail |= std::mem::take(&mut result.may_be_nan);
        }
        result.may_be_null |= self.is_lenient && result.may_fail;
        result
    }

    fn backward(&self, arguments: &[Range], position: usize, wanted: Range) -> Range {
        if wanted.may_be_null && self.is_lenient {
            Range::ANY
        } else {
            self.numbers.backward(arguments, position, wanted)
        }
    }
}
