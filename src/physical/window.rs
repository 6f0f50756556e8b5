//! The physical plan of a window: its function calls, and the sort keys by which its rows are shuffled and sorted.

use serde::{Deserialize, Serialize};

use super::parts::{Distribution, Ties};
use crate::query::{ColumnId, Expr, FrameEdge, OrderKey, ReservedColumns, SortKey, Window, WindowCall};
use crate::totals::Partials;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PhysicalWindow {
    pub window: Window,
    /// The keys of PARTITION BY come first, and then those of ORDER BY.
    pub keys: Vec<SortKey>,
    /// Each entry is a sort key that is not a plain column, with the temporary column into which it is computed before
    /// the sort.
    pub computed_keys: Vec<(ColumnId, Expr)>,
}

/// Returns true if `call` is a holistic aggregate, such as a median, over an unbounded frame. Such a call needs most of
/// a partition's rows on one worker.
fn needs_whole_partitions(call: &WindowCall) -> bool {
    let is_unbounded = [&call.frame.start, &call.frame.end].contains(&&FrameEdge::Unbounded);
    is_unbounded && call.aggregate().is_some_and(|aggregate| !Partials::can_merge(aggregate))
}

/// Returns true if `call` is a holistic aggregate whose frame may cover any number of rows that tie in the ORDER BY. If
/// those rows were divided, each of their workers would copy them all.
fn needs_whole_peer_groups(call: &WindowCall) -> bool {
    let counts_rows = |edge: &FrameEdge| matches!(edge, FrameEdge::CurrentRow | FrameEdge::Rows(..));
    let covers_peers = !counts_rows(&call.frame.start) || !counts_rows(&call.frame.end);
    covers_peers && call.aggregate().is_some_and(|aggregate| !Partials::can_merge(aggregate))
}

impl PhysicalWindow {
    pub fn new(window: &Window) -> Self {
        let (mut keys, mut computed_keys) = (Vec::new(), Vec::new());
        let all = window.partition.iter().cloned().map(OrderKey::ascending).chain(window.order.iter().cloned());
        for (position, OrderKey { expr, descending, nulls_first }) in (0..).zip(all) {
            let column = expr.as_column().unwrap_or(ReservedColumns::Temporary.id(position));
            keys.push(SortKey { column, descending, nulls_first });
            if expr.as_column().is_none() {
                computed_keys.push((column, expr));
            }
        }
        Self { window: window.clone(), keys, computed_keys }
    }

    pub fn partition_keys(&self) -> &[SortKey] {
        &self.keys[..self.window.partition.len()]
    }

    pub fn order_keys(&self) -> &[SortKey] {
        &self.keys[self.window.partition.len()..]
    }

    /// Returns how the window's input must be distributed. A partition (of PARTITION BY) may normally span several
    /// workers, so that they share the work of a large one. It stays on one worker if [`needs_whole_partitions`] holds
    /// for some call. Rows that tie likewise span workers, unless [`needs_whole_peer_groups`] holds.
    pub fn input_distribution(&self) -> Distribution {
        let keeps_partitions_whole = self.window.calls.iter().any(|(_, call)| needs_whole_partitions(call));
        let keeps_peers_whole = self.window.calls.iter().any(|(_, call)| needs_whole_peer_groups(call));
        let ties = if keeps_peers_whole { Ties::Together } else { Ties::Divided };
        match (keeps_partitions_whole, self.partition_keys(), &self.keys[..]) {
            (true, [], _) => Distribution::Single,
            (false, _, []) => Distribution::Local,
            (true, keys, _) | (false, _, keys) => Distribution::Range(keys.to_vec(), ties),
        }
    }
}
