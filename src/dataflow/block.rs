//! Runs one join: loads its inputs, plans it on the first worker, and drives the jobs by their schedule.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::inputs::Input;
use super::job::{JobSource, RunningJob};
use super::load::Loaded;
use super::merge::{RowIds, first_row_id};
use super::runner::{Context, Flow, Runner, Sink};
use super::sieve::bounds_of;
use crate::column::{Batch, Bounds, Compact, Packer, mix, widest};
use crate::error::Result;
use crate::partition::Partitioner;
use crate::plan::{self, Demand, Plan, Planner, Problem, Source};
use crate::query::{AliasSet, ColumnId, Comparison, Join, JoinGraph, Node};
use crate::report::{Names, describe_plan};
use crate::stats::{KeyBound, SAMPLE_ROWS, Statistics, Summary};

/// What one worker tells the planner.
#[derive(Serialize, Deserialize)]
struct Findings {
    summaries: Vec<Summary>,
    lossy: BTreeSet<ColumnId>,
    /// The exact range of each key that [`bounding`] names.
    bounds: Vec<Bounds>,
}

/// The inequalities by which the range of one large input's key may cut down another, each with that other on its left.
fn bounding(graph: &JoinGraph, streamed: Option<usize>) -> Vec<Comparison> {
    let ranges = graph.comparisons.iter().filter(|comparison| {
        comparison.operator.is_range() && streamed.is_none_or(|alias| !comparison.aliases().has(alias))
    });
    ranges.flat_map(|&comparison| [comparison, comparison.seen_from(AliasSet::only(comparison.right.alias))]).collect()
}

/// Whether a sample suggests that the bound is worth finding exactly.
fn may_cut(comparison: &Comparison, summaries: &[Summary]) -> bool {
    let sampled = summaries[comparison.right.alias].keys(comparison.right.key).iter().copied();
    let value = if comparison.operator.is_below() { sampled.max() } else { sampled.min() };
    value.is_some_and(|value| {
        summaries[comparison.left.alias].clone().narrow(KeyBound {
            key: comparison.left.key,
            operator: comparison.operator,
            value,
        })
    })
}

impl Runner {
    /// A block of inner joins.
    pub fn inner_join(&mut self, join: &Join, demand: &Demand, sink: Sink) -> Result<()> {
        let (task, graphs) = (self.task(), self.graphs(join));
        let inputs = self.inputs(join, graphs.len() > 1)?;
        let may_stream =
            matches!(task.planner, Planner::Auto | Planner::Single) && task.partitioner == Partitioner::Auto;
        self.run_graphs(join, graphs, inputs, demand, may_stream, sink)
    }

    pub fn graphs(&self, join: &Join) -> Vec<JoinGraph> {
        let columns: Vec<_> = join.inputs.iter().map(|input| input.node.columns()).collect();
        JoinGraph::variants(&columns, &join.conditions, self.context.task.query.first_free_column())
    }

    pub fn run_graphs(
        &mut self,
        join: &Join,
        graphs: Vec<JoinGraph>,
        mut inputs: Vec<Input>,
        demand: &Demand,
        may_stream: bool,
        sink: Sink,
    ) -> Result<()> {
        let last = graphs.len() - 1;
        for (number, graph) in graphs.into_iter().enumerate() {
            let started = Instant::now();
            let mut loaded = self.load(&graph, &inputs, demand, may_stream)?;
            if number == last {
                inputs.clear();
            }
            self.context.log.borrow_mut().report.load_seconds += started.elapsed().as_secs_f64();
            let (plan, cuts) = self.plan(join, &graph, &loaded, demand)?;
            for (alias, cut) in cuts {
                for batch in &mut loaded.tuples[alias] {
                    *batch = batch.keep(&cut.passing(&batch.open(&[cut.key].into())?));
                }
                loaded.tuples[alias].retain(|batch| batch.rows() > 0);
            }
            if self.context.task.format.is_some() {
                self.run_plan(&graph, plan, loaded, sink)?;
            }
        }
        Ok(())
    }

    /// The plan, and the bounds by which aliases are first cut down.
    fn plan(
        &mut self,
        join: &Join,
        graph: &JoinGraph,
        loaded: &Loaded,
        demand: &Demand,
    ) -> Result<(Plan, Vec<(usize, KeyBound)>)> {
        let (started, context, streamed) =
            (Instant::now(), self.context.clone(), loaded.streamed.as_ref().map(|stream| stream.alias));
        let mut sampled = graph.checked_columns();
        sampled.extend(graph.keys.iter().map(|key| key.column));
        let count = (2 * SAMPLE_ROWS / context.task.workers).clamp(SAMPLE_ROWS / 4, SAMPLE_ROWS);
        let summarise = |(alias, tuples): (usize, &Vec<Compact>)| {
            Summary::of(tuples, &sampled, count, mix((context.number << 8 | alias) as u64))
        };
        let mut summaries: Vec<Summary> = loaded.tuples.iter().enumerate().map(summarise).collect::<Result<_>>()?;
        if let Some(stream) = &loaded.streamed {
            let summary = &mut summaries[stream.alias];
            summary.rows = (summary.rows as f64 * stream.rows_per_sampled) as u64;
            summary.busiest = summary.rows;
        }
        // A pass over a key for its range is skipped where the sample shows that it would cut nothing.
        let range = |comparison: &Comparison| match may_cut(comparison, &summaries)
            || summaries[comparison.left.alias].rows == 0
        {
            true => bounds_of(&loaded.tuples[comparison.right.alias], comparison.right.key),
            false if summaries[comparison.right.alias].rows == 0 => Ok((i64::MAX, i64::MIN)),
            false => Ok((i64::MIN, i64::MAX)),
        };
        let findings = Findings {
            bounds: bounding(graph, streamed).iter().map(range).collect::<Result<_>>()?,
            summaries,
            lossy: loaded.lossy.clone(),
        };
        let (join, graph, demand, fixed) = (join.clone(), graph.clone(), demand.clone(), (streamed, loaded.collapsed));
        self.agree("Plan", findings, move |findings| {
            Ok(decide_plan(&context, &join, graph, &demand, fixed, findings, started))
        })
    }

