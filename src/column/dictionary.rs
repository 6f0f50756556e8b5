//! Sorted, distinct texts or wide numbers, which give values of any width a faithful 64-bit key.
//!
//! The key of entry `i` is `2i + 1`, and that of a value between entries is even. So a comparison is decided by keys as long
//! as one of its two values is an entry. A value is found by the 64 bits that follow what all entries have in common, so a
//! shared prefix costs nothing; entries that agree on those too are searched by comparisons.

use std::cmp::Ordering;

use super::{Column, Values, prefetch};

/// Entries to a block, whose first windows are searched before its own. The blocks of a million entries fit the cache.
const BLOCK: usize = 16;
/// How many values ahead the cache is asked for what they will read.
const AHEAD: usize = 8;

/// Takes the 64 bits from a value that tell the values of a range apart. It never falls as the value rises.
enum Window {
    Text { prefix: Vec<u8> },
    Number { least: i128, shift: u32 },
}

impl Window {
    /// For the values from row `least` to row `greatest`.
    fn new(values: &Column, least: usize, greatest: usize) -> Self {
        if let Values::Text(texts) = &values.values {
            let shared = texts.get(least).bytes().zip(texts.get(greatest).bytes()).take_while(|(a, b)| a == b);
            return Self::Text { prefix: shared.map(|(byte, _)| byte).collect() };
        }
        let span = values.exact(greatest).abs_diff(values.exact(least));
        Self::Number { least: values.exact(least), shift: u64::BITS.saturating_sub(span.leading_zeros()) }
    }

    #[inline]
    fn of(&self, values: &Column, row: usize) -> u64 {
        match self {
            Self::Text { prefix } => {
                let text = values.texts().get(row).as_bytes();
                let Some(rest) = text.strip_prefix(&prefix[..]) else {
                    return if text < &prefix[..] { 0 } else { u64::MAX };
                };
                let padded = || std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
                u64::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(padded))
            }
            Self::Number { least, shift } => {
                let offset = values.exact(row).max(*least).abs_diff(*least);
                (offset >> shift).try_into().unwrap_or(u64::MAX)
            }
        }
    }
}

pub struct Dictionary {
    entries: Column,
    window: Window,
    windows: Vec<u64>,
    /// The first window of each block.
    blocks: Vec<u64>,
}

impl Dictionary {
    /// The distinct values that are not NULL, in order, as texts or wide numbers.
    pub fn sorted(values: &Column) -> Column {
        let rows = || (0..values.len()).filter(|&row| values.is_valid(row));
        let order = |a: &usize, b: &usize| values.compare(*a, values, *b);
        let mut sorted: Vec<(u64, u32)> = Vec::new();
        if let Some((least, greatest)) = rows().min_by(order).zip(rows().max_by(order)) {
            let window = Window::new(values, least, greatest);
            sorted.extend(rows().map(|row| (window.of(values, row), row as u32)));
        }
        let in_order =
            |a: &(u64, u32), b: &(u64, u32)| a.0.cmp(&b.0).then_with(|| order(&(a.1 as usize), &(b.1 as usize)));
        // This sort merges runs that are in order already, as those from several workers are.
        sorted.sort_by(in_order);
        sorted.dedup_by(|a, b| in_order(a, b).is_eq());
        Self::widened(values.take(&sorted.into_iter().map(|(_, row)| row).collect::<Vec<_>>()))
    }

    /// Integers as wide numbers, so that values of both widths can be listed together.
    pub fn widened(values: Column) -> Column {
        let Values::Int(narrow) = &values.values else { return values };
        Column { values: Values::Wide(narrow.iter().map(|&value| value.into()).collect()), ..values }
    }

    /// `entries` are as [`Self::sorted`] gives them.
    pub fn new(entries: Column) -> Self {
        let window = match entries.len() {
            0 => Window::Text { prefix: Vec::new() },
            count => Window::new(&entries, 0, count - 1),
        };
        let windows: Vec<u64> = (0..entries.len()).map(|entry| window.of(&entries, entry)).collect();
        Self { blocks: windows.iter().copied().step_by(BLOCK).collect(), entries, window, windows }
    }

    /// The key of each value. Under a NULL it is arbitrary.
    pub fn ranks(&self, values: &Column) -> Vec<i64> {
        if self.windows.is_empty() {
            return vec![0; values.len()];
        }
        // Several short loops keep many more cache misses in flight than one long one.
        let windows: Vec<u64> = (0..values.len()).map(|row| self.window.of(values, row)).collect();
        let block_of = |&window: &u64| self.blocks.partition_point(|&first| first < window).saturating_sub(1) * BLOCK;
        let mut starts: Vec<usize> = windows.iter().map(block_of).collect();
        for row in 0..starts.len() {
            if let Some(&later) = starts.get(row + AHEAD) {
                prefetch(&self.windows, later);
                prefetch(&self.windows, later + BLOCK - 1);
            }
            let block = self.windows[starts[row]..].iter().take(BLOCK);
            starts[row] += block.filter(|&&window| window < windows[row]).count();
        }
        (0..values.len()).map(|row| self.rank(values, row, windows[row], starts[row])).collect()
    }

    /// `low` is the first entry whose window is not below the value's.
    fn rank(&self, values: &Column, row: usize, window: u64, mut low: usize) -> i64 {
        let mut tied = 0;
        while self.windows.get(low + tied) == Some(&window) {
            tied = 2 * tied + 1;
        }
        let mut high = self.windows.len().min(low + tied);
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
                [random.usize(..if rows % 2 == 0 { 3 } else { 5 })]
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
