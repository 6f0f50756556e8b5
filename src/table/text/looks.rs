//! Whether most of a column looks like numbers or dates to a person, whatever can be parsed.

use std::sync::LazyLock;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::encoding::leniently;
use super::notation::is_currency;

/// So many cells of a chunk are all looked at. After that the gaps grow, so a long chunk costs little more.
const DENSE_CELLS: usize = 16;
const LONGEST_CELL: usize = 60;
const LONGEST_UNIT: usize = 12;
/// Of these, the first three letters or more will do.
const CALENDAR_NAMES: &str = "january february march april may june july august september october november december \
                              monday tuesday wednesday thursday friday saturday sunday";
const CALENDAR_WORDS: &str = "am pm at of st nd rd th t z q w h m s d y p pt min sec hour hours day days 年 月 日";

static KNOWN_WORDS: LazyLock<HashSet<&str>> = LazyLock::new(|| {
    let beginnings = CALENDAR_NAMES.split(' ').flat_map(|name| (3..=name.len()).map(|length| &name[..length]));
    CALENDAR_WORDS.split(' ').chain(beginnings).collect()
});

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Looks {
    /// Each cell that is looked at counts for those up to the next one, here and in `quantities`.
    sampled: usize,
    quantities: usize,
    example: String,
    /// How many cells to pass over before the next is looked at.
    gap: usize,
}

impl Looks {
    /// One that spends no time on any cell.
    pub fn unwanted() -> Self {
        Self { gap: usize::MAX, ..Self::default() }
    }

    /// To be asked once for each cell.
    #[inline]
    pub fn wants_next(&mut self) -> bool {
        let is_due = self.gap == 0;
        self.gap = self.gap.saturating_sub(1);
        is_due
    }

    #[cold]
    pub fn observe(&mut self, cell: &[u8]) {
        // `-` and `?` stand for missing values.
        if cell.iter().all(u8::is_ascii_punctuation) {
            return;
        }
        self.gap = self.sampled / DENSE_CELLS;
        self.sampled += 1 + self.gap;
        if cell.len() <= LONGEST_CELL && is_like_quantity(&leniently(cell)) {
            self.quantities += 1 + self.gap;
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

/// Digits among the words of calendars and currencies, with little else after them: a unit or a time zone.
fn is_like_quantity(text: &str) -> bool {
    let (Some(first_digit), Some(last_digit)) = (text.find(char::is_numeric), text.rfind(char::is_numeric)) else {
        return false;
    };
    if !text.contains(char::is_alphabetic) {
        return true;
    }
    let before = &text[..first_digit];
    let is_known_before = is_currency(before.trim()) || other_words(before).is_empty() || is_like_price(text, before);
    let within = other_words(&text[first_digit..last_digit]);
    let is_zone = |word: &str| word.len() == 3 && word.ends_with('T') || word == "UTC";
    let is_known_within =
        within.iter().all(|word| is_zone(word) || word.eq_ignore_ascii_case("e")) || is_like_date(text);
    let after = other_words(&text[last_digit..]);
    let is_zone_name = after.len() > 1 && text[last_digit..].contains('/');
    let is_unit = (after.len() <= 1 || after.len() == 2 && after[0].len() <= 3) && after.concat().len() <= LONGEST_UNIT;
    is_known_before && is_known_within && (is_zone_name || is_unit)
}

/// A currency that is not known, as in `R 9.50`.
fn is_like_price(text: &str, before: &str) -> bool {
    let has_cents = matches!(text.as_bytes(), [.., b'.' | b',', b'0'..=b'9', b'0'..=b'9']);
    has_cents && before.trim().chars().count() <= 3
}

/// A day, words and a year in any language, as in `1 de enero de 2024`.
fn is_like_date(text: &str) -> bool {
    let mut numbers = text.split(|character: char| !character.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let is_day = numbers.next().is_some_and(|day| day.len() <= 2 && text.starts_with(day));
    let is_year =
        numbers.next().is_some_and(|year| year.len() == 4 && (year.starts_with("19") || year.starts_with("20")));
    is_day && is_year && text.contains([' ', '-', '/', '.'])
}

fn other_words(text: &str) -> Vec<&str> {
    let is_known = |word: &str| KNOWN_WORDS.contains(word.to_lowercase().as_str());
    text.split(|character: char| !character.is_alphabetic())
        .filter(|word| !word.is_empty() && !is_known(word))
        .collect()
}
