//! A batch as one flat vector of 64-bit words, which is how it crosses between processes and lies in a scratch file.
//!
//! The layout: rows, columns, then for each column its id, its form and its words. A form is a storage with a flag for
//! NULLs, or the position of an earlier column that it shares. Texts have [a layout of their own](super::text_words).
//! In a scratch file codes stay codes, and a shuffle first replaces them by [numbers](super::text_transfer).
//!
//! A [`Compact`] is the formulas of its derived keys, its narrow columns (id, form, bounds, offsets, NULLs), then its other columns.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::narrow::Narrow;
use super::text_words::{PackedTexts, pack_bytes, unpack_texts};
use super::{Batch, ByColumn, Column, Compact, DictionaryDelta, Formula, TextPool, Texts, Values};
use crate::query::{ColumnId, Storage};

const HAS_NULLS: u64 = 4;
const IS_CODED: u64 = 8;
const FIRST_TWIN: u64 = 16;

type ReadFormula = fn(&[u8]) -> Option<Formula>;

/// Who will read the words.
#[derive(Clone, Copy, PartialEq)]
enum Reader {
    AnyProcess,
    ThisProcess,
}

fn form_of(storage: Storage, valid: Option<&Vec<bool>>) -> u64 {
    storage as u64 | if valid.is_some() { HAS_NULLS } else { 0 }
}

fn pack_valid(valid: Option<&Vec<bool>>, words: &mut Vec<u64>) {
    let bits = |chunk: &[bool]| chunk.iter().rev().fold(0, |word, &bit| word << 1 | u64::from(bit));
    words.extend(valid.iter().flat_map(|valid| valid.chunks(64).map(bits)));
}

fn unpack_valid(bits: &[u64], rows: usize) -> Vec<bool> {
    (0..rows).map(|row| bits[row / 64] >> (row % 64) & 1 == 1).collect()
}

fn valid_len(valid: Option<&Vec<bool>>) -> usize {
    valid.map_or(0, |valid| valid.len().div_ceil(64))
}

fn packed_len(batch: &Batch) -> usize {
    let values_len = |column: &Column| match &column.values {
        Values::Text(texts) => PackedTexts::of(&texts.spelled()).word_count(),
        _ => column.size() / 8,
    };
    let words = batch.columns.distinct().map(|(_, column)| values_len(column) + valid_len(column.valid.as_ref()));
    2 + 2 * batch.columns.len() + words.sum::<usize>()
}

fn pack(batch: &Batch, reader: Reader, words: &mut Vec<u64>) {
    words.extend([batch.rows as u64, batch.columns.len() as u64]);
    for ((id, column), twin) in batch.columns.iter().zip(batch.columns.twins()) {
        words.push(id.0.into());
        if let Some(twin) = twin {
            words.push(FIRST_TWIN + twin as u64);
            continue;
        }
        let codes = match &column.values {
            Values::Text(texts) if reader == Reader::ThisProcess => texts.codes(),
            _ => None,
        };
        words.push(form_of(column.storage(), column.valid.as_ref()) | codes.map_or(0, |_| IS_CODED));
        pack_valid(column.valid.as_ref(), words);
        match &column.values {
            Values::Int(values) => words.extend(values.iter().map(|&value| value as u64)),
            Values::Wide(values) => words.extend(values.iter().flat_map(|&value| [value as u64, (value >> 64) as u64])),
            Values::Float(values) => words.extend(values.iter().map(|value| value.to_bits())),
            Values::Text(_) if let Some(codes) = codes => pack_bytes(bytemuck::cast_slice(codes), words),
            Values::Text(texts) => PackedTexts::of(&texts.spelled()).pack(words),
        }
    }
}

/// `None` unless the words are exactly one well-formed batch.
fn unpack(mut words: &[u64], pool: Option<&Arc<TextPool>>) -> Option<Batch> {
    let mut batch = Batch::new(u32::try_from(*words.split_off_first()?).ok()? as usize);
    let rows = batch.rows;
    for _ in 0..*words.split_off_first()? {
        let (id, form) = (ColumnId((*words.split_off_first()?).try_into().ok()?), *words.split_off_first()?);
        if form >= FIRST_TWIN {
            batch.columns.push((id, batch.columns.get((form - FIRST_TWIN) as usize)?.1.clone()));
            continue;
        }
        let bits = if form & HAS_NULLS == 0 { None } else { Some(words.split_off(..rows.div_ceil(64))?) };
        let valid = bits.map(|bits| unpack_valid(bits, rows));
        let values = match form % HAS_NULLS {
            0 => Values::Int(words.split_off(..rows)?.iter().map(|&word| word as i64).collect()),
            1 => Values::Wide(
                words
                    .split_off(..2 * rows)?
                    .chunks(2)
                    .map(|pair| i128::from(pair[0]) | i128::from(pair[1]) << 64)
                    .collect(),
            ),
            2 => Values::Float(words.split_off(..rows)?.iter().map(|&word| f64::from_bits(word)).collect()),
            _ if form & IS_CODED != 0 => {
                let codes = bytemuck::cast_slice(words.split_off(..rows.div_ceil(2))?)[..rows].to_vec();
                Values::Text(Texts::coded(codes, pool?.clone()))
            }
            _ => Values::Text(unpack_texts(rows, &mut words)?.into()),
        };
        batch.columns.push((id, Arc::new(Column { values, valid })));
    }
    words.is_empty().then_some(batch)
}

