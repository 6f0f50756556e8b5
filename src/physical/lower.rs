//! Lowers a query's tree of nodes to a list of stages.
//!
//! A node that works a batch at a time, such as a filter, is appended to the pipeline of its input. Any other node ends
//! the stage of each of its inputs, sets the distribution that it needs from that stage, and becomes the source of a
//! new stage.
//!
//! A *choice* ([`StageSource::Choice`]) has two subplans that give the same rows. Its *primary plan* runs, unless one
//! of that plan's joins has too many matches to enumerate.

use std::collections::BTreeSet;
use std::ops::Range;

use super::join::{JoinOperand, OperandRows, PhysicalBestMatch, PhysicalJoin};
use super::parts::{ChoiceId, Distribution, OperatorSpec, ScanId, ScanOrder, SharedScan, StageId, TableScan, Ties};
use super::plan::{PhysicalPlan, Stage, StageSource};
use super::window::PhysicalWindow;
use crate::exec::aggregate::Aggregation;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{Best, ColumnId, Expr, Function, Join, JoinKind, Node, NullKey, Query, Scan, Value};
use crate::rewrite::join_graph;

/// Lowering runs on a stack of this size, which is enough to recurse over the deepest tree that the binder allows. Only
/// the stack pages that are touched take memory.
const STACK_BYTES: usize = 64 << 20;

pub fn lower(query: &Query, processes: usize) -> PhysicalPlan {
    let mut lowerer = Lowerer {
        query,
        processes,
        stages: Vec::new(),
        scans: 0,
        materialized: Vec::new(),
        shared_joins: BTreeSet::new(),
        trials: Vec::new(),
    };
    let output = Distribution::Client { is_ordered: is_ordered(&query.root) };
    stacker::grow(STACK_BYTES, || {
        let result = lowerer.result();
        lowerer.close(result, output)
    });
    PhysicalPlan { stages: lowerer.stages, output: query.output.clone(), columns: query.columns.clone().into() }
}

/// Returns true if the node's rows have an order: the first worker's rows come first, then the second's, and so on.
fn is_ordered(node: &Node) -> bool {
    match node {
        Node::Sort { .. } => true,
        Node::Window { window, .. } => window.partition.is_empty(),
        Node::Filter { input, .. } | Node::Project { input, .. } | Node::Limit { input, .. } => is_ordered(input),
        Node::With { body: input, .. } | Node::Either { plain: input, .. } => is_ordered(input),
        _ => false,
    }
}

/// A consumer is the node directly above a join. Under an aggregate or a filter, the join may not need to enumerate all
/// its matches.
#[derive(Clone, Copy, Default)]
enum Consumer<'a> {
    #[default]
    Other,
    Aggregate(&'a Demand),
    Filter(&'a [Expr]),
}

/// `Needs` carries the requirements of a node's ancestors down the tree.
#[derive(Clone, Copy, Default)]
struct Needs<'a> {
    /// The consumer is the node's parent. Only a join looks at it.
    consumer: Consumer<'a>,
    /// If this flag is true, a scan must keep the order of its file. The flag passes down through filters and
    /// projections.
    wants_file_order: bool,
    /// The node is in the primary plan of this choice. A join that gets the id may abandon the primary plan. The id
    /// passes down from the top node of that plan, but only through filters, projections and other joins.
    choice: Option<ChoiceId>,
    /// These filtered scans belong to joins higher in the tree, which run later. A lower join that reads the same table
    /// may buffer rows for them.
    waiting_scans: &'a [SharedScan],
}

/// An open pipeline is a stage under construction: operators can still be appended, and its output has no distribution
/// yet.
struct OpenPipeline {
    source: StageSource,
    operators: Vec<OperatorSpec>,
}

impl OpenPipeline {
    fn then(mut self, operator: OperatorSpec) -> Self {
        self.operators.push(operator);
        self
    }
}

impl From<StageSource> for OpenPipeline {
    fn from(source: StageSource) -> Self {
        Self { source, operators: Vec::new() }
    }
}

struct Lowerer<'a> {
    query: &'a Query,
    processes: usize,
    stages: Vec<Stage>,
    scans: usize,
    /// Each entry holds the number of an enclosing [`Node::With`], and the stage that computes its shared rows.
    materialized: Vec<(usize, StageId)>,
    /// While a shared form is being lowered, these are its [`Query::shared_joins`], and the stages made for them so far.
    shared_joins: BTreeSet<usize>,
    trials: Vec<StageId>,
}