    fn run_plan(&mut self, graph: &JoinGraph, plan: Plan, mut loaded: Loaded, sink: Sink) -> Result<()> {
        let owners = plan
            .finish
            .as_ref()
            .map(|finish| {
                let number = self.context.number;
                (0..graph.aliases())
                    .map(|alias| {
                        RowIds::assign(
                            &mut loaded.tuples[alias],
                            graph.row_id(alias),
                            first_row_id(number),
                            &finish.fetched[alias],
                        )
                    })
                    .collect::<Result<Vec<_>>>()
            })
            .transpose()?;
        let is_direct = |job: usize| plan.finish.is_none() && job + 1 == plan.jobs.len();
        let mut running = Vec::<RunningJob>::new();
        let mut outputs: Vec<Packer> = plan.jobs.iter().map(|_| self.context.packer()).collect();
        for next in 0..=plan.jobs.len() {
            // A job waits for those that hold one of its workers, and for those whose output it reads.
            let must_end = |earlier: usize| {
                plan.jobs.get(next).is_none_or(|job| {
                    job.inputs.iter().any(|input| input.source == Source::Job(earlier))
                        || job.workers.iter().any(|worker| plan.jobs[earlier].workers.contains(worker))
                })
            };
            self.step_until(|| {
                for (job, running) in running.iter_mut().enumerate() {
                    let mut keep = |batch: Batch| {
                        outputs[job].push(batch);
                        Ok(Flow::More)
                    };
                    running.drain(if is_direct(job) { sink } else { &mut keep })?;
                }
                Ok(running.iter().enumerate().all(|(job, running)| running.has_ended || !must_end(job)))
            })?;
            let Some(job) = plan.jobs.get(next) else { break };
            let is_used_later = |source: Source| {
                plan.jobs[next + 1..].iter().flat_map(|job| &job.inputs).any(|input| input.source == source)
            };
            let sources = job.inputs.iter().map(|input| match input.source {
                Source::Job(earlier) => JobSource::Held(outputs[earlier].finish()),
                Source::Alias(alias) if is_used_later(input.source) => JobSource::Held(loaded.tuples[alias].clone()),
                Source::Alias(alias) => match loaded.streamed.take_if(|stream| stream.alias == alias) {
                    Some(stream) => JobSource::Streamed(stream.into()),
                    None => JobSource::Held(std::mem::take(&mut loaded.tuples[alias])),
                },
            });
            running.push(self.start_job(job, sources.collect()));
        }
        match plan.finish.as_ref().zip(owners) {
            Some((finish, owners)) => {
                self.finish(graph, &plan.jobs, finish, outputs.iter_mut().map(Packer::finish).collect(), owners, sink)
            }
            None => Ok(()),
        }
    }
}

fn decide_plan(
    context: &Rc<Context>,
    join: &Join,
    mut graph: JoinGraph,
    demand: &Demand,
    (streamed, collapsed): (Option<usize>, AliasSet),
    mut findings: Vec<Findings>,
    sampling_started: Instant,
) -> (Plan, Vec<(usize, KeyBound)>) {
    let task = &context.task;
    let merged = |alias: usize| {
        Summary::merge(
            findings.iter_mut().map(|found| std::mem::take(&mut found.summaries[alias])).collect(),
            SAMPLE_ROWS,
        )
    };
    let mut summaries: Vec<Summary> = (0..graph.aliases()).map(merged).collect();
    let mut cuts = Vec::new();
    for (at, Comparison { left, operator, .. }) in bounding(&graph, streamed).into_iter().enumerate() {
        let (least, greatest) = widest(findings.iter().map(|found| found.bounds[at]));
        // Lossy keys may tie where their values do not, so ties stay.
        let (operator, value) = if operator.is_below() {
            (crate::query::Operator::LessOrEqual, greatest)
        } else {
            (crate::query::Operator::GreaterOrEqual, least)
        };
        let cut = KeyBound { key: left.key, operator, value };
        cuts.extend(summaries[left.alias].narrow(cut).then_some((left.alias, cut)));
    }
    // `explain` runs no join, so an input that comes from one is taken to be as large as the largest table.
    for (summary, _) in summaries
        .iter_mut()
        .zip(&join.inputs)
        .filter(|(summary, input)| task.format.is_none() && summary.rows == 0 && !matches!(input.node, Node::Scan(_)))
    {
        summary.rows = task.tables.iter().map(crate::table::Table::rows).max().unwrap_or(0);
    }
    graph.settle(&findings.into_iter().flat_map(|found| found.lossy).collect());
    let statistics = Statistics::new(&graph, &summaries);
    let (workers, processes, planner, partitioner) = (task.workers, task.processes, task.planner, task.partitioner);
    let problem = Problem {
        graph: &graph,
        statistics: &statistics,
        demand,
        columns: &task.query.columns,
        streamed,
        collapsed,
        workers,
        processes,
        planner,
        partitioner,
        profile: &task.profile,
    };
    let (report, planning_started) = (&mut context.log.borrow_mut().report, Instant::now());
    let plan = plan::plan(&problem);
    report.sample_seconds += (planning_started - sampling_started).as_secs_f64();
    report.plan_seconds += planning_started.elapsed().as_secs_f64();
    describe_plan(report, &Names { join, problem: &problem }, &plan);
    (plan, cuts)
}
