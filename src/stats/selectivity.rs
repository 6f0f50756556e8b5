//! Estimates the conditions between two aliases together, by testing all pairs of their sampled rows.
//!
//! A million sampled pairs cannot measure a selectivity below about 1e-5. Below that a band is estimated from the
//! distribution of its key, and the whole edge as the product of its parts.

use super::pruning::trials;
use super::sample::combined;
use super::{Edge, Equality, Summary};
use crate::column::key_value;
use crate::eval;
use crate::query::{AliasSet, Comparison, Dimension, Expr, JoinGraph, Operator, Side};

/// Rows of each side whose pairs are all tested.
pub const PAIRED_ROWS: usize = 1024;
pub const ENOUGH_HITS: f64 = 20.0;
/// Inequalities of one edge that are tried in pairs.
const MOST_PAIRED: usize = 10;
/// The share of the rows tried side by side that is only a hit or two.
const FEW_CHECKED: f64 = 2.6 / (4 * PAIRED_ROWS) as f64;
/// For a condition with no sample to go by.
const UNKNOWN: f64 = 1.0 / 3.0;

/// For each sampled left row, a bit for each sampled right row that it passes with.
#[derive(Clone)]
struct Hits(Vec<u64>);

impl Hits {
    fn of(left: &[i64], operator: Operator, right: &[i64]) -> Self {
        let words = right.len().div_ceil(64);
        let mut sorted: Vec<(i64, usize)> = right.iter().copied().zip(0..).collect();
        sorted.sort_unstable();
        // Entry `n` has the bits of the `n` least right rows.
        let mut prefixes = vec![0_u64; words];
        for (_, row) in &sorted {
            prefixes.extend_from_within(prefixes.len() - words..);
            let last = prefixes.len() - words;
            prefixes[last + row / 64] |= 1 << (row % 64);
        }
        let mask = |order: std::cmp::Ordering| if operator.holds(order) { u64::MAX } else { 0 };
        let (if_greater, if_equal, if_less) = (mask(1.cmp(&0)), mask(0.cmp(&0)), mask(0.cmp(&1)));
        let mut bits = Vec::with_capacity(left.len() * words);
        for &key in left {
            let ends = [
                sorted.partition_point(|other| other.0 < key),
                sorted.partition_point(|other| other.0 <= key),
                sorted.len(),
            ];
            let [below, through, all] = ends.map(|end| &prefixes[end * words..][..words]);
            bits.extend((0..words).map(|word| {
                below[word] & if_greater
                    | (through[word] ^ below[word]) & if_equal
                    | (all[word] ^ through[word]) & if_less
            }));
        }
        Self(bits)
    }

    fn and(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(a, b)| a & b).collect())
    }

    fn count(&self) -> f64 {
        self.0.iter().map(|word| word.count_ones()).sum::<u32>().into()
    }
}

