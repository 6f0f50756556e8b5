//! The names that an expression can see.

use std::rc::Rc;

use sqlparser::ast::{Expr as Sql, Ident};

use crate::error::suggest;
use crate::query::Expr;

/// A column's own spelling of its name, and its expression.
type Resolved = Result<(String, Expr), String>;

#[derive(Clone, Debug)]
pub struct Named {
    /// The alias of its table.
    pub qualifier: Option<String>,
    pub name: String,
    /// The column, or why it cannot be read.
    pub expr: Result<Expr, String>,
    /// Merged by USING, so it answers only to its qualified name.
    pub is_merged: bool,
    /// It answers to these where nothing else has them.
    pub other_names: Vec<String>,
    /// Left out of `*`.
    pub is_hidden: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub columns: Vec<Named>,
    /// The SELECT list's aliases, which serve where no column has the name.
    pub aliases: Vec<(String, Expr)>,
    /// The aliases that hide a column of the same name: in HAVING, outside aggregates, those that are no key.
    pub over_columns: Vec<(String, Expr)>,
    /// The scope of the query around a correlated subquery.
    pub outer: Option<Rc<Scope>>,
}

/// Letter case matters only in a quoted name.
pub fn is_called(name: &str, ident: &Ident) -> bool {
    name == ident.value || ident.quote_style.is_none() && name.to_lowercase() == ident.value.to_lowercase()
}

pub fn unquoted(ident: &Ident) -> Ident {
    Ident { quote_style: None, ..ident.clone() }
}

impl Named {
    pub fn new(qualifier: Option<String>, name: String, expr: Result<Expr, String>) -> Self {
        Self { qualifier, name, expr, is_merged: false, other_names: Vec::new(), is_hidden: false }
    }

    fn other_name(&self, ident: &Ident) -> Option<&String> {
        self.other_names.iter().find(|name| is_called(name, ident))
    }

    pub fn answers_to(&self, ident: &Ident) -> bool {
        is_called(&self.name, ident) || self.other_name(ident).is_some()
    }

    pub fn belongs_to(&self, qualifier: Option<&Ident>) -> bool {
        match qualifier {
            Some(qualifier) => self.qualifier.as_ref().is_some_and(|own| is_called(own, qualifier)),
            None => !self.is_merged,
        }
    }

    fn called(&self, name: &str) -> Resolved {
        Ok((name.to_owned(), self.readable()?))
    }

    pub fn readable(&self) -> Result<Expr, String> {
        self.expr.clone().map_err(|why| format!("column \"{}\" cannot be read: {why}", self.name))
    }
}

/// The one column that is called `name`, if there is any.
fn only<'a>(mut found: impl Iterator<Item = &'a Named>, name: &Ident) -> Result<Option<&'a Named>, String> {
    let full = |column: &Named| format!("{}.{}", column.qualifier.as_deref().unwrap_or_default(), column.name);
    match (found.next(), found.next()) {
        (Some(first), Some(second)) => {
            Err(format!("column \"{}\" is ambiguous: write {} or {}", name.value, full(first), full(second)))
        }
        (first, _) => Ok(first),
    }
}

impl Scope {
    fn levels(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.outer.as_deref())
    }

    /// [`Self::resolve`], if `sql` is a name.
    pub fn column(&self, sql: &Sql) -> Option<Resolved> {
        match sql {
            Sql::Identifier(name) => Some(self.resolve(None, name)),
            Sql::CompoundIdentifier(parts) if parts.len() == 2 => Some(self.resolve(Some(&parts[0]), &parts[1])),
            _ => None,
        }
    }

    /// A quoted name must be some column's exactly; but as in
    /// DuckDB, a nearer column that differs only in letter case hides that one.
    pub fn resolve(&self, qualifier: Option<&Ident>, name: &Ident) -> Resolved {
        let (exact_place, exact) = self.find(qualifier, name).ok_or_else(|| self.unknown(qualifier, name))?;
        match self.find(qualifier.map(unquoted).as_ref(), &unquoted(name)) {
            Some((place, nearer)) if place < exact_place => nearer,
            _ => exact,
        }
    }

    /// With how many places were searched before.
    fn find(&self, qualifier: Option<&Ident>, name: &Ident) -> Option<(usize, Resolved)> {
        let among_aliases = |aliases: &[(String, Expr)]| {
            aliases.iter().find(|(alias, _)| qualifier.is_none() && is_called(alias, name)).cloned().map(Ok)
        };
        let mut places = vec![among_aliases(&self.over_columns)];
        for scope in self.levels() {
            let visible = || scope.columns.iter().filter(|column| column.belongs_to(qualifier));
            let by_name = only(visible().filter(|column| is_called(&column.name, name)), name).transpose();
            let by_other = only(visible().filter(|column| column.answers_to(name)), name).transpose();
            places.push(by_name.map(|column| column.and_then(|column| column.called(&column.name))));
            places.push(among_aliases(&scope.aliases));
            places.push(
                by_other.map(|column| column.and_then(|own| own.called(own.other_name(name).unwrap_or(&own.name)))),
            );
        }
        places.into_iter().enumerate().find_map(|(place, found)| Some((place, found?)))
    }

    fn unknown(&self, qualifier: Option<&Ident>, name: &Ident) -> String {
        let candidates = match self.members(qualifier, true) {
            Ok(candidates) => candidates,
            Err(message) => return message,
        };
        let hint = match candidates.first() {
            Some(first) if first.name == "column0" => {
                " (the file seems to have no header; if it has one, set --header true)"
            }
            _ => "",
        };
        format!(
            "unknown column \"{}\"{}{hint}",
            name.value,
            suggest(&name.value, candidates.iter().map(|column| column.name.as_str()))
        )
    }

    /// The columns that `*` or `qualifier.*` stands for.
    pub fn members(&self, qualifier: Option<&Ident>, with_outer: bool) -> Result<Vec<&Named>, String> {
        let all = || self.levels().take(if with_outer { usize::MAX } else { 1 }).flat_map(|scope| &scope.columns);
        let members: Vec<&Named> = all().filter(|column| column.belongs_to(qualifier)).collect();
        match qualifier {
            Some(qualifier) if members.is_empty() => {
                let known = all().filter_map(|column| column.qualifier.as_deref());
                Err(format!("unknown table or alias \"{}\"{}", qualifier.value, suggest(&qualifier.value, known)))
            }
            _ => Ok(members),
        }
    }
}
