//! The *broker* decides what workers cannot settle by a collective, because some of them are busy: whose turn it is to
//! send an ordered result, and who reads which splits. It runs on the driver, which hears from every process.

mod lots;
mod sequence;

use std::collections::BTreeMap;
use std::time::Instant;

use self::lots::ScanLots;
use self::sequence::Sequence;
use super::questions::{Answerer, LotRequest, Question, ScanKey};
use super::worker::Piece;
use crate::topology::Topology;

pub struct Broker {
    topology: Topology,
    sequence: Sequence,
    scans: BTreeMap<ScanKey, ScanLots>,
}

impl Broker {
    pub fn new(topology: Topology) -> Self {
        Self { topology, sequence: Sequence::default(), scans: BTreeMap::new() }
    }

    /// Returns the pieces whose turn has come, now that `piece` is here.
    pub fn due(&mut self, piece: Piece) -> Vec<Piece> {
        self.sequence.due(piece)
    }

    /// Answers now, or keeps the answerer until the answer is known.
    pub fn ask(&mut self, question: Question, answerer: Answerer) {
        let now = Instant::now();
        match question {
            Question::Written(pieces) => self.sequence.answer_after(pieces, answerer),
            Question::OwnLot(request) => answerer(self.scan(request, now).own_lot(request.asker, now)),
            Question::OtherLot(request) => self.scan(request, now).ask_for_other(request.asker, answerer, now),
        }
    }

    /// Gives the answers that were waiting only for time to pass.
    pub fn tick(&mut self) {
        let now = Instant::now();
        self.scans.values_mut().for_each(|scan| scan.answer_waiting(now));
    }

    fn scan(&mut self, request: LotRequest, now: Instant) -> &mut ScanLots {
        self.scans.entry(request.scan).or_insert_with(|| ScanLots::new(self.topology, request, now))
    }
}
