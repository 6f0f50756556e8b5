//! One of the paper's MapReduce jobs.
//!
//! ```text
//! Scan ┄► Quantiles ┄► Bounds ┄► Cut ┄► Route ═exchange═► Receive ┄► local join, box by box
//! ```
//!
//! Every worker scans and routes the tuples that it holds; only the job's own workers receive. The three steps after the
//! scan are those of the `hilbert` partitioner, on which the workers agree. From Route to Receive it is one timely dataflow,
//! the [`shuffle`]. The local join is then pulled by whoever wants its rows, since timely has no
//! back-pressure: by a [`Reducer`] where all inputs are held, and by a [`StreamReducer`] where one streams. A job whose
//! inputs exceed memory does all this once for each of its [`JobPasses`].

mod joiner;
mod map;
mod passes;
mod record;
mod reduce;
mod route;
mod share;
mod shuffle;
mod stream;

pub use passes::{JobPasses, ReadyJob};
pub use reduce::Reducer;
pub use stream::StreamReducer;
