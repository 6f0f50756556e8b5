//! The column names of TPC-H's `.tbl` files, which have no header.

use std::path::Path;

use crate::query::Type;
use crate::table::schema::TableColumn;

const TABLES: [(&str, &str, &str); 8] = [
    ("region", "r", "regionkey name comment"),
    ("nation", "n", "nationkey name regionkey comment"),
    ("part", "p", "partkey name mfgr brand type size container retailprice comment"),
    ("supplier", "s", "suppkey name address nationkey phone acctbal comment"),
    ("partsupp", "ps", "partkey suppkey availqty supplycost comment"),
    ("customer", "c", "custkey name address nationkey phone acctbal mktsegment comment"),
    ("orders", "o", "orderkey custkey orderstatus totalprice orderdate orderpriority clerk shippriority comment"),
    (
        "lineitem",
        "l",
        "orderkey partkey suppkey linenumber quantity extendedprice discount tax returnflag linestatus shipdate \
         commitdate receiptdate shipinstruct shipmode comment",
    ),
];
const DECIMALS: [&str; 8] =
    ["retailprice", "acctbal", "supplycost", "totalprice", "quantity", "extendedprice", "discount", "tax"];

pub fn columns(table: &str) -> Vec<String> {
    let known = TABLES.iter().filter(|(name, ..)| *name == table);
    known.flat_map(|(_, prefix, columns)| columns.split(' ').map(move |column| format!("{prefix}_{column}"))).collect()
}

/// Gives a file such as `orders.tbl` that table's names, if it has as many columns, and the decimals their type.
pub(super) fn describe(path: &Path, has_header: bool, own: &mut [TableColumn]) {
    let file = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let names = columns(file.split('.').next().unwrap_or_default());
    if !has_header && names.len() == own.len() {
        own.iter_mut().zip(names).for_each(|(column, name)| column.name = name);
    }
    for column in own {
        column.is_hidden = false;
        if is_decimal(&column.name.to_lowercase()) {
            column.ty = Ok(Type::Decimal { precision: 15, scale: 2 });
        }
    }
}

/// Whether the specification makes this column a decimal.
pub fn is_decimal(name: &str) -> bool {
    name.split_once('_').is_some_and(|(_, column)| DECIMALS.contains(&column))
}
