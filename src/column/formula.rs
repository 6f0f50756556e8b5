//! A column that is cheaper to compute from another than to keep.

use std::fmt::{self, Debug};
use std::sync::Arc;

use super::{Batch, Column};
use crate::error::Result;
use crate::query::ColumnId;

type Compute = Box<dyn Fn(&Batch) -> Result<Arc<Column>> + Send + Sync>;

pub struct Formula {
    pub column: ColumnId,
    pub source: ColumnId,
    pub compute: Compute,
    /// How it crosses between processes.
    pub encoded: Vec<u8>,
}

impl PartialEq for Formula {
    fn eq(&self, other: &Self) -> bool {
        self.encoded == other.encoded
    }
}

impl Debug for Formula {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?} from {:?}", self.column, self.source)
    }
}
