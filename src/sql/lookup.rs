//! A hash index into a list of names, so that binding takes time linear in the columns of a query.

use std::collections::HashMap;

/// The positions in a list at which each name occurs, in any letter case.
#[derive(Clone, Debug, Default)]
pub struct NameIndex(HashMap<String, Vec<usize>>);

impl NameIndex {
    /// Positions must be inserted in ascending order.
    pub fn insert(&mut self, name: &str, position: usize) {
        let positions = self.0.entry(name.to_lowercase()).or_default();
        if positions.last() != Some(&position) {
            positions.push(position);
        }
    }

    pub fn positions(&self, name: &str) -> &[usize] {
        self.0.get(&name.to_lowercase()).map_or(&[], Vec::as_slice)
    }
}
