//! Reads a join's inputs into memory and computes their keys, before the join is planned.
//!
//! Planning after reading costs no second pass, and gives it exact row counts and uniform samples of the filtered rows.
//! Inputs are read from the smallest up, so that one which has few rows left can sieve those that it must equal. A table
//! that dwarfs all the others is only sampled here, and later streams past their indexes.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::process::Stage;
use super::runner::{Context, Flow, Runner};
use super::scan::{Reading, Wanted, view};
use super::sieve::Sieve;
use crate::column::{Batch, all_valid, key_column, rows_where};
use crate::error::Result;
use crate::query::{
    AliasSet, ColumnId, Comparison, Expr, Join, JoinGraph, Key, KeyForm, Node, NullKey, Operator, Scan,
};
use crate::table::Batches;

/// In batches: the least table that is worth sieving, and the least that streams.
const LEAST_SIEVED: u64 = 8;
const LEAST_STREAMED: u64 = 64;
/// One input dwarfs another that has this many times fewer rows.
const DWARFS: u64 = 8;
/// The splits of a streaming table that each worker samples.
const SAMPLED_SPLITS: usize = 4;

pub enum Input<'a> {
    File(&'a Scan),
    /// This worker's rows.
    Memory(Vec<Batch>),
}

/// Turns an alias's rows into tuples.
pub struct Keyer {
    filters: Vec<Expr>,
    keys: Vec<Key>,
    kept: BTreeSet<ColumnId>,
    sieves: Vec<Sieve>,
    lossy: BTreeSet<ColumnId>,
}

impl Keyer {
    /// Adds the keys, and drops the rows that cannot match.
    fn tuples(&mut self, rows: &Batch) -> Result<Batch> {
        let mut batch = rows.filter(&self.filters)?;
        for key in &self.keys {
            let (column, is_lossy) = key_column(key, &batch)?;
            batch.set(key.column, column);
            self.lossy.extend(is_lossy.then_some(key.column));
            batch = self
                .sieves
                .iter_mut()
                .filter(|sieve| sieve.key == key.column)
                .fold(batch, |batch, sieve| sieve.apply(batch));
        }
        let valid = all_valid(self.keys.iter().map(|key| &**batch.column(key.column)));
        batch = batch.only(&self.kept);
        Ok(valid.map_or(batch.clone(), |valid| batch.keep(&rows_where(batch.rows, |row| valid[row]))))
    }
}

/// The alias that is not held.
pub struct Streamed {
    pub alias: usize,
    /// This worker's rows of the table, for each row that was sampled.
    pub rows_per_sampled: f64,
    scan: Scan,
    reading: Reading,
    keyer: Keyer,
}

impl Streamed {
    pub fn tuples(mut self, context: &Rc<Context>) -> Batches {
        Box::new(self.reading.batches(context).map(move |read| self.keyer.tuples(&view(&self.scan, &read?)?)))
    }

    pub fn table_rows(&self) -> u64 {
        self.reading.splits.iter().map(|split| split.rows).sum()
    }
}

pub struct Loaded {
    /// By alias, with no empty batches. For the streamed alias, a sample.
    pub tuples: Vec<Vec<Batch>>,
    pub lossy: BTreeSet<ColumnId>,
    pub streamed: Option<Streamed>,
}

struct Loader<'a> {
    graph: &'a JoinGraph,
    scans: Vec<Option<&'a Scan>>,
    /// By alias: its table's rows, or zero for rows in memory.
    sizes: Vec<u64>,
    least_sieved: u64,
    done: AliasSet,
    /// The aliases that a filter or a sieve may have thinned out.
    thinned: AliasSet,
    /// Tables that have been read, and that a later alias needs too.
    read: BTreeMap<usize, Vec<Batch>>,
}

impl Loader<'_> {
    /// The equalities by which one of `sources` might sieve `alias`, with `alias` on their left.
    fn sieving(&self, alias: usize, sources: AliasSet) -> Vec<Comparison> {
        let equalities = self
            .graph
            .comparisons
            .iter()
            .filter(|comparison| comparison.operator == Operator::Equal && comparison.aliases().has(alias));
        let is_small = |source: usize| {
            sources.has(source) && (self.thinned.has(source) || self.sizes[source] * DWARFS <= self.sizes[alias])
        };
        let seen = equalities.map(|comparison| comparison.seen_from(AliasSet::only(alias)));
        seen.filter(|comparison| self.sizes[alias] >= self.least_sieved && is_small(comparison.right.alias)).collect()
    }

    fn sharing_table(&self, alias: usize) -> AliasSet {
        let table = |alias: usize| self.scans[alias].map(|scan| scan.table);
        (0..self.scans.len()).filter(|&other| table(other) == table(alias) && !self.done.has(other)).collect()
    }

    /// The smallest table next. Among its aliases, one that will be thinned out, so that it can sieve the others.
    fn next(&self) -> Option<usize> {
        let is_whole = |alias: usize| !self.thinned.has(alias) && self.sieving(alias, self.done).is_empty();
        (AliasSet::first(self.scans.len()) - self.done)
            .iter()
            .min_by_key(|&alias| (self.sizes[alias], self.scans[alias].map(|scan| scan.table), is_whole(alias)))
    }
}

