//! Runs seeded queries beside their twins. A twin is a plain spelling of the same query, which must run as nested loops.
//!
//! [`hidden`] keeps a condition from every index, and [`twins`] also keeps a join from the operators above it. A twin that
//! reached a fast path would share that path's faults, so its report is checked.
//!
//! `THETAFLOW_SEEDS=2000 cargo test` tries more cases than CI does.

use std::collections::BTreeSet;
use std::path::PathBuf;

use fastrand::Rng;
use thetaflow::{Partitioner, Report, Session};

use crate::support::random::formulas::table;
use crate::support::random::tables::pick;
use crate::support::tiny_budget::tighten;
use crate::support::{PARTITIONERS, PLANNERS, answer, lines, plan_with_tree, sorted};

/// Compares the rows of a query and its twin for each seed, on tables `a`, `b` and `c` with so many `rows`.
///
/// `queries` gives the query and then its twin. A fifth of the queries run in so little memory that they spill. Returns
/// the text of all the queries' plans.
pub fn compare(usual_count: u64, rows: [usize; 3], queries: impl Fn(&mut Rng) -> [String; 2]) -> String {
    compare_with(Options::default(), usual_count, rows, queries)
}

#[derive(Default)]
pub struct Options<'a> {
    /// The twin's join with this alias may use an index. That is for a join with so many pairs that a nested loop would
    /// take minutes.
    pub indexed: Option<&'a str>,
    /// The query is planned by this cost profile, so that small tables reach a plan that is meant for large ones.
    pub profile: Option<PathBuf>,
}

/// Does what [`compare`] does, with options.
pub fn compare_with(
    Options { indexed, profile }: Options,
    usual_count: u64,
    rows: [usize; 3],
    queries: impl Fn(&mut Rng) -> [String; 2],
) -> String {
    let count = std::env::var("THETAFLOW_SEEDS").map_or(usual_count, |count| count.parse().unwrap());
    let mut plans = String::new();
    for seed in 0..count {
        let (mut random, mut session) = (Rng::with_seed(seed), Session::new());
        for (name, rows) in ["a", "b", "c"].into_iter().zip(rows) {
            let whole = table(&mut random, rows);
            let batches = (0..5).map(|fifth| whole.slice(fifth * rows / 5, rows / 5));
            session.register_batches(name, whole.schema(), batches.collect());
        }
        let [sql, plain] = queries(&mut random);
        let (expected, plain_report) = answer(&session, &plain);
        if let Some(fast_path) = fast_path(&plain_report, indexed) {
            panic!("seed {seed}: the twin is no nested loop: {fast_path}\n{plain}\n{plain_report}");
        }
        let settings = &mut session.settings;
        settings.profile = profile.clone();
        settings.workers = Some(pick(&mut random, &[1, 2, 5]));
        settings.batch_rows = pick(&mut random, &[4, 64, 4096]).max(expected.len() / 2000);
        match random.u8(..5) {
            0 => {
                (settings.planner, settings.partitioner) =
                    (pick(&mut random, &PLANNERS), pick(&mut random, &PARTITIONERS))
            }
            1 => settings.partitioner = Partitioner::Hilbert,
            _ => {}
        }
        if seed % 5 == 2 && expected.len() < 20_000 {
            tighten(&mut session, rows.iter().sum::<usize>() * random.usize(100..250));
        }
        let (context, mut batches) = (format!("seed {seed}, {:?}\n{sql}", session.settings), Vec::new());
        let keep = |batch| {
            batches.push(batch);
            Ok(())
        };
        let report = session.stream(&sql, keep).unwrap_or_else(|error| panic!("{error}\n{context}"));
        let found = sorted(lines(&batches));
        let difference = found.iter().zip(&expected).find(|(found, expected)| !is_same_row(found, expected));
        assert!(
            found.len() == expected.len() && difference.is_none(),
            "{} rows for {}, {difference:?}\n{context}\n{report}",
            found.len(),
            expected.len()
        );
        plans += &plan_with_tree(&report);
    }
    plans
}

