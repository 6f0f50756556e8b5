//! Connects the scores of a best match to its *forest*, which is one k-d tree per group of partners. The [`Scorer`]
//! chooses how nodes are split, bounds the scores of the matches in a node, and computes the scores of a pair.
//!
//! - A *score* is an ORDER BY key of the match. Its *sort code* is a 64-bit encoding in which the lowest is the best.
//! - A *check* is a residual predicate, and an *axis* is a key of the partners that inequalities compare with the
//!   probe.
//! - A *coordinate* is a subexpression of a score or check that reads only the partner.
//! - A *direction* is a dimension of the k-d trees. The greater its *weight*, the more often nodes are split on it.
//! - A *reach* is a limit on a partner's key that follows from having to equal or beat a given score. See
//!   [`ScoreReach`].

use std::sync::Arc;

use super::bounder::{Bounder, ScoreReach, reaches, target};
use super::forest::{Directions, Forest};
use super::pairs::Pairs;
use super::plan::{BestPlan, KeyAxis, Reads, Score};
use super::score::{Scored, exact_codes, least_code, sort_codes};
use super::top_k::{CODED_SCORES, ScoredPair, SortCodes};
use crate::boxes::lane_of;
use crate::column::{Batch, Column, key_value, pick, sort_order};
use crate::error::Result;
use crate::eval::{KeyMaker, Lane, Range, at, evaluate, passing};
use crate::query::{Expr, Function, KeyForm, Operator, Pick};

/// `TIE_WEIGHT` is the weight of the direction for a score that reads only the partner. It is tiny, so a node is split
/// on such a score only if its rows are equal in every other direction. Splitting on it gains little: a later score
/// only breaks ties, and a node's bounding box already gives the best value of a sole score. The exception is the first
/// of several scores, which has weight 1.
const TIE_WEIGHT: f64 = 1e-100;
/// If the first score measures nearness along some directions, the directions that it does not read get
/// `BOUNDED_WEIGHT`. The best partners then lie in a slab that is thin along the score's directions, and which would
/// cross many square nodes. A small weight makes the nodes long and thin, like the slab.
const BOUNDED_WEIGHT: f64 = 1.0 / 256.0;
/// `OPEN_WEIGHT` replaces [`BOUNDED_WEIGHT`] for a direction that the predicates bound at only one end. It is smaller
/// still, because one edge of a node's bounding box already shows whether any of its partners satisfies such a
/// predicate.
const OPEN_WEIGHT: f64 = BOUNDED_WEIGHT * BOUNDED_WEIGHT;

/// Says where the sort codes of one score come from.
enum CodeOrigin {
    /// The score reads only the probe. The vector has the sort code of each probe in the current batch.
    Probe(Vec<i64>),
    /// The score reads only the partner. Its sort code is stored in the forest, as the key with this number.
    Partner(usize),
    Both(Bounder),
}

/// Computes and bounds sort codes. It also fixes the order of the forest's keys: first the axes, then the keys that a
/// [`ScoreReach`] bounds, and then the sort codes of the scores that read only the partner.
pub struct Scorer {
    pub scores: Vec<Score>,
    /// `origins` says where the sort codes come from, for each of the first few scores. Any later scores get no codes,
    /// and are compared by value.
    origins: Vec<CodeOrigin>,
    /// `is_exact` says whether equal sort codes imply equal scores. It is false if some score has no code, or once a
    /// code has turned out to be lossy.
    pub is_exact: bool,
    checks: Option<Bounder>,
    /// `reaches` holds the reaches of the first score, each with the number of the forest's key that it bounds.
    pub reaches: Vec<(usize, ScoreReach)>,
    /// `limited_keys` is the number of the forest's keys that are axes or are bounded by a reach. These keys come
    /// first, and a search keeps an interval of each per probe.
    pub limited_keys: usize,
    /// `coordinates` holds the subexpressions of the scores and checks that read only the partner. They are the
    /// forest's first directions.
    coordinates: Vec<Expr>,
}

