//! What a user sees of a memory limit: refusals, scratch folders and reports. The random tests check the rows.

use thetaflow::{Error, Session};

use crate::support::tiny_budget::{Spills, least_limit, tighten};
use crate::support::{Scratch, answer, assert_has, failed, lines, program, sorted};

/// Of texts that never repeat, and about 30 MB.
const SORT: &str = "SELECT i, i || repeat('x', 200) AS s FROM range(150000) t(i) ORDER BY i * 7919 % 150000";

fn least(scratch: &Scratch) -> String {
    least_limit(&scratch.fails(2, &["run", "SELECT 1", "--workers", "2", "--memory-limit", "1MiB"])).to_string()
}

#[test]
fn a_limit_that_is_too_small_is_refused_with_the_least_that_works() {
    let scratch = Scratch::new();
    let refusal = scratch.fails(2, &["run", "SELECT * FROM 'missing.csv'", "--workers", "2", "--memory-limit", "8MiB"]);
    assert_has(&refusal, &["8 MiB is too small for 2 workers"]);
    let least = least_limit(&refusal);
    scratch.fails(2, &["run", "SELECT 1", "--workers", "2", "--memory-limit", &(least - (1 << 20)).to_string()]);

    let flags = ["--workers", "2", "--memory-limit", &least.to_string(), "-o", "out.csv", "--report", "run.json"];
    scratch.ok(&[&["run", SORT], &flags[..]].concat());
    assert!(scratch.read("out.csv") == scratch.ok(&["run", SORT]));
    let process = &scratch.json("run.json")["processes"][0];
    assert_eq!(process["memory_limit_bytes"], least);
    assert!(process["spilled"]["sorts"].as_u64().unwrap() > 10 << 20, "{process}");
    assert!(process["spilled_bytes"].as_u64() >= process["spilled"]["sorts"].as_u64());
    assert!((1..least).contains(&process["peak_held_bytes"].as_u64().unwrap()), "{process}");
    assert_eq!(process["peak_stage"], "sorting");
}

/// Texts that repeat are held as codes, which grow once they share a batch with texts that do not.
#[test]
fn ranges_that_fit_apart_but_not_together_stay_in_order() {
    let scratch = Scratch::new();
    let stretches = "SELECT i // 10000 * 10000 + i * 7919 % 10000 AS k, CASE WHEN i // 10000 % 2 = 0 \
        THEN repeat('x', 600) || i % 3 ELSE 'a text of its own ' || i END AS t FROM range(120000) r(i) ORDER BY i";
    scratch.ok(&["run", stretches, "-o", "t.csv"]);
    let limit = least(&scratch);
    let numbered = "SELECT k, t, row_number() OVER (PARTITION BY k // 10 ORDER BY k) AS n FROM 't.csv'";
    let totals = format!("SELECT sum(n), max(t) FROM ({numbered})");
    for query in ["SELECT k, t FROM 't.csv' ORDER BY k", &totals] {
        let found = scratch.ok(&["run", query, "--workers", "2", "--memory-limit", &limit]);
        assert!(found == scratch.ok(&["run", query]), "{query}");
    }
}

#[test]
fn a_query_that_fits_touches_no_disk() {
    let scratch = Scratch::new();
    let mut run = scratch.command(&["run", SORT, "-o", "out.csv", "--report", "run.json"]);
    assert!(run.env("TMPDIR", scratch.path("missing")).status().unwrap().success());
    assert_eq!(scratch.json("run.json")["processes"][0]["spilled_bytes"], 0);
}

#[test]
fn the_page_says_what_was_spilled_and_the_config_names_the_folder() {
    let scratch = Scratch::new();
    std::fs::create_dir_all(scratch.path("conf/spill")).unwrap();
    let config = format!("sql = \"{SORT}\"\nworkers = 2\nmemory-limit = '{}'\ntemp-dir = 'spill'", least(&scratch));
    scratch.write("conf/run.toml", config);
    let mut run = scratch.command(&["run", "--config", "conf/run.toml", "-o", "out.csv", "--report", "run.html"]);
    assert!(run.env("TMPDIR", scratch.path("missing")).status().unwrap().success());
    assert_has(&scratch.read("run.html"), &["<th>Spilled</th>", "B, sorts ", "while sorting"]);
    assert!(scratch.listing("conf/spill").is_empty());
}

