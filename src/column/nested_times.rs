//! Writes the dates and times inside a list or a struct. Arrow has no text for the infinities, nor for 24:00:00.

use std::fmt::Write;

use arrow::array::{Array, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Int64Type};
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, ArrayFormatterFactory, DisplayIndex, FormatOptions, FormatResult};

#[derive(Debug)]
pub struct NestedTimes;

struct Times<'a> {
    array: &'a dyn Array,
    /// It fails where it has no text.
    usual: ArrayFormatter<'a>,
}

impl ArrayFormatterFactory for NestedTimes {
    fn create_array_formatter<'a>(
        &self,
        array: &'a dyn Array,
        options: &FormatOptions<'a>,
        _: Option<&'a Field>,
    ) -> Result<Option<ArrayFormatter<'a>>, ArrowError> {
        if !matches!(array.data_type(), DataType::Date32 | DataType::Timestamp(..) | DataType::Time64(_)) {
            return Ok(None);
        }
        let usual = ArrayFormatter::try_new(array, &options.clone().with_display_error(false))?;
        Ok(Some(ArrayFormatter::new(Box::new(Times { array, usual }), false)))
    }
}

impl DisplayIndex for Times<'_> {
    fn write(&self, row: usize, out: &mut dyn Write) -> FormatResult {
        if let Ok(text) = self.usual.value(row).try_to_string() {
            return Ok(out.write_str(&text)?);
        }
        let ticks = cast(&self.array.slice(row, 1), &DataType::Int64)?.as_primitive::<Int64Type>().value(0);
        let text = match self.array.data_type() {
            DataType::Time64(_) => "24:00:00",
            _ if ticks < 0 => "-infinity",
            _ => "infinity",
        };
        Ok(out.write_str(text)?)
    }
}
