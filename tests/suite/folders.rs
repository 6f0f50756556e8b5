//! Folders and globs: which files count, and the columns that their names add.

use crate::support::{Scratch, assert_has, gzip, integers, lines, program, sorted, succeeded};

#[test]
fn each_file_is_read_or_named_in_a_warning() {
    let scratch = Scratch::new();
    scratch.parquet("t/a.parquet", vec![("x", integers(&[1]))]);
    scratch.parquet("t/000000_0", vec![("x", integers(&[2]))]);
    scratch.write("t/part-00003", "x\n4\n");
    scratch.write("t/more.txt", "x\n8\n");
    for marker in ["_SUCCESS", ".a.parquet.crc", ".DS_Store"] {
        scratch.write(&format!("t/{marker}"), "?");
    }
    let sql = "SELECT count(*), sum(x) FROM 't'";
    assert_eq!(scratch.quiet(sql, &[]), "4,15");
    let others = [
        ("README.txt", "x\nmarks the spot\n"),
        ("notes.txt", "Exported on Monday\nby the nightly job\n"),
        ("schema.json", "{\"fields\": 3}"),
        ("broken.json", "{"),
        ("x.csv.lz4", "x\n16\n"),
        ("_old.csv", "x\n16\n"),
        ("_temporary/b.csv", "x\n16\n"),
        ("empty.csv", ""),
    ];
    for (name, content) in others {
        let path = scratch.write(&format!("t/{name}"), content);
        let (rows, warnings) = scratch.rows(sql, &[]);
        assert_eq!(rows, "4,15", "{name}");
        assert_has(&warnings, &["left out", name.split('/').next().unwrap()]);
        std::fs::remove_file(path).unwrap();
    }
    scratch.write("t/other.csv", "y\n1\n");
    assert_has(&scratch.rows(sql, &[]).1, &["no column is in common", "other.csv"]);
}

#[test]
fn a_link_back_up_does_not_repeat_rows() {
    let scratch = Scratch::new();
    scratch.write("t/a.csv", "x\n1\n");
    std::os::unix::fs::symlink(".", scratch.path("t/again")).unwrap();
    assert_eq!(scratch.quiet("SELECT count(*) FROM 't'", &[]), "1");
}

#[test]
fn a_column_is_null_in_the_files_that_lack_it() {
    let scratch = Scratch::new();
    scratch.parquet("t/a.parquet", vec![("x", integers(&[1, 2]))]);
    scratch.parquet("t/b.parquet", vec![("y", integers(&[5])), ("x", integers(&[3]))]);
    let (rows, warnings) = scratch.rows("SELECT * FROM 't' ORDER BY 1", &[]);
    assert_eq!(rows, "1, 2, 3,5");
    assert_has(&warnings, &["\"y\" is NULL", "a.parquet"]);
    assert_eq!(scratch.rows("SELECT count(*) FROM 't' WHERE y IS NULL", &[]).0, "2");
    assert_eq!(scratch.quiet("SELECT sum(x) FROM 't'", &[]), "6");
}

#[test]
fn hive_folders_give_typed_columns() {
    let scratch = Scratch::new();
    scratch.parquet("t/month=04/day=2024-04-13/city=New%20York/zip=01234/p.parquet", vec![("id", integers(&[1]))]);
    scratch.write("t/month=11/day=__HIVE_DEFAULT_PARTITION__/city=a%2Fb/zip=50000/p.csv", "id\n2\n");
    for (path, place) in
        [("t", "--workers"), ("./t/", "--processes"), ("t/**/p.*", "--workers"), ("./t/**/p.*", "--workers")]
    {
        let sql = format!("SELECT id, month + 1, day + 1, city, zip FROM '{path}' ORDER BY id");
        assert_eq!(scratch.quiet(&sql, &[place, "2"]), "1,5,2024-04-14,New York,01234 2,12,,a/b,50000", "{path}");
    }
    assert_eq!(scratch.quiet("SELECT min(month) FROM t", &["-t", "t=t", "--type", "t.month=text"]), "04");
    assert_has(&scratch.rows("SELECT min(zip) FROM 't'", &[]).1, &["\"zip\" is text", "--type"]);
}

/// One file's pages are wiped, so only a scan that skips it can answer.
#[test]
fn filters_on_partition_columns_skip_files() {
    let scratch = Scratch::new();
    for (folder, id) in [("year=2023/city=Bonn", 1), ("year=2024/city=Rome", 2)] {
        scratch.parquet(&format!("t/{folder}/p.parquet"), vec![("id", integers(&[id, 5]))]);
    }
    let wiped = "t/year=2023/city=Bonn/p.parquet";
    let mut bytes = std::fs::read(scratch.path(wiped)).unwrap();
    bytes[5..30].fill(0xff);
    scratch.write(wiped, bytes);
    for filter in ["year = 2024", "city LIKE 'R%'", "year % 2 = 0 OR city = 'Oslo'", "year <> 2023 AND id > 0"] {
        assert_eq!(scratch.quiet(&format!("SELECT sum(id) FROM 't' WHERE {filter}"), &[]), "7", "{filter}");
    }
    assert_has(&scratch.fails(2, &["run", "SELECT sum(id) FROM 't' WHERE year = 2024 OR id = 1"]), &["damaged"]);
}

