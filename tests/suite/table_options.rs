//! The ways to name a table's files and to say how they are read: in SQL, as flags and in a config.

use crate::support::{Scratch, assert_has, gzip, integers, succeeded};

#[test]
fn a_list_of_paths_is_one_table() {
    let scratch = Scratch::new();
    scratch.write("a.csv", "x\n1\n");
    scratch.write("folder/b.csv.gz", gzip(b"x\n2\n"));
    scratch.parquet("c.parquet", vec![("y", integers(&[9])), ("x", integers(&[4]))]);
    let totals = "SELECT sum(x), count(*) FROM";
    assert_eq!(scratch.quiet(&format!("{totals} read_csv(['a.csv', 'folder', '*.parquet'])"), &[]), "7,3");
    assert_eq!(scratch.quiet(&format!("{totals} read_parquet(['c.parquet', 'c.parquet'])"), &[]), "8,2");
    scratch.write("in/c.toml", "[tables]\nt = ['../a.csv', '../folder']\nu = { path = ['../a.csv', '../c.parquet'] }");
    let runs: [(&str, &[&str], &str); 4] = [
        ("t", &["-t", "t=a.csv", "-t", "T=folder", "--processes", "2"], "3,2"),
        ("t", &["--config", "in/c.toml"], "3,2"),
        ("u", &["--config", "in/c.toml"], "5,2"),
        ("t", &["--config", "in/c.toml", "-t", "t=folder", "-t", "t=c.parquet"], "6,2"),
    ];
    for (table, flags, expected) in runs {
        assert_eq!(scratch.quiet(&format!("{totals} {table}"), flags), expected);
    }
    for (list, cause) in [("['a.csv', 'none.csv']", "none.csv"), ("['a.csv', 'n*']", "n*"), ("[]", "takes a path")] {
        assert_has(&scratch.fails(2, &["run", &format!("FROM read_csv({list})")]), &[cause]);
    }
    let overwrite = ["run", "SELECT 1", "-t", "t=folder", "-t", "t=a.csv", "-o", "a.csv"];
    assert_has(&scratch.fails(2, &overwrite), &["given as table"]);
}

#[test]
fn listed_partitions_keep_their_column() {
    let scratch = Scratch::new();
    (1..4).for_each(|day| drop(scratch.write(&format!("t/day={day}/p.csv"), "x\n7\n")));
    let sql = "FROM read_csv(['t/day=1', 't/day=3/p.csv'], filename = true) ORDER BY day";
    assert_eq!(scratch.ok(&["run", sql]), "x,filename,day\n7,t/day=1/p.csv,1\n7,t/day=3/p.csv,3\n");
}

#[test]
fn filename_gives_each_rows_file_in_every_format() {
    let scratch = Scratch::new();
    scratch.write("t/a.csv", "x\n1\n");
    scratch.write("t/b.jsonl", "{\"x\": 2}");
    scratch.parquet("t/c.parquet", vec![("x", integers(&[3]))]);
    scratch.ok(&["run", "SELECT 4 AS x", "-o", "t/d.arrow"]);
    let expected = "1,t/a.csv 2,t/b.jsonl 3,t/c.parquet 4,t/d.arrow";
    assert_eq!(scratch.quiet("FROM read_parquet('t', filename = true) ORDER BY x", &["--processes", "2"]), expected);
    assert_eq!(scratch.quiet("SELECT x FROM 't/*' WHERE filename LIKE '%.jsonl'", &["--filename"]), "2");
    scratch.write("named.csv", "FileName\nmine\n");
    assert_has(&scratch.fails(2, &["run", "FROM 'named.csv'", "--filename"]), &["named.csv", "filename"]);
}

