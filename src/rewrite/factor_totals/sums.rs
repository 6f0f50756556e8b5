//! The sum of a formula over a kept row's matches, from sums of its folded parts. Sums distribute over `+`, `-` and `*`.

use super::grouping::{as_double, repeated, sum_type, whole};
use super::sides::{Reads, Sides, double, seconds_of};
use crate::eval::{DatePart, call_named, named_call};
use crate::query::{AggregateFunction, Expr, Function, Type, Value};
use crate::rewrite::spelling::widening;

/// Each term is one more total for every tuple.
const MOST_TERMS: usize = 16;

/// A product of stored integers.
#[derive(Clone, Default)]
struct Term {
    kept: Vec<Expr>,
    folded: Vec<Expr>,
}

/// NULL where no match has a value. `None` if the formula cannot be taken apart.
pub fn sum_of(sides: &mut Sides, argument: &Expr) -> Option<Expr> {
    let mut adder = Adder { sides, argument };
    if argument.ty.is_float() { adder.float_sum(argument) } else { adder.exact_sum(argument) }
}

struct Adder<'s, 'a> {
    sides: &'s mut Sides<'a>,
    argument: &'s Expr,
}

/// An error if the float is so large that a partial sum might overflow where the whole does not.
fn summable(float: Expr) -> Expr {
    call_named("if summable", vec![float], Type::Float64)
}

fn product(factors: Vec<Expr>) -> Option<Expr> {
    factors.into_iter().reduce(|a, b| Expr::call(Function::Multiply, vec![a, b], Type::Total))
}

fn scaled(mut terms: Vec<Term>, factor: i128) -> Vec<Term> {
    terms.iter_mut().filter(|_| factor != 1).for_each(|term| term.kept.push(whole(factor)));
    terms
}

impl Adder<'_, '_> {
    fn exact_sum(&mut self, expr: &Expr) -> Option<Expr> {
        let mut sums = Vec::new();
        for Term { kept, folded } in self.terms(expr)? {
            let mut factors: Vec<Expr> = kept.iter().map(|part| self.sides.kept(part)).collect();
            factors.push(match product(folded) {
                Some(value) => self.sides.folded_total(AggregateFunction::Sum, value, self.argument),
                None => self.sides.folded_count(self.argument),
            });
            sums.extend(product(factors));
        }
        let sum = sums.into_iter().reduce(|a, b| Expr::call(Function::Add, vec![a, b], Type::Total))?;
        Some(Expr { ty: sum_type(expr.ty), ..sum })
    }

    /// Multiplies an exact formula out. The arguments of a sum have one scale, so their stored values can stand for them.
    fn terms(&self, expr: &Expr) -> Option<Vec<Term>> {
        let terms = match (self.sides.reads(expr), expr.as_call()) {
            (Reads::Kept, _) => vec![Term { kept: vec![expr.clone()], folded: Vec::new() }],
            (Reads::Folded, _) => vec![Term { kept: Vec::new(), folded: vec![expr.clone()] }],
            (_, Some((Function::Add, [a, b]))) => [self.terms(a)?, self.terms(b)?].concat(),
            (_, Some((Function::Subtract, [a, b]))) => [self.terms(a)?, scaled(self.terms(b)?, -1)].concat(),
            (_, Some((Function::Negate, [a]))) => scaled(self.terms(a)?, -1),
            (_, Some((Function::Multiply, [a, b]))) => {
                let (left, right) = (self.terms(a)?, self.terms(b)?);
                let times = |a: &Term, b: &Term| Term {
                    kept: [&a.kept[..], &b.kept].concat(),
                    folded: [&a.folded[..], &b.folded].concat(),
                };
                left.iter().flat_map(|a| right.iter().map(|b| times(a, b))).collect()
            }
            _ if let Some(difference) = as_subtraction(expr) => self.terms(&difference)?,
            _ => {
                let (factor, inner) = widening(expr).filter(|(_, inner)| inner.ty.digits().is_some())?;
                scaled(self.terms(inner)?, factor)
            }
        };
        (terms.len() <= MOST_TERMS).then_some(terms)
    }

    /// A float is not multiplied out, since terms that cancel would leave only their rounding errors.
    fn float_sum(&mut self, expr: &Expr) -> Option<Expr> {
        let call = |function: Function, arguments: Vec<Expr>| Expr::call(function, arguments, Type::Float64);
        let is_kept = |side: &Expr| self.sides.reads(side) == Reads::Kept;
        let is_whole = |side: &Expr| self.sides.reads(side) != Reads::Both;
        Some(match (self.sides.reads(expr), expr.as_call()) {
            _ if expr.ty != Type::Float64 => return None,
            (Reads::Kept, _) => repeated(summable(self.sides.kept(expr)), self.sides.folded_count(self.argument)),
            (Reads::Folded, _) => {
                self.sides.folded_total(AggregateFunction::Sum, summable(expr.clone()), self.argument)
            }
            (_, Some((function @ (Function::Add | Function::Subtract), [a, b]))) if is_whole(a) && is_whole(b) => {
                let mut halves = Vec::new();
                for bits in ["high bits", "low bits"] {
                    let [a, b] = [a, b].map(|side| call_named(bits, vec![side.clone()], Type::Float64));
                    halves.push(call(function, vec![self.float_sum(&a)?, self.float_sum(&b)?]));
                }
                call(Function::Add, halves)
            }
            (_, Some((function @ (Function::Add | Function::Subtract | Function::Negate), operands))) => {
                call(function, operands.iter().map(|operand| self.float_sum(operand)).collect::<Option<_>>()?)
            }
            (_, Some((Function::Multiply, [factor, rest]))) if is_kept(factor) => {
                self.factored(Function::Multiply, rest, factor)?
            }
            (_, Some((function @ (Function::Multiply | Function::Divide), [rest, factor]))) if is_kept(factor) => {
                self.factored(function, rest, factor)?
            }
            (_, Some((Function::Cast, [inner]))) if inner.ty.digits().is_some() => as_double(self.exact_sum(inner)?),
            _ => call(Function::Divide, vec![as_double(self.exact_sum(seconds_of(expr)?)?), double(1e6)]),
        })
    }

    fn factored(&mut self, function: Function, rest: &Expr, factor: &Expr) -> Option<Expr> {
        self.sides.note_factor(function, factor);
        Some(Expr::call(function, vec![self.float_sum(rest)?, summable(self.sides.kept(factor))], Type::Float64))
    }
}

/// `date_diff` as the difference of two counts from a fixed time. Weeks are not counted at boundaries.
fn as_subtraction(expr: &Expr) -> Option<Expr> {
    let ("date_diff", [part, start, end]) = named_call(expr)? else { return None };
    let since_zero = |time: &Expr| {
        call_named("date_diff", vec![part.clone(), Expr::literal(Value::Exact(0), time.ty), time.clone()], expr.ty)
    };
    let has_boundaries = DatePart::in_argument("", part).is_ok_and(|part| part != DatePart::Week);
    let is_plain = start.columns().len() == 1 && end.columns().len() == 1;
    (has_boundaries && is_plain)
        .then(|| Expr::call(Function::Subtract, vec![since_zero(end), since_zero(start)], expr.ty))
}
