//! Notices numbers that a typed file stores as strings, which sort as text does.

use super::opened::{PartFormat, Table};
use crate::column::Column;

const SAMPLED_ROWS: usize = 1024;

impl Table {
    /// The warning for a query that orders a text `column` whose first rows are mostly numbers in another order.
    ///
    /// A text file's columns have such remarks from its survey, and a frame has the types that its program gave it. A column that cannot be read fails later, in its scan.
    pub(super) fn warning_on_text_order(&self, column: usize) -> Option<String> {
        let is_typed_file = |format: &PartFormat| matches!(format, PartFormat::Parquet(_) | PartFormat::Ipc(_));
        let split = self.splits.iter().find(|split| is_typed_file(&self.parts[split.part].format))?;
        let sample = self.read(split, &[column], SAMPLED_ROWS, None).ok()?.next()?.ok()?;
        let (larger, smaller) = misordered_numbers(&sample.columns[0].1)?;
        let name = &self.columns[column].name;
        Some(format!(
            "column \"{name}\" is text, in which {larger} comes before {smaller}, although it looks like numbers; \
             cast it to order it by value"
        ))
    }
}

/// A number whose text comes just before that of a smaller one, if at least half of the values are numbers.
fn misordered_numbers(column: &Column) -> Option<(&str, &str)> {
    let present = (0..column.len()).filter(|&row| column.is_valid(row));
    let texts: Vec<&str> = present.map(|row| column.texts().get(row)).collect();
    let value = |text: &str| text.trim().parse::<f64>().ok().filter(|value| value.is_finite());
    let mut numbers: Vec<(&str, f64)> = texts.iter().filter_map(|&text| Some((text, value(text)?))).collect();
    if 2 * numbers.len() < texts.len() {
        return None;
    }
    numbers.sort_by_key(|&(text, _)| text);
    let pair = numbers.windows(2).find(|pair| pair[0].1 > pair[1].1)?;
    Some((pair[0].0, pair[1].0))
}
