//! A list of values by column id, in which a lookup takes constant time however many columns there are.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashMapExt};
use smallvec::SmallVec;

use crate::query::ColumnId;

/// Up to this many entries, a linear search is quicker than building a hash table.
const MAX_SEARCHED: usize = 32;

/// The entries keep the order in which they were added. If an id is there twice, a lookup finds the first.
#[derive(Debug)]
pub struct ByColumn<T> {
    entries: Vec<(ColumnId, T)>,
    /// The position of each id. The first lookup in a long list builds it.
    #[allow(clippy::box_collection, reason = "most lists have none, and they are moved often")]
    index: OnceLock<Box<HashMap<ColumnId, usize>>>,
}

impl<T> ByColumn<T> {
    #[inline]
    fn position(&self, id: ColumnId) -> Option<usize> {
        if self.entries.len() <= MAX_SEARCHED {
            return self.entries.iter().position(|(known, _)| *known == id);
        }
        self.index().get(&id).copied()
    }

    fn index(&self) -> &HashMap<ColumnId, usize> {
        self.index.get_or_init(|| {
            // They go in backwards, so that the first entry of an id is the one that stays.
            let positions = self.entries.iter().enumerate().rev();
            Box::new(positions.map(|(position, (id, _))| (*id, position)).collect())
        })
    }

    #[inline]
    pub fn find(&self, id: ColumnId) -> Option<&T> {
        self.position(id).map(|position| &self.entries[position].1)
    }

    pub fn push(&mut self, entry: (ColumnId, T)) {
        if let Some(index) = self.index.get_mut() {
            index.entry(entry.0).or_insert(self.entries.len());
        }
        self.entries.push(entry);
    }

    /// Adds or replaces the value of `id`.
    pub fn set(&mut self, id: ColumnId, value: T) {
        match self.position(id) {
            Some(position) => self.entries[position].1 = value,
            None => self.push((id, value)),
        }
    }

    pub fn retain(&mut self, is_kept: impl FnMut(&(ColumnId, T)) -> bool) {
        self.index.take();
        self.entries.retain(is_kept);
    }

    pub fn ids(&self) -> impl Iterator<Item = ColumnId> {
        self.entries.iter().map(|(id, _)| *id)
    }
}

impl<T> ByColumn<Arc<T>> {
    /// For each entry, the position of the first one before it that shares its value, as a key and its integer column do.
    pub fn twins(&self) -> Twins {
        let address = |position: usize| Arc::as_ptr(&self.entries[position].1).addr();
        find_twins(self.len(), address, |_, _| true)
    }

    /// Applies `change` once to each value, however many ids share it.
    pub fn map_shared<U>(&self, mut change: impl FnMut(&T) -> U) -> ByColumn<Arc<U>> {
        let mut mapped: Vec<(ColumnId, Arc<U>)> = Vec::with_capacity(self.len());
        for ((id, value), twin) in self.entries.iter().zip(self.twins()) {
            let changed = match twin {
                Some(twin) => mapped[twin].1.clone(),
                None => Arc::new(change(value)),
            };
            mapped.push((*id, changed));
        }
        mapped.into()
    }

    /// Each value once, with the first id that has it.
    pub fn distinct(&self) -> impl Iterator<Item = &(ColumnId, Arc<T>)> {
        self.entries.iter().zip(self.twins()).filter(|(_, twin)| twin.is_none()).map(|(entry, _)| entry)
    }
}

/// For each position, the first earlier one with the same value.
pub type Twins = SmallVec<[Option<usize>; 16]>;

/// Two of the `count` positions are twins if they have the same `address` and `are_twins` confirms it.
pub fn find_twins(count: usize, address: impl Fn(usize) -> usize, are_twins: impl Fn(usize, usize) -> bool) -> Twins {
    let addresses: SmallVec<[usize; 16]> = (0..count).map(address).collect();
    if count <= MAX_SEARCHED {
        let is_twin =
            |earlier: usize, later: usize| addresses[earlier] == addresses[later] && are_twins(earlier, later);
        return (0..count).map(|later| (0..later).find(|&earlier| is_twin(earlier, later))).collect();
    }
    let mut originals: HashMap<usize, SmallVec<[usize; 2]>> = HashMap::with_capacity(count);
    let mut twins = Twins::with_capacity(count);
    for (later, address) in addresses.into_iter().enumerate() {
        let candidates = originals.entry(address).or_default();
        let twin = candidates.iter().copied().find(|&earlier| are_twins(earlier, later));
        if twin.is_none() {
            candidates.push(later);
        }
        twins.push(twin);
    }
    twins
}

impl<T> From<Vec<(ColumnId, T)>> for ByColumn<T> {
    fn from(entries: Vec<(ColumnId, T)>) -> Self {
        Self { entries, index: OnceLock::new() }
    }
}

impl<T> Default for ByColumn<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<T: Clone> Clone for ByColumn<T> {
    fn clone(&self) -> Self {
        self.entries.clone().into()
    }
}

impl<T: PartialEq> PartialEq for ByColumn<T> {
    fn eq(&self, other: &Self) -> bool {
        self.entries == other.entries
    }
}

impl<T> Deref for ByColumn<T> {
    type Target = [(ColumnId, T)];

    fn deref(&self) -> &Self::Target {
        &self.entries
    }
}

impl<T> Extend<(ColumnId, T)> for ByColumn<T> {
    fn extend<I: IntoIterator<Item = (ColumnId, T)>>(&mut self, entries: I) {
        self.index.take();
        self.entries.extend(entries);
    }
}

impl<T> FromIterator<(ColumnId, T)> for ByColumn<T> {
    fn from_iter<I: IntoIterator<Item = (ColumnId, T)>>(entries: I) -> Self {
        Vec::from_iter(entries).into()
    }
}

impl<T> IntoIterator for ByColumn<T> {
    type Item = (ColumnId, T);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.entries.into_iter()
    }
}

impl<'a, T> IntoIterator for &'a ByColumn<T> {
    type Item = &'a (ColumnId, T);
    type IntoIter = std::slice::Iter<'a, (ColumnId, T)>;

    fn into_iter(self) -> Self::IntoIter {
        self.entries.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut ByColumn<T> {
    type Item = &'a mut (ColumnId, T);
    type IntoIter = std::slice::IterMut<'a, (ColumnId, T)>;

    fn into_iter(self) -> Self::IntoIter {
        self.index.take();
        self.entries.iter_mut()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lookups_and_twins_are_those_of_a_linear_search() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let values: Vec<Arc<usize>> = (0..60).map(Arc::new).collect();
            let mut list = ByColumn::default();
            for _ in 0..150 {
                let (id, value) = (ColumnId(random.u32(..90)), values[random.usize(..60)].clone());
                match random.u8(..20) {
                    0 => list.retain(|(known, _)| known.0 % 7 != id.0 % 7),
                    1 => list.extend([(id, value)]),
                    2..10 => list.push((id, value)),
                    _ => {
                        list.set(id, value.clone());
                        assert_eq!(list.find(id), Some(&value));
                    }
                }
                let sought = ColumnId(random.u32(..90));
                assert_eq!(list.find(sought), list.iter().find(|(id, _)| *id == sought).map(|(_, value)| value));
                let twins = (0..list.len()).map(|later| (0..later).find(|&earlier| list[earlier].1 == list[later].1));
                assert_eq!(list.twins(), twins.collect::<Twins>());
            }
        }
    }
}
