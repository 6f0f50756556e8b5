//! Derives the bounds by which a best match's search prunes the nodes of its *forest*, which is one k-d tree per group
//! of partners. A *score* is an ORDER BY key of the match, and a *check* is a residual predicate.
//!
//! Interval arithmetic determines whether a node's partners may pass the checks, and how good their scores may be.
//! Constraint propagation determines where a partner must lie to equal or beat a given score.
//!
//! A *coordinate* is a subexpression of a score or check that reads only the probe or only the partner.

use std::collections::BTreeSet;

use super::plan::{BestPlan, Reads, Score};
use super::score::numbers_of;
use crate::boxes::lane_of;
use crate::column::{Batch, pick};
use crate::eval::{Lane, Program, Side, implied_limits, named_call};
use crate::query::{Alias, Best, ColumnId, Expr, Function, Key, KeyForm, NullKey, Operator, Storage};

/// Bounds one score, or the conjunction of the checks, by interval arithmetic. Each bound holds for one probe and all
/// the partners in one node.
pub struct Bounder {
    program: Program,
    /// For each coordinate of `program`, `in_forest` holds its index among the partners' coordinates, or `None` if it
    /// is computed from the probe.
    in_forest: Vec<Option<usize>>,
    /// For each coordinate of `program`, `of_probes` holds its values in the current batch of probes. The entry is
    /// empty for a coordinate of the partners.
    of_probes: Vec<Lane>,
}

impl Bounder {
    /// Compiles `formula`, and appends its partner-side coordinates to `coordinates` unless they are there already.
    pub fn new(formula: &Expr, plan: &BestPlan, coordinates: &mut Vec<Expr>) -> Self {
        let program = Program::new(formula, &plan.columns[Best::PARTNERS]);
        let mut in_forest = Vec::new();
        for (side, coordinate) in &program.coordinates {
            if *side == Side::Own && !coordinates.contains(coordinate) {
                coordinates.push(coordinate.clone());
            }
            in_forest.push(coordinates.iter().position(|known| known == coordinate));
        }
        Self { program, in_forest, of_probes: Vec::new() }
    }

    pub fn begin(&mut self, probes: &Batch) {
        let lane = |(side, expr): &(Side, Expr)| {
            if *side == Side::Own { Lane::new() } else { lane_of(expr, probes) }
        };
        self.of_probes = self.program.coordinates.iter().map(lane).collect();
    }

    /// Returns the range of values that the expression may take for each pair of `probes[i]` and `nodes[i]`. The result
    /// may instead be a single range that holds for all the pairs. `ranges` has the range of each of the partners'
    /// coordinates in each node.
    pub fn run(&self, ranges: &[Lane], probes: &[u32], nodes: &[u32]) -> Lane {
        let lane = |(in_forest, of_probes): (&Option<usize>, &Lane)| match in_forest {
            Some(coordinate) => pick(&ranges[*coordinate], nodes),
            None => pick(of_probes, probes),
        };
        self.program.run(&self.in_forest.iter().zip(&self.of_probes).map(lane).collect::<Vec<_>>())
    }
}

/// A *reach* is an inequality `partner θ probe` that holds in every match whose first score is at least as good as a
/// given score. For the score `abs(a.x - b.x)` and the given score `s`, one reach is `b.x <= a.x + s`.
pub struct ScoreReach {
    pub partner: Key,
    pub operator: Operator,
    /// `probe` is the right side of the inequality. It reads the given score from the column that [`with_score`] adds.
    pub probe: Key,
}

pub fn reaches(plan: &BestPlan, first: &Score) -> Vec<ScoreReach> {
    let ty = first.key.expr.ty;
    if first.reads != Reads::Both || first.key.nulls_first || ty.storage() == Storage::Text {
        return Vec::new();
    }
    let as_good = if first.key.descending { Operator::GreaterOrEqual } else { Operator::LessOrEqual };
    let sides = vec![first.for_bounds.clone(), Expr::column(plan.spare_column, ty)];
    let own: BTreeSet<ColumnId> = plan.columns[Best::PROBES].iter().copied().chain([plan.spare_column]).collect();
    let limits = implied_limits(&Expr::test(Function::Compare(as_good), sides), &own, &plan.columns[Best::PARTNERS]);
    let key = |alias: Alias, form: KeyForm| Key { alias, column: plan.spare_column, form, nulls: NullKey::Drop };
    let reaches = limits.into_iter().map(|implied| ScoreReach {
        partner: key(Best::PARTNERS, implied.coordinate),
        operator: if implied.upward { Operator::LessOrEqual } else { Operator::GreaterOrEqual },
        probe: key(Best::PROBES, implied.limit),
    });
    reaches.collect()
}

/// Returns the given `rows` of `probes`, with an extra column that holds the score that each row must equal or beat.
/// Each [`ScoreReach`] is evaluated on this batch. `codes` has those scores, one per row, encoded as by
/// [`sort_codes`](super::score::sort_codes).
pub fn with_score(plan: &BestPlan, first: &Score, probes: &Batch, rows: &[u32], codes: &[i64]) -> Batch {
    let mut scored = probes.only(&first.key.expr.columns()).take(rows);
    scored.set(plan.spare_column, numbers_of(codes, &first.key));
    scored
}

/// Returns the probe's *target* along the partners' `coordinate`, which is the value that its search heads for first.
/// For the score `abs(a.x - b.x)` and the coordinate `b.x`, the target is `a.x`. Returns `None` if `score` does not
/// measure a distance along `coordinate`.
pub fn target<'a>(score: &'a Expr, coordinate: &Expr, plan: &BestPlan) -> Option<&'a Expr> {
    let (_, arguments) = score.as_call()?;
    if is_magnitude(score) {
        return subtracted(&arguments[0], coordinate, plan).or_else(|| target(&arguments[0], coordinate, plan));
    }
    arguments.iter().find_map(|argument| target(argument, coordinate, plan))
}

/// Returns whether `expr` is an absolute value, a square or a power.
fn is_magnitude(expr: &Expr) -> bool {
    let is_square = matches!(expr.as_call(), Some((Function::Multiply, [a, b])) if a == b);
    is_square || matches!(named_call(expr), Some(("abs" | "power", _)))
}

/// Returns whether `score` plainly grows with the distance from its [`target`], as a sum of magnitudes does.
pub fn is_distance(score: &Expr) -> bool {
    let Some((function, arguments)) = score.as_call() else { return false };
    let keeps_order = function == Function::Add || matches!(named_call(score), Some(("sqrt" | "greatest", _)));
    is_magnitude(score) || (keeps_order && arguments.iter().any(is_distance))
}

fn subtracted<'a>(expr: &'a Expr, coordinate: &Expr, plan: &BestPlan) -> Option<&'a Expr> {
    let is_of_probe = |side: &&Expr| side.columns().is_subset(&plan.columns[Best::PROBES]);
    match expr.as_call()? {
        (Function::Subtract, sides) if sides.contains(coordinate) => sides.iter().find(is_of_probe),
        (_, arguments) => arguments.iter().find_map(|argument| subtracted(argument, coordinate, plan)),
    }
}
