//! One copy of each text that the tables of a process repeat, so that a column can hold small *codes* in their place.
//!
//! Equal texts have equal codes, whichever file or column they came from. A text is hashed as it is read and never again,
//! and a code is all that filters, joins, groups and exchanges within the process move. Texts are only ever added, so
//! reading one takes no lock. A column whose texts seldom repeat, or that meets a full pool, keeps its texts in full. Each
//! process has its own codes; [`super::text_transfer`] translates between them.
//!
//! Within one process a code is also the best key of an equality: small, dense and exact. A text must have the same key
//! throughout, so once one has needed a key without being in the pool, no later code is a key. Such texts have hashes for
//! keys, and so do all long texts on their way between processes. Their matches are checked as written.

use std::fmt;
use std::sync::atomic::{
    AtomicI64, AtomicU32, AtomicUsize,
    Ordering::{Relaxed, SeqCst},
};
use std::sync::{OnceLock, PoisonError, RwLock};

use super::text_key::hashed_key;
use super::text_table::{TextTable, hash_bytes};
use super::word_table::{ABSENT, AHEAD};
use super::{mapped, rows_with};

const SEGMENT: usize = 1 << 12;
/// What an entry takes besides its two copies of the text: its slots, its key and an allocation.
const BYTES_PER_ENTRY: usize = 96;
/// A spelled-out batch of up to so many rows is added to the pool to have keys. A larger one was not worth coding.
const MAX_ROWS_ADDED: usize = 1024;

struct Segment {
    keys: [AtomicI64; SEGMENT],
    texts: [OnceLock<Box<str>>; SEGMENT],
}

pub struct TextPool {
    segments: Box<[OnceLock<Box<Segment>>]>,
    table: RwLock<TextTable>,
    most_bytes: usize,
    bytes: AtomicUsize,
    /// The codes below this are keys. It falls once, under the lock, from [`ABSENT`].
    key_limit: AtomicU32,
}

/// The codes of some texts, of which so many were new.
pub struct Pooled {
    pub codes: Vec<u32>,
    pub added: usize,
}

impl TextPool {
    /// The code of the empty text.
    pub const EMPTY: u32 = 0;

    pub fn new(most_bytes: usize) -> Self {
        let segments = (0..=most_bytes / BYTES_PER_ENTRY / SEGMENT).map(|_| OnceLock::new()).collect();
        let pool = Self { segments, table: RwLock::default(), most_bytes, bytes: 0.into(), key_limit: ABSENT.into() };
        pool.store(pool.table.write().unwrap_or_else(PoisonError::into_inner).insert_one(b""), "");
        pool
    }

    pub fn most_bytes(&self) -> usize {
        self.most_bytes
    }

    /// About what it takes.
    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// `None` if the pool is full, or a text is not UTF-8.
    pub fn codes(&self, texts: &[impl AsRef<[u8]>]) -> Option<Pooled> {
        let mut pooled = Pooled { codes: self.find(texts), added: 0 };
        if !pooled.codes.contains(&ABSENT) {
            return Some(pooled);
        }
        let mut table = self.table.write().unwrap_or_else(PoisonError::into_inner);
        let missing = rows_with(&pooled.codes, |code| code == ABSENT);
        for (turn, &row) in missing.iter().enumerate() {
            missing.get(turn + AHEAD).inspect(|&&later| table.prefetch_slot(texts[later as usize].as_ref()));
            let (code, text) = (&mut pooled.codes[row as usize], &texts[row as usize]);
            let (text, known) = (str::from_utf8(text.as_ref()).ok()?, table.count());
            let bytes = 2 * (table.bytes() + text.len()) + BYTES_PER_ENTRY * (known + 1);
            if bytes > self.most_bytes {
                return None;
            }
            *code = table.insert_one(text.as_bytes());
            if table.count() > known {
                self.store(*code, text);
                self.bytes.store(bytes, Relaxed);
                pooled.added += 1;
            }
        }
        Some(pooled)
    }

    /// Returns how many texts [`Self::codes`] would add, give or take a collision of their hashes.
    pub(super) fn count_new(&self, texts: &[impl AsRef<[u8]>]) -> usize {
        let missing = texts.iter().zip(self.find(texts)).filter(|&(_, code)| code == ABSENT);
        let hashes: foldhash::HashSet<u64> = missing.map(|(text, _)| hash_bytes(text.as_ref())).collect();
        hashes.len()
    }

    fn find(&self, texts: &[impl AsRef<[u8]>]) -> Vec<u32> {
        let mut codes = Vec::with_capacity(texts.len());
        self.table.read().unwrap_or_else(PoisonError::into_inner).find(texts, &mut codes);
        codes
    }

    /// Only those below this are keys. It must be asked for after the codes.
    pub(super) fn key_limit(&self) -> u32 {
        self.key_limit.load(SeqCst)
    }

    /// A text that has no code here will never have one that is a key.
    pub(super) fn codes_for_keys(&self, texts: &[&str]) -> Vec<u32> {
        if self.key_limit() != ABSENT {
            return self.find(texts);
        }
        let found = self.find(texts);
        if !found.contains(&ABSENT) {
            return found;
        }
        if let Some(pooled) = (texts.len() <= MAX_ROWS_ADDED).then(|| self.codes(texts)).flatten() {
            return pooled.codes;
        }
        let table = self.table.write().unwrap_or_else(PoisonError::into_inner);
        self.key_limit.fetch_min(table.count() as u32, SeqCst);
        drop(table);
        // Another worker may have added some in between.
        self.find(texts)
    }

    /// Under the lock, which makes it visible to whoever learns the code.
    fn store(&self, code: u32, text: &str) {
        let empty =
            || Segment { keys: [const { AtomicI64::new(0) }; SEGMENT], texts: [const { OnceLock::new() }; SEGMENT] };
        let segment = self.segments[code as usize / SEGMENT].get_or_init(|| empty().into());
        segment.keys[code as usize % SEGMENT].store(hashed_key(text.as_bytes(), text.len()), Relaxed);
        segment.texts[code as usize % SEGMENT].get_or_init(|| text.into());
    }

    #[inline]
    fn segment(&self, code: u32) -> &Segment {
        self.segments[code as usize / SEGMENT]
            .get()
            .unwrap_or_else(|| unreachable!("a code is given once it is stored"))
    }

    #[inline]
    pub fn text(&self, code: u32) -> &str {
        self.segment(code).texts[code as usize % SEGMENT].get().map_or("", |text| text)
    }

    /// Finding these first leaves a loop of plain loads, many of which are then in flight at once.
    fn filled_segments(&self) -> Vec<&Segment> {
        self.segments.iter().map_while(|segment| segment.get().map(Box::as_ref)).collect()
    }

    pub fn texts(&self, codes: &[u32]) -> Vec<&str> {
        let segments = self.filled_segments();
        let stored = codes.iter().map(|&code| &segments[code as usize / SEGMENT].texts[code as usize % SEGMENT]);
        stored.map(|text| text.get().map_or("", |text| &**text)).collect()
    }

    pub fn hashed_keys(&self, codes: &[u32]) -> Vec<i64> {
        let segments = self.filled_segments();
        mapped(codes, |code| segments[code as usize / SEGMENT].keys[code as usize % SEGMENT].load(Relaxed))
    }
}

impl fmt::Debug for TextPool {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("TextPool")
    }
}