impl Lowerer<'_> {
    fn result(&mut self) -> OpenPipeline {
        let query = self.query;
        let Some(shared_form) = &query.shared_form else { return self.pipeline(&query.root, Needs::default()) };
        self.shared_joins.clone_from(&shared_form.shared_joins);
        let primary = self.stage(&shared_form.root, Needs::default(), Distribution::Local);
        self.shared_joins.clear();
        let trials = std::mem::take(&mut self.trials);
        let alternative = self.stage(&query.root, Needs::default(), Distribution::Local);
        StageSource::Choice { id: ChoiceId::SHARED_FORM, trials, primary, alternative }.into()
    }

    fn stage(&mut self, node: &Node, needs: Needs, output: Distribution) -> StageId {
        let pipeline = self.pipeline(node, needs);
        self.close(pipeline, output)
    }

    fn close(&mut self, OpenPipeline { source, operators }: OpenPipeline, output: Distribution) -> StageId {
        self.stages.push(Stage { source, operators, output });
        StageId(self.stages.len() - 1)
    }

    fn pipeline(&mut self, node: &Node, needs: Needs) -> OpenPipeline {
        let passes_choice = matches!(node, Node::Join(_) | Node::Filter { .. } | Node::Project { .. });
        self.pipeline_keeping_choice(node, Needs { choice: needs.choice.filter(|_| passes_choice), ..needs })
    }

    fn pipeline_keeping_choice(&mut self, node: &Node, needs: Needs) -> OpenPipeline {
        let same_order = Needs { consumer: Consumer::Other, ..needs };
        let any_order = Needs { wants_file_order: false, ..same_order };
        // A sort or a window reads its table in order, so that rows which tie keep the order of the file.
        let file_order = Needs { wants_file_order: true, ..same_order };
        match node {
            Node::Unit => StageSource::Values { rows: 1, columns: Vec::new() }.into(),
            Node::Values { rows, columns } => StageSource::Values { rows: *rows, columns: columns.clone() }.into(),
            Node::Scan(scan) => StageSource::Scan(self.scan(scan, needs.wants_file_order)).into(),
            Node::Filter { input, conditions } => {
                let input = self.pipeline(input, Needs { consumer: Consumer::Filter(conditions), ..needs });
                input.then(OperatorSpec::Filter(conditions.clone()))
            }
            Node::Project { input, columns } => {
                self.pipeline(input, same_order).then(OperatorSpec::Project(columns.clone()))
            }
            Node::Number { input, id } => self.pipeline(input, any_order).then(OperatorSpec::Number(*id)),
            Node::Repeat { input, times, index } => match (&**input, times.as_literal()) {
                (Node::Unit, Some(count)) => {
                    let count = if let Value::Exact(count) = count { (*count).max(0) as u64 } else { 0 };
                    StageSource::Series { count, column: *index }.into()
                }
                _ => self.pipeline(input, any_order).then(OperatorSpec::Repeat { times: times.clone(), index: *index }),
            },
            Node::Join(join) => StageSource::Join(self.join(join, any_order, needs.consumer).into()).into(),
            Node::Best(best) => StageSource::BestMatch(self.best_match(best, any_order).into()).into(),
            Node::Aggregate { input, keys, aggregates } => {
                self.aggregate(input, Aggregation::new(keys, aggregates), any_order)
            }
            Node::Subtotals { input, keys, aggregates } => {
                let aggregation = Aggregation::new(keys, aggregates);
                let input =
                    self.pipeline(input, Needs { consumer: Consumer::Aggregate(&aggregation.demand()), ..any_order });
                input.then(OperatorSpec::Subtotals(aggregation.into()))
            }
            Node::Window { input, window } => {
                let window = PhysicalWindow::new(window);
                let input = self.stage(input, file_order, window.input_distribution());
                StageSource::Window { input, window: window.into() }.into()
            }
            Node::Sort { input, keys, keep } => {
                let input = self.stage(input, file_order, Distribution::Range(keys.clone(), Ties::Divided));
                StageSource::Sort { input, keys: keys.clone(), keep: *keep }.into()
            }
            Node::Limit { input, offset, count } => {
                let end = count.map_or(u64::MAX, |count| offset.saturating_add(count));
                self.limit(input, *offset..end, any_order)
            }
            Node::Union(inputs) => {
                let inputs = inputs.iter().map(|input| self.stage(input, any_order, Distribution::Local));
                StageSource::Union(inputs.collect()).into()
            }
            Node::With { number, shared, body } => {
                // The shared rows keep their file order, because a sort or a window that reads them breaks ties by that
                // order. The result is then the same as if the WITH table were inlined.
                let is_trial = self.shared_joins.contains(number);
                let needs = Needs { choice: is_trial.then_some(ChoiceId::SHARED_FORM), ..file_order };
                let stage = self.stage(shared, needs, Distribution::Local);
                self.trials.extend(is_trial.then_some(stage));
                self.materialized.push((*number, stage));
                let body = self.pipeline(body, any_order);
                self.materialized.pop();
                body
            }
            Node::Replay { number, columns } => {
                let found = self.materialized.iter().rfind(|(known, _)| known == number);
                let (_, input) = found.unwrap_or_else(|| unreachable!("a replay lies beneath its WITH"));
                StageSource::Materialized { input: *input, columns: columns.clone() }.into()
            }
            Node::Either { number, plain, alternative } => {
                let id = ChoiceId(*number);
                let primary = self.pipeline_keeping_choice(plain, Needs { choice: Some(id), ..any_order });
                let primary = self.close(primary, Distribution::Local);
                let alternative = self.stage(alternative, any_order, Distribution::Local);
                StageSource::Choice { id, trials: Vec::new(), primary, alternative }.into()
            }
        }
    }

    fn scan(&mut self, scan: &Scan, wants_file_order: bool) -> TableScan {
        self.scans += 1;
        let order = if wants_file_order { ScanOrder::File } else { ScanOrder::Any };
        TableScan { id: ScanId(self.scans), scan: scan.clone(), order, shared_with: Vec::new() }
    }

    fn aggregate(&mut self, input: &Node, aggregation: Aggregation, needs: Needs) -> OpenPipeline {
        let consumer = Consumer::Aggregate(&aggregation.demand());
        let keys = aggregation.key_ids();
        let distribution = if keys.is_empty() { Distribution::Single } else { Distribution::Hash(keys) };
        let input =
            self.stage(input, Needs { consumer, wants_file_order: aggregation.heeds_order(), ..needs }, distribution);
        StageSource::Aggregate { input, aggregation: aggregation.into() }.into()
    }

    /// Lowers a LIMIT and OFFSET. If the rows are unordered and the query runs in one process, an operator counts them
    /// as they arrive. Otherwise the workers must first compare their row counts, in a new stage.
    fn limit(&mut self, input: &Node, rows: Range<u64>, needs: Needs) -> OpenPipeline {
        let is_ordered = is_ordered(input);
        let mut pipeline = self.pipeline(input, needs);
        if rows.is_empty() || !is_ordered && self.processes == 1 {
            return pipeline.then(OperatorSpec::Limit(rows));
        }
        if !is_ordered {
            pipeline = pipeline.then(OperatorSpec::Limit(0..rows.end));
        }
        StageSource::GlobalLimit { input: self.close(pipeline, Distribution::Local), rows }.into()
    }

    fn join(&mut self, join: &Join, needs: Needs, consumer: Consumer) -> PhysicalJoin {
        let operands = self.operands(join, needs);
        let mut physical = PhysicalJoin {
            // The join's stage will get the next id, because only operators are added before that stage is pushed.
            stage: StageId(self.stages.len()),
            kind: join.kind,
            operands,
            conditions: join.conditions.clone(),
            graph: join_graph(join, self.query.first_free_column()),
            demand: match consumer {
                Consumer::Aggregate(demand) => demand.clone(),
                Consumer::Other | Consumer::Filter(_) => Demand::of(Goal::Rows, join.output.clone()),
            },
            output: join.output.clone(),
            null_test: None,
            choice: needs.choice,
        };
        let null_test = match (join.kind, consumer) {
            (JoinKind::Left, Consumer::Filter(conditions)) => {
                required_null(conditions, &physical.graph.columns[PhysicalJoin::RIGHT])
            }
            _ => None,
        };
        let is_anti_join = null_test.is_some_and(|column| self.is_never_null_in_match(&physical, column));
        if is_anti_join || matches!(join.kind, JoinKind::Mark(_)) {
            physical.stop_at_first_match();
        } else if join.kind != JoinKind::Inner {
            physical.null_test = null_test;
            physical.set_outer_demand(physical.demand.clone());
        }
        physical
    }

    /// Returns true if `column` of the right input cannot be NULL in a match, because a NULL there makes a join key
    /// NULL.
    fn is_never_null_in_match(&self, join: &PhysicalJoin, column: ColumnId) -> bool {
        let column = self.query.reference(column);
        let mut keys = join.graph.keys_of(PhysicalJoin::RIGHT).filter(|key| key.nulls == NullKey::Drop);
        keys.any(|key| key.form.exprs().iter().any(|expr| expr.is_null_with(&column)))
    }

    /// Lowers the inputs of `join`, and returns one operand per input. Any joins within those inputs run before `join`
    /// reads its own tables, so they may buffer rows for its filtered scans.
    fn operands(&mut self, join: &Join, needs: Needs) -> Vec<JoinOperand> {
        let mut waiting_scans = needs.waiting_scans.to_vec();
        let mut tables = Vec::new();
        for input in &join.inputs {
            let Node::Scan(scan) = &input.node else {
                tables.push(None);
                continue;
            };
            let mut table = self.scan(scan, false);
            table
                .shared_with
                .extend(needs.waiting_scans.iter().filter(|later| later.scan.table == scan.table).cloned());
            if !scan.filters.is_empty() {
                waiting_scans.push(SharedScan {
                    id: table.id,
                    alias: input.alias.clone(),
                    scan: scan.clone(),
                    is_optional: true,
                });
            }
            tables.push(Some(table));
        }
        let needs = Needs { waiting_scans: &waiting_scans, ..needs };
        let mut operands = Vec::new();
        for (input, table) in join.inputs.iter().zip(tables) {
            let rows = match table {
                Some(table) => OperandRows::Table(table),
                None => OperandRows::Stage(self.stage(&input.node, needs, Distribution::ByConsumer)),
            };
            operands.push(JoinOperand { alias: input.alias.clone(), rows });
        }
        operands
    }

    fn best_match(&mut self, best: &Best, needs: Needs) -> PhysicalBestMatch {
        let [probes, partners] = [Best::PROBES, Best::PARTNERS].map(|side| &best.join.inputs[side]);
        let aliases = [probes.alias.clone(), partners.alias.clone()];
        let mut partners = self.pipeline(&partners.node, needs);
        let (partners, probes) = match (&mut partners.source, &probes.node) {
            // If both sides scan the same table, the partners' scan reads it once and buffers the rows for the probe
            // side.
            (StageSource::Scan(first), Node::Scan(scan))
                if first.scan.table == scan.table && partners.operators.is_empty() =>
            {
                let second = self.scan(scan, false);
                first.shared_with.push(SharedScan {
                    id: second.id,
                    alias: probes.alias.clone(),
                    scan: scan.clone(),
                    is_optional: false,
                });
                (self.close(partners, Distribution::ByConsumer), StageSource::Scan(second).into())
            }
            _ => (self.close(partners, Distribution::ByConsumer), self.pipeline(&probes.node, needs)),
        };
        PhysicalBestMatch {
            probes: self.close(probes, Distribution::ByConsumer),
            partners,
            aliases,
            keeps_unmatched: best.join.kind == JoinKind::Left,
            conditions: best.join.conditions.clone(),
            graph: join_graph(&best.join, self.query.first_free_column()),
            order: best.order.clone(),
            count: best.count,
            pick: best.pick,
            output: best.join.output.clone(),
        }
    }
}

/// Returns one of `columns` that must be NULL for a row to pass `conditions`.
fn required_null(conditions: &[Expr], columns: &BTreeSet<ColumnId>) -> Option<ColumnId> {
    conditions.iter().find_map(|condition| match condition.as_call()? {
        (Function::IsNull, [tested]) => tested.as_column().filter(|id| columns.contains(id)),
        _ => None,
    })
}
