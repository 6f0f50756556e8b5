//! Finds which buckets of two inputs of a join can hold a matching pair of tuples, and estimates the selectivity of
//! each such pair. Each input is an *axis* of the join's hypercube, and an *edge* is the set of comparisons between two
//! inputs.
//!
//! A bucket's *bounds* are the exact minimum and maximum of each key in it. They alone decide whether two buckets can
//! match. The selectivity assumes that keys are uniform within their bounds, and affects only load balancing. The
//! result is the pruned join matrix of Okcan and Riedewald (2011), "Processing Theta-Joins using MapReduce".

use super::buckets::BucketSet;
use super::cube_box::PruningEdge;
use super::predicate::may_hold;
use super::{BucketBounds, OrderedEdge};
use crate::column::{Bounds, key_value, widest};
use crate::query::Comparison;
use crate::stats::{SAMPLE_ROWS, SampledRows, estimate_distinct};

/// The pairs of buckets that may match along one edge of the join graph, looked up from the axis `from`.
pub struct PartnerLists {
    pub from: usize,
    pub to: usize,
    /// Each bucket of `from` has a list of the buckets of `to` that it may match, with the selectivity of each pair.
    pub lists: Vec<Vec<(usize, f64)>>,
}

impl PruningEdge<BucketSet> for PartnerLists {
    fn axes(&self) -> (usize, usize) {
        (self.from, self.to)
    }

    #[inline]
    fn may_match(&self, bucket: &usize, partners: &BucketSet) -> bool {
        self.lists[*bucket].iter().any(|(partner, _)| partners.has(*partner))
    }
}

/// Estimates the share of pairs that satisfy an inequality, if both keys are uniform within their bounds.
fn range_selectivity(comparison: Comparison, left: Bounds, right: Bounds) -> f64 {
    let (low, high) = if comparison.operator.is_below() { (left, right) } else { (right, left) };
    if low.1 < high.0 {
        return 1.0;
    }
    let is_float = comparison.left.is_float;
    let spread = |(least, greatest): Bounds| {
        (key_value(least, is_float), key_value(greatest, is_float) + if is_float { 0.0 } else { 1.0 })
    };
    let ((a, b), (c, d)) = (spread(low), spread(high));
    let shift = if is_float { 0.0 } else { 0.5 - f64::from(comparison.operator.is_strict()) };
    // The inequality is `low < high` or `low <= high`. Its selectivity is the mean, over the range of `high`, of the
    // cumulative distribution function of `low`. This closure is the integral of that function.
    let integral = |at: f64| (at.clamp(a, b) - a).powi(2) / (2.0 * (b - a)).max(f64::MIN_POSITIVE) + (at - b).max(0.0);
    if d > c { ((integral(d + shift) - integral(c + shift)) / (d - c)).clamp(0.0, 1.0) } else { 0.5 }
}

/// Estimates from samples how many distinct values an equality's key has between two bounds. The distance between the
/// bounds is no guide to that number, because keys may be hashes.
struct DistinctKeys {
    /// The distinct sampled values of both sides, in ascending order.
    sampled: Vec<i64>,
    /// Each sampled value stands for this many distinct values.
    per_sampled: f64,
}

impl DistinctKeys {
    fn new(comparison: Comparison, left: &SampledRows, right: &SampledRows) -> Self {
        let sides = [left.keys(comparison.left.key), right.keys(comparison.right.key)];
        let mut sampled = sides.map(|keys| &keys[..keys.len().min(SAMPLE_ROWS)]).concat();
        let all = estimate_distinct(&sampled, (left.rows + right.rows) as f64);
        sampled.sort_unstable();
        sampled.dedup();
        Self { per_sampled: all / sampled.len().max(1) as f64, sampled }
    }

    fn between(&self, (least, greatest): Bounds) -> f64 {
        let sampled = self.sampled.partition_point(|&value| value <= greatest)
            - self.sampled.partition_point(|&value| value < least);
        // A narrow range may have no sampled value. Taking it for a single value would make all its pairs seem to match.
        (sampled.max(1) as f64 * self.per_sampled).clamp(1.0, greatest.abs_diff(least) as f64 + 1.0)
    }