/// Sums of floats may be taken in another order. Cells without a point must be equal.
fn is_same_row(found: &str, expected: &str) -> bool {
    found.split('|').zip(expected.split('|')).all(|(found, expected)| {
        match (found.parse::<f64>(), expected.parse::<f64>()) {
            _ if found == expected => true,
            (Ok(a), Ok(b)) => found.contains('.') && (a - b).abs() <= 1e-9 + 1e-12 * b.abs(),
            _ => false,
        }
    })
}

/// Returns the first sign in the report that its query did more than try every pair and list the matches.
/// A job that has the alias `indexed` as an input is not judged.
pub fn fast_path(report: &Report, indexed: Option<&str>) -> Option<String> {
    let report = serde_json::to_value(report).unwrap();
    let texts = |list: &serde_json::Value| -> Vec<String> { serde_json::from_value(list.clone()).unwrap() };
    if let Some(best_match) = texts(&report["tree"]).into_iter().find(|node| node.contains("Best ")) {
        return Some(best_match);
    }
    let jobs = report["jobs"].as_array().unwrap();
    if jobs.is_empty() {
        return Some("it has no join".into());
    }
    let is_judged =
        |job: &&serde_json::Value| texts(&job["relations"]).iter().all(|alias| Some(alias.as_str()) != indexed);
    jobs.iter().filter(is_judged).flat_map(|job| texts(&job["local_join"])).find(|step| !is_part_of_a_nested_loop(step))
}

/// Judges a line of a job's `local_join`. Any line that is not known here counts as a fast path.
fn is_part_of_a_nested_loop(step: &str) -> bool {
    let Some((action, method)) = step.split_once(" by ") else {
        // These lines only say which input is the outer loop, and which input is streamed.
        return step.starts_with("start from ") || step.starts_with("index ");
    };
    let lists_matches = action.starts_with("join ") || action.starts_with("find a first match in ");
    lists_matches && ["nested loop, checked as written", "cross product"].contains(&method)
}

/// Returns a query and its twin. The `#` in `select` stands for `from`, and each `@` in `from` for the next of the
/// `conditions`. The aliases are `a` and `b`, and also `c` if there are two conditions.
pub fn twins(select: &str, from: &str, conditions: &[&str]) -> [String; 2] {
    let (mut as_written, mut plain) = (from.to_owned(), from.to_owned());
    for condition in conditions {
        as_written = as_written.replacen('@', condition, 1);
        plain = plain.replacen('@', &hidden(condition), 1);
    }
    [select.replace('#', &as_written), over_listed(select, &plain, &["a", "b", "c"][..=conditions.len()])]
}

/// Returns `select` with its `#` replaced by a subquery that lists the rows of `from`, one by one.
///
/// No rewrite sees through the subquery's LIMIT. The filter above the LIMIT is always true, but it reads the `id` of every
/// alias, so that no alias is folded or collapsed.
fn over_listed(select: &str, from: &str, aliases: &[&str]) -> String {
    let (mut select, mut columns) = (select.to_owned(), Vec::new());
    for alias in aliases {
        let prefix = format!("{alias}.");
        let uses = select.split(&prefix).skip(1);
        let names = uses.filter_map(|rest| rest.split(|letter: char| !letter.is_alphabetic()).next());
        let names: BTreeSet<&str> = names.chain(["id"]).collect();
        columns.extend(names.iter().map(|name| format!("{alias}.{name} AS {alias}_{name}")));
        select = select.replace(&prefix, &format!("{alias}_"));
    }
    let ids: Vec<String> = aliases.iter().map(|alias| format!("coalesce({alias}_id, 0)")).collect();
    let listed = format!("SELECT {} FROM {from} LIMIT 1000000000", columns.join(", "));
    select.replace('#', &format!("(FROM ({listed}) WHERE {} >= 0)", ids.join(" + ")))
}

/// Returns an equivalent condition that no index can use, because the engine knows no bounds of a text.
pub fn hidden(condition: &str) -> String {
    format!("CASE WHEN {condition} THEN 'y' ELSE 'n' END = 'y'")
}