#[test]
fn a_missing_or_full_folder_is_named_and_the_older_output_stays() {
    let scratch = Scratch::new();
    scratch.write("out.csv", "older");
    let limit = least(&scratch);
    let flags = ["run", SORT, "--workers", "2", "--memory-limit", &limit, "-o", "out.csv"];
    assert_has(&scratch.fails(1, &[&flags[..], &["--temp-dir", "missing"]].concat()), &["missing: it does not exist"]);
    let late = scratch.command(&flags).env("TMPDIR", scratch.path("absent")).output().unwrap();
    assert_has(&failed(1, late), &["scratch file", "absent", "--temp-dir"]);

    // A limit on the size of files stands for a disk that fills up.
    std::fs::create_dir(scratch.path("small")).unwrap();
    let mut full = program("sh");
    full.args(["-c", "trap '' XFSZ; ulimit -f 1000; exec \"$@\"", "sh", env!("CARGO_BIN_EXE_thetaflow")]);
    let full = full.args(flags).args(["--temp-dir", "small"]).current_dir(scratch.path("")).output().unwrap();
    assert_has(&failed(1, full), &["cannot write a scratch file", "small"]);
    assert_eq!(scratch.read("out.csv"), "older");
    assert_eq!(scratch.listing(""), ["out.csv", "small"]);
    assert!(scratch.listing("small").is_empty());
}

#[cfg(target_os = "linux")]
#[test]
fn the_default_limit_is_within_the_address_space() {
    let scratch = Scratch::new();
    let mut run = program("sh");
    run.args(["-c", "ulimit -v 900000; exec \"$@\"", "sh", env!("CARGO_BIN_EXE_thetaflow")]);
    run.args(["run", SORT, "--workers", "2", "-o", "out.csv", "--report", "run.json"]).current_dir(scratch.path(""));
    assert!(run.status().unwrap().success());
    assert!(scratch.json("run.json")["processes"][0]["memory_limit_bytes"].as_u64().unwrap() < 450_000 << 10);
}

#[cfg(target_os = "linux")]
#[test]
fn too_little_address_space_is_an_error_that_says_so() {
    let scratch = Scratch::new();
    for (kibibytes, workers, purpose) in [("300000", "1", "read a query"), ("900000", "40", "start 40 workers")] {
        let mut run = program("sh");
        run.args(["-c", "ulimit -v $0; exec \"$@\"", kibibytes, env!("CARGO_BIN_EXE_thetaflow")]);
        run.args(["run", "SELECT * FROM range(9)", "--workers", workers]).current_dir(scratch.path(""));
        assert_has(&failed(1, run.output().unwrap()), &[purpose, "ulimit -v"]);
    }
}

#[test]
fn long_texts_whose_dictionary_does_not_fit_are_still_joined_by_an_index() {
    let tables = "WITH t AS (SELECT i, 'a long shared beginning ' || (10000 + i * 7919 % 3000) AS low, \
        'a long shared beginning ' || (10002 + i * 7919 % 3000) AS high FROM range(3000) r(i))";
    for (condition, workers) in [("b.low > a.low AND b.low <= a.high", 1), ("a.low < b.high AND b.low < a.high", 3)] {
        let (sql, mut session) = (format!("{tables} SELECT a.i, b.i FROM t a JOIN t b ON {condition}"), Session::new());
        let expected = sorted(lines(&session.query(&sql).unwrap()));
        session.settings.workers = Some(workers);
        tighten(&mut session, 150_000);
        let (found, report) = answer(&session, &sql);
        assert!(found == expected, "{condition}");
        let edge = &serde_json::to_value(&report).unwrap()["joins"][0]["edges"][0];
        assert!(edge["selectivity"].as_f64().unwrap() < 0.1, "{report}");
    }
}

/// The one row of a query under the least limit.
fn in_least_memory(sql: &str) -> String {
    let scratch = Scratch::new();
    let output = scratch.ok(&["run", sql, "--workers", "2", "--memory-limit", &least(&scratch)]);
    output.lines().last().unwrap().to_owned()
}

#[test]
fn numbers_beyond_64_bits_are_divided_like_any_others() {
    let sql = "SELECT count(*) FROM (SELECT DISTINCT (range + 10)::DECIMAL(38, 18) FROM range(300000))";
    assert_eq!(in_least_memory(sql), "300000");
}

#[test]
fn a_best_match_takes_keys_that_are_long_in_only_some_batches() {
    let sql = "WITH t AS (SELECT i, i * 7919 % 1009 x, CASE WHEN i // 5000 % 2 = 1 THEN 'k' || i % 99 \
        ELSE 'a long long key ' || i END k FROM range(30000) r(i)) \
        SELECT count(*) FROM t a, LATERAL (SELECT b.i FROM t b WHERE b.k = a.k ORDER BY abs(a.x - b.x), b.i LIMIT 1)";
    assert_eq!(in_least_memory(sql), "30000");
}

#[test]
fn a_best_match_with_many_ties_gives_them_a_few_at_a_time() {
    let sql = "SELECT count(*) FROM (SELECT t.range, u.range FROM range(1200) t JOIN range(30000) u ON u.range <> t.range \
        QUALIFY rank() OVER (PARTITION BY t.range ORDER BY u.range % 10) = 1)";
    assert_eq!(in_least_memory(sql), (1200 * 3000 - 120).to_string());
}

