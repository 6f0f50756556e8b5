//! Text files as they are saved: each gives the clean file's rows, or a message that names the cause and its cure.

use thetaflow::{Session, TextOptions};

use crate::support::{Scratch, assert_has, failed, gzip, lines, sorted, succeeded};

const CLEAN: &str = "id,city,day,price\n1,Zürich,2024-04-13,1234.5\n2,Köln,2024-03-04,0.25\n";
const ROWS: [&str; 2] = ["1|Zürich|2024-04-13|1234.5", "2|Köln|2024-03-04|0.25"];

fn query(name: &str, content: impl AsRef<[u8]>, options: TextOptions, sql: &str) -> Result<Vec<String>, String> {
    let (scratch, mut session) = (Scratch::new(), Session::new());
    session.register_text("t", scratch.write(name, content), options).settings.workers = Some(3);
    session.query(sql).map(|batches| sorted(lines(&batches))).map_err(|error| error.to_string())
}

fn rows(content: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
    query("t.csv", content, TextOptions::default(), "SELECT * FROM t")
}

fn options(change: impl FnOnce(&mut TextOptions)) -> TextOptions {
    let mut options = TextOptions::default();
    change(&mut options);
    options
}

#[test]
fn every_form_of_the_file_gives_the_same_rows() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let json = r#"{"id":1,"city":"Z\u00fcrich","day":"2024-04-13","price":1234.5}

{"price":0.25,"day":"2024-03-04","city":"Köln","id":2}"#;
    let forms: Vec<(&str, Vec<u8>)> = vec![
        ("clean.csv", CLEAN.into()),
        ("semicolons.csv", CLEAN.replace(',', ";").into()),
        ("spaced.csv", CLEAN.replace(',', ", ").into()),
        ("tabs.txt", CLEAN.replace(',', "\t").into()),
        ("pipes.csv", CLEAN.replace(',', "|").into()),
        ("declared.csv", format!("sep=~\n{}", CLEAN.replace(',', "~")).into()),
        ("bom.csv", format!("\u{feff}{CLEAN}").into()),
        ("utf16le.csv", utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes)),
        ("utf16be.csv", utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes)),
        ("unmarked.csv", utf16(CLEAN, u16::to_le_bytes)),
        ("windows1252.csv", CLEAN.chars().map(|character| character as u8).collect()),
        ("crlf.csv", CLEAN.replace('\n', "\r\n").into()),
        ("cr.csv", CLEAN.replace('\n', "\r").into()),
        ("unended.csv", CLEAN.trim_end().into()),
        ("blank_rows.csv", format!("\n{}", CLEAN.replace('\n', "\n\n,,,\n  \n")).into()),
        ("title.csv", format!("Prices, April\n\n{CLEAN}").into()),
        ("padded_title.csv", format!("Prices,,,\n,,,\n{CLEAN}").into()),
        ("names.csv", CLEAN.replace("id,city,day", " ID , City,DAY ").into()),
        (
            "quoted.csv",
            CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect::<String>().into(),
        ),
        ("decimal_comma.csv", CLEAN.replace(',', ";").replace("1234.5", "1.234,5").replace("0.25", "0,25").into()),
        ("thousands.csv", CLEAN.replace("1234.5", "\"1,234.50\"").into()),
        ("spaced_thousands.csv", CLEAN.replace("1234.5", "1\u{a0}234.5").into()),
        ("day_first.csv", CLEAN.replace("2024-04-13", "13.04.2024").replace("2024-03-04", "04.03.2024").into()),
        ("month_first.csv", CLEAN.replace("2024-04-13", "4/13/24").replace("2024-03-04", "3/4/24").into()),
        (
            "month_names.csv",
            CLEAN.replace("2024-04-13", "13-Apr-2024").replace("2024-03-04", "\"March 4, 2024\"").into(),
        ),
        ("t.csv.gz", [gzip(&CLEAN.as_bytes()[..20]), gzip(&CLEAN.as_bytes()[20..])].concat()),
        ("t.csv.zst", zstd::encode_all(CLEAN.as_bytes(), 1).unwrap()),
        ("t.jsonl", json.into()),
        ("t.jsonl.gz", gzip(json.as_bytes())),
    ];
    for (name, content) in forms {
        assert_eq!(
            query(name, content, TextOptions::default(), "SELECT id, city, day + 0, price + 0 FROM t"),
            Ok(ROWS.map(String::from).into()),
            "{name}"
        );
    }
}

#[test]
fn a_file_without_a_header_keeps_its_first_row() {
    assert_eq!(rows(CLEAN.split_once('\n').unwrap().1).unwrap(), ROWS);
    assert_eq!(
        query("t.csv", "a,b\nc,d\n", options(|options| options.header = Some(false)), "SELECT column1 FROM t").unwrap(),
        ["b", "d"]
    );
    assert_eq!(
        query("t.csv", "2023,2024\n1,2\n", options(|options| options.header = Some(true)), "SELECT \"2024\" FROM t")
            .unwrap(),
        ["2"]
    );
}