impl Runner {
    /// Runs the inputs that are not plain scans. With `reads_files`, reads those too.
    pub fn inputs<'a>(&mut self, join: &'a Join, reads_files: bool) -> Result<Vec<Input<'a>>> {
        let mut inputs = Vec::new();
        for input in &join.inputs {
            inputs.push(if let Node::Scan(scan) = &input.node {
                Input::File(scan)
            } else {
                Input::Memory(self.collect(&input.node)?)
            });
        }
        while let Some(table) = inputs
            .iter()
            .find_map(|input| if let Input::File(scan) = input { reads_files.then_some(scan.table) } else { None })
        {
            let on_table = |(alias, input): (usize, &Input<'a>)| {
                if let Input::File(scan) = *input {
                    (scan.table == table).then(|| (alias, Wanted::new(scan)))
                } else {
                    None
                }
            };
            let (aliases, wanted): (Vec<usize>, Vec<Wanted>) = inputs.iter().enumerate().filter_map(on_table).unzip();
            let mut rows = vec![Vec::new(); aliases.len()];
            self.context.process.enter(Stage::Reading);
            for read in self.deal(&wanted).batches(&self.context) {
                let read = read?;
                for (rows, wanted) in rows.iter_mut().zip(&wanted) {
                    rows.extend(Some(view(wanted.scan, &read)?).filter(|batch| batch.rows > 0));
                }
            }
            aliases.into_iter().zip(rows).for_each(|(alias, rows)| inputs[alias] = Input::Memory(rows));
        }
        Ok(inputs)
    }

    fn collect(&mut self, node: &Node) -> Result<Vec<Batch>> {
        let mut batches = Vec::new();
        self.execute(node, &mut |batch| {
            batches.extend((batch.rows > 0).then_some(batch));
            Ok(Flow::More)
        })?;
        Ok(batches)
    }

    /// Tuples keep their keys, the columns that checks may read, and those of `wanted`.
    pub fn load(
        &mut self,
        graph: &JoinGraph,
        inputs: &[Input],
        wanted: &BTreeSet<ColumnId>,
        may_stream: bool,
    ) -> Result<Loaded> {
        let task = self.task();
        self.context.process.enter(Stage::Reading);
        let scans: Vec<Option<&Scan>> =
            inputs.iter().map(|input| if let Input::File(scan) = input { Some(*scan) } else { None }).collect();
        let is_filtered = |alias: &usize| scans[*alias].is_none_or(|scan| !scan.filters.is_empty());
        let mut loader = Loader {
            graph,
            sizes: scans.iter().map(|scan| scan.map_or(0, |scan| task.tables[scan.table].rows())).collect(),
            least_sieved: LEAST_SIEVED * task.batch_rows as u64,
            done: AliasSet::default(),
            thinned: (0..scans.len()).filter(is_filtered).collect(),
            read: BTreeMap::new(),
            scans,
        };
        let mut loaded = Loaded { tuples: vec![Vec::new(); inputs.len()], lossy: BTreeSet::new(), streamed: None };
        let kept = &checked_columns(graph) | wanted;
        while let Some(alias) = loader.next() {
            let mut keyer = self.keyer(&loader, alias, &loaded, &kept)?;
            loader.thinned = loader.thinned | keyer.sieves.iter().map(|_| alias).collect();
            let (scan, sharing) = (loader.scans[alias], loader.sharing_table(alias));
            let rows: Batches = match (&inputs[alias], scan.and_then(|scan| loader.read.get(&scan.table))) {
                (Input::Memory(batches), _) | (_, Some(batches)) => Box::new(batches.clone().into_iter().map(Ok)),
                (Input::File(scan), None) => {
                    let mut wanted: Vec<Wanted> =
                        sharing.iter().filter_map(|alias| loader.scans[alias]).map(Wanted::new).collect();
                    wanted
                        .iter_mut()
                        .find(|wanted| std::ptr::eq(wanted.scan, *scan))
                        .into_iter()
                        .for_each(|own| own.ranges.extend(key_ranges(&keyer)));
                    let reading = self.deal(&wanted);
                    let is_last = sharing.len() == 1 && loader.done.len() + 1 == inputs.len();
                    if may_stream && is_last && self.is_dwarfing(loader.sizes[alias], &loaded)? {
                        loaded
                            .lossy
                            .extend(keyer.keys.iter().filter(|key| key.form.may_be_lossy()).map(|key| key.column));
                        (loaded.tuples[alias], loaded.streamed) = self
                            .sample_stream(alias, scan, reading, keyer)
                            .map(|(sample, stream)| (sample, Some(stream)))?;
                        break;
                    }
                    reading.batches(&self.context)
                }
            };
            let mut read = Vec::new();
            for batch in rows {
                let batch = self.context.process.check().and(batch)?;
                let tuples = keyer.tuples(&scan.map_or_else(|| Ok(batch.clone()), |scan| view(scan, &batch))?)?;
                loaded.tuples[alias].extend((tuples.rows > 0).then_some(tuples));
                read.extend((sharing.len() > 1).then_some(batch));
            }
            loader.read.extend(scan.map(|scan| (scan.table, read)));
            loaded.lossy.append(&mut keyer.lossy);
            loader.done = loader.done | AliasSet::only(alias);
        }
        Ok(loaded)
    }

    fn keyer(&mut self, loader: &Loader, alias: usize, loaded: &Loaded, kept: &BTreeSet<ColumnId>) -> Result<Keyer> {
        let mut sieves = Vec::new();
        for Comparison { left, right, .. } in loader.sieving(alias, loader.done) {
            sieves.extend(self.sieve(left.key, &loaded.tuples[right.alias], right.key, loader.sizes[alias] / 2)?);
        }
        let mut keys: Vec<Key> = loader.graph.keys_of(alias).cloned().collect();
        keys.sort_by_key(|key| sieves.iter().all(|sieve: &Sieve| sieve.key != key.column));
        let kept = kept.iter().copied().chain(keys.iter().map(|key| key.column)).collect();
        Ok(Keyer { filters: loader.graph.filters[alias].clone(), keys, kept, sieves, lossy: BTreeSet::new() })
    }

    /// Whether a copy of all the other inputs on every worker is still less than a table of `rows`.
    fn is_dwarfing(&mut self, rows: u64, loaded: &Loaded) -> Result<bool> {
        let task = self.task();
        if rows < LEAST_STREAMED * task.batch_rows as u64 {
            return Ok(false);
        }
        let held: u64 = self.agree(
            "HeldRows",
            loaded.tuples.iter().flatten().map(|batch| batch.rows as u64).sum(),
            |all: Vec<u64>| Ok(all.iter().sum()),
        )?;
        Ok(held * DWARFS.max(task.workers as u64) <= rows)
    }

    /// The first batch of a few evenly spaced splits.
    fn sample_stream(
        &self,
        alias: usize,
        scan: &Scan,
        reading: Reading,
        mut keyer: Keyer,
    ) -> Result<(Vec<Batch>, Streamed)> {
        let (mut sample, mut sampled_rows) = (Vec::new(), 0);
        for split in reading.splits.iter().step_by(reading.splits.len().div_ceil(SAMPLED_SPLITS).max(1)) {
            let mut one = reading.clone();
            one.splits = vec![split.clone()];
            if let Some(read) = one.batches(&self.context).next().transpose()? {
                sampled_rows += read.rows;
                sample.extend(Some(keyer.tuples(&view(scan, &read)?)?).filter(|tuples| tuples.rows > 0));
            }
        }
        let mut streamed = Streamed { alias, rows_per_sampled: 0.0, scan: scan.clone(), reading, keyer };
        streamed.rows_per_sampled = streamed.table_rows() as f64 / sampled_rows.max(1) as f64;
        Ok((sample, streamed))
    }
}

/// Lossy keys add checks once they are known, so the columns of those conditions are kept too.
fn checked_columns(graph: &JoinGraph) -> BTreeSet<ColumnId> {
    let may_be_lossy = |key: ColumnId| graph.keys.iter().any(|known| known.column == key && known.form.may_be_lossy());
    let unsure = graph
        .comparisons
        .iter()
        .filter(|comparison| may_be_lossy(comparison.left.key) || may_be_lossy(comparison.right.key));
    Expr::columns_of(
        unsure
            .map(|comparison| &graph.conditions[comparison.condition].1)
            .chain(graph.checks.iter().map(|check| &check.expr)),
    )
}

/// The ranges that the sieves allow of the columns that are their own keys.
fn key_ranges(keyer: &Keyer) -> impl Iterator<Item = (ColumnId, (i64, i64))> {
    keyer.sieves.iter().filter_map(|sieve| match keyer.keys.iter().find(|key| key.column == sieve.key)? {
        Key { form: KeyForm::Ordered(expr), nulls: NullKey::Drop, .. } => Some((expr.as_column()?, sieve.bounds)),
        _ => None,
    })
}
