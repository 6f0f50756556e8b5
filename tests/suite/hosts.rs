//! Hosts that differ in size or in speed, and what the report says of each.
#![cfg(target_os = "linux")]

use serde_json::Value;
use thetaflow::{Planner, Session};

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