pub fn edge(graph: &JoinGraph, aliases: AliasSet, summaries: &[Summary]) -> Edge {
    let conditions: Vec<usize> =
        (0..graph.conditions.len()).filter(|&condition| graph.conditions[condition].0 == aliases).collect();
    let first = AliasSet::only(aliases.iter().next().unwrap_or(0));
    let own = graph.comparisons.iter().filter(|comparison| conditions.contains(&comparison.condition));
    // Those that a condition over three aliases implies are left to its check.
    let comparisons: Vec<Comparison> =
        own.filter(|_| aliases.len() == 2).map(|comparison| comparison.seen_from(first)).collect();
    let pairs: f64 = aliases.iter().map(|alias| summaries[alias].sample.rows.min(PAIRED_ROWS) as f64).product();
    let sampled =
        |side: Side| &summaries[side.alias].keys(side.key)[..summaries[side.alias].sample.rows.min(PAIRED_ROWS)];
    let tested = comparisons.iter().map(|&comparison| {
        (comparison, Hits::of(sampled(comparison.left), comparison.operator, sampled(comparison.right)))
    });
    let (mut ranges, mut equalities, mut not_equals, mut joint) = (Vec::new(), Vec::new(), Vec::new(), None::<Hits>);
    let mut product = unindexed(graph, &conditions, aliases, summaries);
    let checked = product;
    for (comparison, hits) in tested {
        joint = Some(joint.map_or_else(|| hits.clone(), |joint| joint.and(&hits)));
        match comparison.operator {
            Operator::Equal => equalities.push(equality(comparison, summaries)),
            Operator::NotEqual => {
                product *= (hits.count() + 1.0) / (pairs + 1.0);
                not_equals.push(comparison);
            }
            _ => ranges.push((comparison, hits)),
        }
    }
    equalities.sort_by(|a, b| a.selectivity.total_cmp(&b.selectivity));
    let dimensions = pair_off(ranges, pairs, summaries);
    product *= equalities
        .iter()
        .map(|equality| equality.selectivity)
        .chain(dimensions.iter().map(|(_, passing)| *passing))
        .product::<f64>();
    let selectivity = match joint.map(|joint| joint.count()) {
        Some(hits) if hits >= ENOUGH_HITS => checked * hits / pairs,
        // A hit or two can be luck, even where far fewer are to be expected.
        Some(hits) if pairs > 0.0 => {
            product.clamp(checked * (hits - 2.0) / pairs / 2.0, checked * (2.0 * hits + 3.0) / pairs)
        }
        _ => product,
    };
    let widths = dimensions.iter().map(|(dimension, _)| width(*dimension, summaries)).collect();
    let reads = conditions.iter().flat_map(|&condition| graph.reads(condition)).collect();
    let mut edge = Edge {
        widths,
        reads,
        aliases,
        conditions,
        selectivity,
        equalities,
        dimensions,
        not_equals,
        trials: Vec::new(),
    };
    edge.trials = trials(graph, &edge, summaries);
    if let [(_, trial), _] = &edge.trials[..]
        && checked < FEW_CHECKED
    {
        // Bounds can show that far fewer pairs pass than a sample could.
        let all_pairs = aliases.iter().map(|alias| summaries[alias].rows as f64).product();
        edge.selectivity = edge.selectivity.min(trial.passing(all_pairs));
    }
    edge.selectivity = edge.selectivity.clamp(1e-30, 1.0);
    edge
}

/// The conditions that only a check decides, tried on sampled rows side by side.
fn unindexed(graph: &JoinGraph, conditions: &[usize], aliases: AliasSet, summaries: &[Summary]) -> f64 {
    let is_unindexed = |condition: &&usize| {
        aliases.len() > 2 || graph.comparisons.iter().all(|comparison| comparison.condition != **condition)
    };
    let checks: Vec<Expr> =
        conditions.iter().filter(is_unindexed).map(|&condition| graph.conditions[condition].1.clone()).collect();
    if checks.is_empty() {
        return 1.0;
    }
    if aliases.iter().any(|alias| summaries[alias].sample.rows == 0) {
        return UNKNOWN;
    }
    let combined = combined(summaries, aliases, &Expr::columns_of(&checks), 4 * PAIRED_ROWS);
    eval::passing(&checks, &combined)
        .map_or(UNKNOWN, |passing| (passing.len() as f64 + 0.5) / (combined.rows as f64 + 0.5))
}

/// Uses the whole samples. With few hits it leans to a foreign key: each tuple of the larger side matches one.
fn equality(comparison: Comparison, summaries: &[Summary]) -> Equality {
    let [left, right] = [comparison.left, comparison.right].map(|side| {
        let mut keys = summaries[side.alias].keys(side.key).to_vec();
        keys.sort_unstable();
        keys
    });
    let (mut hits, mut heaviest, mut rest) = (0.0, 0.0_f64, &right[..]);
    for equal in left.chunk_by(|a, b| a == b) {
        rest = &rest[rest.iter().take_while(|&&key| key < equal[0]).count()..];
        let matches = (equal.len() * rest.iter().take_while(|&&key| key == equal[0]).count()) as f64;
        (hits, heaviest) = (hits + matches, heaviest.max(matches));
    }
    let smaller = summaries[comparison.left.alias].rows.min(summaries[comparison.right.alias].rows).max(1) as f64;
    Equality {
        comparison,
        selectivity: (hits + 1.0) / ((left.len() * right.len()) as f64 + smaller),
        heaviest: (heaviest - 1.0).max(0.0) / (hits + ENOUGH_HITS),
    }
}

