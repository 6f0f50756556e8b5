//! Binds the SELECT list.

use sqlparser::ast::{
    self, Expr as Sql, Ident, SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use super::binder::Binder;
use super::context::{Context, Item};
use super::unsupported;
use crate::error::Result;

impl<'a> Binder<'a, '_> {
    pub fn items(&mut self, select: &'a ast::Select, context: &mut Context) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        for item in &select.projection {
            match item {
                SelectItem::UnnamedExpr(sql) => items.push(self.unnamed(sql, context)?),
                SelectItem::ExprWithAlias { expr, alias } => {
                    let expr = self.expression(expr, context)?;
                    context.scope.aliases.push((alias.value.clone(), expr.clone()));
                    items.push(Item { name: alias.value.clone(), expr });
                }
                SelectItem::Wildcard(options) => items.extend(self.wildcard(item, None, options, context)?),
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                    items.extend(self.wildcard(item, Some(self.single_name(name)?), options, context)?);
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
            return Ok(Item { name, expr });
        }
        Ok(Item { expr: self.expression(sql, context)?, name: sql.to_string() })
    }

    fn wildcard(
        &self,
        item: &SelectItem,
        qualifier: Option<&Ident>,
        options: &WildcardAdditionalOptions,
        context: &Context,
    ) -> Result<Vec<Item>> {
        if let Some(clause) = unsupported::in_wildcard(options) {
            return Err(self.unsupported(item, clause));
        }
        let placed = |message: String| self.fault(item, message);
        let mut items = Vec::new();
        for column in context.scope.members(qualifier, false).map_err(placed)? {
            items.push(Item { name: column.name.clone(), expr: column.readable().map_err(placed)? });
        }
        Ok(items)
    }
}
