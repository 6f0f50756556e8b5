//! Real processes on loopback: the same rows as threads give, and what happens when something breaks.
//!
//! These look for query processes in `/proc`, so they need Linux.
#![cfg(target_os = "linux")]

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use crate::support::daemons::{Daemon, children, cluster_of, status, working_child};
use crate::support::file_changes::{Change, assert_fails_by_name, versions};
use crate::support::random::queries::case;
use crate::support::random::tables::record_batch;
use crate::support::tiny_budget::tighten;
use crate::support::{
    PARTITIONERS, PLANNERS, Scratch, assert_has, failed, gzip, lines, signal, sorted, succeeded, wait_for,
};

/// A nested loop with few results, long enough for a fault to land in it.
const SLOW: &str = "SELECT a.id, b.id FROM 'root/r.parquet' a, 'root/r.parquet' b WHERE (a.a * b.b) % 10007 = 1";
const ENDLESS: &str = "SELECT a.id, b.id, c.id FROM 'root/r.parquet' a, 'root/r.parquet' b, 'root/r.parquet' c";

struct Hosts {
    daemons: Vec<Daemon>,
    scratch: Scratch,
}

impl Hosts {
    fn start(count: usize) -> Self {
        let scratch = Scratch::new();
        std::fs::create_dir(scratch.path("root")).unwrap();
        scratch.uniform("root/r.parquet", if cfg!(debug_assertions) { 1500 } else { 8000 });
        Self { daemons: (0..count).map(|_| Daemon::start(&scratch, "root")).collect(), scratch }
    }

    fn addresses(&self) -> Vec<&str> {
        self.daemons.iter().map(|daemon| daemon.address.as_str()).collect()
    }

