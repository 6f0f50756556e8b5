//! The join graph (the paper's Definition 1), with each condition reduced to comparisons of 64-bit keys.
//!
//! Each side of a condition is evaluated once per tuple into a key that keeps its order, so partitioning and the join
//! loops know no types. Where keys cannot decide a condition, its comparisons let a few more pairs through and a
//! [`Check`] evaluates it as written.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{AliasSet, ColumnId, Expr, Function, Operator, Storage, Type};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct JoinGraph {
    /// The columns of each alias.
    pub columns: Vec<BTreeSet<ColumnId>>,
    /// The conditions on each alias alone.
    pub filters: Vec<Vec<Expr>>,
    pub keys: Vec<Key>,
    pub comparisons: Vec<Comparison>,
    pub checks: Vec<Check>,
    /// The conditions between aliases, as bound.
    pub conditions: Vec<(AliasSet, Expr)>,
    first_free_column: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Key {
    pub alias: usize,
    pub column: ColumnId,
    pub form: KeyForm,
    pub nulls: NullKey,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum KeyForm {
    /// Keeps the order of the values.
    Ordered(Expr),
    /// Keeps only their equality, so long texts are hashed rather than cut short.
    Hashed(Expr),
    /// The exact sum of a constant and of integers times their factors, clamped to 64 bits.
    Sum { terms: Vec<(i128, Expr)>, constant: i128 },
    /// A bound on a coordinate of a condition, which is checked as written afterwards.
    Limit(Box<Limit>),
    /// One end of the texts that a LIKE pattern can match: the part before its first wildcard, or the least text after all
    /// that start with that.
    Pattern { pattern: Expr, upward: bool },
    /// The place of another form's value among the sorted values of a dictionary of the join. A partial one lacks some
    /// values of both sides.
    Ranked { form: Box<KeyForm>, dictionary: usize, is_partial: bool },
}

/// If `target` reads the columns `own`, its own value. Otherwise the furthest that it may lie in a partner.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Limit {
    pub condition: Expr,
    pub own: BTreeSet<ColumnId>,
    pub target: Expr,
    /// Whether the key is above the target, so that where nothing is known it is the greatest.
    pub upward: bool,
}

/// What NULL becomes as a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NullKey {
    /// The tuple cannot match.
    Drop,
    Lowest,
    Highest,
}

/// One side of a comparison: a key of an alias.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Side {
    pub alias: usize,
    pub key: ColumnId,
    pub is_float: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Comparison {
    pub left: Side,
    pub operator: Operator,
    pub right: Side,
    /// Its source in [`JoinGraph::conditions`].
    pub condition: usize,
}

/// One or two inequalities that a sorted order serves together: a band, an interval overlap, a two-column dominance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dimension {
    pub first: Comparison,
    pub second: Option<Comparison>,
}

/// A condition that is evaluated as written, on the candidates that the comparisons leave.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Check {
    pub aliases: AliasSet,
    pub expr: Expr,
    /// The same in a form whose bounds are tighter, if there is one. It is never evaluated.
    pub for_bounds: Option<Expr>,
    /// Its source in [`JoinGraph::conditions`].
    pub condition: usize,
}

impl KeyForm {
    /// Whether two different values may get the same key.
    pub fn may_be_lossy(&self) -> bool {
        match self {
            Self::Ordered(expr) | Self::Hashed(expr) => matches!(expr.ty.storage(), Storage::Text | Storage::Wide),
            Self::Sum { .. } => true,
            Self::Limit(_) => false,
            Self::Pattern { .. } => true,
            Self::Ranked { form, is_partial, .. } => *is_partial || matches!(**form, Self::Pattern { .. }),
        }
    }

    /// What it is computed from. The key is NULL wherever one of these is.
    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Ordered(expr) | Self::Hashed(expr) | Self::Pattern { pattern: expr, .. } => vec![expr],
            Self::Sum { terms, .. } => terms.iter().map(|(_, term)| term).collect(),
            Self::Limit(_) => Vec::new(),
            Self::Ranked { form, .. } => form.exprs(),
        }
    }

    /// Whether its key, though lossy, decides a comparison with a faithful one: a long text never shares its key with a
    /// short one.
    fn is_plain_text(&self) -> bool {
        matches!(self, Self::Ordered(expr) | Self::Hashed(expr) if expr.ty.storage() == Storage::Text)
    }

    pub fn is_float(&self) -> bool {
        match self {
            Self::Limit(limit) => limit.target.ty.is_float(),
            _ => self.exprs().iter().any(|expr| expr.ty.is_float()),
        }
    }
}

impl Comparison {
    pub fn aliases(&self) -> AliasSet {
        AliasSet::only(self.left.alias) | AliasSet::only(self.right.alias)
    }

    /// The same comparison with a member of `aliases` on the left.
    pub fn seen_from(self, aliases: AliasSet) -> Self {
        if aliases.has(self.left.alias) {
            self
        } else {
            Self { left: self.right, operator: self.operator.mirrored(), right: self.left, ..self }
        }
    }
}

impl Dimension {
    pub fn comparisons(self) -> impl Iterator<Item = Comparison> {
        std::iter::once(self.first).chain(self.second)
    }

    /// With a member of `aliases` on the left, and an upper bound on it first where there is one.
    pub fn seen_from(self, aliases: AliasSet) -> Self {
        let (first, second) = (self.first.seen_from(aliases), self.second.map(|second| second.seen_from(aliases)));
        match second {
            Some(second) if !first.operator.is_below() => Self { first: second, second: Some(first) },
            _ => Self { first, second },
        }
    }