#[test]
fn times_with_and_without_offsets_meet_in_utc() {
    let spellings = [
        "2024-01-02T03:04:05Z",
        "2024-01-02 03:04:05",
        "2024-01-02 05:04:05+02",
        "2024-01-01T21:34:05.000-0530",
        "2024/01/02 3:04:05 AM UTC",
    ];
    assert_eq!(rows(format!("at\n{}", spellings.join("\n"))).unwrap(), ["2024-01-02T03:04:05"; 5]);
    assert_eq!(
        rows("at,clock\n2024-01-02,1:30 PM\n2024-01-02 00:00:00.000000001,08:15:00\n").unwrap(),
        ["2024-01-02T00:00:00.000000001|08:15:00", "2024-01-02T00:00:00|13:30:00"]
    );
}

#[test]
fn what_is_ambiguous_names_the_option_that_settles_it() {
    let (dates, numbers) = ("id,day\n1,03/04/2024\n2,05/06/2024\n", "id;price\n1;1,234\n2;7\n");
    assert_has(&rows(dates).unwrap_err(), &["\"day\"", "t.csv, line 2", "03/04/2024", "--date-format dmy"]);
    assert_has(&rows(numbers).unwrap_err(), &["\"price\"", "line 2", "1,234", "--decimal"]);
    assert_eq!(query("t.csv", dates, TextOptions::default(), "SELECT id FROM t").unwrap(), ["1", "2"]);
    for (format, first) in [("dmy", "2024-04-03"), ("mdy", "2024-03-04"), ("%d/%m/%Y", "2024-04-03")] {
        assert_eq!(
            query(
                "t.csv",
                dates,
                options(|options| options.date_format = Some(format.into())),
                "SELECT min(day) FROM t"
            )
            .unwrap(),
            [first]
        );
    }
    for (mark, most) in [(',', "7.0"), ('.', "1234")] {
        assert_eq!(
            query("t.csv", numbers, options(|options| options.decimal = Some(mark)), "SELECT max(price) FROM t")
                .unwrap(),
            [most]
        );
    }
}

#[test]
fn one_columns_commas_and_points_do_not_rescale_another() {
    assert_has(&rows("lat,rooms\n48.137,\"1,2\"\n52.520,\"3,4\"\n").unwrap_err(), &["48.137", "--decimal"]);
    assert_eq!(rows("ip,lat\n192.168.100.200,48.137\n").unwrap(), ["192.168.100.200|48.137"]);
    assert_eq!(rows("people;lat\n1.234.567;48,137\n").unwrap(), ["1234567|48.137"]);
}

#[test]
fn a_two_digit_year_may_come_first() {
    assert_has(&rows("day\n24-01-15\n24-02-20\n").unwrap_err(), &["24-01-15", "--date-format ymd"]);
    assert_eq!(rows("day\n24-01-15\n99-02-20\n").unwrap(), ["1999-02-20", "2024-01-15"]);
    for (format, day) in [("ymd", "2024-01-15"), ("dmy", "2015-01-24")] {
        let stated = options(|options| options.date_format = Some(format.into()));
        assert_eq!(query("t.csv", "day\n24/01/15\n", stated, "SELECT day FROM t").unwrap(), [day]);
    }
}

#[test]
fn a_skipped_line_and_files_that_disagree_are_pointed_out() {
    let scratch = Scratch::new();
    scratch.write("short.csv", "a,b\nx,y,z,w\np,q,r,s\n");
    scratch.write("day1.csv", "day\n13/04/2024\n");
    scratch.write("day2.csv", "day\n04/13/2024\n");
    for (table, warning) in [("t=short.csv", "line 1: skipped as a title"), ("t=day*.csv", "another file")] {
        let run = scratch.command(&["run", "SELECT * FROM t", "--table", table]).output().unwrap();
        assert_has(&String::from_utf8_lossy(&run.stderr), &[warning]);
    }
}

