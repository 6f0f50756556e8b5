//! The report's figures for each stage and host, and the experiment that compares hosts.

use serde_json::Value;

use crate::support::{Scratch, assert_has, in_project};

const PLACE: [&str; 4] = ["--workers", "4", "--processes", "3"];

/// Returns the sum of a field over the hosts, in one stage or in all.
fn total(report: &Value, stage: Option<u64>, field: &str) -> f64 {
    let entries = report["processes"].as_array().unwrap().iter().flat_map(|host| host["stages"].as_array().unwrap());
    let counted = entries.filter(|work| stage.is_none() || work["stage"].as_u64() == stage);
    counted.map(|work| work[field].as_f64().unwrap()).sum()
}

#[test]
fn rows_and_bytes_are_charged_to_their_stages() {
    let scratch = Scratch::new();
    scratch.uniform("r.csv", 30_000);
    let sql = "SELECT id, a FROM 'r.csv' WHERE id % 3 = 0 ORDER BY a, id";
    scratch.quiet(sql, &[&PLACE[..], &["--report", "report.json"]].concat());
    let report = scratch.json("report.json");
    assert_eq!([0, 1].map(|stage| total(&report, Some(stage), "rows")), [10_000.0; 2]);
    // Two thirds of the rows move, and each takes at least three bytes.
    let [scan, sort] = [0, 1].map(|stage| total(&report, Some(stage), "bytes_sent"));
    assert!(scan < 2_000.0 && sort > 15_000.0, "{scan} {sort}");
    for host in report["processes"].as_array().unwrap() {
        let own = serde_json::json!({ "processes": [host] });
        let figure = |field: &str| host[field].as_f64().unwrap();
        assert!(total(&own, None, "bytes_sent") <= figure("bytes_sent"), "{host}");
        let work = total(&own, None, "work_seconds");
        assert!(0.0 < work && work <= figure("cpu_seconds"), "{host}");
    }
    assert!(total(&report, None, "wait_seconds") > 0.0);
}

#[test]
fn only_several_processes_show_their_hosts() {
    let scratch = Scratch::new();
    let sql = "SELECT range % 7, count(*) FROM range(1000) GROUP BY 1";
    let explained = scratch.ok(&[&["explain", "--analyze", sql], &PLACE[..]].concat());
    assert_has(&explained, &["Hosts by stage", "CPU time", "Wait", "127.0.0.1:"]);
    assert!(!scratch.ok(&["explain", "--analyze", sql]).contains("Hosts"));
    scratch.quiet(sql, &[&PLACE[..], &["--report", "report.html"]].concat());
    assert_has(&scratch.read("report.html"), &["<h2>Hosts</h2>", "<th>CPU time</th>", "By stage"]);
    // A report that was stored without these figures still opens.
    scratch.quiet(sql, &[&PLACE[..], &["--report", "report.json"]].concat());
    let mut old = scratch.json("report.json");
    for host in old["processes"].as_array_mut().unwrap() {
        host.as_object_mut().unwrap().remove("stages").unwrap();
    }
    let old: thetaflow::Report = serde_json::from_value(old).unwrap();
    assert!(old.rows() == 7 && !old.to_html().contains("<h2>Hosts</h2>"));
}

#[test]
fn the_experiment_on_hosts_gives_each_querys_figures_and_gain() {
    let scratch = Scratch::new();
    let shipped = std::fs::read_to_string(in_project("configs/experiments/hosts.toml")).unwrap();
    let tiny = shipped.replace("_000_000", "00").replace("00_000", "00").replace("[1, 2, 4, 8, 16, 32]", "[1, 2]");
    let tiny = tiny.replace("repeats = 3", "repeats = 1");
    scratch.write("hosts.toml", tiny.replace("../queries", in_project("configs/queries").to_str().unwrap()));
    let summary = scratch.ok(&["experiment", "hosts.toml"]);
    let mut plots = scratch.listing("results/hosts");
    plots.retain(|name| name.ends_with(".svg"));
    assert_eq!(plots, ["gain.svg", "host-bytes.svg", "host-cpu.svg", "host-memory.svg"]);
    assert_has(&scratch.read("results/hosts/gain.svg"), &["asof_hot_key", "bgzip", "window"]);
    assert_has(&scratch.listing("data").join(" "), &["clicks-400-seed1.csv clicks-400-seed1.csv.gz"]);
    let samples = scratch.read("results/hosts/samples.jsonl");
    let samples: Vec<Value> = samples.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for [one, two] in samples.as_chunks().0 {
        let figure = |sample: &Value, field: &str| sample[field].as_f64().unwrap();
        assert!(figure(one, "rows") > 0.0 && figure(two, "host_memory_bytes") > 1e6, "{one}");
        assert!(0.0 < figure(two, "host_bytes_sent") && figure(two, "host_bytes_sent") < figure(two, "bytes_sent"));
        let start = format!("| {} |  | 2 | 2 |", two["query"].as_str().unwrap());
        let gain = format!("| {:.2} |", figure(one, "host_cpu_seconds") / figure(two, "host_cpu_seconds"));
        assert_has(summary.lines().find(|line| line.starts_with(&start)).unwrap(), &[&gain]);
    }
    assert_eq!(samples.len(), 36);
}

#[test]
fn a_format_must_be_known_and_of_a_generated_table() {
    let scratch = Scratch::new();
    for (formats, cause) in [("r = 'orc'", "unknown format \"orc\""), ("s = 'csv'", "only tables that are generated")] {
        let tables = "[tables]\nr = { generate = 'uniform', size = 9 }\ns = 's.csv'";
        scratch.write("e.toml", format!("{tables}\n[formats]\n{formats}\n[queries]\nq = 'FROM r'"));
        assert_has(&scratch.fails(2, &["experiment", "e.toml"]), &[cause]);
    }
}

#[test]
fn the_figures_have_the_numbers_of_the_stages_that_are_shown() {
    let scratch = Scratch::new();
    let sql = "WITH t AS (SELECT r.range AS id, 'x' || s.range AS text FROM range(1000) r JOIN range(1000) s ON r.range < s.range) \
               SELECT (SELECT count(id) FROM t), (SELECT count(text) FROM t)";
    scratch.quiet(sql, &[&PLACE[..], &["--report", "report.json"]].concat());
    let report = scratch.json("report.json");
    assert_has(&report["stages"].to_string(), &["Inline the WITH tables"]);
    let shown = report["stages"].as_array().unwrap().len() as u64;
    let numbers = report["processes"][0]["stages"].as_array().unwrap().iter().map(|work| work["stage"].as_u64());
    assert_eq!(Vec::from_iter(numbers), Vec::from_iter([None].into_iter().chain((0..shown).map(Some))));
    assert_eq!(total(&report, Some(shown - 1), "rows"), 1.0);
}
