//! Whole queries on so many processes and workers that the engine coordinates them in another way.
//!
//! - The all-reduce tree gives each process four children. So the sixth process is the first that reaches the root
//!   through another process.
//! - For a job on more than eight workers, the first worker cuts the Hilbert curve only into sections, and other workers
//!   cut those into boxes.
//! - Every process has the same number of threads. So seven workers on six processes leave five threads with no work.
//! - Hosts with unequal cores get unequal shares of the workers, which are then not numbered in plain rotation.
//!
//! Each table is a folder of twelve files, so that every worker reads rows and has figures of its own to contribute.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use serde_json::Value;
use thetaflow::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use thetaflow::{Error, Partitioner, Planner, Report, Session};

use crate::support::daemons::{Daemon, cluster_of};
use crate::support::random::queries::case;
use crate::support::random::tables::record_batch;
use crate::support::tiny_budget::{Spills, limit_memory};
use crate::support::{PARTITIONERS, PLANNERS, Scratch, lines, sorted};

const FILES: usize = 12;
const LARGE_ROWS: usize = 2400;
const SMALL_ROWS: usize = 240;
/// The sizes at which an input gets a runtime filter or streams are multiples of a batch.
const BATCH_ROWS: usize = 32;

/// Makes a module whose tests each call the function of the same name on a new [`Deployment`].
macro_rules! tests_on {
    ($name:ident, workers: $workers:literal, processes: $processes:literal, $(cores: $cores:expr,)? [$($test:ident),* $(,)?]) => {
        mod $name {
            $(#[test]
            fn $test() {
                super::$test(&mut start());
            })*

            fn start() -> super::Deployment {
                super::Deployment::start($workers, $processes, None$(.or(Some(&$cores[..])))?)
            }
        }
    };
}

tests_on!(six_workers_on_six_processes, workers: 6, processes: 6, [
    joins_under_every_planner_and_partitioner,
    random_joins_match_nested_loops,
    outer_joins_and_subqueries,
    groups_sorts_and_windows,
    best_matches,
    runtime_filters,
    steps_that_spill,
    an_error_on_any_worker_ends_the_query,
]);

tests_on!(seven_workers_on_six_processes, workers: 7, processes: 6, [
    joins_under_every_planner,
    outer_joins_and_subqueries,
    groups_sorts_and_windows,
    best_matches,
    runtime_filters,
]);

tests_on!(eight_workers_on_unequal_hosts, workers: 8, processes: 3, cores: ["1", "5", "2"], [
    joins_under_every_planner,
    outer_joins_and_subqueries,
    groups_sorts_and_windows,
    best_matches,
    runtime_filters,
    steps_that_spill,
]);

tests_on!(twelve_workers_on_six_processes, workers: 12, processes: 6, [
    the_curve_is_cut_in_sections,
    joins_under_every_planner,
]);

tests_on!(twelve_workers_in_one_process, workers: 12, processes: 1, [
    the_curve_is_cut_in_sections,
    joins_under_every_planner_and_partitioner,
    random_joins_match_nested_loops,
    outer_joins_and_subqueries,
    groups_sorts_and_windows,
    best_matches,
    runtime_filters,
    steps_that_spill,
    an_error_on_any_worker_ends_the_query,
]);

/// A session on many workers, and a session on one worker whose answers it must match. Both have the same tables.
struct Deployment {
    workers: usize,
    processes: usize,
    session: Session,
    one_worker: Session,
    _daemons: Vec<Daemon>,
    scratch: Scratch,
}

impl Deployment {
    /// Starts the processes, and makes a large table `r` and a small table `s`.
    fn start(workers: usize, processes: usize, cores: Option<&[&str]>) -> Self {
        let (scratch, mut session, mut one_worker) = (Scratch::new(), Session::new(), Session::new());
        let mut daemons = Vec::new();
        if processes > 1 {
            let cores_of = |host: usize| cores.map_or("2", |cores| cores[host]);
            daemons.extend((0..processes).map(|host| Daemon::start_with(&scratch, ".", &["--cores", cores_of(host)])));
            session.settings.cluster = Some(cluster_of(&daemons));
        }
        session.settings.workers = Some(workers);
        session.settings.batch_rows = BATCH_ROWS;
        one_worker.settings.workers = Some(1);
        let mut deployment = Self { workers, processes, session, one_worker, _daemons: daemons, scratch };
        let mut random = Rng::with_seed(1);
        deployment.add_table("r", &table(&mut random, LARGE_ROWS));
        deployment.add_table("s", &table(&mut random, SMALL_ROWS));
        deployment
    }

