//! Splices Parquet files of one schema into one, without decoding their pages.

use std::io::{BufWriter, Write};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaDataReader, RowGroupMetaData};

use super::footer::{Footer, MAGIC};

/// Column chunks may be small, and small writes cost the kernel several times as much.
const BUFFER_BYTES: usize = 1 << 19;

pub struct ParquetWriter<W: Write> {
    out: BufWriter<W>,
    written: i64,
    footer: Footer,
}

impl<W: Write> ParquetWriter<W> {
    /// Takes only the schema from the `first` piece.
    pub fn begin(out: W, first: &Bytes) -> Result<Self> {
        let metadata = ParquetMetaDataReader::new().parse_and_finish(first)?;
        let footer = Footer::new(metadata.file_metadata().clone())?;
        let mut out = BufWriter::with_capacity(BUFFER_BYTES, out);
        out.write_all(MAGIC)?;
        Ok(Self { out, written: MAGIC.len() as i64, footer })
    }

    pub fn push(&mut self, piece: &Bytes) -> Result<()> {
        for group in ParquetMetaDataReader::new().parse_and_finish(piece)?.row_groups() {
            let mut copy = RowGroupMetaData::builder(group.schema_descr_ptr())
                .set_num_rows(group.num_rows())
                .set_total_byte_size(group.total_byte_size())
                .set_file_offset(self.written);
            for chunk in group.columns() {
                copy = copy.add_column_metadata(self.copy_chunk(piece, chunk)?);
            }
            self.footer.add(copy.build()?)?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.footer.write(&mut self.out)?;
        Ok(self.out.flush()?)
    }

    /// Gives the chunk's metadata for its new place.
    fn copy_chunk(&mut self, piece: &Bytes, chunk: &ColumnChunkMetaData) -> Result<ColumnChunkMetaData> {
        let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
        let range = usize::try_from(start)?..usize::try_from(start.saturating_add(chunk.compressed_size()))?;
        let pages = piece.get(range).ok_or_else(|| ParquetError::EOF("a column lies outside its piece".into()))?;
        self.out.write_all(pages)?;
        let shift = self.written - start;
        self.written += chunk.compressed_size();
        let moved = (chunk.clone().into_builder())
            .set_data_page_offset(chunk.data_page_offset() + shift)
            .set_dictionary_page_offset(chunk.dictionary_page_offset().map(|offset| offset + shift))
            .set_column_index_offset(None)
            .set_column_index_length(None)
            .set_offset_index_offset(None)
            .set_offset_index_length(None);
        // Bounds leave NaN out, and a reader to whom it is the greatest float would skip rows that it wants.
        let has_nan = chunk.statistics().and_then(|statistics| statistics.nan_count_opt()) > Some(0);
        if has_nan { moved.clear_statistics() } else { moved }.build()
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::AsArray;
    use arrow::datatypes::Int64Type;
    use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

    use super::*;
    use crate::column::{Batch, Column, Values};
    use crate::query::{ColumnId, Type};
    use crate::table::output::{Encoder, Format};

    #[test]
    fn any_number_of_pieces_read_back_as_one_file() {
        // The first name has the bytes that the footer's head is found by.
        let names = vec!["\0\u{19}\u{c}".to_owned(), "text".to_owned()];
        let mut encoder = Encoder::new(Format::Parquet, names.clone(), vec![Type::BIGINT, Type::Text]);
        for groups in [0, 1, 14, 15, 16, 130] {
            encoder.push(encoder.empty_batch()).unwrap();
            let mut file = Vec::new();
            let mut writer = ParquetWriter::begin(&mut file, &encoder.finish().unwrap().unwrap()).unwrap();
            for group in 0..groups {
                let numbers: Vec<i64> = (100 * group..100 * (group + 1)).collect();
                let texts: Vec<String> = numbers.iter().map(|number| (number / 40).to_string()).collect();
                let mut batch = Batch::of_column(ColumnId(0), Column::from(numbers));
                batch.set(ColumnId(1), Column { values: Values::Text(texts.iter().collect()), valid: None });
                encoder.push(batch).unwrap();
                writer.push(&encoder.finish().unwrap().unwrap()).unwrap();
            }
            writer.finish().unwrap();
            let reader = ParquetRecordBatchReaderBuilder::try_new(Bytes::from(file)).unwrap();
            assert_eq!(reader.metadata().num_row_groups() as i64, groups);
            assert_eq!(reader.metadata().file_metadata().num_rows(), 100 * groups);
            assert_eq!(reader.schema().field(0).name(), &names[0]);
            let mut rows = Vec::new();
            for batch in reader.build().unwrap().map(Result::unwrap) {
                let (numbers, texts) =
                    (batch.column(0).as_primitive::<Int64Type>(), batch.column(1).as_string::<i32>());
                rows.extend(
                    numbers.values().iter().zip(texts).map(|(&number, text)| (number, text.unwrap().to_owned())),
                );
            }
            assert_eq!(rows, (0..100 * groups).map(|number| (number, (number / 40).to_string())).collect::<Vec<_>>());
        }
    }
}
