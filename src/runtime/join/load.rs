//! Reads a join's inputs before the join is planned. Each input is *held*, which means buffered as tuples, except that
//! one input may be left unread to stream.
//!
//! Planning after reading needs no second scan, and gives the planner exact row counts and uniform samples of the
//! filtered rows. [`Loading`] decides the order of the inputs, and whether each is held, collapsed or streamed. This
//! file carries out those decisions. A table that several aliases use is read once.
//!
//! A *feed* supplies the rows of one input, from a table or from a stage. An *intake* turns one alias's rows into
//! tuples and buffers them. An alias is *preserved* if an outer join outputs its rows even when they have no match.

use std::collections::BTreeMap;
use std::time::Instant;

use super::branches::most_branches;
use super::feed::Feed;
use super::intake::{Intake, alias_rows};
use super::operands::{OperandRunner, PendingRows, StartedOperands};
use super::stream::StreamedInput;
use crate::column::{Batch, Compact};
use crate::error::Result;
use crate::exec::Activity;
use crate::exec::join::{HeldInput, HeldTuples, TupleMaker, TupleSpec, Weigher};
use crate::exec::scan::ScanBuffer;
use crate::physical::{PhysicalJoin, ScanOrder};
use crate::plan::{DistinctEstimate, LoadMode, Loading, Workspace};
use crate::query::{Alias, AliasSet, Scan};
use crate::runtime::passes::{Footprint, MeasuredInputs, measure_inputs};
use crate::runtime::runtime_filter::build_runtime_filter;
use crate::runtime::scan::AssignedSplits;
use crate::runtime::shared_scan::{LinkedScan, SharedBuffers};
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack};
use crate::stats::SAMPLE_ROWS;
use crate::table::Wanted;

/// For a table that streams, each worker samples the first batch of this many splits. More splits would represent a
/// sorted file better, but each sampled batch is decoded twice.
const SAMPLED_SPLITS: usize = 3;

pub struct LoadedInputs {
    pub held: HeldTuples,
    pub stream: Option<StreamedInput>,
    /// One entry per alias. If the alias is preserved and held, the entry has this worker's rows in the order of their
    /// row ids. Otherwise it is empty.
    pub preserved: Vec<Vec<Pack>>,
}

pub fn load(worker: &Worker, plan: &PhysicalJoin, operands: Vec<OperandRunner>) -> Result<LoadedInputs> {
    let StartedOperands { rows, tables, assumed_rows, loading } = StartedOperands::start(worker, plan, operands)?;
    let started = Instant::now();
    let inputs =
        assumed_rows.into_iter().map(|assumed_rows| HeldInput { assumed_rows, ..HeldInput::default() }).collect();
    let held = HeldTuples { inputs, ..HeldTuples::default() };
    let loaded = LoadedInputs { held, stream: None, preserved: vec![Vec::new(); rows.len()] };
    let spec = plan.tuple_spec(&worker.context);
    let mut loader =
        Loader { worker, plan, spec, pending: rows, tables, loading, buffered_tables: BTreeMap::new(), loaded };
    while let Some(alias) = loader.loading.next() {
        worker.context.process.begin(Activity::Reading);
        loader.load(alias)?;
    }
    worker.context.log.borrow_mut().report.load_seconds += started.elapsed().as_secs_f64();
    Ok(loader.loaded)
}

struct Loader<'a> {
    worker: &'a Worker,
    plan: &'a PhysicalJoin,
    spec: TupleSpec<'a>,
    /// Where the rows of each alias are. This list and `tables` both have one entry per alias.
    pending: Vec<PendingRows>,
    tables: Vec<Option<LinkedScan>>,
    loading: Loading<'a>,
    /// The buffered rows of each table that has been read and that a later alias also needs, by table number.
    buffered_tables: BTreeMap<usize, Vec<Pack>>,
    loaded: LoadedInputs,
}

