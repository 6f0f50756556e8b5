//! The column names of TPC-H's `.tbl` files, which have no header.

use std::path::Path;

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

/// The names for a file such as `orders.tbl`, if it has that table's number of columns.
pub fn names(path: &Path, width: usize) -> Option<Vec<String>> {
    Some(columns(path.file_name()?.to_str()?.to_lowercase().split('.').next()?)).filter(|names| names.len() == width)
}

/// Whether the specification makes this column a decimal.
pub fn is_decimal(name: &str) -> bool {
    name.split_once('_').is_some_and(|(_, column)| DECIMALS.contains(&column))
}
