//! The names that an expression can see.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use sqlparser::ast::{Expr as Sql, FunctionArguments, Ident};

use super::lookup::NameIndex;
use super::names::{Names, is_called, unquoted};
use crate::error::suggest;
use crate::query::Expr;

/// A column's own spelling of its name, and its expression.
type Resolved = Result<(String, Expr), String>;

#[derive(Clone, Debug)]
pub struct Named {
    /// The alias of its table.
    pub qualifier: Option<String>,
    pub names: Names,
    /// The column, or why it cannot be read.
    pub expr: Result<Expr, String>,
    /// Merged by USING, so it answers only to its qualified name.
    pub is_merged: bool,
    /// Left out of `*`.
    pub is_hidden: bool,
}

/// Columns that can be looked up by name.
#[derive(Debug, Default)]
pub struct Columns {
    list: Vec<Named>,
    index: OnceCell<NameIndex>,
}

/// Named expressions. Of two with one name, the first counts.
#[derive(Clone, Debug, Default)]
pub struct Aliases {
    list: Vec<(String, Expr)>,
    index: NameIndex,
    /// In lower case: those that do not hide a column's other name.
    transparent: BTreeSet<String>,
}

/// Each subquery keeps a copy, so the parts are shared.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub columns: Rc<Columns>,
    /// The SELECT list's aliases, which serve where no column has the name.
    pub aliases: Rc<Aliases>,
    /// The aliases that hide a column of the same name: in HAVING, outside aggregates, those that are no key.
    pub over_columns: Rc<Aliases>,
    /// The scope of the query around a correlated subquery.
    pub outer: Option<Rc<Scope>>,
}

impl Named {
    pub fn new(qualifier: Option<String>, names: Names, expr: Result<Expr, String>) -> Self {
        Self { qualifier, names, expr, is_merged: false, is_hidden: false }
    }

    pub fn belongs_to(&self, qualifier: Option<&Ident>) -> bool {
        match qualifier {
            Some(qualifier) => self.qualifier.as_ref().is_some_and(|own| is_called(own, qualifier)),
            None => !self.is_merged,
        }
    }

    fn called(&self, name: &Ident) -> Resolved {
        let spelling = self.names.spelling(name).unwrap_or(&self.names.own);
        Ok((spelling.clone(), self.readable()?))
    }

    pub fn readable(&self) -> Result<Expr, String> {
        self.expr.clone().map_err(|why| format!("column \"{}\" cannot be read: {why}", self.names.own))
    }
}

impl Columns {
    pub fn new(list: Vec<Named>) -> Self {
        Self { list, index: OnceCell::new() }
    }

    pub fn list(&self) -> &[Named] {
        &self.list
    }

    /// The columns that answer to `name`, with their positions.
    pub fn answering<'c>(&'c self, name: &'c Ident) -> impl Iterator<Item = (usize, &'c Named)> {
        let index = self.index.get_or_init(|| {
            let mut index = NameIndex::default();
            for (position, column) in self.list.iter().enumerate() {
                column.names.all().for_each(|name| index.insert(name, position));
            }
            index
        });
        let candidates = index.positions(&name.value).iter().map(|&position| (position, &self.list[position]));
        candidates.filter(move |(_, column)| column.names.spelling(name).is_some())
    }

    /// Whether some columns answer to `name`, although it is the own name of none.
    pub fn has_other_name(&self, name: &Ident) -> bool {
        let mut columns = self.answering(name).peekable();
        columns.peek().is_some() && columns.all(|(_, column)| !is_called(&column.names.own, name))
    }

    /// The position of the one column that `name` stands for, if there is any.
    pub fn position(&self, qualifier: Option<&Ident>, name: &Ident) -> Result<Option<usize>, String> {
        let mut found: Vec<_> = self.answering(name).filter(|(_, column)| column.belongs_to(qualifier)).collect();
        if found.iter().any(|(_, column)| is_called(&column.names.own, name)) {
            found.retain(|(_, column)| is_called(&column.names.own, name));
        }
        match found[..] {
            [] => Ok(None),
            [(position, _)] => Ok(Some(position)),
            [(_, first), (_, second), ..] => Err(ambiguity(name, [first, second])),
        }
    }
}

/// In quotes unless it is a plain word.
fn as_written(name: &str) -> String {
    let is_word = !name.starts_with(char::is_numeric) && name.chars().all(|part| part.is_alphanumeric() || part == '_');
    if is_word { name.to_owned() } else { Ident::with_quote('"', name).to_string() }
}

fn ambiguity(name: &Ident, columns: [&Named; 2]) -> String {
    let qualified = columns.map(|column| {
        let table = column.qualifier.as_ref().filter(|table| !table.is_empty())?;
        Some(format!("{}.{}", as_written(table), as_written(column.names.spelling(name)?)))
    });
    let advice = match qualified {
        [Some(first), Some(second)] if first.to_lowercase() != second.to_lowercase() => {
            format!("write {first} or {second}")
        }
        [Some(only), None] | [None, Some(only)] => format!("write {only}, or put another table's alias before it"),
        _ => "two columns have that name; put a table's alias before it, or rename one with AS".into(),
    };
    format!("column \"{}\" is ambiguous: {advice}", name.value)
}

