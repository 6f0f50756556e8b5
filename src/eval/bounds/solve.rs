//! Runs a program backwards: where must one coordinate lie for the condition to be true?
//!
//! Each call hands the range that is wanted of its result on to the arguments that read the coordinate, given what is known
//! of its other arguments. For `sqrt(pow(a.x - b.x, 2) + pow(a.y - b.y, 2)) < 5` and a row of `a`:
//!
//! ```text
//! the root is at most 5,  the sum at most 25,  its first term at most 25,  a.x - b.x within ±5,  b.x within a.x ± 5
//! ```

use std::cell::OnceCell;

use super::program::{Program, Step};
use crate::eval::range::{Range, Span};
use crate::eval::rule::{Lane, at};
use crate::query::Function;

/// An operand that spans more than this is as good as unknown, so a sum with it is no better known for one row than for all.
const VAST: f64 = 1e18;

/// A span for each row; or just one, for all of them.
type Spans = Vec<Span>;

pub struct Solver<'a> {
    program: &'a Program,
    /// By coordinate: its lane, and its range over all rows.
    coordinates: &'a [Lane],
    domains: &'a [Range],
    /// By step.
    lanes: Vec<OnceCell<Lane>>,
}

impl<'a> Solver<'a> {
    pub fn new(program: &'a Program, coordinates: &'a [Lane], domains: &'a [Range]) -> Self {
        Self { program, coordinates, domains, lanes: program.steps.iter().map(|_| OnceCell::new()).collect() }
    }

    /// Where the coordinate `target`, which is a number, must lie.
    pub fn solve(&self, target: usize) -> Spans {
        self.require(self.program.steps.len() - 1, &[Range::TRUE], target)
    }

    fn lane(&self, step: usize) -> &Lane {
        match &self.program.steps[step] {
            Step::Coordinate(coordinate) => &self.coordinates[*coordinate],
            Step::Constant(range) => self.lanes[step].get_or_init(|| vec![*range]),
            Step::Call { function, rule, arguments } => self.lanes[step].get_or_init(|| {
                let lanes: Vec<&Lane> = arguments.iter().map(|&argument| self.lane(argument)).collect();
                let is_vast = |lane: &&Lane| matches!(lane[..], [only] if only.numbers.high - only.numbers.low > VAST);
                if matches!(function, Function::Add | Function::Subtract) && lanes.iter().any(is_vast) {
                    return vec![self.over_all_rows(step)];
                }
                rule.forward_lanes(&lanes)
            }),
        }
    }

    fn over_all_rows(&self, step: usize) -> Range {
        match &self.program.steps[step] {
            Step::Coordinate(coordinate) => self.domains[*coordinate],
            Step::Constant(range) => *range,
            Step::Call { rule, arguments, .. } => {
                rule.forward(&arguments.iter().map(|&argument| self.over_all_rows(argument)).collect::<Vec<_>>())
            }
        }
    }

    fn reads(&self, step: usize, target: usize) -> bool {
        match &self.program.steps[step] {
            Step::Coordinate(coordinate) => *coordinate == target,
            Step::Constant(_) => false,
            Step::Call { arguments, .. } => arguments.iter().any(|&argument| self.reads(argument, target)),
        }
    }

    /// Where `target` must lie for `step` to be `wanted`.
    fn require(&self, step: usize, wanted: &[Range], target: usize) -> Spans {
        if !self.reads(step, target) {
            return zip(self.lane(step), wanted, |own, wanted| if own.meets(wanted) { Span::ALL } else { Span::NONE });
        }
        let Step::Call { function, rule, arguments } = &self.program.steps[step] else {
            return wanted.iter().map(|wanted| wanted.numbers).collect();
        };
        match (function, wanted) {
            (Function::And, &[only]) => self.connected(arguments, only, 0.0, target),
            (Function::Or, &[only]) => self.connected(arguments, only, 1.0, target),
            (Function::Case, _) => self.case(arguments, wanted, target),
            (Function::Coalesce, _) => self.coalesce(arguments, wanted, target),
            _ => {
                let lanes: Vec<&Lane> = arguments.iter().map(|&argument| self.lane(argument)).collect();
                let reading = arguments.iter().enumerate().filter(|(_, argument)| self.reads(**argument, target));
                all_of(
                    reading.map(|(at, &argument)| {
                        self.require(argument, &rule.backward_lanes(&lanes, at, wanted), target)
                    }),
                )
            }
        }
    }

    /// AND or OR. Where its result is decisive some operand's is too, and where it is not none is.
    fn connected(&self, operands: &[usize], wanted: Range, decisive: f64, target: usize) -> Spans {
        let each = operands.iter().map(|&operand| self.require(operand, &[wanted], target));
        if wanted.numbers.has(decisive) || wanted.may_be_null { any_of(each) } else { all_of(each) }
    }

    fn case(&self, arguments: &[usize], wanted: &[Range], target: usize) -> Spans {
        let mut reached = vec![Span::ALL];
        let mut ways = Vec::new();
        for branch in arguments.chunks(2) {
            let mut needs = vec![reached.clone(), self.require(branch[branch.len() - 1], wanted, target)];
            if let &[condition, _] = branch {
                needs.push(self.require(condition, &[Range::TRUE], target));
                reached = all_of([reached, self.require(condition, &[Range::NOT_TRUE], target)]);
            }
            ways.push(all_of(needs));
        }
        any_of(ways)
    }

    fn coalesce(&self, arguments: &[usize], wanted: &[Range], target: usize) -> Spans {
        let mut reached = vec![Span::ALL];
        let mut ways = Vec::new();
        for &argument in arguments {
            ways.push(all_of([reached.clone(), self.require(argument, wanted, target)]));
            reached = all_of([reached, self.require(argument, &[Range::NULL], target)]);
        }
        any_of(ways)
    }
}

fn zip<A: Copy, B: Copy>(first: &[A], second: &[B], combine: impl Fn(A, B) -> Span) -> Spans {
    (0..first.len().max(second.len())).map(|row| combine(at(first, row), at(second, row))).collect()
}

fn all_of(needs: impl IntoIterator<Item = Spans>) -> Spans {
    needs.into_iter().reduce(|a, b| zip(&a, &b, Span::shared)).unwrap_or(vec![Span::ALL])
}

fn any_of(ways: impl IntoIterator<Item = Spans>) -> Spans {
    ways.into_iter().reduce(|a, b| zip(&a, &b, Span::hull)).unwrap_or(vec![Span::NONE])
}