    /// Writes the rows as a folder of Parquet files, in place of any table of that name.
    fn add_table(&mut self, name: &str, rows: &RecordBatch) {
        self.scratch.parquet_folder(name, rows, FILES);
        self.session.register_path(name, self.scratch.path(name));
        self.one_worker.register_path(name, self.scratch.path(name));
    }

    /// Asserts that the query gives the expected rows, and returns its report.
    fn check_rows(&self, sql: &str, expected: Vec<String>, is_ordered: bool) -> Report {
        let context = format!("{sql}\n{:?}", self.session.settings);
        let mut batches = Vec::new();
        let keep = |batch| {
            batches.push(batch);
            Ok(())
        };
        let report = self.session.stream(sql, keep).unwrap_or_else(|error| panic!("{error}\n{context}"));
        let in_order = |rows: Vec<String>| if is_ordered { rows } else { sorted(rows) };
        let (found, expected) = (in_order(lines(&batches)), in_order(expected));
        let difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
        assert!(found == expected, "{} rows for {}, {difference:?}\n{context}\n{report}", found.len(), expected.len());
        let fields = serde_json::to_value(&report).unwrap();
        assert_eq!(
            (fields["workers"].as_u64(), list(&fields["processes"]).len()),
            (Some(self.workers as u64), self.processes)
        );
        report
    }

    /// Asserts that the query gives the rows that one worker gives, and returns the fields of its report. The order of the
    /// rows counts if the last line of the query starts with `ORDER BY`.
    fn check(&self, sql: &str) -> Value {
        serde_json::to_value(self.check_with_report(sql)).unwrap()
    }

    fn check_with_report(&self, sql: &str) -> Report {
        let expected = lines(&self.one_worker.query(sql).unwrap_or_else(|error| panic!("{error}\n{sql}")));
        assert!(!expected.is_empty(), "an empty result proves little: {sql}");
        let is_ordered = sql.lines().last().unwrap().trim_start().starts_with("ORDER BY");
        self.check_rows(sql, expected, is_ordered)
    }

    fn plan_with(&mut self, planner: Planner, partitioner: Partitioner) {
        self.session.settings.planner = planner;
        self.session.settings.partitioner = partitioner;
    }
}

fn list(field: &Value) -> &[Value] {
    field.as_array().unwrap()
}

/// Returns a table with these columns:
///
/// - `id` is the row's number, so each worker reads ranges of it that no other worker sees.
/// - `k` is a key of which a third of the rows have one value, the heavy hitter.
/// - `lo` and `hi` are the ends of an interval. A few intervals are very long.
/// - `x` is a uniform number, and `name` is a text too long to be its own key.
///
/// The columns `k`, `lo`, `hi` and `x` have some NULLs.
fn table(random: &mut Rng, rows: usize) -> RecordBatch {
    let mut numbers: [Vec<Option<i64>>; 5] = Default::default();
    let mut names = Vec::new();
    for id in 0..rows as i64 {
        let key = if random.u8(..3) == 0 { 7 } else { random.i64(0..60) };
        let start = random.i64(0..20_000);
        let length = if random.u8(..120) == 0 { 9000 } else { random.i64(0..30) };
        numbers[0].push(Some(id));
        for (column, value) in numbers[1..].iter_mut().zip([key, start, start + length, random.i64(0..5000)]) {
            column.push((random.u8(..40) > 0).then_some(value));
        }
        names.push(format!("a long name {:03}", random.u16(..700)));
    }
    let numbers = numbers.map(|column| Arc::new(Int64Array::from(column)) as ArrayRef);
    let names = Arc::new(StringArray::from(names)) as ArrayRef;
    let columns = ["id", "k", "lo", "hi", "x"].into_iter().zip(numbers).chain([("name", names)]);
    RecordBatch::try_from_iter(columns).unwrap()
}

fn joins_under_every_planner_and_partitioner(deployment: &mut Deployment) {
    let pairs = PLANNERS.into_iter().flat_map(|planner| PARTITIONERS.map(|partitioner| (planner, partitioner)));
    check_star_join(deployment, pairs);
}

/// Tries each planner and each partitioner once, which takes a quarter of the time that all their pairs do.
fn joins_under_every_planner(deployment: &mut Deployment) {
    check_star_join(deployment, PLANNERS.into_iter().zip(PARTITIONERS));
}

