//! The scores of a tree's partners: how its forest is laid out for them, and their marks in pairs and in nodes.

use std::sync::Arc;

use super::bounder::{Bounder, Reach, reaches, target};
use super::kept::{Found, MARKS, Marks};
use super::pairs::Pairs;
use super::plan::{Plan, Reads, Score};
use super::score::{Scored, exact_marks, least_mark, marks};
use super::tree::{Direction, Forest};
use crate::boxes::{lane_of, usual_distance};
use crate::column::{Batch, Column, key_value, pick, sort_order};
use crate::error::Result;
use crate::eval::{KeyMaker, Lane, Range, Span, at, evaluate, passing};
use crate::query::{Expr, KeyForm, Pick};

/// A last score only breaks ties, so nodes are split by it only where nothing else tells their rows apart.
const LAST_SCORE_WEIGHT: f64 = 1e-100;

enum Source {
    /// The marks of the probes at hand.
    Probe(Vec<i64>),
    /// A position among the forest's keys.
    Partner(usize),
    Both(Bounder),
}

/// The forest's keys are the axes, then those that reaches limit, and then the marks of the partners' own scores.
pub struct Scorer {
    pub scores: Vec<Score>,
    /// Of the first scores.
    sources: Vec<Source>,
    /// Whether equal marks mean equal scores.
    pub is_exact: bool,
    checks: Option<Bounder>,
    /// Each with the position of its key.
    pub reaches: Vec<(usize, Reach)>,
    /// How many keys a probe limits.
    pub limited_keys: usize,
    /// The partners' parts of the formulas. They are the first directions.
    coordinates: Vec<Expr>,
}

impl Scorer {
    pub fn new(plan: &Plan, scores: Vec<Score>) -> Self {
        let mut reached: Vec<KeyForm> = Vec::new();
        let mut placed_reaches = Vec::new();
        for reach in scores.first().map(|first| reaches(plan, first)).unwrap_or_default() {
            let position = reached.iter().position(|form| *form == reach.partner.form).unwrap_or(reached.len());
            if position == reached.len() {
                reached.push(reach.partner.form.clone());
            }
            placed_reaches.push((plan.axes.len() + position, reach));
        }
        let limited_keys = plan.axes.len() + reached.len();
        let mut coordinates = Vec::new();
        let mut later_keys = limited_keys..;
        let mut sources = Vec::new();
        for score in scores.iter().take(MARKS) {
            sources.push(match score.reads {
                Reads::Probe => Source::Probe(Vec::new()),
                Reads::Partner => Source::Partner(later_keys.next().unwrap_or_default()),
                Reads::Both => Source::Both(Bounder::new(&score.for_bounds, plan, &mut coordinates)),
            });
        }
        let checks = (!plan.checks.is_empty()).then(|| Bounder::new(&plan.checks_for_bounds, plan, &mut coordinates));
        let is_exact = scores.len() <= MARKS;
        Self { scores, sources, is_exact, checks, reaches: placed_reaches, limited_keys, coordinates }
    }

    /// `axes` are the partners' keys, each with whether it is of floats. Also gives the row at each position.
    pub fn plant(
        &self,
        groups: &[u32],
        starts: &[u32],
        axes: &[(Arc<Column>, bool)],
        partners: &Batch,
    ) -> Result<(Forest, Vec<u32>)> {
        let lanes: Vec<Lane> = self.coordinates.iter().map(|coordinate| lane_of(coordinate, partners)).collect();
        let mut directions: Vec<Direction> =
            lanes.iter().map(|lane| direction(lane.iter().map(|range| range.numbers.low).collect(), 1.0)).collect();
        let mut keys: Vec<Arc<Column>> = Vec::new();
        for (axis, is_float) in axes {
            directions.push(direction(axis.ints().iter().map(|&key| key_value(key, *is_float)).collect(), 1.0));
            keys.push(axis.clone());
        }
        let mut maker = KeyMaker::default();
        for (position, reach) in &self.reaches {
            if *position == keys.len() {
                keys.push(maker.column(&reach.partner, partners)?.column);
            }
        }
        for (number, score) in
            self.scores.iter().take(MARKS).enumerate().filter(|(_, score)| score.reads == Reads::Partner)
        {
            let marks = exact_marks(&*evaluate(&score.key.expr, partners)?, &score.key);
            let places = marks.iter().map(|&mark| key_value(mark, score.key.expr.ty.is_float())).collect();
            directions.push(direction(places, if number + 1 == self.sources.len() { LAST_SCORE_WEIGHT } else { 1.0 }));
            keys.push(Column::from(marks).into());
        }
        let keys: Vec<&[i64]> = keys.iter().map(|keys| keys.ints()).collect();
        Ok(Forest::new(groups, starts, &directions, &keys, &lanes))
    }

    /// By direction, and then by probe: where a search first heads for. Most directions have no such place.
    pub fn targets(&self, plan: &Plan, probes: &Batch) -> Vec<Option<Lane>> {
        let Some(first) = self.scores.first() else { return Vec::new() };
        let lane = |coordinate: &Expr| target(&first.for_bounds, coordinate, plan).map(|expr| lane_of(expr, probes));
        self.coordinates.iter().map(lane).collect()
    }

