//! Refuses by name the clauses that sqlparser accepts and thetaflow does not run.
//!
//! The structs are taken apart field by field, so a clause that a later sqlparser adds fails to compile here rather than
//! being ignored.

use sqlparser::ast::{self, GroupByExpr, LimitClause};

fn first(clauses: &[(bool, &'static str)]) -> Option<&'static str> {
    clauses.iter().find(|(is_present, _)| *is_present).map(|(_, name)| *name)
}

pub fn in_query(query: &ast::Query) -> Option<&'static str> {
    let ast::Query {
        with,
        body: _,
        order_by,
        limit_clause,
        fetch,
        locks,
        for_clause,
        settings,
        format_clause,
        pipe_operators,
    } = query;
    first(&[
        (with.as_ref().is_some_and(|with| with.recursive), "WITH RECURSIVE"),
        (order_by.as_ref().is_some_and(|order| order.interpolate.is_some()), "INTERPOLATE"),
        (matches!(limit_clause, Some(LimitClause::LimitOffset { limit_by, .. }) if !limit_by.is_empty()), "LIMIT BY"),
        (fetch.as_ref().is_some_and(|fetch| fetch.with_ties || fetch.percent), "FETCH with PERCENT or TIES"),
        (
            fetch.is_some() && matches!(limit_clause, Some(LimitClause::LimitOffset { limit: Some(_), .. })),
            "FETCH beside LIMIT",
        ),
        (!locks.is_empty() || for_clause.is_some(), "FOR"),
        (settings.is_some(), "SETTINGS"),
        (format_clause.is_some(), "FORMAT"),
        (!pipe_operators.is_empty(), "the pipe operator"),
    ])
}

pub fn in_select(select: &ast::Select) -> Option<&'static str> {
    let ast::Select {
        select_token: _,
        projection: _,
        from: _,
        selection: _,
        having: _,
        top_before_distinct: _,
        window_before_qualify: _,
        optimizer_hints,
        distinct: _,
        select_modifiers,
        top,
        exclude,
        into,
        lateral_views,
        prewhere,
        connect_by,
        group_by,
        cluster_by,
        distribute_by,
        sort_by,
        named_window: _,
        qualify: _,
        value_table_mode,
        flavor: _,
    } = select;
    let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = group_by;
    first(&[
        (!optimizer_hints.is_empty(), "an optimizer hint"),
        (select_modifiers.is_some(), "a SELECT modifier"),
        (top.is_some(), "TOP"),
        (exclude.is_some(), "EXCLUDE"),
        (into.is_some(), "SELECT INTO"),
        (!lateral_views.is_empty(), "LATERAL VIEW"),
        (prewhere.is_some(), "PREWHERE"),
        (!connect_by.is_empty(), "CONNECT BY"),
        (!modifiers.is_empty(), "GROUP BY with ROLLUP, CUBE or TOTALS"),
        (!cluster_by.is_empty(), "CLUSTER BY"),
        (!distribute_by.is_empty(), "DISTRIBUTE BY"),
        (!sort_by.is_empty(), "SORT BY"),
        (value_table_mode.is_some(), "SELECT AS"),
    ])
}

pub fn in_wildcard(options: &ast::WildcardAdditionalOptions) -> Option<&'static str> {
    let ast::WildcardAdditionalOptions {
        wildcard_token: _,
        opt_ilike,
        opt_exclude: _,
        opt_except,
        opt_replace,
        opt_rename,
        opt_alias,
    } = options;
    first(&[
        (opt_ilike.is_some(), "* ILIKE"),
        (opt_except.is_some(), "* EXCEPT"),
        (opt_replace.is_some(), "* REPLACE"),
        (opt_rename.is_some() || opt_alias.is_some(), "* RENAME"),
    ])
}

pub fn in_table(table: &ast::TableFactor) -> Option<&'static str> {
    match table {
        ast::TableFactor::Table {
            name: _,
            alias: _,
            args,
            with_hints,
            version,
            with_ordinality,
            partitions,
            json_path,
            sample,
            index_directives,
            inheritance,
        } => first(&[
            (args.as_ref().is_some_and(|args| args.settings.is_some()), "SETTINGS"),
            (!with_hints.is_empty() || !index_directives.is_empty(), "a table hint"),
            (version.is_some(), "a table version"),
            (*with_ordinality, "WITH ORDINALITY"),
            (!partitions.is_empty(), "PARTITION"),
            (json_path.is_some(), "a JSON path"),
            (sample.is_some(), "TABLESAMPLE"),
            (inheritance.is_some(), "table inheritance"),
        ]),
        ast::TableFactor::Derived { subquery: _, alias: _, lateral: _, sample } => {
            first(&[(sample.is_some(), "TABLESAMPLE")])
        }
        ast::TableFactor::Function { lateral: _, name: _, args: _, alias: _, with_ordinality } => {
            first(&[(*with_ordinality, "WITH ORDINALITY")])
        }
        ast::TableFactor::UNNEST { .. } => Some("UNNEST"),
        ast::TableFactor::Pivot { .. } | ast::TableFactor::Unpivot { .. } => Some("PIVOT or UNPIVOT"),
        _ => Some("this kind of table"),
    }
}
