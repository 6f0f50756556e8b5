//! The stages, the join graphs, the jobs that cover them and the merges, in Graphviz's DOT language.

use super::Report;
use super::text::named_workers;
use super::units::{duration, rows};
use crate::table::output::printable;

/// A quoted label of several lines. Backslashes are doubled, since Graphviz expands its own escapes in labels.
fn label(lines: impl IntoIterator<Item = String>) -> String {
    let escaped =
        lines.into_iter().map(|line| printable(&line).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;"));
    format!("\"{}\"", escaped.collect::<Vec<_>>().join("\\n"))
}

impl Report {
    pub(crate) fn to_graphviz(&self) -> String {
        let mut lines = vec![
            "digraph plan {".to_owned(),
            "node [fontname=Helvetica]; edge [fontname=Helvetica, fontsize=10];".to_owned(),
        ];
        lines.extend(self.stage_graph());
        for (number, join) in self.joins.iter().enumerate() {
            let node = |name: &String| {
                format!("alias_{number}_{}", join.aliases.iter().position(|alias| alias.name == *name).unwrap_or(0))
            };
            lines.push(format!(
                "subgraph cluster_{number} {{ label={};",
                label([format!("{} join: {}", join.kind, join.strategy)])
            ));
            for alias in &join.aliases {
                let size = if alias.is_unseen { "not counted".into() } else { rows(alias.estimated_rows) };
                lines.push(format!("{} [label={}];", node(&alias.name), label([alias.name.clone(), size])));
            }
            for edge in &join.edges {
                let path: Vec<String> = edge.relations.iter().map(node).collect();
                lines.push(format!("{} [dir=none, label={}];", path.join(" -> "), label(edge.conditions.clone())));
            }
            let merges = || self.merges.iter().enumerate().filter(|(_, merge)| merge.join == number);
            let mut so_far = String::new();
            for (job_number, job) in self.jobs_of(number) {
                let title = [format!("job {job_number}: {} on {}", job.partitioner, named_workers(job))];
                let estimate = [format!("{}, {}", rows(job.estimated_rows), duration(job.predicted_seconds))];
                lines.push(format!(
                    "job_{job_number} [shape=box, label={}];",
                    label(title.into_iter().chain(job.local_join.clone()).chain(estimate))
                ));
                lines.extend(
                    job.relations.iter().map(|name| format!("{} -> job_{job_number} [style=dashed];", node(name))),
                );
                if merges().all(|(_, merge)| merge.job != job_number) {
                    so_far = format!("job_{job_number}");
                }
            }
            for (merge_number, merge) in merges() {
                lines.push(format!(
                    "merge_{merge_number} [shape=diamond, label={}];",
                    label([format!("merge on {}", merge.on.join(", "))])
                ));
                lines.push(format!("{{{so_far} job_{}}} -> merge_{merge_number};", merge.job));
                so_far = format!("merge_{merge_number}");
            }
            lines.push("}".into());
        }
        lines.join("\n") + "\n}\n"
    }

    fn stage_graph(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for stage in &self.stages {
            let mut text = vec![format!("stage {}", stage.number)];
            text.extend(stage.steps.iter().map(|step| step.trim_start().to_owned()));
            text.push(format!("Output: {}", stage.output));
            lines.push(format!("stage_{} [shape=box, style=rounded, label={}];", stage.number, label(text)));
            lines.extend(stage.inputs.iter().map(|input| format!("stage_{input} -> stage_{};", stage.number)));
        }
        lines
    }
}
