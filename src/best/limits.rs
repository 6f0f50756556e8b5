//! The partners' keys along each axis, and the interval that a probe allows there. Both are exact.

use std::sync::Arc;

use super::plan::{Axis, Plan};
use crate::column::{Batch, Bounds, Column, Dictionary};
use crate::error::Result;
use crate::eval::{KeyMaker, key_values};
use crate::query::{Key, KeyForm, Operator};

/// Every key lies within these.
pub const OPEN: Bounds = (i64::MIN, i64::MAX);
/// No key lies within these.
pub const SHUT: Bounds = (i64::MAX, i64::MIN);

/// How one index turns values into keys.
#[derive(Default)]
pub struct Scales {
    /// By axis: where 64 bits do not tell the partners' values apart, keys are ranks in this one of the dictionaries.
    ranked: Vec<Option<usize>>,
    dictionaries: Vec<Arc<Dictionary>>,
}

impl Scales {
    /// Also gives the keys of each axis, which are NULL where a partner cannot match.
    pub fn fit(plan: &Plan, partners: &Batch) -> Result<(Self, Vec<Arc<Column>>)> {
        let mut scales = Self::default();
        let mut columns = Vec::new();
        let mut maker = KeyMaker::default();
        for (position, axis) in plan.axes.iter().enumerate() {
            let keys = maker.column(&axis.key, partners)?;
            let is_ranked = keys.is_lossy || may_meet_clamped_limit(axis, &keys.column);
            scales.ranked.push(is_ranked.then_some(scales.dictionaries.len()));
            if !is_ranked {
                columns.push(keys.column);
                continue;
            }
            let values = key_values(&axis.key.form, partners)?.column;
            scales.dictionaries.push(Dictionary::new(Dictionary::sorted(&values)).into());
            columns.push(scales.maker().column(&scales.key(position, &axis.key), partners)?.column);
        }
        Ok((scales, columns))
    }

    pub fn maker(&self) -> KeyMaker {
        KeyMaker::new(&self.dictionaries, None)
    }

    /// Whether the keys of an axis are those of floats.
    pub fn is_float(&self, plan: &Plan, axis: usize) -> bool {
        self.ranked[axis].is_none() && plan.axes[axis].key.form.is_float()
    }

    fn key(&self, axis: usize, key: &Key) -> Key {
        let Some(dictionary) = self.ranked[axis] else { return key.clone() };
        Key { form: KeyForm::Ranked { form: key.form.clone().into(), dictionary, is_partial: false }, ..key.clone() }
    }

    /// By axis, and then by probe. `maker` is from [`Self::maker`].
    pub fn allowed(&self, plan: &Plan, maker: &mut KeyMaker, probes: &Batch) -> Result<Vec<Vec<Bounds>>> {
        maker.forget_rows();
        let mut all = Vec::new();
        for (position, axis) in plan.axes.iter().enumerate() {
            let mut allowed = vec![OPEN; probes.rows];
            for (operator, limit) in &axis.limits {
                let limits = maker.column(&self.key(position, limit), probes)?.column;
                narrow(allowed.iter_mut(), *operator, &limits);
            }
            all.push(allowed);
        }
        Ok(all)
    }
}

/// A limit that is too wide for a key is clamped, and would seem to equal a key at that end of the range.
fn may_meet_clamped_limit(axis: &Axis, keys: &Column) -> bool {
    let may_be_clamped = |(_, limit): &(Operator, Key)| {
        limit.form.may_be_lossy()
            && limit.form.exprs().iter().all(|expr| expr.ty.storage() != crate::query::Storage::Text)
    };
    axis.limits.iter().any(may_be_clamped) && keys.ints().iter().any(|&key| key == i64::MIN || key == i64::MAX)
}

/// Leaves in each of `allowed` the keys for which `key θ limit` holds.
pub fn narrow<'a>(allowed: impl Iterator<Item = &'a mut Bounds>, operator: Operator, limits: &Column) {
    let inward = if operator.is_below() { -1 } else { 1 };
    let step = if operator.is_strict() { inward } else { 0 };
    for (row, (allowed, &limit)) in allowed.zip(limits.ints()).enumerate() {
        match limit.checked_add(step).filter(|_| limits.is_valid(row)) {
            None => *allowed = SHUT,
            Some(end) if operator.is_below() => allowed.1 = allowed.1.min(end),
            Some(end) => allowed.0 = allowed.0.max(end),
        }
    }
}
