//! The kinds of round in which a best match gives its results.

use crate::table::Batches;

/// The source of the current round's rows.
pub enum RoundRows {
    /// The probe rows stream from their stage.
    Streamed,
    /// The probe rows have been buffered, with their equality keys already computed.
    Keyed(Batches),
    Results(Batches),
}
