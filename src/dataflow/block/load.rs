//! Reads a join's inputs and keeps them as tuples, before the join is planned.
//!
//! Planning after reading costs no second pass, and gives it exact row counts and uniform samples of the filtered rows.
//! [`Loading`] decides the order and what becomes of each input; this file carries that out.

use std::collections::BTreeMap;
use std::time::Instant;

use super::feed::Feed;
use super::intake::{Intake, Weigher, rows_of};
use super::keeping::{Keeper, Ride};
use super::keyer::Keyer;
use super::reading::Reading;
use super::request::{Held, Request};
use super::sieve::Sieve;
use super::sources::{Source, open_sources};
use super::stream::Stream;
use super::variants::most_variants;
use crate::column::{Batch, Compact};
use crate::dataflow::passes::{Footprint, Measured, measure};
use crate::dataflow::runtime::{Operator, Stage, Worker, any_worker, combined};
use crate::error::Result;
use crate::plan::{Loading, Repetition, Treatment, Workspace};
use crate::query::{AliasSet, Scan};
use crate::spill::Pack;
use crate::stats::SAMPLE_ROWS;
use crate::table::Wanted;

/// The splits of a streamed table of which each worker samples the first batch. More would show more of a sorted file,
/// but each is decoded twice.
const SAMPLED_SPLITS: usize = 3;

pub struct Loaded {
    pub held: Held,
    pub stream: Option<Stream>,
    /// By alias: this worker's rows, in the order of their ids, if it is preserved and held.
    pub preserved: Vec<Vec<Pack>>,
}

/// `operators` has the input of each alias that is not a table.
pub fn load(worker: &mut Worker, request: &Request, operators: Vec<Option<Box<dyn Operator>>>) -> Result<Loaded> {
    let (sources, loading, unseen) = open_sources(worker, request, operators)?;
    let started = Instant::now();
    let aliases = sources.len();
    let held = Held { tuples: vec![Vec::new(); aliases], scales: vec![1.0; aliases], unseen, ..Held::default() };
    let loaded = Loaded { held, stream: None, preserved: vec![Vec::new(); aliases] };
    let mut loader = Loader { worker, request, sources, loading, shared: BTreeMap::new(), loaded };
    while let Some(alias) = loader.loading.next() {
        loader.worker.context.process.enter(Stage::Reading);
        loader.load(alias)?;
    }
    loader.worker.context.log.borrow_mut().report.load_seconds += started.elapsed().as_secs_f64();
    Ok(loader.loaded)
}

struct Loader<'a> {
    worker: &'a mut Worker,
    request: &'a Request,
    /// By alias.
    sources: Vec<Source>,
    loading: Loading<'a>,
    /// By table: its rows, if it has been read and a later alias needs it too.
    shared: BTreeMap<usize, Vec<Pack>>,
    loaded: Loaded,
}

/// An input that is about to be read.
enum Opened {
    File(Reading),
    /// With about how many rows this worker will get.
    Rows(Feed, u64),
}

impl Opened {
    fn into_feed(self) -> (Feed, u64) {
        match self {
            Self::File(reading) => (Feed::of_batches(reading.own_batches()), reading.own_rows()),
            Self::Rows(feed, rows) => (feed, rows),
        }
    }
}

/// The tuples of a sample, and how many of its rows pass the scan's filters.
fn tuples_of(sample: &[Batch], scan: Option<&Scan>, keyer: &mut Keyer) -> Result<(Vec<Pack>, usize)> {
    let mut all = Vec::new();
    let mut passing_rows = 0;
    for batch in sample {
        let rows = rows_of(scan, batch)?;
        passing_rows += rows.rows;
        let tuples = keyer.tuples(rows)?;
        if tuples.rows > 0 {
            all.push(Compact::from(tuples).into());
        }
    }
    Ok((all, passing_rows))
}

