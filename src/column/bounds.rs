//! The least and the greatest of some stored values.

use super::vectorised;

/// Reversed extremes where there are no values.
pub type Bounds = (i64, i64);

pub fn widest(bounds: impl IntoIterator<Item = Bounds>) -> Bounds {
    bounds.into_iter().fold((i64::MAX, i64::MIN), |all, one| (all.0.min(one.0), all.1.max(one.1)))
}

pub fn extremes(values: &[i64]) -> Bounds {
    vectorised(
        #[inline(always)]
        move || {
            let (mut least, mut greatest) = (i64::MAX, i64::MIN);
            for &value in values {
                (least, greatest) = (least.min(value), greatest.max(value));
            }
            (least, greatest)
        },
    )
}
