//! The names of a text file's columns.

use super::dialect::Dialect;
use super::top::Top;
use crate::query::Type;
use crate::table::names::{distinct_names, positional_name};
use crate::table::schema::TableColumn;

/// As the header has them, or else by position.
pub fn of(top: &Top, width: usize) -> Vec<TableColumn> {
    let written = |position: usize| {
        let position = position.checked_sub(usize::from(top.has_row_names))?;
        Some(top.header.as_ref()?.text(position)).filter(|name| !name.is_empty())
    };
    let names = (0..width).map(|position| written(position).unwrap_or_else(|| positional_name(position)));
    let mut columns = Vec::new();
    for (position, name) in distinct_names(names).into_iter().enumerate() {
        let mut column = TableColumn::new(name, Ok(Type::Null));
        column.is_hidden =
            written(position).is_none() && (top.header.is_some() || position > 0 && position + 1 == width);
        if top.is_comment && top.header.is_some() {
            column.other_names.push(positional_name(position));
            let bare = column.name.trim_start_matches(['#', ' ']);
            let with_hash = [bare.to_owned(), format!("#{bare}"), format!("# {bare}")];
            column.other_names.extend(with_hash.into_iter().filter(|_| position == 0));
        }
        columns.push(column);
    }
    columns
}

/// Gives the first columns the user's `names`. Where rows are padded, further names add columns.
pub fn rename(columns: &mut Vec<TableColumn>, names: &[String], dialect: &mut Dialect) -> Result<(), String> {
    if names.len() > columns.len() && !dialect.leniency.pads_rows {
        return Err(format!(
            "{} names are set, but it has {} columns (separator {}); set --null-padding (null_padding = true in \
             read_csv) if the others are to be NULL",
            names.len(),
            columns.len(),
            dialect.syntax.separator
        ));
    }
    for position in columns.len()..names.len() {
        columns.push(TableColumn::new(positional_name(position), Ok(Type::Null)));
    }
    dialect.width.columns = columns.len();
    for (column, name) in columns.iter_mut().zip(names).filter(|(_, name)| !name.is_empty()) {
        column.name.clone_from(name);
        column.is_hidden = false;
    }
    let distinct = distinct_names(columns.iter().map(|column| column.name.clone()));
    columns.iter_mut().zip(distinct).for_each(|(column, name)| column.name = name);
    Ok(())
}
