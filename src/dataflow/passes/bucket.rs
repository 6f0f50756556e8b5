//! Some of the tuples of a join's input, with exact bounds on their keys.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::pile::{Extent, Pile};
use crate::column::{Bounds, widest};
use crate::query::{ColumnId, Operator};
use crate::spill::Pack;
use crate::stats::KeyBound;

/// By key. Nothing is known of one that is missing.
pub type KeyBounds = BTreeMap<ColumnId, Bounds>;

/// A key of an input.
#[derive(Clone, Copy)]
pub struct Place {
    pub input: usize,
    pub key: ColumnId,
}

/// A comparison that every result passes.
#[derive(Clone, Copy)]
pub struct Link {
    pub own: Place,
    pub operator: Operator,
    pub other: Place,
}

pub struct Bucket {
    pub extent: Extent,
    pub bounds: KeyBounds,
    /// Whether it has been condensed, or is part of one that has.
    pub is_weighed: bool,
    content: RefCell<Content>,
}

/// Several boxes may have the same bucket, and it is split only once for all of them.
enum Content {
    /// This worker's.
    Packs(Vec<Pack>),
    Parts(Vec<Rc<Bucket>>),
}

pub fn bounds_of(bounds: &KeyBounds, key: ColumnId) -> Bounds {
    bounds.get(&key).copied().unwrap_or((i64::MIN, i64::MAX))
}

impl Link {
    pub fn mirrored(self) -> Self {
        Self { own: self.other, operator: self.operator.mirrored(), other: self.own }
    }

    /// Whether any two keys within these bounds pass it.
    pub fn may_hold(self, own: Bounds, other: Bounds) -> bool {
        match self.operator {
            Operator::Less => own.0 < other.1,
            Operator::LessOrEqual => own.0 <= other.1,
            Operator::Equal => own.0 <= other.1 && own.1 >= other.0,
            Operator::GreaterOrEqual => own.1 >= other.0,
            Operator::Greater => own.1 > other.0,
            Operator::NotEqual => true,
        }
    }

    /// Whether every tuple of `own` passes it with every tuple of `partners`.
    pub fn always_holds(self, own: &Bucket, partners: &[Rc<Bucket>]) -> bool {
        let negated = Self { operator: self.operator.negated(), ..self };
        self.operator != Operator::Equal
            && !negated.may_hold(bounds_of(&own.bounds, self.own.key), self.reach(partners))
    }

    fn reach(self, partners: &[Rc<Bucket>]) -> Bounds {
        widest(partners.iter().map(|bucket| bounds_of(&bucket.bounds, self.other.key)))
    }

    /// Whether any two tuples within these bounds pass it.
    pub fn may_hold_within(self, own: &KeyBounds, other: &KeyBounds) -> bool {
        self.may_hold(bounds_of(own, self.own.key), bounds_of(other, self.other.key))
    }

    /// The limits that `partners` put on its own key, where those cut into `own`.
    pub fn cuts(self, own: &Bucket, partners: &[Rc<Bucket>]) -> Vec<KeyBound> {
        let key = self.own.key;
        let (least, greatest) = self.reach(partners);
        let own = bounds_of(&own.bounds, key);
        let mut cuts = Vec::new();
        if matches!(self.operator, Operator::Less | Operator::LessOrEqual | Operator::Equal) && own.1 > greatest {
            cuts.push(KeyBound { key, operator: Operator::LessOrEqual, value: greatest });
        }
        if matches!(self.operator, Operator::Greater | Operator::GreaterOrEqual | Operator::Equal) && own.0 < least {
            cuts.push(KeyBound { key, operator: Operator::GreaterOrEqual, value: least });
        }
        cuts
    }
}

impl Bucket {
    pub fn new(pile: Pile, bounds: KeyBounds, is_weighed: bool) -> Rc<Self> {
        let content = Content::Packs(pile.packs).into();
        Rc::new(Self { extent: pile.extent, bounds, is_weighed, content })
    }

    /// Of one that has not been split.
    pub fn packs(&self) -> Vec<Pack> {
        let Content::Packs(packs) = &*self.content.borrow() else { unreachable!("its parts have taken its place") };
        packs.clone()
    }

    /// Puts what `split` makes of its tuples in their place.
    pub fn split<E>(&self, split: impl FnOnce(Pile) -> Result<Vec<Rc<Self>>, E>) -> Result<(), E> {
        let packs = self.packs();
        self.content.replace(Content::Parts(Vec::new()));
        let mut parts = split(Pile { packs, extent: self.extent })?;
        parts.retain(|part| part.extent.rows() > 0);
        self.content.replace(Content::Parts(parts));
        Ok(())
    }

    /// Appends itself, or the parts that it has been split into.
    pub fn add_leaves(self: &Rc<Self>, leaves: &mut Vec<Rc<Self>>) {
        match &*self.content.borrow() {
            Content::Packs(_) => leaves.push(self.clone()),
            Content::Parts(parts) => parts.iter().for_each(|part| part.add_leaves(leaves)),
        }
    }
}
