//! Workbooks, JSON, archives and the formats that are refused.

use std::io::{Cursor, Write};

use crate::support::{Scratch, assert_has, gzip, integers};

const TABLE: &str = "id,x\n1,2\n";

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Rows end in `;` and cells in `|`. A cell is a text, `=` and a formula, or `n`, `d`, `t` or `h` with `:` and a number,
/// which is shown as it is, as a date, as a time or as hours.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let cell = |place: String, cell: &str| match cell.split_once(':') {
        Some((style, number)) => format!("<c r='{place}' s='{}'><v>{number}</v></c>", "ndth".find(style).unwrap()),
        None if cell.is_empty() => String::new(),
        None if cell.starts_with('=') => format!("<c r='{place}'><f>{}</f></c>", &cell[1..]),
        None => format!("<c r='{place}' t='inlineStr'><is><t>{cell}</t></is></c>"),
    };
    let row = |(number, row): (usize, &str)| {
        let cells = ('A'..).zip(row.split('|')).map(|(column, text)| cell(format!("{column}{number}"), text));
        format!("<row r='{number}'>{}</row>", cells.collect::<String>())
    };
    let (mut files, mut list, mut links) = (Vec::new(), String::new(), String::new());
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    for (number, (name, rows)) in sheets.iter().enumerate() {
        let rows: String = (1..).zip(rows.split(';')).map(row).collect();
        files.push((
            format!("xl/worksheets/{number}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
        list += &format!("<sheet name='{name}' sheetId='{number}' r:id='s{number}'/>");
        links += &format!("<Relationship Id='s{number}' Type='{kind}/worksheet' Target='worksheets/{number}.xml'/>");
    }
    let styles = [0, 14, 21, 46].map(|format| format!("<xf numFmtId='{format}'/>")).concat();
    let main = format!("<Relationship Id='w' Type='{kind}/officeDocument' Target='xl/workbook.xml'/>");
    files.extend([
        ("[Content_Types].xml".into(), "<Types/>".into()),
        ("_rels/.rels".into(), format!("<Relationships>{main}</Relationships>")),
        ("xl/workbook.xml".into(), format!("<workbook xmlns:r='{kind}'><sheets>{list}</sheets></workbook>")),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml".into(), format!("<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>")),
    ]);
    zipped(&files.iter().map(|(name, content)| (&**name, &**content)).collect::<Vec<_>>())
}

#[test]
fn a_sheet_gives_its_values_below_any_title() {
    let scratch = Scratch::new();
    let rows = ";Sales,\nApril;;|id|price|day|at|clock|hours|zip|note;\
                |n:1|n:1.234|d:45395|d:45395.5|t:0.375|h:1.25|01234|a, \"b\";\
                |n:2|n:1E-7|d:45355|d:45355|t:0.5|h:0.5|50000";
    scratch.write("t.xlsx", workbook(&[("Empty", ""), ("Sales", rows)]));
    let expected = "1,1.234,2024-04-13,2024-04-13 12:00:00,09:00:00,1 day 06:00:00,01234,\"a, \"\"b\"\"\" \
                    2,1e-7,2024-03-04,2024-03-04 00:00:00,12:00:00,12:00:00,50000,";
    for flags in [&[][..], &["--decimal", ","], &["--skip", "3"], &["--processes", "2"]] {
        assert_eq!(scratch.quiet("SELECT * FROM 't.xlsx' ORDER BY id", flags), expected, "{flags:?}");
    }
    assert_has(&scratch.fails(2, &["run", "SELECT note FROM 't.xlsx'", "--type", "note=int"]), &["t.xlsx, row 5"]);
}

#[test]
fn a_sheet_is_chosen_by_name_or_number() {
    let scratch = Scratch::new();
    scratch.write("t.xlsx", workbook(&[("April", "x;n:1"), ("May", "x;n:2"), ("Sums", "x|y;n:3|=A2*2")]));
    scratch.write("t.toml", "[tables.t]\npath = 't.xlsx'\nsheet = 2\n");
    let (rows, warnings) = scratch.rows("SELECT x FROM 't.xlsx'", &[]);
    assert_eq!(rows, "1");
    assert_has(&warnings, &["\"April\"", "\"May\"", "--sheet"]);
    assert_eq!(scratch.quiet("SELECT x FROM t", &["-c", "t.toml"]), "2");
    assert_eq!(scratch.quiet("SELECT x FROM t", &["-c", "t.toml", "--sheet", "t=april"]), "1");
    assert_has(&scratch.rows("SELECT y FROM 't.xlsx'", &["--sheet", "Sums"]).1, &["row 2", "no saved result"]);
    assert_has(&scratch.fails(2, &["run", "SELECT x FROM 't.xlsx'", "--sheet", "Mai"]), &["did you mean \"May\""]);
}

#[test]
fn every_packing_gives_the_same_rows_or_says_that_it_is_cut_short() {
    let bzip2 = |text: &str| {
        let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).unwrap()
    };
    let xz = |text: &str| {
        let mut encoder = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
        encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).unwrap()
    };
    let scratch = Scratch::new();
    for (name, content) in [
        ("t.csv.bz2", [bzip2(&TABLE[..6]), bzip2(&TABLE[6..])].concat()),
        ("t.csv.xz", [xz(&TABLE[..6]), xz(&TABLE[6..])].concat()),
        ("t.csv.zip", zipped(&[("README.txt", "Hello"), ("__MACOSX/._t.csv", "?"), ("in/t.csv", TABLE)])),
        ("t.zip", zipped(&[("t.json", "[{\"id\":1,\"x\":2}]")])),
    ] {
        scratch.write(name, &content);
        assert_eq!(scratch.quiet(&format!("SELECT * FROM '{name}'"), &[]), "1,2", "{name}");
        scratch.write(name, &content[..content.len() - 12]);
        assert_has(&scratch.fails(2, &["run", &format!("SELECT * FROM '{name}'")]), &[name]);
    }
    scratch.write("parts/a.csv.bz2", bzip2(TABLE));
    scratch.write("parts/b.csv", TABLE);
    assert_eq!(scratch.quiet("SELECT count(*) FROM 'parts'", &[]), "2");
    scratch.write("two.zip", zipped(&[("a.csv", "y\n5\n"), ("b.csv", TABLE)]));
    assert_has(&scratch.fails(2, &["run", "SELECT * FROM 'two.zip'"]), &["several files", "--sheet", "b.csv"]);
    assert_eq!(scratch.quiet("SELECT * FROM 'two.zip'", &["--sheet", "b.csv"]), "1,2");
}

