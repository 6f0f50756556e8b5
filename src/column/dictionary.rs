//! Sorted, distinct texts or wide numbers, which give values of any width a faithful 64-bit key.
//!
//! The key of entry `i` is `2i + 1`, and that of a value between entries is even. So a comparison is decided by keys as long
//! as one of its two values is an entry. A value is found by its window: all of a number, or the 15 bytes of a text that
//! follow what all entries have in common. So a shared prefix costs nothing. Texts that agree on those too are compared.

use std::cmp::Ordering;

use super::{Column, Values, prefetch};

const WINDOW_BYTES: usize = 15;
/// Values that are searched for side by side, so that their cache misses overlap.
const SEARCHED: usize = 64;
/// Entries to a block. The blocks of a million entries fit the cache, and are searched first.
const BLOCK: usize = 16;
const WINDOWS_PER_LINE: usize = 4;

/// What the texts of all these rows start with.
fn prefix_of_all(values: &Column, mut rows: impl Iterator<Item = usize>) -> Vec<u8> {
    let (Values::Text(texts), Some(first)) = (&values.values, rows.next()) else { return Vec::new() };
    let mut prefix = texts.get(first).as_bytes();
    for text in rows.map(|row| texts.get(row).as_bytes()) {
        if !text.starts_with(prefix) {
            prefix = &prefix[..prefix.iter().zip(text).take_while(|(a, b)| a == b).count()];
        }
    }
    prefix.into()
}

/// It never falls as the value rises. A text's ends in its length, up to one more than fits.
#[inline]
fn window(prefix: &[u8], values: &Column, row: usize) -> u128 {
    let Values::Text(texts) = &values.values else { return (values.exact(row) ^ i128::MIN) as u128 };
    let text = texts.get(row).as_bytes();
    let Some(rest) = text.strip_prefix(prefix) else { return if text < prefix { 0 } else { u128::MAX } };
    let head = match (rest.first_chunk(), text.last_chunk()) {
        (Some(bytes), _) => u128::from_be_bytes(*bytes),
        (None, Some(bytes)) => u128::from_be_bytes(*bytes).unbounded_shl(u128::BITS - 8 * rest.len() as u32),
        (None, None) => u128::from_be_bytes(std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0))),
    };
    head & !0xff | (1 + rest.len().min(WINDOW_BYTES + 1)) as u128
}

/// Whether only one value has this window.
#[inline]
fn is_whole(values: &Column, window: u128) -> bool {
    !matches!(values.values, Values::Text(_)) || (1..=1 + WINDOW_BYTES).contains(&usize::from(window as u8))
}

/// Moves each of `lows` to the last of the next `span` of `sorted` that is below its window, if any is. It is a binary
/// search, one step of all at a time. `span` is a power of two.
fn narrow(lows: &mut [usize], span: usize, sorted: &[u128], windows: &[u128]) {
    for step in (0..span.ilog2()).rev() {
        for (low, window) in lows.iter_mut().zip(windows) {
            // A shift, because the compiler turns a choice into a branch, which is wrong half the time.
            *low += usize::from(sorted[*low + (1 << step)] < *window) << step;
        }
    }
}

pub struct Dictionary {
    entries: Column,
    prefix: Vec<u8>,
    windows: Vec<u128>,
    /// The first window of each block.
    blocks: Vec<u128>,
}

impl Dictionary {
    /// The distinct values that are not NULL, in order, as texts or wide numbers.
    pub fn sorted(values: &Column) -> Column {
        let rows = || (0..values.len()).filter(|&row| values.is_valid(row));
        let prefix = prefix_of_all(values, rows());
        let mut sorted: Vec<(u128, usize)> = Vec::with_capacity(values.len());
        sorted.extend(rows().map(|row| (window(&prefix, values, row), row)));
        let in_order = |a: &(u128, usize), b: &(u128, usize)| match a.0.cmp(&b.0) {
            Ordering::Equal if !is_whole(values, a.0) => values.compare(a.1, values, b.1),
            order => order,
        };
        // This sort merges runs that are in order already, as those from several workers are.
        sorted.sort_by(in_order);
        sorted.dedup_by(|a, b| in_order(a, b).is_eq());
        let distinct_rows: Vec<u32> = sorted.iter().map(|&(_, row)| row as u32).collect();
        drop(sorted);
        Self::widened(values.take(&distinct_rows))
    }

    /// Integers as wide numbers, so that values of both widths can be listed together.
    pub fn widened(values: Column) -> Column {
        let Values::Int(narrow) = &values.values else { return values };
        Column { values: Values::Wide(narrow.iter().map(|&value| value.into()).collect()), ..values }
    }

    /// Returns the number of different keys that [`Self::ranks`] can give.
    pub fn rank_count(&self) -> u64 {
        2 * self.entries.len() as u64 + 1
    }

    pub fn size(&self) -> usize {
        self.entries.size() + size_of_val(&self.windows[..]) + size_of_val(&self.blocks[..])
    }

