//! Reads a join's inputs into memory as tuples, before the join is planned.
//!
//! Planning after reading costs no second pass, and gives it exact row counts and uniform samples of the filtered rows.
//! Inputs are read from the smallest up, so that one which has few rows left can sieve those that it must equal. An alias
//! whose tuples repeat is collapsed into weighted ones as it is read. A table that dwarfs all the others is only sampled.

use std::collections::{BTreeMap, BTreeSet};

use super::inputs::Input;
use super::keyer::Keyer;
use super::process::Stage;
use super::runner::Runner;
use super::scan::{Reading, Wanted};
use super::stream::Streamed;
use crate::column::{Batch, Compact};
use crate::error::Result;
use crate::join::Goal;
use crate::plan::{Demand, Planner};
use crate::query::{AliasSet, ColumnId, Comparison, JoinGraph, Operator};
use crate::stats::{SAMPLE_ROWS, estimate_groups};
use crate::table::Batches;
use crate::totals::Collapser;

/// In batches: the least table that is worth sieving, and the least that streams.
const LEAST_SIEVED: u64 = 8;
const LEAST_STREAMED: u64 = 64;
/// One input dwarfs another that has this many times fewer rows.
const DWARFS: u64 = 8;

#[derive(Default)]
pub struct Loaded {
    /// By alias, with no empty batches. For the streamed alias, a sample.
    pub tuples: Vec<Vec<Compact>>,
    pub lossy: BTreeSet<ColumnId>,
    pub collapsed: AliasSet,
    pub streamed: Option<Streamed>,
}

fn opened(held: Vec<Compact>, batch_rows: usize) -> Batches {
    Box::new(held.into_iter().flat_map(move |rows| rows.batches(&rows.ids().collect(), batch_rows)))
}

struct Loader<'a> {
    runner: &'a mut Runner,
    graph: &'a JoinGraph,
    inputs: &'a [Input<'a>],
    demand: &'a Demand,
    may_stream: bool,
    /// By alias: its table's rows, or zero for rows in memory.
    sizes: Vec<u64>,
    waiting: AliasSet,
    /// The aliases that may be collapsed, and have not been looked at for that.
    untried: AliasSet,
    /// The aliases that a filter or a sieve may have thinned out.
    thinned: AliasSet,
    /// Tables that have been read, and that a later alias needs too.
    read: BTreeMap<usize, Vec<Compact>>,
    loaded: Loaded,
}

impl Runner {
    pub fn load(&mut self, graph: &JoinGraph, inputs: &[Input], demand: &Demand, may_stream: bool) -> Result<Loaded> {
        let (task, all, listed) = (self.task(), AliasSet::first(inputs.len()), demand.listed(graph));
        self.context.process.enter(Stage::Reading);
        let is_one_job = matches!(task.planner, Planner::Auto | Planner::Single) && demand.may_weigh();
        let mut loader = Loader {
            sizes: inputs.iter().map(|input| input.scan().map_or(0, |scan| task.tables[scan.table].rows())).collect(),
            waiting: all,
            untried: all
                .iter()
                .filter(|&alias| {
                    is_one_job && (demand.goal == Goal::Totals || graph.columns[alias].is_disjoint(&listed))
                })
                .collect(),
            thinned: all
                .iter()
                .filter(|&alias| inputs[alias].scan().is_none_or(|scan| !scan.filters.is_empty()))
                .collect(),
            read: BTreeMap::new(),
            loaded: Loaded { tuples: vec![Vec::new(); inputs.len()], ..Loaded::default() },
            runner: self,
            graph,
            inputs,
            demand,
            may_stream,
        };
        while let Some(alias) = loader.next() {
            loader.load(alias)?;
        }
        Ok(loader.loaded)
    }
}

