//! Parquet and Arrow files as other tools write them.

use std::fs::File;
use std::sync::Arc;

use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use thetaflow::arrow::array::*;
use thetaflow::arrow::compute::cast;
use thetaflow::arrow::datatypes::{DataType, Int8Type, Int32Type, TimeUnit};
use thetaflow::arrow::ipc::writer::{FileWriter, StreamWriter};
use thetaflow::{Error, Session};

use crate::support::{Scratch, assert_has, lines, sorted};

fn write_parquet(
    scratch: &Scratch,
    name: &str,
    batch: &RecordBatch,
    compression: Compression,
    group_rows: usize,
) -> Session {
    let properties =
        WriterProperties::builder().set_compression(compression).set_max_row_group_row_count(Some(group_rows)).build();
    let mut writer =
        ArrowWriter::try_new(File::create(scratch.path(name)).unwrap(), batch.schema(), Some(properties)).unwrap();
    writer.write(batch).unwrap();
    writer.close().unwrap();
    session_on(scratch, name)
}

fn session_on(scratch: &Scratch, name: &str) -> Session {
    let mut session = Session::new();
    session.register_path("t", scratch.path(name)).settings.workers = Some(3);
    session
}

fn numbers(rows: i64) -> RecordBatch {
    RecordBatch::try_from_iter([("n", Arc::new(Int64Array::from_iter_values(0..rows)) as ArrayRef)]).unwrap()
}

fn every_type() -> RecordBatch {
    let small = Int64Array::from(vec![Some(1), None, Some(99)]);
    let units = [TimeUnit::Second, TimeUnit::Millisecond, TimeUnit::Microsecond, TimeUnit::Nanosecond];
    let types = [
        DataType::Int8,
        DataType::Int16,
        DataType::Int32,
        DataType::UInt8,
        DataType::UInt32,
        DataType::Float32,
        DataType::Float64,
        DataType::Boolean,
        DataType::Date32,
        DataType::Utf8,
    ]
    .into_iter()
    .chain([(5, 2), (15, 2), (30, 4)].map(|(precision, scale)| DataType::Decimal128(precision, scale)))
    .chain(units.map(|unit| DataType::Timestamp(unit, None)))
    .chain([DataType::Time64(TimeUnit::Microsecond), DataType::Duration(TimeUnit::Microsecond)]);
    let mut columns: Vec<ArrayRef> = types.map(|ty| cast(&small, &ty).unwrap()).collect();
    columns.push(Arc::new(UInt64Array::from(vec![Some(u64::MAX), None, Some(1 << 63)])));
    columns.push(Arc::new(TimestampMillisecondArray::from(vec![Some(1), None, Some(-5)]).with_timezone("UTC")));
    RecordBatch::try_from_iter(columns.into_iter().enumerate().map(|(at, column)| (format!("c{at}"), column))).unwrap()
}

#[test]
fn every_type_keeps_its_type_and_values_through_every_codec() {
    let (scratch, batch) = (Scratch::new(), every_type());
    let types =
        |batch: &RecordBatch| batch.columns().iter().map(|column| column.data_type().clone()).collect::<Vec<_>>();
    let codecs = [
        Compression::UNCOMPRESSED,
        Compression::SNAPPY,
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
        Compression::LZ4,
        Compression::LZ4_RAW,
        Compression::ZSTD(Default::default()),
    ];
    for codec in codecs {
        let found = write_parquet(&scratch, "t.parquet", &batch, codec, 2).query("SELECT * FROM t").unwrap();
        assert_eq!(
            (types(&found[0]), sorted(lines(&found))),
            (types(&batch), sorted(lines(std::slice::from_ref(&batch)))),
            "{codec:?}"
        );
    }
    for name in ["copy.parquet", "copy.arrow"] {
        session_on(&scratch, "t.parquet").write("SELECT * FROM t", scratch.path(name)).unwrap();
        let found = session_on(&scratch, name).query("SELECT * FROM t").unwrap();
        assert_eq!(
            (types(&found[0]), sorted(lines(&found))),
            (types(&batch), sorted(lines(std::slice::from_ref(&batch)))),
            "{name}"
        );
    }
    for column in 0..batch.num_columns() {
        let sql = format!("SELECT count(*) FROM t a, t b WHERE a.c{column} <= b.c{column}");
        let ties = usize::from(*batch.column(column).data_type() == DataType::Boolean);
        assert_eq!(lines(&session_on(&scratch, "t.parquet").query(&sql).unwrap()), [(3 + ties).to_string()], "{sql}");
    }
}

#[test]
fn timestamps_of_different_units_compare_as_instants() {
    let scratch = Scratch::new();
    let session = write_parquet(&scratch, "t.parquet", &every_type(), Compression::SNAPPY, 10);
    let sql = "SELECT count(*) FROM t a, t b WHERE a.c13 > b.c14 AND a.c14 > b.c15 AND a.c15 > b.c16 AND a.c8 > b.c16";
    assert_eq!(lines(&session.query(sql).unwrap()), ["4"]);
}

