//! The several names of a column pass through subqueries, and queries of many columns bind.

use thetaflow::Session;

use crate::support::{Scratch, assert_has, lines, sorted};

fn with_beds() -> (Scratch, Session) {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    session.register_path("a", scratch.write("a.bed", "chr1\t10\t20\tA\nchr2\t10\t20\tB\nchr1\t90\t95\tC\n"));
    session.register_path("b", scratch.write("b.bed", "chr1\t15\t16\tx\n"));
    session.register_path("sizes", scratch.write("sizes.csv", "size,chrom\n100,chr1\n200,chr3\n"));
    (scratch, session)
}

#[test]
fn both_names_pass_through_every_star_and_never_bind_to_the_outer_table() {
    let (_scratch, session) = with_beds();
    let sources = [
        "(SELECT * FROM b)",
        "(SELECT x.* FROM b x, sizes)",
        "(SELECT * EXCLUDE (name) FROM b)",
        "(SELECT * EXCLUDE (column3) FROM b)",
        "(FROM (FROM (FROM b)))",
        "(WITH w AS (FROM b) FROM w)",
        "(WITH w AS (FROM b LIMIT 1) SELECT w.* FROM w, w again)",
        "(SELECT DISTINCT * FROM b ORDER BY start)",
        "(SELECT *, count(*) FROM b GROUP BY ALL)",
        "(FROM b UNION FROM b ORDER BY chrom)",
        "(FROM b INTERSECT ALL FROM b)",
        "(FROM b EXCEPT FROM a)",
        "(FROM b UNION ALL BY NAME FROM sizes)",
        "(FROM sizes UNION BY NAME FROM b)",
        "(FROM b x JOIN b y USING (column0))",
        "(FROM b x FULL JOIN b y USING (chrom, start))",
        "(FROM b x NATURAL JOIN b y)",
        "(FROM sizes NATURAL JOIN b)",
        "(FROM b, sizes s(size, other))",
        "(b x JOIN b y ON true) pair",
    ];
    for source in sources {
        for [chrom, start, end] in [["chrom", "start", "\"end\""], ["column0", "column1", "column2"]] {
            let overlap = format!("{chrom} = a.chrom AND {start} < a.end AND a.start < {end}");
            let sql = format!("SELECT a.name FROM a WHERE EXISTS (FROM {source} WHERE {overlap})");
            assert_eq!(lines(&session.query(&sql).unwrap_or_else(|error| panic!("{sql}\n{error}"))), ["A"], "{sql}");
        }
    }
}

#[test]
fn headers_keep_the_own_names_and_repeated_other_names_get_a_suffix() {
    let (scratch, session) = with_beds();
    let header = |sql: &str| scratch.ok(&["run", sql]).lines().next().unwrap().to_owned();
    assert_eq!(header("FROM (FROM 'b.bed')"), "column0,column1,column2,column3");
    assert_eq!(header("SELECT chrom, column1 FROM (FROM 'b.bed')"), "chrom,column1");
    assert_eq!(header("FROM 'b.bed' JOIN 'sizes.csv' USING (chrom)"), "chrom,column1,column2,column3,size");
    let rows = |sql: &str| sorted(lines(&session.query(sql).unwrap()));
    assert_eq!(rows("SELECT name, name_1 FROM (FROM a, b) WHERE start > 50"), ["C|x"]);
    // An own name is nearer than an other name, even if it differs in letter case.
    assert_eq!(rows(r#"SELECT "start" FROM b, (SELECT 777 AS "Start")"#), ["777"]);
    // An alias hides an other name, unless its expression uses one that the list gives anew.
    assert_eq!(rows("SELECT column1 - 80 AS start FROM a WHERE start = 10"), ["10"]);
    assert_eq!(rows("SELECT column1 // 1000 AS start, count(*) FROM a GROUP BY start"), ["0|3"]);
    assert_eq!(rows("SELECT 'the name' AS name FROM a WHERE name = 'the name'").len(), 3);
    assert_eq!(rows("SELECT max(start) AS start FROM a HAVING start > 50"), ["90"]);
    assert_eq!(rows("SELECT start - 80 AS start FROM a WHERE start > 50"), ["10"]);
    assert_eq!(rows(r#"SELECT start - 80 AS "Start", start FROM a WHERE start > 50"#), ["10|90"]);
    assert_eq!(rows(r#"SELECT "5'" + start AS start FROM (SELECT *, 1 AS "5'" FROM a) WHERE start = 90"#), ["91"]);
    assert_eq!(
        rows(r#"SELECT "end" AS start, start AS "end" FROM a WHERE start = 90"#),
        rows("SELECT column2, column1 FROM a WHERE column1 = 90")
    );
    assert_eq!(rows(r#"SELECT column1 - 80 AS start, start + 1 AS "end" FROM a WHERE "end" = 11"#), ["10|11"]);
    assert_eq!(rows("SELECT start + 1 AS name FROM a WHERE name = 91"), ["91"]);
    assert_has(&session.query("SELECT chrom FROM (FROM b) t(c)").unwrap_err().to_string(), &["unknown column"]);
}

#[test]
fn a_query_of_ten_thousand_columns_is_bound_to_its_end() {
    let names: Vec<String> = (0..10_000).map(|column| format!("c{column}")).collect();
    let table = format!("WITH t AS (FROM (VALUES ({})) v({}))", vec!["1"; names.len()].join(", "), names.join(", "));
    let sums: Vec<String> = names.iter().map(|name| format!("sum({name})")).collect();
    let queries = [
        "SELECT DISTINCT * FROM t a NATURAL JOIN t b UNION BY NAME SELECT *, count(*) FROM t GROUP BY ALL".to_owned(),
        format!("SELECT {} FROM t", sums.join(", ")),
    ];
    for query in queries {
        let error = Session::new().query(&format!("{table} SELECT 1 FROM ({query}), missing")).unwrap_err();
        assert_has(&error.to_string(), &["unknown table \"missing\""]);
    }
}
