//! Window functions. The rows are sorted over all the workers, by partition and then order, so each row has a *position*,
//! and each frame is a range of positions. A partition may span workers, which then lend each other what their frames
//! reach.

mod aggregate;
mod calls;
mod excerpt;
mod frames;
mod large;
mod line;
mod navigation;
mod operator;
mod ranking;
mod runs;
mod stretch;

pub use operator::windowed;
