//! Divides a column of integers by a constant, without the processor's slow instruction.

use crate::column::mapped;

/// One of each value's quotient and remainder, with the value's sign. `None` unless the divisor is positive. Multiplying
/// by its reciprocal is several times quicker than dividing, and gives a quotient that is at most one too low.
pub fn divided(values: &[i64], divisor: i128, part: impl Fn(u64, u64) -> u64 + Copy) -> Option<Vec<i64>> {
    let divisor = u64::try_from(divisor).ok()?;
    let reciprocal = u128::from(u64::MAX.checked_div(divisor)?);
    if values.iter().fold(divisor, |bits, &value| bits | value as u64) < SHORT {
        return Some(divided_as_doubles(values, divisor, part));
    }
    let of = |&value: &i64| {
        let size = value.unsigned_abs();
        let estimate = ((u128::from(size) * reciprocal) >> 64) as u64;
        let rest = size - estimate * divisor;
        let is_low = u64::from(rest >= divisor);
        let unsigned = part(estimate + is_low, rest - is_low * divisor) as i64;
        if value < 0 { unsigned.wrapping_neg() } else { unsigned }
    };
    Some(values.iter().map(of).collect())
}

/// Below this, a quotient of doubles is within a half of the true one, and its product with the divisor is exact.
const SHORT: u64 = 1 << 50;

/// The same for numbers below [`SHORT`] that are not negative, in a vector loop.
fn divided_as_doubles(values: &[i64], divisor: u64, part: impl Fn(u64, u64) -> u64 + Copy) -> Vec<i64> {
    // An integer added to this lies in its low bits, and a fraction is rounded there.
    const BASE: f64 = (1_u64 << 52) as f64;
    let (by, reciprocal) = (divisor as f64, 1.0 / divisor as f64);
    mapped(
        values,
        #[inline(always)]
        move |value| {
            let value = f64::from_bits(BASE.to_bits() | value as u64) - BASE;
            let nearest = value * reciprocal + BASE - BASE;
            let quotient = if nearest * by > value { nearest - 1.0 } else { nearest };
            let whole = |number: f64| (number + BASE).to_bits() ^ BASE.to_bits();
            part(whole(quotient), whole(value - quotient * by)) as i64
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reciprocal_divides_as_the_processor_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..2000 {
            let divisor = (random.i64(1..) >> (round % 63)).max(1);
            let mut values: Vec<i64> = (0..50).map(|_| random.i64(..) >> random.u32(..64)).collect();
            values.extend([i64::MIN, i64::MAX, divisor, divisor - 1, -divisor, i64::MAX / divisor * divisor]);
            if round % 2 == 0 {
                values.iter_mut().for_each(|value| *value &= SHORT as i64 - 1);
                values.extend([0, 1].map(|less| ((SHORT as i64 - 1) / divisor * divisor - less).max(0)));
            }
            let each =
                |operation: fn(i64, i64) -> i64| Some(values.iter().map(|&value| operation(value, divisor)).collect());
            assert_eq!(divided(&values, divisor.into(), |quotient, _| quotient), each(|a, b| a / b));
            assert_eq!(divided(&values, divisor.into(), |_, remainder| remainder), each(|a, b| a % b));
        }
    }
}