/// Returns the partners' key columns that the first score's reaches bound, without duplicates. Also returns, for each
/// reach, the index of its column among them.
///
/// A coordinate may have both a lower and an upper reach, and each defines a key column. The two columns differ only if
/// some partner's coordinate is infinite or missing, so usually one is stored.
pub fn reached_keys(plan: &BestPlan, scores: &[Score], partners: &Batch) -> Result<(Vec<Arc<Column>>, Vec<usize>)> {
    let mut maker = KeyMaker::default();
    let mut keys: Vec<Arc<Column>> = Vec::new();
    let mut positions = Vec::new();
    for reach in scores.first().map(|first| reaches(plan, first)).unwrap_or_default() {
        let own = maker.column(&reach.partner, partners)?.column;
        let known = keys.iter().position(|known| known.ints() == own.ints());
        positions.push(known.unwrap_or(keys.len()));
        keys.extend(known.is_none().then_some(own));
    }
    Ok((keys, positions))
}

impl Scorer {
    /// Makes a scorer for `scores`. `reached` is the list of positions that [`reached_keys`] returns.
    pub fn new(plan: &BestPlan, scores: Vec<Score>, reached: &[usize]) -> Self {
        let own_reaches = scores.first().map(|first| reaches(plan, first)).unwrap_or_default();
        let placed_reaches = reached.iter().map(|position| plan.axes.len() + position).zip(own_reaches).collect();
        let limited_keys = plan.axes.len() + reached.iter().max().map_or(0, |last| last + 1);
        let mut coordinates = Vec::new();
        let mut later_keys = limited_keys..;
        let mut origins = Vec::new();
        for score in scores.iter().take(CODED_SCORES) {
            origins.push(match score.reads {
                Reads::Probe => CodeOrigin::Probe(Vec::new()),
                Reads::Partner => CodeOrigin::Partner(later_keys.next().unwrap_or_default()),
                Reads::Both => CodeOrigin::Both(Bounder::new(&score.for_bounds, plan, &mut coordinates)),
            });
        }
        let checks = (!plan.checks.is_empty()).then(|| Bounder::new(&plan.checks_for_bounds, plan, &mut coordinates));
        let is_exact = scores.len() <= CODED_SCORES;
        Self { scores, origins, is_exact, checks, reaches: placed_reaches, limited_keys, coordinates }
    }

    /// Builds the forest, and returns it with the row numbers of `partners` in the order of its leaves. `axes` has the
    /// partners' keys on each axis, and whether those keys encode floats.
    pub fn build_forest(
        &self,
        plan: &BestPlan,
        groups: &[u32],
        group_count: usize,
        axes: &[(Arc<Column>, bool)],
        reached: Vec<Arc<Column>>,
        partners: &Batch,
    ) -> Result<(Forest, Vec<u32>)> {
        let lanes: Vec<Lane> = self.coordinates.iter().map(|coordinate| lane_of(coordinate, partners)).collect();
        let (coordinate_weights, axis_weights) = self.weights(plan);
        let mut directions = Directions::default();
        for (lane, weight) in lanes.iter().zip(coordinate_weights) {
            directions.push(lane.iter().copied().map(Range::place).collect(), weight);
        }
        let mut keys: Vec<Arc<Column>> = Vec::new();
        for ((axis, is_float), weight) in axes.iter().zip(axis_weights) {
            directions.push(axis.ints().iter().map(|&key| key_value(key, *is_float)).collect(), weight);
            keys.push(axis.clone());
        }
        keys.extend(reached);
        for (number, score) in
            self.scores.iter().take(CODED_SCORES).enumerate().filter(|(_, score)| score.reads == Reads::Partner)
        {
            let codes = exact_codes(&*evaluate(&score.key.expr, partners)?, &score.key);
            let coordinates = codes.iter().map(|&code| key_value(code, score.key.expr.ty.is_float())).collect();
            directions.push(coordinates, if number == 0 && self.origins.len() > 1 { 1.0 } else { TIE_WEIGHT });
            keys.push(Column::from(codes).into());
        }
        let keys: Vec<&[i64]> = keys.iter().map(|keys| keys.ints()).collect();
        Ok(Forest::new(groups, group_count, &directions, &keys, &lanes))
    }

