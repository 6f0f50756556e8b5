//! "No later row exists", where what counts as a row depends on another table of the join.
//!
//! Some partner of `t` is later than `q` exactly if the latest is. So that is found for each `t`, and bounds `q`:
//!
//! ```text
//! Join(t, q) where NOT EXISTS (p on c(t, p) AND p.ts > q.ts)
//!   =>   Join(Best 1 by p.ts DESC (t, p) on c(t, p), q) on q.ts >= p.ts OR either IS NULL
//! ```

use std::collections::BTreeSet;

use crate::query::{Best, ColumnId, Expr, Function, Join, JoinInput, JoinKind, Node, Operator, OrderKey, Pick, Query};

pub fn apply(query: &mut Query) {
    let mut reads: Vec<ColumnId> = query.output.iter().map(|(_, id)| *id).collect();
    reads.extend(query.root.all().into_iter().flat_map(Node::exprs).flat_map(Expr::columns));
    let is_read_once = |mark: ColumnId| reads.iter().filter(|&&id| id == mark).count() == 1;
    query.root.change_from_leaves(&mut |node| {
        let Node::Filter { input, conditions } = &node else { return node };
        let Node::Join(marking @ Join { kind: JoinKind::Mark(mark), .. }) = &**input else { return node };
        let exists = Expr::column(*mark, crate::query::Type::Bool);
        let is_test = |condition: &Expr| *condition == exists || *condition == exists.clone().negated();
        let Some(test) = conditions.iter().position(is_test).filter(|_| is_read_once(*mark)) else { return node };
        let Some(join) = bounded_by_latest(marking, conditions[test] == exists) else { return node };
        let mut others = conditions.clone();
        others.remove(test);
        Node::Join(join).filtered(others)
    });
}

fn bounded_by_latest(marking: &Join, must_exist: bool) -> Option<Join> {
    let Node::Join(join @ Join { kind: JoinKind::Inner, .. }) = &marking.inputs[0].node else { return None };
    let partners = &marking.inputs[1];
    let own = partners.node.columns();
    let mut choices =
        (0..join.inputs.len()).flat_map(|anchor| (0..marking.conditions.len()).map(move |at| (anchor, at)));
    choices.find_map(|(anchor, position)| {
        let mut conditions = marking.conditions.clone();
        let (time, operator, other) = inequality(&conditions.remove(position), &own)?;
        let probes = &join.inputs[anchor];
        let visible = &probes.node.columns() | &own;
        let conditions = conditions.iter().map(|condition| within(condition, &visible, join)).collect::<Option<_>>()?;
        if other.columns().is_subset(&visible) {
            return None;
        }
        let order = vec![OrderKey { descending: !operator.is_below(), ..OrderKey::ascending(time.clone()) }];
        let pairs = Join::new(JoinKind::Left, vec![probes.clone(), partners.clone()], conditions);
        let mut inputs = join.inputs.clone();
        inputs[anchor] =
            JoinInput::new(&probes.alias, Node::Best(Best { join: pairs, order, count: 1, pick: Pick::EachRow }));
        let mut bound = Expr::test(Function::Compare(operator), vec![time.clone(), other.clone()]);
        if !must_exist {
            let are_null = [time, other].map(|side| Expr::test(Function::IsNull, vec![side]));
            bound = Expr::connect(Function::Or, [bound.negated()].into_iter().chain(are_null));
        }
        Some(Join::new(JoinKind::Inner, inputs, [join.conditions.clone(), vec![bound]].concat()))
    })
}

/// As `time θ other`, where `time` reads only `own`, and is NULL where those are padded.
fn inequality(condition: &Expr, own: &BTreeSet<ColumnId>) -> Option<(Expr, Operator, Expr)> {
    let (Function::Compare(operator), [left, right]) = condition.as_call()? else { return None };
    let ways = [(left, operator, right), (right, operator.mirrored(), left)];
    let (time, operator, other) = ways.into_iter().find(|(time, _, other)| {
        time.columns().is_subset(own) && time.is_null_without(own) && other.columns().is_disjoint(own)
    })?;
    operator.is_range().then(|| (time.clone(), operator, other.clone()))
}

/// `condition` in the `visible` columns, using that `join` makes others equal to them. Equal floats may differ in sign.
fn within(condition: &Expr, visible: &BTreeSet<ColumnId>, join: &Join) -> Option<Expr> {
    let equal_to = |part: &Expr| {
        join.conditions.iter().find_map(|equality| {
            let (Function::Compare(Operator::Equal), [a, b]) = equality.as_call()? else { return None };
            let other = [(a, b), (b, a)].into_iter().find(|(own, _)| *own == part)?.1;
            let is_better = other.columns().is_subset(visible) && !part.columns().is_subset(visible);
            (is_better && other.ty == part.ty && !part.ty.is_float()).then(|| other.clone())
        })
    };
    let mut changed = condition.clone();
    changed.replace(&equal_to);
    changed.columns().is_subset(visible).then_some(changed)
}
