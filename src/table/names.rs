//! The names of columns.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

/// The words of a query that might name columns.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mentions {
    /// In lower case.
    pub words: BTreeSet<String>,
    /// Those of them that stand where a column would, rather than a keyword, a function or an alias.
    pub likely_columns: BTreeSet<String>,
    /// The words and strings that stand where a table could.
    pub possible_tables: BTreeSet<String>,
    /// Whether it has a `*` that takes every column.
    pub has_wildcard: bool,
}

impl Mentions {
    /// Those of `SELECT *`.
    pub fn wildcard() -> Self {
        let (words, likely_columns, possible_tables) = Default::default();
        Self { words, likely_columns, possible_tables, has_wildcard: true }
    }

    pub fn names(&self, name: &str) -> bool {
        self.words.contains(&name.to_lowercase())
    }

    pub fn uses_as_column(&self, name: &str) -> bool {
        self.likely_columns.contains(&name.to_lowercase())
    }
}

/// What a column without a name is called.
pub fn positional_name(position: usize) -> String {
    format!("column{position}")
}

/// Gives a repeated name a suffix: `id`, `id_1`.
pub fn distinct_names(names: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut taken = BTreeSet::new();
    let mut last_suffixes: BTreeMap<String, usize> = BTreeMap::new();
    let distinct = |name: String| {
        let mut candidate = name.clone();
        while !taken.insert(candidate.to_lowercase()) {
            let suffix = last_suffixes.entry(name.to_lowercase()).or_default();
            *suffix += 1;
            candidate = format!("{name}_{suffix}");
        }
        candidate
    };
    names.into_iter().map(distinct).collect()
}
