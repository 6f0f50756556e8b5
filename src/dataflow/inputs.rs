//! Where a join's rows come from: a file, or an earlier part of the query.

use super::process::Stage;
use super::runner::{Flow, Runner};
use super::scan::{Wanted, view};
use crate::column::Batch;
use crate::error::Result;
use crate::query::{Join, Node, Scan};

pub enum Input<'a> {
    File(&'a Scan),
    /// This worker's rows.
    Memory(Vec<Batch>),
}

impl<'a> Input<'a> {
    pub fn scan(&self) -> Option<&'a Scan> {
        if let Self::File(scan) = self { Some(scan) } else { None }
    }
}

impl Runner {
    /// Runs the inputs that are not plain scans. With `reads_files`, reads those too.
    pub fn inputs<'a>(&mut self, join: &'a Join, reads_files: bool) -> Result<Vec<Input<'a>>> {
        let mut inputs = Vec::new();
        for input in &join.inputs {
            inputs.push(if let Node::Scan(scan) = &input.node {
                Input::File(scan)
            } else {
                Input::Memory(self.collect(&input.node)?)
            });
        }
        while let Some(first) = inputs.iter().find_map(Input::scan).filter(|_| reads_files) {
            let on_table = |(alias, input): (usize, &Input<'a>)| {
                Some((alias, Wanted::new(input.scan().filter(|scan| scan.table == first.table)?)))
            };
            let (aliases, wanted): (Vec<usize>, Vec<Wanted>) = inputs.iter().enumerate().filter_map(on_table).unzip();
            let mut rows = vec![Vec::new(); aliases.len()];
            self.context.process.enter(Stage::Reading);
            for read in self.deal(&wanted).batches(&self.context) {
                let read = read?;
                for (rows, wanted) in rows.iter_mut().zip(&wanted) {
                    rows.extend(Some(view(wanted.scan, &read)?).filter(|batch| batch.rows > 0));
                }
            }
            aliases.into_iter().zip(rows).for_each(|(alias, rows)| inputs[alias] = Input::Memory(rows));
        }
        Ok(inputs)
    }

    /// This worker's rows of a node, with no empty batches.
    pub fn collect(&mut self, node: &Node) -> Result<Vec<Batch>> {
        let mut batches = Vec::new();
        self.execute(node, &mut |batch| {
            batches.extend((batch.rows > 0).then_some(batch));
            Ok(Flow::More)
        })?;
        Ok(batches)
    }
}
