//! The best matches so far, of one probe or of all.

/// Scores that a search compares by their marks. Any more are compared by their values, among matches that tie on these.
pub const MARKS: usize = 3;

/// The marks of a match's scores, or bounds on those of many. The unused ones are zero.
pub type Marks = [i64; MARKS];

#[derive(Clone, Copy)]
pub struct Found {
    pub marks: Marks,
    pub probe: u32,
    pub partner: u32,
}

#[derive(Clone, Copy)]
pub struct Quota {
    pub count: usize,
    pub keeps_ties: bool,
}

#[derive(Default)]
pub struct Kept {
    /// The best so far, and perhaps some that have been beaten.
    pub found: Vec<Found>,
    /// The marks of the last of the best, once there are enough.
    pub limit: Option<Marks>,
    /// How many the last cut left.
    left: usize,
    /// How many were left when values last broke the ties.
    pub thinned: usize,
}

impl Kept {
    pub fn clear(&mut self) {
        self.found.clear();
        self.limit = None;
        self.left = 0;
        self.thinned = 0;
    }

    /// Whether a match with these marks could be among the best.
    #[inline]
    pub fn wants(&self, marks: &Marks, quota: Quota) -> bool {
        self.limit.as_ref().is_none_or(|limit| if quota.keeps_ties { marks <= limit } else { marks < limit })
    }

    /// Cuts once a quarter more have come, so that a match costs constant time however many are kept.
    #[inline]
    pub fn offer(&mut self, found: Found, quota: Quota) {
        if !self.wants(&found.marks, quota) {
            return;
        }
        if quota.count == 1 && !quota.keeps_ties {
            self.found.clear();
            self.found.push(found);
            self.limit = Some(found.marks);
            return;
        }
        self.found.push(found);
        if self.limit.is_none() || self.found.len() > quota.count.max(self.left + self.left / 4) {
            self.cut(quota);
        }
    }

    /// Drops those that have been beaten.
    pub fn cut(&mut self, quota: Quota) {
        if self.found.len() < quota.count {
            return;
        }
        let limit = self.found.select_nth_unstable_by_key(quota.count - 1, |found| found.marks).1.marks;
        if quota.keeps_ties {
            self.found.retain(|found| found.marks <= limit);
        } else {
            self.found.truncate(quota.count);
        }
        self.limit = Some(limit);
        self.left = self.found.len();
    }

    /// Replaces the matches by some of them, which include all that are still wanted.
    pub fn thin(&mut self, found: Vec<Found>) {
        self.left = found.len();
        self.thinned = found.len();
        self.found = found;
    }
}
