//! Untidy text files, and the options that read them.

use thetaflow::{Session, TextOptions};

use crate::support::{Scratch, answer, assert_has, gzip, sorted};

/// The rows of `SELECT *`, sorted and joined by spaces; and standard error.
fn read(name: &str, content: impl AsRef<[u8]>, flags: &[&str]) -> (String, String) {
    let scratch = Scratch::new();
    scratch.write(name, content);
    scratch.rows(&format!("SELECT * FROM '{name}' ORDER BY 1"), flags)
}

fn error(name: &str, content: impl AsRef<[u8]>, flags: &[&str]) -> String {
    let scratch = Scratch::new();
    scratch.write(name, content);
    scratch.fails(2, &[&["run", &format!("SELECT * FROM '{name}'")], flags].concat())
}

#[test]
fn the_error_names_the_option_that_reads_the_file() {
    for (row, flag, option, expected) in [
        ("2", "--null-padding", "null_padding", "1,5 2, 3,7"),
        ("2,6,6", "--ignore-errors", "ignore_errors", "1,5 3,7"),
        ("2,\"6", "--quote=", "quote = ''", "1,5 2,\"\"\"6\" 3,7"),
        ("2,\"6\"x", "--ignore-errors", "ignore_errors", "1,5 3,7"),
    ] {
        let content = format!("id,x\n1,5\n{row}\n3,7\n");
        assert_has(&error("t.csv", &content, &[]), &["line 3", flag.trim_end_matches('='), option, "read_csv"]);
        assert_eq!(read("t.csv", &content, &[flag]).0, expected);
    }
    assert_has(&error("t.csv", "id\n1\nx\n", &["--type", "id=int"]), &["line 3", "--ignore-errors"]);
    assert_has(&error("t.jsonl", "{\"id\":1}\n{id}\n", &[]), &["line 2", "--ignore-errors"]);
}

#[test]
fn the_quote_may_be_any_character_or_none() {
    assert_eq!(read("t.csv", "id,s\n1,'a,''b\"'\n", &["--quote", "'"]), ("1,\"a,'b\"\"\"".into(), String::new()));
    assert_eq!(read("t.csv", "id,s\n1,\"a\"\n", &["--quote="]), ("1,\"\"\"a\"\"\"".into(), String::new()));
    assert_has(&error("t.csv", "id,s\n1,a\n", &["--quote", "ab"]), &["one ASCII character"]);
    assert_has(&error("t.csv", "id;s\n1;a\n", &["--quote", ";", "--separator", ";"]), &["must differ"]);
}

/// A file of `id`, `s` and `n` with these rows, at its start or after many others.
fn early_and_late(separator: &str, rows: &str) -> [(String, usize); 2] {
    [0, 30_000]
        .map(|before| (format!("id|s|n\n{}{rows}", "0|plain|0\n".repeat(before)).replace('|', separator), before))
}

#[test]
fn a_backslash_may_escape_a_quote() {
    let scratch = Scratch::new();
    for (content, _) in early_and_late(",", "1|\"say \\\"a, b\\\" \\\\\"|5\n") {
        scratch.write("t.csv", content);
        assert_eq!(scratch.quiet("SELECT s = 'say \"a, b\" \\' FROM 't.csv' WHERE n = 5", &[]), "true");
    }
    scratch.write("t.csv", "id,s\n1,\"C:\\\"\n2,\"a\\\\b\"\n");
    assert_eq!(scratch.quiet("SELECT s FROM 't.csv' ORDER BY id", &[]), "C:\\ a\\\\b");
}