    fn command(&self, sql: &str, more: &[&str]) -> Command {
        self.scratch.write("cluster.toml", format!("hosts = {:?}", self.addresses()));
        let mut command = self.scratch.command(
            &[&["run", sql, "--cluster", "cluster.toml", "--workers", "4", "--planner", "single"], more].concat(),
        );
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn rows(&self, sql: &str) -> Vec<String> {
        sorted(self.scratch.ok(&["run", sql]).lines().map(String::from))
    }

    fn assert_they_answer(&self) {
        let sql = "SELECT count(*), sum(b.id) FROM 'root/r.parquet' a JOIN 'root/r.parquet' b ON a.a < b.b";
        assert_eq!(succeeded(self.command(sql, &[]).output().unwrap()), self.scratch.ok(&["run", sql]));
    }

    /// Runs the slow query, with `fault` done to the second host and its query process.
    fn assert_survives(mut self, output: &str, fault: impl Fn(u32, u32), cause: &str) {
        let driver = self.command(SLOW, &["-o", output, "--report", "report.json"]).spawn().unwrap();
        let victim = self.daemons.remove(1);
        fault(victim.process.id(), working_child(victim.process.id()));
        let ended = driver.wait_with_output().unwrap();
        assert_has(
            &String::from_utf8_lossy(&ended.stderr),
            &["warning: lost host", &victim.address, cause, "3 workers"],
        );
        succeeded(ended);
        assert_eq!(self.rows(&format!("SELECT * FROM '{output}'")), self.rows(SLOW));
        assert_eq!(self.scratch.json("report.json")["attempts"], 2);
        assert!(self.scratch.listing("root").iter().all(|name| !name.starts_with('.')));
        self.assert_they_answer();
    }
}

#[test]
fn hosts_that_copy_or_deal_the_partners_find_the_same_best_matches() {
    let hosts = Hosts::start(2);
    hosts.scratch.uniform("root/u.parquet", 3000);
    let queries = [
        "SELECT count(*), count(s.a), sum(r.id * s.a) FROM r ASOF LEFT JOIN r s ON r.b % 7 = s.b % 9 AND r.a > s.a",
        "SELECT sum(r.id * s.id) FROM r JOIN r s NEAREST 2 BY DISTANCE abs(r.a - s.b) + s.id / 1e4",
        "SELECT r.id, s.id FROM r JOIN r s ON r.b % 5 = s.b % 5 ORDER BY s.a - r.a, 1, 2 LIMIT 9",
    ];
    for sql in queries {
        let mut session = thetaflow::Session::new();
        session.register_path("r", hosts.scratch.path("root/u.parquet"));
        let alone = lines(&session.query(sql).unwrap());
        session.settings.cluster = Some(cluster_of(&hosts.daemons));
        session.settings.workers = Some(5);
        // With small batches, the partners count as too many to copy.
        for batch_rows in [4096, 32] {
            session.settings.batch_rows = batch_rows;
            assert_eq!(lines(&session.query(sql).unwrap()), alone, "{sql}");
        }
        tighten(&mut session, 400_000);
        assert_eq!(lines(&session.query(sql).unwrap()), alone, "in little memory: {sql}");
    }
}

#[test]
fn a_cluster_gives_the_plain_evaluators_rows() {
    let hosts = Hosts::start(3);
    for seed in 0..48 {
        let mut random = fastrand::Rng::with_seed(seed + 5000);
        let (case, mut session) = (case(&mut random, &[200, 30, 12]), thetaflow::Session::new());
        for (number, table) in case.tables.iter().enumerate() {
            let (batch, name) = (record_batch(table), format!("r{number}"));
            let path = hosts.scratch.path(&format!("root/{name}.parquet"));
            thetaflow::Session::new()
                .register_batches("t", batch.schema(), vec![batch])
                .write("SELECT * FROM t", &path)
                .unwrap();
            session.register_path(&name, path);
        }
        let settings = &mut session.settings;
        (settings.cluster, settings.workers, settings.batch_rows) =
            (Some(cluster_of(&hosts.daemons)), Some(random.usize(1..8)), random.usize(1..20));
        (settings.planner, settings.partitioner) = (PLANNERS[seed as usize % 4], PARTITIONERS[seed as usize / 4 % 4]);
        if seed % 3 == 2 && case.expected.len() < 20_000 {
            tighten(&mut session, 10_000);
        }
        let found = lines(&session.query(&case.sql).unwrap_or_else(|error| panic!("seed {seed}: {error}")));
        assert!(
            if case.is_ordered { found == case.expected } else { sorted(found) == sorted(case.expected) },
            "seed {seed}: {}",
            case.sql
        );
    }
}

#[test]
fn a_compressed_file_is_converted_by_a_host_and_not_by_the_driver() {
    let hosts = Hosts::start(3);
    std::fs::create_dir(hosts.scratch.path("root/days")).unwrap();
    for day in 0..2 {
        // Line breaks inside quotes make some chunks begin at the wrong place.
        let rows = (0..30_000).map(|row| format!("{day},{row},\"line\n{row},0,x\n\"\n"));
        let text: String = std::iter::once("day,n,note\n".to_owned()).chain(rows).collect();
        hosts.scratch.write(&format!("root/days/{day}.csv.gz"), gzip(text.as_bytes()));
    }
    let run = |sql: &str| {
        // The driver has nowhere to put a converted copy.
        let mut command = hosts.command(sql, &["--report", "report.json"]);
        succeeded(command.env("TMPDIR", hosts.scratch.path("missing")).output().unwrap())
    };
    for table in ["'root/days/0.csv.gz'", "'root/days'"] {
        let sql = format!("SELECT n, row_number() OVER () FROM {table} ORDER BY 2 LIMIT 3 OFFSET 29998");
        assert_eq!(run(&sql), hosts.scratch.ok(&["run", &sql]));
    }
    let sql = "SELECT count(*), sum(a.n * b.range) FROM 'root/days' a JOIN range(3) b ON a.n % 3 = b.range";
    assert_eq!(run(sql), hosts.scratch.ok(&["run", sql]));
}

#[test]
fn the_report_covers_every_process() {
    let scratch = Scratch::new();
    scratch.uniform("r.csv", 30_000);
    let sql = "SELECT count(*), sum(a.id * b.id) FROM 'r.csv' a JOIN 'r.csv' b ON b.a BETWEEN a.b AND a.b + 20";
    // The bytes sent depend on the partitioner, so the costs must not choose it.
    let plan = ["--planner", "single", "--partitioner", "hilbert-random"];
    let command = ["run", sql, "--processes", "2", "--workers", "3", "--report", "r.json"];
    assert_eq!(scratch.ok(&[&command[..], &plan].concat()), scratch.ok(&["run", sql]));
    let report = scratch.json("r.json");
    assert_eq!(
        report["jobs"][0]["workers"]
            .as_array()
            .unwrap()
            .iter()
            .map(|worker| worker["process"].as_u64().unwrap())
            .collect::<Vec<_>>(),
        [0, 1, 0]
    );
    assert!((0..2).all(|process| report["processes"][process]["bytes_sent"].as_u64().unwrap() > 100_000));
    assert_eq!(report["jobs"][0]["shape"]["crossing"], 0.5);
}

#[test]
fn a_killed_query_process_costs_one_more_attempt() {
    Hosts::start(3).assert_survives("out.parquet", |_, child| signal(child, "-KILL"), "ended");
}

#[test]
fn a_killed_daemon_takes_its_query_along_and_the_parts_still_appear_together() {
    Hosts::start(3).assert_survives("root/parts/", |daemon, _| signal(daemon, "-KILL"), "ended");
}

/// Whether the process has a scratch file open under `root`. Such a file shows as deleted.
fn is_spilling(process: u32, root: &std::path::Path) -> bool {
    let files = std::fs::read_dir(format!("/proc/{process}/fd")).into_iter().flatten().flatten();
    let mut targets = files.filter_map(|file| std::fs::read_link(file.path()).ok());
    targets.any(|target| target.starts_with(root) && target.to_string_lossy().ends_with("(deleted)"))
}

#[test]
fn a_worker_that_is_killed_while_it_spills_leaves_no_file_and_no_wrong_row() {
    let hosts = Hosts::start(3);
    let root = hosts.scratch.path("root").canonicalize().unwrap();
    hosts.scratch.uniform("root/u.parquet", 6000);
    let sql = "SELECT a.id, b.id FROM u a JOIN u b ON b.a BETWEEN a.b AND a.b + 9 ORDER BY 2, 1";
    let mut session = thetaflow::Session::new();
    session.register_path("u", root.join("u.parquet"));
    let expected = lines(&session.query(sql).unwrap());
    session.settings.cluster = Some(cluster_of(&hosts.daemons));
    session.settings.workers = Some(3);
    tighten(&mut session, 20_000);
    let output = hosts.scratch.path("out.parquet");
    let report = std::thread::scope(|scope| {
        let run = scope.spawn(|| session.write(sql, &output));
        let spilling = || children(hosts.daemons[1].process.id()).into_iter().find(|&child| is_spilling(child, &root));
        signal(wait_for("a scratch file", spilling), "-KILL");
        run.join().unwrap().unwrap()
    });
    assert_has(&report.to_string(), &["spilled"]);
    assert_has(&report.warnings().concat(), &["lost host"]);
    let written = thetaflow::Session::new().register_path("t", &output).query("SELECT * FROM t ORDER BY 2, 1").unwrap();
    assert!(lines(&written) == expected);
    assert_eq!(hosts.scratch.listing("root"), ["r.parquet", "u.parquet"]);
}

#[test]
fn a_stopped_host_is_given_up_on() {
    Hosts::start(3).assert_survives(
        "out.csv",
        |daemon, child| [child, daemon].into_iter().for_each(|process| signal(process, "-STOP")),
        "silent",
    );
}

#[test]
fn rows_on_standard_output_are_never_repeated() {
    let hosts = Hosts::start(2);
    let mut driver = hosts.command(ENDLESS, &[]).spawn().unwrap();
    let mut rows = driver.stdout.take().unwrap();
    rows.read_exact(&mut [0; 100]).unwrap();
    signal(working_child(hosts.daemons[1].process.id()), "-KILL");
    std::io::copy(&mut rows, &mut std::io::sink()).unwrap();
    assert_has(&failed(1, driver.wait_with_output().unwrap()), &["lost host", "already been written", "--output"]);
    hosts.assert_they_answer();
}

#[test]
fn a_wrong_secret_and_stray_bytes_are_refused() {
    let hosts = Hosts::start(2);
    assert_has(
        &failed(1, hosts.command("SELECT 1", &[]).env("THETAFLOW_TOKEN", "guess").output().unwrap()),
        &[hosts.addresses()[0], "secret"],
    );
    assert_has(
        &failed(2, hosts.command("SELECT 1", &[]).env_remove("THETAFLOW_TOKEN").output().unwrap()),
        &["THETAFLOW_TOKEN"],
    );
    for bytes in [&b"GET / HTTP/1.1\r\n\r\n"[..], &[0xff; 500], &[0; 63], &[]] {
        let (mut stream, mut answer) = (TcpStream::connect(hosts.addresses()[0]).unwrap(), Vec::new());
        // The daemon may hang up at any point.
        let _ = stream
            .write_all(bytes)
            .and_then(|()| stream.shutdown(std::net::Shutdown::Write))
            .and_then(|()| stream.read_to_end(&mut answer));
        assert!(answer.iter().skip(42).all(|&byte| byte == 0), "it got more than a challenge and a refusal");
    }
    let _idle = TcpStream::connect(hosts.addresses()[0]).unwrap();
    hosts.assert_they_answer();
}

#[test]
fn paths_outside_the_data_root_are_refused() {
    let hosts = Hosts::start(2);
    hosts.scratch.write("private.csv", "n\n1\n");
    hosts.scratch.uniform("private.parquet", 10);
    std::os::unix::fs::symlink(hosts.scratch.path(""), hosts.scratch.path("root/link")).unwrap();
    for path in ["private.csv", "private.parquet", "root/../private.parquet", "root/link/private.csv"] {
        assert_has(
            &failed(2, hosts.command(&format!("SELECT * FROM '{path}'"), &[]).output().unwrap()),
            &["outside the worker's data root"],
        );
    }
    for folder in ["out/", "root/link/out/", "root/../out/"] {
        assert_has(
            &failed(2, hosts.command("SELECT 1", &["-o", folder]).output().unwrap()),
            &["outside the worker's data root"],
        );
    }
    let refusal = failed(2, hosts.command("SELECT 1", &["--temp-dir", "root/link"]).output().unwrap());
    assert_has(&refusal, &["outside the worker's data root"]);
    succeeded(hosts.command("SELECT 1", &["--temp-dir", "root"]).output().unwrap());
    assert!(!hosts.scratch.path("out").exists());
    hosts.assert_they_answer();
}

#[test]
fn a_host_that_refuses_or_never_answers_is_named() {
    let scratch = Scratch::new();
    let (mute, closed) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap(),
    );
    closed.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    for (address, cause) in [
        (closed.local_addr().unwrap().as_socket().unwrap(), "refused"),
        (mute.local_addr().unwrap(), "no answer within 5 s"),
    ] {
        scratch.write("cluster.toml", format!("hosts = ['{address}']"));
        assert_has(
            &scratch.fails(1, &["run", "SELECT 1", "--cluster", "cluster.toml"]),
            &[&address.to_string(), cause],
        );
    }
}

