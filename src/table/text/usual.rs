//! The cells that programs write most, read straight from their bytes. Any other goes the general way.

use crate::column::calendar::days_of;

/// `2024-03-01`, perhaps with `T` or a space and `12:30:59`, up to six decimals and `Z`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UsualInstant {
    pub micros: i64,
    pub has_time: bool,
    pub has_zone: bool,
}

/// `-12.50`: few digits on each side of a point.
pub struct UsualDecimal {
    /// Below [`Self::SHAPES`]. Decimals of one shape differ only in digits that do not decide how a column is read.
    pub shape: usize,
}

#[inline(always)]
fn number(digits: &[u8]) -> Option<i64> {
    let (mut value, mut are_digits) = (0_i64, true);
    for byte in digits {
        let digit = byte.wrapping_sub(b'0');
        are_digits &= digit < 10;
        value = value.wrapping_mul(10).wrapping_add(digit.into());
    }
    are_digits.then_some(value)
}

/// Up to 18 digits and perhaps a minus.
#[inline]
pub fn short_integer(bytes: &[u8]) -> Option<i64> {
    let digits = bytes.strip_prefix(b"-").unwrap_or(bytes);
    let size = number(Some(digits).filter(|digits| (1..=18).contains(&digits.len()))?)?;
    Some(if digits.len() < bytes.len() { -size } else { size })
}

/// Remembers the last date, which in a log the next cell mostly has too.
#[derive(Clone, Debug, Default)]
pub struct InstantReader {
    last: Option<([u8; 10], i64)>,
}

impl InstantReader {
    #[inline]
    pub fn read(&mut self, bytes: &[u8]) -> Option<UsualInstant> {
        let (date, rest) = bytes.split_first_chunk()?;
        let midnight = self.day(date)? * 86_400_000_000;
        let Some((clock, rest)) = rest.split_first_chunk::<9>() else {
            return rest.is_empty().then_some(UsualInstant { micros: midnight, has_time: false, has_zone: false });
        };
        let [b' ' | b'T', _, _, b':', _, _, b':', _, _] = clock else { return None };
        let (hours, minutes, seconds) = (number(&clock[1..3])?, number(&clock[4..6])?, number(&clock[7..])?);
        let fraction = rest.strip_suffix(b"Z").unwrap_or(rest);
        let micros = match fraction {
            [] => 0,
            [b'.', digits @ ..] if (1..=6).contains(&digits.len()) => {
                number(digits)? * [100_000, 10_000, 1000, 100, 10, 1][digits.len() - 1]
            }
            _ => return None,
        };
        let micros = midnight + ((hours * 60 + minutes) * 60 + seconds) * 1_000_000 + micros;
        let instant = UsualInstant { micros, has_time: true, has_zone: fraction.len() < rest.len() };
        (hours < 24 && minutes < 60 && seconds < 60).then_some(instant)
    }

    /// Only the years that nanoseconds hold, so that every unit does.
    #[inline]
    fn day(&mut self, date: &[u8; 10]) -> Option<i64> {
        if let Some((_, day)) = self.last.filter(|(known, _)| known == date) {
            return Some(day);
        }
        let [_, _, _, _, b'-', _, _, b'-', _, _] = date else { return None };
        let year = number(&date[..4]).filter(|year| (1700..2200).contains(year))?;
        let day = days_of(year, number(&date[5..7])?, number(&date[8..])?)?;
        self.last = Some((*date, day));
        Some(day)
    }
}

impl UsualDecimal {
    const LONGEST_WHOLE: usize = 15;
    const LONGEST_FRACTION: usize = 20;
    pub const SHAPES: usize = 4 * Self::LONGEST_WHOLE * Self::LONGEST_FRACTION;

    #[inline]
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let digits = bytes.strip_prefix(b"-").unwrap_or(bytes);
        let whole = digits.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let fraction = digits[whole..].strip_prefix(b".").filter(|rest| rest.iter().all(u8::is_ascii_digit))?.len();
        let is_short = (1..=Self::LONGEST_WHOLE).contains(&whole) && (1..=Self::LONGEST_FRACTION).contains(&fraction);
        is_short.then(|| {
            let lengths = (whole - 1) * Self::LONGEST_FRACTION + fraction - 1;
            Self { shape: 4 * lengths + 2 * usize::from(digits[0] == b'0') + usize::from(digits.len() < bytes.len()) }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::parse::{self, DateOrder};

    #[test]
    fn a_usual_instant_is_what_the_general_parser_reads() {
        let (mut random, mut reader, mut usual) = (fastrand::Rng::with_seed(1), InstantReader::default(), 0);
        for _ in 0..50_000 {
            let written = ["2024-02-29T23:59:59.123456Z", "1999-12-31 00:00:00.5", "2024-02-29", "2199-01-01 12:00:00"];
            let mut bytes = written[random.usize(..4)].as_bytes().to_vec();
            for _ in 0..random.usize(..3) {
                let at = random.usize(..bytes.len());
                bytes[at] = *random.choice(b"0123456789 :-.TZ").unwrap();
            }
            let Some(found) = reader.read(&bytes) else { continue };
            let general = parse::instant(str::from_utf8(&bytes).unwrap(), DateOrder::Dmy).unwrap();
            assert_eq!(
                (i128::from(found.micros) * 1000, found.has_time, found.has_zone),
                (general.nanos, general.has_time, general.has_zone)
            );
            usual += 1;
        }
        assert!(usual > 20_000);
    }
}
