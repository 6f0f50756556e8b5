//! The shipped configs, and a sweep from end to end.

use crate::support::{Scratch, assert_has, in_project, sorted};

const SWEEP: &str = r#"
name = "small"
repeats = 2
warm-ups = 0
[tables]
r = { generate = "uniform" }
[queries]
band = "SELECT a.id, b.id FROM r a JOIN r b ON b.a BETWEEN a.b AND a.b + 30"
[sweep]
size = [500, 1000]
workers = [2]
processes = [1, 2]
planner = ["single", "paper"]
"#;

#[test]
fn every_shipped_config_parses() {
    let scratch = Scratch::new();
    scratch.write("r.csv", "n\n1\n");
    let files = |folder: &str| {
        sorted(std::fs::read_dir(in_project(folder)).unwrap().map(|entry| entry.unwrap().path()))
            .into_iter()
            .filter(|path| path.is_file())
    };
    assert_eq!(
        files("configs").map(|path| path.file_name().unwrap().to_owned()).collect::<Vec<_>>(),
        ["cluster.toml", "itinerary.toml"]
    );
    assert_has(
        &scratch.ok(&["explain", "--config", in_project("configs/itinerary.toml").to_str().unwrap()]),
        &["Job 0"],
    );
    // Its hosts are not contacted: a missing secret is found only after the file has been read.
    let cluster = scratch
        .command(&["run", "SELECT 1", "--cluster", in_project("configs/cluster.toml").to_str().unwrap()])
        .env_remove("THETAFLOW_TOKEN")
        .output();
    assert_has(&crate::support::failed(2, cluster.unwrap()), &["THETAFLOW_TOKEN"]);
    let listed: String = files("configs/experiments")
        .map(|path| scratch.ok(&["experiment", path.to_str().unwrap(), "--dry-run"]))
        .collect();
    scratch.ok(&["generate", "tpch", "--scale", "0.001", "-o", "tpch"]);
    scratch.ok(&["generate", "mobile", "--rows", "50", "-o", "tpch/calls.parquet"]);
    let tables: Vec<String> = scratch
        .listing("tpch")
        .iter()
        .map(|file| format!("--table={}=tpch/{file}", file.trim_end_matches(".parquet")))
        .collect();
    for query in files("configs/queries") {
        assert_has(&listed, &[query.file_stem().unwrap().to_str().unwrap()]);
        let arguments =
            ["explain", "--file", query.to_str().unwrap()].into_iter().chain(tables.iter().map(String::as_str));
        assert_has(&scratch.ok(&arguments.collect::<Vec<_>>()), &["Job 0"]);
    }
}

#[test]
fn a_sweep_writes_its_results_and_resumes() {
    let scratch = Scratch::new();
    scratch.write("small.toml", SWEEP);
    scratch.ok(&["experiment", "small.toml"]);
    let files = [
        "config.toml",
        "latency.hlog",
        "machine.json",
        "percentiles.csv",
        "samples.jsonl",
        "seconds-band.svg",
        "summary.md",
    ];
    assert_eq!(scratch.listing("results/small"), files);
    let samples = scratch.read("results/small/samples.jsonl");
    assert_eq!((samples.lines().count(), samples.matches("\"outcome\":\"ok\"").count()), (16, 16));
    let log = scratch.read("results/small/latency.hlog");
    assert!(
        hdrhistogram::serialization::interval_log::IntervalLogIterator::new(log.as_bytes()).map(Result::unwrap).count()
            > 16
    );
    // As if interrupted in the middle of the eleventh line.
    let kept: String = samples.split_inclusive('\n').take(10).collect();
    scratch.write("results/small/samples.jsonl", format!("{kept}{{\"vers"));
    scratch.ok(&["experiment", "small.toml"]);
    let resumed = scratch.read("results/small/samples.jsonl");
    assert!(resumed.starts_with(&kept) && resumed.lines().count() == 16);
    scratch.write("small.toml", SWEEP.replace("+ 30", "+ 40"));
    assert_has(&scratch.fails(2, &["experiment", "small.toml"]), &["another config", "--fresh"]);
    scratch.write("small.toml", SWEEP.replace("workers", "wokers"));
    assert_has(&scratch.fails(2, &["experiment", "small.toml"]), &["unknown field `wokers`"]);
}

#[test]
fn time_outs_memory_refusals_and_differing_rows_are_told_apart() {
    let scratch = Scratch::new();
    let config = |settings: &str, sql: &str| {
        format!(
            "{settings}\nrepeats = 1\nwarm-ups = 0\n[tables]\nr = {{ generate = 'uniform', size = 70000 }}\n[queries]\nq = '{sql}'\n[sweep]\nworkers = [1, 2]"
        )
    };
    scratch.write(
        "slow.toml",
        config("timeout-seconds = 0.2", "SELECT count(*) FROM r a, r b WHERE (a.a * b.b) % 10007 = 7"),
    );
    scratch.write(
        "large.toml",
        config("memory-limit = '100MiB'", "SELECT mode(a.id * b.id) FROM r a, r b WHERE b.id < 40"),
    );
    for (name, outcome) in [("slow", "timeout"), ("large", "memory")] {
        scratch.ok(&["experiment", &format!("{name}.toml")]);
        assert_eq!(
            scratch
                .read(&format!("results/{name}/samples.jsonl"))
                .matches(&format!("\"outcome\":\"{outcome}\""))
                .count(),
            2
        );
        assert_has(&scratch.read(&format!("results/{name}/summary.md")), &[outcome]);
    }
    scratch.write("same.toml", config("", "SELECT id FROM r"));
    scratch.ok(&["experiment", "same.toml"]);
    let first =
        scratch.read("results/same/samples.jsonl").lines().next().unwrap().replace("\"digest\":\"", "\"digest\":\"0");
    scratch.write("results/same/samples.jsonl", first + "\n");
    assert_has(&scratch.fails(1, &["experiment", "same.toml"]), &["different rows"]);
}