#[test]
fn the_drivers_end_leaves_no_process_and_no_file() {
    let hosts = Hosts::start(0);
    for (name, output) in [("-INT", "root/out.parquet"), ("-KILL", "root/out.parquet"), ("-KILL", "root/parts/")] {
        let mut driver = hosts.scratch.command(&["run", ENDLESS, "--processes", "2", "-o", output]).spawn().unwrap();
        working_child(driver.id());
        let workers = children(driver.id());
        signal(driver.id(), name);
        assert!(!driver.wait().unwrap().success() && workers.len() == 2);
        wait_for("the workers to end", || {
            workers.iter().all(|&worker| status(worker).is_none_or(|fields| fields[0] == "Z")).then_some(())
        });
        assert_eq!(hosts.scratch.listing("root"), ["r.parquet"]);
    }
}

#[test]
fn a_file_that_changes_on_a_shared_disk_is_named() {
    let (hosts, [old, new]) = (Hosts::start(2), versions());
    for change in Change::ALL {
        let path = hosts.scratch.write("root/t.csv", &old);
        // The result is too large for the sockets to hold.
        let run = hosts.command("SELECT *, repeat('x', 300) FROM 'root/t.csv'", &[]);
        assert!(!assert_fails_by_name(run, "t.csv", || change.apply(&path, new.as_bytes())).contains("new"));
    }
}