#[test]
fn skipping_partitions_gives_the_rows_of_one_plain_file() {
    let (scratch, mut plain) = (Scratch::new(), String::from("id,n,word\n"));
    let values = ["", "1", "2", "10"].into_iter().flat_map(|n| ["", "a", "b"].map(|word| (n, word)));
    for (id, (n, word)) in values.enumerate() {
        scratch.write(&format!("t/n={n}/word={word}/p.csv"), format!("id\n{id}\n"));
        plain += &format!("{id},{n},{word}\n");
    }
    let mut session = thetaflow::Session::new();
    session.register_path("parts", scratch.path("t")).register_path("plain", scratch.write("plain.csv", plain));
    let tests = [
        "a.n < 2",
        "a.n IS NULL",
        "a.n IN (1, 10)",
        "a.word <> 'a'",
        "a.id > a.n",
        "coalesce(a.word, 'b') = 'b'",
        "a.n >= b.n",
    ];
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let [first, second, third] = [(); 3].map(|()| random.choice(tests).unwrap());
        let connective = random.choice(["AND", "OR", "AND NOT"]).unwrap();
        let join = random.choice(["JOIN", "LEFT JOIN", "FULL JOIN"]).unwrap();
        let rows = |table: &str| {
            let from = format!("{table} a {join} {table} b ON a.n = b.id AND {first}");
            sorted(lines(&session.query(&format!("SELECT * FROM {from} WHERE {second} {connective} {third}")).unwrap()))
        };
        assert_eq!(rows("parts"), rows("plain"), "seed {seed}");
    }
}

#[test]
fn tables_with_a_log_are_refused_by_name() {
    for (log, data, name) in [
        ("_delta_log/0.json", "k=1", "Delta Lake"),
        ("_delta_log/0.json", "x7", "Delta Lake"),
        ("metadata/v1.metadata.json", "data", "Iceberg"),
        (".hoodie/hoodie.properties", "k=1", "Hudi"),
    ] {
        let scratch = Scratch::new();
        scratch.write(&format!("lake/t/{log}"), "{}");
        scratch.parquet(&format!("lake/t/{data}/p.parquet"), vec![("x", integers(&[1]))]);
        for path in ["lake", "lake/t", &format!("lake/t/{data}"), "lake/t/*/*.parquet"] {
            assert_has(&scratch.fails(2, &["run", &format!("SELECT * FROM '{path}'")]), &[name]);
        }
        assert_eq!(scratch.quiet(&format!("SELECT * FROM 'lake/t/{data}/p.parquet'"), &[]), "1");
    }
}

#[test]
fn more_compressed_files_than_descriptors_are_read() {
    let scratch = Scratch::new();
    for number in 0..300 {
        scratch.write(&format!("t/{number}.csv.gz"), gzip(format!("x\n{number}\n1\n").as_bytes()));
    }
    for place in ["--workers", "--processes"] {
        let mut limited = program("sh");
        limited.args(["-c", "ulimit -n 128 && exec \"$@\"", "sh", env!("CARGO_BIN_EXE_thetaflow")]);
        limited.args(["run", "SELECT count(*) AS n, sum(x) AS s FROM 't'", place, "3"]).current_dir(scratch.path(""));
        assert_eq!(succeeded(limited.output().unwrap()), "n,s\n600,45150\n");
    }
}

#[test]
fn a_folder_that_a_glob_matches_is_read_or_named_in_a_warning() {
    let scratch = Scratch::new();
    for (folder, x) in [("year=2023", 1), ("year=2024/deep", 2), ("year=1999", 4)] {
        scratch.write(&format!("t/{folder}/p.csv"), format!("x\n{x}\n"));
    }
    assert_eq!(scratch.quiet("SELECT sum(x), max(year) FROM 't/year=20*'", &[]), "3,2024");
    for path in ["t/**/*", "t/**", "t/*/"] {
        assert_eq!(scratch.quiet(&format!("SELECT sum(x) FROM '{path}'"), &[]), "7", "{path}");
    }
    scratch.write("t/p.csv", "x\n8\n");
    scratch.write("t/_temporary/0/p.csv", "x\n16\n");
    for (path, sum, left_out) in [("t/*", "8", "year=2023"), ("t/**/*.csv", "15", "_temporary")] {
        let (rows, warnings) = scratch.rows(&format!("SELECT sum(x) FROM '{path}'"), &[]);
        assert_eq!(rows, sum);
        assert_has(&warnings, &["left out", left_out]);
    }
}