#[test]
fn durations_are_never_rounded() {
    let scratch = Scratch::new();
    let distinct = |nanos: Vec<i64>| {
        let batch =
            RecordBatch::try_from_iter([("d", Arc::new(DurationNanosecondArray::from(nanos)) as ArrayRef)]).unwrap();
        write_parquet(&scratch, "t.parquet", &batch, Compression::SNAPPY, 10).query("SELECT count(DISTINCT d) FROM t")
    };
    assert_eq!(lines(&distinct(vec![1000, 2000]).unwrap()), ["2"]);
    assert_has(&distinct(vec![1001, 1002]).unwrap_err().to_string(), &["t.parquet", "1001 ns"]);
}

#[test]
fn sparks_int96_is_read_past_the_range_of_nanoseconds() {
    let scratch = Scratch::new();
    let schema = parquet::schema::parser::parse_message_type("message spark_schema { required int96 at; }").unwrap();
    let mut writer =
        SerializedFileWriter::new(File::create(scratch.path("t.parquet")).unwrap(), schema.into(), Default::default())
            .unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<Int96Type>().write_batch(&[Int96::from(vec![1_000_000_000, 0, 5_373_484])], None, None).unwrap();
    column.close().and_then(|()| group.close()).and_then(|_| writer.close()).unwrap();
    assert_eq!(lines(&session_on(&scratch, "t.parquet").query("SELECT * FROM t").unwrap()), ["9999-12-31T00:00:01"]);
}

#[test]
fn dictionaries_and_views_are_text_and_a_list_matters_only_if_used() {
    let words = [Some("a rather long word"), None, Some("b")];
    let columns: [(&str, ArrayRef); 4] = [
        ("list", Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1)]), None, None]))),
        ("dictionary", Arc::new(words.into_iter().collect::<DictionaryArray<Int8Type>>())),
        ("view", Arc::new(StringViewArray::from(words.to_vec()))),
        ("large", Arc::new(LargeStringArray::from(words.to_vec()))),
    ];
    let (scratch, batch) = (Scratch::new(), RecordBatch::try_from_iter(columns).unwrap());
    write_parquet(&scratch, "t.parquet", &batch, Compression::SNAPPY, 10);
    let mut file = FileWriter::try_new(File::create(scratch.path("t.arrow")).unwrap(), &batch.schema()).unwrap();
    file.write(&batch).and_then(|()| file.finish()).unwrap();
    let mut stream = StreamWriter::try_new(File::create(scratch.path("t.arrows")).unwrap(), &batch.schema()).unwrap();
    stream.write(&batch).and_then(|()| stream.finish()).unwrap();
    for session in ["t.parquet", "t.arrow", "t.arrows"].map(|name| session_on(&scratch, name)) {
        assert_eq!(
            sorted(lines(&session.query("SELECT a.large FROM t a JOIN t b ON a.view = b.dictionary").unwrap())),
            ["a rather long word", "b"]
        );
        assert_has(
            &session.query("SELECT * FROM t").unwrap_err().to_string(),
            &["\"list\" cannot be read", "not supported"],
        );
    }
}

#[test]
fn row_groups_of_any_size_are_read_once() {
    let scratch = Scratch::new();
    for (rows, group_rows) in [(20_000, 7), (250_000, 250_000), (0, 1)] {
        let session = write_parquet(&scratch, "t.parquet", &numbers(rows), Compression::SNAPPY, group_rows);
        assert_eq!(
            lines(&session.query("SELECT count(*), coalesce(sum(n), 0) FROM t").unwrap()),
            [format!("{rows}|{}", rows * (rows - 1) / 2)]
        );
    }
}

/// The middle of the file is wiped, so only a scan that skips it can answer.
#[test]
fn statistics_skip_row_groups_for_filters_and_for_a_small_tables_keys() {
    let scratch = Scratch::new();
    let session = write_parquet(&scratch, "t.parquet", &numbers(200_000), Compression::SNAPPY, 20_000);
    let mut bytes = std::fs::read(scratch.path("t.parquet")).unwrap();
    let length = bytes.len();
    bytes[length * 4 / 10..length * 6 / 10].fill(0xff);
    scratch.write("t.parquet", bytes);
    assert_eq!(
        lines(&session.query("SELECT count(*), min(n) FROM t WHERE n BETWEEN 19999 AND 20000").unwrap()),
        ["2|19999"]
    );
    assert_eq!(lines(&session.query("SELECT n FROM t, (SELECT 180000 AS key) WHERE n = key").unwrap()), ["180000"]);
    assert!(matches!(session.query("SELECT sum(n) FROM t"), Err(Error::Input(message)) if message.contains("damaged")));
}

#[test]
fn a_truncated_or_damaged_file_is_the_files_fault() {
    let scratch = Scratch::new();
    let session = write_parquet(
        &scratch,
        "t.parquet",
        &every_type().project(&[2, 9, 11]).unwrap(),
        Compression::UNCOMPRESSED,
        10,
    );
    let whole = std::fs::read(scratch.path("t.parquet")).unwrap();
    for length in [0, 3, 20, whole.len() / 2, whole.len() - 1] {
        scratch.write("t.parquet", &whole[..length]);
        assert_has(&scratch.fails(2, &["run", "SELECT * FROM 't.parquet'"]), &["t.parquet", "truncated"]);
    }
    for at in (0..whole.len()).step_by(5) {
        scratch.write("t.parquet", [&whole[..at], &[whole[at] ^ 0x15], &whole[at + 1..]].concat());
        assert!(!matches!(session.query("SELECT * FROM t"), Err(Error::Internal(_) | Error::System(_))), "byte {at}");
    }
}
