//! The program as a user meets it: outputs, exit codes, limits and help.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::{Scratch, assert_has, failed, in_project, program, succeeded};

const CROSS: &str = "SELECT a.id, b.id, c.id FROM 'r.parquet' a, 'r.parquet' b, 'r.parquet' c WHERE a.a < b.a";

#[test]
fn text_outputs_keep_awkward_values_apart() {
    let scratch = Scratch::new();
    let sql = "SELECT 'a,\"b\"\nc' AS \"x,y\", '' AS empty, NULL AS none, 1 / 0 AS big, 1.50 AS price, DATE '2024-01-02' AS day, true AS day";
    assert_eq!(
        scratch.ok(&["run", sql]),
        "\"x,y\",empty,none,big,price,day,day_1\n\"a,\"\"b\"\"\nc\",\"\",,inf,1.50,2024-01-02,true\n"
    );
    for name in ["out.jsonl", "out.tsv"] {
        assert_eq!(scratch.ok(&["run", sql, "--output", name]), "");
    }
    assert_eq!(
        scratch.read("out.jsonl"),
        concat!(
            r#"{"x,y":"a,\"b\"\nc","empty":"","none":null,"big":"inf","price":1.50,"day":"2024-01-02","day_1":true}"#,
            "\n"
        )
    );
    assert_eq!(
        scratch.read("out.tsv"),
        "x,y\tempty\tnone\tbig\tprice\tday\tday_1\n\"a,\"\"b\"\"\nc\"\t\"\"\t\tinf\t1.50\t2024-01-02\ttrue\n"
    );
}

#[test]
fn every_format_and_folder_reads_back_the_same_rows_or_none() {
    let scratch = Scratch::new();
    scratch.uniform("r.parquet", 2000);
    let join = "SELECT a.id AS x, b.id AS y FROM 'r.parquet' a, 'r.parquet' b WHERE b.a BETWEEN a.b AND a.b + 50";
    let summary = |from: &str| scratch.ok(&["run", &format!("SELECT count(*), sum(x * y) FROM {from}")]);
    for name in ["o.parquet", "o.csv", "o.tsv", "o.jsonl", "o.arrow", "parts/", "parts.csv/", "parts"] {
        scratch.ok(&["run", join, "-o", name, "--workers", "3", "--planner", "single", "--partitioner", "hilbert"]);
        assert_eq!(summary(&format!("'{name}'")), summary(&format!("({join})")), "{name}");
    }
    assert_eq!(scratch.listing("parts.csv"), ["part-00000.csv", "part-00001.csv", "part-00002.csv"]);
    for name in ["o.parquet", "o.csv", "o.arrow", "parts"] {
        scratch.ok(&["run", &format!("{join} AND a.id < 0"), "-o", name]);
        assert_eq!(scratch.ok(&["run", &format!("SELECT * FROM '{name}'")]), "x,y\n", "{name}");
    }
}

#[test]
fn a_failed_run_leaves_the_older_output_and_nothing_else() {
    let scratch = Scratch::new();
    scratch.uniform("r.parquet", 100_000);
    scratch.write("out.csv", "older");
    scratch.write("folder/notes.txt", "mine");
    let before = scratch.listing("");
    let fails_late = "SELECT sqrt(99990 - id) FROM 'r.parquet'";
    assert_has(&scratch.fails(2, &["run", fails_late, "-o", "out.csv", "--report", "report.json"]), &["sqrt"]);
    assert_has(&scratch.fails(2, &["run", fails_late, "-o", "parts/"]), &["sqrt"]);
    let refusals = [
        ("./r.parquet", "the query reads r.parquet"),
        ("no/out.csv", "cannot write no/out.csv"),
        ("out.xls", ".parquet, .csv"),
        ("folder", "holds files other than"),
    ];
    for (output, cause) in refusals {
        assert_has(&scratch.fails(2, &["run", "SELECT * FROM 'r.parquet'", "-o", output]), &[cause]);
    }
    assert_eq!(
        (scratch.listing(""), scratch.read("out.csv"), scratch.read("folder/notes.txt")),
        (before, "older".into(), "mine".into())
    );
}

#[test]
fn a_disk_that_takes_no_more_is_named() {
    let scratch = Scratch::new();
    scratch.uniform("r.parquet", 50_000);
    let full = scratch
        .command(&["run", "SELECT * FROM 'r.parquet'"])
        .stdout(std::fs::File::create("/dev/full").unwrap())
        .output()
        .unwrap();
    assert_has(&failed(1, full), &["standard output", "No space left"]);
    for name in ["out.parquet", "out.csv", "out.arrow"] {
        scratch.write(name, "older");
        let limited = "trap '' XFSZ; ulimit -f 16; exec \"$@\"";
        let arguments =
            ["-c", limited, "sh", env!("CARGO_BIN_EXE_thetaflow"), "run", "SELECT * FROM 'r.parquet'", "-o", name];
        assert_has(
            &failed(1, program("sh").args(arguments).current_dir(scratch.path("")).output().unwrap()),
            &["cannot write", name, "too large"],
        );
        assert_eq!(scratch.read(name), "older");
    }
}

#[test]
fn a_report_inside_the_output_folder_is_refused() {
    let refusal = Scratch::new().fails(2, &["run", "SELECT 1", "--output", "out/", "--report", "out/r.json"]);
    assert_has(&refusal, &["out/r.json", "inside the output"]);
}

