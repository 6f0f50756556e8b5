//! Binds the options of `read_csv` and its like, under DuckDB's names for them.

use sqlparser::ast::{self, Expr as Sql, FunctionArg, FunctionArgExpr};

use super::binder::Fault;
use crate::table::{Catalog, TextOptions};

/// A file's format is told from its content and name, whichever of these reads it.
pub const NAMES: [&str; 10] = [
    "read_csv",
    "read_csv_auto",
    "read_parquet",
    "parquet_scan",
    "read_json",
    "read_json_auto",
    "read_ndjson",
    "read_ndjson_auto",
    "read_xlsx",
    "read_arrow",
];

/// Opens the table that a call reads. Gives its position in the catalog, and the path that it is named after.
pub fn open(function: &str, arguments: &[FunctionArg], catalog: &mut Catalog) -> Result<(usize, String), Fault> {
    let (paths, options) = file_arguments(function, arguments)?;
    let first = paths[0].clone();
    Ok((catalog.open_paths(paths, options)?, first))
}

/// One path or more, and how to read them.
fn file_arguments(function: &str, arguments: &[FunctionArg]) -> Result<(Vec<String>, TextOptions), String> {
    let needs_path =
        || format!("{function} takes a path in quotes, which may be a folder or a glob, or a list such as ['a', 'b']");
    let Some((FunctionArg::Unnamed(FunctionArgExpr::Expr(paths)), settings)) = arguments.split_first() else {
        return Err(needs_path());
    };
    let paths: Option<Vec<String>> = list(paths).iter().map(text).collect();
    let paths = paths.filter(|paths| !paths.is_empty()).ok_or_else(needs_path)?;
    let mut options = TextOptions::default();
    for setting in settings {
        let (name, value) =
            named(setting).ok_or_else(|| format!("the options of {function} are written like header = true"))?;
        set(&mut options, &name, value).map_err(|why| format!("the option {name} of {function} {why}"))?;
    }
    Ok((paths, options))
}

fn named(argument: &FunctionArg) -> Option<(String, &Sql)> {
    match argument {
        FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
        | FunctionArg::ExprNamed { name: Sql::Identifier(name), arg: FunctionArgExpr::Expr(value), .. } => {
            Some((name.value.to_lowercase(), value))
        }
        FunctionArg::Unnamed(FunctionArgExpr::Expr(Sql::BinaryOp { left, op: ast::BinaryOperator::Eq, right })) => {
            let Sql::Identifier(name) = &**left else { return None };
            Some((name.value.to_lowercase(), right))
        }
        _ => None,
    }
}

fn set(options: &mut TextOptions, name: &str, value: &Sql) -> Result<(), &'static str> {
    let as_text = |value: &Sql| text(value).ok_or("takes a text in quotes");
    match name {
        "delim" | "sep" => options.separator = Some(as_text(value)?.replace("\\t", "\t")),
        "header" => options.header = Some(truth(value)?),
        "encoding" => options.encoding = Some(as_text(value)?),
        "dateformat" | "timestampformat" if options.date_format.is_none() => {
            options.date_format = Some(as_text(value)?)
        }
        "decimal_separator" => options.decimal = Some(as_text(value)?.parse().map_err(|_| "takes one character")?),
        "nullstr" => options.nulls = list(value).iter().map(as_text).collect::<Result<_, _>>()?,
        "skip" => options.skip = Some(value.to_string().parse().map_err(|_| "takes a number of lines")?),
        "comment" => options.comments = vec![as_text(value)?],
        "sheet" => options.sheet = Some(as_text(value)?),
        "quote" => options.quote = Some(as_text(value)?),
        "null_padding" => options.null_padding = Some(truth(value)?),
        "ignore_errors" => options.ignore_errors = Some(truth(value)?),
        "names" | "column_names" => options.names = list(value).iter().map(as_text).collect::<Result<_, _>>()?,
        "filename" => options.filename = Some(truth(value)?),
        "types" | "column_types" | "dtypes" => {
            let Sql::Dictionary(fields) = value else { return Err("is written like {'zip': 'TEXT'}") };
            for field in fields {
                options.types.insert(field.key.value.clone(), as_text(&field.value)?);
            }
        }
        // These are always so.
        "auto_detect" | "union_by_name" | "hive_partitioning" if truth(value)? => {}
        "sample_size" => {}
        _ => return Err("is not supported"),
    }
    Ok(())
}

fn list(value: &Sql) -> &[Sql] {
    if let Sql::Array(array) = value { &array.elem } else { std::slice::from_ref(value) }
}

fn text(value: &Sql) -> Option<String> {
    match value {
        Sql::Value(literal) => literal.value.clone().into_string(),
        Sql::Identifier(quoted) if quoted.quote_style.is_some() => Some(quoted.value.clone()),
        _ => None,
    }
}

fn truth(value: &Sql) -> Result<bool, &'static str> {
    match value.to_string().trim_matches('\'').to_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err("takes true or false"),
    }
}
