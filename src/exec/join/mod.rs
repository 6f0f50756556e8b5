//! One thread's part of a join: it turns rows into tuples, joins the tuples of each box, and finds an outer join's
//! unmatched rows.

mod dictionary;
mod held;
mod job;
mod joiner;
mod match_set;
mod runtime_filter;
mod tuples;
mod unmatched;
mod weighing;

pub use dictionary::{dictionary_entries, dictionary_of};
pub use held::{HeldInput, HeldTuples};
pub use job::RunningJob;
pub use joiner::Joiner;
pub use match_set::{MatchBitmap, MatchSet};
pub use runtime_filter::{RuntimeFilter, key_bounds};
pub use tuples::{TupleMaker, TupleSpec};
pub use unmatched::SettledRows;
pub use weighing::Weigher;