/// The join has hundreds of trillions of rows, so these end only if the work stops early.
#[test]
fn a_limit_or_a_closed_pipe_stops_the_work() {
    let scratch = Scratch::new();
    scratch.uniform("r.parquet", 100_000);
    for place in [["--workers", "3"], ["--processes", "2"]] {
        assert_eq!(
            scratch.ok(&[&["run", &format!("{CROSS} LIMIT 50000 OFFSET 7")], &place[..]].concat()).lines().count(),
            50_001
        );
        let pairs = "SELECT x.id FROM 'r.parquet' x JOIN 'r.parquet' y ON x.a < y.a";
        for (rest, lines) in [("LEFT JOIN 'r.parquet' z ON z.id = y.id LIMIT 3 OFFSET 2", 4), ("ORDER BY 1 LIMIT 0", 1)]
        {
            assert_eq!(scratch.ok(&[&["run", &format!("{pairs} {rest}")], &place[..]].concat()).lines().count(), lines);
        }
        let mut child = scratch
            .command(&[&["run", CROSS], &place[..]].concat())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().take(10).count(), 10);
        let ended = child.wait_with_output().unwrap();
        assert_eq!((ended.status.code(), ended.stderr.len()), (Some(0), 0));
    }
}

#[test]
fn a_total_is_a_bigint_where_that_holds_it() {
    let scratch = Scratch::new();
    scratch.uniform("r.parquet", 10_000);
    let five = "FROM r a, r b, r c, r d, r e WHERE a.id <> b.id AND b.id <> c.id AND c.id <> d.id AND d.id <> e.id";
    scratch.ok(&[
        "run",
        &format!("SELECT count(*) AS wide, count(DISTINCT a.id) AS narrow {five}"),
        "-t",
        "r=r.parquet",
        "-o",
        "o.parquet",
    ]);
    assert_eq!(
        scratch.ok(&["run", "SELECT * FROM 'o.parquet'"]),
        format!("wide,narrow\n{},10000\n", 10_000 * 9999_u128.pow(4))
    );
    assert_has(&scratch.ok(&["analyze", "o.parquet"]), &["wide    DECIMAL(38,0)", "narrow  BIGINT"]);
}

#[test]
fn bad_arguments_exit_with_2() {
    let scratch = Scratch::new();
    scratch.write("typo.toml", "sql = 'SELECT 1'\nworker = 2");
    scratch.write("future.toml", "version = 2\nshiny = true");
    let faults: [(&[&str], &str); 9] = [
        (&[], "give one query"),
        (&["SELECT 1", "--workers", "0"], "from 1"),
        (&["SELECT 1", "--planner", "best"], "pairwise"),
        (&["SELECT 1", "--table", "f"], "NAME=PATH"),
        (&["SELECT 1", "--memory-limit", "lots"], "4GiB"),
        (&["SELECT 1", "--report", "r.txt"], ".json or .html"),
        (&["--file", "none.sql"], "none.sql"),
        (&["--config", "typo.toml"], "unknown field `worker`"),
        (&["--config", "future.toml"], "version 2"),
    ];
    faults
        .iter()
        .for_each(|(arguments, cause)| assert_has(&scratch.fails(2, &[&["run"], *arguments].concat()), &[cause]));
}

#[test]
fn generated_data_depends_on_the_seed_and_not_on_the_workers() {
    let scratch = Scratch::new();
    let generate = |data_set: &str, seed: &str, workers: &str| {
        scratch.ok(&[
            "generate",
            data_set,
            "--rows",
            "140000",
            "--seed",
            seed,
            "--workers",
            workers,
            "-o",
            "t.parquet",
        ]);
        std::fs::read(scratch.path("t.parquet")).unwrap()
    };
    for data_set in ["flights", "mobile"] {
        let first = generate(data_set, "1", "1");
        assert!(first != generate(data_set, "2", "3") && first == generate(data_set, "1", "3"));
    }
    let facts = "SELECT count(DISTINCT d), count(DISTINCT bsc), sum(bt // 3600 = 17) > 5 * sum(bt // 3600 = 3) FROM 't.parquet'";
    assert!(scratch.ok(&["run", facts]).ends_with("\n61,2000,true\n"));
    scratch.ok(&["generate", "tpch", "--scale", "0.001", "-o", "tpch"]);
    let orphans = "SELECT count(*), count(o_orderkey) FROM 'tpch/lineitem.parquet' LEFT JOIN 'tpch/orders.parquet' ON o_orderkey = l_orderkey AND o_orderdate < l_shipdate";
    assert!(scratch.ok(&["run", orphans]).ends_with("\n6005,6005\n"));
}

#[test]
fn the_readmes_first_command_gives_itineraries() {
    let scratch = Scratch::new();
    let result = scratch.ok(&["run", "--config", in_project("configs/itinerary.toml").to_str().unwrap()]);
    assert_eq!(result.lines().count(), 11, "{result}");
}

#[test]
fn every_command_has_an_example_and_completions_know_the_flags() {
    let scratch = Scratch::new();
    for command in ["run", "explain", "analyze", "calibrate", "generate", "worker", "experiment", "completions"] {
        assert_has(&scratch.ok(&[command, "--help"]), &["Example", &format!("thetaflow {command} ")]);
    }
    assert_has(&scratch.ok(&["completions", "bash"]), &["--partitioner", "hilbert-random"]);
    assert_has(&succeeded(scratch.command(&["--version"]).output().unwrap()), &[env!("CARGO_PKG_VERSION")]);
}

#[test]
fn a_process_that_a_test_starts_ends_at_its_deadline() {
    use std::os::unix::process::ExitStatusExt;
    let mut sleeper = crate::support::program_within("sleep", std::time::Duration::from_secs(1));
    assert_eq!(sleeper.arg("600").status().unwrap().signal(), Some(libc::SIGALRM));
}