impl Loader<'_> {
    fn table(&self, alias: usize) -> Option<usize> {
        self.inputs[alias].scan().map(|scan| scan.table)
    }

    fn in_batches(&self, alias: usize) -> u64 {
        self.sizes[alias] / self.runner.context.task.batch_rows as u64
    }

    /// The smallest table next. Among its aliases, one that will be thinned out, so that it can sieve the others.
    fn next(&self) -> Option<usize> {
        let is_whole = |alias: usize| !self.thinned.has(alias) && self.sieving(alias).is_empty();
        self.waiting.iter().min_by_key(|&alias| (self.sizes[alias], self.table(alias), is_whole(alias)))
    }

    /// The equalities by which a loaded alias might sieve this one, which is on their left.
    fn sieving(&self, alias: usize) -> Vec<Comparison> {
        let equalities = self
            .graph
            .comparisons
            .iter()
            .filter(|comparison| comparison.operator == Operator::Equal && comparison.aliases().has(alias));
        let is_small = |source: usize| {
            !self.waiting.has(source) && (self.thinned.has(source) || self.sizes[source] * DWARFS <= self.sizes[alias])
        };
        let seen = equalities.map(|comparison| comparison.seen_from(AliasSet::only(alias)));
        // A small table is sieved too, since it may then sieve a large one.
        let is_worthwhile = self.waiting.iter().any(|waiting| self.in_batches(waiting) >= LEAST_SIEVED);
        seen.filter(|comparison| is_worthwhile && is_small(comparison.right.alias)).collect()
    }

    fn keyer(&mut self, alias: usize) -> Result<Keyer> {
        let mut sieves = Vec::new();
        for Comparison { left, right, .. } in self.sieving(alias) {
            sieves.extend(self.runner.sieve(
                left.key,
                &self.loaded.tuples[right.alias],
                right.key,
                self.sizes[alias] / 2,
            )?);
        }
        let keyer = Keyer::new(self.graph, alias, self.inputs[alias].scan(), self.demand, sieves);
        self.thinned = self.thinned | keyer.is_sieved().then_some(alias).into_iter().collect();
        Ok(keyer)
    }

    /// Loads `alias`; or first, all the aliases of its table that collapse.
    fn load(&mut self, alias: usize) -> Result<()> {
        let (table, context) = (self.table(alias), self.runner.context.clone());
        let sharing: AliasSet = self
            .waiting
            .iter()
            .filter(|&other| other == alias || table.is_some() && self.table(other) == table)
            .collect();
        let keyer = self.keyer(alias)?;
        let (mut rows, reading): (Batches, _) =
            match (&self.inputs[alias], table.and_then(|table| self.read.remove(&table))) {
                (Input::Memory(held), _) => (opened(held.clone(), context.task.batch_rows), None),
                (_, Some(held)) => (opened(held, context.task.batch_rows), None),
                (Input::File(_), None) => {
                    let reading = self.deal(alias, sharing, &keyer);
                    (reading.clone().batches(&context), Some(reading))
                }
            };
        let may_stream = self.may_stream && self.in_batches(alias) >= LEAST_STREAMED && self.waiting == sharing;
        if let Some(reading) = reading.clone().filter(|_| may_stream && sharing.len() == 1)
            && self.is_dwarfing(alias)?
        {
            self.loaded.lossy.extend(keyer.possibly_lossy());
            let (stream, sample) = Streamed::new(alias, reading, keyer, &context)?;
            (self.loaded.streamed, self.loaded.tuples[alias], self.waiting) =
                (Some(stream), sample.into_iter().map(Compact::from).collect(), AliasSet::default());
            return Ok(());
        }
        let own_rows = if let Input::Memory(batches) = &self.inputs[alias] {
            batches.iter().map(|batch| batch.rows() as u64).sum()
        } else {
            reading.map_or(0, |reading| reading.rows())
        };
        let first = rows.next().transpose()?;
        let collapsing = self.collapsing(sharing & self.untried, first.as_ref(), own_rows)?;
        let group = if collapsing.is_empty() { AliasSet::only(alias) } else { collapsing };
        let mut keyers = vec![(alias, keyer)];
        keyers.retain(|_| group.has(alias));
        for other in (group - AliasSet::only(alias)).iter() {
            keyers.push((other, self.keyer(other)?));
        }
        (self.waiting, self.untried, self.loaded.collapsed) =
            (self.waiting - group, self.untried - sharing, self.loaded.collapsed | collapsing);
        // Reading a large table twice beats holding it, if all that is left of it can stream.
        let later = sharing - group;
        let kept = (later.len() > usize::from(may_stream && !collapsing.is_empty())).then(|| self.positions(later));
        let read = self.pass(first.map(Ok).into_iter().chain(rows), keyers, kept)?;
        self.read.extend(table.zip(read));
        Ok(())
    }

    /// The columns that aliases of one table read, by their positions in it.
    fn positions(&self, aliases: AliasSet) -> BTreeSet<ColumnId> {
        let scans = aliases.iter().filter_map(|alias| self.inputs[alias].scan());
        scans.flat_map(|scan| &scan.columns).map(|&(_, position)| ColumnId(position as u32)).collect()
    }

    fn deal(&mut self, alias: usize, sharing: AliasSet, keyer: &Keyer) -> Reading {
        let wanted = |other: usize| {
            let mut wanted = Wanted::new(self.inputs[other].scan()?);
            wanted.ranges.extend(keyer.ranges().filter(|_| other == alias));
            Some(wanted)
        };
        self.runner.deal(&sharing.iter().filter_map(wanted).collect::<Vec<_>>())
    }

    /// Gives the rows to each alias, and returns their `kept_columns` if there are any.
    fn pass(
        &mut self,
        rows: impl Iterator<Item = Result<Batch>>,
        keyers: Vec<(usize, Keyer)>,
        kept_columns: Option<BTreeSet<ColumnId>>,
    ) -> Result<Option<Vec<Compact>>> {
        let batch_rows = self.runner.context.task.batch_rows;
        let taker = |(alias, keyer): (usize, Keyer)| (alias, keyer.packer(batch_rows), Collapser::default(), keyer);
        let (mut kept, mut takers): (_, Vec<_>) =
            (self.runner.context.packer(), keyers.into_iter().map(taker).collect());
        for batch in rows {
            let batch = self.runner.context.process.check().and(batch)?;
            for (alias, packer, collapser, keyer) in &mut takers {
                if !self.loaded.collapsed.has(*alias) {
                    packer.push(keyer.stored(&batch)?);
                } else if let tuples @ Batch { rows: 1.., .. } = keyer.tuples(&batch)? {
                    collapser.add(&keyer.measured(tuples)?, &keyer.own_totals);
                }
            }
            kept_columns.iter().for_each(|columns| kept.push(batch.only(columns)));
        }
        for (alias, mut packer, collapser, keyer) in takers {
            self.loaded.tuples[alias] = packer.finish();
            self.loaded.tuples[alias].extend(collapser.finish().into_iter().map(Compact::from));
            self.loaded.lossy.extend(keyer.lossy);
        }
        Ok(kept_columns.map(|_| kept.finish()))
    }

    /// Those of `aliases` that collapse to a quarter or less, going by each worker's first batch.
    fn collapsing(&mut self, aliases: AliasSet, first: Option<&Batch>, own_rows: u64) -> Result<AliasSet> {
        if aliases.is_empty() {
            return Ok(aliases);
        }
        let mut estimates = Vec::new();
        for (alias, first) in aliases.iter().filter_map(|alias| Some((alias, first?))) {
            let (mut keyer, sample) = (
                Keyer::new(self.graph, alias, self.inputs[alias].scan(), self.demand, Vec::new()),
                first.slice(0..first.rows.min(SAMPLE_ROWS)),
            );
            let tuples = keyer.tuples(&sample)?;
            let rows = own_rows as f64 * tuples.rows as f64 / sample.rows as f64;
            estimates.push((alias, rows, estimate_groups(&keyer.identity(&tuples), rows)));
        }
        self.runner.agree("Collapse", estimates, move |all| {
            let saving = |alias: usize| {
                all.iter()
                    .flatten()
                    .filter(|estimate| estimate.0 == alias)
                    .map(|(_, rows, groups)| rows - 4.0 * groups)
                    .sum::<f64>()
            };
            Ok(aliases.iter().filter(|&alias| saving(alias) > 0.0).collect())
        })
    }

    /// Whether a copy of all the other inputs on every worker is still less than the table of `alias`.
    fn is_dwarfing(&mut self, alias: usize) -> Result<bool> {
        let most = self.sizes[alias] / DWARFS.max(self.runner.context.task.workers as u64);
        // Where whole tables settle it, the workers need not wait for each other.
        let whole = AliasSet::first(self.sizes.len()) - self.waiting - self.thinned - self.loaded.collapsed;
        if whole.iter().map(|other| self.sizes[other]).sum::<u64>() > 2 * most {
            return Ok(false);
        }
        let own: u64 = self.loaded.tuples.iter().flatten().map(|batch| batch.rows() as u64).sum();
        Ok(self.runner.agree("HeldRows", own, |all| Ok(all.iter().sum::<u64>()))? <= most)
    }
}
