//! The footer of a Parquet file that is being written.
//!
//! The parquet crate would hold some 700 bytes for each column of each row group until the end, which for a wide table is
//! a good part of a small memory limit. Here each row group is kept as it will be written, in about an eighth of that.
//!
//! The crate also says that floats have IEEE 754's total order. That is a recent member of a Thrift union, and readers such
//! as Polars 1.36 refuse the whole file for it. So the footer is made to say that every column has its type's order.
//! Without NaN, statistics mean the same under both.

use std::io::Write;

use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataWriter, RowGroupMetaData};

use super::pages::write_unsigned;

pub const MAGIC: &[u8] = b"PAR1";

// In Thrift's compact form a footer is its head, the number of rows, the list of row groups, and its tail.
/// The header of a field that is a list and comes next in its struct.
const LIST_FIELD: u8 = 0x19;
/// The header of a list of structs. Its upper four bits are the length, or all ones if the length follows.
const STRUCTS: u8 = 0x0c;
const LONG_LIST: usize = 15;
/// Each column order: a field of the union, the end of its empty struct, and the end of the union.
const TYPE_ORDER: [u8; 3] = [0x1c, 0, 0];
const TOTAL_ORDER: [u8; 3] = [0x2c, 0, 0];

pub struct Footer {
    file: FileMetaData,
    head: Vec<u8>,
    tail: Vec<u8>,
    rows: u64,
    groups: Vec<Box<[u8]>>,
}

fn unexpected() -> ParquetError {
    ParquetError::General("the footer is not laid out as expected".into())
}

/// The footer of a file with these row groups, without the length and the magic number that follow it.
fn encoded(file: &FileMetaData, groups: Vec<RowGroupMetaData>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ParquetMetaDataWriter::new(&mut bytes, &ParquetMetaData::new(file.clone(), groups)).finish()?;
    bytes.truncate(bytes.len().saturating_sub(size_of::<u32>() + MAGIC.len()));
    Ok(bytes)
}

/// What stands between the head and the first row group.
fn counts(rows: u64, groups: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    // A signed number is written doubled.
    write_unsigned(&mut bytes, 2 * rows);
    bytes.extend([LIST_FIELD, (groups.min(LONG_LIST) as u8) << 4 | STRUCTS]);
    if groups >= LONG_LIST {
        write_unsigned(&mut bytes, groups as u64);
    }
    bytes
}

impl Footer {
    /// For a file with the schema and the key-value pairs of `file`.
    pub fn new(file: FileMetaData) -> Result<Self> {
        let empty = encoded(&file, Vec::new())?;
        let (version, schema) = (file.version(), file.schema_descr_ptr());
        let bare = encoded(&FileMetaData::new(version, 0, None, None, schema, None), Vec::new())?;
        // A bare footer's tail has only its column orders, so the head ends where the two last share their counts.
        let shared = empty.iter().zip(&bare).take_while(|(a, b)| a == b).count();
        let no_rows = counts(0, 0);
        let head_bytes = memchr::memmem::rfind(&empty[..shared], &no_rows).ok_or_else(unexpected)?;
        let (head, tail) = (empty[..head_bytes].to_vec(), empty[head_bytes + no_rows.len()..].to_vec());
        Ok(Self { file, head, tail, rows: 0, groups: Vec::new() })
    }

    pub fn add(&mut self, group: RowGroupMetaData) -> Result<()> {
        let rows = u64::try_from(group.num_rows())?;
        let whole = encoded(&self.file, vec![group])?;
        let after_head = whole.strip_prefix(&self.head[..]).ok_or_else(unexpected)?;
        let after_counts = after_head.strip_prefix(&counts(rows, 1)[..]).ok_or_else(unexpected)?;
        let group = after_counts.strip_suffix(&self.tail[..]).ok_or_else(unexpected)?;
        self.groups.push(group.into());
        self.rows += rows;
        Ok(())
    }

    pub fn write(mut self, out: &mut impl Write) -> Result<()> {
        self.use_type_orders()?;
        let counts = counts(self.rows, self.groups.len());
        let groups = self.groups.iter().map(|group| &group[..]);
        let mut length = 0;
        for part in [&self.head[..], &counts].into_iter().chain(groups).chain([&self.tail[..]]) {
            out.write_all(part)?;
            length += part.len();
        }
        let too_long = |_| ParquetError::General("its footer would be over 2 GiB; write a folder of parts".into());
        out.write_all(&i32::try_from(length).map_err(too_long)?.to_le_bytes())?;
        Ok(out.write_all(MAGIC)?)
    }

    /// The list of column orders is the last field, before the byte that ends the footer.
    fn use_type_orders(&mut self) -> Result<()> {
        let columns = self.file.schema_descr().num_columns();
        let start = self.tail.len().checked_sub(columns * TYPE_ORDER.len() + 1).ok_or_else(unexpected)?;
        for order in self.tail[start..].as_chunks_mut().0 {
            if ![TYPE_ORDER, TOTAL_ORDER].contains(order) {
                return Err(unexpected());
            }
            *order = TYPE_ORDER;
        }
        Ok(())
    }
}