    /// Returns the weights of the coordinates and of the axes. A node is more likely to be split on a direction of
    /// greater weight.
    fn weights(&self, plan: &BestPlan) -> (Vec<f64>, Vec<f64>) {
        let first = self.scores.first();
        let is_in_first = |expr: &Expr| first.is_some_and(|first| expr.columns().is_subset(&first.key.expr.columns()));
        let leads = |axis: &KeyAxis| axis.key.form.exprs().first().is_some_and(|expr| is_in_first(expr));
        let has_target =
            |coordinate: &Expr| first.is_some_and(|first| target(&first.for_bounds, coordinate, plan).is_some());
        let is_by_nearness = plan.axes.iter().any(leads) || self.coordinates.iter().any(has_target);
        let weight = |leads: bool, is_open: bool| match is_open {
            _ if leads || !is_by_nearness => 1.0,
            true => OPEN_WEIGHT,
            false => BOUNDED_WEIGHT,
        };
        let is_unequal = |check: &Expr| matches!(check.as_call(), Some((Function::Compare(Operator::NotEqual), _)));
        let of_coordinate = |coordinate: &Expr| match is_in_first(coordinate) {
            false if plan.checks.iter().all(is_unequal) => OPEN_WEIGHT,
            leads => weight(leads, false),
        };
        let of_axis = |axis: &KeyAxis| {
            let is_open = axis.limits.iter().all(|(operator, _)| operator.is_below() == axis.limits[0].0.is_below());
            weight(leads(axis), is_open && !matches!(axis.key.form, KeyForm::DerivedBound(_)))
        };
        (self.coordinates.iter().map(of_coordinate).collect(), plan.axes.iter().map(of_axis).collect())
    }

    /// Returns each probe's [`target`] in each direction, indexed by direction and then by probe. A target is the value
    /// that the search heads for first, such as `a.x` for the score `abs(a.x - b.x)`. Most directions have no target,
    /// and their lists are empty.
    pub fn targets(&self, plan: &BestPlan, probes: &Batch) -> Vec<Vec<f64>> {
        let Some(first) = self.scores.first() else { return Vec::new() };
        let coordinates = |coordinate: &Expr| {
            let lane = target(&first.for_bounds, coordinate, plan).map(|expr| lane_of(expr, probes));
            lane.into_iter().flatten().map(Range::place).collect()
        };
        self.coordinates.iter().map(coordinates).collect()
    }

