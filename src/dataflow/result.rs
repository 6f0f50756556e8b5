//! The top of the tree: encodes this worker's result rows and hands the pieces to its process.

use std::sync::atomic::Ordering::Relaxed;

use super::runner::{Flow, Runner};
use crate::column::{Batch, cast};
use crate::error::Result;
use crate::query::Type;
use crate::report::Timed;
use crate::table::output::{Encoder, Format};

impl Runner {
    pub fn write_result(&mut self) -> Result<()> {
        let (task, context) = (self.task(), self.context.clone());
        let query = &task.query;
        let Some(format) = task.format else { return self.execute(&query.root, &mut |_| Ok(Flow::More)) };
        let (names, own_types): (Vec<String>, Vec<Type>) =
            query.output.iter().map(|(name, id)| (name.clone(), query.type_of(*id))).unzip();
        // A typed format must know whether every total fits 64 bits before it writes the first.
        let must_wait = own_types.contains(&Type::Total) && matches!(format, Format::Parquet | Format::Arrow);
        let (mut waiting, mut types) = (Vec::<Batch>::new(), own_types.clone());
        if must_wait {
            self.execute(&query.root, &mut |batch| {
                waiting.extend((batch.rows > 0).then_some(batch));
                Ok(Flow::More)
            })?;
            let is_wide = |id| {
                waiting.iter().map(|batch| batch.column(id)).any(|column| {
                    (0..column.len()).any(|row| column.is_valid(row) && i64::try_from(column.exact(row)).is_err())
                })
            };
            let own: Vec<bool> =
                query.output.iter().zip(&types).map(|((_, id), &ty)| ty != Type::Total || is_wide(*id)).collect();
            let stays = self.agree("TotalWidths", own, |all| {
                Ok((0..all[0].len()).map(|column| all.iter().any(|own| own[column])).collect::<Vec<_>>())
            })?;
            types.iter_mut().zip(stays).filter(|(_, stays)| !stays).for_each(|(ty, _)| *ty = Type::BIGINT);
        }
        let mut encoder = Encoder::new(format, names, types.clone());
        let mut write = |batch: Batch| {
            if batch.rows > 0 {
                let typed = query
                    .output
                    .iter()
                    .zip(own_types.iter().zip(&types))
                    .map(|((_, id), (&from, &to))| Ok((*id, cast(batch.column(*id).clone(), from, to, false)?)));
                let output = Batch { rows: batch.rows, columns: typed.collect::<Result<_>>()? };
                // With the only handle on its columns, the encoder need not copy them.
                drop(batch);
                context.process.rows.fetch_add(output.rows as u64, Relaxed);
                context.log.borrow_mut().report.rows += output.rows as u64;
                context
                    .timed(Timed::Write, || encoder.push(output))?
                    .map_or(Ok(()), |piece| context.process.emit(context.number, piece))?;
            }
            Ok(Flow::More)
        };
        if must_wait {
            waiting.into_iter().try_for_each(|batch| write(batch).map(drop))?
        } else {
            self.execute(&query.root, &mut write)?
        }
        let has_written = context.log.borrow().report.rows > 0;
        // Even an empty result has a schema; but a failure elsewhere must not leave a header behind, so that waits for all.
        let is_empty = self.agree("Written", has_written, |all| Ok(!all.contains(&true)))?;
        let schema = if is_empty && context.number == 0 { encoder.push(encoder.empty_batch())? } else { None };
        schema.into_iter().chain(encoder.finish()?).try_for_each(|piece| context.process.emit(context.number, piece))
    }
}
