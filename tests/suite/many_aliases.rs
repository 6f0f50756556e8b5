//! Blocks of up to 64 aliases, under every planner and partitioner.

use thetaflow::Session;

use crate::support::{PARTITIONERS, PLANNERS, Scratch, assert_has, lines, sorted};

/// `x` is near only itself, so each row meets only its own copies; but those of the first and last alias come in pairs.
fn check(aliases: usize, edges: &[(usize, usize)], turns: usize) {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    let rows = |copies: usize| String::from_iter((0..12 * copies).map(|id| format!("{id},{}\n", id / copies * 10)));
    session.register_path("single", scratch.write("single.csv", format!("id,x\n{}", rows(1))));
    session.register_path("double", scratch.write("double.csv", format!("id,x\n{}", rows(2))));
    let last = aliases - 1;
    let table = |alias: usize| format!("{} t{alias}", if [0, last].contains(&alias) { "double" } else { "single" });
    let condition = |&(a, b): &(usize, usize)| match (a + b) % 3 {
        0 => format!("t{a}.x = t{b}.x"),
        reach => format!("t{a}.x BETWEEN t{b}.x - {reach} AND t{b}.x + 1"),
    };
    let tables = Vec::from_iter((0..aliases).map(table)).join(", ");
    let join = format!("FROM {tables} WHERE {}", Vec::from_iter(edges.iter().map(condition)).join(" AND "));
    let pairs = sorted((0..24).flat_map(|id| [0, 1].map(|other| format!("{id}|{}|{}", id / 2, id / 2 * 2 + other))));
    for turn in 0..turns {
        session.settings.workers = Some([3, 2, 5][turn % 3]);
        session.settings.planner = PLANNERS[turn % 4];
        session.settings.partitioner = PARTITIONERS[(turn + edges.len()) % 4];
        let listed = session.query(&format!("SELECT t0.id, t{}.id, t{last}.id {join}", last / 2)).unwrap();
        assert_eq!(sorted(lines(&listed)), pairs, "{:?}", session.settings);
    }
    session.settings = Default::default();
    assert_eq!(lines(&session.query(&format!("SELECT count(*), sum(t{last}.id) {join}")).unwrap()), ["48|552"]);
}

#[test]
fn chains_stars_and_cycles_of_64_aliases_give_their_rows() {
    check(64, &Vec::from_iter((1..64).map(|alias| (alias - 1, alias))), 4);
    check(64, &Vec::from_iter((0..64).map(|alias| (alias, (alias + 1) % 64))), 4);
    check(64, &Vec::from_iter((0..63).map(|alias| (63, alias)).chain([(0, 1), (1, 2)])), 4);
}

#[test]
fn cliques_with_too_many_edges_to_cover_give_their_rows() {
    let clique = |aliases: usize| Vec::from_iter((0..aliases).flat_map(|b| (0..b).map(move |a| (a, b))));
    check(20, &clique(20), 4);
    check(64, &clique(64), 1);
}

#[test]
fn a_product_of_64_tables_is_counted_exactly_or_refused() {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    session.register_path("three", scratch.write("three.csv", "x\n1\n2\n3\n"));
    session.register_path("five", scratch.write("five.csv", "x\n1\n2\n3\n4\n5\n"));
    let count = |table: &str| {
        let tables = Vec::from_iter((0..64).map(|alias| format!("{table} t{alias}")));
        session.query(&format!("SELECT count(*) FROM {}", tables.join(", ")))
    };
    assert_eq!(lines(&count("three").unwrap()), [3_i128.pow(64).to_string()]);
    assert_has(&count("five").unwrap_err().to_string(), &["overflow"]);
}
