//! Keeps a process within its memory, by its own accounting.
//!
//! Memory is taken in two ways. Rows that wait are [`Pack`]s, which the [`Ledger`] moves to a scratch file whenever it is
//! over its [`Budget`]. Memory that is being worked in, such as an index, is a [`Reservation`], which pushes packs out.
//! An operator asks its [`Account`] how much it may reserve, and divides its work to fit: see `dataflow/passes`.

mod account;
mod budget;
mod heap;
mod ledger;
mod machine;
mod pack;
mod scratch;
mod spool;
mod stored;

pub use account::{Account, Reservation};
pub use budget::{Budget, MemoryRules, READER_BYTES, check_addresses, format_bytes};
pub use heap::{fit_heap, trim_heap};
pub use ledger::{Holding, Ledger};
pub use machine::{is_exhausted, peak_memory, resident_memory};
pub use pack::Pack;
pub use scratch::check_folder;
pub use spool::Spool;
pub use stored::Stored;
