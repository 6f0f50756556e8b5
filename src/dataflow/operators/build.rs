//! Builds one worker's tree of operators from the query's tree of nodes.

use std::cell::Cell;
use std::rc::Rc;

use super::aggregate::Grouper;
use super::join::InnerJoin;
use super::limit::limit;
use super::outer::{OuterJoin, Use};
use super::rowwise::Rowwise;
use super::scan::{ScanOrder, TableScan, Unit};
use super::sort::Sort;
use super::union::{Either, Union};
use super::window::windowed;
use crate::dataflow::block::Request;
use crate::dataflow::runtime::{Collected, Context, Operator};
use crate::eval;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{AliasSet, Join, JoinKind, Node};
use crate::rewrite::join_graph;

pub fn build(context: &Rc<Context>) -> Box<dyn Operator> {
    Builder { context, reads_tables: !context.task.only_plans(), give_up: None, order: ScanOrder::Any }
        .operator(&context.task.query.root)
}

#[derive(Clone, Copy)]
struct Builder<'a> {
    context: &'a Rc<Context>,
    /// `explain` reads only the tables that a join's plan depends on.
    reads_tables: bool,
    /// For the joins right beneath a GROUP BY that has a factored form.
    give_up: Option<&'a Rc<Cell<bool>>>,
    /// For a table that is reached through filters and projections alone.
    order: ScanOrder,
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
            Node::Unit => Box::new(Unit::default()),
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
            Node::Join(join) => self.join(join, Use::Rows),
            Node::Aggregate { input, keys, aggregates } => {
                let grouper = Grouper::new(keys, aggregates);
                let input = self.wanting(grouper.scan_order()).used_for(input, Use::Totals(&grouper.demand()));
                Box::new(Collected::new(input, grouper))
            }
            Node::Window { input, window } => windowed(self.wanting(ScanOrder::File).operator(input), window),
            Node::Sort { input, keys, keep } => {
                Box::new(Sort::over(self.wanting(ScanOrder::File).operator(input), keys.clone(), *keep))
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

    /// A join need not list all its matches for every use.
    fn used_for(self, node: &Node, usage: Use) -> Box<dyn Operator> {
        match node {
            Node::Join(join) => self.join(join, usage),
            other => self.operator(other),
        }
    }

    fn join(self, join: &Join, usage: Use) -> Box<dyn Operator> {
        let mut scans = Vec::new();
        let mut operators = Vec::new();
        for input in &join.inputs {
            if let Node::Scan(scan) = &input.node {
                scans.push(Some(scan.clone()));
                operators.push(None);
            } else {
                scans.push(None);
                operators.push(Some(Self { reads_tables: true, order: ScanOrder::Any, ..self }.operator(&input.node)));
            }
        }
        let request = Request {
            kind: join.kind,
            names: join.inputs.iter().map(|input| input.alias.clone()).collect(),
            scans,
            graph: join_graph(join, self.context.task.query.first_free_column()),
            demand: match usage {
                Use::Totals(demand) => demand.clone(),
                Use::Rows | Use::Filter(_) => Demand::of(Goal::Rows, join.output.clone()),
            },
            output: join.output.clone(),
            held: AliasSet::default(),
            give_up: self.give_up.cloned(),
        };
        match join.kind {
            JoinKind::Inner => Box::new(InnerJoin::new(request, operators)),
            _ => Box::new(OuterJoin::new(request, operators, usage, self.context)),
        }
    }
}
