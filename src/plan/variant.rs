//! One way to join a job's inputs: a local plan, the columns that it wants of each input, and what it hands on.

use std::collections::BTreeSet;

use super::local_order::Orderer;
use super::local_plans::{Foldable, Local, local_plans};
use super::{Demand, JobInput, Problem, Source};
use crate::join::Goal;
use crate::query::{AliasSet, ColumnId};
use crate::totals::Totals;

/// Adding up rows puts each through a hash table, which pays if it leaves this many times fewer.
pub const LEAST_REPEATS: f64 = 4.0;

/// What a job's output is for.
pub enum Purpose {
    /// It is the join's result.
    Result,
    /// A later job or the final dataflow takes these columns, and the totals of the job's aliases.
    Kept {
        columns: BTreeSet<ColumnId>,
        /// The aliases whose totals it leaves out, since other jobs may have them too. They are fetched in the end.
        unweighted: AliasSet,
    },
}

/// An alias or an earlier job, as a job's input.
#[derive(Clone, Copy)]
pub struct Feeder {
    pub source: Source,
    pub aliases: AliasSet,
    pub rows: f64,
    pub is_weighted: bool,
}

impl Feeder {
    pub fn of_alias(problem: &Problem, alias: usize) -> Self {
        Self {
            source: Source::Alias(alias),
            aliases: AliasSet::only(alias),
            rows: problem.statistics.aliases[alias].rows,
            is_weighted: problem.collapsed.has(alias),
        }
    }

    fn is_measured(&self) -> bool {
        self.is_weighted || matches!(self.source, Source::Job(_))
    }
}

pub struct Variant {
    pub local: Local,
    pub inputs: Vec<JobInput>,
    pub output: BTreeSet<ColumnId>,
    /// The groups that its rows are added up into, where that pays.
    pub groups: Option<f64>,
}

impl Purpose {
    pub fn goal(&self, demand: &Demand) -> Goal {
        match self {
            Self::Result => demand.goal,
            Self::Kept { .. } => Goal::Totals,
        }
    }

    /// Those that the job's rows must have even if all is folded that can be.
    fn columns(&self, problem: &Problem) -> BTreeSet<ColumnId> {
        match self {
            Self::Result => problem.demand.listed(problem.graph),
            Self::Kept { columns, .. } => columns.clone(),
        }
    }
}

/// One for each of [`local_plans`].
pub fn variants(orderer: Orderer, feeders: &[Feeder], purpose: &Purpose) -> Vec<Variant> {
    let problem = orderer.problem;
    let columns = purpose.columns(problem);
    let is_shown = |&input: &usize| !problem.graph.columns_of(feeders[input].aliases).is_disjoint(&columns);
    let shown = (0..feeders.len()).filter(is_shown).collect();
    let foldable = if problem.demand.may_weigh() { Foldable::AllBut(shown) } else { Foldable::None };
    let locals = local_plans(orderer, foldable, purpose.goal(problem.demand));
    locals.into_iter().map(|local| Variant::new(orderer, feeders, local, purpose)).collect()
}

impl Variant {
    /// A measure is computed before the join where its alias is weighted or is handed on, and otherwise after it.
    fn new(orderer: Orderer, feeders: &[Feeder], local: Local, purpose: &Purpose) -> Self {
        let problem = orderer.problem;
        let Problem { graph, demand, .. } = *problem;
        let mut output = purpose.columns(problem);
        let mut measured = AliasSet::default();
        for (input, feeder) in feeders.iter().enumerate() {
            let is_measured = match purpose {
                Purpose::Result => feeder.is_measured() || local.folded().has(input),
                Purpose::Kept { unweighted, .. } => !unweighted.meets(feeder.aliases),
            };
            if is_measured {
                measured = measured | feeder.aliases;
            }
        }
        let mut early = Vec::new();
        for measure in &demand.totals.measures {
            match (Demand::owner(measure, graph).filter(|&owner| measured.has(owner)), purpose) {
                (Some(owner), _) => early.push((owner, measure)),
                (None, Purpose::Result) => output.extend(measure.expr.columns()),
                (None, Purpose::Kept { .. }) => {}
            }
        }
        let carried = &problem.reads(orderer.edges.iter().copied()) | &output;
        let mut inputs = Vec::new();
        for feeder in feeders {
            let Feeder { source, aliases, is_weighted, .. } = *feeder;
            let mut columns = &graph.columns_of(aliases) & &carried;
            if is_weighted && measured.covers(aliases) {
                columns.insert(Totals::WEIGHT);
            }
            for (_, measure) in early.iter().filter(|(owner, _)| aliases.has(*owner)) {
                columns.insert(measure.id);
                // An overflow is marked in the weight.
                if measure.expr.may_overflow() {
                    columns.insert(Totals::WEIGHT);
                }
            }
            inputs.push(JobInput { source, aliases, columns, is_measured: feeder.is_measured() });
        }
        let groups = matches!(purpose, Purpose::Kept { .. }).then(|| problem.groups(&output));
        let groups = groups.filter(|groups| groups * LEAST_REPEATS <= local.work.rows);
        Self { local, inputs, output, groups }
    }

    /// The rows that it hands on.
    pub fn rows(&self) -> f64 {
        self.groups.unwrap_or(self.local.work.rows)
    }

    /// The weights and measures that its rows have.
    pub fn totals(&self, totals: &Totals) -> BTreeSet<ColumnId> {
        let mut columns = totals.columns();
        columns.retain(|column| self.inputs.iter().any(|input| input.columns.contains(column)));
        if !self.local.folds.is_empty() {
            columns.insert(Totals::WEIGHT);
        }
        columns
    }
}
