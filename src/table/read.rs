//! Reads one split of a table as batches.

use std::sync::Arc;

use arrow::array::RecordBatch;

use super::records::decode;
use super::{PartFormat, Place, Split, Table};
use crate::column::{BATCH_ROWS, Batch, Bounds, Column, widest};
use crate::error::{Error, Result};
use crate::eval::cast;
use crate::query::{ColumnId, Type};

pub type Batches = Box<dyn Iterator<Item = Result<Batch>>>;

impl Table {
    /// What the file's statistics say about a column in a split.
    pub fn bounds(&self, split: &Split, column: usize) -> Option<Bounds> {
        let part = &self.parts[split.part];
        let (PartFormat::Parquet(parquet), Place::Rows { groups, .. }) = (&part.format, &split.place) else {
            return None;
        };
        let (position, ty) = part.columns[column]?;
        let ranges = groups.clone().map(|group| parquet.range(group, position)).collect::<Option<Vec<_>>>()?;
        Some(widest(ranges.into_iter())).filter(|_| self.columns[column].ty == Ok(ty))
    }

    /// The batches hold each of `columns` under its position in the table as id.
    pub fn read(&self, split: &Split, columns: &[usize]) -> Result<Batches> {
        let (part, rows) = (&self.parts[split.part], split.rows as usize);
        if columns.is_empty() {
            return Ok(Box::new(
                (0..rows).step_by(BATCH_ROWS).map(move |done| Ok(Batch::new(BATCH_ROWS.min(rows - done)))),
            ));
        }
        let describe = |&column: &usize| match (part.columns[column], &self.columns[column].ty) {
            (Some((position, own)), Ok(ty)) => Ok((position, own, *ty, ColumnId(column as u32))),
            _ => Err(Error::internal("an unreadable column was bound")),
        };
        let mut wanted: Vec<(usize, Type, Type, ColumnId)> = columns.iter().map(describe).collect::<Result<_>>()?;
        wanted.sort_by_key(|(position, ..)| *position);
        let positions: Vec<usize> = wanted.iter().map(|(position, ..)| *position).collect();
        let types: Vec<Type> = wanted.iter().map(|(_, own, ..)| *own).collect();
        let decoded = match (&part.format, &split.place) {
            (PartFormat::Text(text), &Place::Bytes { start, end }) => text.read(start, end, &positions)?,
            (PartFormat::Parquet(parquet), Place::Rows { groups, skip }) => {
                parquet.read(groups.clone(), *skip, rows, &positions, &types)?
            }
            (PartFormat::Ipc(ipc), Place::Rows { groups, .. }) => {
                decode(ipc.read(groups.clone(), &positions)?, types, &part.name)
            }
            (PartFormat::Memory, Place::Rows { groups, skip }) => {
                let (mut skip, mut left) = (*skip, rows);
                let part_of = |batch: &RecordBatch| {
                    let from = skip.min(batch.num_rows());
                    let count = left.min(batch.num_rows() - from);
                    (skip, left) = (skip - from, left - count);
                    batch.slice(from, count).project(&positions).map_err(Error::internal)
                };
                decode(
                    Box::new(self.memory[groups.clone()].iter().map(part_of).collect::<Vec<_>>().into_iter()),
                    types,
                    &part.name,
                )
            }
            _ => return Err(Error::internal("a split does not fit its file")),
        };
        Ok(Box::new(decoded.map(move |columns| {
            let columns = columns?;
            let rows = columns[0].len();
            let typed = |(column, &(_, own, ty, id)): (Column, &(usize, Type, Type, ColumnId))| {
                Ok((id, cast(Arc::new(column), own, ty, false)?))
            };
            Ok(Batch { rows, columns: columns.into_iter().zip(&wanted).map(typed).collect::<Result<_>>()? })
        })))
    }
}
