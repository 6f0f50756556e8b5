//! Pulls this worker's rows of the last stage, and encodes them in the output's format.

use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::build::build;
use super::metering::Metering;
use super::output::OutputQueue;
use super::worker::Worker;
use crate::column::{Batch, Column};
use crate::error::Result;
use crate::eval::cast;
use crate::physical::Distribution;
use crate::query::Type;
use crate::report::Timed;
use crate::spill::{Holding, Pack};
use crate::table::Table;
use crate::table::output::{Encoder, Format};

/// A piece may take at most `share / PIECES_PER_SHARE` bytes, where `share` is one worker's part of the memory budget.
/// The fraction is small because pieces take memory in three places: while being encoded, once finished, and in the
/// queue.
const PIECES_PER_SHARE: u64 = 24;

/// Encoding the result counts as work of the last stage.
pub fn write_result(worker: &Worker) -> Result<()> {
    let metering = Metering::new(worker);
    metering.enter(worker.task.plan.result_stage());
    run_last_stage(worker)?;
    metering.finish();
    Ok(())
}

fn run_last_stage(worker: &Worker) -> Result<()> {
    let stage = build(worker)?;
    let Some(format) = worker.task.format else { return stage.drain(worker, |_| Ok(())).map(drop) };
    let plan = &worker.task.plan;
    let is_ordered = matches!(stage.output, Distribution::Client { is_ordered: true });
    let types: Vec<Type> = plan.output.iter().map(|(_, id)| plan.type_of(*id)).collect();
    if !types.contains(&Type::Total) || !matches!(format, Format::Parquet | Format::Arrow | Format::Collected(_)) {
        let mut writer = ResultWriter::new(worker, format, types, is_ordered);
        stage.drain(worker, |batch| writer.write(batch))?;
        return writer.finish();
    }
    // A format with fixed column types, such as Parquet, must choose between BIGINT and a wider type for each count or
    // integer sum before it writes the first row. All the rows are therefore buffered first, to see whether they fit in
    // 64 bits.
    let mut spool = worker.context.spool(Holding::Results);
    let mut fits: Vec<bool> = types.iter().map(|&ty| ty == Type::Total).collect();
    stage.drain(worker, |batch| {
        for (fits, (_, id)) in fits.iter_mut().zip(&plan.output) {
            *fits = *fits && fits_64_bits(batch.column(*id));
        }
        spool.push(batch)
    })?;
    let mut writer = ResultWriter::new(worker, format, narrowest_types(worker, fits, types)?, is_ordered);
    for batch in Pack::batches(spool.finish()?, worker.task.batch_rows) {
        writer.write(batch?)?;
    }
    writer.finish()
}

fn fits_64_bits(totals: &Column) -> bool {
    (0..totals.len()).all(|row| !totals.is_valid(row) || i64::try_from(totals.exact(row)).is_ok())
}

/// Narrows each count or integer sum in `types` to BIGINT if its values fit in 64 bits on every worker, and returns the
/// types. `fits[i]` is true if column `i` is such a total and its values on this worker fit.
fn narrowest_types(worker: &Worker, fits: Vec<bool>, mut types: Vec<Type>) -> Result<Vec<Type>> {
    let on_all = |parts: Vec<Vec<bool>>| (0..types.len()).map(|column| parts.iter().all(|fits| fits[column])).collect();
    let fits = worker.peers.all_reduce(fits, on_all)?;
    for (ty, _) in types.iter_mut().zip(fits).filter(|(_, fits)| *fits) {
        *ty = Type::BIGINT;
    }
    Ok(types)
}

struct ResultWriter<'a> {
    worker: &'a Worker,
    /// The type that each column has in the output.
    types: Vec<Type>,
    encoder: Encoder,
    queue: OutputQueue,
}

impl<'a> ResultWriter<'a> {
    fn new(worker: &'a Worker, format: Format, types: Vec<Type>, is_ordered: bool) -> Self {
        let piece_bytes = usize::try_from(worker.context.memory.share() / PIECES_PER_SHARE).unwrap_or(usize::MAX);
        let encoder = Encoder::new(format, worker.task.plan.names(), types.clone()).with_pieces_of(piece_bytes);
        Self { worker, types, encoder, queue: OutputQueue::new(is_ordered) }
    }

    fn write(&mut self, batch: Batch) -> Result<()> {
        let (plan, context) = (&self.worker.task.plan, &self.worker.context);
        let mut output = Batch::new(batch.rows);
        for ((_, id), &ty) in plan.output.iter().zip(&self.types) {
            output.columns.push((*id, cast(batch.column(*id).clone(), plan.type_of(*id), ty, false)?));
        }
        // Dropping the batch leaves the encoder as the only owner of the columns, so it need not copy them.
        drop(batch);
        context.process.counters.rows.fetch_add(output.rows as u64, Relaxed);
        context.log.borrow_mut().report.rows += output.rows as u64;
        let piece = context.timed(Timed::Write, || self.encoder.push(output))?;
        self.emit(piece)
    }

    fn emit(&mut self, piece: Option<Bytes>) -> Result<()> {
        piece.map_or(Ok(()), |bytes| Metering::new(self.worker).waiting(|| self.queue.push(self.worker, bytes)))
    }

    fn finish(mut self) -> Result<()> {
        let worker = self.worker;
        let has_written = worker.context.log.borrow().report.rows > 0;
        // Even an empty result has a header. The coordinator writes it only after all the workers have finished, so
        // that a failure on another worker leaves no output behind.
        if !worker.peers.any(has_written)? && worker.is_coordinator() {
            let header = self.encoder.push(self.encoder.empty_batch())?;
            self.emit(header)?;
        }
        let rest = self.encoder.finish()?;
        let warnings = worker.task.tables.iter().filter_map(Table::late_warning).chain(self.encoder.warning());
        worker.context.log.borrow_mut().report.warnings.extend(warnings);
        self.emit(rest)?;
        Metering::new(worker).waiting(|| self.queue.finish(worker))
    }
}
