//! A column: values in one of the four storages, and which of them are NULL.

use std::cmp::Ordering;
use std::ops::Range;

use super::{Texts, float_key, pick, rows_where, rows_with};
use crate::query::{Storage, Value};

#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    Int(Vec<i64>),
    Wide(Vec<i128>),
    Float(Vec<f64>),
    Text(Texts),
}

/// The value under a NULL is arbitrary.
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub values: Values,
    /// `None` where no value is NULL.
    pub valid: Option<Vec<bool>>,
}

impl From<Values> for Column {
    fn from(values: Values) -> Self {
        Self { values, valid: None }
    }
}

impl From<Vec<i64>> for Column {
    fn from(values: Vec<i64>) -> Self {
        Values::Int(values).into()
    }
}

impl Column {
    pub fn empty(storage: Storage) -> Self {
        Self::filled(&Value::Null, storage, 0)
    }

    pub fn filled(value: &Value, storage: Storage, rows: usize) -> Self {
        let exact = if let Value::Exact(exact) = value { *exact } else { 0 };
        let values = match (storage, value) {
            (Storage::Int, _) => Values::Int(vec![exact as i64; rows]),
            (Storage::Wide, _) => Values::Wide(vec![exact; rows]),
            (Storage::Float, Value::Float(bits)) => Values::Float(vec![f64::from_bits(*bits); rows]),
            (Storage::Float, _) => Values::Float(vec![0.0; rows]),
            (Storage::Text, Value::Text(text)) => Values::Text(std::iter::repeat_n(text, rows).collect()),
            (Storage::Text, _) => Values::Text(Texts::empties(rows)),
        };
        Self { values, valid: (*value == Value::Null && rows > 0).then(|| vec![false; rows]) }
    }

    /// A column with these NULLs, which are forgotten if there are none.
    pub fn with_valid(values: Values, valid: Vec<bool>) -> Self {
        Self { values, valid: valid.contains(&false).then_some(valid) }
    }

    pub fn len(&self) -> usize {
        match &self.values {
            Values::Int(values) => values.len(),
            Values::Wide(values) => values.len(),
            Values::Float(values) => values.len(),
            Values::Text(texts) => texts.len(),
        }
    }

    pub fn storage(&self) -> Storage {
        match self.values {
            Values::Int(_) => Storage::Int,
            Values::Wide(_) => Storage::Wide,
            Values::Float(_) => Storage::Float,
            Values::Text(_) => Storage::Text,
        }
    }

    /// The bytes that the values take.
    pub fn size(&self) -> usize {
        match &self.values {
            Values::Text(texts) => texts.size(),
            Values::Wide(values) => 16 * values.len(),
            _ => 8 * self.len(),
        }
    }

    /// The same with any codes spelled out.
    pub fn spelled_size(&self) -> usize {
        match &self.values {
            Values::Text(texts) if texts.codes().is_some() => texts.iter().map(|text| 8 + text.len()).sum(),
            _ => self.size(),
        }
    }

    pub fn has_nulls(&self) -> bool {
        self.valid.as_ref().is_some_and(|valid| valid.contains(&false))
    }

    #[inline]
    pub fn is_valid(&self, row: usize) -> bool {
        self.valid.as_ref().is_none_or(|valid| valid[row])
    }

    /// The values of a column that the binder typed as [`Storage::Int`].
    #[inline]
    pub fn ints(&self) -> &[i64] {
        let Values::Int(values) = &self.values else { unreachable!("expected integers, found {:?}", self.storage()) };
        values
    }

    pub fn floats(&self) -> &[f64] {
        let Values::Float(values) = &self.values else { unreachable!("expected floats, found {:?}", self.storage()) };
        values
    }

    pub fn texts(&self) -> &Texts {
        let Values::Text(texts) = &self.values else { unreachable!("expected texts, found {:?}", self.storage()) };
        texts
    }

    /// A value of either integer storage.
    #[inline]
    pub fn exact(&self, row: usize) -> i128 {
        match &self.values {
            Values::Wide(values) => values[row],
            _ => self.ints()[row].into(),
        }
    }

    pub fn value(&self, row: usize) -> Value {
        match &self.values {
            _ if !self.is_valid(row) => Value::Null,
            Values::Int(_) | Values::Wide(_) => Value::Exact(self.exact(row)),
            Values::Float(values) => Value::Float(values[row].to_bits()),
            Values::Text(texts) => Value::Text(texts.get(row).to_owned()),
        }
    }

