//! Whether most of a column looks like numbers or dates to a person, whatever can be parsed.

use serde::{Deserialize, Serialize};

use super::encoding::leniently;
use super::notation::is_currency;

/// Of each chunk of a file.
const SAMPLED_CELLS: usize = 32;
const LONGEST_CELL: usize = 60;
const LONGEST_UNIT: usize = 8;
/// Of these, the first three letters or more will do.
const CALENDAR_NAMES: &str = "january february march april may june july august september october november december \
                              monday tuesday wednesday thursday friday saturday sunday";
const CALENDAR_WORDS: &str = "am pm at of st nd rd th t z q w h m s min sec hour hours day days 年 月 日";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Looks {
    sampled: usize,
    quantities: usize,
    example: String,
}

impl Looks {
    /// One that spends no time on any cell.
    pub fn unwanted() -> Self {
        Self { sampled: SAMPLED_CELLS, ..Self::default() }
    }

    #[inline]
    pub fn wants_more(&self) -> bool {
        self.sampled < SAMPLED_CELLS
    }

    #[cold]
    pub fn observe(&mut self, cell: &[u8]) {
        self.sampled += 1;
        if cell.len() <= LONGEST_CELL && is_like_quantity(&leniently(cell)) {
            self.quantities += 1;
            if self.example.is_empty() {
                self.example = leniently(cell).into_owned();
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.sampled += other.sampled;
        self.quantities += other.quantities;
        if self.example.is_empty() {
            self.example.clone_from(&other.example);
        }
    }

    /// One of the cells, if at least half look like numbers or dates.
    pub fn quantity(&self) -> Option<&str> {
        (self.quantities > 0 && 2 * self.quantities >= self.sampled).then_some(&self.example)
    }
}

/// Digits among the words of calendars and currencies, with at most one other word after them: a unit or a time zone.
fn is_like_quantity(text: &str) -> bool {
    let (Some(first_digit), Some(last_digit)) = (text.find(char::is_numeric), text.rfind(char::is_numeric)) else {
        return false;
    };
    if !text.contains(char::is_alphabetic) {
        return true;
    }
    let before = &text[..first_digit];
    let is_known_before = is_currency(before.trim()) || other_words(before).is_empty();
    let within = other_words(&text[first_digit..last_digit]);
    let is_known_within = within.iter().all(|word| word.len() == 3 && word.ends_with('T') || *word == "UTC");
    let after = other_words(&text[last_digit..]);
    let is_zone_name = after.len() > 1 && text[last_digit..].contains('/');
    is_known_before && is_known_within && (is_zone_name || after.len() <= 1 && after.concat().len() <= LONGEST_UNIT)
}

fn other_words(text: &str) -> Vec<&str> {
    let is_known = |word: &str| {
        let word = word.to_lowercase();
        CALENDAR_WORDS.split(' ').any(|known| known == word)
            || word.len() >= 3 && CALENDAR_NAMES.split(' ').any(|known| known.starts_with(&word))
    };
    text.split(|character: char| !character.is_alphabetic())
        .filter(|word| !word.is_empty() && !is_known(word))
        .collect()
}