#[test]
fn options_go_by_flag_and_by_config() {
    let scratch = Scratch::new();
    scratch.write("t.txt", b"7:03/04/2024:\xe0:-\n");
    let sql = "SELECT column0 || '!' AS code, column1 AS day, column2 AS letter, column3 IS NULL AS gone FROM t";
    let flags = [
        "--separator",
        "t=:",
        "--header",
        "false",
        "--encoding",
        "t=windows-1251",
        "--date-format",
        "t=dmy",
        "--type",
        "t.column0=double",
        "--null",
        "-",
    ];
    let config = "[tables.t]\npath = 't.txt'\nseparator = ':'\nheader = false\nencoding = 'windows-1251'\ndate-format = 'mdy'\nnull = ['-']\ntypes = { column0 = 'double' }";
    scratch.write("t.toml", config);
    let expected = "code,day,letter,gone\n7.0!,2024-04-03,а,true\n";
    assert_eq!(scratch.ok(&[&["run", sql, "--table", "t=t.txt"], &flags[..]].concat()), expected);
    assert_eq!(scratch.ok(&["run", sql, "--config", "t.toml", "--date-format", "dmy"]), expected);
    assert_has(
        &scratch.fails(2, &["run", sql, "-c", "t.toml", "--type", "t.column2=int"]),
        &["t.txt, line 1", "column \"column2\"", "not a valid INTEGER"],
    );
    assert_has(
        &scratch.fails(2, &["run", sql, "-c", "t.toml", "--type", "t.colum2=int"]),
        &["did you mean \"column2\""],
    );
}

#[test]
fn null_words_are_null_only_among_numbers_and_dates() {
    let file = "n,day,word,empty\nNA,NULL,NA,\"\"\n1,2024-01-01,x,\n\\N,N/A,,y\n";
    assert_eq!(rows(file).unwrap(), ["1|2024-01-01|x|NULL", "NULL|NULL|NA|", "NULL|NULL|NULL|y"]);
}

#[test]
fn a_late_value_widens_its_column_and_codes_stay_text() {
    let early = "1,1,1,1,9007199254740993\n".repeat(20_000);
    let file = format!("float,text,wide,zip,exact\n{early}2.5,x,99999999999999999999,01234,0.5\n");
    let found = query(
        "t.csv",
        file,
        TextOptions::default(),
        "SELECT sum(float), max(text), max(wide), min(zip), max(exact) FROM t",
    );
    assert_eq!(found.unwrap(), ["20002.5|x|99999999999999999999|01234|9007199254740993.0"]);
}

#[test]
fn a_stray_word_among_numbers_is_pointed_out() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "n\n1\n2\n3\n#DIV/0!\n");
    let run =
        |more: &[&str]| scratch.command(&[&["run", "SELECT min(n) FROM 't.csv'"], more].concat()).output().unwrap();
    assert_has(&String::from_utf8(run(&[]).stderr).unwrap(), &["warning: t.csv, line 5", "#DIV/0!", "--null"]);
    assert!(run(&["--null", "#DIV/0!"]).stderr.is_empty() && run(&["--type", "n=text"]).stderr.is_empty());
}

#[test]
fn line_breaks_in_quotes_survive_the_boundaries_of_splits() {
    // Most of the file is inside quotes and looks like rows, so most chunks begin with a wrong guess.
    let note = |id: usize| "7,seven\r\n".repeat(id % 50) + "\"\"";
    let file: String = (0..3000).map(|id| format!("{id},\"{}\"\r\n", note(id))).collect();
    let length: usize = (0..3000).map(|id| note(id).len() - 1).sum();
    let found = query(
        "t.csv",
        format!("id,note\r\n{file}"),
        TextOptions::default(),
        "SELECT count(*), sum(id), sum(length(note)) FROM t",
    );
    assert_eq!(found.unwrap(), [format!("3000|4498500|{length}")]);
}

#[test]
fn a_split_may_begin_just_before_the_only_closing_quote() {
    let plain_rows = format!("1,{}\n", "a".repeat(97)).repeat(6000);
    let content = format!("id,s\n{plain_rows}2,\"{}\n\"\n{plain_rows}", "b".repeat(700_000));
    let found = query("t.csv", content, TextOptions::default(), "SELECT count(*), max(length(s)) FROM t");
    assert_eq!(found.unwrap(), ["12001|700001"]);
}

#[test]
fn a_malformed_file_is_an_error_with_its_line() {
    let many = "1,2\n".repeat(40_000);
    let faults: [(Vec<u8>, &[&str]); 7] = [
        (format!("a,b\n{many}3\n4,5\n").into(), &["t.csv, line 40002", "1 field, but the table has 2"]),
        ("a,b\r\n\"x\r\ny\",2\r\n1,2,3\r\n".into(), &["line 4", "3 fields"]),
        (format!("a,b\n1,2\n\"open,2\n{many}").into(), &["line 3", "never closed"]),
        ("a,b\n1,2\n3,\"4\"x\n".into(), &["line 3", "closing quote"]),
        (["a\né\n".as_bytes(), b"\xff\n"].concat(), &["line 3", "--encoding"]),
        (gzip(format!("a,b\n{many}").as_bytes())[..200].into(), &["t.csv"]),
        (Vec::new(), &["empty"]),
    ];
    faults.into_iter().for_each(|(content, parts)| assert_has(&rows(content).unwrap_err(), parts));
    assert_has(
        &query("t.jsonl", "{\"a\":1}\n[2]\n", TextOptions::default(), "SELECT a FROM t").unwrap_err(),
        &["t.jsonl", "line 2"],
    );
}