    /// Orders two values of one storage that are not NULL.
    pub fn compare(&self, row: usize, other: &Self, other_row: usize) -> Ordering {
        match &self.values {
            Values::Int(values) => values[row].cmp(&other.ints()[other_row]),
            Values::Wide(values) => values[row].cmp(&other.exact(other_row)),
            Values::Float(values) => float_key(values[row]).cmp(&float_key(other.floats()[other_row])),
            Values::Text(texts) => texts.get(row).cmp(other.texts().get(other_row)),
        }
    }

    /// Whether two values of one storage that are not NULL are equal.
    #[inline]
    pub fn equals(&self, row: usize, other: &Self, other_row: usize) -> bool {
        match &self.values {
            Values::Text(texts) => texts.equals(row, other.texts(), other_row),
            _ => self.compare(row, other, other_row).is_eq(),
        }
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        let values = match &self.values {
            Values::Int(values) => Values::Int(pick(values, rows)),
            Values::Wide(values) => Values::Wide(pick(values, rows)),
            Values::Float(values) => Values::Float(pick(values, rows)),
            Values::Text(texts) => Values::Text(texts.take(rows)),
        };
        Self { values, valid: self.valid.as_ref().map(|valid| pick(valid, rows)) }
    }

    pub fn slice(&self, rows: Range<usize>) -> Self {
        let mut part = Self::empty(self.storage());
        part.append_range(self, rows);
        part
    }

    pub fn reserve(&mut self, rows: usize) {
        match &mut self.values {
            Values::Int(values) => values.reserve(rows),
            Values::Wide(values) => values.reserve(rows),
            Values::Float(values) => values.reserve(rows),
            Values::Text(texts) => texts.reserve(rows),
        }
    }

    /// Appends `rows` of `source`, which has the same storage.
    pub fn extend_from(&mut self, source: &Self, rows: impl Iterator<Item = usize> + Clone) {
        self.extend_valid(source, rows.clone());
        match (&mut self.values, &source.values) {
            (Values::Int(values), Values::Int(from)) => values.extend(rows.map(|row| from[row])),
            (Values::Wide(values), Values::Wide(from)) => values.extend(rows.map(|row| from[row])),
            (Values::Float(values), Values::Float(from)) => values.extend(rows.map(|row| from[row])),
            (Values::Text(texts), Values::Text(from)) => texts.extend_from(from, rows),
            _ => unreachable!("columns of different storages"),
        }
    }

    pub fn append(&mut self, source: &Self) {
        self.append_range(source, 0..source.len());
    }

    pub fn append_range(&mut self, source: &Self, rows: Range<usize>) {
        self.extend_valid(source, rows.clone());
        match (&mut self.values, &source.values) {
            (Values::Int(values), Values::Int(from)) => values.extend_from_slice(&from[rows]),
            (Values::Wide(values), Values::Wide(from)) => values.extend_from_slice(&from[rows]),
            (Values::Float(values), Values::Float(from)) => values.extend_from_slice(&from[rows]),
            (Values::Text(texts), Values::Text(from)) => texts.append_range(from, rows),
            _ => unreachable!("columns of different storages"),
        }
    }

    fn extend_valid(&mut self, source: &Self, rows: impl Iterator<Item = usize>) {
        if self.valid.is_some() || source.valid.is_some() {
            let known = self.len();
            self.valid.get_or_insert_with(|| vec![true; known]).extend(rows.map(|row| source.is_valid(row)));
        }
    }

    /// The rows of a boolean column that are true.
    pub fn true_rows(&self) -> Vec<u32> {
        let values = self.ints();
        match &self.valid {
            None => rows_with(values, |value| value != 0),
            Some(valid) => rows_where(values.len(), |row| (values[row] != 0) & valid[row]),
        }
    }
}

/// Which rows have no NULL in any of `columns`.
pub fn all_valid<'a>(columns: impl IntoIterator<Item = &'a Column>) -> Option<Vec<bool>> {
    let mut masks = columns.into_iter().filter_map(|column| column.valid.as_ref());
    let mut all = masks.next()?.clone();
    masks.for_each(|mask| all.iter_mut().zip(mask).for_each(|(all, one)| *all &= one));
    Some(all)
}