#[test]
fn stray_quotes_lose_no_row_of_a_tsv() {
    let scratch = Scratch::new();
    let sql = "SELECT sum(n) FROM 't.tsv.gz'";
    for rows in [
        "1|\"opens|1\n2|middle|2\n3|12\"|4\n",
        "1|\"opens|1\n2|middle|2\n3\"|x|4\n",
        "1|\"quoted\" first|1\n2|\"never closed|2\n3|x|4\n",
    ] {
        for (content, _) in early_and_late("\t", rows) {
            scratch.write("t.tsv.gz", gzip(content.as_bytes()));
            let (sum, warnings) = scratch.rows(sql, &["--processes", "2"]);
            assert_eq!(sum, "7");
            assert_has(&warnings, &["ordinary characters", "--quote"]);
            assert_eq!(scratch.quiet(sql, &["--quote="]), "7");
        }
    }
    assert_eq!(read("t.tsv", "1\t\"a\t1\n2\tb\t2\n3\tc\t4\"\n", &[]).0, "1,\"\"\"a\",1 2,b,2 3,c,\"4\"\"\"");
    assert_eq!(read("t.tsv", "id\ts\n1\t\"a\nb\"\n", &[]), ("1,\"a b\"".into(), String::new()));
    assert_has(&error("t.tsv", "\"id\"\t\"s\"\n1\t\"a\"\n2\t\"b\n", &[]), &["line 3", "--quote"]);
}

#[test]
fn quotes_that_swallow_rows_are_pointed_out_under_any_separator() {
    let scratch = Scratch::new();
    let sql = "SELECT sum(n) FROM 't.txt'";
    for separator in [",", ";", "|", " "] {
        for (content, before) in early_and_late(separator, "1|\"opens|1\n2|middle|2\n3|12\"|4\n") {
            scratch.write("t.txt", content);
            assert_has(&scratch.rows(sql, &[]).1, &[&format!("line {}", before + 2), "--quote ''"]);
            assert_eq!(scratch.quiet(sql, &["--quote="]), "7");
            assert_eq!(scratch.quiet(sql, &["--quote", "\""]), "4");
        }
    }
}

#[test]
fn short_rows_are_padded_however_many_they_are() {
    for (name, content, expected) in [
        ("t.csv", "a,b,c\n1\n3\n4,5\n", "1,, 3,, 4,5,"),
        ("t.txt", "a;b;c;d\n1;2\n3;4\n", "1,2,, 3,4,,"),
        ("t.csv", "1\n3,4\n4,5,6\n", "1,, 3,4, 4,5,6"),
        ("t.csv", "#a,b,c\n1,2\n# a note\n3,4\n5,6,7\n", "1,2, 3,4, 5,6,7"),
        ("t.bed", "x\t1\t2\ny\t3\t4\tn\n", "x,1,2, y,3,4,n"),
    ] {
        assert_eq!(read(name, content, &["--null-padding"]), (expected.into(), String::new()), "{content}");
    }
    assert_eq!(read("t.csv", "Sales\na,b,c\n1,2\n3,4,5\n", &["--null-padding"]).0, "1,2, 3,4,5");
    let long = "a,b\n1,2\n3,4,5\n6\n";
    let (rows, warnings) = read("t.csv", long, &["--null-padding"]);
    assert_eq!(rows, "1,2, 3,4,5 6,,");
    assert_has(&warnings, &["line 3", "more cells"]);
    assert_eq!(read("t.csv", long, &["--null-padding", "--ignore-errors"]).0, "1,2 6,");
}

