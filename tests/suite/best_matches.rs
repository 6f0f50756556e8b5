//! Best matches in each spelling, against a window or a sort over all the listed pairs.

use fastrand::Rng;
use thetaflow::Session;

use crate::support::random::formulas::{condition, number};
use crate::support::random::tables::pick;
use crate::support::twins::{compare, hidden, twins};
use crate::support::{assert_has, lines, sorted};

pub fn on(random: &mut Rng) -> String {
    let usual = [
        "true",
        "a.k = b.k",
        "b.t <= a.t",
        "a.k = b.k AND b.t > a.t",
        "a.k IS NOT DISTINCT FROM b.k AND a.j = b.j + 1 AND b.x < a.x",
        "a.p = b.p AND b.i >= a.i",
        "b.t < a.t AND a.t - b.t < INTERVAL 2 HOUR AND a.j > 0",
        "b.s <= a.s",
        "b.w > a.w",
        "b.t > a.t AND b.x > a.x",
        "a.id <> b.id",
    ];
    if random.u8(..4) == 0 { condition(random, 1) } else { pick(random, &usual).into() }
}

pub fn order(random: &mut Rng) -> String {
    let usual = [
        "b.t",
        "b.t",
        "b.x",
        "b.i",
        "b.j",
        "b.s",
        "b.w",
        "a.j",
        "abs(a.t - b.t)",
        "abs(a.w - b.w)",
        "a.w + b.w",
        "least(a.s, b.e)",
        "(a.i - b.i) * (a.i - b.i) + (a.m - b.m) * (a.m - b.m)",
        "sqrt(abs(pow(a.x - b.x, 2) + pow(a.y - b.y, 2)))",
        "pow(sin(radians(b.lat - a.lat) / 2), 2) + cos(radians(a.lat)) * cos(radians(b.lat)) * pow(sin(radians(b.lon - a.lon) / 2), 2)",
    ];
    let count = pick(random, &[1, 1, 1, 2, 4]);
    let key = |_| {
        let score = if random.u8(..4) == 0 { number(random, 1) } else { pick(random, &usual).into() };
        format!("{score} {}", pick(random, &["", "", "DESC", "NULLS FIRST", "DESC NULLS FIRST"]))
    };
    (0..count).map(key).collect::<Vec<_>>().join(", ")
}

#[test]
fn the_first_matches_of_each_row_are_those_of_the_listed_pairs() {
    let plans = compare(120, [60, 400, 0], |random| {
        let (on, order, count) = (on(random), order(random), pick(random, &[1, 1, 2, 5, 30]));
        let join = pick(random, &["JOIN", "LEFT JOIN"]);
        let first = format!("SELECT b.id FROM b WHERE {on} ORDER BY {order}, b.id LIMIT {count}");
        let ranked = format!(
            "SELECT a.id, b.id FROM # QUALIFY row_number() OVER (PARTITION BY a.id ORDER BY {order}, b.id) <= {count}"
        );
        let [_, plain] = twins(&ranked, &format!("a {join} b ON @"), &[&on]);
        [format!("SELECT a.id, n.id FROM a {join} LATERAL ({first}) n ON true"), plain]
    });
    assert_has(
        &plans,
        &["Best 1 for each row by", "unmatched rows are kept", "Best 30 for each row by", "spilled: best matches"],
    );
}

pub fn distance(random: &mut Rng) -> String {
    let differences = [
        "a.x - b.x",
        "b.y - a.y",
        "a.lat - b.lat",
        "a.i - b.i",
        "a.j - b.j",
        "a.j - b.y",
        "a.m - b.m",
        "a.w - b.w",
        "a.x::FLOAT / 3 - b.x::FLOAT / 7",
        "a.x * 1e-170 - b.x * 1e-170",
        "a.i * 1e13 - b.i * 1e13",
    ];
    let norm = pick(random, &["abs(#)", "(#) * (#)", "pow(#, 2)"]);
    let count = pick(random, &[1, 2, 2, 3, 4]);
    let terms: Vec<String> = (0..count).map(|_| norm.replace('#', pick(random, &differences))).collect();
    pick(random, &["#", "#", "sqrt(#)", "111.2 * (#) ^ 0.5", "abs(a.t - b.t)"]).replace('#', &terms.join(" + "))
}

#[test]
fn the_nearest_partners_are_those_of_the_listed_pairs() {
    let plans = compare(80, [100, 300, 0], |random| {
        let (on, distance, count) = (on(random), distance(random), pick(random, &[1, 1, 1, 3, 20]));
        let rank = pick(random, &["rank() OVER (@)", "row_number() OVER (@, b.id DESC)"]);
        let rank = rank.replace('@', &format!("PARTITION BY a.id ORDER BY {distance}"));
        let select = format!("SELECT a.id, b.id FROM # QUALIFY {rank} <= {count}");
        twins(&select, "a JOIN b ON @", &[&on])
    });
    assert_has(&plans, &["Best 1 for each row", "Best 20 for each row", "with ties"]);
}

