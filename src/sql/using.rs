//! Binds USING and NATURAL, which compare the columns of one name and merge them.

use sqlparser::ast::Ident;

use super::scope::{Named, Scope, is_called};
use super::{functions, typing};
use crate::query::{Expr, Operator};

/// Whose value a merged column has.
#[derive(Clone, Copy)]
pub enum Merged {
    Left,
    Right,
    Either,
}

/// The names that both sides have.
pub fn common_names(left: &[Named], right: &[Named]) -> Vec<Ident> {
    let is_shown = |column: &&Named| !column.is_merged && !column.is_hidden;
    let names = left.iter().filter(is_shown).map(|column| Ident::new(&column.name));
    names.filter(|name| right.iter().filter(is_shown).any(|column| is_called(&column.name, name))).collect()
}

/// Makes the pair of this name one column, in the place of the left one, and gives their comparison.
pub fn merge(
    name: &Ident,
    [left, right]: [&mut Vec<Named>; 2],
    operator: Operator,
    merged: Merged,
) -> Result<Expr, String> {
    let find = |side: &[Named]| Scope { columns: side.to_vec(), ..Scope::default() }.resolve(None, name);
    let ((own_name, left_value), (_, right_value)) = (find(left)?, find(right)?);
    let value = match merged {
        Merged::Left => left_value.clone(),
        Merged::Right => right_value.clone(),
        Merged::Either => functions::scalar("coalesce", vec![left_value.clone(), right_value.clone()])?,
    };
    let is_named = |column: &Named| {
        let is_compared = [&left_value, &right_value].into_iter().any(|side| column.expr.as_ref() == Ok(side));
        !column.is_merged && is_compared && column.answers_to(&super::scope::unquoted(name))
    };
    let position = left.iter().position(is_named).unwrap_or(0);
    for column in left.iter_mut().chain(right) {
        column.is_merged |= is_named(column);
    }
    left.insert(position, Named::new(None, own_name, Ok(value)));
    typing::compare(left_value, operator, right_value)
}
