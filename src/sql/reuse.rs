//! A query that is used twice must give the same rows both times, even if it breaks ties or adds floats.
//!
//! Such a query is computed once and replayed. One that reads an outer row cannot be, so its LIMITs lose their choice.

use super::binder::Binder;
use super::context::{Output, Selection};
use crate::query::{ColumnId, Node, SortKey, Type};

impl Selection {
    pub fn must_be_shared(&self) -> bool {
        !self.node.is_repeatable() && self.node.outer_columns().is_empty()
    }

    /// Each LIMIT takes the rows that come first by all their columns, among those that it may take.
    pub fn settle_limits(&mut self) {
        self.node.change_from_leaves(&mut |mut node| {
            if let Node::Limit { input, .. } = &mut node {
                sort_fully(input);
            }
            node
        });
    }
}

fn sort_fully(node: &mut Node) {
    let ascending = |column: ColumnId| SortKey { column, descending: false, nulls_first: false };
    let is_sorted = node.sort_keys().is_some();
    match node {
        Node::Sort { input, keys, .. } => {
            let mut others = input.columns();
            for key in keys.iter() {
                others.remove(&key.column);
            }
            keys.extend(others.into_iter().map(ascending));
        }
        _ if is_sorted => sort_fully(node.inputs_mut().remove(0)),
        _ => {
            let keys = node.columns().into_iter().map(ascending).collect();
            *node = Node::Sort { input: std::mem::take(node).into(), keys, keep: None };
        }
    }
}

impl Binder<'_, '_> {
    /// For a [`Node::With`].
    pub fn new_number(&mut self) -> usize {
        self.new_column(String::new(), Type::Null).0 as usize
    }

    /// One use of the shared rows of this number, which have the columns `shared`.
    pub fn replay(&mut self, number: usize, shared: Vec<Output>) -> Selection {
        let (mut outputs, mut columns) = (Vec::new(), Vec::new());
        for Output { names, id, .. } in shared {
            let copy = self.column_for(&self.reference(id));
            outputs.push(Output::new(names, copy));
            columns.push((copy, self.reference(id)));
        }
        Selection { node: Node::Replay { number, columns }, columns: outputs }
    }
}
