//! Uses the equalities of a join to say the same in the columns of fewer inputs.

use std::collections::BTreeSet;

use crate::query::{ColumnId, Expr, Function, Operator};

/// `expr` with its parts replaced by `visible` ones that `conditions` make equal. Equal floats may differ in sign.
pub fn in_terms_of(expr: &Expr, visible: &BTreeSet<ColumnId>, conditions: &[Expr]) -> Expr {
    let equal_to = |part: &Expr| {
        conditions.iter().find_map(|equality| {
            let (Function::Compare(Operator::Equal), [a, b]) = equality.as_call()? else { return None };
            let other = [(a, b), (b, a)].into_iter().find(|(own, _)| *own == part)?.1;
            let is_better = other.columns().is_subset(visible) && !part.columns().is_subset(visible);
            (is_better && other.ty == part.ty && !part.ty.is_float()).then(|| other.clone())
        })
    };
    let mut changed = expr.clone();
    changed.replace(&equal_to);
    changed
}
