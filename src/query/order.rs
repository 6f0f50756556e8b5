//! One key of an ORDER BY.

use serde::{Deserialize, Serialize};

use super::Expr;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OrderKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

impl OrderKey {
    /// With NULLs last.
    pub fn ascending(expr: Expr) -> Self {
        Self { expr, descending: false, nulls_first: false }
    }

    /// The key that gives the rows from last to first.
    pub fn reversed(self) -> Self {
        Self { expr: self.expr, descending: !self.descending, nulls_first: !self.nulls_first }
    }
}
