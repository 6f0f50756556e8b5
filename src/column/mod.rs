//! Columns of values, batches of columns, their compact form, and the vector loops over them.

mod arrow;
mod batch;
mod bit_packing;
mod bounds;
mod by_column;
pub mod calendar;
mod carried;
mod coalesce;
mod compact;
mod dictionary;
mod exact;
mod float_key;
mod format;
mod formula;
mod gather;
mod interner;
mod interval;
mod interval_text;
mod key;
mod mixing;
mod narrow;
mod nested_times;
mod numbering;
pub mod parse;
mod pivots;
mod prefetch;
mod row_order;
mod select;
mod size;
mod sort;
mod sort_codes;
mod spelled;
mod storage;
mod strict_cast;
mod text_key;
mod text_numbering;
mod text_pool;
mod text_table;
mod text_transfer;
mod text_words;
mod texts;
mod vectorised;
mod view_codes;
mod word_table;
mod words;

pub use arrow::{
    arrow_field, coded_from_arrow, from_arrow, in_file_unit, stored_ticks, text_views, to_arrow, type_of_field,
};
pub use batch::{BATCH_ROWS, Batch};
pub use bit_packing::unpack_bits;
pub use bounds::{Bounds, extremes, widest};
pub use by_column::ByColumn;
pub use coalesce::coalescing_groups;
pub use compact::{BATCHES_PER_PACK, Compact};
pub use dictionary::Dictionary;
pub use exact::{divide_rounding, store_exact};
pub use float_key::{float_key, float_of_key, key_value, reversible_float_key};
pub use format::write_value;
pub use formula::Formula;
pub use gather::{extend_picked, pick, pick_into};
pub use interner::Interner;
pub use interval::{DAY_MICROS, Interval, MONTH_MICROS};
pub use key::{are_lossless_text_keys, equality_keys, hash_keys, order_keys};
pub use mixing::{hash_words, mix};
pub use numbering::{Numbering, first_rows};
pub use pivots::{PivotSearch, places_among};
pub use prefetch::{CACHED_ENTRIES, prefetch};
pub use row_order::RowOrder;
pub use select::{rows_against, rows_by_destination, rows_comparing, rows_where, rows_with, write_places};
pub use size::Size;
pub use sort::{sort_batch, sort_order};
pub use storage::{Column, Values, all_valid};
pub use strict_cast::strict_cast;
pub use text_numbering::TextNumbering;
pub use text_pool::TextPool;
pub use text_transfer::{DictionaryDelta, TextDecoder, TextEncoder};
pub use texts::Texts;
#[cfg(test)]
pub use vectorised::IS_PORTABLE;
pub use vectorised::{LANES, Lanes, extend_mapped, mapped, vectorised, with_lanes};
pub use word_table::ABSENT;
pub use words::{
    pack_compact, pack_delta, packed_compact_len, packed_delta_len, restore_compact, store_compact, unpack_compact,
    unpack_delta,
};
