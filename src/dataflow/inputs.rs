//! Where a join's rows come from: a file, or an earlier part of the query.

use super::process::Stage;
use super::runner::{Flow, Runner};
use super::scan::{Wanted, view};
use crate::column::{Compact, Packer};
use crate::error::Result;
use crate::query::{Join, Node, Scan};

pub enum Input<'a> {
    File(&'a Scan),
    /// This worker's rows.
    Memory(Vec<Compact>),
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
                let mut packer = self.context.packer();
                let columns = input.node.columns();
                self.execute(&input.node, &mut |batch| {
                    packer.push(batch.only(&columns));
                    Ok(Flow::More)
                })?;
                Input::Memory(packer.finish())
            });
        }
        while let Some(first) = inputs.iter().find_map(Input::scan).filter(|_| reads_files) {
            let on_table = |(alias, input): (usize, &Input<'a>)| {
                Some((alias, Wanted::new(input.scan().filter(|scan| scan.table == first.table)?)))
            };
            let (aliases, wanted): (Vec<usize>, Vec<Wanted>) = inputs.iter().enumerate().filter_map(on_table).unzip();
            let mut rows = aliases.iter().map(|_| self.context.packer()).collect::<Vec<Packer>>();
            self.context.process.enter(Stage::Reading);
            for read in self.deal(&wanted).batches(&self.context) {
                let read = read?;
                for (rows, wanted) in rows.iter_mut().zip(&wanted) {
                    rows.push(view(wanted.scan, &read)?);
                }
            }
            aliases.into_iter().zip(rows).for_each(|(alias, mut rows)| inputs[alias] = Input::Memory(rows.finish()));
        }
        Ok(inputs)
    }
}
