//! Picks values by their positions: the innermost step of routing, joining and decoding dictionaries.

use super::vectorised;

pub fn pick<T: Copy>(values: &[T], rows: &[u32]) -> Vec<T> {
    let mut picked = Vec::new();
    pick_into(&mut picked, values, rows, |value| value);
    picked
}

/// Like [`extend_picked`], for rows that are known to be in range.
#[inline(always)]
pub fn pick_into<A: Copy, B: Copy>(picked: &mut Vec<B>, values: &[A], rows: &[u32], change: impl Fn(A) -> B) {
    extend_picked(picked, values, rows, change).unwrap_or_else(|| unreachable!("a row is out of range"));
}

/// Appends `change` of the value at each of `rows`; or nothing, and returns `None`, if one is out of range.
#[inline(always)]
#[must_use]
pub fn extend_picked<A: Copy, B: Copy>(
    picked: &mut Vec<B>,
    values: &[A],
    rows: &[u32],
    change: impl Fn(A) -> B,
) -> Option<()> {
    let greatest = vectorised(
        #[inline(always)]
        move || rows.iter().fold(0, |greatest, &row| greatest.max(row)),
    );
    (rows.is_empty() || (greatest as usize) < values.len()).then(|| {
        // SAFETY: no row is above `greatest`, which is in range. One vector pass to see that costs far less than a test and
        // a branch for each row.
        #[allow(unsafe_code)]
        picked.extend(rows.iter().map(move |&row| change(unsafe { *values.get_unchecked(row as usize) })));
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_out_of_range_is_refused_wherever_it_stands() {
        for (at, bad) in (0..70).flat_map(|at| [(at, 3), (at, u32::MAX)]) {
            let (mut rows, mut picked) = (vec![2; 70], Vec::new());
            assert_eq!(pick(&[5, 6, 7], &rows), [7; 70]);
            rows[at] = bad;
            assert_eq!((extend_picked(&mut picked, &[5, 6, 7], &rows, |value| value), picked.len()), (None, 0));
        }
        assert_eq!(extend_picked(&mut Vec::new(), &[0; 0], &[0], |value| value), None);
    }
}