#[test]
fn bad_rows_are_dropped_and_counted_wherever_they_are() {
    for (name, content, expected, count) in [
        ("t.csv", &b"a,b\n1,2,3\n3,4,5\n4,5\n"[..], "4,5", "2 rows"),
        ("t.csv", b"1,2,3\n4,5\n6,7\n", "4,5 6,7", "1 row"),
        ("t.csv", b"a,b\n1,\"x\n2,y\n3,\"z\"\n", "2,y 3,z", "1 row"),
        ("t.csv", b"a,b\n1,\"x\ny,z\",3\n2,y\n", "2,y", "1 row"),
        ("t.csv", b"a,b\n1,\xc3\xa9\n2,\xff\n", "1,\u{e9}", "1 row"),
        ("t.csv", b"id\n1\n2,3\n4\n", "1 4", "1 row"),
        ("t.bed", b"x\t1\nx\t2\t3\ny\t4\t5\n", "x,2,3 y,4,5", "1 row"),
        ("t.jsonl", b"{\"a\":1}\n{\"a\":2\n\n[3]\n{\"a\":4}", "1 4", "2 rows"),
    ] {
        let (rows, warnings) = read(name, content, &["--ignore-errors"]);
        assert_eq!(rows, expected, "{}", content.escape_ascii());
        assert_has(&warnings, &[&format!("dropped {count} "), "line"]);
    }
    let types = ["--ignore-errors", "--type", "x=double", "--type", "day=date"];
    let content = "id;x;day\n1;1,5;13/04/2024\n2;2,25;01/05/2024\n3;2.5;01/05/2024\n4;7k;\n5;3;04/31/2024\n6;NA;\n";
    let (rows, warnings) = read("t.csv", content, &types);
    assert_eq!(rows, "1,1.5,2024-04-13 2,2.25,2024-05-01 6,,");
    assert_has(&warnings, &["dropped 3 rows", "line 4", "\"2.5\" is not a valid DOUBLE"]);
    assert_eq!(read("t.csv", "a,b\n1,2\n", &["--ignore-errors"]), ("1,2".into(), String::new()));
}

#[test]
fn the_same_rows_are_dropped_at_any_number_of_workers() {
    let scratch = Scratch::new();
    for seed in 0..4 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut content, mut kept, mut dropped) = (String::from("id,s,n\n"), Vec::new(), 0);
        for id in 0..12_000 {
            let bad = ["", ",x,1,1", ",x,many", ",\"x\"y,1", ",\"open,1", ",\"two\nlines\",1,1"];
            let good = [",plain text of some length,1", ",\"a, \"\"b\"\"\",2", ",\"two\nlines\",3"];
            let is_bad = random.u8(..10) == 0;
            content += &format!("{id}{}\n", random.choice(if is_bad { &bad[..] } else { &good }).unwrap());
            dropped += usize::from(is_bad);
            kept.extend((!is_bad).then(|| id.to_string()));
        }
        let path = scratch.write("t.csv", content);
        let mut options = TextOptions::default();
        options.ignore_errors = Some(true);
        options.types.insert("n".into(), "int".into());
        let warning = format!("dropped {dropped} rows");
        for workers in [1, 2, 5] {
            let mut session = Session::new();
            session.register_text("t", &path, options.clone()).settings.workers = Some(workers);
            let (rows, report) = answer(&session, "SELECT id FROM t");
            assert!(rows == sorted(kept.clone()), "seed {seed}, {workers} workers");
            assert_has(&report.warnings().concat(), &[&warning]);
        }
        let flags = ["--ignore-errors", "--type", "n=int", "--processes", "2"];
        let (count, warnings) = scratch.rows("SELECT count(*) FROM 't.csv'", &flags);
        assert_eq!(count, kept.len().to_string());
        assert_has(&warnings, &[&warning]);
    }
}

#[test]
fn names_replace_the_first_columns_names() {
    let scratch = Scratch::new();
    scratch.write("named.csv", "a,b\n1,2\n");
    scratch.write("bare.csv", "1,2\n");
    scratch.write("t.jsonl", "{\"a\":1,\"b\":2}");
    for (table, expected) in [
        ("'named.csv', names = ['x']", "x,b\n1,2\n"),
        ("'named.csv', names = ['b']", "b,b_1\n1,2\n"),
        ("'t.jsonl', names = ['x']", "x,b\n1,2\n"),
        ("'bare.csv', names = ['x', 'y'], types = {'y': 'double'}", "x,y\n1,2.0\n"),
        ("'bare.csv', names = ['x', 'y', 'z'], null_padding = true", "x,y,z\n1,2,\n"),
    ] {
        assert_eq!(scratch.ok(&["run", &format!("FROM read_csv({table})")]), expected);
    }
    let too_many = "FROM read_csv('bare.csv', names = ['x', 'y', 'z'])";
    assert_has(&scratch.fails(2, &["run", too_many]), &["3 names", "2 columns", "--null-padding"]);
}