/// An input that is about to be read.
enum OpenInput {
    Table(AssignedSplits),
    /// A feed that will return about `own_rows` rows on this worker.
    Rows {
        feed: Feed,
        own_rows: u64,
    },
}

/// Converts the rows of `sample` into tuples. Returns those tuples, and the number of rows that passed the filters of
/// `scan`.
fn sample_tuples(sample: &[Batch], scan: Option<&Scan>, maker: &mut TupleMaker) -> Result<(Vec<Pack>, usize)> {
    let mut all = Vec::new();
    let mut passing_rows = 0;
    for batch in sample {
        let rows = alias_rows(scan, batch)?;
        passing_rows += rows.rows;
        let tuples = maker.tuples(rows)?;
        if tuples.rows > 0 {
            all.push(Compact::from(tuples).into());
        }
    }
    Ok((all, passing_rows))
}

impl<'a> Loader<'a> {
    /// Loads `alias`, with one exception. If [`Loading`] decides to collapse some aliases of the same table, this call
    /// loads exactly those aliases. If `alias` is not among them, `Loading` schedules it again later.
    fn load(&mut self, alias: Alias) -> Result<()> {
        let maker = self.tuple_maker(alias)?;
        let input = self.open(alias, &maker);
        if let OpenInput::Table(splits) = &input {
            self.loading.note_skipped(alias, splits.all_rows);
        }
        if self.should_stream(alias)? {
            return self.stream(alias, maker, input);
        }
        let (mut feed, own_rows, shared) = match input {
            OpenInput::Table(splits) => {
                let table = self.tables[alias].as_ref().filter(|_| self.loading.is_worth_sharing(alias));
                let shared = table.map(|table| table.open_buffers(&splits.reader, &self.worker.context));
                (Feed::of_batches(splits.read_own()), splits.own_rows(), shared.unwrap_or_default())
            }
            OpenInput::Rows { feed, own_rows } => (feed, own_rows, SharedBuffers::default()),
        };
        let distinct_estimates = self.distinct_estimates(alias, &mut feed, own_rows)?;
        let load_mode = self.loading.load_mode(alias, &distinct_estimates);
        let intakes = match load_mode {
            LoadMode::Hold => vec![Intake::packing(self.worker, self.plan, alias, maker)],
            LoadMode::Collapse(aliases) => self.collapsing(aliases, alias, maker)?,
        };
        let later = self.loading.note_loaded(alias, load_mode);
        self.read(feed, intakes, shared, later)
    }

    /// Returns the tuple maker for `alias`, with runtime filters built from the aliases that are already loaded.
    fn tuple_maker(&mut self, alias: Alias) -> Result<TupleMaker> {
        let inputs = &mut self.loaded.held.inputs;
        let most_keys = self.loading.most_runtime_filter_keys(alias);
        let mut filters = Vec::new();
        let mut filtered_by = AliasSet::default();
        let unseen = self.worker.task.unseen_aliases(self.plan);
        for equality in self.loading.runtime_filter_equalities(alias) {
            let (own, other) = (equality.left, equality.right);
            if unseen.has(other.alias) {
                continue;
            }
            if let Some(filter) =
                build_runtime_filter(self.worker, own.key, &inputs[other.alias].tuples, other.key, most_keys)?
            {
                filters.push(filter);
                filtered_by = filtered_by | AliasSet::only(other.alias);
            }
        }
        inputs[alias].filtered_by = filtered_by;
        if !filters.is_empty() {
            self.loading.note_runtime_filter(alias);
        }
        Ok(TupleMaker::new(self.spec, alias, filters))
    }

    fn open(&mut self, alias: Alias, maker: &TupleMaker) -> OpenInput {
        let packs = match std::mem::take(&mut self.pending[alias]) {
            PendingRows::Open { feed, own_rows } => return OpenInput::Rows { feed, own_rows },
            PendingRows::Held(packs) => packs,
            PendingRows::InTable => {
                match self.plan.scan(alias).and_then(|scan| self.buffered_tables.remove(&scan.table)) {
                    Some(packs) => packs,
                    None => return OpenInput::Table(self.assign_splits(alias, maker)),
                }
            }
        };
        let own_rows = Pack::total(&packs).rows;
        OpenInput::Rows { feed: Feed::of_batches(Pack::batches(packs, self.worker.task.batch_rows)), own_rows }
    }

