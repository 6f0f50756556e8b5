//! Builds one worker's tree of operators from the query's tree of nodes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::aggregate::Grouper;
use super::best::BestMatch;
use super::join::InnerJoin;
use super::limit::limit;
use super::outer::{OuterJoin, Use};
use super::repeat::{Repeat, Series};
use super::replay::{Replay, Shared};
use super::rowwise::Rowwise;
use super::scan::{ScanOrder, TableScan};
use super::sort::Sort;
use super::union::{Either, Union};
use super::values::Constants;
use super::window::windowed;
use crate::dataflow::block::{Request, Rider, RowIds};
use crate::dataflow::runtime::{Collected, Context, Operator};
use crate::eval;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{AliasSet, Best, Join, JoinKind, Node, Value};
use crate::rewrite::join_graph;

pub fn build(context: &Rc<Context>) -> Box<dyn Operator> {
    let reads_tables = !context.task.only_plans();
    let builder = Builder { context, reads_tables, give_up: None, order: ScanOrder::Any, shared: &[], riders: &[] };
    builder.operator(&context.task.query.root)
}

#[derive(Clone, Copy)]
struct Builder<'a> {
    context: &'a Rc<Context>,
    /// `explain` reads only the tables that a join's plan depends on.
    reads_tables: bool,
    /// For the joins right beneath a node that has a second form.
    give_up: Option<&'a Rc<Cell<bool>>>,
    /// For a table that is reached through filters and projections alone.
    order: ScanOrder,
    /// Those of the WITH nodes above, by their numbers.
    shared: &'a [(usize, Rc<RefCell<Shared>>)],
    /// Those of the joins above.
    riders: &'a [Rc<Rider>],
}

