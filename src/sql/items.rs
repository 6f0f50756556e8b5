//! Binds the SELECT list.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use sqlparser::ast::{
    self, ExcludeSelectItem, Expr as Sql, Ident, SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};
use sqlparser::tokenizer::{Token, Tokenizer};

use super::binder::{Binder, Fault};
use super::context::Context;
use super::dialect::DuckDb;
use super::lookup::NameIndex;
use super::names::{Names, unquoted};
use super::scope::{Columns, Named};
use super::unsupported;
use crate::error::{Result, suggest};
use crate::query::Expr;

/// An entry of the SELECT list.
#[derive(Clone)]
pub struct Item {
    pub names: Names,
    pub expr: Expr,
}

/// The SELECT list, as the keys of GROUP BY and ORDER BY look into it.
#[derive(Default)]
pub struct Items {
    pub list: Vec<Item>,
    by_name: NameIndex,
    /// The positions of entries by their SQL, where binding that again would not give the same column: it has a subquery,
    /// or comes before a UNION.
    by_sql: HashMap<String, usize>,
    /// In lower case, and also of the entries that are still to be bound.
    aliases: HashSet<String>,
}

/// Two keys with the same spelling stand for the same entry.
pub fn spelling(sql: &Sql) -> String {
    if let Sql::Identifier(name) = sql { name.value.to_lowercase() } else { sql.to_string() }
}

impl Items {
    pub fn push(&mut self, names: Names, expr: Expr) {
        names.all().for_each(|name| self.by_name.insert(name, self.list.len()));
        self.list.push(Item { names, expr });
    }

    fn is_alias(&self, name: &Ident) -> bool {
        self.aliases.contains(&name.value.to_lowercase())
    }

    /// Those that have this name, in any letter case.
    pub fn named(&self, name: &str) -> impl Iterator<Item = &Item> {
        self.by_name.positions(name).iter().map(|&position| &self.list[position])
    }

    /// Lets a key with this [`spelling`] stand for the entry at `position`, unless it stands for another already.
    pub fn add_spelling(&mut self, spelling: String, position: usize) {
        self.by_sql.entry(spelling).or_insert(position);
    }

    /// An entry's name hides another's spelling.
    pub fn spelled(&self, sql: &Sql) -> Option<&Item> {
        if matches!(sql, Sql::Identifier(name) if self.named(&name.value).next().is_some()) {
            return None;
        }
        self.by_sql.get(&spelling(sql)).map(|&position| &self.list[position])
    }
}

impl<'a> Binder<'a, '_> {
    pub fn items(&mut self, select: &'a ast::Select, context: &mut Context) -> Result<Items> {
        let aliases = select.projection.iter().filter_map(|item| match item {
            SelectItem::ExprWithAlias { alias, .. } => Some(alias.value.to_lowercase()),
            _ => None,
        });
        let mut items = Items { aliases: aliases.collect(), ..Items::default() };
        for item in &select.projection {
            let (qualifier, options) = match item {
                SelectItem::UnnamedExpr(sql) => {
                    self.item(sql, None, &mut items, context)?;
                    continue;
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    self.item(expr, Some(alias), &mut items, context)?;
                    continue;
                }
                SelectItem::Wildcard(options) => (None, options),
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                    (Some(self.single_name(name)?), options)
                }
                other => return Err(self.unsupported(other, other)),
            };
            self.wildcard(qualifier, options, &mut items, context).map_err(|fault| self.placed(fault, item))?;
        }
        if items.list.is_empty() {
            return Err(self.fault(select, "the SELECT list is empty"));
        }
        Ok(items)
    }

    /// Without an alias, a column keeps its own spelling of its name, and anything else is named by its SQL.
    fn item(&mut self, sql: &'a Sql, alias: Option<&Ident>, items: &mut Items, context: &mut Context) -> Result<()> {
        let subqueries = context.subqueries.len();
        let expr = self.expression(sql, context)?;
        if context.subqueries.len() > subqueries {
            items.add_spelling(spelling(sql), items.list.len());
        }
        let name = match alias {
            Some(alias) => {
                let is_transparent = context.scope.columns.has_other_name(&unquoted(alias))
                    && words(sql).iter().any(|word| items.is_alias(word) && context.scope.is_other_name(word));
                let aliases = Rc::make_mut(&mut context.scope.aliases);
                aliases.push(alias.value.clone(), expr.clone());
                if is_transparent {
                    aliases.keep_column_visible(alias);
                }
                alias.value.clone()
            }
            None if let Some(Ok((name, _))) = context.scope.column(sql) => name,
            None => sql.to_string(),
        };
        items.push(name.into(), expr);
        Ok(())
    }

    fn wildcard(
        &mut self,
        qualifier: Option<&Ident>,
        options: &WildcardAdditionalOptions,
        items: &mut Items,
        context: &Context,
    ) -> Result<(), Fault> {
        if let Some(clause) = unsupported::in_wildcard(options) {
            return Err(format!("{clause} is not supported").into());
        }
        let own = context.scope.members(qualifier, false);
        let members = own.or_else(|_| context.scope.members(qualifier, true))?;
        let members = Columns::new(members.into_iter().cloned().collect());
        let mut left_out = HashSet::new();
        for excluded in excluded_names(options) {
            let (table, name) = match &excluded[..] {
                [name] => (None, name),
                [table, name] => (Some(table), name),
                _ => return Err("EXCLUDE takes the names of columns".into()),
            };
            let is_excluded = |(_, column): &(usize, &Named)| table.is_none() || column.belongs_to(table);
            let positions: Vec<usize> = members.answering(name).filter(is_excluded).map(|(at, _)| at).collect();
            if positions.is_empty() {
                if context.scope.columns.answering(name).filter(is_excluded).any(|(_, column)| column.is_merged) {
                    let advice = "EXCLUDE of one side of a USING column is not supported; leave out its table";
                    return Err(self.fault_at(name.span, advice).into());
                }
                let hint = suggest(&name.value, members.list().iter().map(|column| column.names.own.as_str()));
                return Err(self
                    .fault_at(name.span, format!("unknown column \"{}\" in EXCLUDE{hint}", name.value))
                    .into());
            }
            left_out.extend(positions);
        }
        for (position, column) in members.list().iter().enumerate() {
            if !column.is_hidden && !left_out.contains(&position) {
                items.push(column.names.clone(), column.readable()?);
                self.progress += 1;
            }
        }
        Ok(())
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

/// Its names and keywords.
fn words(sql: &Sql) -> Vec<Ident> {
    let tokens = Tokenizer::new(&DuckDb, &sql.to_string()).tokenize().unwrap_or_default();
    let word = |token: Token| if let Token::Word(word) = token { Some(Ident::new(word.value)) } else { None };
    tokens.into_iter().filter_map(word).collect()
}
