//! Puts the pieces of an ordered result, which come from several workers, back in their order.

use std::collections::BTreeMap;

use crate::runtime::questions::Answerer;
use crate::runtime::worker::Piece;

#[derive(Default)]
pub struct Sequence {
    next: u64,
    early: BTreeMap<u64, Piece>,
    /// The workers that wait until `next` has reached the key.
    waiting: BTreeMap<u64, Vec<Answerer>>,
}

impl Sequence {
    /// The pieces whose turn has come, now that `piece` is here.
    pub fn due(&mut self, piece: Piece) -> Vec<Piece> {
        let Some(position) = piece.position else { return vec![piece] };
        self.early.insert(position, piece);
        let mut due = Vec::new();
        while let Some(piece) = self.early.remove(&self.next) {
            due.push(piece);
            self.next += 1;
            self.waiting.remove(&self.next).into_iter().flatten().for_each(|answerer| answerer(None));
        }
        due
    }

    pub fn answer_after(&mut self, pieces: u64, answerer: Answerer) {
        if pieces <= self.next {
            answerer(None);
        } else {
            self.waiting.entry(pieces).or_default().push(answerer);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use super::*;

    fn piece(position: u64) -> Piece {
        Piece { worker: Default::default(), position: Some(position), bytes: Default::default() }
    }

    #[test]
    fn a_piece_waits_for_those_before_it() {
        let mut sequence = Sequence::default();
        let arrive = |position| Vec::from_iter(sequence.due(piece(position)).iter().filter_map(|piece| piece.position));
        assert_eq!([2, 0, 3, 1, 4].map(arrive), [vec![], vec![0], vec![], vec![1, 2, 3], vec![4]]);
    }

    #[test]
    fn a_worker_is_answered_once_enough_pieces_are_written() {
        let (mut sequence, (sender, answered)) = (Sequence::default(), channel());
        for pieces in [3, 0, 1, 2, 4] {
            let sender = sender.clone();
            sequence.answer_after(pieces, Box::new(move |_| sender.send(pieces).unwrap()));
        }
        let arrive = |position| {
            sequence.due(piece(position));
            Vec::from_iter(answered.try_iter())
        };
        assert_eq!([2, 0, 1].map(arrive), [vec![0], vec![1], vec![2, 3]]);
    }
}
