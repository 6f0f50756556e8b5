//! Tells the progress bar how far the passes of a step have got.

use std::rc::Rc;

use crate::dataflow::runtime::{Context, Pass};

pub struct Meter {
    context: Rc<Context>,
    next: Pass,
}

impl Meter {
    pub fn new(context: &Rc<Context>) -> Self {
        Self { context: context.clone(), next: Pass { number: 1, done: 0.0 } }
    }

    /// `share` is that of the step's work. A step of one pass shows none.
    pub fn begin_pass(&mut self, share: f64) {
        if share < 1.0 {
            self.show(Some(self.next));
            self.next.number += 1;
        }
        self.skip(share);
    }

    /// For work that turns out not to be needed.
    pub fn skip(&mut self, share: f64) {
        self.next.done += share;
    }

    pub fn finish(&mut self) {
        if std::mem::replace(&mut self.next.number, 1) > 1 {
            self.show(None);
        }
    }

    fn show(&self, pass: Option<Pass>) {
        if self.context.is_leader() {
            self.context.process.show_pass(pass);
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.finish();
    }
}
