//! A generated table, as chunks that can be made in any order.

use crate::column::Column;
use crate::query::Type;

pub struct Generator {
    pub columns: Vec<(String, Type)>,
    pub chunks: u64,
    pub chunk: Box<dyn Fn(u64) -> Vec<Column> + Sync>,
}
