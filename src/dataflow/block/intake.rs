//! Takes in the rows of one alias that is held, and keeps them as tuples.

use std::collections::BTreeSet;

use super::collapse::Collapser;
use super::keyer::Keyer;
use super::reading::view;
use super::request::Request;
use super::row_ids::RowIds;
use crate::column::Batch;
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::plan::{Demand, Repetition};
use crate::query::{AliasSet, ColumnId, Scan};
use crate::spill::{Holding, Pack, Spool};
use crate::stats::estimate_groups;
use crate::totals::Totals;

/// An alias's rows of a batch from its input.
pub fn rows_of(scan: Option<&Scan>, given: &Batch) -> Result<Batch> {
    match scan {
        Some(scan) => view(scan, given),
        None => Ok(given.clone()),
    }
}

/// Makes one weighted tuple of those that agree on all that the join compares or lists.
pub struct Weigher {
    identity: BTreeSet<ColumnId>,
    /// The measures that belong to the alias.
    totals: Totals,
}

impl Weigher {
    pub fn new(request: &Request, alias: usize) -> Self {
        let Request { graph, demand, .. } = request;
        let mut totals = demand.totals.clone();
        totals.measures.retain(|measure| Demand::owner(measure, graph) == Some(alias));
        Self { identity: &graph.compared_columns() | &demand.listed(graph), totals }
    }

    /// `sample` stands for `rows` tuples.
    pub fn repetition(&self, sample: &Batch, rows: f64) -> Repetition {
        Repetition { rows, groups: estimate_groups(&sample.only(&self.identity), rows) }
    }

    fn add(&self, tuples: Batch, collapser: &mut Collapser) -> Result<()> {
        if tuples.rows == 0 {
            return Ok(());
        }
        let measured = self.totals.start_early(tuples, &|_| true)?;
        collapser.add(&measured.only(&(&self.identity | &self.totals.columns())))
    }
}

enum Store {
    Packed(Spool),
    Collapsed(Weigher, Box<Collapser>),
}

/// The rows of a preserved input, which are needed again whether they match or not.
struct Preserved {
    ids: RowIds,
    columns: BTreeSet<ColumnId>,
    rows: Spool,
}

pub struct Intake {
    pub alias: usize,
    scan: Option<Scan>,
    keyer: Keyer,
    store: Store,
    preserved: Option<Preserved>,
}

pub struct Taken {
    pub tuples: Vec<Pack>,
    pub lossy: BTreeSet<ColumnId>,
    /// Empty unless the input is preserved.
    pub rows: Vec<Pack>,
}

impl Intake {
    pub fn packing(request: &Request, alias: usize, keyer: Keyer, context: &Context) -> Self {
        let preserved = request.preserves(alias).then(|| Preserved {
            ids: RowIds::new(request.graph.row_id(alias), context.number),
            columns: request.output.clone(),
            rows: context.spool(Holding::JoinInputs),
        });
        let store = Store::Packed(keyer.spool(context));
        Self { alias, scan: request.scans[alias].clone(), keyer, store, preserved }
    }

    pub fn collapsing(request: &Request, alias: usize, keyer: Keyer, context: &Context) -> Self {
        let weigher = Weigher::new(request, alias);
        let identity = &weigher.identity & &request.graph.columns_of(AliasSet::only(alias));
        let collapser = Collapser::new(context, weigher.totals.clone(), identity.len());
        let store = Store::Collapsed(weigher, collapser.into());
        Self { alias, scan: request.scans[alias].clone(), keyer, store, preserved: None }
    }

    pub fn add(&mut self, given: &Batch) -> Result<()> {
        let mut rows = rows_of(self.scan.as_ref(), given)?;
        if let Some(preserved) = &mut self.preserved {
            preserved.rows.push(rows.only(&preserved.columns))?;
            preserved.ids.number(&mut rows);
        }
        match &mut self.store {
            Store::Packed(spool) => spool.push(self.keyer.stored(rows)?),
            Store::Collapsed(weigher, collapser) => weigher.add(self.keyer.tuples(rows)?, collapser),
        }
    }

    /// All workers must finish it at the same point of the query.
    pub fn finish(self, worker: &mut Worker) -> Result<Taken> {
        let tuples = match self.store {
            Store::Packed(mut spool) => spool.finish()?,
            Store::Collapsed(_, collapser) => collapser.finish(worker, Holding::JoinInputs)?,
        };
        let rows = self.preserved.map(|mut preserved| preserved.rows.finish()).transpose()?.unwrap_or_default();
        Ok(Taken { tuples, lossy: self.keyer.lossy, rows })
    }
}
