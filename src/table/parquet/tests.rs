//! The direct decoding of pages, against the parquet crate's own reader.

use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, Float64Array, Int16Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Compression;
use parquet::file::properties::{WriterProperties, WriterVersion};

use super::ParquetFile;
use super::file::page_decoder;
use crate::column::{IS_PORTABLE, type_from_arrow};
use crate::error::Result;
use crate::query::{Type, Value};
use crate::table::InputFile;
use crate::table::records::{Decoded, decode};

/// One row group, with runs of repeats and of NULLs, and dictionaries that may overflow into plain pages.
fn written(random: &mut fastrand::Rng, rows: usize) -> Vec<u8> {
    let mut numbers = || {
        let (bits, nulls, repeats) =
            (random.u32(..64), [0, 0, 3, 90, 100][random.usize(..5)], [0, 50, 97][random.usize(..3)]);
        let mut last = Some(1);
        let next = |_| {
            if random.u8(..100) >= repeats {
                last = (random.u8(..100) >= nulls).then(|| random.i64(..) >> bits);
            }
            last
        };
        (0..rows).map(next).collect::<Vec<_>>().into_iter()
    };
    let columns: [ArrayRef; 5] = [
        Arc::new(Int64Array::from_iter(numbers())),
        Arc::new(StringArray::from_iter(numbers().map(|value| value.map(|value| format!("é{value}"))))),
        Arc::new(Date32Array::from_iter(numbers().map(|value| value.map(|value| value as i32)))),
        Arc::new(Int16Array::from_iter(numbers().map(|value| value.map(|value| value as i16)))),
        Arc::new(Float64Array::from_iter(numbers().map(|value| value.map(|value| value as f64 / 7.0)))),
    ];
    let batch = RecordBatch::try_from_iter(["a", "b", "c", "d", "e"].into_iter().zip(columns)).unwrap();
    let properties = WriterProperties::builder()
        .set_writer_version([WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0][random.usize(..2)])
        .set_compression([Compression::UNCOMPRESSED, Compression::SNAPPY][random.usize(..2)])
        .set_dictionary_enabled(random.u8(..5) > 0)
        .set_dictionary_page_size_limit([300, 1 << 20][random.usize(..2)])
        .set_write_batch_size(random.usize(1..300))
        .set_data_page_row_count_limit(random.usize(1..=rows));
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

fn opened(bytes: &[u8]) -> Result<(ParquetFile, Vec<Type>)> {
    let file = ParquetFile::new(InputFile::spooled("test.parquet".as_ref(), &mut &*bytes)?);
    let types = file.layout()?.0.fields().iter().map(|field| type_from_arrow(field.data_type()).unwrap()).collect();
    Ok((file, types))
}

fn values(batches: Decoded) -> Result<Vec<Value>> {
    let columns = batches.collect::<Result<Vec<_>>>()?.into_iter().flatten();
    Ok(columns.flat_map(|column| (0..column.len()).map(move |row| column.value(row))).collect())
}

#[test]
fn pages_decode_as_the_parquet_crate_does() {
    let mut direct = 0;
    for seed in 0..150 {
        IS_PORTABLE.set(seed % 2 == 0);
        let mut random = fastrand::Rng::with_seed(seed);
        let total = if seed % 30 == 0 { 40_000 } else { random.usize(1..1500) };
        let (file, types) = opened(&written(&mut random, total)).unwrap();
        let (skip, columns) = (if random.bool() { 0 } else { random.usize(..total) }, [0, 1, 2, 3, 4]);
        let rows = if random.bool() { total - skip } else { random.usize(1..=total - skip) };
        let plain = decode(file.record_batches(0..1, skip, rows, &columns).unwrap(), types.clone(), "");
        let fast = file.read(0..1, skip, rows, &columns, &types).unwrap();
        assert!(values(fast).unwrap() == values(plain).unwrap(), "seed {seed}");
        let window = file.file.open().unwrap();
        let metadata = ArrowReaderMetadata::load(&window, ArrowReaderOptions::new()).unwrap();
        direct += columns
            .iter()
            .filter(|&&column| page_decoder(&metadata, &window, 0..1, column, 0).unwrap().is_some())
            .count();
    }
    assert!(direct > 450, "only {direct} columns took the direct path");
}

#[test]
fn a_damaged_page_gives_every_row_or_names_the_file() {
    let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..300 {
        let mut bytes = written(&mut random, 200);
        let footer = u32::from_le_bytes(*bytes[bytes.len() - 8..].first_chunk().unwrap()) as usize;
        let at = random.usize(4..bytes.len() - 8 - footer);
        bytes[at] = random.u8(..);
        let (file, types) = opened(&bytes).unwrap();
        match file.read(0..1, 0, 200, &[0, 1, 2, 3, 4], &types).and_then(values) {
            Ok(values) => assert_eq!(values.len(), 1000),
            Err(error) => {
                assert!(error.to_string().contains("test.parquet"), "{error}");
                refused += 1;
            }
        }
    }
    assert!(refused > 20, "only {refused} were refused");
}
