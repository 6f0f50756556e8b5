//! Gives the joins that a block is run as, each with its plan and its tuples. There are several where an OR is split.

use std::rc::Rc;
use std::sync::Arc;

use super::keyer::Keyer;
use super::planning::{Decision, Planned, decide};
use super::ranking::{entries, shared_dictionary};
use super::request::{Held, Request};
use crate::column::Dictionary;
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::query::{Function, JoinGraph};
use crate::rewrite::{branches_of_or, with_ranks};
use crate::spill::{Pack, Reservation};

/// Each variant is planned and passes over the tuples on its own, so beyond this an OR is checked as written.
const MOST_VARIANTS: usize = 16;

/// No fewer than a join will be run as.
pub fn most_variants(graph: &JoinGraph) -> usize {
    let branches = graph.conditions.iter().map(|(_, condition)| match condition.as_call() {
        Some((Function::Or, branches)) => branches.len(),
        _ => 1,
    });
    branches.fold(1, |all, branches| MOST_VARIANTS.min(all * branches))
}

pub struct Variant {
    pub graph: JoinGraph,
    pub planned: Arc<Planned>,
    /// By alias. The streamed one has none.
    pub tuples: Vec<Vec<Pack>>,
}

pub struct Variants {
    pub request: Rc<Request>,
    /// The tuples of the whole join, until the last variant has them.
    held: Held,
    /// The next is last.
    pending: Vec<JoinGraph>,
    given: usize,
    dictionaries: Vec<Arc<Dictionary>>,
    dictionary_memory: Vec<Reservation>,
}

impl Variants {
    pub fn new(request: Rc<Request>, held: Held) -> Self {
        Self {
            pending: vec![request.graph.clone()],
            request,
            held,
            given: 0,
            dictionaries: Vec::new(),
            dictionary_memory: Vec::new(),
        }
    }

    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    pub fn next(&mut self, worker: &mut Worker) -> Result<Option<Variant>> {
        while let Some(mut graph) = self.pending.pop().filter(|_| !self.request.is_given_up()) {
            let held = self.refined(&graph, &worker.context)?;
            let room = MOST_VARIANTS - self.given - self.pending.len();
            match decide(worker, &self.request, &graph, &held, room)? {
                Decision::Split(or) => {
                    self.pending.extend(branches_of_or(&graph, or, room).into_iter().flatten().rev())
                }
                Decision::Rank(rankings) => {
                    for ranking in rankings {
                        let entries = entries(&graph, &ranking.keys, &held.tuples[ranking.alias], ranking.step)?;
                        graph = with_ranks(graph, &ranking.comparisons, self.dictionaries.len(), ranking.is_partial());
                        let dictionary = shared_dictionary(worker, &entries)?;
                        self.dictionary_memory.push(worker.context.memory.reserve_part(dictionary.size() as u64)?);
                        self.dictionaries.push(dictionary);
                    }
                    self.pending.push(graph);
                }
                Decision::GiveUp => self.request.give_up.iter().for_each(|flag| flag.set(true)),
                Decision::Run(planned) => {
                    self.given += 1;
                    if self.pending.is_empty() {
                        self.held.tuples.clear();
                    }
                    let tuples = cut_down(held, &planned, &worker.context)?;
                    return Ok(Some(Variant { graph, planned, tuples }));
                }
            }
        }
        Ok(None)
    }

    /// What makes the whole join's tuples of `alias` those of a variant, if they differ.
    pub fn refiner(&self, variant: &JoinGraph, alias: usize) -> Option<Keyer> {
        Keyer::refining(&self.request, &self.request.graph, variant, alias, &self.dictionaries)
    }

    fn refined(&self, variant: &JoinGraph, context: &Context) -> Result<Held> {
        let mut held = self.held.clone();
        for alias in 0..variant.aliases() {
            let Some(mut keyer) = self.refiner(variant, alias) else { continue };
            let mut spool = keyer.spool(context);
            for tuples in &held.tuples[alias] {
                spool.push(keyer.stored(tuples.load()?.open_all()?)?)?;
            }
            held.tuples[alias] = spool.finish()?;
            if held.streamed == Some(alias) {
                held.lossy.extend(keyer.possibly_lossy());
            }
            held.lossy.extend(keyer.lossy);
        }
        Ok(held)
    }
}

fn cut_down(held: Held, planned: &Planned, context: &Context) -> Result<Vec<Vec<Pack>>> {
    let mut tuples = held.tuples;
    if let Some(streamed) = held.streamed {
        tuples[streamed].clear();
    }
    for (alias, cut) in &planned.cuts {
        context.memory.change(&mut tuples[*alias], |tuples| {
            let passing = cut.passing(&tuples.open(&[cut.key].into())?);
            Ok((passing.len() < tuples.rows()).then(|| tuples.take(&passing)))
        })?;
    }
    Ok(tuples)
}
