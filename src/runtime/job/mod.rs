//! Runs one of the paper's MapReduce jobs.
//!
//! ```text
//! sample ┄► splitters ┄► bucket bounds ┄► cut the cube ┄► Route ═exchange═► Receive ┄► local join, box by box
//! ```
//!
//! Every worker is a *mapper*, which routes the tuples that it holds. Only the job's own workers are *reducers*, which
//! receive tuples and join them. The first four steps are collectives, and only the `hilbert` partitioner needs them;
//! see [`map`]. From Route to Receive the job is one timely dataflow; see [`shuffle`].
//!
//! Timely has no back-pressure, so the dataflow ends where the tuples arrive, and the results of the local join are
//! pulled from there. A [`Reducer`] runs that join if all the inputs have been buffered, and a [`StreamReducer`] runs
//! it if one input streams. A job whose inputs exceed memory repeats all these steps for each of its [`JobPasses`]. A
//! total under inequalities first puts its tuples in [`slabs`].

mod map;
mod passes;
mod ready;
mod received;
mod reduce;
mod shuffle;
mod slab_grid;
mod slab_totals;
mod slabs;
mod stream;

pub use passes::JobPasses;
pub use ready::ReadyJob;
pub use reduce::Reducer;
pub use stream::StreamReducer;
