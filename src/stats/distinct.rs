//! The number of distinct values in a table, from how often values repeat in a sample of it.

use crate::column::Batch;
use crate::query::ColumnId;
use crate::totals::hash_rows;

/// Chao's estimator: many values seen once and few seen twice mean many never seen. It leans low on skewed data.
pub fn estimate_distinct<T: Ord + Copy>(sample: &[T], rows: f64) -> f64 {
    let mut sorted = sample.to_vec();
    sorted.sort_unstable();
    let (mut seen, mut once, mut twice) = (0.0, 0.0_f64, 0.0);
    for equal in sorted.chunk_by(|a, b| a == b) {
        seen += 1.0;
        once += f64::from(equal.len() == 1);
        twice += f64::from(equal.len() == 2);
    }
    let unsampled = (rows - sample.len() as f64).max(0.0);
    let unseen =
        if twice == 0.0 && once == seen { unsampled } else { once * (once - 1.0).max(0.0) / (2.0 * (twice + 1.0)) };
    (seen + unseen.min(unsampled * once / sample.len().max(1) as f64)).max(1.0)
}

/// The distinct rows of a table that starts with `head`. Equal rows may lie together there, so the estimate goes by how
/// many of those in its first half turn up again in its second (Lincoln and Petersen's capture and recapture).
pub fn estimate_groups(head: &Batch, rows: f64) -> f64 {
    let hashes = hash_rows(head, &head.columns.iter().map(|(id, _)| *id).collect::<Vec<ColumnId>>());
    let [first, second] =
        <[_; 2]>::from(hashes.split_at(hashes.len() / 2)).map(|half| half.iter().collect::<foldhash::HashSet<_>>());
    // One row may be in both only because the halves meet in its run.
    let again = first.intersection(&second).count() as f64 - f64::from(first.len() > 2);
    if again > 0.0 { (first.len() as f64 * second.len() as f64 / again).min(rows) } else { rows }
}
