//! The rules for comparisons, three-valued logic, CASE and `coalesce`.

use std::cmp::Ordering;

use crate::eval::range::{Range, Span};
use crate::eval::rule::Rule;
use crate::query::{Function, Operator};

/// `None` if the function is none of these.
pub fn rule(function: Function) -> Option<Box<dyn Rule>> {
    Some(match function {
        Function::Compare(operator) => Box::new(Compare(operator)),
        Function::IsNull => Box::new(IsNull),
        Function::Not => Box::new(Not),
        Function::And => Box::new(Connective { decisive: 0.0 }),
        Function::Or => Box::new(Connective { decisive: 1.0 }),
        Function::Case => Box::new(Case),
        Function::Coalesce => Box::new(Coalesce),
        _ => return None,
    })
}

fn may_fail(arguments: &[Range]) -> bool {
    arguments.iter().any(|argument| argument.may_fail)
}

struct Compare(Operator);

/// NaN is above every number.
#[inline]
fn may_be_less(a: Range, b: Range) -> bool {
    a.has_numbers() && (a.numbers.low < b.numbers.high || b.may_be_nan)
}

impl Rule for Compare {
    #[inline]
    fn forward(&self, arguments: &[Range]) -> Range {
        let (a, b) = (arguments[0], arguments[1]);
        let may_be_equal = Range { may_be_null: false, ..a }.meets(b);
        let may_hold = |operator: Operator| {
            operator.holds(Ordering::Less) & may_be_less(a, b)
                | operator.holds(Ordering::Equal) & may_be_equal
                | operator.holds(Ordering::Greater) & may_be_less(b, a)
        };
        let truths = Range::of_truths(may_hold(self.0.negated()), may_hold(self.0));
        Range { may_be_null: a.may_be_null | b.may_be_null, may_fail: a.may_fail | b.may_fail, ..truths }
    }

    #[inline]
    fn backward(&self, arguments: &[Range], position: usize, wanted: Range) -> Range {
        let other = arguments[1 - position];
        if wanted.may_be_null && other.may_be_null {
            return Range::ANY;
        }
        let operator = if position == 0 { self.0 } else { self.0.mirrored() };
        let allows = |order: Ordering| if operator.holds(order) { wanted.may_be_true() } else { wanted.may_be_false() };
        let mut own = Range { may_be_null: wanted.may_be_null, ..Range::NONE };
        if allows(Ordering::Less) && other.has_values() {
            let high = if other.may_be_nan { f64::INFINITY } else { other.numbers.high };
            own = own.hull(Range::of(Span { high, ..Span::ALL }));
        }
        if allows(Ordering::Equal) {
            own = own.hull(Range { may_be_null: false, ..other });
        }
        if allows(Ordering::Greater) && other.has_numbers() {
            own = own.hull(Range { numbers: Span { low: other.numbers.low, ..Span::ALL }, ..Range::NAN });
        }
        own
    }
}

struct IsNull;

impl Rule for IsNull {
    fn forward(&self, arguments: &[Range]) -> Range {
        Range { may_fail: may_fail(arguments), ..Range::of_truths(arguments[0].has_values(), arguments[0].may_be_null) }
    }

    fn backward(&self, _: &[Range], _: usize, wanted: Range) -> Range {
        let values = if wanted.may_be_false() { Range::ANY } else { Range::NONE };
        Range { may_be_null: wanted.may_be_true(), ..values }
    }
}

struct Not;

impl Not {
    fn of(range: Range) -> Range {
        Range { numbers: Range::of_truths(range.may_be_true(), range.may_be_false()).numbers, ..range }
    }
}

impl Rule for Not {
    fn forward(&self, arguments: &[Range]) -> Range {
        Self::of(arguments[0])
    }

    fn backward(&self, _: &[Range], _: usize, wanted: Range) -> Range {
        Self::of(wanted)
    }
}

/// AND or OR: one operand with the decisive value settles it.
struct Connective {
    decisive: f64,
}

impl Rule for Connective {
    #[inline]
    fn forward(&self, arguments: &[Range]) -> Range {
        let other = 1.0 - self.decisive;
        let mut result = Range { may_fail: may_fail(arguments), ..Range::NONE };
        if arguments.iter().any(|operand| operand.numbers.has(self.decisive)) {
            result.numbers = Span::point(self.decisive);
        }
        if arguments.iter().all(|operand| operand.numbers.has(other)) {
            result.numbers = result.numbers.hull(Span::point(other));
        }
        let may_stay_open = arguments.iter().all(|operand| operand.numbers.has(other) || operand.may_be_null);
        result.may_be_null = may_stay_open && arguments.iter().any(|operand| operand.may_be_null);
        result
    }
}

struct Case;

impl Rule for Case {
    fn forward(&self, arguments: &[Range]) -> Range {
        let mut result = Range::NONE;
        for branch in arguments.chunks(2) {
            let &[condition, value] = branch else { return result.hull(branch[0]) };
            result.may_fail |= condition.may_fail;
            if condition.may_be_true() {
                result = result.hull(value);
            }
            if !condition.meets(Range::NOT_TRUE) {
                break;
            }
        }
        result
    }
}

struct Coalesce;

impl Rule for Coalesce {
    fn forward(&self, arguments: &[Range]) -> Range {
        let mut result = Range::NULL;
        for argument in arguments {
            if std::mem::take(&mut result.may_be_null) {
                result = result.hull(*argument);
            }
        }
        result
    }
}
