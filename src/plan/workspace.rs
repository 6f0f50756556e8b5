//! The memory that each kind of step works in, and what it costs a plan that its steps do not fit.

use serde::{Deserialize, Serialize};

use super::cost::product;

/// The memory of a step besides the compact rows that it is given. The figures are on the safe side.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Workspace {
    /// Of the opened rows.
    pub copies: f64,
    pub bytes_a_row: f64,
}

impl Workspace {
    /// An input of a job that is joined in tiles. Each tuple has a bucket, and a tile is opened at a time.
    pub const TILED: Self = Self { copies: 0.1, bytes_a_row: 4.0 };
    /// A root, of which a quarter is opened and put in the order of the index.
    pub const PROBING: Self = Self { copies: 0.75, bytes_a_row: 12.0 };
    /// An input that is indexed or swept: its keys in order, their rows, a directory and perhaps its columns again.
    pub const INDEXED: Self = Self { copies: 1.5, bytes_a_row: 36.0 };
    /// Rows that are only opened, such as those that a merge fetches from.
    pub const OPENED: Self = Self { copies: 1.0, bytes_a_row: 0.0 };
    /// A job's rows in an arrangement of differential's, which merges its batches into new ones.
    pub const ARRANGED: Self = Self { copies: 0.0, bytes_a_row: 256.0 };
    /// The partners of a best match, with the table of their keys.
    pub const PARTNERS: Self = Self { copies: 1.25, bytes_a_row: 32.0 };
    /// The partial results of an aggregate that is no total, which are put together and sorted.
    pub const PARTIALS: Self = Self { copies: 3.0, bytes_a_row: 32.0 };

    /// Partial groups with so many keys, as if no two were of the same group: a hash table for each key and for each
    /// pairing of them, the totals and the result.
    pub fn groups(keys: usize) -> Self {
        Self { copies: 2.5, bytes_a_row: 80.0 * (2 * keys).saturating_sub(1) as f64 }
    }

    /// A sort by so many keys: a code for each, the words that are sorted, a copy of those, and the order.
    pub fn sorted(keys: usize) -> Self {
        Self { copies: 1.25, bytes_a_row: 20.0 + 10.0 * keys as f64 }
    }

    /// A sort, then the frames and the partial results of one call at a time, and the results of all.
    pub fn windowed(keys: usize, calls: usize) -> Self {
        Self { copies: 1.5, bytes_a_row: Self::sorted(keys).bytes_a_row + 80.0 + 16.0 * calls as f64 }
    }

    pub fn bytes(self, rows: f64, opened_bytes: f64) -> f64 {
        self.copies * opened_bytes + self.bytes_a_row * rows
    }

    /// For rows of so many words.
    pub fn estimate(self, rows: f64, words: f64) -> f64 {
        /// Compact rows are about half their opened size, and are held once as read and once as received.
        const COMPACT_COPIES: f64 = 1.0;
        let opened_bytes = rows * words * size_of::<u64>() as f64;
        self.bytes(rows, opened_bytes) + COMPACT_COPIES * opened_bytes
    }
}

/// About how many times a step does its work, if its inputs exceed `room` and it runs in passes.
///
/// An *axis* is some inputs that are cut together, by keys that must be equal or near; `axes` has the bytes of each. Every
/// part of one axis meets every part of the others.
pub fn repeats(axes: &[f64], room: f64) -> f64 {
    if axes.iter().sum::<f64>() <= room {
        return 1.0;
    }
    let large: Vec<f64> = axes.iter().copied().filter(|&bytes| bytes > room / axes.len() as f64).collect();
    let parts = large.iter().map(|bytes| (bytes * large.len() as f64 / room).max(1.0));
    product(parts.clone()) / parts.fold(1.0, f64::max)
}
