//! Hands on the pieces of an ordered result one worker after another. All have encoded theirs at the same time.

use std::collections::VecDeque;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::dataflow::runtime::{Worker, agree};
use crate::error::Result;

/// Sent to the first process in one step.
const BYTES_A_STEP: usize = 4 << 20;

#[derive(Serialize, Deserialize)]
struct Step {
    pieces: Vec<Bytes>,
    has_more: bool,
}

/// Only pieces that leave one process arrive in order, so the other processes' go through the first.
pub fn emit_in_turn(worker: &mut Worker, mut held: VecDeque<Vec<u8>>) -> Result<()> {
    let context = worker.context.clone();
    let mut turn = Some(0);
    while let Some(speaker) = turn {
        let mut pieces = Vec::new();
        let mut bytes = 0;
        while let Some(piece) = held.pop_front_if(|_| speaker == context.number && bytes < BYTES_A_STEP) {
            if speaker % context.task.processes == 0 {
                context.process.emit(speaker, piece)?;
            } else {
                bytes += piece.len();
                pieces.push(piece.into());
            }
        }
        let process = context.process.clone();
        turn = agree(worker, "Turn", Step { pieces, has_more: !held.is_empty() }, move |mut steps| {
            for piece in std::mem::take(&mut steps[speaker].pieces) {
                process.emit(speaker, piece.into())?;
            }
            Ok(steps.iter().position(|step| step.has_more))
        })?;
    }
    Ok(())
}