#[cfg(target_env = "gnu")]
#[test]
fn hosts_may_have_copies_of_their_own_but_must_not_change_them() {
    let (hosts, mock, [old, new]) = (Hosts::start(2), crate::support::mock_file_system::Mock::compile(), versions());
    let path = hosts.scratch.write("root/t.csv", &old).canonicalize().unwrap();
    hosts.scratch.write("root/t.csv.copy", &old);
    let on_drivers_copy = |sql: &str| mock.apply(hosts.command(sql, &[]), &[("MOCK_COPY", path.to_str().unwrap())]);
    let count = "SELECT count(*) AS n FROM 'root/t.csv' WHERE version = 'old'";
    assert_eq!(succeeded(on_drivers_copy(count).output().unwrap()), "n\n60000\n");
    let run = on_drivers_copy("SELECT *, repeat('x', 300) FROM 'root/t.csv'");
    assert_fails_by_name(run, "t.csv", || Change::Overwrite.apply(&path, new.as_bytes()));

    // The processes of a second attempt are new, and have not seen the file before.
    let path = hosts.scratch.path("root/r.parquet").canonicalize().unwrap();
    std::fs::copy(&path, hosts.scratch.path("root/r.parquet.copy")).unwrap();
    let run = hosts.command(ENDLESS, &["-o", "out.parquet"]);
    let driver = mock.apply(run, &[("MOCK_COPY", path.to_str().unwrap())]).spawn().unwrap();
    let children = hosts.daemons.iter().map(|daemon| working_child(daemon.process.id())).collect::<Vec<_>>();
    Change::Replace.apply(&path, &std::fs::read(&path).unwrap());
    signal(children[1], "-KILL");
    assert_has(&failed(2, driver.wait_with_output().unwrap()), &["r.parquet", "changed while it was being read"]);
}

