//! One thread's part of a best match: it computes the rows' keys, and searches the indexes that [`crate::best`] has
//! built.

mod home;
mod searcher;
mod sharding;
mod standings;

pub use home::Home;
pub use searcher::Searcher;
pub use sharding::Sharding;
pub use standings::Standings;
