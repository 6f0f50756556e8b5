//! The join graph (the paper's Definition 1), with each condition reduced to comparisons of 64-bit keys.
//!
//! Each side of a condition is evaluated once per tuple into a key that keeps its order, so partitioning and the join
//! loops know no types. Where keys cannot decide a condition, its comparisons let a few more pairs through and a
//! [`Check`] evaluates it as written.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{AliasSet, ColumnId, Expr, Operator, Storage};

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
    /// A float plus or minus `offset`, moved outward by more than any rounding could.
    Margin { base: Expr, offset: Expr, subtract: bool, upward: bool },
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
    /// Its source in [`JoinGraph::conditions`].
    pub condition: usize,
}

impl KeyForm {
    /// Whether two different values may get the same key.
    pub fn may_be_lossy(&self) -> bool {
        match self {
            Self::Ordered(expr) | Self::Hashed(expr) => matches!(expr.ty.storage(), Storage::Text | Storage::Wide),
            Self::Sum { .. } => true,
            Self::Margin { .. } => false,
        }
    }

    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Ordered(expr) | Self::Hashed(expr) => vec![expr],
            Self::Sum { terms, .. } => terms.iter().map(|(_, term)| term).collect(),
            Self::Margin { base, offset, .. } => vec![base, offset],
        }
    }

    fn is_text(&self) -> bool {
        self.exprs().iter().any(|expr| expr.ty.storage() == Storage::Text)
    }

    pub fn is_float(&self) -> bool {
        self.exprs().iter().any(|expr| expr.ty.is_float())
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

    /// Once the keys are known: wherever lossy keys cannot decide a comparison, lets ties through and adds a check. For
    /// text one faithful side is enough, because a long text never shares its key with a short one.
    pub fn settle(&mut self, lossy_keys: &BTreeSet<ColumnId>) {
        let (conditions, keys, checks) = (&self.conditions, &self.keys, &mut self.checks);
        self.comparisons.retain_mut(|comparison| {
            let is_text = keys.iter().any(|key| key.column == comparison.left.key && key.form.is_text());
            let lossy_sides =
                [comparison.left, comparison.right].iter().filter(|side| lossy_keys.contains(&side.key)).count();
            if lossy_sides <= usize::from(is_text) {
                return true;
            }
            let condition = comparison.condition;
            if checks.iter().all(|check| check.condition != condition) {
                let (aliases, expr) = conditions[condition].clone();
                checks.push(Check { aliases, expr, condition });
            }
            comparison.operator = match comparison.operator {
                Operator::Less => Operator::LessOrEqual,
                Operator::Greater => Operator::GreaterOrEqual,
                other => other,
            };
            comparison.operator != Operator::NotEqual
        });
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
        let may_be_lossy = |side: Side| self.keys.iter().any(|key| key.column == side.key && key.form.may_be_lossy());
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

    /// The keys and columns that evaluating condition number `condition` reads.
    pub fn reads(&self, condition: usize) -> BTreeSet<ColumnId> {
        let compared = self.comparisons.iter().filter(|comparison| comparison.condition == condition);
        let checked = self.checks.iter().filter(|check| check.condition == condition);
        let mut columns = Expr::columns_of(checked.map(|check| &check.expr));
        columns.extend(compared.flat_map(|comparison| [comparison.left.key, comparison.right.key]));
        columns
    }
}
