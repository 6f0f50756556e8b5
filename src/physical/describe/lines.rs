//! Formats the line that `explain` prints for each source, operator and distribution.

use std::collections::BTreeSet;
use std::ops::Range;

use super::window::{clause, describe_window, direction};
use crate::eval::{describe, describe_conjuncts};
use crate::exec::aggregate::Aggregation;
use crate::physical::join::{PhysicalBestMatch, PhysicalJoin};
use crate::physical::parts::{ChoiceId, Distribution, OperatorSpec, StageId, TableScan};
use crate::physical::plan::StageSource;
use crate::physical::task::Task;
use crate::query::{ColumnId, Expr, JoinKind, Pick, SortKey};

pub struct StageDescriber<'a> {
    pub task: &'a Task,
    pub switched: &'a BTreeSet<ChoiceId>,
    /// `explain` prints only these stages, and numbers each by its position here. The ids are in ascending order.
    pub shown: &'a [StageId],
}

fn limit(rows: &Range<u64>) -> String {
    let count = if rows.end == u64::MAX { "ALL".into() } else { (rows.end - rows.start).to_string() };
    if rows.start == 0 { format!("Limit {count}") } else { format!("Limit {count} offset {}", rows.start) }
}

impl StageDescriber<'_> {
    pub fn number(&self, stage: StageId) -> Option<usize> {
        self.shown.binary_search(&stage).ok()
    }

    fn label(&self, id: ColumnId) -> String {
        self.task.plan.columns[id.0 as usize].label.clone()
    }

    fn expr(&self, expr: &Expr) -> String {
        describe(expr, &self.task.plan.columns)
    }

    fn exprs(&self, columns: &[(ColumnId, Expr)]) -> Vec<String> {
        columns.iter().map(|(_, expr)| self.expr(expr)).collect()
    }

    fn conjuncts(&self, word: &str, conditions: &[Expr]) -> String {
        clause(word, describe_conjuncts(conditions, &self.task.plan.columns), " AND ")
    }

    /// Returns the text for a grouping or sort key: its expression if it is in `computed`, and otherwise the label of
    /// its column.
    fn key(&self, id: ColumnId, computed: &[(ColumnId, Expr)]) -> String {
        match computed.iter().find(|(column, _)| *column == id) {
            Some((_, formula)) => self.expr(formula),
            None => self.label(id),
        }
    }

    fn sort_keys(&self, keys: &[SortKey], computed: &[(ColumnId, Expr)]) -> String {
        let name = |key: &SortKey| self.key(key.column, computed) + direction(key.descending, key.nulls_first);
        keys.iter().map(name).collect::<Vec<_>>().join(", ")
    }

    pub fn source(&self, source: &StageSource) -> String {
        match source {
            StageSource::Values { rows: 1, columns } if columns.is_empty() => "One row".into(),
            StageSource::Values { rows, .. } => format!("Values, {rows} rows"),
            StageSource::Series { count, .. } => format!("Series of {count} numbers"),
            StageSource::Scan(table) => self.scan(table),
            StageSource::Join(join) => self.join(join),
            StageSource::BestMatch(best) => self.best_match(best),
            StageSource::Aggregate { aggregation, .. } => self.aggregation("Group", aggregation),
            StageSource::Sort { keys, keep, .. } => {
                let keep = keep.map(|keep| format!(", keeping {keep}")).unwrap_or_default();
                format!("Sort by {}{keep}", self.sort_keys(keys, &[]))
            }
            StageSource::Window { window, .. } => describe_window(&window.window, &self.task.plan.columns),
            StageSource::GlobalLimit { rows, .. } => limit(rows),
            StageSource::Union(_) => "Union".into(),
            StageSource::Materialized { .. } => "Read materialized rows".into(),
            StageSource::Choice { id, .. } => self.choice(*id),
        }
    }

    fn choice(&self, id: ChoiceId) -> String {
        let outcome = match (id == ChoiceId::SHARED_FORM, self.switched.contains(&id)) {
            (true, false) => "Compute each WITH table once, since its join has few enough matches to hold",
            (true, true) => "Inline the WITH tables, since a join in one of them has too many matches to hold",
            (false, false) => "Keep the primary plan, since its joins have few enough matches to list",
            (false, true) => "Take the alternative plan, since a join of the primary plan had too many matches to list",
        };
        let is_provisional = self.task.plan.stages.iter().any(|stage| match &stage.source {
            StageSource::Join(join) => join.choice == Some(id) && !self.task.unseen_aliases(join).is_empty(),
            _ => false,
        });
        if is_provisional { format!("{outcome} (provisional)") } else { outcome.into() }
    }

    pub fn scan(&self, TableScan { scan, shared_with, .. }: &TableScan) -> String {
        let table = &self.task.tables[scan.table];
        let names: Vec<&str> =
            scan.columns.iter().map(|(_, position)| table.columns[*position].name.as_str()).collect();
        let aliases = |are_optional: bool| {
            shared_with
                .iter()
                .filter(|later| later.is_optional == are_optional)
                .map(|later| later.alias.clone())
                .collect()
        };
        let sharing = clause("; this read also serves", aliases(false), ", ")
            + &clause("; this read may also serve", aliases(true), ", ");
        format!("Scan {} ({}){}{sharing}", table.name, names.join(", "), self.conjuncts(" where", &scan.filters))
    }

    fn join(&self, join: &PhysicalJoin) -> String {
        let kind = match join.kind {
            JoinKind::Inner => "Inner join".into(),
            JoinKind::Left => "Left join".into(),
            JoinKind::Full => "Full join".into(),
            JoinKind::Mark(mark) => format!("Mark {}", self.label(mark)),
        };
        kind + &self.conjuncts(" on", &join.conditions)
    }

    fn best_match(&self, best: &PhysicalBestMatch) -> String {
        let among = match best.pick {
            Pick::EachRow => "for each row",
            Pick::EachRowWithTies => "for each row, with ties",
            Pick::Overall => "of all pairs",
        };
        let unmatched = if best.keeps_unmatched { "; unmatched rows are kept" } else { "" };
        let keys = best.order.iter().map(|key| self.expr(&key.expr) + direction(key.descending, key.nulls_first));
        let (order, conditions) = (clause(" by", keys.collect(), ", "), self.conjuncts(" on", &best.conditions));
        format!("Best {} {among}{order}{conditions}{unmatched}", best.count)
    }

    fn aggregation(&self, verb: &str, aggregation: &Aggregation) -> String {
        let keys = clause(" by", self.exprs(&aggregation.keys), ", ");
        let aggregates = aggregation.aggregate_ids().into_iter().map(|id| self.label(id)).collect();
        format!("{verb}{keys}{}", clause(" for", aggregates, ", "))
    }

    pub fn operator(&self, operator: &OperatorSpec) -> String {
        match operator {
            OperatorSpec::Filter(conditions) => self.conjuncts("Filter", conditions),
            OperatorSpec::Project(columns) => format!("Project{}", clause("", self.exprs(columns), ", ")),
            OperatorSpec::Number(_) => "Number the rows".into(),
            OperatorSpec::Repeat { times, .. } => format!("Repeat {} times", self.expr(times)),
            OperatorSpec::Subtotals(aggregation) => self.aggregation("Subtotals", aggregation),
            OperatorSpec::Limit(rows) if self.task.topology.processes > 1 => limit(rows) + " in each process",
            OperatorSpec::Limit(rows) => limit(rows),
        }
    }

    /// Returns the line that says what a stage outputs and how that output is distributed. `consumer` is the source
    /// that reads the stage.
    pub fn output(&self, distribution: &Distribution, consumer: Option<&StageSource>) -> String {
        let (what, computed) = match consumer {
            Some(StageSource::Aggregate { aggregation, .. }) => ("partial aggregates".into(), &aggregation.keys[..]),
            Some(StageSource::Sort { keep: Some(keep), .. }) => (format!("each worker's top {keep}"), &[][..]),
            Some(StageSource::Window { window, .. }) => ("rows".into(), &window.computed_keys[..]),
            Some(StageSource::Materialized { .. }) => ("materialized rows".into(), &[][..]),
            _ => ("rows".into(), &[][..]),
        };
        let place = match (distribution, consumer) {
            (Distribution::Local, _) => "not shuffled".into(),
            (Distribution::Single, _) => "gathered on one worker".into(),
            (Distribution::Hash(keys), _) => {
                let keys: Vec<String> = keys.iter().map(|key| self.key(*key, computed)).collect();
                format!("shuffled by hash of {}", keys.join(", "))
            }
            (Distribution::Range(keys, _), _) => format!("shuffled by range of {}", self.sort_keys(keys, computed)),
            (Distribution::ByConsumer, Some(StageSource::Join(_))) => "shuffled as the join's jobs require".into(),
            (Distribution::ByConsumer, _) => "shuffled as the best match requires".into(),
            (Distribution::Client { is_ordered: true }, _) => return "the result, in order".into(),
            (Distribution::Client { is_ordered: false }, _) => return "the result".into(),
        };
        format!("{what}, {place}")
    }
}
