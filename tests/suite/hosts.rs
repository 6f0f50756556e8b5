//! Hosts that differ in size or in speed, and what the report says of each.
#![cfg(target_os = "linux")]

use std::sync::Arc;

use serde_json::Value;
use thetaflow::arrow::array::{AsArray, Int64Array};
use thetaflow::arrow::datatypes::Int64Type;
use thetaflow::{Partitioner, Planner, Session};

use crate::support::daemons::{Daemon, cluster_of, working_child};
use crate::support::{Scratch, assert_has, lines, signal};

const BAND_JOIN: &str = "SELECT count(*), sum(a.id * b.id) FROM r a JOIN r b ON b.a BETWEEN a.b AND a.b + 20";

struct Hosts {
    session: Session,
    daemons: Vec<Daemon>,
    scratch: Scratch,
}

impl Hosts {
    /// Starts a daemon for each number of cores, and makes a table `r`.
    fn start(cores: &[&str], rows: usize) -> Self {
        let (scratch, mut session) = (Scratch::new(), Session::new());
        scratch.uniform("r.parquet", rows);
        let start = |&cores: &&str| Daemon::start_with(&scratch, ".", &["--cores", cores]);
        let daemons: Vec<Daemon> = cores.iter().map(start).collect();
        session.register_path("r", scratch.path("r.parquet"));
        session.settings.cluster = Some(cluster_of(&daemons));
        Self { session, daemons, scratch }
    }

    fn report(&self, sql: &str) -> Value {
        serde_json::to_value(self.session.stream(sql, |_| Ok(())).unwrap()).unwrap()
    }

    fn rows_in_one_process(&self, sql: &str) -> Vec<String> {
        let mut session = self.session.clone();
        session.settings.cluster = None;
        lines(&session.query(sql).unwrap())
    }
}

/// Returns one whole-number field of each item of a list.
fn each(list: &Value, field: &str) -> Vec<u64> {
    list.as_array().unwrap().iter().map(|item| item[field].as_u64().unwrap()).collect()
}

#[test]
fn hosts_get_workers_in_proportion_to_their_cores() {
    let mut hosts = Hosts::start(&["1", "4", "2"], 10_000);
    hosts.session.settings.planner = Planner::Single;
    for (workers, shares) in [(None, &[1, 4, 2][..]), (Some(14), &[2, 8, 4]), (Some(4), &[1, 2, 1]), (Some(2), &[1, 1])]
    {
        hosts.session.settings.workers = workers;
        let report = hosts.report(BAND_JOIN);
        assert_eq!(each(&report["processes"], "workers"), shares);
        let placed = each(&report["jobs"][0]["workers"], "process");
        let count_on = |process| placed.iter().filter(|&&placed| placed == process).count() as u64;
        assert_eq!(Vec::from_iter((0..shares.len() as u64).map(count_on)), shares);
    }
    assert_has(&hosts.scratch.fails(2, &["worker", "--data-root", ".", "--cores", "0"]), &["--cores"]);
}

#[test]
fn the_hosts_that_remain_keep_their_shares() {
    let hosts = Hosts::start(&["1", "2", "3"], if cfg!(debug_assertions) { 1500 } else { 8000 });
    let sql = "SELECT a.id, b.id FROM r a, r b WHERE (a.a * b.b) % 10007 = 1 ORDER BY 1, 2";
    let output = hosts.scratch.path("out.parquet");
    let report = std::thread::scope(|scope| {
        let run = scope.spawn(|| hosts.session.write(sql, &output));
        signal(working_child(hosts.daemons[1].process.id()), "-KILL");
        run.join().unwrap().unwrap()
    });
    assert_has(&report.warnings().concat(), &["lost host", "4 workers"]);
    assert_eq!(each(&serde_json::to_value(report).unwrap()["processes"], "workers"), [1, 3]);
    let written = Session::new().register_path("t", &output).query("FROM t ORDER BY 1, 2").unwrap();
    assert_eq!(lines(&written), hosts.rows_in_one_process(sql));
}

#[test]
fn the_report_gives_each_process_its_cpu_time_and_links() {
    let mut hosts = Hosts::start(&["1", "1", "1"], 10_000);
    let report = hosts.report(BAND_JOIN);
    for (own, process) in (0..).zip(report["processes"].as_array().unwrap()) {
        assert!(process["cpu_seconds"].as_f64().unwrap() > 0.0);
        assert_eq!(each(&process["links"], "peer"), Vec::from_iter((0..3).filter(|&peer| peer != own)));
        assert_eq!(process["bytes_sent"], each(&process["links"], "bytes_sent").iter().sum::<u64>());
    }
    (hosts.session.settings.cluster, hosts.session.settings.workers) = (None, Some(2));
    let report = hosts.report(BAND_JOIN);
    assert!(report["processes"][0]["cpu_seconds"].as_f64().unwrap() > 0.0);
    assert_eq!(each(&report["processes"], "workers"), [2]);
}

