//! The sum of a float formula over a kept row's matches, as accurate as adding the terms as written.
//!
//! Sums distribute over `+` and `-` on paper, but the rounding errors of the parts remain when the parts cancel. Near
//! 1.7e15, the sums of `b.us + a.lag` and of `a.us` are each off by more than their difference. So:
//!
//! - Scaling by a kept factor cancels nothing, and is always safe.
//! - The sum or difference of one kept and one folded value is computed from thirds of their digits, whose sums are exact.
//! - Any other formula is checked as it runs, against the sum of its parts' absolute values. If too much has cancelled, the
//!   check fails and the query runs in its plain form.

use super::grouping::{as_double, compared, double, repeated};
use super::sides::{Reads, Sides, seconds_of};
use super::sums::exact_sum;
use crate::eval::{call_named, named_call};
use crate::query::{AggregateFunction, Expr, Function, Operator, Type};

/// The functions that give the thirds of a double's digits.
const THIRDS: [&str; 3] = ["high bits", "middle bits", "low bits"];
/// With more matches than this, the sums of thirds are rounded too.
const MOST_EXACT_MATCHES: f64 = (1_u64 << 34) as f64;

/// NULL where no match has a value. `None` if the formula cannot be taken apart.
pub fn float_sum(sides: &mut Sides, argument: &Expr) -> Option<Expr> {
    FloatAdder { sides, argument }.accurate_sum(argument)
}

/// Whether `expr` has a check that ordinary values may fail.
pub fn may_cancel(expr: &Expr) -> bool {
    // The check of a sum by thirds is under a CASE, which hardly any row enters.
    let is_general_check = |(name, arguments): (&str, &[Expr])| {
        name == "unless cancelled" && !matches!(arguments[1].as_call(), Some((Function::Case, _)))
    };
    named_call(expr).is_some_and(is_general_check)
        || expr.as_call().is_some_and(|(_, arguments)| arguments.iter().any(may_cancel))
}

struct FloatAdder<'s, 'a> {
    sides: &'s mut Sides<'a>,
    argument: &'s Expr,
}

/// Whether the parts of a formula are added with their signs, or as absolute values.
#[derive(Clone, Copy, PartialEq)]
enum Parts {
    Signed,
    Absolute,
}

fn call(function: Function, arguments: Vec<Expr>) -> Expr {
    Expr::call(function, arguments, Type::Float64)
}

fn named(name: &str, arguments: Vec<Expr>) -> Expr {
    call_named(name, arguments, Type::Float64)
}

/// An error if the float is so large that a partial sum might overflow where the whole does not.
fn summable(float: Expr) -> Expr {
    named("if summable", vec![float])
}

impl Parts {
    fn of(self, value: Expr) -> Expr {
        if self == Self::Absolute { named("abs", vec![value]) } else { value }
    }
}

impl FloatAdder<'_, '_> {
    fn accurate_sum(&mut self, expr: &Expr) -> Option<Expr> {
        let is_whole = |side: &Expr| self.sides.reads(side) != Reads::Both;
        Some(match expr.as_call() {
            _ if expr.ty != Type::Float64 => return None,
            _ if is_whole(expr) => self.whole_sum(expr),
            _ if let Some((function, rest, factor)) = self.as_scaled(expr) => {
                call(function, vec![self.accurate_sum(rest)?, self.factor(function, factor)])
            }
            Some((Function::Negate, [operand])) => call(Function::Negate, vec![self.accurate_sum(operand)?]),
            Some((function @ (Function::Add | Function::Subtract), [a, b])) if is_whole(a) && is_whole(b) => {
                self.sum_by_thirds(function, [a, b])
            }
            Some((Function::Add | Function::Subtract, _)) => {
                let sums = vec![self.sum_of_parts(expr, Parts::Signed)?, self.sum_of_parts(expr, Parts::Absolute)?];
                named("unless cancelled", sums)
            }
            Some((Function::Cast, [inner])) if inner.ty.digits().is_some() => {
                as_double(exact_sum(self.sides, inner, self.argument)?)
            }
            _ => {
                let micros = exact_sum(self.sides, seconds_of(expr)?, self.argument)?;
                call(Function::Divide, vec![as_double(micros), double(1e6)])
            }
        })
    }

    /// For a value that reads only the kept row, or only the folded one.
    fn whole_sum(&mut self, value: &Expr) -> Expr {
        if self.sides.reads(value) == Reads::Kept {
            repeated(summable(self.sides.kept(value)), self.sides.folded_count(self.argument))
        } else {
            self.sides.folded_total(AggregateFunction::Sum, summable(value.clone()), self.argument)
        }
    }

    /// One of the two `operands` is kept, and the other folded.
    fn sum_by_thirds(&mut self, function: Function, operands: [&Expr; 2]) -> Expr {
        let [high, middle, low] = THIRDS.map(|third| {
            let sums = operands.map(|operand| self.whole_sum(&named(third, vec![operand.clone()])));
            call(function, sums.into())
        });
        let sum = call(Function::Add, vec![call(Function::Add, vec![high, middle]), low]);
        let kept = operands[usize::from(self.sides.reads(operands[0]) != Reads::Kept)];
        let magnitude = self.whole_sum(&named(THIRDS[0], vec![kept.clone()]));
        let matches = as_double(self.sides.folded_count(self.argument));
        let is_rounded = compared(matches, Operator::Greater, MOST_EXACT_MATCHES);
        named("unless cancelled", vec![sum, Parts::Absolute.of(magnitude).only_if(is_rounded)])
    }

    /// Adds up each part that reads one side, and then combines those sums.
    fn sum_of_parts(&mut self, expr: &Expr, parts: Parts) -> Option<Expr> {
        Some(match expr.as_call() {
            _ if expr.ty != Type::Float64 => return None,
            _ if self.sides.reads(expr) != Reads::Both => self.whole_sum(&parts.of(expr.clone())),
            _ if let Some((function, rest, factor)) = self.as_scaled(expr) => {
                call(function, vec![self.sum_of_parts(rest, parts)?, parts.of(self.factor(function, factor))])
            }
            Some((Function::Negate, [operand])) if parts == Parts::Absolute => self.sum_of_parts(operand, parts)?,
            Some((function @ (Function::Add | Function::Subtract | Function::Negate), operands)) => {
                let sums = operands.iter().map(|operand| self.sum_of_parts(operand, parts)).collect::<Option<_>>()?;
                call(if parts == Parts::Absolute { Function::Add } else { function }, sums)
            }
            _ => return None,
        })
    }

    /// For a product with a kept factor, or a quotient by one: the operator, the other operand and the factor.
    fn as_scaled<'e>(&self, expr: &'e Expr) -> Option<(Function, &'e Expr, &'e Expr)> {
        let is_kept = |side: &Expr| self.sides.reads(side) == Reads::Kept;
        match expr.as_call()? {
            (Function::Multiply, [factor, rest]) if is_kept(factor) => Some((Function::Multiply, rest, factor)),
            (function @ (Function::Multiply | Function::Divide), [rest, factor]) if is_kept(factor) => {
                Some((function, rest, factor))
            }
            _ => None,
        }
    }

    fn factor(&mut self, function: Function, factor: &Expr) -> Expr {
        self.sides.note_factor(function, factor);
        summable(self.sides.kept(factor))
    }
}