#[test]
fn the_files_that_a_lost_host_had_converted_are_read_by_the_others() {
    let mut hosts = Hosts::start(3);
    let rows = if cfg!(debug_assertions) { 500 } else { 2500 };
    std::fs::create_dir(hosts.scratch.path("root/days")).unwrap();
    (0..3).for_each(|day| hosts.scratch.uniform(&format!("root/days/{day}.csv.gz"), rows));
    let sql = SLOW.replace("r.parquet", "days");
    let driver = hosts.command(&sql, &["-o", "out.csv"]).spawn().unwrap();
    let victim = hosts.daemons.remove(0);
    signal(working_child(victim.process.id()), "-KILL");
    let ended = driver.wait_with_output().unwrap();
    assert_has(&String::from_utf8_lossy(&ended.stderr), &["lost host"]);
    succeeded(ended);
    assert_eq!(hosts.rows("FROM 'out.csv'"), hosts.rows(&sql));
}

#[test]
fn a_host_converts_files_only_under_its_data_root() {
    let hosts = Hosts::start(2);
    hosts.scratch.write("root/t.csv.gz", gzip(b"x\n1\n"));
    let run = |temp_dir: &str| hosts.command("FROM 'root/t.csv.gz'", &["--temp-dir", temp_dir]).output().unwrap();
    assert_eq!(succeeded(run("root")), "x\n1\n");
    assert_has(&failed(1, run("root/missing")), &["a copy of", "root/missing"]);
    assert_has(&failed(2, run("missing")), &["outside the worker's data root"]);
}
