//! A set of the buckets of one axis.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BucketSet(Vec<u64>);

impl BucketSet {
    pub fn has(&self, bucket: usize) -> bool {
        self.0.get(bucket / 64).is_some_and(|word| word >> (bucket % 64) & 1 == 1)
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        let nonzero = |bits: u64| (bits != 0).then_some(bits);
        let ones = move |word: u64| {
            std::iter::successors(nonzero(word), move |bits| nonzero(bits & (bits - 1))).map(u64::trailing_zeros)
        };
        self.0.iter().enumerate().flat_map(move |(at, &word)| ones(word).map(move |bit| 64 * at + bit as usize))
    }

    pub fn filtered(&self, test: impl Fn(usize) -> bool) -> Self {
        let mut kept = self.clone();
        self.iter().filter(|&bucket| !test(bucket)).for_each(|bucket| kept.0[bucket / 64] &= !(1 << (bucket % 64)));
        kept
    }
}

impl FromIterator<usize> for BucketSet {
    fn from_iter<I: IntoIterator<Item = usize>>(buckets: I) -> Self {
        let mut words = Vec::new();
        for bucket in buckets {
            words.resize(words.len().max(bucket / 64 + 1), 0);
            words[bucket / 64] |= 1 << (bucket % 64);
        }
        Self(words)
    }
}