#[test]
fn windows_and_sorts_over_a_best_match_give_what_they_do_over_the_listed_pairs() {
    let plans = compare(90, [150, 250, 0], |random| {
        let (on, order, count) = (on(random), order(random), pick(random, &[1, 1, 3, 40]));
        let partition = pick(random, &["a.id", "a.j", "a.k, a.j", "b.id", "b.j", "1 = 1"]);
        let over = format!("OVER (PARTITION BY {partition} ORDER BY {order}");
        let selects = [
            format!("SELECT a.id, b.id FROM # QUALIFY rank() {over}) <= {count}"),
            format!(
                "SELECT a.id, b.id, rank() {over}, a.id, b.id) FROM # QUALIFY row_number() {over}, a.id, b.id) = {count}"
            ),
            format!("SELECT a.id, b.id FROM # ORDER BY {order}, a.id, b.id LIMIT {count} OFFSET 1"),
            format!("SELECT {partition}, first(b.id ORDER BY {order}, b.id), count(*) FROM # GROUP BY {partition}"),
            format!("SELECT {partition}, arg_max(b.x, b.id), min(abs(a.i - b.i)) FROM # GROUP BY {partition}"),
        ];
        let (select, join) =
            (&selects[random.usize(..selects.len())], pick(random, &["JOIN", "LEFT JOIN", "RIGHT JOIN"]));
        twins(select, &format!("a {join} b ON @"), &[&on])
    });
    assert_has(&plans, &["with ties", "of all pairs", "Union", "Best 1 for each row by abs("]);
}

#[test]
fn no_later_row_is_found_by_the_latest() {
    let plans = compare(30, [60, 80, 50], |random| {
        let (time, later) = (pick(random, &["t", "x", "s", "j"]), pick(random, &[">", ">=", "<"]));
        let (join, test) =
            (pick(random, &["JOIN", "LEFT JOIN"]), pick(random, &["NOT EXISTS", "NOT EXISTS", "EXISTS"]));
        let (key, on) = (pick(random, &["a.k", "b.k"]), pick(random, &["b.t <= a.t", "b.i > a.i"]));
        let beyond = pick(random, &["c.# @ b.#", "c.# @ b.#", "abs(c.i - a.i) @ abs(b.i - a.i)"])
            .replace('#', time)
            .replace('@', later);
        let (outer, inner) = (format!("a.k = b.k AND {on}"), format!("c.k = {key} AND c.t <= a.t AND {beyond}"));
        let condition = |outer: &str, inner: &str| format!("{outer} AND {test} (SELECT 1 FROM c WHERE {inner})");
        // A subquery in a LEFT JOIN's condition adds a hash join on row numbers, so the twin finds the pairs first.
        let pairs = format!("SELECT a.id, b.id FROM a JOIN b ON {}", condition(&hidden(&outer), &hidden(&inner)));
        [
            format!("SELECT a.id, b.id FROM a {join} b ON {}", condition(&outer, &inner)),
            format!("SELECT a.id, p.partner FROM a {join} ({pairs}) p(id, partner) ON {}", hidden("a.id = p.id")),
        ]
    });
    assert_has(&plans, &["Best 1 for each row by c.t DESC", "unmatched rows are kept"]);
}

#[test]
fn scores_and_limits_at_the_ends_of_64_bits_are_told_apart() {
    let session = Session::new();
    let tables = "WITH l(x) AS (VALUES (0::BIGINT)), r(y) AS (VALUES (NULL), (9223372036854775806), (9223372036854775807), (NULL))";
    let best = |rest: &str| {
        let sql = format!("{tables} SELECT n.y FROM l, LATERAL (SELECT y FROM r {rest}) n");
        sorted(lines(&session.query(&sql).unwrap())).join(" ")
    };
    assert_eq!(best("ORDER BY y + x LIMIT 2"), "9223372036854775806 9223372036854775807");
    assert_eq!(best("ORDER BY y + x DESC NULLS FIRST LIMIT 2"), "NULL NULL");
    assert_eq!(best("WHERE y IS NULL OR y > x ORDER BY y LIMIT 2"), "9223372036854775806 9223372036854775807");
    assert_eq!(best("WHERE y < x::HUGEINT + 9223372036854775808 ORDER BY y DESC LIMIT 1"), "9223372036854775807");
}
