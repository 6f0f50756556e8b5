//! The operators that divide their inputs among the hosts in a way of their own: best matches in cells, totals in
//! slabs, and dictionaries of long keys in ranges. Rows are checked on seeded tables, and shares by counts.

use std::path::PathBuf;
use std::sync::Arc;

use fastrand::Rng;
use serde_json::Value;
use thetaflow::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use thetaflow::{Report, Session};

use crate::best_matches::{distance, on, order};
use crate::support::daemons::{Daemon, cluster_of};
use crate::support::random::formulas::table;
use crate::support::random::tables::pick;
use crate::support::tiny_budget::limit_memory;
use crate::support::twins::{Options, compare_with, twins};
use crate::support::{Scratch, answer, assert_has};

const HOSTS: usize = 4;
const FILES: usize = 8;

/// A session on a cluster, and a session on one worker whose answers it must match.
struct Hosts {
    cluster: Session,
    one_worker: Session,
    _daemons: Vec<Daemon>,
    scratch: Scratch,
}

impl Hosts {
    fn start(batch_rows: usize) -> Self {
        let (scratch, mut cluster, mut one_worker) = (Scratch::new(), Session::new(), Session::new());
        let daemons: Vec<Daemon> = (0..HOSTS).map(|_| Daemon::start(&scratch, ".")).collect();
        cluster.settings.cluster = Some(cluster_of(&daemons));
        cluster.settings.workers = Some(HOSTS);
        cluster.settings.batch_rows = batch_rows;
        one_worker.settings.workers = Some(1);
        Self { cluster, one_worker, _daemons: daemons, scratch }
    }

    fn add_table(&mut self, name: &str, rows: &RecordBatch) {
        self.scratch.parquet_folder(name, rows, FILES);
        self.cluster.register_path(name, self.scratch.path(name));
        self.one_worker.register_path(name, self.scratch.path(name));
    }

    fn check(&self, sql: &str) -> Report {
        let ((found, report), (expected, _)) = (answer(&self.cluster, sql), answer(&self.one_worker, sql));
        let difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
        let settings = &self.cluster.settings;
        assert!(found == expected, "{} rows for {}, {difference:?}\n{sql}\n{settings:?}", found.len(), expected.len());
        report
    }
}

fn seeds(usual_count: u64) -> std::ops::Range<u64> {
    0..std::env::var("THETAFLOW_SEEDS").map_or(usual_count, |count| count.parse().unwrap())
}

/// Returns a count of each host.
fn of_hosts(report: &Report, field: &str) -> Vec<u64> {
    let report: Value = serde_json::to_value(report).unwrap();
    report["processes"].as_array().unwrap().iter().map(|process| process[field].as_u64().unwrap()).collect()
}

fn bytes_sent(report: &Report) -> u64 {
    of_hosts(report, "bytes_sent").into_iter().sum()
}

