//! A condition as a list of steps over ranges.

use std::collections::BTreeSet;

use super::{arithmetic, logic};
use crate::eval::range::Range;
use crate::eval::rule::{Lane, Rule, Site, at};
use crate::eval::{definition, may_fail};
use crate::query::{ColumnId, Expr, Function, Operator, Storage};

/// Bounding a larger condition would cost more than it is likely to save. Formulas that people write are far smaller.
const LARGEST_CONDITION: usize = 500;

/// Which of the two sides of a join a coordinate reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Own,
    Other,
}

pub(super) enum Step {
    Constant(Range),
    Coordinate(usize),
    /// Its arguments are earlier steps.
    Call {
        function: Function,
        rule: Box<dyn Rule>,
        arguments: Vec<usize>,
    },
}

pub struct Program {
    /// The last is the whole.
    pub(super) steps: Vec<Step>,
    pub coordinates: Vec<(Side, Expr)>,
}

impl Program {
    /// `own` has the columns of one side, and all others are of the other.
    pub fn new(condition: &Expr, own: &BTreeSet<ColumnId>) -> Self {
        Self::with(condition, &|part| {
            let columns = part.columns();
            // A part that may fail must see only the rows that reach it, so its own parts stand in for it.
            match (columns.is_subset(own), columns.is_disjoint(own)) {
                _ if may_fail(part) => None,
                (true, _) => Some(Side::Own),
                (_, true) => Some(Side::Other),
                _ => None,
            }
        })
    }

    /// With each column as a coordinate.
    pub(super) fn over_columns(expr: &Expr) -> Self {
        Self::with(expr, &|part| part.as_column().map(|_| Side::Own))
    }

    fn with(expr: &Expr, side_of: &dyn Fn(&Expr) -> Option<Side>) -> Self {
        let mut program = Self { steps: Vec::new(), coordinates: Vec::new() };
        if expr.size() > LARGEST_CONDITION {
            program.steps.push(unknown(expr));
        } else {
            program.add(expr, side_of);
        }
        program
    }

    fn add(&mut self, expr: &Expr, side_of: &dyn Fn(&Expr) -> Option<Side>) -> usize {
        let step = match (expr.as_literal(), expr.as_call()) {
            (Some(value), _) => Step::Constant(Range::of_value(value)),
            _ if expr.ty.storage() == Storage::Text => unknown(expr),
            _ if let Some(side) = side_of(expr) => Step::Coordinate(self.coordinate(side, expr)),
            _ if let Some(plainer) = spelled_out(expr) => return self.add(&plainer, side_of),
            (_, Some((function, arguments))) if let Some(rule) = rule(function, Site { arguments, ty: expr.ty }) => {
                let arguments = arguments.iter().map(|argument| self.add(argument, side_of)).collect();
                Step::Call { function, rule, arguments }
            }
            _ => unknown(expr),
        };
        self.steps.push(step);
        self.steps.len() - 1
    }

    fn coordinate(&mut self, side: Side, expr: &Expr) -> usize {
        self.coordinates.iter().position(|(_, known)| known == expr).unwrap_or_else(|| {
            self.coordinates.push((side, expr.clone()));
            self.coordinates.len() - 1
        })
    }

    /// The positions and expressions of one side's coordinates.
    pub fn side(&self, side: Side) -> impl Iterator<Item = (usize, &Expr)> + Clone {
        let own = self.coordinates.iter().enumerate().filter(move |(_, (own, _))| *own == side);
        own.map(|(position, (_, expr))| (position, expr))
    }

    /// The range of the whole in each row, given a lane for each coordinate.
    pub fn run(&self, coordinates: &[Lane]) -> Lane {
        let whole = self.steps.len() - 1;
        self.lane(whole, coordinates, &self.results(coordinates)).clone()
    }

    /// For each comparison, and in it each row: how wide the ranges of its sides are together.
    pub fn blurs(&self, coordinates: &[Lane]) -> Vec<Vec<f64>> {
        let results = self.results(coordinates);
        let rows = coordinates.iter().map(Vec::len).max().unwrap_or(0);
        let mut blurs = Vec::new();
        for step in &self.steps {
            let Step::Call { function: Function::Compare(_), arguments, .. } = step else { continue };
            let width = |side: &usize, row: usize| at(self.lane(*side, coordinates, &results), row).numbers.width();
            blurs.push((0..rows).map(|row| arguments.iter().map(|side| width(side, row)).sum()).collect());
        }
        blurs
    }

    fn lane<'a>(&self, step: usize, coordinates: &'a [Lane], results: &'a [Lane]) -> &'a Lane {
        match self.steps[step] {
            Step::Coordinate(coordinate) => &coordinates[coordinate],
            _ => &results[step],
        }
    }

    /// By step. Those of coordinates are left empty.
    fn results(&self, coordinates: &[Lane]) -> Vec<Lane> {
        let mut lanes: Vec<Lane> = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            let lane_of = |step: &usize| self.lane(*step, coordinates, &lanes);
            let lane = match step {
                Step::Constant(range) => vec![*range],
                Step::Coordinate(_) => Vec::new(),
                Step::Call { rule, arguments, .. } => {
                    rule.forward_lanes(&arguments.iter().map(lane_of).collect::<Vec<_>>())
                }
            };
            lanes.push(lane);
        }
        lanes
    }

    /// The values that an expression can have in any row.
    pub fn range_of(expr: &Expr) -> Range {
        let program = Self::over_columns(expr);
        let columns: Vec<Lane> =
            program.coordinates.iter().map(|(_, column)| vec![Range::of_type(column.ty)]).collect();
        program.run(&columns)[0]
    }
}

fn unknown(expr: &Expr) -> Step {
    Step::Constant(Range {
        may_fail: may_fail(expr) || expr.may_overflow() || has_limit(expr),
        ..Range::of_type(expr.ty)
    })
}

pub(super) fn has_limit(expr: &Expr) -> bool {
    let Some((function, arguments)) = expr.as_call() else { return false };
    matches!(function, Function::Named(id) if definition(id).is_limited) || arguments.iter().any(has_limit)
}

fn rule(function: Function, site: Site) -> Option<Box<dyn Rule>> {
    match function {
        Function::Named(id) => (definition(id).bounds)(site),
        _ => logic::rule(function).or_else(|| arithmetic::rule(function, site)),
    }
}

/// IN and IS NOT DISTINCT FROM, in the operators that have rules.
fn spelled_out(expr: &Expr) -> Option<Expr> {
    let equal = |a: &Expr, b: &Expr| Expr::test(Function::Compare(Operator::Equal), vec![a.clone(), b.clone()]);
    match expr.as_call()? {
        (Function::In, [needle, list @ ..]) if needle.size() * list.len() <= LARGEST_CONDITION => {
            Some(Expr::connect(Function::Or, list.iter().map(|item| equal(needle, item))))
        }
        (Function::NotDistinct, [a, b]) if expr.depth() <= 8 => {
            let are_null =
                Expr::connect(Function::And, [a, b].map(|side| Expr::test(Function::IsNull, vec![side.clone()])));
            Some(Expr::test(Function::Coalesce, vec![equal(a, b), are_null]))
        }
        _ => None,
    }
}
