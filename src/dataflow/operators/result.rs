//! The top of the tree: encodes this worker's result rows and hands the pieces to its process.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::build::build;
use super::sort::is_ordered;
use super::turns::Turns;
use crate::column::{Batch, Column};
use crate::dataflow::runtime::{Context, Piece, Worker, any_worker, combined, drain};
use crate::error::Result;
use crate::eval::cast;
use crate::query::Type;
use crate::report::Timed;
use crate::spill::{Holding, Pack};
use crate::table::Table;
use crate::table::output::{Encoder, Format};

/// A piece is held as it is encoded, again once it is finished, and then in the queue. So it takes at most one part in this
/// many of a worker's share of the memory.
const PIECES_A_SHARE: u64 = 24;

pub fn write_result(worker: &mut Worker) -> Result<()> {
    let context = worker.context.clone();
    let mut root = build(&context);
    let Some(format) = context.task.format else { return drain(&mut *root, worker, |_| Ok(())) };
    let query = &context.task.query;
    let types: Vec<Type> = query.output.iter().map(|(_, id)| query.type_of(*id)).collect();
    // A typed format must know whether every total fits 64 bits before it writes the first.
    if !types.contains(&Type::Total) || !matches!(format, Format::Parquet | Format::Arrow | Format::Collected(_)) {
        let mut writer = Writer::new(&context, format, types);
        drain(&mut *root, worker, |batch| writer.write(batch))?;
        return writer.finish(worker);
    }
    let mut spool = context.spool(Holding::Results);
    let mut narrows: Vec<bool> = types.iter().map(|&ty| ty == Type::Total).collect();
    drain(&mut *root, worker, |batch| {
        for (narrows, (_, id)) in narrows.iter_mut().zip(&query.output) {
            *narrows = *narrows && fits_64_bits(batch.column(*id));
        }
        spool.push(batch)
    })?;
    let mut writer = Writer::new(&context, format, narrowest_types(worker, narrows, types)?);
    for batch in Pack::batches(spool.finish()?, context.task.batch_rows) {
        writer.write(batch?)?;
    }
    writer.finish(worker)
}

fn fits_64_bits(totals: &Column) -> bool {
    (0..totals.len()).all(|row| !totals.is_valid(row) || i64::try_from(totals.exact(row)).is_ok())
}

/// `types`, with BIGINT for the totals that fit it on every worker. `own` says which do on this one.
fn narrowest_types(worker: &mut Worker, own: Vec<bool>, mut types: Vec<Type>) -> Result<Vec<Type>> {
    let narrows =
        combined(worker, own, |all| (0..all[0].len()).map(|column| all.iter().all(|own| own[column])).collect())?;
    for (ty, _) in types.iter_mut().zip(narrows).filter(|(_, narrows)| *narrows) {
        *ty = Type::BIGINT;
    }
    Ok(types)
}

struct Writer {
    context: Rc<Context>,
    /// As written.
    types: Vec<Type>,
    encoder: Encoder,
    /// For an ordered result.
    turns: Option<Turns>,
}

impl Writer {
    fn new(context: &Rc<Context>, format: Format, types: Vec<Type>) -> Self {
        let piece_bytes = usize::try_from(context.memory.share() / PIECES_A_SHARE).unwrap_or(usize::MAX);
        let encoder = Encoder::new(format, context.task.query.names(), types.clone()).with_pieces_of(piece_bytes);
        let turns = is_ordered(&context.task.query.root).then(Turns::default);
        Self { context: context.clone(), types, encoder, turns }
    }

    fn write(&mut self, batch: Batch) -> Result<()> {
        let query = &self.context.task.query;
        let mut output = Batch::new(batch.rows);
        for ((_, id), &ty) in query.output.iter().zip(&self.types) {
            output.columns.push((*id, cast(batch.column(*id).clone(), query.type_of(*id), ty, false)?));
        }
        // With the only handle on its columns, the encoder need not copy them.
        drop(batch);
        self.context.process.counters.rows.fetch_add(output.rows as u64, Relaxed);
        self.context.log.borrow_mut().report.rows += output.rows as u64;
        let piece = self.context.timed(Timed::Write, || self.encoder.push(output))?;
        self.emit(piece)
    }

    fn emit(&mut self, piece: Option<Bytes>) -> Result<()> {
        let Some(bytes) = piece else { return Ok(()) };
        match &mut self.turns {
            Some(turns) => turns.push(&self.context, bytes),
            None => self.context.process.emit(Piece { worker: self.context.number, place: None, bytes }),
        }
    }

    fn finish(mut self, worker: &mut Worker) -> Result<()> {
        let has_written = self.context.log.borrow().report.rows > 0;
        // Even an empty result has a schema; but a failure elsewhere must not leave a header behind, so that waits for all.
        if !any_worker(worker, has_written)? && self.context.number == 0 {
            let schema = self.encoder.push(self.encoder.empty_batch())?;
            self.emit(schema)?;
        }
        let rest = self.encoder.finish()?;
        let warnings = self.context.task.tables.iter().filter_map(Table::late_warning).chain(self.encoder.warning());
        self.context.log.borrow_mut().report.warnings.extend(warnings);
        self.emit(rest)?;
        self.turns.map_or(Ok(()), |turns| turns.finish(worker))
    }
}
