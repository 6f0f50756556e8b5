//! Columns of values, batches of columns, and the evaluation of expressions over them.

mod arithmetic;
mod arrow;
mod batch;
mod calendar;
mod cast;
mod eval;
mod format;
mod key;
mod logic;
mod numbering;
pub mod parse;
mod prefetch;
mod storage;
mod strings;
mod words;

pub use arrow::{arrow_type, from_arrow, to_arrow, type_from_arrow};
pub use batch::{BATCH_ROWS, Batch};
pub use cast::{cast, keeps_stored_values};
pub use eval::evaluate;
pub use format::{describe, write_value};
pub use key::{float_key, float_of_key, hash_words, key_column, key_value, mix, order_keys};
pub use numbering::{ABSENT, Numbering};
pub use prefetch::{CACHED_ENTRIES, prefetch};
pub use storage::{Column, Texts, Values, all_valid, pick, rows_where};
pub use words::{pack, packed_len, unpack};