    /// Returns each bucket's bounds and its number of distinct values.
    fn in_buckets(&self, bounds: &[Bounds]) -> Vec<(Bounds, f64)> {
        bounds.iter().map(|&bounds| (bounds, if bounds.0 <= bounds.1 { self.between(bounds) } else { 0.0 })).collect()
    }

    fn selectivity(&self, (left, in_left): (Bounds, f64), (right, in_right): (Bounds, f64)) -> f64 {
        let in_both = match (left.0.max(right.0), left.1.min(right.1)) {
            shared if shared == left => in_left,
            shared if shared == right => in_right,
            shared => self.between(shared),
        };
        in_both / (in_left * in_right)
    }
}

/// Returns the buckets that each bucket may match along `edge`, first from the left input to the right, and then from
/// the right to the left.
pub fn partner_lists(edge: &OrderedEdge, bounds: &[BucketBounds], summaries: &[SampledRows]) -> [PartnerLists; 2] {
    let (left, right) = (&bounds[edge.left], &bounds[edge.right]);
    let sides = |comparison: Comparison| (comparison, left.of(comparison.left.key), right.of(comparison.right.key));
    let all: Vec<_> = edge.comparisons().map(sides).collect();
    let counted = |&equal: &Comparison| {
        let ((_, left, right), values) =
            (sides(equal), DistinctKeys::new(equal, &summaries[edge.left], &summaries[edge.right]));
        (values.in_buckets(left), values.in_buckets(right), values)
    };
    let equalities: Vec<_> = edge.equalities.iter().map(counted).collect();
    let dimensions: Vec<Vec<_>> =
        edge.dimensions.iter().map(|dimension| dimension.comparisons().map(sides).collect()).collect();
    let mut lists = [vec![Vec::new(); left.counts.len()], vec![Vec::new(); right.counts.len()]];
    let filled = |bounds: &BucketBounds| {
        (0..bounds.counts.len()).filter(|&bucket| bounds.counts[bucket] > 0).collect::<Vec<_>>()
    };
    // The right axis's buckets are first tested in blocks, so that one test can rule out a whole block.
    let right_buckets = filled(right);
    let block_bounds =
        |block: &[usize]| all.iter().map(|(_, _, right)| widest(block.iter().map(|&b| right[b]))).collect::<Vec<_>>();
    let blocks: Vec<_> = right_buckets.chunks(32).map(|block| (block, block_bounds(block))).collect();
    for a in filled(left) {
        let may_match = |bounds: &[Bounds]| {
            all.iter().zip(bounds).all(|((comparison, left, _), &right)| may_hold(left[a], comparison.operator, right))
        };
        let near = blocks.iter().filter(|(_, bounds)| may_match(bounds)).flat_map(|(block, _)| *block);
        for &b in near
            .filter(|&&b| all.iter().all(|(comparison, left, right)| may_hold(left[a], comparison.operator, right[b])))
        {
            let equal = equalities.iter().map(|(left, right, values)| values.selectivity(left[a], right[b]));
            // A band such as `x - 5 < y AND y < x + 5` has two comparisons, and no pair fails both. So its selectivity
            // is `1 - sum(fraction that fails each comparison)`.
            let failures = |dimension: &Vec<(Comparison, &[Bounds], &[Bounds])>| -> f64 {
                dimension
                    .iter()
                    .map(|(comparison, left, right)| 1.0 - range_selectivity(*comparison, left[a], right[b]))
                    .sum()
            };
            let selectivity: f64 =
                equal.chain(dimensions.iter().map(|dimension| (1.0 - failures(dimension)).max(0.0))).product();
            lists[0][a].push((b, selectivity));
            lists[1][b].push((a, selectivity));
        }
    }
    let [forward, backward] = lists;
    [
        PartnerLists { from: edge.left, to: edge.right, lists: forward },
        PartnerLists { from: edge.right, to: edge.left, lists: backward },
    ]
}
