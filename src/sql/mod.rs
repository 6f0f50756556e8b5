//! From SQL text to a bound [`Query`], with errors that point at the place.

mod binder;
mod expression;
mod from;
mod functions;
mod limits;
mod literal;
mod parse;
mod prune;
mod pushdown;
mod scope;
mod select;
mod subquery;
mod typing;
mod unsupported;

use crate::error::Result;
use crate::query::Query;
use crate::table::{Catalog, distinct_names};

/// Opens the query's tables in `catalog` as it meets them.
pub fn bind(sql: &str, catalog: &mut Catalog) -> Result<Query> {
    stacker::grow(limits::STACK_BYTES, || parse_and_bind(sql, catalog))
}

fn parse_and_bind(sql: &str, catalog: &mut Catalog) -> Result<Query> {
    let (statement, wanted) = parse::parse(sql)?;
    catalog.wanted = wanted;
    let mut binder = binder::Binder::new(sql, catalog);
    let select::Selection { mut node, columns } = binder.query(&statement)?;
    let (names, ids): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    prune::prune(&mut node, ids.iter().copied().collect());
    Ok(Query { root: node, output: distinct_names(names).into_iter().zip(ids).collect(), columns: binder.columns })
}