pub fn packed_delta_len(delta: &DictionaryDelta) -> usize {
    3 + delta.columns.len() + PackedTexts::of(&delta.added.spelled()).word_count()
}

pub fn pack_delta(delta: &DictionaryDelta, words: &mut Vec<u64>) {
    words.extend([delta.known, delta.columns.len(), delta.added.len()].map(|count| count as u64));
    words.extend(delta.columns.iter().map(|id| u64::from(id.0)));
    PackedTexts::of(&delta.added.spelled()).pack(words);
}

/// Takes what [`pack_delta`] wrote off the front of `words`. Returns `None` if that is malformed.
pub fn unpack_delta(words: &mut &[u64]) -> Option<DictionaryDelta> {
    let &[known, columns, added] = words.split_off(..3)? else { return None };
    let columns = words.split_off(..columns as usize)?.iter().map(|&id| ColumnId(id as u32)).collect();
    let added = unpack_texts(added as usize, words)?.into();
    Some(DictionaryDelta { known: known as usize, added, columns })
}

pub fn packed_compact_len(compact: &Compact) -> usize {
    let formulas = compact.derived.iter().map(|formula| 1 + formula.encoded.len().div_ceil(8));
    let own = compact.narrow.distinct();
    let narrow = own.map(|(_, narrow)| 2 + narrow.bytes().len().div_ceil(8) + valid_len(narrow.valid.as_ref()));
    3 + formulas.sum::<usize>() + 2 * compact.narrow.len() + narrow.sum::<usize>() + packed_len(&compact.whole)
}

pub fn pack_compact(compact: &Compact, words: &mut Vec<u64>) {
    pack_compact_for(compact, Reader::AnyProcess, words);
}

/// Like [`pack_compact`], for this process to read back.
pub fn store_compact(compact: &Compact, words: &mut Vec<u64>) {
    pack_compact_for(compact, Reader::ThisProcess, words);
}

fn pack_compact_for(compact: &Compact, reader: Reader, words: &mut Vec<u64>) {
    words.extend([compact.rows(), compact.narrow.len(), compact.derived.len()].map(|count| count as u64));
    for formula in &compact.derived {
        words.push(formula.encoded.len().div_ceil(8) as u64);
        pack_bytes(&formula.encoded, words);
    }
    for ((id, narrow), twin) in compact.narrow.iter().zip(compact.narrow.twins()) {
        words.push(id.0.into());
        if let Some(twin) = twin {
            words.push(FIRST_TWIN + twin as u64);
            continue;
        }
        let form = form_of(narrow.storage, narrow.valid.as_ref());
        words.extend([form, narrow.bounds.0 as u64, narrow.bounds.1 as u64]);
        pack_bytes(narrow.bytes(), words);
        pack_valid(narrow.valid.as_ref(), words);
    }
    pack(&compact.whole, reader, words);
}

/// `None` unless the words are exactly one well-formed [`Compact`].
pub fn unpack_compact(words: &[u64], read_formula: ReadFormula) -> Option<Compact> {
    unpack_compact_with(words, read_formula, None)
}

/// Reads what [`store_compact`] wrote.
pub fn restore_compact(words: &[u64], read_formula: ReadFormula, pool: &Arc<TextPool>) -> Option<Compact> {
    unpack_compact_with(words, read_formula, Some(pool))
}

fn unpack_compact_with(mut words: &[u64], read_formula: ReadFormula, pool: Option<&Arc<TextPool>>) -> Option<Compact> {
    let &[rows, count, formulas] = words.split_off(..3)? else { return None };
    let mut derived = Vec::new();
    for _ in 0..formulas {
        let length = *words.split_off_first()? as usize;
        let encoded = bytemuck::cast_slice(words.split_off(..length)?);
        derived.push(Arc::new(read_formula(encoded)?));
    }
    let (rows, mut narrow) = (u32::try_from(rows).ok()? as usize, ByColumn::<Arc<Narrow>>::default());
    for _ in 0..count {
        let &[id, form] = words.split_off(..2)? else { return None };
        let id = ColumnId(id.try_into().ok()?);
        if form >= FIRST_TWIN {
            narrow.push((id, narrow.get((form - FIRST_TWIN) as usize)?.1.clone()));
            continue;
        }
        let &[least, greatest] = words.split_off(..2)? else { return None };
        let storage = if form % HAS_NULLS == Storage::Wide as u64 { Storage::Wide } else { Storage::Int };
        let mut offsets = Narrow::from_words((least as i64, greatest as i64), storage, rows, &mut words)?;
        if form & HAS_NULLS != 0 {
            offsets.valid = Some(unpack_valid(words.split_off(..rows.div_ceil(64))?, rows));
        }
        narrow.push((id, Arc::new(offsets)));
    }
    Some(Compact { whole: unpack(words, pool).filter(|whole| whole.rows == rows)?, narrow, derived })
}

impl Serialize for Batch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut words = Vec::with_capacity(packed_len(self));
        pack(self, Reader::AnyProcess, &mut words);
        words.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Batch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        unpack(&Vec::<u64>::deserialize(deserializer)?, None)
            .ok_or_else(|| serde::de::Error::custom("a malformed batch"))
    }
}