/// Repeatedly takes the two inequalities that pass the fewest pairs together.
fn pair_off(mut ranges: Vec<(Comparison, Hits)>, pairs: f64, summaries: &[Summary]) -> Vec<(Dimension, f64)> {
    let mut dimensions = Vec::new();
    while ranges.len() >= 2 {
        let estimate = |(a, b): (usize, usize)| {
            let (dimension, hits) =
                (Dimension { first: ranges[a].0, second: Some(ranges[b].0) }, ranges[a].1.and(&ranges[b].1).count());
            let modelled = (hits < ENOUGH_HITS).then(|| narrow_band(dimension, summaries)).flatten();
            (modelled.unwrap_or((hits + 0.5) / (pairs + 5.0)), a, b, dimension)
        };
        let choices = (0..ranges.len().min(MOST_PAIRED)).flat_map(|b| (0..b).map(move |a| (a, b)));
        let Some((passing, a, b, dimension)) = choices.map(estimate).min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        dimensions.push((dimension, passing));
        ranges.remove(b);
        ranges.remove(a);
    }
    dimensions.extend(
        ranges
            .into_iter()
            .map(|(first, hits)| (Dimension { first, second: None }, (hits.count() + 0.5) / (pairs + 1.0))),
    );
    dimensions
}

/// The median length of an interval on the left, plus that of one on the right. A point has none.
fn width(dimension: Dimension, summaries: &[Summary]) -> f64 {
    let Some(second) = dimension.second else { return 0.0 };
    let median_length = |(a, b): (Side, Side)| {
        let ends = summaries[a.alias].keys(a.key).iter().zip(summaries[b.alias].keys(b.key)).take(101);
        super::median(
            ends.map(|(&one, &other)| (key_value(one, a.is_float) - key_value(other, b.is_float)).abs()).collect(),
        )
    };
    median_length((dimension.first.left, second.left)) + median_length((dimension.first.right, second.right))
}

/// The mean share of the banded key's distribution that lies between a row's two bounds.
fn narrow_band(dimension: Dimension, summaries: &[Summary]) -> Option<f64> {
    const KNOTS: usize = 64;
    let sides =
        [dimension.first.left, dimension.first.right].map(|side| dimension.seen_from(AliasSet::only(side.alias)));
    let band = sides.into_iter().find(|band| band.is_band())?;
    let (upper, lower, key) = (band.first, band.second?, band.first.left);
    let mut sorted = summaries[key.alias].keys(key.key).to_vec();
    sorted.truncate(PAIRED_ROWS);
    sorted.sort_unstable();
    let last = sorted.len().checked_sub(1)?;
    let knots: Vec<f64> = (0..=KNOTS).map(|knot| key_value(sorted[knot * last / KNOTS], key.is_float)).collect();
    let share_below = |value: f64| match knots.partition_point(|&knot| knot < value) {
        0 => 0.0,
        above if above > KNOTS => 1.0,
        above => (above as f64 - (knots[above] - value) / (knots[above] - knots[above - 1])) / KNOTS as f64,
    };
    // An integer takes up half a unit on each side of itself.
    let reach = |bound: Comparison| if key.is_float { 0.0 } else { 0.5 - f64::from(bound.operator.is_strict()) };
    let bounds = &summaries[upper.right.alias];
    let ends = bounds.keys(upper.right.key).iter().zip(bounds.keys(lower.right.key)).take(256);
    let shares: Vec<f64> = ends
        .map(|(&high, &low)| {
            (share_below(key_value(high, key.is_float) + reach(upper))
                - share_below(key_value(low, key.is_float) - reach(lower)))
            .max(0.0)
        })
        .collect();
    Some(shares.iter().sum::<f64>() / shares.len() as f64).filter(|&mean| mean > 0.0)
}
