//! Record batches in memory: a frame on its way in, or a result on its way out.

use arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchOptions, new_null_array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use pyo3::prelude::*;
use pyo3_arrow::{PyRecordBatch, PyRecordBatchReader};

use super::extensions::{standard_batch, standard_schema};
use super::shutdown::Hold;
use crate::column::{from_arrow, type_of_field, write_value};
use crate::error::{Error, Result};

#[pyclass(frozen, module = "thetaflow._native")]
pub struct Rows {
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
}

impl Rows {
    /// There is at least one.
    pub fn of(batches: Vec<RecordBatch>) -> Self {
        Self { schema: batches[0].schema(), batches }
    }
}

/// By column.
fn cells(batch: &RecordBatch) -> Result<Vec<Vec<Option<String>>>> {
    let mut columns = Vec::new();
    for (field, array) in batch.schema().fields().iter().zip(batch.columns()) {
        let ty = type_of_field(field).ok_or_else(|| Error::internal("a result has a type that cannot be read"))?;
        let column = from_arrow(array.clone(), ty)?;
        let text = |row: usize| {
            let mut text = String::new();
            write_value(&mut text, &column, row, ty);
            text
        };
        columns.push((0..column.len()).map(|row| column.is_valid(row).then(|| text(row))).collect());
    }
    Ok(columns)
}

#[pymethods]
impl Rows {
    /// Reads all of an object that has `__arrow_c_stream__`. The buffers stay its own.
    #[new]
    fn new(py: Python, source: &Bound<PyAny>) -> PyResult<Self> {
        let mut hold = Hold::new(py);
        let mut reader = source.extract::<PyRecordBatchReader>()?.into_reader()?;
        let (schema, mut batches) = (standard_schema(&reader.schema()), Vec::new());
        let unreadable = |cause: ArrowError| Error::Input(cause.to_string());
        while let Some(batch) = py.detach(|| reader.next()) {
            hold = hold.renewed(py);
            py.check_signals()?;
            batches.push(batch.and_then(|batch| standard_batch(&batch, &schema)).map_err(unreadable)?);
        }
        Ok(Self { schema, batches })
    }

    /// The same, with these columns of the type that has only NULLs, which Polars cannot hand over.
    fn with_nulls(&self, positions: Vec<usize>) -> PyResult<Self> {
        let mut fields = self.schema.fields().to_vec();
        for &position in &positions {
            fields[position] = Field::new(fields[position].name(), DataType::Null, true).into();
        }
        let schema = SchemaRef::new(Schema::new(fields));
        let mut batches = Vec::new();
        for batch in &self.batches {
            let (_, mut columns, rows) = batch.clone().into_parts();
            positions.iter().for_each(|&position| columns[position] = new_null_array(&DataType::Null, rows));
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            batches
                .push(RecordBatch::try_new_with_options(schema.clone(), columns, &options).map_err(Error::internal)?);
        }
        Ok(Self { schema, batches })
    }

    fn __len__(&self) -> usize {
        self.batches.iter().map(RecordBatch::num_rows).sum()
    }

    fn names(&self) -> Vec<String> {
        self.schema.fields().iter().map(|field| field.name().clone()).collect()
    }

    /// An object that gives them all through `__arrow_c_stream__`, once.
    fn reader(&self) -> PyRecordBatchReader {
        let batches = self.batches.clone().into_iter().map(Ok);
        PyRecordBatchReader::new(Box::new(RecordBatchIterator::new(batches, self.schema.clone())))
    }

    /// An object that gives the first batch through `__arrow_c_array__`.
    fn first_batch(&self) -> PyRecordBatch {
        PyRecordBatch::new(self.batches.first().cloned().unwrap_or_else(|| RecordBatch::new_empty(self.schema.clone())))
    }

    /// By column: up to `count` values of the first batch as text.
    fn first_cells(&self, count: usize) -> PyResult<Vec<Vec<Option<String>>>> {
        let first = self.batches.first().map(|batch| batch.slice(0, count.min(batch.num_rows())));
        Ok(first.as_ref().map(cells).transpose()?.unwrap_or_default())
    }
}