/// Joins four aliases under each pair of settings. Some runs list the matches, and the others add them up.
fn check_star_join(deployment: &mut Deployment, pairs: impl Iterator<Item = (Planner, Partitioner)>) {
    let star = "FROM r b JOIN s a ON b.x BETWEEN a.x AND a.x + 9 JOIN s c ON c.lo BETWEEN b.lo - 90 AND b.lo + 90 \
        JOIN s d ON d.k = b.k AND d.x < b.x - 4000";
    let listing = format!("SELECT a.id, b.name, c.id, d.hi {star}");
    let totals = format!("SELECT a.k, count(*), sum(d.x), min(b.name) {star} GROUP BY a.k");
    let (mut partitioners, mut merges, mut most_jobs) = (BTreeSet::new(), 0, 0);
    for (turn, (planner, partitioner)) in pairs.enumerate() {
        deployment.plan_with(planner, partitioner);
        let report = deployment.check(if turn % 3 == 0 { &totals } else { &listing });
        let jobs = list(&report["jobs"]);
        partitioners.extend(jobs.iter().map(|job| job["partitioner"].as_str().unwrap().to_owned()));
        merges += list(&report["merges"]).len();
        most_jobs = most_jobs.max(jobs.len());
    }
    assert_eq!(Vec::from_iter(partitioners), ["grid", "hilbert", "hilbert-random"]);
    assert!(merges > 0 && most_jobs >= 3, "{merges} merges, and at most {most_jobs} jobs in a plan");
}

/// Each deployment gets other seeds. `THETAFLOW_SEEDS` sets their number.
fn random_joins_match_nested_loops(deployment: &mut Deployment) {
    let count = std::env::var("THETAFLOW_SEEDS").map_or(16, |count| count.parse().unwrap());
    let first_seed = 1_000_000 * (100 * deployment.processes + deployment.workers);
    for seed in first_seed..first_seed + count {
        let mut random = Rng::with_seed(seed as u64);
        let case = case(&mut random, &[120, 30, 12]);
        for (number, rows) in case.tables.iter().enumerate() {
            deployment.add_table(&format!("r{number}"), &record_batch(rows));
        }
        deployment.plan_with(PLANNERS[seed % 4], PARTITIONERS[seed / 4 % 4]);
        deployment.session.settings.batch_rows = random.usize(1..20).max(case.expected.len() / 200);
        deployment.check_rows(&format!("/* seed {seed} */ {}", case.sql), case.expected, case.is_ordered);
    }
}

/// The report does not say how a curve was cut. But a `hilbert` job on more than `MAX_CUT_ALONE` workers is cut in
/// sections of at most √12 workers here. So results on nearly all the workers show that several sections were cut.
fn the_curve_is_cut_in_sections(deployment: &mut Deployment) {
    deployment.plan_with(Planner::Single, Partitioner::Hilbert);
    let joins = [
        "r a JOIN r b ON b.x BETWEEN a.x AND a.x + 2",
        "r a JOIN s b ON a.lo <= b.hi AND b.lo <= a.hi",
        "r a JOIN s b ON a.k = b.k AND a.x < b.x - 4000",
        "s a JOIN s b ON a.x < b.x - 2000 AND a.lo > b.lo",
        "r a JOIN s b ON sqrt(pow(a.x - b.x, 2) + pow(a.lo - b.lo, 2)) < 300",
        "s a JOIN r c ON abs(a.x - c.x) < 9 JOIN s b ON abs(b.lo - c.lo) < 90",
    ];
    for join in joins {
        let report = deployment.check(&format!("SELECT a.id, b.id FROM {join}"));
        let [job] = list(&report["jobs"]) else { panic!("{join} is not one job") };
        assert_eq!((job["partitioner"].as_str(), list(&job["workers"]).len()), (Some("hilbert"), deployment.workers));
        let idle = list(&job["workers"]).iter().filter(|worker| worker["results"] == 0).count();
        assert!(idle <= 1, "{idle} workers found no match of {join}");
    }
}

fn outer_joins_and_subqueries(deployment: &mut Deployment) {
    let queries = [
        "SELECT r.id, s.id FROM r LEFT JOIN s ON s.x BETWEEN r.x AND r.x + 9",
        "SELECT r.id, s.name FROM r FULL JOIN s ON r.lo <= s.hi AND s.lo <= r.hi AND r.k = s.k",
        "SELECT s.id, count(r.id), max(r.name) FROM s LEFT JOIN r ON r.x < s.x - 900 GROUP BY s.id",
        "SELECT id, EXISTS (FROM r WHERE r.name = s.name AND r.x > s.x), x NOT IN (SELECT x FROM r WHERE r.k = s.k) FROM s",
    ];
    for partitioner in [Partitioner::Auto, Partitioner::Hilbert] {
        deployment.plan_with(Planner::Auto, partitioner);
        for sql in queries {
            deployment.check(sql);
        }
    }
}