#[test]
fn a_switch_takes_a_value_but_never_the_query() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "x\n1\n");
    let forms: [(&[&str], bool); 7] = [
        (&["--filename"], true),
        (&["--filename", "true"], true),
        (&["--filename", "t=true"], true),
        (&["--filename=t=true"], true),
        (&["--filename", "false"], false),
        (&["--filename", "u=true"], false),
        (&["--filename", "t=false", "--filename"], false),
    ];
    for (flags, is_on) in forms {
        let arguments = [&["run", "-t", "t=t.csv", "-t", "u=t.csv"], flags, &["FROM t WHERE (x > 0)=true"]].concat();
        assert_eq!(scratch.ok(&arguments), if is_on { "x,filename\n1,t.csv\n" } else { "x\n1\n" }, "{flags:?}");
    }
    assert_has(&scratch.fails(2, &["run", "FROM 't.csv'", "--null-padding=maybe"]), &["--null-padding", "maybe"]);
}

#[test]
fn the_options_for_untidy_text_mean_the_same_in_sql_flags_and_configs() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "a,b\n1,'x,y'\n2\n3,z\n4,too,many\n5,w\n");
    let expected = "n,text,filename\n1,\"x,y\",t.csv\n2,,t.csv\n3,z,t.csv\n5,w,t.csv\n";
    let options = "quote = '''', null_padding = true, ignore_errors = true, names = ['n', 'text'], filename = true";
    assert_eq!(scratch.ok(&["run", &format!("FROM read_csv('t.csv', {options}) ORDER BY n")]), expected);
    let flags = ["--quote", "t='", "--null-padding", "--ignore-errors", "t=true", "--names", "n,text", "--filename"];
    assert_eq!(scratch.ok(&[&["run", "-t", "t=t.csv"], &flags[..], &["FROM t ORDER BY n"]].concat()), expected);
    let keys = "quote = \"'\"\nnull-padding = true\nignore-errors = true\nnames = ['n', 'text']\nfilename = true";
    scratch.write("c.toml", format!("[tables.t]\npath = 't.csv'\n{keys}"));
    assert_eq!(scratch.ok(&["run", "FROM t ORDER BY n", "--config", "c.toml"]), expected);
}

#[test]
fn a_tilde_is_the_home_folder_in_every_path() {
    let scratch = Scratch::new();
    // The home folder's own name is no pattern.
    scratch.write("home[1]/data/day=5/t.csv.gz", gzip(b"x\n1\n"));
    scratch.write("home[1]/q.sql", "FROM t");
    scratch.write("home[1]/in/c.toml", "file = '~/q.sql'\noutput = '~/c.csv'\ntemp-dir = '~'\ntables.t = '~/data'");
    let run = |arguments: &[&str]| {
        succeeded(scratch.command(arguments).env("HOME", scratch.path("home[1]")).output().unwrap())
    };
    for table in ["'~/data'", "'~/data/*/*.gz'", "read_csv(['~/data/'])"] {
        assert_eq!(run(&["run", &format!("FROM {table}"), "--processes", "2"]), "x,day\n1,5\n");
    }
    run(&["run", "--config", "~/in/c.toml"]);
    run(&["run", "--file=~/q.sql", "-t", "t=~/data", "-o", "~/o.csv/", "--report", "~/r.json", "--temp-dir", "~/in"]);
    run(&["generate", "uniform", "--rows", "3", "-o", "~/u.csv"]);
    assert_has(&run(&["analyze", "~/u.csv"]), &["3 rows"]);
    assert_eq!(scratch.listing("home[1]"), ["c.csv", "data", "in", "o.csv", "q.sql", "r.json", "u.csv"]);
    assert_eq!(scratch.read("home[1]/c.csv"), "x,day\n1,5\n");
    assert_eq!(scratch.listing("home[1]/o.csv").len(), 1);
}

#[test]
fn analyze_shows_both_names_of_a_column() {
    let scratch = Scratch::new();
    scratch.write("t.bed", "chr1\t1\t5\n");
    scratch.write("t.csv", "x\n1\n");
    let shown = scratch.ok(&["analyze", "t.bed"]);
    let words = shown.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_has(&words, &["also called", "column0 chrom ", "column2 end BIGINT"]);
    assert!(!scratch.ok(&["analyze", "t.csv"]).contains("also called"));
}