#[test]
fn json_keeps_strings_apart_from_numbers_and_finds_late_keys() {
    let file = "{\"code\":\"12\",\"n\":null}\n{}\n{\"n\":3,\"more\":[1,\"x\"],\"ok\":true}\n";
    assert_eq!(
        query("t.jsonl", file, TextOptions::default(), "SELECT code < '9', n + 1, more, NOT ok FROM t").unwrap(),
        ["NULL|4|[1,\"x\"]|false", "NULL|NULL|NULL|NULL", "true|NULL|NULL|NULL"]
    );
}

#[test]
fn tbl_files_have_the_names_and_decimals_of_tpch() {
    let found = query(
        "partsupp.tbl",
        "1|2|30|7.10|a \"note|\n",
        TextOptions::default(),
        "SELECT ps_suppkey, ps_supplycost, ps_comment FROM t",
    );
    assert_eq!(found.unwrap(), ["2|7.10|a \"note"]);
}

#[test]
fn folders_and_globs_line_columns_up_by_name() {
    let scratch = Scratch::new();
    scratch.write("all/1.csv", "id,day,x\n1,03/04/2024,1\n");
    scratch.write("all/deeper/2.csv", "X;Day;ID;extra\n2,5;13/04/2024;2;y\n");
    scratch.write("all/_SUCCESS.csv", "junk");
    for path in ["all", "all/**/[0-9].csv"] {
        let table = format!("t={path}");
        assert_eq!(
            scratch.ok(&["run", "SELECT id, day, x FROM t ORDER BY id", "-t", &table]),
            "id,day,x\n1,2024-04-03,1.0\n2,2024-04-13,2.5\n"
        );
        let (rows, warnings) = scratch.rows("SELECT id, extra FROM t ORDER BY id", &["-t", &table]);
        assert_eq!(rows, "1, 2,y");
        assert_has(&warnings, &["\"extra\" is NULL", "1.csv"]);
    }
}

#[test]
fn standard_input_can_be_joined_with_itself() {
    let scratch = Scratch::new();
    let run = |more: &[&str]| {
        let mut command = scratch
            .command(&[&["run", "SELECT a.id FROM t a, t b WHERE a.price < b.price", "-t", "t=-"], more].concat());
        command.stdin(std::fs::File::open(scratch.write("t.csv", CLEAN)).unwrap()).output().unwrap()
    };
    assert_eq!(succeeded(run(&[])), "id\n2\n");
    assert_has(&failed(2, run(&["--processes", "2"])), &["save it as a file"]);
}

#[test]
fn read_csv_takes_options_and_an_alias_or_natural_join_reads_unnamed_columns() {
    let scratch = Scratch::new();
    scratch.write("a.csv", "1;-\n2;007\n");
    scratch.write("b.csv", "id,v\n1,5\n2,6\n");
    let options = "delim = ';', header = false, nullstr = ['-'], types = {'column1': 'TEXT'}";
    assert_eq!(scratch.quiet(&format!("FROM read_csv('a.csv', {options}) ORDER BY 1"), &[]), "1, 2,007");
    assert_eq!(scratch.quiet("SELECT sum(y) FROM 'b.csv' AS b(x, y)", &[]), "11");
    assert_eq!(scratch.quiet("SELECT sum(y) FROM read_csv('b.csv') b(x, y)", &[]), "11");
    assert_eq!(scratch.quiet("SELECT count(*) FROM 'b.csv' NATURAL JOIN read_csv_auto('b.csv') c", &[]), "2");
}

#[test]
fn full_width_digits_are_numbers_unless_the_query_wants_text() {
    let file = "p,day,code\n９,２０２４－０１－０２,０１\n10,2024-01-03,０２\n－１．５,2024-01-04,０３\n";
    let found = |sql: &str| query("t.csv", file, TextOptions::default(), sql).unwrap();
    assert_eq!(found("SELECT max(p), sum(p), min(day) + 1, min(code) FROM t"), ["10.0|17.5|2024-01-03|０１"]);
    assert_eq!(found("SELECT p FROM t WHERE p LIKE '９'"), ["９"]);
}

#[test]
fn a_header_may_be_longer_than_the_first_bytes_that_are_read() {
    let columns = 0..30_000;
    let names: Vec<String> = columns.clone().map(|column| format!("{}{column}", "n".repeat(40))).collect();
    let row = columns.map(|column| column.to_string()).collect::<Vec<_>>().join(",");
    let file = format!("{}\n{row}\n{row}\n", names.join(","));
    let sql = format!("SELECT sum({}) FROM t", names[29_999]);
    assert_eq!(query("t.csv", file, TextOptions::default(), &sql).unwrap(), ["59998"]);
}
