//! Writes a projection's expressions into those that read its columns.

use crate::query::{ColumnId, Expr};

/// An expression that would grow past this many terms stays above its projection. Stacked projections can double it at
/// each level; one that a person wrote is far smaller.
const LARGEST_SUBSTITUTION: usize = 200;

pub fn substitute(expr: &mut Expr, columns: &[(ColumnId, Expr)]) {
    expr.replace(&|part| {
        let id = part.as_column()?;
        columns.iter().find(|(known, _)| *known == id).map(|(_, source)| source.clone())
    });
}

/// `None` if it would grow too large.
pub fn substituted(expr: &Expr, columns: &[(ColumnId, Expr)]) -> Option<Expr> {
    let mut changed = expr.clone();
    substitute(&mut changed, columns);
    (changed.size() <= LARGEST_SUBSTITUTION.max(expr.size())).then_some(changed)
}