    /// Prepares for a batch of probes. Returns false if a sort code has turned out to be lossy, in which case the
    /// caller must discard the matches found so far, because they were ranked by such codes.
    pub fn begin(&mut self, probes: &Batch) -> Result<bool> {
        self.checks.iter_mut().for_each(|checks| checks.begin(probes));
        for position in 0..self.origins.len() {
            match &mut self.origins[position] {
                CodeOrigin::Both(bounder) => bounder.begin(probes),
                CodeOrigin::Partner(_) => {}
                CodeOrigin::Probe(own) => {
                    let key = &self.scores[position].key;
                    let is_lossy;
                    (*own, is_lossy) = sort_codes(&*evaluate(&key.expr, probes)?, key);
                    if is_lossy && self.distrust_after(position) {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    }

    /// Records that the score at `position` has lossy codes, and stops using the codes of later scores. Those codes
    /// cannot break a tie, because the tied scores may really differ. Returns whether anything changed.
    fn distrust_after(&mut self, position: usize) -> bool {
        let is_news = self.is_exact || self.origins.len() > position + 1;
        self.origins.truncate(position + 1);
        self.is_exact = false;
        is_news
    }

    /// Returns, for each pair of a probe and a node, a lower bound on the sort codes of the probe's matches in the
    /// node. The entry is `None` if no partner in the node can pass the checks.
    pub fn bound(&self, forest: &Forest, probes: &[u32], nodes: &[u32]) -> Vec<Option<SortCodes>> {
        let mut bounds = vec![Some(SortCodes::default()); nodes.len()];
        for (position, (origin, score)) in self.origins.iter().zip(&self.scores).enumerate() {
            let bounds = bounds.iter_mut().flatten().map(|codes| &mut codes[position]);
            match origin {
                CodeOrigin::Probe(codes) => bounds.zip(probes).for_each(|(code, &probe)| *code = codes[probe as usize]),
                CodeOrigin::Partner(key) => {
                    bounds.zip(nodes).for_each(|(code, &node)| *code = forest.bounds(node)[*key].0)
                }
                CodeOrigin::Both(bounder) => {
                    let ranges = bounder.run(&forest.ranges, probes, nodes);
                    bounds.enumerate().for_each(|(pair, code)| *code = least_code(at(&ranges, pair), &score.key));
                }
            }
        }
        if let Some(checks) = &self.checks {
            let verdicts = checks.run(&forest.ranges, probes, nodes);
            for (pair, bound) in bounds.iter_mut().enumerate() {
                bound.take_if(|_| !at(&verdicts, pair).may_be_true());
            }
        }
        bounds
    }

    /// Returns the `pairs` that pass the checks, with their sort codes. Returns `None` if a code has turned out to be
    /// lossy, so the search must start again.
    pub fn score_pairs(
        &mut self,
        plan: &BestPlan,
        forest: &Forest,
        mut pairs: Pairs,
        [probes, partners]: [&Batch; 2],
    ) -> Result<Option<Vec<ScoredPair>>> {
        if !plan.checks.is_empty() {
            let passed = passing(&plan.checks, &pairs.rows(probes, partners, &Expr::columns_of(&plan.checks)))?;
            pairs = pairs.take(&passed);
        }
        let unscored = |(&probe, &partner): (&u32, &u32)| ScoredPair { codes: SortCodes::default(), probe, partner };
        let mut found: Vec<ScoredPair> = pairs.probes.iter().zip(&pairs.partners).map(unscored).collect();
        for position in 0..self.origins.len() {
            let key = &self.scores[position].key;
            let (own, is_lossy) = match &self.origins[position] {
                CodeOrigin::Probe(codes) => (pick(codes, &pairs.probes), false),
                CodeOrigin::Partner(key) => {
                    (pairs.partners.iter().map(|&at| forest.keys(at as usize)[*key]).collect(), false)
                }
                CodeOrigin::Both(_) => {
                    sort_codes(&*evaluate(&key.expr, &pairs.rows(probes, partners, &key.expr.columns()))?, key)
                }
            };
            if is_lossy && self.distrust_after(position) {
                return Ok(None);
            }
            found.iter_mut().zip(own).for_each(|(found, code)| found.codes[position] = code);
        }
        Ok(Some(found))
    }

    /// Returns the top k of `found`, with their ties if the plan keeps ties. Scores are compared by value instead of by
    /// sort code.
    pub fn best_of(
        &self,
        plan: &BestPlan,
        found: &[ScoredPair],
        [probes, partners]: [&Batch; 2],
    ) -> Result<Vec<ScoredPair>> {
        let mut pairs = Pairs::default();
        found.iter().for_each(|found| pairs.push(found.probe, found.partner));
        let rows = pairs.rows(probes, partners, &plan.evaluated_columns());
        let scored = Scored::new(&self.scores, &rows)?;
        let (sorted, order) = (sort_order(&scored.values, &scored.keys), scored.order());
        let ties_with_last = |row: u32| order.compare(row as usize, &order, sorted[plan.count - 1] as usize).is_eq();
        let is_best = |&(rank, &row): &(usize, &u32)| {
            rank < plan.count || plan.pick == Pick::EachRowWithTies && ties_with_last(row)
        };
        Ok(sorted.iter().enumerate().take_while(is_best).map(|(_, &row)| found[row as usize]).collect())
    }
}
