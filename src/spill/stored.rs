//! A value that is in memory until the ledger moves it to a scratch file.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use bytes::Bytes;

use super::ledger::{Evict, Holding, Ledger};
use super::scratch::{Scratch, Written};
use crate::column::{Compact, Size, TextPool, restore_compact, store_compact};
use crate::error::Result;
use crate::eval::read_formula;

/// What can be stored. A clone shares its memory.
pub trait Content: Clone + Send + Sync + 'static {
    fn write(&self, file: &Arc<Scratch>) -> Result<Written>;

    fn read(written: &Written, pool: &Arc<TextPool>) -> Result<Self>;
}

impl Content for Compact {
    fn write(&self, file: &Arc<Scratch>) -> Result<Written> {
        const HEADER_WORDS: usize = 256;
        let mut words = Vec::with_capacity(Size::of(self).stored as usize / size_of::<u64>() + HEADER_WORDS);
        store_compact(self, &mut words);
        file.write(bytemuck::cast_slice(&words))
    }

    fn read(written: &Written, pool: &Arc<TextPool>) -> Result<Self> {
        let mut words = vec![0_u64; written.length() / size_of::<u64>()];
        written.read_into(bytemuck::cast_slice_mut(&mut words))?;
        restore_compact(&words, read_formula, pool).ok_or_else(|| written.fault(&io::ErrorKind::InvalidData.into()))
    }
}

impl Content for Bytes {
    fn write(&self, file: &Arc<Scratch>) -> Result<Written> {
        file.write(self)
    }

    fn read(written: &Written, _: &Arc<TextPool>) -> Result<Self> {
        let mut bytes = vec![0; written.length()];
        written.read_into(&mut bytes)?;
        Ok(bytes.into())
    }
}

enum Place<T> {
    Memory(T),
    Disk(Written),
}

struct Slot<T> {
    place: Mutex<Place<T>>,
    ledger: Arc<Ledger>,
    entry: u64,
    file: Arc<Scratch>,
}

/// Clones share the value, which is freed with the last of them.
#[derive(Clone)]
pub struct Stored<T>(Arc<Slot<T>>);

impl<T: Content> Stored<T> {
    /// It takes `bytes` of memory, and would go to `file`.
    pub(super) fn new(
        value: T,
        bytes: u64,
        holding: Holding,
        ledger: &Arc<Ledger>,
        file: Arc<Scratch>,
    ) -> Result<Self> {
        let slot = Arc::new(Slot {
            place: Place::Memory(value).into(),
            ledger: ledger.clone(),
            entry: ledger.next_entry(),
            file,
        });
        ledger.enter(slot.entry, bytes, holding, Arc::downgrade(&slot) as Weak<dyn Evict>);
        ledger.balance()?;
        Ok(Self(slot))
    }

    pub fn is_on_disk(&self) -> bool {
        matches!(*self.0.place(), Place::Disk(_))
    }

    /// The caller answers for the memory of what it gets.
    pub fn load(&self) -> Result<T> {
        match &*self.0.place() {
            Place::Memory(value) => Ok(value.clone()),
            Place::Disk(written) => T::read(written, &self.0.ledger.texts),
        }
    }
}

impl<T> Slot<T> {
    fn place(&self) -> MutexGuard<'_, Place<T>> {
        self.place.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: Content> Evict for Slot<T> {
    fn evict(&self) -> Result<u64> {
        let mut place = self.place();
        let Place::Memory(value) = &*place else { return Ok(0) };
        let written = value.write(&self.file)?;
        let bytes = written.length() as u64;
        *place = Place::Disk(written);
        Ok(bytes)
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        self.ledger.strike(self.entry);
    }
}
