//! Joins on formulas, long keys and aggregates of several aliases, against spellings that no fast path can see through.

use thetaflow::Session;

use crate::support::random::formulas::{aggregate, condition, part};
use crate::support::random::tables::pick;
use crate::support::twins::{Options, compare, compare_with, fast_path, hidden, twins};
use crate::support::{Scratch, answer, assert_has, lines};

#[test]
fn a_twin_that_takes_a_fast_path_is_noticed() {
    let fast_path_of = |sql: &str| {
        let table = "SELECT i AS id, i % 3 AS k FROM range(300) r(i)";
        fast_path(&answer(&Session::new(), &format!("WITH a AS ({table}), b AS ({table}) {sql}")).1, None)
    };
    let joins = [
        ("SELECT a.id, b.id FROM #", "a.id = b.id"),
        ("SELECT a.id, b.id FROM #", "a.id > b.id + 290"),
        ("SELECT count(*) FROM #", "a.k < b.k"),
        ("SELECT a.id, b.id FROM # QUALIFY row_number() OVER (PARTITION BY a.id ORDER BY b.id) = 1", "a.id < b.id"),
    ];
    for (select, on) in joins {
        let [sql, plain] = twins(select, "a JOIN b ON @", &[on]);
        assert!(fast_path_of(&sql).is_some(), "{sql}");
        assert_eq!(fast_path_of(&plain), None, "{plain}");
    }
    // A hidden condition alone does not stop a fold, nor a best match beside a nested loop.
    let on = hidden("a.k < b.k");
    assert!(fast_path_of(&format!("SELECT count(*) FROM a JOIN b ON {on}")).is_some());
    assert!(fast_path_of(&format!("FROM a JOIN b ON {on} ASOF JOIN b c ON a.id > c.id")).is_some());
}

#[test]
fn any_condition_gives_the_rows_of_a_nested_loop() {
    let plans = compare(70, [900, 450, 0], |random| {
        let on = condition(random, 1);
        let queries = [
            twins("SELECT a.id, b.id FROM #", "a JOIN b ON @", &[&on]),
            twins("SELECT a.id, b.id FROM #", "a FULL JOIN b ON @", &[&on]),
            twins("SELECT a.id, count(*), sum(b.i), min(b.s), max(b.x) FROM # GROUP BY a.id", "a JOIN b ON @", &[&on]),
            twins("SELECT b.id, count(a.id), sum(a.y) FROM # GROUP BY b.id", "b LEFT JOIN a ON @", &[&on]),
            [on.clone(), hidden(&on)].map(|on| format!("SELECT a.id, EXISTS (SELECT 1 FROM b WHERE {on}) FROM a")),
            [on.clone(), hidden(&on)]
                .map(|on| format!("SELECT b.id FROM b WHERE NOT EXISTS (SELECT 1 FROM a WHERE {on})")),
            twins("SELECT a.id, b.id FROM #", "a JOIN b ON b.id < 40 AND @", &[&on]),
        ];
        pick(random, &queries)
    });
    let paths = ["by tree of boxes", "first match in a by tree", "(totals over ranges): b by tree", "streamed"];
    assert_has(&plans, &paths);
}

#[test]
fn a_radius_is_a_band_in_two_dimensions() {
    let plans = compare(8, [900, 450, 0], |random| {
        let on = format!("sqrt(pow(a.x - b.x, 2) + pow(a.i - b.i, 2)) <= {}", random.u8(15..30));
        [on.clone(), hidden(&on)].map(|on| format!("SELECT a.id, b.id FROM a JOIN b ON {on}"))
    });
    assert_has(&plans, &["2-D band"]);
}

#[test]
fn a_condition_on_three_aliases_gives_the_rows_of_a_nested_loop() {
    let plans = compare(8, [500, 500, 600], |random| {
        let [a, b, c] = ["a", "b", "c"].map(|alias| part(random, alias));
        let on =
            pick(random, &[format!("{c} BETWEEN {a} + {b} AND {a} + {b} + 2"), format!("abs({a} - {b} - {c}) < 1")]);
        let outputs = pick(random, &["a.id, c.id", "count(*), sum(c.i), sum(a.j)"]);
        twins(&format!("SELECT {outputs} FROM #"), "a JOIN b ON @ JOIN c ON @", &["a.id = b.id", &on])
    });
    assert_has(&plans, &["by tree of boxes"]);
}

