//! Arrow's extension types whose stored values are not what they stand for. Any other is read as what it stores.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;

use crate::column::strict_cast;

/// The name of a type in `field`, at any depth, whose values are bytes in a private encoding.
pub fn encoded_type(field: &Field) -> Option<String> {
    let details = || serde_json::from_str::<serde_json::Value>(field.extension_type_metadata()?).ok();
    match field.extension_type_name() {
        Some("arrow.parquet.variant") => Some("VARIANT".into()),
        Some("arrow.opaque") => {
            let details = details().filter(|details| details["vendor_name"] == "DuckDB")?;
            Some(details["type_name"].as_str()?.to_uppercase())
        }
        _ => children(field.data_type()).iter().find_map(|child| encoded_type(child)),
    }
}

fn children(ty: &DataType) -> &[FieldRef] {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView, Map, Struct};
    match ty {
        List(child) | LargeList(child) | ListView(child) | LargeListView(child) => std::slice::from_ref(child),
        FixedSizeList(child, _) | Map(child, _) => std::slice::from_ref(child),
        Struct(children) => children,
        _ => &[],
    }
}

/// With ordinary booleans in place of those that are stored as bytes, at any depth.
pub fn standard_schema(schema: &Schema) -> SchemaRef {
    Arc::new(Schema::new(schema.fields().iter().map(standard_field).collect::<Vec<_>>()))
}

fn standard_field(field: &FieldRef) -> FieldRef {
    use DataType::{Boolean, FixedSizeList, LargeList, LargeListView, List, ListView, Map, Struct};
    if field.extension_type_name() == Some("arrow.bool8") {
        return Field::new(field.name(), Boolean, field.is_nullable()).into();
    }
    let ty = match field.data_type() {
        List(child) => List(standard_field(child)),
        LargeList(child) => LargeList(standard_field(child)),
        ListView(child) => ListView(standard_field(child)),
        LargeListView(child) => LargeListView(standard_field(child)),
        FixedSizeList(child, size) => FixedSizeList(standard_field(child), *size),
        Map(child, is_sorted) => Map(standard_field(child), *is_sorted),
        Struct(children) => Struct(children.iter().map(standard_field).collect()),
        _ => return field.clone(),
    };
    Field::clone(field).with_data_type(ty).into()
}

/// `schema` is the [`standard_schema`] of the batch's own.
pub fn standard_batch(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    let standard = |(column, field): (&ArrayRef, &FieldRef)| match field.data_type() {
        ty if ty == column.data_type() => Ok(column.clone()),
        ty => strict_cast(column, ty),
    };
    let columns = batch.columns().iter().zip(schema.fields()).map(standard).collect::<Result<_, _>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(schema.clone(), columns, &options)
}