#[test]
fn json_objects_may_be_in_an_array_and_have_pythons_floats() {
    let scratch = Scratch::new();
    let objects = [
        r#"{"x":NaN,"s":"NaN \"} Infinity","l":[NaN]}"#,
        "{\n  \"x\": -Infinity,\n  \"s\": \"\\\\\"\n}",
        r#"{"x":1.5}"#,
    ];
    let array = format!("\u{feff}[\r\n{}\r\n]\r\n", objects.join(",\r\n"));
    for (name, content) in [
        ("t.json", array.clone().into_bytes()),
        ("t.jsonl", objects.join("\n").into_bytes()),
        ("t.gz", gzip(array.as_bytes())),
    ] {
        scratch.write(name, content);
        let rows = scratch.quiet(&format!("SELECT * FROM '{name}' ORDER BY x"), &[]);
        assert_eq!(rows, "-inf,\\, 1.5,, nan,\"NaN \"\"} Infinity\",[NaN]", "{name}");
    }
    for (content, parts) in [
        ("[{\"x\":1},\n{\"x\":2}", ["line 2", "never closed"]),
        ("[{\"x\":1}\n{\"x\":2}]", ["line 2", "expected `,`"]),
        ("{\"x\":1}\n{\"x\":2\n{\"x\":3}\n", ["line 3", "starts on line 2"]),
        ("[[1,2]]", ["line 1", "orient"]),
        ("[{\"x\":1},{\"x\":2},\n{\n\"x\":3},\n{\"x\":\"a\"}]", ["line 4", "not a valid"]),
    ] {
        scratch.write("t.json", content);
        assert_has(&scratch.fails(2, &["run", "SELECT x FROM 't.json'", "--type", "x=int"]), &parts);
    }
    scratch.write("t.json", r#"{"id":{"0":1,"1":2}}"#);
    assert_has(&scratch.rows("SELECT * FROM 't.json'", &[]).1, &["one row", "orient=\"records\""]);
    scratch.write("t.json", r#"[{"p":"9.5","q":"$9.50"},{"p":"10.5","q":"$10"}]"#);
    assert_has(&scratch.rows("SELECT max(p) FROM 't.json'", &[]).1, &["\"p\" is text", "--type"]);
    assert_eq!(scratch.quiet("SELECT max(p), max(q) FROM 't.json'", &["--type", "p=double"]), "10.5,10.0");
}

#[test]
fn queries_and_configs_may_be_utf16() {
    let scratch = Scratch::new();
    for (mark, bytes) in
        [("\u{feff}", u16::to_le_bytes as fn(u16) -> [u8; 2]), ("\u{feff}", u16::to_be_bytes), ("", u16::to_le_bytes)]
    {
        let utf16 = |text: &str| format!("{mark}{text}").encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
        scratch.write("q.sql", utf16("SELECT 'é' AS x\r\n"));
        scratch.write("c.toml", utf16("file = 'q.sql'\r\n"));
        assert_eq!(scratch.ok(&["run", "--config", "c.toml"]), "x\né\n");
    }
    scratch.write("q.sql", b"SELECT\n'\xe9'");
    assert_has(&scratch.fails(2, &["run", "--file", "q.sql"]), &["q.sql", "line 2", "UTF-8"]);
}

#[test]
fn other_formats_are_refused_by_name() {
    let scratch = Scratch::new();
    // With a plain footer, the pages are noise and a signature follows the footer.
    scratch.parquet("plain.parquet", vec![("x", integers(&[1]))]);
    let mut signed = std::fs::read(scratch.path("plain.parquet")).unwrap();
    let ending = signed.split_off(signed.len() - 8);
    signed[4..30].fill(0xff);
    signed.extend(
        [&[7; 28][..], &(u32::from_le_bytes(*ending.first_chunk().unwrap()) + 28).to_le_bytes(), b"PAR1"].concat(),
    );
    for (name, content, cause) in [
        ("t.orc", b"ORC\x11\0\0\x0a".to_vec(), "an ORC file"),
        ("part-0", b"ORC\x11\0\0\x0aORC\x17".to_vec(), "an ORC file"),
        ("t.parquet", b"PARE\0\0\0\0PARE".to_vec(), "encrypted"),
        ("t.parquet", signed, "encrypted"),
        ("t.avro", b"Obj\x01\0".to_vec(), "Avro"),
        ("t.bam", gzip(b"BAM\x01\0"), "BAM"),
        ("t.csv", "x\n1\n".chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(), "UTF-32"),
        ("t.bin", vec![1, 0, 0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], "not text"),
    ] {
        scratch.write(name, content);
        let message = scratch.fails(2, &["run", &format!("SELECT * FROM '{name}'")]);
        assert_has(&message, &[name, cause]);
        assert_eq!(message.contains("UTF-32"), cause == "UTF-32");
    }
    scratch.write("t.csv", "ORCID,PARENT\n1,2\n");
    assert_eq!(scratch.quiet("SELECT * FROM 't.csv'", &[]), "1,2");
}

#[test]
fn pythons_nan_is_null_among_strings_dates_and_booleans() {
    let scratch = Scratch::new();
    let objects = [
        r#"{"s":"NaN","d":"2024-01-01","b":true,"n":1,"none":NaN}"#,
        r#"{"s":NaN,"d":NaN,"b":NaN,"n":NaN,"none":NaN}"#,
    ];
    scratch.write("t.jsonl", objects.join("\n"));
    let sql = "SELECT s, d + 1, NOT b, n, \"none\" FROM 't.jsonl' ORDER BY n";
    assert_eq!(scratch.quiet(sql, &[]), "NaN,2024-01-02,false,1.0,nan ,,,nan,nan");
}

#[test]
fn a_sheet_keeps_long_integers_and_points_out_a_last_row_of_unsaved_formulas() {
    let scratch = Scratch::new();
    scratch.write("t.xlsx", workbook(&[("A", "x;n:1234567890123456;=A2*2")]));
    let (rows, warnings) = scratch.rows("SELECT x FROM 't.xlsx'", &[]);
    assert_eq!(rows, "1234567890123456");
    assert_has(&warnings, &["row 3", "no saved result"]);
}

#[test]
fn a_fault_in_the_packing_is_named() {
    let scratch = Scratch::new();
    let packed = gzip(TABLE.repeat(1000).as_bytes());
    for (content, cause) in [(packed[..packed.len() - 12].to_vec(), "cut short"), (gzip(&packed), "a gzip file inside")]
    {
        scratch.write("t.csv.gz", content);
        assert_has(&scratch.fails(2, &["run", "SELECT * FROM 't.csv.gz'"]), &[cause]);
    }
}
