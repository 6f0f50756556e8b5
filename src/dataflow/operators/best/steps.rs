//! The steps of a best match whose probes cannot stream, since its partners are not all in every process at once.

use std::collections::VecDeque;

use super::searcher::Searcher;
use crate::dataflow::passes::{Divider, Footprint, Measured, Pile, RangeKey, measure};
use crate::dataflow::runtime::{Operator, Worker, drain};
use crate::error::Result;
use crate::plan::Workspace;
use crate::query::Best;
use crate::spill::{Holding, Pack, Reservation};

/// Where probes go to other processes, those of a round take one part in this many of the room.
const PROBE_SHARES: u64 = 4;

pub enum Step {
    /// These partners replace the ones before. They are `share` of all.
    Index {
        partners: Pile,
        share: f64,
    },
    /// Each of the others is a round.
    Probe(Vec<Pack>),
    Blocks {
        probes: Vec<Pack>,
        blocks: Vec<Pile>,
        share: f64,
    },
    Give(Vec<Pack>),
}

/// Drains the probes, and reserves `memory` for the steps.
pub fn steps(
    worker: &mut Worker,
    searcher: &Searcher,
    probes: &mut dyn Operator,
    partners: Pile,
    footprint: Footprint,
    memory: &mut Reservation,
) -> Result<VecDeque<Step>> {
    let context = worker.context.clone();
    let [mut keyed, mut hopeless] = [(); 2].map(|()| context.spool(Holding::BestMatches));
    drain(probes, worker, |batch| {
        let (candidates, results) = searcher.keyed(&batch)?;
        keyed.push(candidates)?;
        hopeless.push(results)
    })?;
    let mut steps = VecDeque::from([Step::Give(hopeless.finish()?)]);
    let all_partners = partners.extent.rows().max(1) as f64;
    let Measured { mut piles, room } = measure(worker, vec![keyed.finish()?])?;
    let sent = Footprint::new(&context.task, Workspace::OPENED).with_share(1.0);
    memory.raise_to_part(room.min(footprint.bytes(partners.extent) + sent.bytes(piles[0].extent)))?;
    piles.push(partners);

    let is_sent = searcher.dealing.is_among_processes;
    let probe_room = if is_sent { room / PROBE_SHARES } else { 0 };
    let key = || RangeKey::Hash(vec![searcher.plan.spare_column]);
    let divider = |footprints| Divider { key: key(), footprints, most_bytes: room - probe_room, room };
    let (of_keys, of_one_key) = ([Footprint::none(), footprint], [Footprint::none(), footprint.with_share(1.0)]);
    let (of_keys, of_one_key) = (divider(&of_keys), divider(&of_one_key));
    for mut range in of_keys.divide(worker, piles)? {
        let fits = !range.is_tied || of_one_key.fits(&range.piles);
        let partners = range.piles.remove(Best::PARTNERS);
        let probes = range.piles.remove(Best::PROBES);
        let share = partners.extent.rows() as f64 / all_partners;
        if probes.extent.rows() == 0 {
            continue;
        }
        if !fits {
            let blocks = of_one_key.stretches(worker, Best::PARTNERS, partners)?;
            steps.push_back(Step::Blocks { probes: probes.packs, blocks, share });
            continue;
        }
        steps.push_back(Step::Index { partners, share });
        let bytes = sent.bytes(probes.extent);
        let rounds = if is_sent { bytes.div_ceil(probe_room.max(1)).clamp(1, probes.extent.busiest_rows) } else { 1 };
        steps.extend(probes.cut_evenly(worker, rounds)?.into_iter().map(|probes| Step::Probe(probes.packs)));
    }
    Ok(steps)
}