    /// Assigns to the workers every split that `alias`, or another unloaded alias of the same table, may need.
    fn assign_splits(&self, alias: Alias, maker: &TupleMaker) -> AssignedSplits {
        let mut wanted = Vec::new();
        for other in self.loading.sharing(alias).iter() {
            let Some(scan) = self.plan.scan(other) else { continue };
            let mut own = Wanted::new(scan);
            // Splits that lie outside the key range of a runtime filter are skipped too. That is not allowed for a
            // preserved input, whose rows are needed even if they cannot match.
            if other == alias && !self.plan.preserved().has(alias) {
                own.ranges.extend(maker.ranges());
            }
            wanted.push(own);
        }
        AssignedSplits::new(self.worker, &wanted, ScanOrder::Any)
    }

    fn should_stream(&self, alias: Alias) -> Result<bool> {
        let Some(most_held) = self.loading.most_held_beside(alias) else { return Ok(false) };
        let held = self.loaded.held.inputs.iter().flat_map(|input| input.tuples.clone()).collect();
        let MeasuredInputs { partitions, grant } = measure_inputs(self.worker, vec![held])?;
        let (size, topology) = (partitions[0].size, self.worker.topology);
        // If `alias` streams, the held tuples are broadcast, and every process indexes them. An OR that
        // is split needs one such index per branch, so a process must have room for this many copies.
        let copies = most_branches(&self.plan.graph);
        let bytes = Footprint::new(topology, Workspace::INDEXED).with_share(copies as f64).bytes(size);
        Ok(size.rows() <= most_held && bytes <= grant)
    }

    /// Sets up `alias` to stream. The input stays unread, except for a sample that is held for the planner.
    fn stream(&mut self, alias: Alias, mut maker: TupleMaker, input: OpenInput) -> Result<()> {
        let (sample, feed, own_rows) = match input {
            OpenInput::Table(splits) => (
                splits.sample(SAMPLED_SPLITS)?,
                Feed::of_batches(splits.read_with_stealing(self.worker)?),
                splits.own_rows(),
            ),
            OpenInput::Rows { mut feed, own_rows } => (feed.look_ahead(SAMPLE_ROWS)?, feed, own_rows),
        };
        let held = &mut self.loaded.held;
        let input = &mut held.inputs[alias];
        let sampled_rows: usize = sample.iter().map(|batch| batch.rows).sum();
        input.scale = own_rows as f64 / sampled_rows.max(1) as f64;
        let mut passing_rows;
        (input.tuples, passing_rows) = sample_tuples(&sample, self.plan.scan(alias), &mut maker)?;
        if let Some(scan) = self.plan.scan(alias)
            && !self.worker.peers.any(!input.tuples.is_empty())?
        {
            // No sampled row has passed the filters on any worker. The table may still have passing rows, since in a
            // sorted file they may all lie between the sampled batches. The planner therefore gets the unfiltered
            // sample instead.
            let unfiltered = Scan { filters: Vec::new(), ..scan.clone() };
            let mut maker = TupleMaker::new(self.spec, alias, Vec::new());
            (input.tuples, passing_rows) = sample_tuples(&sample, Some(&unfiltered), &mut maker).unwrap_or_default();
            input.scale /= SAMPLED_SPLITS as f64;
            input.assumed_rows = own_rows;
        }
        if self.plan.preserved().has(alias) {
            let rows = if sample.is_empty() { own_rows } else { (passing_rows as f64 * input.scale) as u64 };
            held.preserved_rows = held.preserved_rows.max(rows);
        }
        held.lossy.extend(maker.possibly_lossy());
        held.streamed = Some(alias);
        self.loaded.stream = Some(StreamedInput { alias, feed, maker, own_rows });
        self.loading.note_streamed(alias);
        Ok(())
    }