    /// Whether the left side is one key, bounded from both ends.
    pub fn is_band(self) -> bool {
        self.second.is_some_and(|second| {
            second.left == self.first.left && second.operator.is_below() != self.first.operator.is_below()
        })
    }
}

impl JoinGraph {
    /// With no conditions yet. Row ids and keys are numbered from `first_free_column`.
    pub fn new(columns: Vec<BTreeSet<ColumnId>>, first_free_column: ColumnId) -> Self {
        let filters = vec![Vec::new(); columns.len()];
        Self { columns, filters, first_free_column: first_free_column.0, ..Self::default() }
    }

    pub fn next_key_column(&self) -> ColumnId {
        ColumnId(self.row_id(self.aliases()).0 + self.keys.len() as u32)
    }

    pub fn key(&self, column: ColumnId) -> &Key {
        &self.keys[(column.0 - self.row_id(self.aliases()).0) as usize]
    }

    /// Whether the keys decide the comparison, although those in `lossy` are lossy.
    pub fn is_decided(&self, comparison: &Comparison, lossy: &BTreeSet<ColumnId>) -> bool {
        let keys = [comparison.left.key, comparison.right.key].into_iter().filter(|key| lossy.contains(key));
        match keys.collect::<Vec<_>>()[..] {
            [] => true,
            [only] => self.key(only).form.is_plain_text(),
            _ => false,
        }
    }

    /// Once the keys are known: wherever lossy keys cannot decide a comparison, lets ties through and adds a check.
    pub fn settle(&mut self, lossy: &BTreeSet<ColumnId>) {
        for mut comparison in std::mem::take(&mut self.comparisons) {
            if self.is_decided(&comparison, lossy) {
                self.comparisons.push(comparison);
                continue;
            }
            let condition = comparison.condition;
            if self.checks.iter().all(|check| check.condition != condition) {
                let (aliases, expr) = self.conditions[condition].clone();
                self.checks.push(Check { aliases, expr, for_bounds: None, condition });
            }
            comparison.operator = match comparison.operator {
                Operator::Less => Operator::LessOrEqual,
                Operator::Greater => Operator::GreaterOrEqual,
                Operator::NotEqual => continue,
                other => other,
            };
            self.comparisons.push(comparison);
        }
    }

    pub fn aliases(&self) -> usize {
        self.columns.len()
    }

    pub fn aliases_of(&self, expr: &Expr) -> AliasSet {
        let used = expr.columns();
        (0..self.aliases()).filter(|&alias| !self.columns[alias].is_disjoint(&used)).collect()
    }

    /// The column that holds the row ids of `alias`.
    pub fn row_id(&self, alias: usize) -> ColumnId {
        ColumnId(self.first_free_column + alias as u32)
    }

    pub fn keys_of(&self, alias: usize) -> impl Iterator<Item = &Key> {
        self.keys.iter().filter(move |key| key.alias == alias)
    }

    /// The columns, keys and row ids that belong to `aliases`.
    pub fn columns_of(&self, aliases: AliasSet) -> BTreeSet<ColumnId> {
        let of_alias = |alias: usize| {
            self.columns[alias]
                .iter()
                .copied()
                .chain(self.keys_of(alias).map(|key| key.column))
                .chain([self.row_id(alias)])
        };
        aliases.iter().flat_map(of_alias).collect()
    }

    /// The columns that checks read, including the checks that [`Self::settle`] may yet add.
    fn checked_columns(&self) -> BTreeSet<ColumnId> {
        let may_be_lossy = |side: Side| self.key(side.key).form.may_be_lossy();
        let unsure = self
            .comparisons
            .iter()
            .filter(|comparison| may_be_lossy(comparison.left) || may_be_lossy(comparison.right));
        Expr::columns_of(
            unsure
                .map(|comparison| &self.conditions[comparison.condition].1)
                .chain(self.checks.iter().map(|check| &check.expr)),
        )
    }

    /// The keys, and the columns that checks read.
    pub fn compared_columns(&self) -> BTreeSet<ColumnId> {
        let mut columns = self.checked_columns();
        columns.extend(self.keys.iter().map(|key| key.column));
        columns
    }

    /// What a tree of boxes prunes by: the checks of these conditions, and their comparisons that no hash table serves.
    pub fn for_bounds(&self, conditions: &[usize]) -> Expr {
        let checks = self.checks.iter().filter(|check| conditions.contains(&check.condition));
        let checks = checks.map(|check| check.for_bounds.as_ref().unwrap_or(&check.expr).clone());
        // A limit says nothing that its check does not.
        let is_telling = |comparison: &&Comparison| {
            let is_limit = matches!(self.key(comparison.right.key).form, KeyForm::Limit(_));
            conditions.contains(&comparison.condition) && comparison.operator != Operator::Equal && !is_limit
        };
        let compared = self.comparisons.iter().filter(is_telling).map(|comparison| {
            let sides = [comparison.left, comparison.right].map(|side| Expr::column(side.key, Type::BIGINT));
            Expr::test(Function::Compare(comparison.operator), sides.into())
        });
        Expr::connect(Function::And, checks.chain(compared))
    }

    /// The keys and columns that evaluating condition number `condition` reads.
    pub fn reads(&self, condition: usize) -> BTreeSet<ColumnId> {
        let compared = self.comparisons.iter().filter(|comparison| comparison.condition == condition);
        let checked = self.checks.iter().filter(|check| check.condition == condition);
        let mut columns = Expr::columns_of(checked.map(|check| &check.expr));
        columns.extend(compared.flat_map(|comparison| [comparison.left.key, comparison.right.key]));
        columns
    }
}
