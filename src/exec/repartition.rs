//! Divides one thread's packs into spill partitions. The rows of a partition keep their order.
//!
//! The method is the partitioning phase of a Grace join (Kitsuregawa, Tanaka and Moto-oka, "Application of Hash to Data
//! Base Machine and Its Architecture", 1983). The new packs go to the disk only if the ledger is over its budget.

use std::ops::Range;

use super::context::Context;
use crate::column::{BATCHES_PER_PACK, Compact};
use crate::error::Result;
use crate::index::CellOrder;
use crate::spill::{Holding, Pack};

/// A thread may buffer `thread_grant / BUFFER_SHARES` bytes of rows, where `thread_grant` is its even part of the
/// process's grant. The rest is for the pack that is being read, and for the new packs until they are spilled.
const BUFFER_SHARES: u64 = 2;

/// A pack's part for one partition becomes a pack as it is, if this many such parts would fill a batch. Smaller parts are
/// merged with those of other packs, which copies them twice more.
const PARTS_PER_BATCH: usize = 5;

/// A `SortedPack` holds the rows of one input pack, sorted by partition.
struct SortedPack {
    rows: Compact,
    /// The rows of partition `p` are at the positions `starts[p]..starts[p + 1]`.
    starts: Vec<u32>,
}

struct PartitionWriter<'a> {
    context: &'a Context,
    holding: Holding,
    /// Several input packs are buffered before any are written, because one input pack has too few rows per partition
    /// to fill a new pack.
    buffered: Vec<SortedPack>,
    buffered_bytes: u64,
    partitions: Vec<Vec<Pack>>,
}

/// Divides `packs` into `count` partitions, and returns the packs of each. `partition_of` returns each row's partition.
/// The caller must have reserved this thread's part of `grant`.
pub fn partition_packs(
    context: &Context,
    packs: Vec<Pack>,
    count: usize,
    grant: u64,
    mut partition_of: impl FnMut(&Compact) -> Result<Vec<u16>>,
) -> Result<Vec<Vec<Pack>>> {
    let partitions = vec![Vec::new(); count];
    let Some(holding) = packs.first().map(Pack::holding) else { return Ok(partitions) };
    let mut writer = PartitionWriter { context, holding, buffered: Vec::new(), buffered_bytes: 0, partitions };
    let most_buffered = context.memory.part_of(grant) / BUFFER_SHARES;
    for pack in packs {
        context.check()?;
        let rows = pack.load()?;
        let targets = partition_of(&rows)?;
        // If the file is sorted by the partitioning key, most packs fall wholly in one partition and need not be
        // rewritten.
        if targets.iter().all(|&target| target == targets[0]) {
            writer.flush()?;
            writer.partitions[usize::from(targets[0])].push(pack);
            continue;
        }
        let CellOrder { rows: order, starts, .. } = CellOrder::by_cell(&targets, count);
        if rows.rows() / count >= context.batch_rows.div_ceil(PARTS_PER_BATCH) {
            writer.flush()?;
            for (partition, ends) in
                writer.partitions.iter_mut().zip(starts.windows(2)).filter(|(_, ends)| ends[0] < ends[1])
            {
                partition.push(context.memory.hold(holding, rows.take(&order[ends[0] as usize..ends[1] as usize]))?);
            }
            continue;
        }
        let is_full = writer.buffered_bytes + pack.size.stored > most_buffered || writer.buffered.len() >= count;
        if is_full || writer.buffered.first().is_some_and(|first| !first.rows.is_like(&rows)) {
            writer.flush()?;
        }
        writer.buffered_bytes += pack.size.stored + size_of_val(&starts[..]) as u64;
        writer.buffered.push(SortedPack { rows: rows.take(&order), starts });
    }
    writer.flush()?;
    Ok(writer.partitions)
}

impl PartitionWriter<'_> {
    fn flush(&mut self) -> Result<()> {
        let buffered = std::mem::take(&mut self.buffered);
        self.buffered_bytes = 0;
        if buffered.is_empty() {
            return Ok(());
        }
        let most_rows = self.context.batch_rows.saturating_mul(BATCHES_PER_PACK);
        for partition in 0..self.partitions.len() {
            let mut parts: Vec<(&Compact, Range<usize>)> = Vec::new();
            let mut rows = 0;
            for pack in &buffered {
                let own = pack.starts[partition] as usize..pack.starts[partition + 1] as usize;
                if rows + own.len() > most_rows {
                    self.write(partition, &std::mem::take(&mut parts))?;
                    rows = 0;
                }
                rows += own.len();
                parts.extend((!own.is_empty()).then_some((&pack.rows, own)));
            }
            self.write(partition, &parts)?;
        }
        Ok(())
    }

    fn write(&mut self, partition: usize, parts: &[(&Compact, Range<usize>)]) -> Result<()> {
        if !parts.is_empty() {
            self.partitions[partition].push(self.context.memory.hold(self.holding, Compact::merged(parts))?);
        }
        Ok(())
    }
}

/// Returns how many of `rows` are in the first `parts` of `count` equal parts.
pub fn rows_in_parts(rows: u64, parts: u64, count: u64) -> u64 {
    (u128::from(rows) * u128::from(parts) / u128::from(count)) as u64
}

/// Cuts the rows of `packs` into `count` equal, consecutive partitions, and returns the packs of each.
pub fn cut_packs_evenly(context: &Context, packs: Vec<Pack>, count: u64) -> Result<Vec<Vec<Pack>>> {
    let rows = Pack::total(&packs).rows;
    let ends: Vec<u64> = (1..=count).map(|parts| rows_in_parts(rows, parts, count)).collect();
    cut_packs_at(context, packs, &ends)
}

/// Cuts the rows of `packs` into consecutive partitions, and returns the packs of each. Partition `p` ends before row
/// `ends[p]`, and the last end must be the total row count. A pack is loaded only if a partition ends inside it.
pub fn cut_packs_at(context: &Context, packs: Vec<Pack>, ends: &[u64]) -> Result<Vec<Vec<Pack>>> {
    let mut partitions = vec![Vec::new(); ends.len()];
    let partition_of = |row: u64| ends.partition_point(|&end| end <= row);
    let mut first = 0;
    for pack in packs {
        context.check()?;
        let end = first + pack.size.rows;
        if end <= ends[partition_of(first)] {
            partitions[partition_of(first)].push(pack);
        } else {
            let whole = pack.load()?;
            let mut start = first;
            while start < end {
                let partition = partition_of(start);
                let rows: Vec<u32> = (start..ends[partition].min(end)).map(|row| (row - first) as u32).collect();
                partitions[partition].push(context.memory.hold(pack.holding(), whole.take(&rows))?);
                start += rows.len() as u64;
            }
        }
        first = end;
    }
    Ok(partitions)
}
