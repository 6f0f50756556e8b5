//! Writes a plan into the report in two forms: the list of stages that `explain` prints, and a single tree.
//!
//! A *choice* is a point in the plan with two subplans that give the same rows, the primary plan and the alternative
//! plan. Only the subplan that was taken is shown.

mod lines;
mod window;

use std::collections::BTreeSet;

use self::lines::StageDescriber;
use super::join::OperandRows;
use super::parts::{ChoiceId, StageId};
use super::plan::StageSource;
use super::task::Task;
use crate::report::{Report, StageReport};

/// Fills in the report's stages and its tree. `switched` holds the choices that took their alternative plans.
pub fn describe_stages(task: &Task, switched: &BTreeSet<ChoiceId>, report: &mut Report) {
    let plan = &task.plan;
    let mut consumers = vec![None; plan.stages.len()];
    for (position, stage) in plan.stages.iter().enumerate().rev() {
        if consumers[position].is_some() || position == plan.result_stage().0 {
            for input in taken_inputs(&stage.source, switched) {
                consumers[input.0] = Some(&stage.source);
            }
        }
    }
    let is_shown = |stage: &StageId| consumers[stage.0].is_some() || *stage == plan.result_stage();
    let shown: Vec<StageId> = (0..plan.stages.len()).map(StageId).filter(is_shown).collect();
    let describer = StageDescriber { task, switched, shown: &shown };
    for (number, &stage) in shown.iter().enumerate() {
        let output = describer.output(&plan[stage].output, consumers[stage.0]);
        let inputs =
            taken_inputs(&plan[stage].source, switched).into_iter().filter_map(|input| describer.number(input));
        let mut steps = steps(&describer, stage);
        steps.extend(report.placements.extract_if(.., |(own, _)| *own == stage.0).map(|(_, line)| line));
        report.stages.push(StageReport { number, inputs: inputs.collect(), steps, output });
    }
    for join in &mut report.joins {
        join.stage = join.stage.and_then(|stage| describer.number(StageId(stage)));
    }
    report.judge_hosts(|stage| describer.number(StageId(stage)));
    report.tree = tree(&describer);
}

fn taken_inputs(source: &StageSource, switched: &BTreeSet<ChoiceId>) -> Vec<StageId> {
    match source {
        StageSource::Choice { id, alternative, .. } if switched.contains(id) => vec![*alternative],
        StageSource::Choice { primary, .. } => vec![*primary],
        _ => source.inputs(),
    }
}

/// An input of a stage's source is either another stage, or a table that a join scans itself.
enum DescribedInput {
    Stage(StageId),
    Scan(String),
}

/// Returns the inputs of a source, each with the prefix to print before it: `alias: `, or nothing if it has no alias.
fn inputs(describer: &StageDescriber, source: &StageSource) -> Vec<(String, DescribedInput)> {
    match source {
        StageSource::Join(join) => {
            let input = |rows: &OperandRows| match rows {
                OperandRows::Table(table) => DescribedInput::Scan(describer.scan(table)),
                OperandRows::Stage(stage) => DescribedInput::Stage(*stage),
            };
            join.operands.iter().map(|operand| (format!("{}: ", operand.alias), input(&operand.rows))).collect()
        }
        StageSource::BestMatch(best) => {
            let sides = best.aliases.iter().zip([best.probes, best.partners]);
            sides.map(|(alias, stage)| (format!("{alias}: "), DescribedInput::Stage(stage))).collect()
        }
        _ => taken_inputs(source, describer.switched)
            .into_iter()
            .map(|stage| (String::new(), DescribedInput::Stage(stage)))
            .collect(),
    }
}

/// Returns the lines that describe a stage, in the order in which its rows flow: the source, with its inputs indented,
/// and then the operators.
fn steps(describer: &StageDescriber, stage: StageId) -> Vec<String> {
    let stage = &describer.task.plan[stage];
    let mut lines = vec![describer.source(&stage.source)];
    for (prefix, input) in inputs(describer, &stage.source) {
        lines.push(match input {
            DescribedInput::Stage(input) => {
                format!("  {prefix}rows of stage {}", describer.number(input).unwrap_or_default())
            }
            DescribedInput::Scan(scan) => format!("  {prefix}{scan}"),
        });
    }
    lines.extend(stage.operators.iter().map(|operator| describer.operator(operator)));
    lines
}

/// Returns the plan as a tree, with one line per operator and source. Each line is indented under its consumer.
fn tree(describer: &StageDescriber) -> Vec<String> {
    let plan = &describer.task.plan;
    let mut lines = Vec::new();
    let mut expanded = BTreeSet::new();
    let mut pending = vec![(0, String::new(), DescribedInput::Stage(plan.result_stage()))];
    while let Some((mut depth, mut prefix, input)) = pending.pop() {
        let mut add = |line: String| {
            lines.push(format!("{}{}{line}", "  ".repeat(depth), std::mem::take(&mut prefix)));
            depth += 1;
        };
        match input {
            DescribedInput::Scan(scan) => add(scan),
            // A materialized stage is shown under its first reader only.
            DescribedInput::Stage(stage) if !expanded.insert(stage) => {}
            DescribedInput::Stage(stage) => {
                let stage = &plan[stage];
                stage.operators.iter().rev().for_each(|operator| add(describer.operator(operator)));
                add(describer.source(&stage.source));
                let inputs = inputs(describer, &stage.source).into_iter().rev();
                pending.extend(inputs.map(|(prefix, input)| (depth, prefix, input)));
            }
        }
    }
    lines
}
