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

/// Returns true if `call` is an aggregate that has no smaller state than its rows, such as a median.
fn is_holistic(call: &WindowCall) -> bool {
    call.aggregate().is_some_and(|aggregate| !Partials::can_merge(aggregate))
}

/// Returns true if `call` is a holistic aggregate over an unbounded frame. Such a call needs most of a partition's rows
/// on one worker.
fn needs_whole_partitions(call: &WindowCall) -> bool {
    let is_unbounded = [&call.frame.start, &call.frame.end].contains(&&FrameEdge::Unbounded);
    is_unbounded && is_holistic(call)
}

/// Returns true if `call` is a holistic aggregate whose frame may cover any number of rows that tie in the ORDER BY. If
/// those rows were divided, each of their workers would copy them all.
fn needs_whole_peer_groups(call: &WindowCall) -> bool {
    let counts_rows = |edge: &FrameEdge| matches!(edge, FrameEdge::CurrentRow | FrameEdge::Rows(..));
    let covers_peers = !counts_rows(&call.frame.start) || !counts_rows(&call.frame.end);
    covers_peers && is_holistic(call)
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

    /// Returns true if `call` is a holistic aggregate whose frame is always the whole partition. It is then computed as
    /// a GROUP BY on the partitions.
    pub fn groups_partitions(&self, call: &WindowCall) -> bool {
        let is_outermost = |edge: &FrameEdge| {
            *edge == FrameEdge::Unbounded || *edge == FrameEdge::Peers && self.window.order.is_empty()
        };
        is_holistic(call) && is_outermost(&call.frame.start) && is_outermost(&call.frame.end)
    }

    /// Returns how the window's input must be distributed.
    pub fn input_distribution(&self) -> Distribution {
        self.distribution_for(self.calls().filter(|call| !self.groups_partitions(call)))
    }

    /// Returns the distribution for a partition that exceeds memory. It is loaded a part at a time, so no call can be
    /// computed as a GROUP BY.
    pub fn excerpt_distribution(&self) -> Distribution {
        self.distribution_for(self.calls())
    }

    fn calls(&self) -> impl Iterator<Item = &WindowCall> + Clone {
        self.window.calls.iter().map(|(_, call)| call)
    }

    /// A partition (of PARTITION BY) may normally span several workers, so that they share the work of a large one. It
    /// stays on one worker if [`needs_whole_partitions`] holds for one of `calls`. Rows that tie likewise span workers,
    /// unless [`needs_whole_peer_groups`] holds.
    fn distribution_for<'a>(&self, mut calls: impl Iterator<Item = &'a WindowCall> + Clone) -> Distribution {
        let keeps_partitions_whole = calls.clone().any(needs_whole_partitions);
        let ties = if calls.any(needs_whole_peer_groups) { Ties::Together } else { Ties::Divided };
        match (keeps_partitions_whole, self.partition_keys(), &self.keys[..]) {
            (true, [], _) => Distribution::Single,
            (false, _, []) => Distribution::Local,
            (true, keys, _) | (false, _, keys) => Distribution::Range(keys.to_vec(), ties),
        }
    }
}
