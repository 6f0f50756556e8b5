//! The texts of a column: spelled out, or as codes in the pool of the process. Every method takes both forms.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::spelled::Spelled;
use super::text_key::{hashed_key, is_lossy, ordered_key};
use super::text_pool::TextPool;
use super::{mapped, pick};

#[derive(Clone, Debug)]
enum Form {
    Spelled(Spelled),
    Coded(Vec<u32>, Arc<TextPool>),
}

#[derive(Clone, Debug)]
pub struct Texts(Form);

impl Default for Texts {
    fn default() -> Self {
        Spelled::default().into()
    }
}

impl From<Spelled> for Texts {
    fn from(spelled: Spelled) -> Self {
        Self(Form::Spelled(spelled))
    }
}

impl<S: AsRef<str>> FromIterator<S> for Texts {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        Spelled::from_iter(texts).into()
    }
}

impl PartialEq for Texts {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Texts {
    /// `None` unless each is UTF-8.
    pub fn from_slices(texts: &[impl AsRef<[u8]>]) -> Option<Self> {
        let mut bytes = Vec::with_capacity(texts.iter().map(|text| text.as_ref().len()).sum());
        let mut ends = Vec::with_capacity(texts.len());
        for text in texts {
            bytes.extend_from_slice(text.as_ref());
            ends.push(bytes.len());
        }
        Spelled::from_bytes(ends, bytes).map(Self::from)
    }

    pub(super) fn empties(count: usize) -> Self {
        Spelled { ends: vec![0; count], bytes: String::new() }.into()
    }

    pub(super) fn coded(codes: Vec<u32>, pool: Arc<TextPool>) -> Self {
        Self(Form::Coded(codes, pool))
    }

    /// Returns the same texts, as codes unless `pool` is full.
    pub fn pooled(&self, pool: &Arc<TextPool>) -> Self {
        pool.codes(&self.slices()).map_or_else(|| self.clone(), |pooled| Self::coded(pooled.codes, pool.clone()))
    }

    /// All codes of a run are of one pool.
    #[inline]
    pub fn codes(&self) -> Option<&[u32]> {
        if let Form::Coded(codes, _) = &self.0 { Some(codes) } else { None }
    }

    /// Also for texts that are all empty, as the padding of an outer join is.
    pub(super) fn known_codes(&self) -> Option<Cow<'_, [u32]>> {
        match &self.0 {
            Form::Spelled(spelled) => spelled.bytes.is_empty().then(|| vec![TextPool::EMPTY; spelled.len()].into()),
            Form::Coded(codes, _) => Some(codes.into()),
        }
    }

