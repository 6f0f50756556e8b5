//! Outputs that other programs read as they were meant, and that replace no input.

use std::sync::Arc;

use parquet::basic::{ColumnOrder, Encoding, LogicalType};
use parquet::file::reader::{FileReader, SerializedFileReader};
use thetaflow::arrow::array::{Float64Array, TimestampSecondArray, UInt32Array};

use crate::support::{Scratch, assert_has, integers};

fn copied(scratch: &Scratch) -> SerializedFileReader<std::fs::File> {
    scratch.ok(&["run", "SELECT * FROM 't.parquet'", "--output", "copy.parquet"]);
    assert_eq!(scratch.quiet("SELECT * FROM 'copy.parquet'", &[]), scratch.quiet("SELECT * FROM 't.parquet'", &[]));
    SerializedFileReader::new(std::fs::File::open(scratch.path("copy.parquet")).unwrap()).unwrap()
}

#[test]
fn floats_have_the_column_order_that_every_reader_knows() {
    let scratch = Scratch::new();
    let floats = |last: f64| Arc::new(Float64Array::from(vec![1.0, last]));
    scratch.parquet("t.parquet", vec![("a", floats(2.0)), ("n", integers(&[1, 2])), ("b", floats(f64::NAN))]);
    let reader = copied(&scratch);
    let orders = reader.metadata().file_metadata().column_orders().unwrap();
    assert!(orders.len() == 3 && orders.iter().all(|order| matches!(order, ColumnOrder::TYPE_DEFINED_ORDER(_))));
    let chunks = reader.metadata().row_group(0).columns();
    assert_eq!(chunks.iter().map(|chunk| chunk.statistics().is_some()).collect::<Vec<_>>(), [true, true, false]);
}

#[test]
fn only_narrow_differences_are_packed_and_seconds_are_timestamps() {
    let scratch = Scratch::new();
    scratch.parquet(
        "t.parquet",
        vec![
            ("narrow", integers(&[0, 0, (1 << 28) - 1])),
            ("wide", integers(&[0, 0, 1 << 28])),
            ("unsigned", Arc::new(UInt32Array::from(vec![u32::MAX, 0, 1 << 31]))),
            ("seconds", Arc::new(TimestampSecondArray::from(vec![1, 2, 1_700_000_000]))),
        ],
    );
    let reader = copied(&scratch);
    let chunks = reader.metadata().row_group(0).columns();
    let are_packed = chunks.iter().map(|chunk| chunk.encodings().any(|used| used == Encoding::DELTA_BINARY_PACKED));
    assert_eq!(are_packed.collect::<Vec<_>>(), [true, false, false, false]);
    assert_eq!(chunks[2].statistics().unwrap().max_bytes_opt(), Some(&[0xff; 4][..]));
    assert!(matches!(chunks[3].column_descr().logical_type_ref(), Some(LogicalType::Timestamp { .. })));
}

#[test]
fn formulas_get_one_warning_or_an_apostrophe() {
    let scratch = Scratch::new();
    let rows = "-1,=1+1\n-2,@a\n-3,-x\n-4,+1\n-5,\"\t=A1\"\n-6,-\n-7,-2.5\n-8,a=b\n";
    scratch.write("t.csv", format!("n,text\n{}", rows.repeat(5000)));
    for flags in [["--workers", "3"], ["--processes", "2"], ["--output", "out.tsv"], ["--output", "out.csv/"]] {
        assert_eq!(
            scratch.rows("SELECT * FROM 't.csv'", &flags).1.matches("--escape-formulas").count(),
            1,
            "{flags:?}"
        );
    }
    let sql = "SELECT DISTINCT n, text FROM 't.csv' ORDER BY n DESC";
    let escaped = "-1,'=1+1 -2,'@a -3,'-x -4,'+1 -5,'\t=A1 -6,- -7,-2.5 -8,a=b";
    scratch.write("c.toml", "escape-formulas = true");
    assert_eq!(scratch.quiet(sql, &["--escape-formulas"]), escaped);
    assert_eq!(scratch.quiet(sql, &["--config", "c.toml", "--processes", "2"]), escaped);
    assert_eq!(scratch.quiet(sql, &["--output", "out.parquet"]), "");
    assert_eq!(scratch.quiet("SELECT DISTINCT text FROM 't.csv' WHERE n = -7", &[]), "-2.5");
    assert_has(&scratch.rows("SELECT 1 AS \"=x\"", &[]).1, &["formula"]);
    assert_eq!(scratch.ok(&["run", "SELECT 1 AS \"=x\"", "--escape-formulas"]), "'=x\n1\n");
}

#[test]
fn an_output_never_replaces_a_table_that_the_query_leaves_unused() {
    let scratch = Scratch::new();
    scratch.write("in/part-00000.csv", "x\n1\n");
    scratch.write("r.json", "{}");
    std::os::unix::fs::symlink("in/part-00000.csv", scratch.path("link.csv")).unwrap();
    for table in ["t=in/part-00000.csv", "t=in", "t=in/*.csv", "t=link.csv"] {
        for output in ["in/part-00000.csv", "link.csv", "in/"] {
            assert_has(&scratch.fails(2, &["run", "SELECT 2", "-t", table, "-o", output]), &["given as table \"t\""]);
        }
    }
    assert_has(&scratch.fails(2, &["run", "SELECT 2", "-t", "t=r.json", "--report", "r.json"]), &["given as table"]);
    assert_eq!(scratch.read("in/part-00000.csv"), "x\n1\n");
}
