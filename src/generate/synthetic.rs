//! The seeded data sets.

use std::ops::Range;

use fastrand::Rng;

use super::generator::Generator;
use crate::column::{Column, Values, hash_words};
use crate::query::{TimeUnit, Type};

const CHUNK_ROWS: u64 = 1 << 16;
const START_OF_2025: i64 = 1_735_689_600;
const AIRPORTS: [&str; 24] = [
    "HKG", "DXB", "LHR", "JFK", "SIN", "FRA", "HND", "LAX", "CDG", "IST", "AMS", "PEK", "ORD", "SYD", "DEL", "GRU",
    "MAD", "YYZ", "ICN", "BKK", "JNB", "MEX", "ZRH", "NBO",
];
/// Calls begun in each hour of the day, relatively.
const DAILY_RHYTHM: [f64; 24] = [
    3.0, 2.0, 1.0, 1.0, 1.0, 2.0, 5.0, 9.0, 13.0, 16.0, 17.0, 17.0, 15.0, 14.0, 15.0, 16.0, 17.0, 18.0, 17.0, 15.0,
    13.0, 11.0, 8.0, 5.0,
];
/// The paper's data has 571,687,536 calls by 2,113,968 users.
const CALLS_PER_USER: u64 = 270;

/// Draws positions in proportion to their weights.
struct Weighted(Vec<f64>);

impl Weighted {
    fn new(weights: impl IntoIterator<Item = f64>) -> Self {
        let running = weights.into_iter().scan(0.0, |total, weight| {
            *total += weight;
            Some(*total)
        });
        Self(running.collect())
    }

    fn zipf(values: u32, exponent: f64) -> Self {
        Self::new((1..=values).map(|rank| f64::from(rank).powf(-exponent)))
    }

    fn draw(&self, random: &mut Rng) -> i64 {
        let point = random.f64() * self.0[self.0.len() - 1];
        self.0[..self.0.len() - 1].partition_point(|&total| total <= point) as i64
    }
}

/// `row` makes the stored values of one row from its number.
fn table<const N: usize>(
    columns: [(&str, Type); N],
    rows: u64,
    seed: u64,
    row: impl Fn(i64, &mut Rng) -> [i64; N] + Sync + 'static,
) -> Generator {
    table_with_texts(columns, rows, seed, |_, value| value.to_string(), row)
}

/// `spell` makes a text from its column's position and the number that `row` has given for it.
fn table_with_texts<const N: usize>(
    columns: [(&str, Type); N],
    rows: u64,
    seed: u64,
    spell: fn(usize, i64) -> String,
    row: impl Fn(i64, &mut Rng) -> [i64; N] + Sync + 'static,
) -> Generator {
    let types = columns.map(|(_, ty)| ty);
    let chunk = move |chunk: u64| {
        let (mut random, numbers): (_, Range<u64>) =
            (Rng::with_seed(hash_words([seed, chunk])), chunk * CHUNK_ROWS..rows.min((chunk + 1) * CHUNK_ROWS));
        let made: Vec<[i64; N]> = numbers.map(|number| row(number as i64, &mut random)).collect();
        let column = |position: usize| match types[position] {
            Type::Text => {
                let texts: Vec<String> = made.iter().map(|row| spell(position, row[position])).collect();
                Values::Text(texts.iter().map(String::as_str).collect()).into()
            }
            _ => Column::from(made.iter().map(|row| row[position]).collect::<Vec<_>>()),
        };
        (0..N).map(column).collect()
    };
    Generator {
        columns: columns.map(|(name, ty)| (name.to_owned(), ty)).into(),
        chunks: rows.div_ceil(CHUNK_ROWS).max(1),
        chunk: Box::new(chunk),
    }
}

