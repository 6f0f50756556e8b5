//! The functions that give another row's value. Each counts some rows into a range of positions, from one of its ends.

use std::sync::Arc;

use super::frames::Frames;
use super::line::{Line, NOWHERE, Position};
use super::stretch::Stretch;
use crate::column::{Column, rows_where};
use crate::error::Result;
use crate::query::{Value, WindowCall, WindowFunction};

/// `lag` and `lead`.
pub fn neighbour(stretch: &mut Stretch, call: &WindowCall) -> Result<Column> {
    let distances = stretch.values(&call.arguments[1])?;
    let sign = if call.function == WindowFunction::Lag { -1 } else { 1 };
    let step = |row: usize| distances.ints()[row].saturating_mul(sign);
    let frames = Frames {
        starts: stretch
            .partitions
            .map(|row, at, partition| if step(row) < 0 { partition.start } else { at + step(row).min(1) }),
        ends: stretch
            .partitions
            .map(|row, at, partition| if step(row) > 0 { partition.end } else { at + 1 + step(row).max(-1) }),
    };
    let place = |row: usize| if distances.is_valid(row) { if step(row) == 0 { 1 } else { step(row) } } else { 0 };
    let (mut values, positions) = counted(stretch, call, frames, place)?;
    if call.arguments[2].as_literal() == Some(&Value::Null) {
        return Ok(values);
    }
    let rows = positions.len();
    let takes_default = |row: usize| positions[row] == NOWHERE && distances.is_valid(row) && step(row) != 0;
    let sources: Vec<u32> = (0..rows).map(|row| if takes_default(row) { rows + row } else { row } as u32).collect();
    values.append(&*stretch.values(&call.arguments[2])?);
    Ok(values.take(&sources))
}

/// `first_value`, `nth_value` and `last_value`.
pub fn in_frame(stretch: &mut Stretch, call: &WindowCall) -> Result<Column> {
    let frames = Frames::new(stretch, &call.frame)?;
    let places = call.arguments.get(1).map(|place| stretch.values(place)).transpose()?;
    let place = |row: usize| match &places {
        Some(places) if places.is_valid(row) => places.ints()[row].max(0),
        Some(_) => 0,
        None => -1,
    };
    Ok(counted(stretch, call, frames, place)?.0)
}

/// The value at each row's `place` in its frame: 1 is the first, -1 the last and 0 none. Also gives where that is.
fn counted(
    stretch: &mut Stretch,
    call: &WindowCall,
    mut frames: Frames,
    place: impl Fn(usize) -> i64,
) -> Result<(Column, Vec<Position>)> {
    let mut values = stretch.values(&call.arguments[0])?;
    // NULLs are only known where they are loaded, so a count must start and end there.
    let whole = (call.ignores_nulls && stretch.excerpt.is_some()).then(|| {
        let loaded = frames.within(&stretch.line.all);
        std::mem::replace(&mut frames, loaded)
    });
    let present = call.ignores_nulls.then(|| skip_nulls(stretch, &mut values, &mut frames)).transpose()?;
    let Frames { starts: mut positions, ends } = frames;
    for (row, (position, end)) in positions.iter_mut().zip(ends).enumerate() {
        let (start, place) = (*position, place(row));
        let wanted = if place < 0 { end.saturating_add(place) } else { start.saturating_add(place - 1) };
        *position = if (start..end).contains(&wanted) { wanted } else { NOWHERE };
    }
    stretch.note_if(|row, excerpt| {
        let Some(whole) = &whole else { return positions[row] != NOWHERE && !excerpt.rows.contains(&positions[row]) };
        let (cut_before, cut_after) = (whole.starts[row] < excerpt.rows.start, whole.ends[row] > excerpt.rows.end);
        let starts_outside = if place(row) < 0 { cut_after } else { cut_before };
        place(row) != 0 && (starts_outside || positions[row] == NOWHERE && (cut_before || cut_after))
    });
    let found = present.as_ref().unwrap_or(&stretch.line).fetch(stretch.worker, values, &positions)?;
    Ok((found, positions))
}

/// Makes a line of the `values` that are not NULL, and moves the frames onto it.
fn skip_nulls(stretch: &mut Stretch, values: &mut Arc<Column>, frames: &mut Frames) -> Result<Line> {
    let rows = rows_where(values.len(), |row| values.is_valid(row));
    let present = Line::new(stretch.worker, rows.len())?;
    let mut earlier = Vec::with_capacity(values.len());
    let mut count = present.own.start;
    for row in 0..values.len() {
        earlier.push(count);
        count += Position::from(values.is_valid(row));
    }
    for edges in [&mut frames.starts, &mut frames.ends] {
        *edges = stretch.line.look_up(stretch.worker, earlier.clone(), edges, present.all.end)?;
    }
    *values = Arc::new(values.take(&rows));
    Ok(present)
}
