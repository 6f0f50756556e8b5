//! Columns of values, batches of columns, their compact form, and the vector loops over them.

mod arrow;
mod batch;
mod bit_packing;
mod bounds;
pub mod calendar;
mod carried;
mod compact;
mod dictionary;
mod exact;
mod float_key;
mod format;
mod formula;
mod gather;
mod key;
mod narrow;
mod numbering;
mod packer;
pub mod parse;
mod prefetch;
mod select;
mod storage;
mod texts;
mod vectorised;
mod words;

pub use arrow::{arrow_field, from_arrow, stored_ticks, to_arrow, type_of_field};
pub use batch::{BATCH_ROWS, Batch};
pub use bit_packing::unpack_bits;
pub use bounds::{Bounds, extremes, widest};
pub use compact::Compact;
pub use dictionary::Dictionary;
pub use exact::{divide_rounding, store_exact};
pub use float_key::{float_key, float_of_key, key_value};
pub use format::write_value;
pub use formula::Formula;
pub use gather::{extend_picked, pick, pick_into};
pub use key::{hash_words, mix, order_keys, short_text_keys};
pub use numbering::{ABSENT, Numbering};
pub use packer::{BATCHES_A_PACK, Packer};
pub use prefetch::{CACHED_ENTRIES, prefetch};
pub use select::{rows_against, rows_comparing, rows_where, rows_with, write_places};
pub use storage::{Column, Values, all_valid};
pub use texts::Texts;
#[cfg(test)]
pub use vectorised::IS_PORTABLE;
pub use vectorised::{LANES, Lanes, extend_mapped, mapped, vectorised, with_lanes};
pub use words::{pack_compact, packed_compact_len, unpack_compact};
