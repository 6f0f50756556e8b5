//! Window functions.

use crate::column::Batch;
use crate::dataflow::runtime::{Collected, Collector, Operator, Worker};
use crate::error::{Error, Result};
use crate::query::Window;

pub fn windowed(input: Box<dyn Operator>, _: &Window) -> Box<dyn Operator> {
    Box::new(Collected::new(input, Refusal))
}

struct Refusal;

impl Collector for Refusal {
    fn collect(self, _: &mut dyn Operator, _: &mut Worker) -> Result<Batch> {
        Err(Error::Query("a window function is not supported".into()))
    }
}