impl Aliases {
    pub fn push(&mut self, name: String, expr: Expr) {
        self.index.insert(&name, self.list.len());
        self.list.push((name, expr));
    }

    /// After `start - 1 AS start`, or `"end" AS start` beside `start AS "end"`, the other name still means its column.
    pub fn keep_column_visible(&mut self, name: &Ident) {
        self.transparent.insert(name.value.to_lowercase());
    }

    fn is_transparent(&self, name: &Ident) -> bool {
        self.transparent.contains(&name.value.to_lowercase())
    }

    fn hides(&self, name: &Ident) -> bool {
        !self.index.positions(&name.value).is_empty() && !self.is_transparent(name)
    }

    pub fn list(&self) -> &[(String, Expr)] {
        &self.list
    }

    fn find(&self, qualifier: Option<&Ident>, name: &Ident) -> Option<Resolved> {
        let mut candidates = self.index.positions(&name.value).iter().map(|&position| &self.list[position]);
        candidates.find(|(alias, _)| qualifier.is_none() && is_called(alias, name)).cloned().map(Ok)
    }
}

impl Scope {
    pub fn new(columns: Vec<Named>, outer: Option<Rc<Self>>) -> Self {
        Self { columns: Rc::new(Columns::new(columns)), outer, ..Self::default() }
    }

    fn levels(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.outer.as_deref())
    }

    /// Whether `name` is a column's other name that no alias hides.
    pub fn is_other_name(&self, name: &Ident) -> bool {
        self.columns.has_other_name(name) && !self.aliases.hides(name)
    }

    /// [`Self::resolve`], if `sql` is a name.
    pub fn column(&self, sql: &Sql) -> Option<Resolved> {
        match sql {
            Sql::Identifier(name) => Some(self.resolve(None, name)),
            Sql::CompoundIdentifier(parts) if parts.len() == 2 => Some(self.resolve(Some(&parts[0]), &parts[1])),
            // `current_date` and its like are calls only where no column has the name.
            Sql::Function(call) if matches!(call.args, FunctionArguments::None) => {
                self.try_resolve(None, call.name.0.first()?.as_ident()?)
            }
            _ => None,
        }
    }

    pub fn resolve(&self, qualifier: Option<&Ident>, name: &Ident) -> Resolved {
        self.try_resolve(qualifier, name).unwrap_or_else(|| Err(self.unknown(qualifier, name)))
    }

    /// The expression that a bare name stands for. Unlike [`Self::resolve`], it spends no time on a message.
    pub fn value_of(&self, name: &Ident) -> Option<Expr> {
        self.try_resolve(None, name)?.ok().map(|(_, expr)| expr)
    }

    /// A quoted name must be some column's exactly; but as in
    /// DuckDB, a nearer column that differs only in letter case hides that one.
    fn try_resolve(&self, qualifier: Option<&Ident>, name: &Ident) -> Option<Resolved> {
        let (exact_place, exact) = self.find(qualifier, name)?;
        match self.find(qualifier.map(unquoted).as_ref(), &unquoted(name)) {
            Some((place, nearer)) if place < exact_place => Some(nearer),
            _ => Some(exact),
        }
    }

    /// With how many places were searched before.
    fn find(&self, qualifier: Option<&Ident>, name: &Ident) -> Option<(usize, Resolved)> {
        let places_of = |scope: &Self| {
            let position = scope.columns.position(qualifier, name).transpose();
            let column = position.map(|position| scope.columns.list[position?].called(name));
            let alias = scope.aliases.find(qualifier, name);
            // A user who calls a BED file's columns by number may not know that they have other names too.
            let is_hidden = scope.columns.has_other_name(name) && !scope.aliases.is_transparent(name);
            if is_hidden { [alias, column] } else { [column, alias] }
        };
        let places = std::iter::once(self.over_columns.find(qualifier, name)).chain(self.levels().flat_map(places_of));
        places.enumerate().find_map(|(place, found)| Some((place, found?)))
    }

    pub fn unknown(&self, qualifier: Option<&Ident>, name: &Ident) -> String {
        let candidates = match self.members(qualifier, true) {
            Ok(candidates) => candidates,
            Err(message) => return message,
        };
        let hint = match candidates.first() {
            Some(first) if first.names.own == "column0" && first.names.others.is_empty() => {
                " (the file seems to have no header; if it has one, set --header true)"
            }
            _ => "",
        };
        let known = candidates.iter().flat_map(|column| column.names.all()).map(String::as_str);
        format!("unknown column \"{}\"{}{hint}", name.value, suggest(&name.value, known))
    }

    /// The columns that `*` or `qualifier.*` stands for.
    pub fn members(&self, qualifier: Option<&Ident>, with_outer: bool) -> Result<Vec<&Named>, String> {
        let levels = || self.levels().take(if with_outer { usize::MAX } else { 1 });
        let all = || levels().flat_map(|scope| scope.columns.list());
        let members: Vec<&Named> = all().filter(|column| column.belongs_to(qualifier)).collect();
        match qualifier {
            Some(qualifier) if members.is_empty() => {
                let mut known: Vec<&str> = all().filter_map(|column| column.qualifier.as_deref()).collect();
                known.dedup();
                Err(format!("unknown table or alias \"{}\"{}", qualifier.value, suggest(&qualifier.value, known)))
            }
            _ => Ok(members),
        }
    }
}
