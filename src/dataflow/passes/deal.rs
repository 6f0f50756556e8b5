//! Deals one worker's packs into buckets. The rows of a bucket keep their order.

use std::ops::Range;

use crate::column::{BATCHES_A_PACK, Compact};
use crate::dataflow::runtime::Context;
use crate::error::Result;
use crate::join::CellOrder;
use crate::spill::{Holding, Pack};

/// Of the room. The rest is for the pack that is being dealt, and for the new ones until they are evicted.
const STAGED_SHARES: u64 = 2;

/// A pack in the order of its buckets.
struct Staged {
    rows: Compact,
    /// Where each bucket starts, and then where the last ends.
    starts: Vec<u32>,
}

struct Dealer<'a> {
    context: &'a Context,
    holding: Holding,
    /// One has too few rows of each bucket to make a pack of, so they wait for others.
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
    let mut dealer = Dealer { context, holding, staged: Vec::new(), staged_bytes: 0, dealt };
    let most_staged = context.memory.part_of(room) / STAGED_SHARES;
    for pack in packs {
        context.check()?;
        let rows = pack.load()?;
        let places = bucket_of(&rows)?;
        // As with most packs of a file that is sorted by the key.
        if places.iter().all(|&place| place == places[0]) {
            dealer.flush()?;
            dealer.dealt[usize::from(places[0])].push(pack);
            continue;
        }
        let is_full = dealer.staged_bytes + pack.size.stored > most_staged || dealer.staged.len() >= buckets / 2;
        if is_full || dealer.staged.first().is_some_and(|first| !first.rows.is_like(&rows)) {
            dealer.flush()?;
        }
        let CellOrder { rows: order, starts, .. } = CellOrder::by_cell(&places, buckets);
        dealer.staged_bytes += pack.size.stored + size_of_val(&starts[..]) as u64;
        dealer.staged.push(Staged { rows: rows.take(&order), starts });
    }
    dealer.flush()?;
    Ok(dealer.dealt)
}

impl Dealer<'_> {
    fn flush(&mut self) -> Result<()> {
        let staged = std::mem::take(&mut self.staged);
        self.staged_bytes = 0;
        let most_rows = self.context.task.batch_rows.saturating_mul(BATCHES_A_PACK);
        for bucket in (0..self.dealt.len()).filter(|_| !staged.is_empty()) {
            let mut parts: Vec<(&Compact, Range<usize>)> = Vec::new();
            let mut rows = 0;
            for staged in &staged {
                let own = staged.starts[bucket] as usize..staged.starts[bucket + 1] as usize;
                if rows + own.len() > most_rows {
                    self.pack(bucket, &std::mem::take(&mut parts))?;
                    rows = 0;
                }
                rows += own.len();
                parts.extend((!own.is_empty()).then_some((&staged.rows, own)));
            }
            self.pack(bucket, &parts)?;
        }
        Ok(())
    }

    fn pack(&mut self, bucket: usize, parts: &[(&Compact, Range<usize>)]) -> Result<()> {
        if !parts.is_empty() {
            self.dealt[bucket].push(self.context.memory.hold(self.holding, Compact::merged(parts))?);
        }
        Ok(())
    }
}
