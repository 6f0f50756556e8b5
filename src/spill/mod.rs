//! Keeps a process within its memory limit, by counting what operators hold and spilling rows to the disk.
//!
//! Memory is taken in two ways. Rows that wait for a later step are [`Pack`]s, which the [`Ledger`] moves to the
//! scratch store whenever the bytes that it counts exceed the [`Budget`](budget::Budget). Working memory, such as an
//! index, is a [`Reservation`], which cannot be spilled and so pushes packs out. An operator asks its [`Account`] for a
//! memory grant, and divides its work into passes that fit the grant.

mod account;
mod budget;
mod disk;
mod heap;
mod ledger;
mod machine;
mod pack;
mod spool;
mod stored;

pub use account::{Account, Reservation};
pub use budget::{MemoryRules, READER_BYTES, check_addresses, format_bytes};
pub use disk::check_folder;
pub use heap::{fit_heap, trim_heap};
pub use ledger::{Holding, Ledger};
pub use machine::{cpu_seconds, peak_memory, resident_memory, room_before_exhaustion, thread_cpu_seconds};
pub use pack::Pack;
pub use spool::Spool;
pub use stored::Stored;
