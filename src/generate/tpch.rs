//! TPC-H's tables, from the tpchgen crate. The specification fixes the data, so there is no seed.

use std::fmt::{Display, Write};

use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator, PartSuppGenerator,
    RegionGenerator, SupplierGenerator,
};

use super::generator::Generator;
use crate::column::{Column, Values, parse};
use crate::query::Type;
use crate::table::tbl;

pub const TABLES: [&str; 8] = ["region", "nation", "supplier", "customer", "part", "partsupp", "orders", "lineitem"];
/// At scale factor 1, for chunks of about 100,000 rows.
const CHUNKS: [f64; 8] = [0.0, 0.0, 0.1, 1.5, 2.0, 8.0, 15.0, 60.0];

fn type_of(column: &str) -> Type {
    match column {
        _ if tbl::is_decimal(column) => Type::Decimal { precision: 15, scale: 2 },
        _ if column.ends_with("date") => Type::Date,
        _ if ["key", "size", "availqty", "shippriority", "linenumber"].iter().any(|end| column.ends_with(end)) => {
            Type::BIGINT
        }
        _ => Type::Text,
    }
}

/// Every row type of tpchgen displays as a line of a `.tbl` file, which is the one form that they share.
fn columns_of(rows: impl IntoIterator<Item = impl Display>, types: &[Type]) -> Vec<Column> {
    let (mut columns, mut line): (Vec<Column>, _) =
        (types.iter().map(|ty| Column::empty(ty.storage())).collect(), String::new());
    for row in rows {
        line.clear();
        // Writing to a String cannot fail.
        let _ = write!(line, "{row}");
        for ((column, &ty), cell) in columns.iter_mut().zip(types).zip(line.split('|')) {
            match &mut column.values {
                Values::Text(texts) => texts.push(cell),
                Values::Int(values) => {
                    values
                        .push(parse::exact(cell, ty).unwrap_or_else(|| unreachable!("tpchgen wrote {cell} as a {ty}"))
                            as i64)
                }
                _ => unreachable!("TPC-H has no {ty}"),
            }
        }
    }
    columns
}

pub fn generator(table: &'static str, scale: f64) -> Generator {
    let columns: Vec<(String, Type)> =
        tbl::columns(table).into_iter().map(|name| (name.clone(), type_of(&name))).collect();
    let types: Vec<Type> = columns.iter().map(|(_, ty)| *ty).collect();
    let parts = TABLES
        .iter()
        .zip(CHUNKS)
        .find(|(known, _)| **known == table)
        .map_or(1.0, |(_, chunks)| (chunks * scale).ceil().max(1.0)) as i32;
    let chunk = move |chunk: u64| {
        let part = chunk as i32 + 1;
        match table {
            "region" => columns_of(RegionGenerator::new(scale, part, parts).iter(), &types),
            "nation" => columns_of(NationGenerator::new(scale, part, parts).iter(), &types),
            "supplier" => columns_of(SupplierGenerator::new(scale, part, parts).iter(), &types),
            "customer" => columns_of(CustomerGenerator::new(scale, part, parts).iter(), &types),
            "part" => columns_of(PartGenerator::new(scale, part, parts).iter(), &types),
            "partsupp" => columns_of(PartSuppGenerator::new(scale, part, parts).iter(), &types),
            "orders" => columns_of(OrderGenerator::new(scale, part, parts).iter(), &types),
            _ => columns_of(LineItemGenerator::new(scale, part, parts).iter(), &types),
        }
    };
    Generator { columns, chunks: parts as u64, chunk: Box::new(chunk) }
}
