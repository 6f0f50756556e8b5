//! Groups, sorts, windows and joins whose keys have few values or one hot value. The workers then share the rows of one
//! key, and must give what a single worker gives.

use std::sync::Arc;

use fastrand::Rng;
use serde_json::Value;
use thetaflow::Session;
use thetaflow::arrow::array::{ArrayRef, Int64Array, RecordBatch};

use crate::support::daemons::{Daemon, cluster_of};
use crate::support::random::tables::pick;
use crate::support::tiny_budget::limit_memory;
use crate::support::{Scratch, answer, lines};

/// Each expression turns the integer `x` into a value of another type or distribution.
const VALUES: [&str; 9] = [
    "x",
    "x % 3",
    "id",
    "CASE WHEN x % 50 = 0 THEN 'NaN'::DOUBLE WHEN x % 7 = 0 THEN '-inf'::DOUBLE ELSE x / 8 END",
    "(x::DECIMAL(38, 2) * 10000000000000000000)",
    "TIMESTAMP '2024-01-01' + x * INTERVAL 1 MINUTE",
    "DATE '2024-01-01' + x::INTEGER",
    "x * INTERVAL 1 SECOND",
    "'a text with a long beginning ' || x",
];
const GROUP_KEYS: [&str; 4] = ["k", "k % 2, x % 2", "'a long name of a group ' || k", "k / 2"];

/// Returns a table in which `id` numbers the rows, `k` has one hot value, and `k` and `x` may have NULLs.
fn table(random: &mut Rng, rows: usize) -> RecordBatch {
    let (hot_share, null_share) = (pick(random, &[0.0, 0.5, 0.95]), pick(random, &[0.0, 0.1, 0.7]));
    let (keys, values) = (pick(random, &[3, 40]), pick(random, &[4, 300, 100_000]));
    let mut column = |value: &dyn Fn(&mut Rng) -> i64| {
        let cells = (0..rows).map(|_| (random.f64() >= null_share).then(|| value(random)));
        Arc::new(Int64Array::from_iter(cells)) as ArrayRef
    };
    let k = column(&|random| if random.f64() < hot_share { 1 } else { random.i64(0..keys) });
    let x = column(&|random| random.i64(-values..values));
    let id = Arc::new(Int64Array::from_iter_values(0..rows as i64)) as ArrayRef;
    RecordBatch::try_from_iter_with_nullable([("id", id, false), ("k", k, true), ("x", x, true)]).unwrap()
}

/// Checks that several workers give the rows of one worker, in the same order, for each query that `query` makes on a
/// random table `t`. A third of the cases run on three processes, and a third in little memory.
fn check(seeds: u64, query: impl Fn(&mut Rng) -> String) {
    let scratch = Scratch::new();
    let daemons: Vec<Daemon> = (0..3).map(|_| Daemon::start(&scratch, ".")).collect();
    for seed in 0..std::env::var("THETAFLOW_SEEDS").map_or(seeds, |count| count.parse().unwrap()) {
        let mut random = Rng::with_seed(seed);
        let rows = table(&mut random, 1800);
        for file in 0..6 {
            let columns = rows.columns().iter().map(|column| column.slice(300 * file, 300));
            scratch.parquet(&format!("{seed}/{file}.parquet"), ["id", "k", "x"].into_iter().zip(columns).collect());
        }
        let (mut session, mut one_worker) = (Session::new(), Session::new());
        session.register_path("t", scratch.path(&seed.to_string()));
        one_worker.register_path("t", scratch.path(&seed.to_string()));
        one_worker.settings.workers = Some(1);
        session.settings.workers = Some(pick(&mut random, &[3, 4, 6]));
        session.settings.batch_rows = pick(&mut random, &[4, 32]);
        match seed % 3 {
            0 => session.settings.cluster = Some(cluster_of(&daemons)),
            1 => {
                session.settings.workers = Some(random.usize(1..4));
                limit_memory(&mut session, 150_000);
            }
            _ => {}
        }
        let sql = query(&mut random);
        let run = |session: &Session| lines(&session.query(&sql).unwrap_or_else(|error| panic!("{sql}\n{error}")));
        let (found, expected) = (run(&session), run(&one_worker));
        let difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
        assert!(found == expected && !found.is_empty(), "seed {seed}: {difference:?}\n{sql}");
    }
}

fn grouped(random: &mut Rng, aggregates: &str, rest: &str) -> String {
    if random.u8(..3) == 0 {
        return format!("SELECT {aggregates} FROM t {rest}");
    }
    let keys = pick(random, &GROUP_KEYS);
    format!("SELECT {keys}, {aggregates} FROM t {rest} GROUP BY {keys} ORDER BY {keys}")
}