#[test]
fn rows_of_many_columns_keep_the_limit() {
    let columns: Vec<String> = (0..32).map(|column| format!("range * {} % 1000003", 7919 + 2 * column)).collect();
    let sql = format!("SELECT count(*) FROM (SELECT DISTINCT {} FROM range(40000))", columns.join(", "));
    assert_eq!(in_least_memory(&sql), "40000");
}

#[test]
fn a_group_that_cannot_be_divided_is_an_error_that_says_so() {
    let mut session = Session::new();
    session.settings.workers = Some(2);
    session.settings.memory_limit = Some(40 << 20);
    let Err(Error::System(message)) = session.query("SELECT mode(range) FROM range(1000000)") else { panic!() };
    assert_has(&message, &["out of memory while grouping", "one group", "a mode", "40 MiB", "--memory-limit"]);
}

#[test]
fn a_library_query_is_not_charged_for_the_rest_of_the_program() {
    let other_data = vec![1_u8; 100 << 20];
    let mut session = Session::new();
    session.settings.workers = Some(2);
    session.settings.memory_limit = Some(40 << 20);
    assert_eq!(lines(&session.query(&format!("SELECT count(s) FROM ({SORT})")).unwrap()), ["150000"]);
    drop(std::hint::black_box(other_data));
}

#[test]
fn totals_under_two_inequalities_read_each_tuple_a_few_times_however_many_the_passes() {
    let sql = "WITH t AS (SELECT i, i * 7919 % 6000 AS x, i % 3 AS y FROM range(6000) r(i)) \
        SELECT b.i, count(*), sum(a.y * 3), min(a.y) FROM t a, t b WHERE a.x < b.x AND a.y >= b.y GROUP BY 1";
    let mut session = Session::new();
    session.settings.workers = Some(2);
    let expected = sorted(lines(&session.query(sql).unwrap()));
    tighten(&mut session, 20_000);
    let (found, report) = answer(&session, sql);
    assert!(found == expected, "{report}");
    let job = &serde_json::to_value(&report).unwrap()["jobs"][0];
    assert!(job["passes"].as_u64().unwrap() > 20 && job["tuples_in"].as_u64().unwrap() < 2 * 12_000, "{report}");
}

/// Each has its rows in plenty of memory as the reference.
#[test]
fn every_holder_of_rows_spills_and_gives_the_same_rows() {
    let tables = "WITH t AS (SELECT i, i * 7919 % 1000 AS x, CASE WHEN i % 2 = 0 THEN 0 ELSE i % 97 END AS hot, \
        'a long text ' || i % 50 AS s FROM range(1000) r(i))";
    let queries = [
        "SELECT a.i, b.s FROM t a JOIN t b ON a.hot = b.hot AND b.x BETWEEN a.x + 1 AND a.x + 3",
        "SELECT a.i, b.i FROM t a FULL JOIN t b ON a.x = b.hot + 1 AND a.i < b.i",
        "SELECT a.i, c.i FROM t a JOIN t b ON b.x BETWEEN a.i AND a.i + 1 JOIN t c ON c.x BETWEEN b.i AND b.i + 1",
        "SELECT a.i, b.i FROM t a ASOF LEFT JOIN t b ON a.hot = b.hot AND a.x > b.x",
        "SELECT x % 400, count(DISTINCT s), median(i), min(s) FROM t GROUP BY 1",
        "SELECT i, sum(x) OVER (ORDER BY hot), dense_rank() OVER (ORDER BY hot), lag(s, 40) OVER (ORDER BY x) FROM t",
        "SELECT s, i FROM t ORDER BY hot, x LIMIT 800 OFFSET 100",
        "SELECT t.*, n.* FROM t LEFT JOIN LATERAL (SELECT DISTINCT u.s || t.s FROM t u WHERE u.x BETWEEN t.i AND t.i + 1) n ON true",
    ];
    let mut spills = Spills::default();
    for (query, workers) in queries.iter().flat_map(|query| [(query, 1), (query, 3)]) {
        let (sql, mut session) = (format!("{tables} {query}"), Session::new());
        let expected = sorted(lines(&session.query(&sql).unwrap()));
        session.settings.workers = Some(workers);
        tighten(&mut session, 20_000);
        let (found, report) = answer(&session, &sql);
        spills.note(&report);
        assert!(found == expected, "{workers} workers: {query}");
    }
    let kinds = ["join inputs", "job outputs", "best matches", "groups", "sorts", "windows", "replayed rows", "result"];
    spills.assert_has(&kinds);
}
