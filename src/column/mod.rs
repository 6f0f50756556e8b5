//! Columns of values, batches of columns, and the evaluation of expressions over them.

mod arithmetic;
mod arrow;
mod batch;
mod bit_packing;
mod bounds;
mod calendar;
mod cast;
mod compact;
mod eval;
mod format;
mod gather;
mod key;
mod logic;
mod narrow;
mod numbering;
mod packer;
pub mod parse;
mod prefetch;
mod select;
mod storage;
mod strings;
mod texts;
mod vectorised;
mod words;

pub use arrow::{arrow_type, from_arrow, to_arrow, type_from_arrow};
pub use batch::{BATCH_ROWS, Batch};
pub use bit_packing::unpack_bits;
pub use bounds::{Bounds, extremes, widest};
pub use cast::{cast, keeps_stored_values};
pub use compact::Compact;
pub use eval::evaluate;
pub use format::{describe, write_value};
pub use gather::{extend_picked, pick};
pub use key::{float_key, float_of_key, hash_words, key_column, key_value, mix, order_keys, short_text_keys};
pub use numbering::{ABSENT, Numbering};
pub use packer::Packer;
pub use prefetch::{CACHED_ENTRIES, prefetch};
pub use select::{Interval, rows_comparing, write_places};
pub use storage::{Column, Values, all_valid, rows_where, rows_with};
pub use texts::Texts;
#[cfg(test)]
pub use vectorised::IS_PORTABLE;
pub use vectorised::{LANES, Lanes, extend_mapped, mapped, vectorised, with_lanes};
pub use words::{pack_compact, packed_compact_len, unpack_compact};