    /// Estimates how many distinct tuples there are in each alias that could be collapsed while `feed` is read for
    /// `alias`. Each worker estimates from its own first batch, and the result lists the estimates of all the workers.
    fn distinct_estimates(
        &self,
        alias: Alias,
        feed: &mut Feed,
        own_rows: u64,
    ) -> Result<Vec<(Alias, DistinctEstimate)>> {
        let aliases = self.loading.might_collapse(alias);
        if aliases.is_empty() {
            return Ok(Vec::new());
        }
        let mut own = Vec::new();
        if let Some(first) = feed.look_ahead(1)?.first() {
            let sample = first.slice(0..first.rows.min(SAMPLE_ROWS));
            for alias in aliases.iter() {
                own.push((alias, self.distinct_estimate(alias, &sample, own_rows)?));
            }
        }
        self.worker.peers.all_reduce(own, |all| all.concat())
    }

    fn distinct_estimate(&self, alias: Alias, sample: &Batch, own_rows: u64) -> Result<DistinctEstimate> {
        let rows = alias_rows(self.plan.scan(alias), sample)?;
        let tuples = TupleMaker::new(self.spec, alias, Vec::new()).tuples(rows)?;
        let rows = own_rows as f64 * tuples.rows as f64 / sample.rows as f64;
        Ok(Weigher::new(self.spec, alias).distinct_estimate(&tuples, rows))
    }

    /// Returns, for each of `aliases`, an intake that collapses its tuples. `maker` is the tuple maker that has already
    /// been built for the alias `first`. It is used only if `first` is one of `aliases`.
    fn collapsing(&mut self, aliases: AliasSet, first: Alias, maker: TupleMaker) -> Result<Vec<Intake<'a>>> {
        let mut intakes = Vec::new();
        if aliases.has(first) {
            intakes.push(Intake::collapsing(self.worker, self.plan, first, maker));
        }
        for other in (aliases - AliasSet::only(first)).iter() {
            let maker = self.tuple_maker(other)?;
            intakes.push(Intake::collapsing(self.worker, self.plan, other, maker));
        }
        self.loaded.held.collapsed = self.loaded.held.collapsed | aliases;
        Ok(intakes)
    }

    /// Drains `feed`, and passes each batch to every intake. So that the table is read only once, it also buffers rows
    /// for the `later` aliases of this join, and for the scans elsewhere in the query that `shared` serves.
    fn read(&mut self, feed: Feed, mut intakes: Vec<Intake>, mut shared: SharedBuffers, later: AliasSet) -> Result<()> {
        let later_scans: Vec<Scan> = later.iter().filter_map(|alias| self.plan.scan(alias).cloned()).collect();
        let table = later_scans.first().map(|scan| scan.table);
        let mut buffer = table.map(|_| ScanBuffer::new(later_scans, Holding::JoinInputs, &self.worker.context));
        feed.drain(self.worker, |batch| {
            if let Some(buffer) = &mut buffer {
                buffer.add(&batch)?;
            }
            shared.add(&batch)?;
            intakes.iter_mut().try_for_each(|intake| intake.add(&batch))
        })?;
        if let Some((table, buffer)) = table.zip(buffer) {
            self.buffered_tables.insert(table, buffer.finish()?);
        }
        shared.finish(self.worker)?;
        for intake in intakes {
            let alias = intake.alias;
            let taken = intake.finish(self.worker)?;
            let held = &mut self.loaded.held;
            held.inputs[alias].tuples = taken.tuples;
            held.lossy.extend(taken.lossy);
            held.preserved_rows = held.preserved_rows.max(Pack::total(&taken.preserved_rows).rows);
            self.loaded.preserved[alias] = taken.preserved_rows;
        }
        Ok(())
    }
}
