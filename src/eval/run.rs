//! A run of thousands of operators, such as `a + b + c + ...`, as one call that is evaluated in a loop.
//!
//! As a tree it would be as deep as it is long, and every pass over expressions recurses. The call's first argument is the
//! list of steps, and the others are the operands. A step is an expression of the value so far and of some operands. The
//! steps are serialised into a constant, so that no rewrite takes the value so far for a column of the query:
//!
//! ```text
//! a + b - 1   =>   run of operators('[#0 + #2, #0 - 1]', a, b)
//! ```
//!
//! Each step is evaluated as it would be in the tree, so rounding and overflow are the same. Bounds know nothing of a run.

use std::sync::Arc;

use super::functions::{RUN, call_named, named_call};
use crate::column::{Batch, Column};
use crate::error::{Error, Result};
use crate::query::{ColumnId, Expr, Type, Value};

/// In a step. Any other column is the argument at that position.
const SO_FAR: ColumnId = ColumnId(0);

/// A run that is being bound.
pub struct Run {
    operands: Vec<Expr>,
    steps: Vec<Expr>,
    ty: Type,
}

impl Run {
    pub fn new(first: Expr) -> Self {
        Self { ty: first.ty, operands: vec![first], steps: Vec::new() }
    }

    /// What stands for the value so far in the next step.
    pub fn so_far(&self) -> Expr {
        Expr::column(SO_FAR, self.ty)
    }

    /// What stands for `operand` in the next step.
    pub fn operand(&mut self, operand: Expr) -> Expr {
        if operand.as_literal().is_some() {
            return operand;
        }
        let ty = operand.ty;
        self.operands.push(operand);
        Expr::column(ColumnId(self.operands.len() as u32), ty)
    }

    pub fn push(&mut self, step: Expr) {
        self.ty = step.ty;
        self.steps.push(step);
    }

    pub fn finish(self) -> Expr {
        let steps = serde_json::to_string(&self.steps).unwrap_or_else(|_| unreachable!("an expression is plain data"));
        let steps = Expr::literal(Value::Text(steps), Type::Text);
        call_named(RUN, std::iter::once(steps).chain(self.operands).collect(), self.ty)
    }
}

/// The steps of `expr`, which has none unless it is a run.
pub fn steps(expr: &Expr) -> Result<Vec<Expr>> {
    let Some((RUN, [steps, ..])) = named_call(expr) else { return Ok(Vec::new()) };
    let Some(Value::Text(steps)) = steps.as_literal() else {
        return Err(Error::Internal("the steps of a run are no constant".into()));
    };
    serde_json::from_str(steps).map_err(|fault| Error::Internal(format!("the steps of a run are malformed: {fault}")))
}

/// Holds the operands of only one step at a time.
pub fn fold(
    run: &Expr,
    arguments: &[Expr],
    batch: &Batch,
    evaluate: fn(&Expr, &Batch) -> Result<Arc<Column>>,
) -> Result<Arc<Column>> {
    let mut so_far = evaluate(&arguments[1], batch)?;
    for step in steps(run)? {
        let mut inputs = Batch::new(batch.rows);
        for id in step.columns() {
            let column = if id == SO_FAR { so_far.clone() } else { evaluate(&arguments[id.0 as usize], batch)? };
            inputs.columns.push((id, column));
        }
        so_far = evaluate(&step, &inputs)?;
    }
    Ok(so_far)
}
