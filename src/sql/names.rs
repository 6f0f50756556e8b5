//! The names of a column. A BED file's first column, for example, is called both `column0` and `chrom`.

use sqlparser::ast::Ident;

use crate::table::distinct_names;

#[derive(Clone, Debug)]
pub struct Names {
    /// The one in a header.
    pub own: String,
    /// The column answers to these where no column of its query has them as its own. They pass through `*`.
    pub others: Vec<String>,
}

/// Letter case matters only in a quoted name.
pub fn is_called(name: &str, ident: &Ident) -> bool {
    name == ident.value || ident.quote_style.is_none() && name.to_lowercase() == ident.value.to_lowercase()
}

pub fn unquoted(ident: &Ident) -> Ident {
    Ident { quote_style: None, ..ident.clone() }
}

impl From<String> for Names {
    fn from(own: String) -> Self {
        Self { own, others: Vec::new() }
    }
}

impl Names {
    pub fn all(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.own).chain(&self.others)
    }

    /// The column's spelling of `ident`, if it answers to that.
    pub fn spelling(&self, ident: &Ident) -> Option<&String> {
        self.all().find(|name| is_called(name, ident))
    }

    /// Takes those of `more` that it lacks as other names.
    pub fn add(&mut self, more: &Self) {
        for name in more.all() {
            if self.spelling(&Ident::new(name)).is_none() {
                self.others.push(name.clone());
            }
        }
    }
}

/// Gives a repeated name a suffix: `chrom`, `chrom_1`. The columns' own names have the first choice.
pub fn make_distinct<'n>(columns: impl IntoIterator<Item = &'n mut Names>) {
    let (mut own, mut others) = (Vec::new(), Vec::new());
    for names in columns {
        let written = std::mem::replace(names, names.own.clone().into());
        names.add(&written);
        own.push(&mut names.own);
        others.extend(&mut names.others);
    }
    own.append(&mut others);
    let distinct = distinct_names(own.iter_mut().map(|name| std::mem::take(*name)));
    for (name, distinct) in own.into_iter().zip(distinct) {
        *name = distinct;
    }
}