fn quantile(random: &mut Rng) -> String {
    let value = pick(random, &VALUES);
    let function = if random.bool() || value.contains("text") { "quantile_disc" } else { "quantile_cont" };
    let fraction = pick(random, &["0", "0.001", "0.25", "0.5", "0.5", "-0.3", "0.99", "1"]);
    format!("{function}({value}, {fraction})")
}

#[test]
fn quantiles_of_large_groups() {
    check(60, |random| {
        let aggregates = format!("{}, {}, count(*), count(DISTINCT x)", quantile(random), quantile(random));
        // The join gives each row once, with its number of matches as a weight.
        let rest = pick(random, &["", "", "JOIN range(40) ON range < id % 50"]);
        grouped(random, &aggregates, rest)
    });
}

#[test]
fn a_median_of_more_values_than_memory_holds() {
    for workers in [1, 2] {
        let mut session = Session::new();
        session.settings.workers = Some(workers);
        session.settings.memory_limit = Some(40 << 20);
        let sql = "SELECT median(range * 7919 % 1000000) FROM range(1000000)";
        assert_eq!(lines(&session.query(sql).unwrap()), ["499999.5"]);
    }
}

#[test]
fn distinct_values_that_seldom_repeat() {
    check(24, |random| {
        let (first, second) = (pick(random, &VALUES), pick(random, &VALUES));
        if random.bool() {
            return format!("SELECT DISTINCT {first}, k FROM t ORDER BY 1, 2");
        }
        grouped(random, &format!("count(DISTINCT {first}), count(DISTINCT {second}), sum(DISTINCT id // 2)"), "")
    });
}

#[test]
fn sorts_keep_the_order_of_rows_that_tie() {
    check(24, |random| {
        let direction = pick(random, &["", "DESC", "NULLS FIRST"]);
        format!("SELECT id FROM t ORDER BY {} {direction}", pick(random, &GROUP_KEYS))
    });
}

#[test]
fn windows_over_rows_that_tie() {
    check(45, |random| {
        let partition = pick(random, &["", "PARTITION BY k", "PARTITION BY id % 2"]);
        let order = pick(random, &["k", "k DESC", "x % 3", "x", "id // 400"]);
        let unit = pick(random, &["RANGE", "RANGE", "GROUPS", "ROWS"]);
        let start = pick(random, &["UNBOUNDED PRECEDING", "100 PRECEDING", "1 PRECEDING", "CURRENT ROW"]);
        let end = pick(random, &["UNBOUNDED FOLLOWING", "100 FOLLOWING", "2 FOLLOWING", "CURRENT ROW"]);
        let framed = format!("OVER (w {unit} BETWEEN {start} AND {end})");
        format!(
            "SELECT row_number() OVER w, rank() OVER w, sum(id) {framed}, min(x) {framed}, last_value(id) {framed}
             FROM t WINDOW w AS ({partition} ORDER BY {order}) ORDER BY id"
        )
    });
}

#[test]
fn medians_and_distinct_counts_of_whole_partitions() {
    check(24, |random| {
        let partition = pick(random, &["", "PARTITION BY k", "PARTITION BY id // 700", "PARTITION BY k, x % 2"]);
        let frame = pick(random, &["", "ORDER BY x ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"]);
        let distinct = pick(random, &VALUES);
        format!(
            "SELECT {} OVER w, count(DISTINCT {distinct}) OVER w, mode(x % 5) OVER w, row_number() OVER w
             FROM t WINDOW w AS ({partition} {frame}) ORDER BY id",
            quantile(random)
        )
    });
}

#[test]
fn outer_joins_in_which_few_or_most_rows_match() {
    check(18, |random| {
        let (kind, step) = (pick(random, &["LEFT", "FULL"]), pick(random, &[1, 3, 200]));
        format!("SELECT a.id, b.id FROM t a {kind} JOIN t b ON a.id * {step} = b.id + 7 ORDER BY 1, 2")
    });
}

#[test]
fn a_streamed_join_sends_its_held_input_once_to_each_process() {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    let daemons: Vec<Daemon> = (0..2).map(|_| Daemon::start(&scratch, ".")).collect();
    session.settings.cluster = Some(cluster_of(&daemons));
    (session.settings.workers, session.settings.batch_rows) = (Some(12), 32);
    // The held input is too large for a copy on each of the twelve workers.
    let sql = "SELECT count(*), sum(b.range - a.range) FROM range(8000) a JOIN range(900) b ON b.range = a.range % 900";
    let (rows, report) = answer(&session, sql);
    assert_eq!(rows, [format!("8000|{}", (0..8000).map(|a| a % 900 - a).sum::<i64>())]);
    let report: Value = serde_json::to_value(report).unwrap();
    assert_eq!(report["jobs"][0]["tuples_shuffled"], 8000 + 2 * 900, "{report}");
}