/// Returns a GROUP BY and its twin. `from` and `conditions` are as [`twins`] takes them.
fn grouped(keys: &str, aggregates: &[String], from: &str, conditions: &[&str]) -> [String; 2] {
    let outputs = if keys.is_empty() { aggregates.join(", ") } else { format!("{keys}, {}", aggregates.join(", ")) };
    let grouping = if keys.is_empty() { String::new() } else { format!("GROUP BY {keys}") };
    twins(&format!("SELECT {outputs} FROM # {grouping}"), from, conditions)
}

#[test]
fn aggregates_of_two_aliases_are_those_of_the_listed_matches() {
    let plans = compare(80, [500, 450, 0], |random| {
        let on = pick(
            random,
            &["b.t <= a.t", "b.x > a.x", "a.k = b.k AND b.i < a.i + 500", "b.i BETWEEN a.i - 400 AND a.i + 300"],
        );
        let from = format!("a {} b ON @", pick(random, &["JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN"]));
        let aggregates: Vec<String> = (0..random.usize(1..3)).map(|_| aggregate(random, "a", "b")).collect();
        grouped(pick(random, &["", "a.id", "a.id", "a.k, a.j", "a.j", "b.id"]), &aggregates, &from, &[on])
    });
    assert_has(&plans, &["Union", "high bits", "Project a.id, sum(", "for min(b.t)"]);
}

#[test]
fn aggregates_over_chains_of_outer_joins_are_those_of_the_listed_matches() {
    let plans = compare_with(Options { indexed: Some("c"), ..Options::default() }, 35, [500, 450, 40], |random| {
        let first = pick(random, &["b.t <= a.t", "a.k <> b.k AND b.x > a.x"]);
        let second = pick(
            random,
            &["c.id = a.j", "c.i > b.i + 800", "c.j = b.j AND c.k = 0", "c.id = coalesce(b.j, 1)", "c.id = a.j + b.k"],
        );
        let from = format!("a {} b ON @ LEFT JOIN c ON @", pick(random, &["JOIN", "LEFT JOIN", "LEFT JOIN"]));
        let mut draw = |_| {
            let (first, second) = pick(random, &[("a", "b"), ("b", "c"), ("a", "c")]);
            let simple =
                pick(random, &["count(#.id)", "sum(#.i)", "avg(#.y)", "max(#.s)", "count(*)", "count(DISTINCT #.id)"]);
            if random.u8(..3) == 0 {
                aggregate(random, first, second)
            } else {
                simple.replace('#', pick(random, &[first, second]))
            }
        };
        let aggregates: Vec<String> = (0..3).map(&mut draw).collect();
        let [sql, plain] = grouped(pick(random, &["", "a.id", "a.j", "c.k"]), &aggregates, &from, &[first, second]);
        // The second join has over four million pairs, so the twin keeps its index.
        [sql, plain.replace(&hidden(second), second)]
    });
    assert_has(&plans, &["b: Group by", "a+b: Group by"]);
}

#[test]
fn a_difference_of_large_floats_keeps_its_digits_when_it_is_added_up() {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    scratch.uniform("r.parquet", 2000);
    session.register_path("r", scratch.path("r.parquet"));
    let sql =
        "WITH f AS (SELECT id, 1.7e9 + id / 7e3 AS x FROM r) SELECT avg(b.x - a.x) FROM f a JOIN f b ON a.id < b.id";
    assert_has(&session.explain(sql).unwrap().to_string(), &["totals over ranges"]);
    let times: Vec<f64> = (0..2000).map(|id| 1.7e9 + f64::from(id) / 7e3).collect();
    let waits = times.iter().enumerate().flat_map(|(id, a)| times[id + 1..].iter().map(move |b| b - a));
    let expected = waits.sum::<f64>() / (2000.0 * 1999.0 / 2.0);
    let found: f64 = lines(&session.query(sql).unwrap())[0].parse().unwrap();
    assert!((found / expected - 1.0).abs() < 1e-11, "{found} for {expected}");
}