#[test]
fn a_small_query_costs_each_host_only_a_few_links() {
    let hosts = Hosts::start(&["1"; 12], 25);
    for sql in ["SELECT count(*) FROM r", "SELECT a % 5, sum(b) FROM r GROUP BY 1 ORDER BY 1"] {
        assert_eq!(lines(&hosts.session.query(sql).unwrap()), hosts.rows_in_one_process(sql));
        let report = hosts.report(sql);
        let links = report["processes"].as_array().unwrap().iter().map(|process| each(&process["links"], "peer").len());
        assert_eq!(links.sum::<usize>(), 2 * 11, "a tree has one edge for each process but the root");
    }
}

#[test]
fn an_ordered_result_keeps_its_order_in_a_stream_and_in_a_folder() {
    let mut hosts = Hosts::start(&["3", "6", "4"], 20_000);
    hosts.session.settings.batch_rows = 100;
    let sql = "SELECT id, a FROM r ORDER BY a, id";
    let expected = hosts.rows_in_one_process(sql);
    assert!(lines(&hosts.session.query(sql).unwrap()) == expected);
    for output in ["out.csv", "out/"] {
        let path = hosts.scratch.path(output);
        hosts.session.write(sql, &path).unwrap();
        let in_file_order = "SELECT id, a FROM (SELECT *, row_number() OVER () AS n FROM t) ORDER BY n";
        assert!(lines(&Session::new().register_path("t", path).query(in_file_order).unwrap()) == expected, "{output}");
    }
    assert_eq!(hosts.scratch.listing("out").len(), 13);
}

const FILES: i64 = 60;
const ROWS_PER_FILE: i64 = 1000;

/// Two hosts, and a table `t` of many files whose `id`s count its rows.
fn hosts_with_many_splits() -> Hosts {
    let mut hosts = Hosts::start(&["1", "1"], 10);
    for file in 0..FILES {
        let ids = Int64Array::from_iter_values(file * ROWS_PER_FILE..(file + 1) * ROWS_PER_FILE);
        let cubes = Int64Array::from_iter_values(ids.values().iter().map(|id| id.pow(3)));
        hosts.scratch.parquet(&format!("t/{file:02}.parquet"), vec![("id", Arc::new(ids)), ("cube", Arc::new(cubes))]);
    }
    hosts.session.register_path("t", hosts.scratch.path("t"));
    hosts.session.settings.batch_rows = 250;
    hosts
}

#[test]
fn the_splits_of_a_paused_host_are_read_by_the_other() {
    let hosts = hosts_with_many_splits();
    let (mut ids, mut paused) = (Vec::<i64>::new(), None);
    let all = (FILES * ROWS_PER_FILE) as usize;
    // The rows are wide, so that the hosts cannot get far while the first batch is being looked at. The second host
    // then stays paused until three quarters of the rows are here, of which the first host was assigned only two.
    let report = hosts.session.stream("SELECT id, repeat('x', 2000) || id FROM t", |batch| {
        if ids.is_empty() {
            paused = Some(working_child(hosts.daemons[1].process.id()));
            paused.iter().for_each(|&process| signal(process, "-STOP"));
        }
        ids.extend(batch.column(0).as_primitive::<Int64Type>().values());
        paused.take_if(|_| ids.len() > all * 3 / 4).iter().for_each(|&process| signal(process, "-CONT"));
        Ok(())
    });
    assert_eq!(report.unwrap().warnings(), [""; 0]);
    ids.sort_unstable();
    assert!(ids.into_iter().eq(0..all as i64));
}

#[test]
fn a_slow_host_holds_less_of_a_joins_input() {
    let mut hosts = hosts_with_many_splits();
    // The second half of the files is the second host's, and its rows take far longer to filter.
    let length = if cfg!(debug_assertions) { 40 } else { 320 };
    let distance = format!("levenshtein(id || repeat('ab', {length}), repeat('ba', {length}))");
    let half = FILES * ROWS_PER_FILE / 2;
    let filtered = format!("(FROM t WHERE CASE WHEN id >= {half} THEN {distance} ELSE 0 END >= 0)");
    // The cubes make the filtered tuples most of the bytes that are sent.
    let sql = format!("SELECT count(*), sum(a.cube % (b.id + 2)) FROM {filtered} a JOIN t b ON a.id = b.id + 1");
    (hosts.session.settings.planner, hosts.session.settings.partitioner) =
        (Planner::Single, Partitioner::HilbertRandom);
    let mut batches = Vec::new();
    let report = hosts.session.stream(&sql, |batch| {
        batches.push(batch);
        Ok(())
    });
    let last = FILES * ROWS_PER_FILE - 1;
    let expected =
        format!("SELECT count(*), sum((range + 1) * (range + 1) * (range + 1) % (range + 2)) FROM range({last})");
    assert_eq!(lines(&batches), hosts.rows_in_one_process(&expected));
    // Each host sends the other a fixed part of the tuples that it has read.
    let sent = each(&serde_json::to_value(report.unwrap()).unwrap()["processes"], "bytes_sent");
    assert!(sent[0] > sent[1] * 5 / 4, "{sent:?}");
}
