//! Deals one worker's packs into buckets. The rows of a bucket keep their order.

use crate::column::{BATCHES_A_PACK, Compact, Size};
use crate::dataflow::runtime::Context;
use crate::error::Result;
use crate::join::CellOrder;
use crate::spill::{Holding, Pack};

/// What a part takes besides its values: a few allocations for each column.
const BYTES_A_PART: u64 = 512;
/// Of the room. The rest is for the pack that is being dealt, and for the allocator's gaps among so many small parts.
const STAGED_SHARES: u64 = 3;

/// A bucket's parts that are too few to be a pack yet.
#[derive(Clone, Default)]
struct Staged {
    parts: Vec<Compact>,
    rows: usize,
    bytes: u64,
}

struct Dealer<'a> {
    context: &'a Context,
    holding: Holding,
    staged: Vec<Staged>,
    staged_bytes: u64,
    dealt: Vec<Vec<Pack>>,
}

/// `bucket_of` gives the bucket of each row. The caller has reserved its part of `room`.
pub fn deal(
    context: &Context,
    packs: Vec<Pack>,
    buckets: usize,
    room: u64,
    mut bucket_of: impl FnMut(&Compact) -> Result<Vec<u16>>,
) -> Result<Vec<Vec<Pack>>> {
    let dealt = vec![Vec::new(); buckets];
    let Some(holding) = packs.first().map(Pack::holding) else { return Ok(dealt) };
    let mut dealer = Dealer { context, holding, staged: vec![Staged::default(); buckets], staged_bytes: 0, dealt };
    let most_staged = context.memory.part_of(room) / STAGED_SHARES;
    for pack in packs {
        context.check()?;
        let rows = pack.load()?;
        let places = bucket_of(&rows)?;
        // As with most packs of a file that is sorted by the key.
        if places.iter().all(|&place| place == places[0]) {
            dealer.close(places[0].into())?;
            dealer.dealt[usize::from(places[0])].push(pack);
            continue;
        }
        drop(pack);
        dealer.stage(&rows, &CellOrder::by_cell(&places, buckets))?;
        while dealer.staged_bytes > most_staged {
            let largest = (0..buckets).max_by_key(|&bucket| dealer.staged[bucket].bytes);
            dealer.close(largest.unwrap_or(0))?;
        }
    }
    (0..buckets).try_for_each(|bucket| dealer.close(bucket))?;
    Ok(dealer.dealt)
}

impl Dealer<'_> {
    fn stage(&mut self, rows: &Compact, order: &CellOrder) -> Result<()> {
        let most_rows = self.context.task.batch_rows.saturating_mul(BATCHES_A_PACK);
        for (bucket, ends) in order.starts.windows(2).enumerate().filter(|(_, ends)| ends[0] < ends[1]) {
            let part = rows.take(&order.rows[ends[0] as usize..ends[1] as usize]);
            let staged = &self.staged[bucket];
            if staged.rows + part.rows() > most_rows || staged.parts.first().is_some_and(|first| !first.is_like(&part))
            {
                self.close(bucket)?;
            }
            let bytes = Size::of(&part).stored + BYTES_A_PART;
            self.staged_bytes += bytes;
            let staged = &mut self.staged[bucket];
            staged.bytes += bytes;
            staged.rows += part.rows();
            staged.parts.push(part);
        }
        Ok(())
    }

    fn close(&mut self, bucket: usize) -> Result<()> {
        let staged = std::mem::take(&mut self.staged[bucket]);
        if staged.rows > 0 {
            self.staged_bytes -= staged.bytes;
            self.dealt[bucket].push(self.context.memory.hold(self.holding, Compact::merged(&staged.parts))?);
        }
        Ok(())
    }
}
