//! Builds a dictionary of an alias's values, once in each process.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::column::{Batch, Column, Dictionary, rows_where};
use crate::dataflow::runtime::{Worker, share_in_process, shuffle};
use crate::error::Result;
use crate::eval::key_values;
use crate::query::{ColumnId, Expr, JoinGraph, KeyForm};
use crate::spill::Pack;

const VALUES: ColumnId = ColumnId(0);

/// The sorted, distinct values of `keys` in one of every `step` tuples.
pub fn entries(graph: &JoinGraph, keys: &BTreeSet<ColumnId>, tuples: &[Pack], step: usize) -> Result<Batch> {
    let forms: Vec<&KeyForm> = keys.iter().map(|&key| &graph.key(key).form).collect();
    let columns = Expr::columns_of(forms.iter().flat_map(|form| form.exprs()));
    let mut parts = Vec::new();
    let mut passed = 0_usize;
    for pack in tuples {
        let chosen = rows_where(pack.rows(), |row| (passed + row).is_multiple_of(step));
        passed += pack.rows();
        if chosen.is_empty() {
            continue;
        }
        let rows = pack.load()?.open(&columns)?.keep(&chosen);
        for form in &forms {
            let values = key_values(form, &rows)?.column;
            parts.push(as_batch(Dictionary::widened(Arc::unwrap_or_clone(values))));
        }
    }
    Ok(merged(parts))
}

fn as_batch(values: Column) -> Batch {
    Batch::of_column(VALUES, values)
}

fn merged(parts: Vec<Batch>) -> Batch {
    Batch::concat(parts).find(VALUES).map(|values| as_batch(Dictionary::sorted(values))).unwrap_or_default()
}

pub fn dictionary_of(entries: Batch) -> Dictionary {
    let values = entries.columns.into_iter().next().map(|(_, values)| Arc::unwrap_or_clone(values));
    Dictionary::new(values.unwrap_or_else(|| Vec::<i64>::new().into()))
}

/// Of the `own` entries of all workers. The first worker of each process merges them for the others.
pub fn shared_dictionary(worker: &mut Worker, own: &Batch) -> Result<Arc<Dictionary>> {
    let context = worker.context.clone();
    let firsts = 0..context.task.processes.min(context.task.workers);
    let parts = shuffle(worker, firsts.clone().map(|first| (first, own.clone())).collect())?;
    let built = firsts.contains(&context.number).then(|| dictionary_of(merged(parts)));
    let shared = share_in_process(worker, built)?.into_values().next();
    // A process with only surplus workers has none, and looks nothing up.
    Ok(shared.unwrap_or_else(|| dictionary_of(Batch::default()).into()))
}