    /// `entries` are as [`Self::sorted`] gives them.
    pub fn new(entries: Column) -> Self {
        let prefix = prefix_of_all(&entries, 0..entries.len());
        let mut windows = Vec::with_capacity(entries.len() + BLOCK + 1);
        windows.extend((0..entries.len()).map(|entry| window(&prefix, &entries, entry)));
        // The padding is above every entry, and fills the last block and a step beyond it.
        windows.resize((entries.len() / BLOCK + 1) * BLOCK + 1, u128::MAX);
        let mut blocks: Vec<u128> = windows.iter().copied().step_by(BLOCK).collect();
        blocks.resize(blocks.len().next_power_of_two(), u128::MAX);
        Self { blocks, entries, prefix, windows }
    }

    /// The key of each value. Under a NULL it is arbitrary.
    pub fn ranks(&self, values: &Column) -> Vec<i64> {
        if self.entries.len() == 0 {
            return vec![0; values.len()];
        }
        let mut ranks = Vec::with_capacity(values.len());
        for first in (0..values.len()).step_by(SEARCHED) {
            let rows = first..values.len().min(first + SEARCHED);
            let windows: Vec<u128> = rows.clone().map(|row| window(&self.prefix, values, row)).collect();
            let found = self.first_not_below(&windows).into_iter().zip(windows);
            ranks.extend(rows.zip(found).map(|(row, (low, window))| self.rank(values, row, window, low)));
        }
        ranks
    }

    fn first_not_below(&self, windows: &[u128]) -> Vec<usize> {
        let mut lows = vec![0; windows.len()];
        narrow(&mut lows, self.blocks.len(), &self.blocks, windows);
        for low in &mut lows {
            *low *= BLOCK;
            (0..=BLOCK).step_by(WINDOWS_PER_LINE).for_each(|offset| prefetch(&self.windows, *low + offset));
        }
        narrow(&mut lows, BLOCK, &self.windows, windows);
        lows.iter().zip(windows).map(|(&low, window)| low + usize::from(self.windows[low] < *window)).collect()
    }

    /// `low` is the first entry whose window is not below the value's.
    fn rank(&self, values: &Column, row: usize, window: u128, mut low: usize) -> i64 {
        if is_whole(values, window) {
            return 2 * low as i64 + i64::from(low < self.entries.len() && self.windows[low] == window);
        }
        let mut tied = 0;
        while self.windows.get(low + tied) == Some(&window) {
            tied = 2 * tied + 1;
        }
        let mut high = self.entries.len().min(low + tied);
        while low < high {
            let middle = low.midpoint(high);
            match self.entries.compare(middle, values, row) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return 2 * middle as i64 + 1,
                Ordering::Greater => high = middle,
            }
        }
        2 * low as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(random: &mut fastrand::Rng, kind: u64) -> Column {
        let rows = random.usize(..120);
        let prefix = ["", "a shared beginning é"][kind as usize % 2];
        let text = |_| {
            let pieces =
                (0..random.usize(..4)).map(|_| ["\0", "a", "ab", "東", "the same long middle"][random.usize(..5)]);
            let rest: String = pieces.collect();
            [prefix, prefix, prefix, &prefix[..prefix.len() / 2], "b"]
                [random.usize(..if rows.is_multiple_of(2) { 3 } else { 5 })]
            .to_owned()
                + &rest
        };
        let values = match kind {
            0 | 1 => Values::Text((0..rows).map(text).collect()),
            2 => Values::Wide(
                (0..rows)
                    .map(|_| (random.i128(-3..3) << [0, 70, 125][random.usize(..3)]) + random.i128(..) % 4)
                    .collect(),
            ),
            3 => Values::Wide((0..rows).map(|_| 10_i128.pow(30) + random.i128(0..90)).collect()),
            _ => Values::Int((0..rows).map(|_| random.i64(-9..9)).collect()),
        };
        Column::with_valid(values, (0..rows).map(|_| random.u8(..10) > 0).collect())
    }

    #[test]
    fn ranks_compare_with_those_of_entries_as_their_values_do() {
        for seed in 0..600 {
            let random = &mut fastrand::Rng::with_seed(seed);
            let (listed, others) = (column(random, seed % 5), column(random, [1, 0, 4, 3, 2][seed as usize % 5]));
            let dictionary = Dictionary::new(Dictionary::sorted(&listed));
            let present = |column: &Column| (0..column.len()).filter(|&row| column.is_valid(row)).collect::<Vec<_>>();
            for values in [&listed, &others] {
                let (own_ranks, ranks) = (dictionary.ranks(&listed), dictionary.ranks(values));
                for (a, b) in
                    present(&listed).into_iter().flat_map(|a| present(values).into_iter().map(move |b| (a, b)))
                {
                    let expected = match listed.values {
                        Values::Text(_) => listed.compare(a, values, b),
                        _ => listed.exact(a).cmp(&values.exact(b)),
                    };
                    assert_eq!(own_ranks[a].cmp(&ranks[b]), expected, "seed {seed}");
                }
            }
        }
    }
}
