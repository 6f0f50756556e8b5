//! A hash index into a list of expressions, so that a query of thousands of columns takes linear time.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::aggregate::Aggregate;
use super::expr::{Expr, ExprKind, Value};
use super::window::WindowCall;

/// A map whose keys are expressions, or are made of them as aggregates are.
#[derive(Clone)]
pub struct ExprMap<Key, Mapped>(HashMap<u64, Vec<(Key, Mapped)>>);

impl<Key, Mapped> Default for ExprMap<Key, Mapped> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

/// A value that is hashed by the expressions in it.
pub trait HasExprs: PartialEq {
    fn parts(&self) -> impl Iterator<Item = &Expr>;
}

impl<Key: HasExprs, Mapped: Copy> ExprMap<Key, Mapped> {
    pub fn get(&self, key: &Key) -> Option<Mapped> {
        let bucket = self.0.get(&fingerprint(key))?;
        bucket.iter().find(|(known, _)| known == key).map(|(_, mapped)| *mapped)
    }

    pub fn insert(&mut self, key: Key, mapped: Mapped) {
        self.0.entry(fingerprint(&key)).or_default().push((key, mapped));
    }
}

impl ExprMap<Expr, ()> {
    pub fn of(exprs: &[Expr]) -> Self {
        let mut set = Self::default();
        exprs.iter().for_each(|expr| set.insert(expr.clone(), ()));
        set
    }

    pub fn contains(&self, expr: &Expr) -> bool {
        self.get(expr).is_some()
    }
}

impl HasExprs for Expr {
    fn parts(&self) -> impl Iterator<Item = &Expr> {
        std::iter::once(self)
    }
}

impl HasExprs for Aggregate {
    fn parts(&self) -> impl Iterator<Item = &Expr> {
        self.exprs()
    }
}

/// A call, and the position of its window.
impl HasExprs for (usize, WindowCall) {
    fn parts(&self) -> impl Iterator<Item = &Expr> {
        self.1.exprs()
    }
}

/// Hashes only the columns and the constants. Few expressions of one query differ in nothing but their functions.
fn fingerprint(key: &impl HasExprs) -> u64 {
    let mut hasher = DefaultHasher::new();
    let mut pending: Vec<&Expr> = key.parts().collect();
    while let Some(expr) = pending.pop() {
        match &expr.kind {
            ExprKind::Column(id) => id.hash(&mut hasher),
            ExprKind::Literal(Value::Null) => {}
            ExprKind::Literal(Value::Exact(value)) => value.hash(&mut hasher),
            ExprKind::Literal(Value::Float(bits)) => bits.hash(&mut hasher),
            ExprKind::Literal(Value::Text(text)) => text.hash(&mut hasher),
            ExprKind::Call(_, arguments) => pending.extend(arguments),
        }
    }
    hasher.finish()
}