/// Returns a log whose time `t` ascends, and whose `x` is distinct and in no order. `k` has one value in nine rows of
/// ten, and `name` is one of 50 long texts.
fn log(seed: u64, rows: usize) -> RecordBatch {
    let mut random = Rng::with_seed(seed);
    let mut ints = |value: fn(&mut Rng, i64) -> i64| {
        Arc::new(Int64Array::from_iter_values((0..rows as i64).map(|row| value(&mut random, row)))) as ArrayRef
    };
    let columns = [
        ("id", ints(|_, row| row)),
        ("t", ints(|random, row| 10 * row + random.i64(0..10))),
        ("k", ints(|random, _| if random.u8(..10) == 0 { random.i64(1..200) } else { 0 })),
        ("x", ints(|random, row| 10 * (row * 48_271 % 100_003) + random.i64(0..10))),
        ("y", ints(|random, _| random.i64(0..1_000_000))),
        ("name", Arc::new(StringArray::from_iter_values((0..rows).map(|row| format!("{:0200}", row * 7 % 50))))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

#[test]
fn best_matches_in_cells_are_those_of_one_index() {
    let mut hosts = Hosts::start(8);
    let mut plans = String::new();
    for seed in seeds(36) {
        let random = &mut Rng::with_seed(seed);
        hosts.add_table("a", &table(random, 120));
        hosts.add_table("b", &table(random, 400));
        hosts.cluster.settings.workers = Some(pick(random, &[HOSTS, HOSTS + 1, 2 * HOSTS]));
        hosts.cluster.settings.memory_limit = None;
        if seed % 7 == 3 {
            limit_memory(&mut hosts.cluster, 14_000);
        }
        let (on, count, join) = (on(random), pick(random, &[1, 1, 2, 7]), pick(random, &["JOIN", "LEFT JOIN"]));
        let order = if random.bool() { order(random) } else { distance(random) };
        // An exact answer needs the order to tell all partners apart, or to keep ties, or to show only the scores.
        let queries = [
            format!(
                "SELECT a.id, n.id FROM a {join} LATERAL (FROM b WHERE {on} ORDER BY {order}, b.id LIMIT {count}) n ON true"
            ),
            format!(
                "SELECT a.id, b.id FROM a {join} b ON {on} QUALIFY rank() OVER (PARTITION BY a.id ORDER BY {order}) <= {count}"
            ),
            format!("SELECT a.id, b.id FROM a JOIN b ON {on} ORDER BY {order}, a.id, b.id LIMIT {count}"),
            format!(
                "SELECT a.id, n.j FROM a {join} LATERAL (FROM b WHERE {on} ORDER BY b.j DESC LIMIT {count}) n ON true"
            ),
            format!(
                "SELECT a.id, n.d FROM a {join} LATERAL (SELECT abs(a.i - b.i) AS d FROM b WHERE {on} ORDER BY d LIMIT {count}) n ON true"
            ),
            format!(
                "SELECT a.id, b.i FROM a ASOF {join} b ON a.k = b.k AND a.i {} b.i",
                pick(random, &["<", "<=", ">", ">="])
            ),
        ];
        plans += &hosts.check(&queries[seed as usize % queries.len()]).to_string();
    }
    assert_has(&plans, &["cut into 4 cells", "cut into 5 cells", "cut into 8 cells"]);
    assert!(cell_counts(&plans).any(|cells| cells > 2 * HOSTS), "no query took several passes");
}

fn cell_counts(plans: &str) -> impl Iterator<Item = usize> {
    plans.split("both sides cut into ").skip(1).map(|rest| rest.split(' ').next().unwrap().parse().unwrap())
}

#[test]
fn nearest_neighbours_in_other_passes_are_found() {
    let mut hosts = Hosts::start(64);
    hosts.add_table("a", &log(1, 1500));
    hosts.add_table("b", &log(2, 6000));
    limit_memory(&mut hosts.cluster, 60_000);
    let nearest = "(FROM b ORDER BY abs(a.x - b.x) + abs(a.y - b.y), b.id LIMIT 5)";
    let plan = hosts.check(&format!("SELECT a.id, b.id FROM a, LATERAL {nearest} b")).to_string();
    assert!(cell_counts(&plan).any(|cells| cells > 2 * HOSTS), "{plan}");
}

#[test]
fn rows_that_all_want_the_same_few_partners_ask_no_other_host() {
    const ROWS: u64 = 20_000;
    let mut hosts = Hosts::start(256);
    hosts.add_table("a", &log(1, ROWS as usize));
    hosts.add_table("b", &log(2, ROWS as usize));
    for from in [
        "a ASOF JOIN (FROM b WHERE x < 250000) b ON a.x >= b.x",
        "a, LATERAL (FROM b WHERE b.x < 250000 AND b.x < a.x ORDER BY b.x DESC LIMIT 3) b",
        "a, LATERAL (FROM b WHERE b.k = a.k AND b.id <> a.id ORDER BY b.x LIMIT 1) b",
    ] {
        let report = hosts.check(&format!("SELECT sum(a.id * b.id) FROM {from}"));
        assert_has(&report.to_string(), &["cut into 4 cells"]);
        // Sending both sides to their cells takes up to 9 bytes a row.
        assert!(bytes_sent(&report) < 2 * ROWS * 9, "{from}: {:?}", of_hosts(&report, "bytes_sent"));
    }
    let farthest =
        hosts.check("SELECT sum(b.id) FROM a, LATERAL (FROM b ORDER BY abs(a.x - b.x) DESC, b.id LIMIT 2) b");
    assert_has(&farthest.to_string(), &["broadcast b to every process, since nothing places a row near its partners"]);
}

#[test]
fn no_host_gets_all_the_partners_of_a_best_match() {
    const ROWS: u64 = 20_000;
    let mut hosts = Hosts::start(256);
    hosts.add_table("a", &log(1, ROWS as usize));
    hosts.add_table("b", &log(2, ROWS as usize));
    let nearest = "a, LATERAL (FROM b ORDER BY abs(a.x - b.x) + abs(a.y - b.y), b.id LIMIT 1) b";
    // Broadcasting would send each partner three times, and asking every cell would send each probe row four times.
    for (from, row_bytes) in
        [("a ASOF JOIN b ON a.x >= b.x", 9), ("a ASOF JOIN b ON a.k = b.k AND a.x >= b.x", 9), (nearest, 13)]
    {
        let report = hosts.check(&format!("SELECT sum(a.id * b.id) FROM {from}"));
        assert!(bytes_sent(&report) < 2 * ROWS * row_bytes * 3 / 2, "{from}: {:?}", of_hosts(&report, "bytes_sent"));
    }
    let few = hosts.check("SELECT a.id, b.id FROM a ASOF JOIN (FROM b WHERE id % 100 = 0) b ON a.t >= b.t");
    assert_has(&few.to_string(), &["broadcast b to every process"]);
}

/// Checks that each of `joins` sends less than half the bytes if `#` is the time by which two logs are sorted, than if it is a
/// column in no order.
fn assert_sorted_logs_move_less(joins: &[&str]) {
    let mut hosts = Hosts::start(256);
    hosts.add_table("a", &log(1, 100_000));
    hosts.add_table("b", &log(2, 100_000));
    hosts.cluster.settings.partitioner = thetaflow::Partitioner::Hilbert;
    for join in joins {
        let sql = format!("SELECT sum(a.y - b.y), max(a.id * b.id) FROM a {join}");
        let [sorted, shuffled] = ["t", "x"].map(|key| bytes_sent(&hosts.check(&sql.replace('#', key))));
        assert!(2 * sorted < shuffled, "{join}: {sorted} and {shuffled} bytes");
    }
}

#[test]
fn logs_that_are_joined_by_time_mostly_stay_where_they_were_read() {
    assert_sorted_logs_move_less(&["ASOF JOIN b ON a.# >= b.#", "JOIN b ON b.# BETWEEN a.# AND a.# + 20"]);
}

#[test]
fn logs_are_partitioned_by_time_rather_than_by_a_key_in_no_order() {
    // The band is wide enough that the equality would be the better key, if no row had to cross the network.
    assert_sorted_logs_move_less(&["JOIN b ON a.y = b.y AND b.# BETWEEN a.# AND a.# + 15000"]);
}

#[test]
fn a_sorted_key_with_few_values_is_not_partitioned_by() {
    const ROWS: u64 = 20_000;
    let mut hosts = Hosts::start(256);
    hosts.add_table("a", &log(1, ROWS as usize));
    hosts.cluster.settings.partitioner = thetaflow::Partitioner::Hilbert;
    for few_values in ["#.t // 100000", "#.y // 500000"] {
        let [left, right] = ["a", "b"].map(|alias| few_values.replace('#', alias));
        let sql = format!("SELECT a.id, b.id FROM a JOIN a b ON a.x = b.x AND {left} = {right} AND a.y <= b.y");
        let report = serde_json::to_value(hosts.check(&sql)).unwrap();
        let received = report["jobs"][0]["tuples_shuffled"].as_u64().unwrap();
        assert!((2 * ROWS..2 * ROWS * 11 / 10).contains(&received), "{few_values}: {received} tuples");
    }
}

#[test]
fn a_repeated_text_crosses_each_link_once() {
    const ROWS: usize = 20_000;
    let mut hosts = Hosts::start(256);
    hosts.add_table("a", &log(1, ROWS));
    let report = hosts.check("SELECT name, x FROM a ORDER BY x");
    assert!(bytes_sent(&report) < ROWS as u64 * 30, "{:?}", of_hosts(&report, "bytes_sent"));
}

const CONDITIONS_ON_LONG_KEYS: [&str; 6] = [
    "a.s BETWEEN b.s AND b.e",
    "a.s > b.s AND a.s < b.e AND a.w >= b.w",
    "a.w BETWEEN b.w AND b.w + 9",
    "a.s LIKE b.p || '%'",
    "a.s BETWEEN b.s AND b.e OR a.w BETWEEN b.w - 3 AND b.w",
    "a.s >= b.s AND (a.s <= b.e OR b.e IS NULL)",
];

#[test]
fn long_keys_are_ranked_in_a_partitioned_dictionary() {
    let mut hosts = Hosts::start(8);
    let mut plans = String::new();
    for seed in seeds(12) {
        let random = &mut Rng::with_seed(seed);
        hosts.add_table("a", &table(random, 300));
        hosts.add_table("b", &table(random, 200));
        hosts.cluster.settings.workers = Some(pick(random, &[HOSTS, HOSTS + 1]));
        let on = CONDITIONS_ON_LONG_KEYS[seed as usize % CONDITIONS_ON_LONG_KEYS.len()];
        let join = pick(random, &["JOIN", "JOIN", "FULL JOIN"]);
        plans += &hosts.check(&format!("SELECT a.id, b.id, b.e FROM a {join} b ON {on}")).to_string();
    }
    assert_has(&plans, &["in a dictionary that is partitioned among the workers"]);
}

#[test]
fn totals_rank_long_keys_in_passes_if_their_dictionary_exceeds_memory() {
    let mut hosts = Hosts::start(8);
    let cluster = hosts.cluster.settings.cluster.clone();
    let inequalities = ["a.s >= b.s", "a.s < b.e", "a.w > b.w"];
    let conditions = [&inequalities[..], &CONDITIONS_ON_LONG_KEYS].concat();
    for seed in seeds(18) {
        let random = &mut Rng::with_seed(seed);
        hosts.add_table("a", &table(random, 500));
        hosts.add_table("b", &table(random, 400));
        let is_on_cluster = seed % 2 == 1;
        hosts.cluster.settings.cluster = cluster.clone().filter(|_| is_on_cluster);
        hosts.cluster.settings.workers = Some(if is_on_cluster { HOSTS } else { random.usize(1..=3) });
        limit_memory(&mut hosts.cluster, 8000);
        let (on, join) = (conditions[seed as usize % conditions.len()], pick(random, &["JOIN", "JOIN", "LEFT JOIN"]));
        let sql = match random.u8(..3) {
            0 => format!("SELECT a.id FROM a WHERE EXISTS (FROM b WHERE ({on}) AND b.i < a.i)"),
            _ => format!("SELECT a.k, count(*), sum(b.i) FROM a {join} b ON {on} GROUP BY a.k"),
        };
        let report = hosts.check(&sql).to_string();
        if inequalities.contains(&on) {
            assert!(!report.contains("checked as written"), "{sql}\n{report}");
        }
    }
}

#[test]
fn a_dictionary_is_sized_by_the_length_of_its_texts() {
    let mut hosts = Hosts::start(64);
    hosts.add_table("a", &log(1, 2000));
    limit_memory(&mut hosts.cluster, 600_000);
    // A listing's dictionary that is too large even in parts has only a sample of the texts, which every process gets.
    for (length, how) in [(20, "partitioned among the workers"), (1000, "broadcast to every process")] {
        let texts = format!("(SELECT id, lpad(x::VARCHAR, {length}, '0') AS s FROM a)");
        let report =
            hosts.check(&format!("SELECT p.id, q.id FROM {texts} p JOIN {texts} q ON q.s BETWEEN p.s AND p.s || 'z'"));
        assert_has(&report.to_string(), &[how]);
    }
    // A total takes passes instead, unless it has too few pairs to repay them.
    let texts = "(SELECT id, lpad(x::VARCHAR, 1000, '0') AS s FROM a)";
    for (groups, how) in [(1, "partitioned among the workers"), (160, "broadcast to every process")] {
        let on = format!("p.id % {groups} = q.id % {groups} AND p.s < q.s");
        assert_has(&hosts.check(&format!("SELECT count(*) FROM {texts} p JOIN {texts} q ON {on}")).to_string(), &[how]);
    }
}

fn inequalities(random: &mut Rng) -> String {
    let mut keys = [
        "a.i @ b.i",
        "a.j @ b.j",
        "a.x @ b.x",
        "a.t @ b.t",
        "a.m @ b.i",
        "a.k @ b.j",
        "a.y + 1 @ b.y",
        "a.id @ b.id - 3",
    ];
    random.shuffle(&mut keys);
    let count = pick(random, &[1, 2, 2, 2]);
    let compared = keys[..count].iter().map(|key| key.replace('@', pick(random, &["<", "<=", ">", ">="])));
    compared.collect::<Vec<_>>().join(" AND ")
}

/// Writes a cost profile by which slabs pay on small tables, and returns its path.
fn cheap_slabs(scratch: &Scratch) -> PathBuf {
    scratch.write("profile.toml", "version = 1\ngroup = 0.01\nrank = 0.01\ncut = 0.01\n")
}

#[test]
fn totals_in_slabs_are_those_of_the_listed_pairs() {
    let scratch = Scratch::new();
    let options = Options { profile: Some(cheap_slabs(&scratch)), ..Options::default() };
    let plans = compare_with(options, 60, [300, 300, 0], |random| {
        let totals =
            ["count(*)", "sum(b.i), min(b.t), max(b.s)", "count(b.x), avg(b.m), sum(a.j)", "sum(b.w), max(b.lat)"];
        let (totals, on) = (pick(random, &totals), inequalities(random));
        let select = match random.bool() {
            true => format!("SELECT a.id, {totals} FROM # GROUP BY a.id"),
            false => format!("SELECT {totals} FROM #"),
        };
        twins(&select, pick(random, &["a JOIN b ON @", "a JOIN b ON @", "a LEFT JOIN b ON @"]), &[&on])
    });
    assert!(plans.matches("into slabs").count() >= 20, "{} plans have slabs", plans.matches("into slabs").count());
}

#[test]
fn slabs_whose_totals_exceed_memory_hand_them_on_in_rounds() {
    let mut hosts = Hosts::start(64);
    hosts.add_table("a", &log(1, 8000));
    hosts.cluster.settings.profile = Some(cheap_slabs(&hosts.scratch));
    hosts.one_worker.settings.partitioner = thetaflow::Partitioner::Hilbert;
    // This holds a few hundred totals, and there are thousands of pairs of slabs.
    limit_memory(&mut hosts.cluster, 100_000);
    for second in ["a.y < b.y", "a.y % 50 >= b.y % 50"] {
        let sql = format!(
            "SELECT b.id, count(*), sum(a.t), min(a.k) FROM a, a b WHERE a.x <= b.x AND {second} GROUP BY b.id"
        );
        assert_has(&hosts.check(&sql).to_string(), &["into slabs"]);
    }
}

#[test]
fn long_texts_stay_codes_in_slabs() {
    let scratch = Scratch::new();
    let texts = "SELECT i * 7919 % 150001 AS x, i * 104729 % 1000 AS y, repeat('x', 1000) || i % 40 AS s FROM range(150000) r(i)";
    scratch.ok(&["run", texts, "-o", "t.parquet"]);
    let sql = "SELECT count(*), min(a.s), max(a.s) FROM 't.parquet' a, 't.parquet' b WHERE a.x < b.x AND a.y < b.y";
    let profile = cheap_slabs(&scratch);
    let flags = ["--workers", "4", "--memory-limit", "400MiB", "--profile", profile.to_str().unwrap()];
    let found = scratch.ok(&[&["run", sql, "--report", "run.json"], &flags[..]].concat());
    assert_eq!(found, scratch.ok(&["run", sql, "--partitioner", "hilbert"]));
    let report = scratch.json("run.json");
    assert_eq!(report["jobs"][0]["partitioner"], "slabs");
    // The two measures would take 300 MB if they were spelled out.
    assert!(report["processes"][0]["peak_memory_bytes"].as_u64().unwrap() < 250 << 20, "{}", report["processes"]);
}

#[test]
fn a_total_under_two_inequalities_sends_each_tuple_at_most_twice() {
    let mut hosts = Hosts::start(1024);
    hosts.add_table("a", &log(1, 60_000));
    hosts.cluster.settings.workers = Some(4 * HOSTS);
    // A partitioner that is named keeps the one worker from using slabs too.
    hosts.one_worker.settings.partitioner = thetaflow::Partitioner::Hilbert;
    for (second, most_copies) in [("a.y < b.y", 2.1), ("a.y % 50 < b.y % 50", 1.2)] {
        let sql = format!("SELECT b.k, count(*), sum(a.t) FROM a, a b WHERE a.x <= b.x AND {second} GROUP BY b.k");
        let job = serde_json::to_value(hosts.check(&sql)).unwrap()["jobs"][0].take();
        assert_eq!(job["partitioner"], "slabs");
        let loads: Vec<f64> =
            job["workers"].as_array().unwrap().iter().map(|worker| worker["tuples"].as_f64().unwrap()).collect();
        let even_share = 120_000.0 / (4 * HOSTS) as f64;
        assert!(loads.iter().sum::<f64>() < most_copies * 120_000.0, "{second}: {loads:?}");
        assert!(loads.iter().all(|&load| load < 1.5 * most_copies * even_share), "{second}: {loads:?}");
    }
}

#[test]
fn a_join_of_small_batches_sends_about_as_many_bytes_as_one_of_large_batches() {
    let mut hosts = Hosts::start(4);
    hosts.add_table("a", &log(1, 20_000));
    hosts.add_table("b", &log(2, 20_000));
    let sql = "SELECT sum(a.y - b.y), max(a.id * b.id) FROM a JOIN b ON b.x BETWEEN a.x AND a.x + 20";
    for partitioner in [thetaflow::Partitioner::Hilbert, thetaflow::Partitioner::Grid] {
        hosts.cluster.settings.partitioner = partitioner;
        // Each message has a header, so the bytes would tell if each small batch were cut for every worker.
        let [small, large] = [4, 4096].map(|batch_rows| {
            hosts.cluster.settings.batch_rows = batch_rows;
            bytes_sent(&hosts.check(sql))
        });
        assert!(2 * small < 3 * large, "{partitioner:?}: {small} and {large} bytes");
    }
}

#[test]
fn a_chain_of_bands_uses_all_the_workers() {
    let mut session = Session::new();
    session.settings.workers = Some(32);
    let table = |step: usize| format!("(SELECT range AS id, range * {step} % 5000011 AS a FROM range(500000))");
    let (r, s, t) = (table(7919), table(104_729), table(1_299_709));
    let sql = format!(
        "SELECT r.id, s.id, t.id FROM {r} r JOIN {s} s ON s.a BETWEEN r.a AND r.a + 9 JOIN {t} t ON t.a BETWEEN s.a AND s.a + 9"
    );
    let plan = serde_json::to_value(session.explain(&sql).unwrap()).unwrap();
    assert_eq!(plan["jobs"][0]["workers"].as_array().unwrap().len(), 32);
}
