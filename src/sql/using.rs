//! Binds USING and NATURAL, which compare the columns of one name and merge them.

use std::collections::BTreeSet;

use sqlparser::ast::Ident;

use super::names::{Names, is_called};
use super::scope::{Columns, Named, Scope};
use super::{functions, typing};
use crate::query::{Expr, Operator};

/// Whose value a merged column has.
#[derive(Clone, Copy)]
pub enum Merged {
    Left,
    Right,
    Either,
}

/// The two sides of a join, while pairs of their columns are merged.
pub struct Merging {
    sides: [Scope; 2],
    /// The positions of each side's columns that are merged.
    taken: [BTreeSet<usize>; 2],
    /// The new columns, each with the position of its left one.
    merged: Vec<(usize, Named)>,
}

fn is_shown(column: &Named) -> bool {
    !column.is_merged && !column.is_hidden
}

impl Merging {
    pub fn new(sides: [Vec<Named>; 2]) -> Self {
        Self { sides: sides.map(|side| Scope::new(side, None)), taken: Default::default(), merged: Vec::new() }
    }

    /// The names that both sides have, and at least one has as a column's own. No column gives more than one.
    pub fn common_names(&self) -> Vec<Ident> {
        let [left, right]: [&Columns; 2] = self.sides.each_ref().map(|side| &*side.columns);
        let mut common = vec![None; left.list().len()];
        let mut paired = BTreeSet::new();
        // The first round pairs own names, so that those win over other names.
        for own_names_needed in [2, 1] {
            for (position, column) in left.list().iter().enumerate().filter(|(_, column)| is_shown(column)) {
                for name in column.names.all().map(Ident::new) {
                    let is_own = |column: &Named| is_called(&column.names.own, &name);
                    let is_partner = |(at, partner): &(usize, &Named)| {
                        let own_names = usize::from(is_own(column)) + usize::from(is_own(partner));
                        is_shown(partner) && own_names == own_names_needed && (own_names == 2 || !paired.contains(at))
                    };
                    let partner = right.answering(&name).find(is_partner).map(|(at, _)| at);
                    if let (None, Some(partner)) = (&common[position], partner) {
                        paired.insert(partner);
                        common[position] = Some(name);
                    }
                }
            }
        }
        common.into_iter().flatten().collect()
    }

    /// Makes the pair of this name one column with the names of both, and gives their comparison.
    pub fn merge(&mut self, name: &Ident, operator: Operator, merged: Merged) -> Result<Expr, String> {
        let ((position, left), (_, right)) = (self.take(0, name)?, self.take(1, name)?);
        let (left_value, right_value) = (left.readable()?, right.readable()?);
        let value = match merged {
            Merged::Left => left_value.clone(),
            Merged::Right => right_value.clone(),
            Merged::Either => functions::scalar("coalesce", vec![left_value.clone(), right_value.clone()])?,
        };
        let mut names = Names::from(left.names.spelling(name).unwrap_or(&left.names.own).clone());
        names.add(&left.names);
        names.add(&right.names);
        self.merged.push((position, Named::new(None, names, Ok(value))));
        typing::compare(left_value, operator, right_value)
    }

    fn take(&mut self, side: usize, name: &Ident) -> Result<(usize, Named), String> {
        let scope = &self.sides[side];
        let position = scope.columns.position(None, name)?.ok_or_else(|| scope.unknown(None, name))?;
        if !self.taken[side].insert(position) {
            return Err(format!("USING names the column \"{}\" twice", name.value));
        }
        Ok((position, scope.columns.list()[position].clone()))
    }

    /// The columns of both sides, with each new one before its left one.
    pub fn into_columns(mut self) -> Vec<Named> {
        self.merged.sort_by_key(|(position, _)| *position);
        let mut merged = self.merged.into_iter().map(|(_, column)| column);
        let mut columns = Vec::new();
        for (side, (scope, taken)) in self.sides.iter().zip(&self.taken).enumerate() {
            for (position, column) in scope.columns.list().iter().enumerate() {
                let is_taken = taken.contains(&position);
                if is_taken && side == 0 {
                    columns.extend(merged.next());
                }
                columns.push(Named { is_merged: column.is_merged || is_taken, ..column.clone() });
            }
        }
        columns
    }
}
