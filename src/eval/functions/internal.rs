//! Functions that only rewrites call. A space in each name keeps SQL from spelling it.

use super::definition::{Definition, Signature};
use crate::column::{Column, Texts, Values};
use crate::error::Result;
use crate::eval::arithmetic::on_floats;
use crate::eval::call::Call;
use crate::eval::range::{Range, Span};
use crate::eval::rule::{Rule, Site};
use crate::query::Type;

const REAL: Type = Type::Float64;
/// A latitude and a longitude in radians, and the largest angle that is trusted.
const ANGLES: Signature = Signature::of(&[REAL; 3], REAL);
const CHANGE: Signature = Signature::of(&[Type::Text], Type::Text);

pub static FUNCTIONS: &[Definition] = &[
    Definition::new(&["sphere x"], ANGLES, |call| on_sphere(call, |lat, lon| lat.cos() * lon.cos())).bounded(unit),
    Definition::new(&["sphere y"], ANGLES, |call| on_sphere(call, |lat, lon| lat.cos() * lon.sin())).bounded(unit),
    Definition::new(&["sphere z"], ANGLES, |call| on_sphere(call, |lat, _| lat.sin())).bounded(unit),
    Definition::new(&["give or take"], Signature::of(&[REAL; 2], REAL), |call| Ok(on_floats(call, |value| value)))
        .bounded(|_| Some(Box::new(GiveOrTake))),
    Definition::new(&["high bits"], Signature::of(&[REAL], REAL), |call| Ok(on_floats(call, high_bits))),
    Definition::new(&["low bits"], Signature::of(&[REAL], REAL), |call| Ok(on_floats(call, low_bits))),
    Definition::new(&["after prefix"], CHANGE, after_prefix),
];

/// A coordinate of a point on the unit sphere. It is NULL where an angle is no finite number, and NaN where one is so large
/// that formulas which agree on paper may not as computed.
fn on_sphere(call: &Call, coordinate: impl Fn(f64, f64) -> f64) -> Result<Column> {
    let [lats, lons, limits] = [0, 1, 2].map(|position| call.columns[position].floats());
    let mut valid = call.valid().unwrap_or(vec![true; call.rows()]);
    let mut values = Vec::with_capacity(call.rows());
    for (row, (&lat, &lon)) in lats.iter().zip(lons).enumerate() {
        valid[row] &= lat.is_finite() && lon.is_finite();
        values.push(if lat.abs().max(lon.abs()) <= limits[row] { coordinate(lat, lon) } else { f64::NAN });
    }
    Ok(Column::with_valid(Values::Float(values), valid))
}

fn unit(_: Site) -> Option<Box<dyn Rule>> {
    struct Unit;
    impl Rule for Unit {
        fn forward(&self, arguments: &[Range]) -> Range {
            Range {
                numbers: Span::new(-1.0, 1.0),
                may_fail: arguments.iter().any(|angle| angle.may_fail),
                ..Range::ANY
            }
        }
    }
    Some(Box::new(Unit))
}

/// Stands for a value that differs from the first argument by at most the second. Where the first is NULL, that value may
/// be NULL or NaN; where it is NaN, anything.
struct GiveOrTake;

impl GiveOrTake {
    fn moved(numbers: Span, error: Range) -> Span {
        let error = error.numbers.abs().high;
        if numbers.is_empty() { numbers } else { numbers.plus(Span::new(-error, error)).widened() }
    }
}

impl Rule for GiveOrTake {
    fn forward(&self, arguments: &[Range]) -> Range {
        let value = arguments[0];
        if value.may_be_nan || !arguments[1].has_numbers() || arguments[1].may_be_null || arguments[1].may_be_nan {
            return Range::ANY;
        }
        let may_fail = value.may_fail || arguments[1].may_fail;
        Range { numbers: Self::moved(value.numbers, arguments[1]), may_be_nan: value.may_be_null, may_fail, ..value }
    }

    fn backward(&self, arguments: &[Range], position: usize, wanted: Range) -> Range {
        if position > 0 || self.forward(arguments) == Range::ANY {
            return Range::ANY;
        }
        Range { numbers: Self::moved(wanted.numbers, arguments[1]), ..Range::ANY }
    }
}

/// The first 21 bits of a double. Sums of such parts are exact where the values are of like size, which is where a later
/// subtraction would magnify their error.
fn high_bits(value: f64) -> f64 {
    if value.is_finite() { f64::from_bits(value.to_bits() >> 32 << 32) } else { value }
}

fn low_bits(value: f64) -> f64 {
    if value.is_finite() { value - high_bits(value) } else { 0.0 }
}

/// The least text that is above all those with this prefix; NULL if there is none.
fn after_prefix(call: &Call) -> Result<Column> {
    let mut valid = call.valid().unwrap_or(vec![true; call.rows()]);
    let mut texts = Texts::default();
    for (row, prefix) in call.columns[0].texts().iter().enumerate() {
        let mut after = prefix.trim_end_matches(char::MAX).to_owned();
        let next = after.pop().and_then(|last| (last..=char::MAX).nth(1));
        after.extend(next);
        valid[row] &= next.is_some();
        texts.push(&after);
    }
    Ok(Column::with_valid(Values::Text(texts), valid))
}
