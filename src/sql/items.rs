//! Binds the SELECT list.

use sqlparser::ast::{
    self, ExcludeSelectItem, Expr as Sql, Ident, SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use super::binder::{Binder, Fault};
use super::context::{Context, Item};
use super::scope::Named;
use super::unsupported;
use crate::error::{Result, suggest};

impl<'a> Binder<'a, '_> {
    pub fn items(&mut self, select: &'a ast::Select, context: &mut Context) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        for item in &select.projection {
            match item {
                SelectItem::UnnamedExpr(sql) => items.push(self.unnamed(sql, context)?),
                SelectItem::ExprWithAlias { expr, alias } => {
                    let item = self.item(alias.value.clone(), expr, context)?;
                    context.scope.aliases.push((item.name.clone(), item.expr.clone()));
                    items.push(item);
                }
                SelectItem::Wildcard(options) => {
                    items.extend(self.wildcard(None, options, context).map_err(|fault| self.placed(fault, item))?);
                }
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                    let members = self.wildcard(Some(self.single_name(name)?), options, context);
                    items.extend(members.map_err(|fault| self.placed(fault, item))?);
                }
                other => return Err(self.unsupported(other, other)),
            }
        }
        if items.is_empty() {
            return Err(self.fault(select, "the SELECT list is empty"));
        }
        Ok(items)
    }

    /// A column keeps its own spelling of its name; anything else is named by its SQL.
    fn unnamed(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Item> {
        if let Some(Ok((name, expr))) = context.scope.column(sql) {
            self.progress += 1;
            return Ok(Item::new(name, expr));
        }
        self.item(sql.to_string(), sql, context)
    }

    fn item(&mut self, name: String, sql: &'a Sql, context: &mut Context) -> Result<Item> {
        let subqueries = context.subqueries.len();
        let expr = self.expression(sql, context)?;
        Ok(Item { name, expr, written: (context.subqueries.len() > subqueries).then(|| sql.to_string()) })
    }

    fn wildcard(
        &mut self,
        qualifier: Option<&Ident>,
        options: &WildcardAdditionalOptions,
        context: &Context,
    ) -> Result<Vec<Item>, Fault> {
        if let Some(clause) = unsupported::in_wildcard(options) {
            return Err(format!("{clause} is not supported").into());
        }
        let own = context.scope.members(qualifier, false);
        let mut members = own.or_else(|_| context.scope.members(qualifier, true))?;
        for excluded in excluded_names(options) {
            let (table, name) = match &excluded[..] {
                [name] => (None, name),
                [table, name] => (Some(table), name),
                _ => return Err("EXCLUDE takes the names of columns".into()),
            };
            let is_excluded = |column: &Named| column.answers_to(name) && (table.is_none() || column.belongs_to(table));
            if !members.iter().any(|column| is_excluded(column)) {
                if context.scope.columns.iter().any(|column| column.is_merged && is_excluded(column)) {
                    let advice = "EXCLUDE of one side of a USING column is not supported; leave out its table";
                    return Err(self.fault_at(name.span, advice).into());
                }
                let hint = suggest(&name.value, members.iter().map(|column| column.name.as_str()));
                return Err(self
                    .fault_at(name.span, format!("unknown column \"{}\" in EXCLUDE{hint}", name.value))
                    .into());
            }
            members.retain(|column| !is_excluded(column));
        }
        let mut items = Vec::new();
        for column in members.into_iter().filter(|column| !column.is_hidden) {
            let expr = column.readable()?;
            items.push(Item::new(column.name.clone(), expr));
            self.progress += 1;
        }
        Ok(items)
    }
}

/// Each as its parts, such as `a` and `id`.
fn excluded_names(options: &WildcardAdditionalOptions) -> Vec<Vec<Ident>> {
    let names = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => std::slice::from_ref(name),
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => &[],
    };
    let parts = |name: &ast::ObjectName| name.0.iter().filter_map(|part| part.as_ident().cloned()).collect();
    names.iter().map(parts).collect()
}
