//! Finishes a Parquet file with a footer that older readers can parse.
//!
//! The parquet crate always says that floats have IEEE 754's total order. That is a recent member of a Thrift union, and
//! readers such as Polars 1.36 refuse the whole file for it. So the footer is held back, and made to say that every column
//! has its type's order. Without NaN, statistics mean the same under both.

use std::io::{self, BufWriter, Write};

use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::writer::SerializedFileWriter;

/// Each order in Thrift's compact form: a field of the union, the end of its empty struct, and the end of the union.
const TYPE_ORDER: [u8; 3] = [0x1c, 0, 0];
const TOTAL_ORDER: [u8; 3] = [0x2c, 0, 0];
/// After the list of orders, which is the footer's last field: its end, its length and `PAR1`.
const ENDING_BYTES: usize = 1 + 4 + 4;

pub struct Sink<W: Write> {
    out: BufWriter<W>,
    footer: Option<Vec<u8>>,
}

impl<W: Write> Sink<W> {
    pub fn new(out: W) -> Self {
        // The parquet crate would write 8 KiB at a time, which costs the kernel several times as much.
        Self { out: BufWriter::with_capacity(1 << 19, out), footer: None }
    }
}

impl<W: Write> Write for Sink<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.footer {
            Some(footer) => footer.write(bytes),
            None => self.out.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

pub fn finish<W: Write + Send>(mut writer: SerializedFileWriter<Sink<W>>) -> Result<()> {
    let columns = writer.schema_descr().num_columns();
    writer.flush()?;
    writer.inner_mut().footer = Some(Vec::new());
    let Sink { mut out, footer } = writer.into_inner()?;
    let mut footer = footer.unwrap_or_default();
    let unexpected = || ParquetError::General("the footer does not end in its column orders".into());
    let start = footer.len().checked_sub(ENDING_BYTES + columns * TYPE_ORDER.len()).ok_or_else(unexpected)?;
    for order in footer[start..].as_chunks_mut().0.iter_mut().take(columns) {
        if ![TYPE_ORDER, TOTAL_ORDER].contains(order) {
            return Err(unexpected());
        }
        *order = TYPE_ORDER;
    }
    out.write_all(&footer)?;
    Ok(out.flush()?)
}

/// Bounds leave NaN out, and a reader to whom it is the greatest float would skip rows that it wants.
pub fn without_misleading_statistics(chunk: ColumnChunkMetaData) -> Result<ColumnChunkMetaData> {
    match chunk.statistics().and_then(|statistics| statistics.nan_count_opt()) {
        Some(1..) => chunk.into_builder().clear_statistics().build(),
        _ => Ok(chunk),
    }
}