    /// False if marks have turned out to be less telling, so that those found so far are void.
    pub fn begin(&mut self, probes: &Batch) -> Result<bool> {
        self.checks.iter_mut().for_each(|checks| checks.begin(probes));
        for position in 0..self.sources.len() {
            match &mut self.sources[position] {
                Source::Both(bounder) => bounder.begin(probes),
                Source::Partner(_) => {}
                Source::Probe(own) => {
                    let key = &self.scores[position].key;
                    let is_lossy;
                    (*own, is_lossy) = marks(&*evaluate(&key.expr, probes)?, key);
                    if is_lossy && self.distrust_after(position) {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    }

    /// Marks after one that is lossy say nothing of the order. Gives whether that is news.
    fn distrust_after(&mut self, position: usize) -> bool {
        let is_news = self.is_exact || self.sources.len() > position + 1;
        self.sources.truncate(position + 1);
        self.is_exact = false;
        is_news
    }

    /// For each pair of a probe and a node: no match there has lower marks. `None` if there is no match.
    pub fn bound(&self, forest: &Forest, probes: &[u32], nodes: &[u32]) -> Vec<Option<Marks>> {
        let mut bounds = vec![Some(Marks::default()); nodes.len()];
        for (position, (source, score)) in self.sources.iter().zip(&self.scores).enumerate() {
            let bounds = bounds.iter_mut().flatten().map(|marks| &mut marks[position]);
            match source {
                Source::Probe(marks) => bounds.zip(probes).for_each(|(mark, &probe)| *mark = marks[probe as usize]),
                Source::Partner(key) => bounds.zip(nodes).for_each(|(mark, &node)| *mark = forest.bounds(node)[*key].0),
                Source::Both(bounder) => {
                    let ranges = bounder.run(forest, probes, nodes);
                    bounds.enumerate().for_each(|(pair, mark)| *mark = least_mark(at(&ranges, pair), &score.key));
                }
            }
        }
        if let Some(checks) = &self.checks {
            let verdicts = checks.run(forest, probes, nodes);
            for (pair, bound) in bounds.iter_mut().enumerate() {
                bound.take_if(|_| !at(&verdicts, pair).may_be_true());
            }
        }
        bounds
    }

    /// Those of `pairs` that pass the checks. `None` if marks have turned out to be less telling.
    pub fn mark(
        &mut self,
        plan: &Plan,
        forest: &Forest,
        mut pairs: Pairs,
        [probes, partners]: [&Batch; 2],
    ) -> Result<Option<Vec<Found>>> {
        if !plan.checks.is_empty() {
            let passed = passing(&plan.checks, &pairs.rows(probes, partners, &Expr::columns_of(&plan.checks)))?;
            pairs = Pairs { probes: pick(&pairs.probes, &passed), partners: pick(&pairs.partners, &passed) };
        }
        let unmarked = |(&probe, &partner): (&u32, &u32)| Found { marks: Marks::default(), probe, partner };
        let mut found: Vec<Found> = pairs.probes.iter().zip(&pairs.partners).map(unmarked).collect();
        for position in 0..self.sources.len() {
            let key = &self.scores[position].key;
            let (own, is_lossy) = match &self.sources[position] {
                Source::Probe(marks) => (pick(marks, &pairs.probes), false),
                Source::Partner(key) => {
                    (pairs.partners.iter().map(|&at| forest.keys(at as usize)[*key]).collect(), false)
                }
                Source::Both(_) => {
                    marks(&*evaluate(&key.expr, &pairs.rows(probes, partners, &key.expr.columns()))?, key)
                }
            };
            if is_lossy && self.distrust_after(position) {
                return Ok(None);
            }
            found.iter_mut().zip(own).for_each(|(found, mark)| found.marks[position] = mark);
        }
        Ok(Some(found))
    }

    /// The best of `found` by their scores' own values.
    pub fn best_of(&self, plan: &Plan, found: &[Found], [probes, partners]: [&Batch; 2]) -> Result<Vec<Found>> {
        let mut pairs = Pairs::default();
        found.iter().for_each(|found| pairs.push(found.probe, found.partner));
        let rows = pairs.rows(probes, partners, &plan.evaluated_columns());
        let scored = Scored::new(&self.scores, &rows)?;
        let (sorted, order) = (sort_order(&scored.values, &scored.keys), scored.order());
        let ties_with_last = |row: u32| order.compare(row as usize, &order, sorted[plan.count - 1] as usize).is_eq();
        let is_best = |&(place, &row): &(usize, &u32)| {
            place < plan.count || plan.pick == Pick::EachRowWithTies && ties_with_last(row)
        };
        Ok(sorted.iter().enumerate().take_while(is_best).map(|(_, &row)| found[row as usize]).collect())
    }
}

fn direction(places: Vec<f64>, weight: f64) -> Direction {
    const SAMPLED: usize = 128;
    let sample = places.iter().step_by(1 + places.len() / SAMPLED).map(|&place| Range::of(Span::point(place)));
    Direction { scale: weight / usual_distance(&sample.collect::<Lane>()), places }
}
