//! Puts the texts of one column of a table in the pool, for as long as they repeat enough to be worth it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::Texts;
use super::text_pool::{Pooled, TextPool};

/// So many texts show how often they repeat, even if they are the dictionaries of a few pages.
const TRIAL_TEXTS: u64 = 50_000;
/// Adding a text costs about as much as this many uses of its code save.
const MIN_USES: f64 = 4.0;

/// The workers of a process share it.
#[derive(Debug)]
pub struct Interner {
    pool: Arc<TextPool>,
    /// Of the table.
    rows: u64,
    seen: AtomicU64,
    repeats: AtomicU64,
    has_given_up: AtomicBool,
}

impl Interner {
    pub fn new(pool: Arc<TextPool>, rows: u64) -> Self {
        Self { pool, rows, seen: 0.into(), repeats: 0.into(), has_given_up: false.into() }
    }

    /// In either form. `None` unless each is UTF-8.
    pub fn texts(&self, texts: &[impl AsRef<[u8]>]) -> Option<Texts> {
        self.coded(texts).or_else(|| Texts::from_slices(texts))
    }

    /// The same texts, as codes if that is worth it.
    pub fn recoded(&self, texts: Texts) -> Texts {
        if texts.codes().is_some() || self.has_given_up() {
            return texts;
        }
        self.coded(&texts.iter().collect::<Vec<_>>()).unwrap_or(texts)
    }

    pub(super) fn has_given_up(&self) -> bool {
        self.has_given_up.load(Relaxed)
    }

    pub(super) fn coded(&self, texts: &[impl AsRef<[u8]>]) -> Option<Texts> {
        let pooled = if self.has_given_up() || self.fails_trial(texts) { None } else { self.pool.codes(texts) };
        if pooled.as_ref().is_none_or(|pooled| !self.goes_on_after(pooled)) {
            self.has_given_up.store(true, Relaxed);
        }
        Some(self.of_codes(pooled?.codes))
    }

    /// Returns whether `texts` would end the trial, and show that the column is not worth coding. The pool never frees a
    /// text, so that is found out before they are added.
    fn fails_trial(&self, texts: &[impl AsRef<[u8]>]) -> bool {
        let (seen, count) = (self.seen.load(Relaxed), texts.len() as u64);
        if seen >= TRIAL_TEXTS || seen + count < TRIAL_TEXTS {
            return false;
        }
        let repeats = count - self.pool.count_new(texts) as u64;
        !self.is_worthwhile(seen + count, self.repeats.load(Relaxed) + repeats)
    }

    /// For texts whose codes the caller has remembered.
    pub(super) fn count_repeats(&self, count: usize) {
        self.seen.fetch_add(count as u64, Relaxed);
        self.repeats.fetch_add(count as u64, Relaxed);
    }

    /// The codes are from [`Self::coded`].
    pub(super) fn of_codes(&self, codes: Vec<u32>) -> Texts {
        Texts::coded(codes, self.pool.clone())
    }

    fn goes_on_after(&self, pooled: &Pooled) -> bool {
        let (count, known) = (pooled.codes.len() as u64, (pooled.codes.len() - pooled.added) as u64);
        let seen = self.seen.fetch_add(count, Relaxed) + count;
        let repeats = self.repeats.fetch_add(known, Relaxed) + known;
        self.is_worthwhile(seen, repeats)
    }

    /// While most texts are new, `n` of `d` distinct ones have about `n² / 2d` repeats.
    fn is_worthwhile(&self, seen: u64, repeats: u64) -> bool {
        let distinct = (seen as f64).powi(2) / (2 * repeats) as f64;
        seen < TRIAL_TEXTS || 2 * repeats >= seen || MIN_USES * distinct <= self.rows as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_batch_that_fails_the_trial_is_not_added_to_the_pool() {
        let numbered = |numbers: std::ops::Range<u64>| Vec::from_iter(numbers.map(|number| number.to_string()));
        for (last, is_coded) in [(numbered(40_000..56_000), false), (numbered(30_000..46_000), true)] {
            let pool = Arc::new(TextPool::new(1 << 26));
            let interner = Interner::new(pool.clone(), 2_000_000);
            assert!(interner.coded(&numbered(0..40_000)).is_some());
            let before = pool.bytes();
            assert_eq!((interner.coded(&last).is_some(), pool.bytes() > before), (is_coded, is_coded));
        }
    }
}