impl Loader<'_> {
    /// Loads `alias`; or first, all the aliases of its table that collapse.
    fn load(&mut self, alias: usize) -> Result<()> {
        let keyer = self.keyer(alias)?;
        let opened = self.open(alias, &keyer);
        if let Opened::File(reading) = &opened {
            self.loading.note_skipped(alias, reading.all_rows);
        }
        if self.should_stream(alias)? {
            return self.stream(alias, keyer, opened);
        }
        let rides = match &opened {
            Opened::File(reading) if self.loading.takes_riders(alias) => {
                Ride::all_on(reading, &self.request.riders, &self.worker.context)
            }
            _ => Vec::new(),
        };
        let (mut feed, own_rows) = opened.into_feed();
        let repetitions = self.repetitions(alias, &mut feed, own_rows)?;
        let treatment = self.loading.treatment(alias, &repetitions);
        let intakes = match treatment {
            Treatment::Hold => vec![Intake::packing(self.request, alias, keyer, &self.worker.context)],
            Treatment::Collapse(aliases) => self.collapsing(aliases, alias, keyer)?,
        };
        let later = self.loading.note_loaded(alias, treatment);
        self.pass(feed, intakes, rides, later)
    }

    fn keyer(&mut self, alias: usize) -> Result<Keyer> {
        let mut sieves = Vec::new();
        for equality in self.loading.sieving(alias) {
            let source = &self.loaded.held.tuples[equality.right.alias];
            let most_keys = self.loading.most_sieve_keys(alias);
            sieves.extend(Sieve::gather(self.worker, equality.left.key, source, equality.right.key, most_keys)?);
        }
        if !sieves.is_empty() {
            self.loading.note_sieved(alias);
        }
        Ok(Keyer::new(self.request, alias, sieves))
    }

    fn open(&mut self, alias: usize, keyer: &Keyer) -> Opened {
        let context = &self.worker.context;
        let held = match std::mem::take(&mut self.sources[alias]) {
            Source::Open { feed, own_rows } => return Opened::Rows(feed, own_rows),
            Source::Held(rows) => rows,
            Source::Table => {
                match self.request.scans[alias].as_ref().and_then(|scan| self.shared.remove(&scan.table)) {
                    Some(rows) => rows,
                    None => return Opened::File(self.deal(alias, keyer)),
                }
            }
        };
        let rows = Pack::total(&held).rows;
        Opened::Rows(Feed::of_batches(Pack::batches(held, context.task.batch_rows)), rows)
    }

    /// The splits that any waiting alias of the table may use.
    fn deal(&self, alias: usize, keyer: &Keyer) -> Reading {
        let mut wanted = Vec::new();
        for other in self.loading.sharing(alias).iter() {
            let Some(scan) = &self.request.scans[other] else { continue };
            let mut own = Wanted::new(scan);
            // A preserved row is needed even if it cannot match.
            if other == alias && !self.request.preserves(alias) {
                own.ranges.extend(keyer.ranges());
            }
            wanted.push(own);
        }
        Reading::deal(&self.worker.context, &wanted)
    }

    fn should_stream(&mut self, alias: usize) -> Result<bool> {
        let Some(most_held) = self.loading.most_held_beside(alias) else { return Ok(false) };
        let Measured { piles, room } = measure(self.worker, vec![self.loaded.held.tuples.concat()])?;
        let task = &self.worker.context.task;
        // Each worker indexes all that is held, once for each variant.
        let copies = task.threads_a_process() * most_variants(&self.request.graph);
        let bytes = Footprint::new(task, Workspace::INDEXED).with_share(copies as f64).bytes(piles[0].extent);
        Ok(piles[0].extent.rows() <= most_held && bytes <= room)
    }

    fn stream(&mut self, alias: usize, mut keyer: Keyer, opened: Opened) -> Result<()> {
        let (sample, feed, own_rows) = match opened {
            Opened::File(reading) => {
                (reading.sample(SAMPLED_SPLITS)?, Feed::of_batches(reading.pooled_batches()), reading.own_rows())
            }
            Opened::Rows(mut feed, own_rows) => (feed.look_ahead(SAMPLE_ROWS)?, feed, own_rows),
        };
        let sampled_rows: usize = sample.iter().map(|batch| batch.rows).sum();
        let mut scale = own_rows as f64 / sampled_rows.max(1) as f64;
        let (mut tuples, mut passing_rows) = tuples_of(&sample, self.request.scans[alias].as_ref(), &mut keyer)?;
        if let Some(scan) = &self.request.scans[alias]
            && !any_worker(self.worker, !tuples.is_empty())?
        {
            // In a sorted file, the rows that pass may all lie between those that were sampled.
            let whole = Scan { filters: Vec::new(), ..scan.clone() };
            let mut unsieved = Keyer::new(self.request, alias, Vec::new());
            (tuples, passing_rows) = tuples_of(&sample, Some(&whole), &mut unsieved).unwrap_or_default();
            scale /= SAMPLED_SPLITS as f64;
            self.loaded.held.unseen[alias] = own_rows;
        }
        let held = &mut self.loaded.held;
        held.tuples[alias] = tuples;
        held.scales[alias] = scale;
        if self.request.preserves(alias) {
            let rows = if sample.is_empty() { own_rows } else { (passing_rows as f64 * scale) as u64 };
            held.preserved_rows = held.preserved_rows.max(rows);
        }
        held.lossy.extend(keyer.possibly_lossy());
        held.streamed = Some(alias);
        self.loaded.stream = Some(Stream { alias, feed, keyer, own_rows });
        self.loading.note_streamed(alias);
        Ok(())
    }

    /// For each alias that is read with `alias` and might collapse: how its tuples repeat, going by each worker's first ones.
    fn repetitions(&mut self, alias: usize, feed: &mut Feed, own_rows: u64) -> Result<Vec<(usize, Repetition)>> {
        let aliases = self.loading.might_collapse(alias);
        if aliases.is_empty() {
            return Ok(Vec::new());
        }
        let mut own = Vec::new();
        if let Some(first) = feed.look_ahead(1)?.first() {
            let sample = first.slice(0..first.rows.min(SAMPLE_ROWS));
            for alias in aliases.iter() {
                own.push((alias, self.repetition(alias, &sample, own_rows)?));
            }
        }
        combined(self.worker, own, |all| all.concat())
    }

    fn repetition(&self, alias: usize, sample: &Batch, own_rows: u64) -> Result<Repetition> {
        let rows = rows_of(self.request.scans[alias].as_ref(), sample)?;
        let tuples = Keyer::new(self.request, alias, Vec::new()).tuples(rows)?;
        let rows = own_rows as f64 * tuples.rows as f64 / sample.rows as f64;
        Ok(Weigher::new(self.request, alias).repetition(&tuples, rows))
    }

    /// `keyer` is that of `first`, which need not be one of `aliases`.
    fn collapsing(&mut self, aliases: AliasSet, first: usize, keyer: Keyer) -> Result<Vec<Intake>> {
        let mut intakes = Vec::new();
        if aliases.has(first) {
            intakes.push(Intake::collapsing(self.request, first, keyer, &self.worker.context));
        }
        for other in (aliases - AliasSet::only(first)).iter() {
            let keyer = self.keyer(other)?;
            intakes.push(Intake::collapsing(self.request, other, keyer, &self.worker.context));
        }
        self.loaded.held.collapsed = self.loaded.held.collapsed | aliases;
        Ok(intakes)
    }

    /// Gives all the rows to each intake and ride, and keeps what the `later` aliases of the same table will need of them.
    fn pass(&mut self, feed: Feed, mut intakes: Vec<Intake>, mut rides: Vec<Ride>, later: AliasSet) -> Result<()> {
        let later_scans: Vec<Scan> = later.iter().filter_map(|alias| self.request.scans[alias].clone()).collect();
        let table = later_scans.first().map(|scan| scan.table);
        let mut keeper = table.map(|_| Keeper::new(later_scans, &self.worker.context));
        feed.drain(self.worker, |batch| {
            if let Some(keeper) = &mut keeper {
                keeper.add(&batch)?;
            }
            rides.iter_mut().try_for_each(|ride| ride.add(&batch))?;
            intakes.iter_mut().try_for_each(|intake| intake.add(&batch))
        })?;
        if let Some((table, keeper)) = table.zip(keeper) {
            self.shared.insert(table, keeper.finish()?);
        }
        for ride in rides {
            ride.finish(self.worker)?;
        }
        for intake in intakes {
            let alias = intake.alias;
            let taken = intake.finish(self.worker)?;
            let held = &mut self.loaded.held;
            held.tuples[alias] = taken.tuples;
            held.lossy.extend(taken.lossy);
            held.preserved_rows = held.preserved_rows.max(Pack::total(&taken.rows).rows);
            self.loaded.preserved[alias] = taken.rows;
        }
        Ok(())
    }
}
