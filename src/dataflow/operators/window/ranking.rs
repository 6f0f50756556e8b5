//! The functions of a row's position alone.

use super::stretch::Stretch;
use crate::column::{Column, Values};
use crate::error::{Error, Result};
use crate::query::{WindowCall, WindowFunction};

pub fn rank(stretch: &mut Stretch, call: &WindowCall) -> Result<Column> {
    Ok(match call.function {
        WindowFunction::RowNumber => stretch.partitions.map(|_, at, partition| at - partition.start + 1).into(),
        WindowFunction::Rank => {
            let firsts = stretch.peers()?.starts();
            stretch.partitions.map(|row, _, partition| firsts[row] - partition.start + 1).into()
        }
        WindowFunction::PercentRank => {
            let firsts = stretch.peers()?.starts();
            let share =
                |row: usize, start: i64, end: i64| (firsts[row] - start) as f64 / (end - start - 1).max(1) as f64;
            Values::Float(stretch.partitions.map(|row, _, partition| share(row, partition.start, partition.end))).into()
        }
        WindowFunction::CumeDist => {
            let ends = stretch.peers()?.ends();
            let share = |row: usize, start: i64, end: i64| (ends[row] - start) as f64 / (end - start) as f64;
            Values::Float(stretch.partitions.map(|row, _, partition| share(row, partition.start, partition.end))).into()
        }
        WindowFunction::DenseRank => dense_rank(stretch)?.into(),
        _ => ntile(stretch, call)?,
    })
}

fn dense_rank(stretch: &mut Stretch) -> Result<Vec<i64>> {
    let groups = stretch.peers()?.numbered(stretch.worker)?.of_rows;
    if let Some(excerpt) = stretch.excerpt {
        let earlier: i64 = excerpt.before.iter().map(|digest| digest.groups).sum();
        return Ok(groups.into_iter().map(|group| earlier + group + 1).collect());
    }
    let firsts = stretch.line.look_up(stretch.worker, groups.clone(), &stretch.partitions.starts(), 0)?;
    Ok(groups.into_iter().zip(firsts).map(|(group, first)| group - first + 1).collect())
}

/// The first tiles are one row larger than the others.
fn ntile(stretch: &Stretch, call: &WindowCall) -> Result<Column> {
    let column = stretch.values(&call.arguments[0])?;
    let counts = column.ints();
    if (0..counts.len()).any(|row| column.is_valid(row) && counts[row] < 1) {
        return Err(Error::Input("the argument of ntile must be greater than zero".into()));
    }
    let tiles = stretch.partitions.map(|row, at, partition| {
        let (rows, place) = (partition.end - partition.start, at - partition.start);
        let count = counts[row].clamp(1, rows);
        let (size, larger) = (rows / count, rows % count);
        1 + if place < larger * (size + 1) { place / (size + 1) } else { (place - larger) / size }
    });
    Ok(Column { values: Values::Int(tiles), valid: column.valid.clone() })
}