    pub(super) fn spelled(&self) -> Cow<'_, Spelled> {
        match &self.0 {
            Form::Spelled(spelled) => Cow::Borrowed(spelled),
            Form::Coded(codes, pool) => Cow::Owned(Spelled::of_scattered(&pool.texts(codes))),
        }
    }

    #[inline]
    fn spelled_mut(&mut self) -> &mut Spelled {
        if self.codes().is_some() {
            *self = self.spelled().into_owned().into();
        }
        let Form::Spelled(spelled) = &mut self.0 else { unreachable!("it has just been spelled out") };
        spelled
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Spelled(spelled) => spelled.len(),
            Form::Coded(codes, _) => codes.len(),
        }
    }

    /// The bytes that it takes, without the pool's.
    pub fn size(&self) -> usize {
        match &self.0 {
            Form::Spelled(spelled) => size_of_val(&spelled.ends[..]) + spelled.bytes.len(),
            Form::Coded(codes, _) => size_of_val(&codes[..]),
        }
    }

    #[inline]
    pub fn get(&self, row: usize) -> &str {
        match &self.0 {
            Form::Spelled(spelled) => spelled.get(row),
            Form::Coded(codes, pool) => pool.text(codes[row]),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|row| self.get(row))
    }

    /// Quicker than collecting [`Self::iter`].
    pub(super) fn slices(&self) -> Vec<&str> {
        match &self.0 {
            Form::Spelled(_) => self.iter().collect(),
            Form::Coded(codes, pool) => pool.texts(codes),
        }
    }

    #[inline]
    pub fn equals(&self, row: usize, other: &Self, other_row: usize) -> bool {
        match (self.codes(), other.codes()) {
            (Some(own), Some(others)) => own[row] == others[other_row],
            _ => self.get(row) == other.get(other_row),
        }
    }

    /// Keys that keep the texts' order; or with `hashed`, only their equality.
    pub(super) fn keys(&self, hashed: bool) -> Vec<i64> {
        match &self.0 {
            Form::Spelled(spelled) if hashed => spelled.keys(hashed_key),
            Form::Spelled(spelled) => spelled.keys(ordered_key),
            Form::Coded(codes, pool) if hashed => pool.hashed_keys(codes),
            Form::Coded(codes, pool) => {
                let mut keys = pool.hashed_keys(codes);
                for (key, &code) in keys.iter_mut().zip(codes).filter(|(key, _)| is_lossy(**key)) {
                    let text = pool.text(code);
                    *key = ordered_key(text.as_bytes(), text.len());
                }
                keys
            }
        }
    }

    /// Keys that keep only equality, and only within this process; and whether any is lossy.
    pub fn local_keys(&self, pool: &TextPool) -> (Vec<i64>, bool) {
        let codes = self.known_codes().unwrap_or_else(|| pool.codes_for_keys(&self.slices()).into());
        let limit = pool.key_limit();
        if codes.iter().fold(0, |greatest, &code| greatest.max(code)) < limit {
            return (mapped(&codes, i64::from), false);
        }
        let mut keys = self.keys(true);
        let mut has_lossy = false;
        for (key, &code) in keys.iter_mut().zip(codes.iter()) {
            if code < limit {
                *key = code.into();
            } else {
                has_lossy |= is_lossy(*key);
            }
        }
        (keys, has_lossy)
    }

    #[inline]
    pub fn push(&mut self, text: &str) {
        self.spelled_mut().push(text);
    }

    pub fn reserve(&mut self, rows: usize) {
        match &mut self.0 {
            Form::Spelled(spelled) => spelled.ends.reserve(rows),
            Form::Coded(codes, _) => codes.reserve(rows),
        }
    }

    /// Its codes, if those of `source` can follow them. With no text yet but empty ones, it takes the form of `source`.
    #[inline]
    fn codes_for(&mut self, source: &Self) -> Option<&mut Vec<u32>> {
        let Form::Coded(_, pool) = &source.0 else { return None };
        if let Form::Spelled(spelled) = &self.0
            && spelled.bytes.is_empty()
        {
            let mut codes = Vec::with_capacity(spelled.ends.capacity());
            codes.resize(spelled.len(), TextPool::EMPTY);
            *self = Self::coded(codes, pool.clone());
        }
        if let Form::Coded(codes, _) = &mut self.0 { Some(codes) } else { None }
    }

    pub fn append_range(&mut self, source: &Self, rows: Range<usize>) {
        match &source.0 {
            Form::Coded(more, _) if let Some(codes) = self.codes_for(source) => codes.extend_from_slice(&more[rows]),
            Form::Spelled(more) if !more.bytes.is_empty() => self.spelled_mut().append_range(more, rows),
            _ => self.extend_from(source, rows),
        }
    }

    pub fn extend_from(&mut self, source: &Self, rows: impl Iterator<Item = usize>) {
        match (source.codes(), &mut self.0) {
            // The padding of an outer join is no reason to spell out a whole column.
            (None, Form::Coded(codes, _)) if source.spelled().bytes.is_empty() => {
                codes.extend(rows.map(|_| TextPool::EMPTY))
            }
            (None, Form::Spelled(own)) if source.spelled().bytes.is_empty() => {
                let end = own.bytes.len();
                own.ends.extend(rows.map(|_| end));
            }
            (Some(more), _) => match self.codes_for(source) {
                Some(codes) => codes.extend(rows.map(|row| more[row])),
                None => rows.for_each(|row| self.push(source.get(row))),
            },
            (None, _) => rows.for_each(|row| self.push(source.get(row))),
        }
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        match &self.0 {
            Form::Spelled(spelled) => spelled.take(rows).into(),
            Form::Coded(codes, pool) => Self::coded(pick(codes, rows), pool.clone()),
        }
    }

    /// Puts an empty text in each row that is not valid, and these in the others.
    pub fn spread(&mut self, valid: &[bool]) {
        match &mut self.0 {
            Form::Spelled(spelled) => spelled.spread(valid),
            Form::Coded(codes, _) => {
                let mut present = codes.iter().copied();
                let code = |&is_valid: &bool| if is_valid { present.next() } else { None }.unwrap_or(TextPool::EMPTY);
                *codes = valid.iter().map(code).collect();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::{Interner, TextNumbering};

    #[test]
    fn a_text_keeps_its_local_key_whenever_it_is_coded() {
        for seed in 0..60 {
            let mut random = fastrand::Rng::with_seed(seed);
            let pool = Arc::new(TextPool::new([1 << 14, 1 << 22][seed as usize % 2]));
            let interner = Interner::new(pool.clone(), 0);
            let (mut by_text, mut by_key) = (std::collections::HashMap::new(), std::collections::HashMap::new());
            for _ in 0..8 {
                let count = [5, 40, 1500][random.usize(..3)];
                let plain: Vec<String> =
                    (0..count).map(|_| random.u32(..3000).to_string().repeat(random.usize(..4))).collect();
                let texts = if random.bool() { interner.texts(&plain).unwrap() } else { plain.iter().collect() };
                let (keys, has_lossy) = texts.local_keys(&pool);
                assert_eq!(has_lossy, keys.iter().any(|&key| u32::try_from(key).is_err() && is_lossy(key)));
                for (text, key) in plain.into_iter().zip(keys) {
                    assert_eq!(*by_text.entry(text.clone()).or_insert(key), key, "seed {seed}");
                    assert_eq!(*by_key.entry(key).or_insert(text.clone()), text, "seed {seed}");
                }
            }
        }
    }

    #[test]
    fn both_forms_agree_with_one_text_at_a_time() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let interner = Interner::new(TextPool::new([1 << 12, 1 << 20][seed as usize % 2]).into(), 0);
            let (mut all, mut expected) = (Texts::default(), Vec::<String>::new());
            let (mut numbering, mut distinct) = (TextNumbering::default(), Vec::new());
            for _ in 0..random.usize(1..6) {
                let (count, longest) = (random.usize(1..60), [1, 3, 24][random.usize(..3)]);
                let mut text =
                    || (0..random.usize(..longest)).map(|_| ['\0', 'a', 'é', '東'][random.usize(..4)]).collect();
                let plain: Vec<String> = (0..count).map(|_| text()).collect();
                let spelled: Texts = plain.iter().collect();
                let texts = if random.u8(..4) > 0 { interner.texts(&plain).unwrap() } else { spelled.clone() };
                assert_eq!(
                    [false, true].map(|hashed| texts.keys(hashed)),
                    [false, true].map(|hashed| spelled.keys(hashed))
                );
                let keys = texts.keys(false);
                for row in 1..count {
                    assert_eq!(texts.equals(0, &texts, row), plain[0] == plain[row]);
                    assert!(
                        keys[0].cmp(&keys[row]) == plain[0].cmp(&plain[row])
                            || is_lossy(keys[0]) && keys[0] == keys[row]
                    );
                }
                for (number, text) in numbering.insert(&texts).into_iter().zip(&plain) {
                    distinct.extend((!distinct.contains(text)).then(|| text.clone()));
                    assert_eq!(&distinct[number as usize], text);
                }
                assert!(numbering.texts().into_iter().eq(distinct.iter().map(String::as_bytes)), "seed {seed}");
                let rows: Vec<u32> = (0..random.usize(..30)).map(|_| random.u32(..count as u32)).collect();
                all.extend_from(&texts.take(&rows), 0..rows.len());
                expected.extend(rows.iter().map(|&row| plain[row as usize].clone()));
                let from = random.usize(..=count);
                all.append_range(&texts, from..count);
                expected.extend_from_slice(&plain[from..]);
            }
            all.spread(&[false].into_iter().chain(vec![true; expected.len()]).collect::<Vec<_>>());
            assert!(all.iter().eq([""].into_iter().chain(expected.iter().map(String::as_str))), "seed {seed}");
        }
        let interner = Interner::new(TextPool::new(1 << 20).into(), 0);
        assert_eq!(interner.texts(&[&"é".as_bytes()[..1], &"é".as_bytes()[1..]]), None);
    }
}
