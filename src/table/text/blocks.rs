//! Decompresses a file of independent blocks in parallel: bgzip, zstd of many frames, and bzip2 of many streams.
//!
//! The file is cut into *segments*, which are runs of whole blocks. This takes two steps, both spread over the threads
//! or hosts. A search from evenly spaced offsets finds bytes that look like the start of a block. The bytes between two
//! such guesses are then decompressed into a scratch copy, on the process that becomes the segment's *home*.
//!
//! A guess may be wrong, since compressed data can hold any bytes. But the decoder sees only one segment, and fails
//! unless a block ends exactly where the segment does. The first segment starts at a block. So if all the segments
//! decode, then by induction every guess was right, and their texts in order are the file's text. Neighbours that fail
//! are tried once more as one segment. If that fails too, the file is left to be read from start to end by one thread,
//! which gives the right rows or finds the damage.

#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use super::content::Content;
use super::packed::{BlockTask, PackedFile, Unpacked};
use super::segments::Segments;
use super::surveyor::{DetectTask, Survey, SurveyTask, Surveyor};
use crate::error::Result;

/// A worker gets about this many segments, so that all have about the same to do.
const SEGMENTS_PER_WORKER: u64 = 8;
/// These bound the compressed bytes of a segment, unless its blocks are larger.
const MIN_SEGMENT: u64 = 1 << 16;
const MAX_SEGMENT: u64 = 4 << 20;

/// A range of a file that may be a segment, and what came of decompressing it. `None` means a failure, or no try yet.
type Attempt = (Range<u64>, Option<Unpacked>);

/// Decompresses those of a table's files that are made of blocks, and are too large a part of it for one worker.
pub fn unpack_blocks(files: &mut [DetectTask], workers: usize, surveyor: &dyn Surveyor) -> Result<()> {
    if workers == 1 {
        return Ok(());
    }
    let all_bytes: u64 = files.iter().map(|task| task.file.length).sum();
    let even_part = all_bytes / (SEGMENTS_PER_WORKER * workers as u64);
    let is_large = |task: &&mut DetectTask| task.file.length > 2 * even_part.max(MIN_SEGMENT);
    let large = files.iter_mut().filter(is_large);
    let (packed, tasks): (Vec<_>, Vec<_>) =
        large.filter_map(|task| Some((with_blocks(&task.content().ok()?)?, task))).unzip();
    let segments = cut(&packed, even_part.clamp(MIN_SEGMENT, MAX_SEGMENT), workers, surveyor)?;
    tasks.into_iter().zip(segments).for_each(|(task, segments)| task.segments = segments);
    Ok(())
}

/// A text that needs a further conversion, such as JSON, is left to be read as a whole.
fn with_blocks(content: &Content) -> Option<Arc<PackedFile>> {
    PackedFile::of(content.file.clone(), content.packing.clone()).filter(|_| !content.is_rewritten()).map(Arc::new)
}

/// Returns each file's segments of about `step` compressed bytes, or `None` if it must be read as a whole.
fn cut(files: &[Arc<PackedFile>], step: u64, workers: usize, surveyor: &dyn Surveyor) -> Result<Vec<Option<Segments>>> {
    let mut attempts = guess(files, step, workers, surveyor)?;
    decompress(files, &mut attempts, workers, surveyor)?;
    attempts.iter_mut().for_each(join_failures);
    decompress(files, &mut attempts, workers, surveyor)?;
    let verified = |(file, attempts): (&Arc<PackedFile>, Vec<Attempt>)| {
        let unpacked = attempts.into_iter().map(|(range, unpacked)| Some((range, unpacked?)));
        Some(Segments::new(file.clone(), unpacked.collect::<Option<_>>()?))
    };
    Ok(files.iter().zip(attempts).map(verified).collect())
}

/// Returns ranges that cover each file, and that seem to start at blocks.
fn guess(files: &[Arc<PackedFile>], step: u64, workers: usize, surveyor: &dyn Surveyor) -> Result<Vec<Vec<Attempt>>> {
    let offsets = |file: &PackedFile| (step..file.length()).step_by(step as usize);
    let mut searches = Vec::new();
    for file in files {
        searches
            .extend(offsets(file).map(|start| SurveyTask::Search(BlockTask::new(file, start..start + step, workers))));
    }
    let mut answers = surveyor.survey(&searches)?.into_iter();
    let ranges = |file: &Arc<PackedFile>| {
        let mut bounds = vec![0];
        bounds.extend(answers.by_ref().take(offsets(file).count()).filter_map(Survey::into_block_start));
        bounds.push(file.length());
        bounds.windows(2).map(|pair| (pair[0]..pair[1], None)).collect()
    };
    Ok(files.iter().map(ranges).collect())
}

/// Tries every range that has no text yet, unless it is a whole file.
fn decompress(
    files: &[Arc<PackedFile>],
    attempts: &mut [Vec<Attempt>],
    workers: usize,
    surveyor: &dyn Surveyor,
) -> Result<()> {
    let (mut tasks, mut outcomes) = (Vec::new(), Vec::new());
    for (file, attempts) in files.iter().zip(attempts).filter(|(_, attempts)| attempts.len() > 1) {
        for (range, outcome) in attempts.iter_mut().filter(|(_, outcome)| outcome.is_none()) {
            tasks.push(SurveyTask::Unpack(BlockTask::new(file, range.clone(), workers)));
            outcomes.push(outcome);
        }
    }
    for (outcome, answer) in outcomes.into_iter().zip(surveyor.survey(&tasks)?) {
        *outcome = answer.into_unpacked();
    }
    Ok(())
}

/// A wrong guess spoils the ranges on both sides of it.
fn join_failures(attempts: &mut Vec<Attempt>) {
    attempts.dedup_by(|(later, later_outcome), (earlier, earlier_outcome)| {
        let have_both_failed = later_outcome.is_none() && earlier_outcome.is_none();
        if have_both_failed {
            earlier.end = later.end;
        }
        have_both_failed
    });
}
