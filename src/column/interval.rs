//! An interval's two parts, and how they are stored as one number.

pub const DAY_MICROS: i64 = 86_400_000_000;
/// Where a month must have a length, as when intervals are compared, it is thirty days.
pub const MONTH_MICROS: i64 = 30 * DAY_MICROS;

/// Months have no fixed length, so they are kept apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub months: i32,
    pub micros: i64,
}

impl Interval {
    /// The value of a [`Type::MonthInterval`](crate::query::Type::MonthInterval): its length and then its months, so that
    /// stored values sort by length.
    pub fn stored(self) -> i128 {
        let length = i128::from(self.months) * i128::from(MONTH_MICROS) + i128::from(self.micros);
        (length << i32::BITS) + i128::from(self.months)
    }

    pub fn from_stored(stored: i128) -> Self {
        let months = stored as i32;
        let length = stored.wrapping_sub(months.into()) >> i32::BITS;
        Self { months, micros: (length - i128::from(months) * i128::from(MONTH_MICROS)) as i64 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_intervals_keep_their_parts_and_sort_by_length() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut draw = || {
            let months = random.i32(..) >> random.u32(..32);
            Interval { months, micros: random.i64(..) >> random.u32(..64) }
        };
        let length = |interval: Interval| i128::from(interval.months) * 2_592_000_000_000 + i128::from(interval.micros);
        for _ in 0..10_000 {
            let (a, b) = (draw(), draw());
            assert_eq!(Interval::from_stored(a.stored()), a);
            assert!(length(a) >= length(b) || a.stored() < b.stored(), "{a:?} {b:?}");
        }
    }
}
