//! Cuts both sides of a best match into *cells*: one for each worker in each pass. Each worker divides its own rows, so
//! none crosses the network yet.

use crate::best::{CellBounds, CellMap, CellTree, Geometry, Landmarks};
use crate::column::{Batch, Compact};
use crate::error::Result;
use crate::exec::partition_packs;
use crate::plan::Workspace;
use crate::query::{Alias, Best};
use crate::runtime::passes::{Footprint, SpillPartition, measure_inputs};
use crate::runtime::worker::Worker;
use crate::spill::{Pack, Reservation};
use crate::stats::SampledRows;

/// The probe rows or the requests that move at one time may take `grant / PROBE_DIVISOR` bytes.
pub const PROBE_DIVISOR: u64 = 4;
/// A cell's number must fit in 16 bits.
const MAX_CELLS: usize = 1 << 15;
/// This many sampled rows make the cells equal to within a few percent.
const SAMPLES_PER_CELL: usize = 1024;
const MAX_SAMPLES: usize = 1 << 18;
/// The cells are planned to fill only this fraction of their memory, because their sizes vary.
const PLANNED_FILL: f64 = 0.8;

/// Cell `c` belongs to pass `c / workers`.
pub struct Cells {
    pub probes: Vec<SpillPartition>,
    pub partners: Vec<SpillPartition>,
    pub map: CellMap,
    pub landmarks: Option<Landmarks>,
}

struct CellCutter<'a> {
    worker: &'a Worker,
    geometry: Geometry,
    grant: u64,
}

/// Cuts `sides`, the probe rows and the partners, into as few passes as let each worker index its cell within `grant`.
/// It grows `memory` to cover those passes.
pub fn cut(
    worker: &Worker,
    geometry: Geometry,
    [probes, mut partners]: [SpillPartition; 2],
    grant: u64,
    memory: &mut Reservation,
) -> Result<Cells> {
    let topology = worker.topology;
    let [indexed, opened] = [Workspace::PARTNERS, Workspace::OPENED].map(|kind| Footprint::new(topology, kind));
    memory.raise_to_part(grant.min(2 * indexed.bytes(partners.size) + opened.bytes(probes.size)))?;
    let cell_bytes = ((grant - grant / PROBE_DIVISOR) / topology.threads_per_process() as u64).max(1);
    let bytes = |partners: &SpillPartition| indexed.with_share(1.0).bytes(partners.size);
    let least_cells = (bytes(&partners) as f64 / cell_bytes as f64 / PLANNED_FILL) as usize;
    let most_passes = MAX_CELLS.min(partners.size.rows() as usize).div_ceil(topology.workers).max(1);
    let mut passes = least_cells.div_ceil(topology.workers).clamp(1, most_passes);
    let mut cutter = CellCutter { worker, geometry, grant };
    loop {
        let count = passes * topology.workers;
        // One pass should give the workers equal work. Several passes must first of all give them equal indexes.
        let sampled = [(Best::PARTNERS, &partners), (Best::PROBES, &probes)];
        let tree = cutter.tree(&sampled[..if passes == 1 { 2 } else { 1 }], count)?;
        let mut bounds = CellBounds::new(&cutter.geometry, &tree);
        let cells = cutter.divide(&tree, Best::PARTNERS, partners.packs, count, Some(&mut bounds))?;
        if passes == most_passes || cells.iter().all(|cell| bytes(cell) <= cell_bytes) {
            let probes = cutter.divide(&tree, Best::PROBES, probes.packs, count, None)?;
            let bounds = worker.peers.all_reduce(bounds, CellBounds::merge)?;
            let landmarks = cutter.landmarks(&tree, &cells)?;
            let map = CellMap::new(cutter.geometry, bounds, landmarks.as_ref());
            return Ok(Cells { probes, partners: cells, map, landmarks });
        }
        partners.packs = cells.into_iter().flat_map(|cell| cell.packs).collect();
        passes = most_passes.min(2 * passes);
    }
}

impl CellCutter<'_> {
    /// Builds a tree of `count` cells on the coordinator, from one uniform sample of all the rows of `sides`.
    fn tree(&mut self, sides: &[(Alias, &SpillPartition)], count: usize) -> Result<CellTree> {
        let all_rows: u64 = sides.iter().map(|(_, rows)| rows.size.rows()).sum();
        let rate = MAX_SAMPLES.min(SAMPLES_PER_CELL * count) as f64 / all_rows.max(1) as f64;
        let mut own = Vec::new();
        for &(side, rows) in sides {
            let wanted = (rate * Pack::total(&rows.packs).rows as f64).ceil() as usize;
            let sample =
                SampledRows::of(&rows.packs, &self.geometry.columns(), wanted, self.worker.id.0 as u64)?.sample;
            if sample.rows > 0 {
                own.push(self.geometry.places(side, &sample)?);
            }
        }
        let leading = self.geometry.leading;
        let build = |sample: Vec<Batch>| Ok(CellTree::new(&Batch::concat(sample), count, leading));
        let tree = self.worker.peers.reduce_and_broadcast(own, |samples| samples.concat(), build)?;
        Ok(CellTree::clone(&tree))
    }

    /// Chooses the landmarks among all the workers' partners. `cells` has this worker's partners of each cell.
    fn landmarks(&self, tree: &CellTree, cells: &[SpillPartition]) -> Result<Option<Landmarks>> {
        let Some(empty) = Landmarks::new(&self.geometry, cells.len()) else { return Ok(None) };
        let mut of_cells = vec![empty.clone()];
        for (cell, partners) in cells.iter().enumerate() {
            let mut best = empty.clone();
            for pack in &partners.packs {
                self.worker.context.check()?;
                let of_pack = empty.among(&self.geometry, &pack.load()?, cell, tree.shared_keys[cell])?;
                best = Landmarks::merge(vec![best, of_pack]);
            }
            of_cells.push(best);
        }
        self.worker.peers.all_reduce(Landmarks::merge(of_cells), Landmarks::merge).map(Some)
    }

    /// Divides the rows of one side into their cells, and adds them to `bounds`.
    fn divide(
        &mut self,
        tree: &CellTree,
        side: Alias,
        packs: Vec<Pack>,
        count: usize,
        mut bounds: Option<&mut CellBounds>,
    ) -> Result<Vec<SpillPartition>> {
        let (worker, geometry) = (self.worker, &mut self.geometry);
        let columns = geometry.columns();
        let mut seed = (worker.id.0 as u64) << u32::BITS;
        let cells_of = |rows: &Compact| {
            let mut cells = Vec::with_capacity(rows.rows());
            for batch in rows.batches(&columns, worker.task.batch_rows) {
                let batch = batch?;
                seed += 1;
                let places = geometry.places(side, &batch)?;
                let own = tree.cells(&places, seed);
                if let Some(bounds) = &mut bounds {
                    bounds.add(geometry, &batch, places.columns[0].1.ints(), &own)?;
                }
                cells.extend(own);
            }
            Ok(cells)
        };
        let packs = partition_packs(&worker.context, packs, count, self.grant, cells_of)?;
        Ok(measure_inputs(worker, packs)?.partitions)
    }
}