fn groups_sorts_and_windows(deployment: &mut Deployment) {
    let queries = [
        "SELECT count(*), sum(x), min(id), max(id), count(DISTINCT name), median(lo) FROM r",
        "SELECT name, count(*), sum(x), count(DISTINCT k), arg_max(x, id) FROM r GROUP BY name",
        "SELECT k, x % 3 FROM r EXCEPT SELECT k, x % 3 FROM s",
        "SELECT id, name FROM r
         ORDER BY name DESC, x NULLS FIRST, id",
        // Rows that tie keep the order of the files.
        "SELECT id FROM r
         ORDER BY k",
        "SELECT id FROM r
         ORDER BY x DESC, id LIMIT 40 OFFSET 25",
        "SELECT id, rank() OVER w, sum(x) OVER w, lag(name) OVER w FROM r WINDOW w AS (PARTITION BY k ORDER BY lo, id)",
        // The one partition spans all the workers, and a frame spans several of them.
        "SELECT row_number() OVER () - id, sum(x) OVER w, lead(id, 500) OVER w, min(x) OVER (w ROWS 700 PRECEDING)
         FROM r WINDOW w AS (ORDER BY lo, id)
         ORDER BY id",
        "SELECT count(*) FROM (FROM r LIMIT 1000 OFFSET 1700)",
    ];
    for sql in queries {
        deployment.check(sql);
    }
}

fn best_matches(deployment: &mut Deployment) {
    let queries = [
        "SELECT a.id, b.x FROM r a ASOF LEFT JOIN r b ON a.k = b.k AND a.x > b.x",
        "SELECT s.id, n.id FROM s, LATERAL (SELECT id FROM r ORDER BY abs(r.x - s.x) + abs(r.lo - s.lo), id LIMIT 2) n",
        "SELECT r.id, s.id FROM r JOIN s ON r.k = s.k
         ORDER BY s.x - r.x, 1, 2 LIMIT 9",
    ];
    // Large batches make the partners few enough to broadcast. With small batches they are partitioned.
    for batch_rows in [4096, 8] {
        deployment.session.settings.batch_rows = batch_rows;
        for sql in queries {
            deployment.check(sql);
        }
    }
}

/// Every process has keys of the small input. So a filter that lacks one process's part loses rows.
fn runtime_filters(deployment: &mut Deployment) {
    let conditions = [
        // The bitmap of these keys has fewer words than there are processes to unite them.
        "r.id % 120 = s.id // 2",
        "r.id = s.id * 10",
        // These keys are too far apart for a bitmap, so they get a Bloom filter.
        "r.id * 1000000007 = s.id * 10000000070",
        "r.name = s.name",
    ];
    for on in conditions {
        let sql = format!("SELECT r.id, s.id FROM r JOIN s ON {on} WHERE s.id % 20 = 4");
        deployment.plan_with(Planner::Single, Partitioner::Hilbert);
        let tuples = deployment.check(&sql)["jobs"][0]["tuples_in"].as_u64().unwrap();
        assert!(tuples < LARGE_ROWS as u64 / 4, "no filter dropped the rows without a match of {on}: {tuples} tuples");
        deployment.plan_with(Planner::Auto, Partitioner::Auto);
        let report = deployment.check(&sql);
        assert!(list(&report["joins"][0]["aliases"]).iter().any(|alias| alias["is_streamed"] == true), "{on}");
    }
}

fn steps_that_spill(deployment: &mut Deployment) {
    let queries = [
        "SELECT a.id, b.name FROM r a FULL JOIN r b ON b.x BETWEEN a.x AND a.x + 1",
        "SELECT name, k, count(*), sum(x) FROM r GROUP BY name, k",
        "SELECT name, sum(x) OVER (PARTITION BY k ORDER BY id) FROM r
         ORDER BY name, id",
        "SELECT a.id, b.x FROM r a ASOF JOIN r b ON a.k = b.k AND a.x > b.x",
    ];
    // With more processes each holds fewer rows, so each gets less memory.
    limit_memory(&mut deployment.session, 50_000 + 100_000 / deployment.processes);
    let mut spills = Spills::default();
    for sql in queries {
        spills.note(&deployment.check_with_report(sql));
    }
    spills.assert_has(&["join inputs", "groups"]);
    assert!(spills.most_passes > 1, "{spills:?}");
}

/// One row fails while the other workers wait for its worker's figures. The row is in each of the first six files in turn.
fn an_error_on_any_worker_ends_the_query(deployment: &mut Deployment) {
    for file in 0..6 {
        let id = file * LARGE_ROWS / FILES;
        let key = format!("(CASE WHEN r.id = {id} THEN 'bad' ELSE r.id::TEXT END)::BIGINT");
        let error = deployment.session.query(&format!("SELECT r.id, b.id FROM r JOIN r b ON {key} = b.x")).unwrap_err();
        assert!(matches!(&error, Error::Input(message) if message.contains("'bad'")), "{error:?}");
    }
}