/// The day from 0 to 60, the second of the day at which a call begins, its length in seconds, and one of 2,000 stations.
pub fn mobile(rows: u64, seed: u64) -> Generator {
    let (hours, stations, users) =
        (Weighted::new(DAILY_RHYTHM), Weighted::zipf(2000, 0.5), (rows / CALLS_PER_USER).max(20) as i64);
    table(["id", "d", "bt", "l", "bsc"].map(|name| (name, Type::BIGINT)), rows, seed, move |_, random| {
        // Lengths are close to log-normal, with a median of a minute.
        let bell: f64 = (0..6).map(|_| random.f64() - 0.5).sum();
        [
            random.i64(0..users),
            random.i64(0..61),
            3600 * hours.draw(random) + random.i64(0..3600),
            (60.0 * (1.5 * bell).exp()).ceil() as i64,
            stations.draw(random),
        ]
    })
}

/// Each route has its own flying time, give or take a quarter of an hour.
pub fn flights(rows: u64, seed: u64) -> Generator {
    let (airports, time) =
        (Weighted::zipf(AIRPORTS.len() as u32, 0.6), Type::Timestamp { unit: TimeUnit::Micro, utc: false });
    table_with_texts(
        [("no", Type::BIGINT), ("src", Type::Text), ("dst", Type::Text), ("dep", time), ("arr", time)],
        rows,
        seed,
        |_, airport| AIRPORTS[airport as usize].to_owned(),
        move |number, random| {
            let from = airports.draw(random);
            let to = std::iter::repeat_with(|| airports.draw(random)).find(|&to| to != from).unwrap_or(from);
            let minutes =
                120 + (hash_words([from.min(to) as u64, from.max(to) as u64]) % 600) as i64 + random.i64(-15..=15);
            let departure = START_OF_2025 + 60 * random.i64(0..365 * 24 * 60);
            [number, from, to, departure * 1_000_000, (departure + 60 * minutes) * 1_000_000]
        },
    )
}

/// Each value is below ten times the number of rows.
pub fn uniform(rows: u64, seed: u64) -> Generator {
    table(["id", "a", "b", "c", "d"].map(|name| (name, Type::BIGINT)), rows, seed, move |number, random| {
        std::array::from_fn(|column| if column == 0 { number } else { random.i64(0..10 * rows as i64) })
    })
}

/// 500 symbols by Zipf's law, and milliseconds of a session of six and a half hours.
pub fn ticks(rows: u64, seed: u64) -> Generator {
    let symbols = Weighted::zipf(500, 1.0);
    table(["id", "sym", "ts", "price"].map(|name| (name, Type::BIGINT)), rows, seed, move |number, random| {
        [number, symbols.draw(random), random.i64(0..23_400_000), random.i64(9500..10_500)]
    })
}

/// A month of clicks in the order of time, to the second, with about 30 for each visitor.
pub fn clicks(rows: u64, seed: u64) -> Generator {
    const KINDS: [&str; 3] = ["view", "cart", "buy"];
    const MONTH_SECONDS: i128 = 30 * 86_400;
    let (kinds, visitors) = (Weighted::new([85.0, 10.0, 5.0]), (rows / 30).max(1) as i64);
    let time = Type::Timestamp { unit: TimeUnit::Micro, utc: false };
    let columns =
        [("id", Type::BIGINT), ("visitor", Type::Text), ("ts", time), ("kind", Type::Text), ("cents", Type::BIGINT)];
    let spell = |position: usize, value: i64| match position {
        1 => format!("visitor-{:016x}", hash_words([value as u64])),
        _ => KINDS[value as usize].to_owned(),
    };
    table_with_texts(columns, rows, seed, spell, move |number, random| {
        let second = START_OF_2025 + (i128::from(number) * MONTH_SECONDS / i128::from(rows)) as i64;
        [number, random.i64(0..visitors), second * 1_000_000, kinds.draw(random), random.i64(0..50_000)]
    })
}

/// Ranges of serial numbers, each of which has about one other row's `lo` in it. A number is a text that begins with one of
/// eight long prefixes.
pub fn serials(rows: u64, seed: u64) -> Generator {
    let numbers = 10 * rows.max(1) as i64;
    let spell = |_, value: i64| format!("plant-{}/assembly-line/unit-{:014}", value % 8, value / 8);
    let columns = [("id", Type::BIGINT), ("lo", Type::Text), ("hi", Type::Text)];
    table_with_texts(columns, rows, seed, spell, move |number, random| {
        let first = random.i64(0..numbers);
        [number, first, first + 8 * random.i64(0..20)]
    })
}