impl Builder<'_> {
    fn operator(self, node: &Node) -> Box<dyn Operator> {
        if self.give_up.is_some() && !matches!(node, Node::Join(_) | Node::Filter { .. } | Node::Project { .. }) {
            return Self { give_up: None, ..self }.operator(node);
        }
        let passes_order = matches!(node, Node::Scan(_) | Node::Filter { .. } | Node::Project { .. });
        self.wanting(if passes_order { self.order } else { ScanOrder::Any }).own_operator(node)
    }

    fn wanting(self, order: ScanOrder) -> Self {
        Self { order, ..self }
    }

    fn own_operator(self, node: &Node) -> Box<dyn Operator> {
        match node {
            Node::Unit => Box::new(Constants::new(1, &[], &self.context.task.query)),
            Node::Scan(scan) => Box::new(TableScan::new(scan.clone(), self.order, self.reads_tables)),
            Node::Filter { input, conditions } => {
                let input = self.used_for(input, Use::Filter(conditions));
                let conditions = conditions.clone();
                Rowwise::over(input, move |batch| eval::filter(&conditions, batch))
            }
            Node::Project { input, columns } => {
                let columns = columns.clone();
                Rowwise::over(self.operator(input), move |batch| eval::project(&columns, &batch))
            }
            Node::Values { rows, columns } => Box::new(Constants::new(*rows, columns, &self.context.task.query)),
            Node::Number { input, id } => {
                let mut ids = RowIds::new(*id, self.context.number);
                Rowwise::over(self.operator(input), move |mut batch| {
                    ids.number(&mut batch);
                    Ok(batch)
                })
            }
            Node::Repeat { input, times, index } => match (&**input, times.as_literal()) {
                (Node::Unit, Some(_)) if !self.reads_tables => {
                    Box::new(Series::new(&Value::Null, *index, self.context))
                }
                (Node::Unit, Some(count)) => Box::new(Series::new(count, *index, self.context)),
                _ => Box::new(Repeat::new(self.operator(input), times.clone(), *index, self.context)),
            },
            Node::With { number, shared, body } => {
                let mut all = self.shared.to_vec();
                all.push((*number, Shared::new(Some(self.operator(shared)), self.context)));
                Builder { shared: &all, ..self }.operator(body)
            }
            Node::Replay { number, columns } => {
                let found = self.shared.iter().rfind(|(known, _)| known == number);
                let (_, shared) = found.unwrap_or_else(|| unreachable!("a replay lies beneath its WITH"));
                Box::new(Replay::new(shared.clone(), columns.clone()))
            }
            Node::Join(join) => self.join(join, Use::Rows),
            Node::Best(best) => Box::new(BestMatch::new(best, self.sides_of(best), self.context)),
            Node::Aggregate { input, keys, aggregates } => {
                let grouper = Grouper::new(keys, aggregates);
                let input = self.wanting(grouper.scan_order()).used_for(input, Use::Totals(&grouper.demand()));
                Box::new(Collected::new(input, grouper))
            }
            Node::Subtotals { input, keys, aggregates } => {
                let grouper = Grouper::new(keys, aggregates);
                Rowwise::over(self.used_for(input, Use::Totals(&grouper.demand())), move |batch| {
                    grouper.subtotals(batch)
                })
            }
            Node::Window { input, window } => windowed(self.wanting(ScanOrder::File).operator(input), window),
            Node::Sort { input, keys, keep } => {
                let input = self.wanting(ScanOrder::File).operator(input);
                Box::new(Collected::new(input, Sort { keys: keys.clone(), keep: *keep }))
            }
            Node::Limit { input, offset, count } => {
                let end = count.map_or(u64::MAX, |count| offset.saturating_add(count));
                limit(self.operator(input), *offset..end, input, self.context)
            }
            Node::Union(inputs) => Box::new(Union::new(inputs.iter().map(|input| self.operator(input)).collect())),
            Node::Either { number, plain, factored } => {
                let is_given_up = Rc::default();
                let chosen = Builder { give_up: Some(&is_given_up), ..self }.own_operator(plain);
                Box::new(Either { number: *number, chosen, factored: Some(self.operator(factored)), is_given_up })
            }
        }
    }

    /// A table that is on both sides is read once, with the partners.
    fn sides_of(self, best: &Best) -> [Box<dyn Operator>; 2] {
        match [Best::PROBES, Best::PARTNERS].map(|side| &best.join.inputs[side].node) {
            [Node::Scan(probes), Node::Scan(partners)] if probes.table == partners.table => {
                let (partners, rows) = TableScan::new(partners.clone(), ScanOrder::Any, self.reads_tables)
                    .with_rider(probes, self.context);
                let columns = self.context.task.query.unchanged(probes.output.iter().copied());
                [Box::new(Replay::new(rows, columns)), Box::new(partners)]
            }
            sides => sides.map(|node| self.operator(node)),
        }
    }

    /// A join need not list all its matches for every use.
    fn used_for(self, node: &Node, usage: Use) -> Box<dyn Operator> {
        match node {
            Node::Join(join) => self.join(join, usage),
            other => self.operator(other),
        }
    }

    fn join(self, join: &Join, usage: Use) -> Box<dyn Operator> {
        let scan_of = |node: &Node| if let Node::Scan(scan) = node { Some(scan.clone()) } else { None };
        let scans: Vec<_> = join.inputs.iter().map(|input| scan_of(&input.node)).collect();
        let own_riders: Vec<_> = scans.iter().map(|scan| Rider::of(scan.as_ref()?)).collect();
        let riders: Vec<_> = self.riders.iter().chain(own_riders.iter().flatten()).cloned().collect();
        let beneath = Builder { reads_tables: true, order: ScanOrder::Any, riders: &riders, ..self };
        let mut operators = Vec::new();
        for (input, scan) in join.inputs.iter().zip(&scans) {
            operators.push(scan.is_none().then(|| beneath.operator(&input.node)));
        }
        let request = Request {
            kind: join.kind,
            names: join.inputs.iter().map(|input| input.alias.clone()).collect(),
            scans,
            own_riders,
            riders: self.riders.to_vec(),
            graph: join_graph(join, self.context.task.query.first_free_column()),
            demand: match usage {
                Use::Totals(demand) => demand.clone(),
                Use::Rows | Use::Filter(_) => Demand::of(Goal::Rows, join.output.clone()),
            },
            output: join.output.clone(),
            key_pool: self.context.key_pool(),
            held: AliasSet::default(),
            give_up: self.give_up.cloned(),
        };
        match join.kind {
            JoinKind::Inner => Box::new(InnerJoin::new(request, operators)),
            _ => Box::new(OuterJoin::new(request, operators, usage, self.context)),
        }
    }
}
