//! A result's column that only passes on the values of a frame's column gets that column's type again.
//!
//! The engine knows no categories, keeps instants in UTC, and has one unit for durations and times of day.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, make_array, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, Schema};
use arrow::error::ArrowError;

use crate::error::{Error, Result};
use crate::query::{ColumnId, Expr, Node, Query};
use crate::table::Origin;

/// One of the ways in which a column gets its values. Under a union it has several.
#[derive(Clone, Copy)]
enum Source {
    Read(Origin),
    Copied(ColumnId),
    Computed,
}

/// For each of the query's output columns.
pub fn origins(query: &Query) -> Vec<Option<Origin>> {
    let mut sources: BTreeMap<ColumnId, Vec<Source>> = BTreeMap::new();
    for (id, source) in query.root.all().into_iter().flat_map(sources_in) {
        if !matches!(source, Source::Copied(from) if from == id) {
            sources.entry(id).or_default().push(source);
        }
    }
    query.output.iter().map(|(_, id)| origin(&sources, *id)).collect()
}

fn sources_in(node: &Node) -> Vec<(ColumnId, Source)> {
    let of = |expr: Option<&Expr>| expr.and_then(Expr::as_column).map_or(Source::Computed, Source::Copied);
    let of_all =
        |columns: &[(ColumnId, Expr)]| columns.iter().map(|(id, expr)| (*id, of(Some(expr)))).collect::<Vec<_>>();
    match node {
        Node::Scan(scan) => {
            scan.columns.iter().map(|&(id, column)| (id, Source::Read(Origin { table: scan.table, column }))).collect()
        }
        Node::Project { columns, .. } | Node::Replay { columns, .. } => of_all(columns),
        Node::Aggregate { keys, aggregates, .. } | Node::Subtotals { keys, aggregates, .. } => {
            let picked = aggregates.iter().map(|(id, aggregate)| (*id, of(aggregate.picked())));
            picked.chain(of_all(keys)).collect()
        }
        // A window's call may give a default of its own.
        Node::Window { window, .. } => window.columns().map(|id| (id, Source::Computed)).collect(),
        Node::Values { columns, .. } => columns.iter().map(|(id, _)| (*id, Source::Computed)).collect(),
        _ => Vec::new(),
    }
}

/// `None` unless all its sources lead to one.
fn origin(sources: &BTreeMap<ColumnId, Vec<Source>>, id: ColumnId) -> Option<Origin> {
    let mut found = None;
    let (mut pending, mut seen) = (vec![id], Vec::new());
    while let Some(id) = pending.pop() {
        for &source in sources.get(&id)? {
            match source {
                Source::Read(origin) if *found.get_or_insert(origin) == origin => {}
                Source::Copied(from) if seen.contains(&from) => {}
                Source::Copied(from) => {
                    seen.push(from);
                    pending.push(from);
                }
                Source::Read(_) | Source::Computed => return None,
            }
        }
    }
    found
}

/// `fields` has the frame's field for each column that comes from one.
pub fn restored(batch: &RecordBatch, fields: &[Option<Field>]) -> Result<RecordBatch> {
    let (mut own_fields, mut columns) = (Vec::new(), Vec::new());
    for ((own, column), original) in batch.schema().fields().iter().zip(batch.columns()).zip(fields) {
        match original.as_ref().map(|original| (original, like(column, original.data_type()))) {
            Some((original, Some(array))) => {
                columns.push(array.map_err(Error::internal)?);
                own_fields.push(original.clone().with_name(own.name()).with_nullable(true));
            }
            _ => {
                columns.push(column.clone());
                own_fields.push((**own).clone());
            }
        }
    }
    RecordBatch::try_new(Arc::new(Schema::new(own_fields)), columns).map_err(Error::internal)
}

/// `None` where the engine's type is as good as the original.
fn like(column: &ArrayRef, original: &DataType) -> Option<Result<ArrayRef, ArrowError>> {
    use DataType::{Dictionary, Duration, Null, Time32, Time64, Timestamp, Utf8, Utf8View};
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    match (column.data_type(), original) {
        (Utf8View, Null | Dictionary(..)) => match cast_with_options(column, &Utf8, &strict) {
            Ok(plain) => like(&plain, original),
            fault => Some(fault),
        },
        (Utf8, Null) => Some(Ok(new_null_array(original, column.len()))),
        (Timestamp(own, Some(_)), Timestamp(unit, Some(_))) if own == unit => {
            Some(column.to_data().into_builder().data_type(original.clone()).build().map(make_array))
        }
        (Utf8, Dictionary(key, values)) if **values == Utf8View => {
            let plain = cast_with_options(column, &Dictionary(key.clone(), Utf8.into()), &strict);
            Some(plain.and_then(|plain| cast_with_options(&plain, original, &strict)))
        }
        (own, Dictionary(_, values)) if *own == Utf8 || own.is_integer() && **values == *own => {
            Some(cast_with_options(column, original, &strict))
        }
        (Duration(_), Duration(_)) | (Time64(_), Time32(_) | Time64(_)) => {
            Some(cast_with_options(column, original, &strict))
        }
        _ => None,
    }
}