#[test]
fn a_run_that_must_try_very_many_pairs_names_the_condition() {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    scratch.uniform("r.parquet", 50_000);
    session.register_path("r", scratch.path("r.parquet"));
    let warnings =
        |on: &str| session.explain(&format!("SELECT r.id, s.id FROM r JOIN r s ON {on}")).unwrap().warnings().concat();
    assert_has(&warnings("(r.a * s.b) % 10007 = 1"), &["billion pairs", "r.a * s.b % 10007 = 1"]);
    assert_eq!(warnings("r.a * s.b BETWEEN 100000 AND 100010"), "");
}

#[test]
fn the_curve_hardly_copies_the_tuples_of_a_formula() {
    let scratch = Scratch::new();
    scratch.uniform("r.parquet", 3000);
    // The first has limits. In the second each side's column appears twice, so only boxes prune it.
    for on in ["sqrt(pow(r.a - s.a, 2) + pow(r.b - s.b, 2)) < 50", "abs((r.a - s.b) * 1e3 / (r.a + s.b + 1)) < 0.2"] {
        let run = |on: &str, workers: &str| {
            let sql = format!("SELECT count(*), sum(r.id * s.id % 977) FROM r JOIN r s ON {on}");
            scratch.ok(&[
                "run",
                &sql,
                "-t",
                "r=r.parquet",
                "-w",
                workers,
                "--planner",
                "single",
                "--partitioner",
                "hilbert",
                "--report",
                "run.json",
            ])
        };
        assert_eq!(run(&hidden(on), "2"), run(on, "8"));
        let job = &scratch.json("run.json")["jobs"][0];
        assert_eq!(job["workers"].as_array().unwrap().len(), 8);
        assert!(job["tuples_shuffled"].as_f64().unwrap() < 1.3 * 6000.0, "{on}: {job}");
    }
}

#[test]
fn a_factored_form_that_fails_leaves_the_answer_to_the_plain_one() {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    let row = |id: i64| {
        let (text, large) =
            (if id == 0 { "bad".into() } else { id.to_string() }, if id == 399 { 4_i64 << 60 } else { 1 });
        format!("{id},{},{text},{large},1e308\n", 1_700_000_000_000_000_000 + 1000 * id)
    };
    session.register_path(
        "n",
        scratch.write("n.csv", "id,ns,s,v,x\n".to_owned() + &(0..400).map(row).collect::<String>()),
    );
    let answer =
        |sql: &str| session.query(sql).map(|batches| lines(&batches).concat()).map_err(|error| error.to_string());
    let earlier = |aggregate: &str| answer(&format!("SELECT {aggregate} FROM n a JOIN n b ON b.id < a.id"));
    let squares: i64 = (1..400).map(|gap| (400 - gap) * gap * gap * 1_000_000).sum();
    assert_eq!(earlier("sum((a.ns - b.ns) * (a.ns - b.ns))"), Ok(squares.to_string()));
    assert_eq!(earlier("sum(a.x - b.x)"), Ok("0.0".into()));
    assert_eq!(earlier("sum(CASE WHEN b.v * 3 > a.v THEN 1 ELSE 0 END)"), Ok((399 * 398 / 2).to_string()));
    assert_has(&earlier("sum(a.id + b.s::INT)").unwrap_err(), &["cannot convert 'bad'"]);
    let chain = "SELECT count(c.id) FROM n a LEFT JOIN n b ON b.id > a.id LEFT JOIN n c ON c.id = b.s::INT";
    assert_eq!(answer(chain), Ok((400 * 399 / 2).to_string()));
}

#[test]
fn an_aggregate_is_factored_through_a_subquery_or_else_warns_of_its_matches() {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    scratch.uniform("r.parquet", 60_000);
    session.register_path("r", scratch.path("r.parquet"));
    let gaps = "WITH gaps AS (SELECT r.id, s.id - r.id AS gap FROM r JOIN r s ON s.id > r.id)";
    let found = session.query(&format!("{gaps} SELECT min(gap), max(gap) FROM gaps")).unwrap();
    assert_eq!(lines(&found), ["1|59999"]);
    let listed = session.explain("SELECT sum((s.id - r.id) % 7) FROM r JOIN r s ON s.id > r.id").unwrap();
    assert_has(&listed.warnings().concat(), &["billion matches of s.id > r.id"]);
}
