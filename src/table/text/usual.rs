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

/// Returns whether each of the eight bytes of `word` is below ten.
#[inline(always)]
fn are_digits(word: u64) -> bool {
    // The addition sets the high bit of a byte from ten on. It carries only out of a byte that had that bit already.
    let raised = word.wrapping_add(u64::from_le_bytes([0x80 - 10; 8]));
    (word | raised) & u64::from_le_bytes([0x80; 8]) == 0
}

/// `word` has a digit in each byte. Returns the two-digit number that starts at each byte.
#[inline(always)]
fn digit_pairs(word: u64) -> [i64; 8] {
    (word * 10 + (word >> 8)).to_le_bytes().map(i64::from)
}

/// Returns the seconds since midnight of a time such as `12:30:59`.
#[inline(always)]
fn seconds_of(clock: &[u8; 8]) -> Option<i64> {
    let [_, _, b':', _, _, b':', _, _] = clock else { return None };
    let digits = u64::from_le_bytes(*clock) ^ u64::from_le_bytes(*b"00:00:00");
    if !are_digits(digits) {
        return None;
    }
    let [hours, _, _, minutes, _, _, seconds, _] = digit_pairs(digits);
    (hours < 24 && minutes < 60 && seconds < 60).then_some((hours * 60 + minutes) * 60 + seconds)
}

/// Returns the microseconds of a fraction whose one to six `decimals` are the last bytes of `tail`.
#[inline(always)]
fn micros_of(tail: &[u8; 8], decimals: usize) -> Option<i64> {
    let tail = u64::from_le_bytes(*tail) ^ u64::from_le_bytes([b'0'; 8]);
    // The shift drops the bytes before the decimals, and pads these with zeros.
    let digits = tail >> (8 * (8 - decimals));
    if !are_digits(digits) {
        return None;
    }
    let [first, _, second, _, third, ..] = digit_pairs(digits);
    Some((first * 100 + second) * 100 + third)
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
        let [b' ' | b'T', time @ ..] = rest else {
            return rest.is_empty().then_some(UsualInstant { micros: midnight, has_time: false, has_zone: false });
        };
        let local_time = time.strip_suffix(b"Z").unwrap_or(time);
        let (clock, fraction) = local_time.split_first_chunk()?;
        let micros = match fraction {
            [] => 0,
            [b'.', digits @ ..] if (1..=6).contains(&digits.len()) => {
                micros_of(local_time.last_chunk()?, digits.len())?
            }
            _ => return None,
        };
        let micros = midnight + seconds_of(clock)? * 1_000_000 + micros;
        Some(UsualInstant { micros, has_time: true, has_zone: local_time.len() < time.len() })
    }

    /// Only the years that nanoseconds hold, so that every unit does.
    #[inline]
    fn day(&mut self, date: &[u8; 10]) -> Option<i64> {
        if let Some((known, day)) = &self.last
            && known == date
        {
            return Some(*day);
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

    #[test]
    fn a_time_is_usual_only_with_a_digit_in_each_place() {
        let mut reader = InstantReader::default();
        let fractions = [0, 100_000, 120_000, 123_000, 123_400, 123_450, 123_456];
        for (decimals, fraction) in fractions.into_iter().enumerate() {
            let written = format!("1970-01-01 12:34:56.{}", &"123456"[..decimals]);
            let written = written.trim_end_matches('.').as_bytes();
            assert_eq!(reader.read(written).unwrap().micros, 45_296_000_000 + fraction);
            for at in (11..written.len()).filter(|&at| written[at].is_ascii_digit()) {
                for byte in (0..=u8::MAX).filter(|&byte| !byte.is_ascii_digit() && byte != b'Z') {
                    let mut spoiled = written.to_vec();
                    spoiled[at] = byte;
                    assert_eq!(reader.read(&spoiled), None, "{}", spoiled.escape_ascii());
                }
            }
        }
    }
}
