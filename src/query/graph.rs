//! The join graph (the paper's Definition 1), with each condition reduced to comparisons of 64-bit keys.
//!
//! Each side of a condition is evaluated once per tuple into a key that keeps its order, so partitioning and the join
//! loops know no types. Where keys cannot decide a condition, its comparisons let a few more pairs through and a
//! [`Check`] evaluates it as written.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::spelling::{self, Implied};
use super::{AliasSet, ColumnId, Expr, Function, Operator, Storage, Value};

/// The most graphs that one join is split into for its ORs.
const MAX_VARIANTS: usize = 16;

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

    /// The one column of numbers from which a few additions or multiplications give the key.
    pub fn cheap_source(&self) -> Option<ColumnId> {
        fn is_cheap(expr: &Expr) -> bool {
            let is_quick = |function: Function| {
                matches!(function, Function::Add | Function::Subtract | Function::Multiply | Function::Cast)
            };
            matches!(expr.ty.storage(), Storage::Int | Storage::Float)
                && expr.as_literal() != Some(&Value::Null)
                && expr
                    .as_call()
                    .is_none_or(|(function, arguments)| is_quick(function) && arguments.iter().all(is_cheap))
        }
        let (exprs, columns) = (self.exprs(), Expr::columns_of(self.exprs()));
        let are_cheap = exprs.iter().all(|expr| expr.size() <= 4 && is_cheap(expr) && !expr.may_fail());
        columns.first().copied().filter(|_| columns.len() == 1 && are_cheap)
    }

    fn is_text(&self) -> bool {
        self.exprs().iter().any(|expr| expr.ty.storage() == Storage::Text)
    }

    fn is_float(&self) -> bool {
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
    /// Graphs whose results are disjoint and together are the join's. There are several where an OR of conditions that
    /// indexes can serve would otherwise need a nested loop: `p OR q` becomes `p`, and `q AND p IS NOT TRUE`.
    pub fn variants(columns: &[BTreeSet<ColumnId>], conditions: &[Expr], first_free_column: ColumnId) -> Vec<Self> {
        let build = |conditions: &[Expr]| Self::new(columns, conditions, first_free_column);
        let mut pending = vec![conditions.to_vec()];
        let mut variants = Vec::new();
        while let Some(mut conditions) = pending.pop() {
            let graph = build(&conditions);
            let room = MAX_VARIANTS - variants.len() - pending.len();
            let Some(position) = conditions.iter().position(|condition| graph.is_worth_splitting(condition, room))
            else {
                variants.push(graph);
                continue;
            };
            let mut branches = Vec::new();
            for branch in conditions.remove(position).split(Function::Or) {
                branches.push([conditions.clone(), branch.clone().split(Function::And)].concat());
                conditions.push(branch.not_true());
            }
            pending.extend(branches.into_iter().rev());
        }
        variants
    }

    fn new(columns: &[BTreeSet<ColumnId>], conditions: &[Expr], first_free_column: ColumnId) -> Self {
        let mut graph = Self {
            columns: columns.to_vec(),
            filters: vec![Vec::new(); columns.len()],
            first_free_column: first_free_column.0,
            ..Self::default()
        };
        for condition in conditions {
            let aliases = graph.aliases_of(condition);
            if aliases.len() < 2 {
                graph.filters[aliases.single().unwrap_or(0)].push(condition.clone());
            } else if graph.conditions.iter().all(|(_, known)| known != condition) {
                graph.add_condition(aliases, condition);
            }
        }
        graph
    }

    fn add_condition(&mut self, aliases: AliasSet, expr: &Expr) {
        let condition = self.conditions.len();
        self.conditions.push((aliases, expr.clone()));
        let Implied { comparisons, is_equivalent } = spelling::implied(expr, &|part| self.aliases_of(part));
        if !is_equivalent {
            self.checks.push(Check { aliases, expr: expr.clone(), condition });
        }
        for (left, operator, right) in comparisons {
            let (left, right) = (self.add_key(left), self.add_key(right));
            self.comparisons.push(Comparison { left, operator, right, condition });
        }
    }

    fn add_key(&mut self, (alias, form, nulls): spelling::KeySpec) -> Side {
        let is_float = form.is_float();
        let known = self.keys.iter().find(|key| key.alias == alias && key.form == form && key.nulls == nulls);
        let key = known.map(|key| key.column).unwrap_or_else(|| {
            let column = ColumnId(self.row_id(self.aliases()).0 + self.keys.len() as u32);
            self.keys.push(Key { alias, column, form, nulls });
            column
        });
        Side { alias, key, is_float }
    }

    /// An OR between two aliases that nothing else narrows down, whose branches each filter or compare.
    fn is_worth_splitting(&self, condition: &Expr, room: usize) -> bool {
        let Some((Function::Or, branches)) = condition.as_call() else { return false };
        let aliases = self.aliases_of(condition);
        let between: Vec<_> =
            self.comparisons.iter().filter(|comparison| aliases.covers(comparison.aliases())).collect();
        let is_narrow = between.iter().any(|comparison| comparison.operator == Operator::Equal)
            || between.iter().filter(|comparison| comparison.operator.is_range()).count() >= 2;
        let is_served = |part: &Expr| {
            self.aliases_of(part).len() < 2
                || !spelling::implied(part, &|part| self.aliases_of(part)).comparisons.is_empty()
        };
        let has_index = |branch: &Expr| branch.clone().split(Function::And).iter().any(is_served);
        let is_whole = aliases.len() < 2 || is_served(condition);
        !is_whole && !is_narrow && branches.len() <= room && branches.iter().all(has_index)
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
    pub fn checked_columns(&self) -> BTreeSet<ColumnId> {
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

    /// The keys and columns that evaluating condition number `condition` reads.
    pub fn reads(&self, condition: usize) -> BTreeSet<ColumnId> {
        let compared = self.comparisons.iter().filter(|comparison| comparison.condition == condition);
        let checked = self.checks.iter().filter(|check| check.condition == condition);
        let mut columns = Expr::columns_of(checked.map(|check| &check.expr));
        columns.extend(compared.flat_map(|comparison| [comparison.left.key, comparison.right.key]));
        columns
    }
}
