//! What the cells of a column have shown so far, taken as dates, times of day and lengths of time.

use serde::{Deserialize, Serialize};

use super::cell::{Example, Spelling};
use super::usual::UsualInstant;
use crate::column::parse::{self, DateOrder};
use crate::query::{TimeUnit, Type};

const ORDERS: [DateOrder; 3] = [DateOrder::Ymd, DateOrder::Dmy, DateOrder::Mdy];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MomentProfile {
    /// By [`ORDERS`].
    is_not_instant: [bool; 3],
    is_not_time: bool,
    is_not_duration: bool,
    /// Whether some cell is a date that is not infinite.
    has_date: bool,
    has_time: bool,
    has_zone: bool,
    exceeds_nanos: bool,
    /// Whether some clock is `h:mm`, and whether some is `h:mm:ss`.
    has_colons: [bool; 2],
    /// The first cell with digits past the microsecond.
    pub with_nanos: Option<Example>,
    /// The first that two orders read differently.
    pub order_doubt: Option<Example>,
}

impl MomentProfile {
    #[inline]
    pub fn rule_out(&mut self) {
        self.is_not_instant = [true; 3];
        self.is_not_time = true;
        self.is_not_duration = true;
    }

    #[inline]
    pub fn is_ruled_out(&self) -> bool {
        self.is_not_time && self.is_not_duration && self.is_not_instant == [true; 3]
    }

    /// Whether it has seen a cell like this, so that this one would tell it nothing.
    #[inline]
    pub fn knows(&self, instant: UsualInstant) -> bool {
        let is_only_instant = self.is_not_time && self.is_not_duration && !self.is_not_instant[0];
        is_only_instant && self.has_date && self.has_time >= instant.has_time && self.has_zone >= instant.has_zone
    }

    pub fn observe(&mut self, text: &str, offset: u64, spelling: &Spelling) {
        let instant = self.observe_instant(text, offset, spelling);
        let clock = self.observe_clock(text);
        if self.with_nanos.is_none() && instant.or(clock).is_some_and(|nanos| nanos % 1000 != 0) {
            self.with_nanos = Some(Example::new(offset, text));
        }
    }

    /// Returns the nanoseconds, as does [`Self::observe_clock`].
    fn observe_instant(&mut self, text: &str, offset: u64, spelling: &Spelling) -> Option<i128> {
        if parse::infinity(text).is_some() {
            return None;
        }
        // A date that starts with a four-digit year reads the same under every order.
        let has_year_first = text.as_bytes().get(2).is_some_and(u8::is_ascii_digit);
        let mut instants = [None; 3];
        for at in (0..ORDERS.len()).filter(|&at| !self.is_not_instant[at]) {
            instants[at] = instants[0].filter(|_| has_year_first).or_else(|| spelling.instant(text, ORDERS[at]));
        }
        self.is_not_instant = instants.map(|instant| instant.is_none());
        let first = instants.into_iter().flatten().next()?;
        if self.order_doubt.is_none() && instants.into_iter().flatten().any(|instant| instant != first) {
            self.order_doubt = Some(Example::new(offset, text));
        }
        self.has_date = true;
        self.has_time |= first.has_time;
        self.has_zone |= first.has_zone;
        self.exceeds_nanos |= i64::try_from(first.nanos).is_err();
        Some(first.nanos)
    }

    fn observe_clock(&mut self, text: &str) -> Option<i128> {
        let time = if self.is_not_time { None } else { parse::time(text).map(i128::from) };
        self.is_not_time = time.is_none();
        let duration = match time {
            _ if self.is_not_duration => None,
            Some(_) => time.filter(|_| !text.ends_with(['m', 'M'])),
            None => parse::duration(text),
        };
        self.is_not_duration = duration.is_none();
        if let Some(_) = duration
            && let colons @ 1..=2 = text.bytes().filter(|&byte| byte == b':').count()
        {
            self.has_colons[colons - 1] = true;
        }
        time.or(duration)
    }

    pub fn merge(&mut self, other: &Self) {
        self.is_not_instant.iter_mut().zip(other.is_not_instant).for_each(|(own, other)| *own |= other);
        self.is_not_time |= other.is_not_time;
        self.is_not_duration |= other.is_not_duration;
        self.has_date |= other.has_date;
        self.has_time |= other.has_time;
        self.has_zone |= other.has_zone;
        self.exceeds_nanos |= other.exceeds_nanos;
        self.has_colons.iter_mut().zip(other.has_colons).for_each(|(own, other)| *own |= other);
        self.with_nanos = self.with_nanos.take().or_else(|| other.with_nanos.clone());
        self.order_doubt = self.order_doubt.take().or_else(|| other.order_doubt.clone());
    }

    /// Those under which every cell is a date.
    pub fn orders(&self) -> Vec<DateOrder> {
        ORDERS.into_iter().zip(self.is_not_instant).filter(|(_, is_not)| !is_not).map(|(order, _)| order).collect()
    }

    pub fn instant_type(&self) -> Option<Type> {
        let unit = if self.with_nanos.is_some() && !self.exceeds_nanos { TimeUnit::Nano } else { TimeUnit::Micro };
        let ty = if self.has_time { Type::Timestamp { unit, utc: self.has_zone } } else { Type::Date };
        (self.has_date && self.is_not_instant.contains(&false)).then_some(ty)
    }

    /// Whether every cell is `infinity` or its negative, which may be a float or a date.
    pub fn is_only_infinite(&self) -> bool {
        !self.has_date && self.is_not_instant.contains(&false)
    }

    pub fn is_time(&self) -> bool {
        !self.is_not_time
    }

    /// Beside `1:02:03`, `59:10` is likely minutes and seconds; so such a column is left as text.
    pub fn is_duration(&self) -> bool {
        !self.is_not_duration && self.has_colons != [true; 2]
    }
}
