//! A batch as one flat vector of 64-bit words, which is how it crosses between processes.
//!
//! The layout: rows, columns, then for each column its id, its form and its words. A form is a storage with a flag for
//! NULLs, or the position of an earlier column that it shares. Texts are their end offsets and then their bytes,
//! since codes mean nothing in another process.
//!
//! A [`Compact`] is the formulas of its derived keys, its narrow columns (ids, bounds, offsets), then its other columns.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::narrow::Narrow;
use super::spelled::Spelled;
use super::{Batch, Column, Compact, Formula, Values};
use crate::query::ColumnId;

const HAS_NULLS: u64 = 4;
const FIRST_TWIN: u64 = 8;

fn packed_len(batch: &Batch) -> usize {
    let own = batch.columns.iter().enumerate().filter(|(position, _)| batch.twin_of(*position).is_none());
    let words = own.map(|(_, (_, column))| {
        column.spelled_size().div_ceil(8) + column.valid.as_ref().map_or(0, |valid| valid.len().div_ceil(64))
    });
    2 + 2 * batch.columns.len() + words.sum::<usize>()
}

fn pack(batch: &Batch, words: &mut Vec<u64>) {
    words.extend([batch.rows as u64, batch.columns.len() as u64]);
    for (position, (id, column)) in batch.columns.iter().enumerate() {
        words.push(id.0.into());
        if let Some(twin) = batch.twin_of(position) {
            words.push(FIRST_TWIN + twin as u64);
            continue;
        }
        words.push(column.storage() as u64 | if column.valid.is_some() { HAS_NULLS } else { 0 });
        let bits = |chunk: &[bool]| chunk.iter().rev().fold(0, |word, &bit| word << 1 | u64::from(bit));
        words.extend(column.valid.iter().flat_map(|valid| valid.chunks(64).map(bits)));
        match &column.values {
            Values::Int(values) => words.extend(values.iter().map(|&value| value as u64)),
            Values::Wide(values) => words.extend(values.iter().flat_map(|&value| [value as u64, (value >> 64) as u64])),
            Values::Float(values) => words.extend(values.iter().map(|value| value.to_bits())),
            Values::Text(texts) => {
                let texts = texts.spelled();
                words.extend(texts.ends.iter().map(|&end| end as u64));
                pack_bytes(texts.bytes.as_bytes(), words);
            }
        }
    }
}

/// `None` unless the words are exactly one well-formed batch.
fn unpack(mut words: &[u64]) -> Option<Batch> {
    let mut next = |count: usize| words.split_off(..count);
    let mut batch = Batch::new(u32::try_from(next(1)?[0]).ok()? as usize);
    let rows = batch.rows;
    for _ in 0..next(1)?[0] {
        let (id, form) = (ColumnId(next(1)?[0].try_into().ok()?), next(1)?[0]);
        if form >= FIRST_TWIN {
            batch.columns.push((id, batch.columns.get((form - FIRST_TWIN) as usize)?.1.clone()));
            continue;
        }
        let bits = if form & HAS_NULLS == 0 { None } else { Some(next(rows.div_ceil(64))?) };
        let valid = bits.map(|bits| (0..rows).map(|row| bits[row / 64] >> (row % 64) & 1 == 1).collect());
        let values = match form % HAS_NULLS {
            0 => Values::Int(next(rows)?.iter().map(|&word| word as i64).collect()),
            1 => Values::Wide(
                next(2 * rows)?.chunks(2).map(|pair| i128::from(pair[0]) | i128::from(pair[1]) << 64).collect(),
            ),
            2 => Values::Float(next(rows)?.iter().map(|&word| f64::from_bits(word)).collect()),
            _ => {
                let ends: Vec<usize> = next(rows)?.iter().map(|&end| end as usize).collect();
                let length = ends.last().copied().unwrap_or(0);
                let bytes = bytemuck::cast_slice(next(length.div_ceil(8))?)[..length].to_vec();
                Values::Text(Spelled::from_bytes(ends, bytes)?.into())
            }
        };
        batch.columns.push((id, Arc::new(Column { values, valid })));
    }
    words.is_empty().then_some(batch)
}

fn pack_bytes(bytes: &[u8], words: &mut Vec<u64>) {
    let start = words.len();
    words.resize(start + bytes.len().div_ceil(8), 0);
    bytemuck::cast_slice_mut(&mut words[start..])[..bytes.len()].copy_from_slice(bytes);
}

pub fn packed_compact_len(compact: &Compact) -> usize {
    let formulas = compact.derived.iter().map(|formula| 1 + formula.encoded.len().div_ceil(8));
    let narrow = compact.narrow.iter().map(|(ids, narrow)| 3 + ids.len() + narrow.bytes().len().div_ceil(8));
    3 + formulas.sum::<usize>() + narrow.sum::<usize>() + packed_len(&compact.whole)
}

pub fn pack_compact(compact: &Compact, words: &mut Vec<u64>) {
    words.extend([compact.rows(), compact.narrow.len(), compact.derived.len()].map(|count| count as u64));
    for formula in &compact.derived {
        words.push(formula.encoded.len().div_ceil(8) as u64);
        pack_bytes(&formula.encoded, words);
    }
    for (ids, narrow) in &compact.narrow {
        words.extend([ids.len() as u64, narrow.bounds.0 as u64, narrow.bounds.1 as u64]);
        words.extend(ids.iter().map(|id| u64::from(id.0)));
        pack_bytes(narrow.bytes(), words);
    }
    pack(&compact.whole, words);
}

/// `None` unless the words are exactly one well-formed [`Compact`].
pub fn unpack_compact(mut words: &[u64], read_formula: fn(&[u8]) -> Option<Formula>) -> Option<Compact> {
    let &[rows, count, formulas] = words.split_off(..3)? else { return None };
    let mut derived = Vec::new();
    for _ in 0..formulas {
        let length = *words.split_off_first()? as usize;
        let encoded = bytemuck::cast_slice(words.split_off(..length)?);
        derived.push(Arc::new(read_formula(encoded)?));
    }
    let (rows, mut narrow) = (u32::try_from(rows).ok()? as usize, Vec::new());
    for _ in 0..count {
        let &[ids, least, greatest] = words.split_off(..3)? else { return None };
        let ids = words.split_off(..ids as usize)?.iter().map(|&id| id.try_into().ok().map(ColumnId));
        let ids = ids.collect::<Option<_>>()?;
        narrow.push((ids, Arc::new(Narrow::from_words((least as i64, greatest as i64), rows, &mut words)?)));
    }
    Some(Compact { whole: unpack(words).filter(|whole| whole.rows == rows)?, narrow, derived })
}

impl Serialize for Batch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut words = Vec::with_capacity(packed_len(self));
        pack(self, &mut words);
        words.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Batch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        unpack(&Vec::<u64>::deserialize(deserializer)?).ok_or_else(|| serde::de::Error::custom("a malformed batch"))
    }
}
