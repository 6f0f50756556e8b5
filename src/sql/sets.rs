//! Binds UNION, INTERSECT and EXCEPT. The last two count each distinct row's copies on both sides.

use sqlparser::ast::{SetExpr, SetOperator, SetQuantifier};

use super::binder::{Binder, Fault};
use super::context::Selection;
use super::conversion::cast;
use super::functions::scalar;
use super::{literal, typing};
use crate::error::Result;
use crate::query::{Aggregate, AggregateFunction, ColumnId, Expr, Function, Node, Operator, Type};

/// Both sides' values of one column of the result.
struct Paired {
    name: String,
    values: [Expr; 2],
}

impl<'a> Binder<'a, '_> {
    /// A chain of them is bound from its left end, without recursion.
    pub fn set_operation(&mut self, mut body: &'a SetExpr) -> Result<Selection> {
        let mut steps = Vec::new();
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = body {
            steps.push((*op, *set_quantifier, &**right));
            body = left;
        }
        let mut so_far = self.unordered(body)?;
        for (operator, quantifier, right) in steps.into_iter().rev() {
            self.count_relation()?;
            let sides = [so_far, self.unordered(right)?];
            so_far = self.combined(sides, operator, quantifier).map_err(|fault| self.placed(fault, right))?;
        }
        Ok(so_far)
    }

    fn combined(
        &mut self,
        sides: [Selection; 2],
        operator: SetOperator,
        quantifier: SetQuantifier,
    ) -> Result<Selection, Fault> {
        let keeps_copies = matches!(quantifier, SetQuantifier::All | SetQuantifier::AllByName);
        let paired = match quantifier {
            SetQuantifier::All | SetQuantifier::Distinct | SetQuantifier::None => {
                self.by_positions(&sides, operator)?
            }
            _ if operator == SetOperator::Union => self.by_names(&sides),
            _ => return Err(format!("{operator} BY NAME is not supported").into()),
        };
        let mut columns = Vec::new();
        let mut projections = [Vec::new(), Vec::new()];
        for Paired { name, values } in paired {
            let (values, ty) = in_one_type(values.into())?;
            let id = self.new_column(name.clone(), ty);
            columns.push((name, id));
            projections.iter_mut().zip(values).for_each(|(projection, value)| projection.push((id, value)));
        }
        let is_left = self.new_column("left side".into(), Type::Bool);
        let mut inputs = Vec::new();
        for (position, (side, mut projection)) in sides.into_iter().zip(projections).enumerate() {
            projection.push((is_left, Expr::boolean(position == 0)));
            inputs.push(side.node.projected(projection));
        }
        let all = Selection { node: Node::Union(inputs), columns };
        Ok(match operator {
            SetOperator::Union if keeps_copies => all,
            SetOperator::Union => self.distinct_rows(all, Vec::new()),
            _ => self.by_counts(all, is_left, operator == SetOperator::Intersect, keeps_copies)?,
        })
    }

    fn by_positions(&self, [left, right]: &[Selection; 2], operator: SetOperator) -> Result<Vec<Paired>, String> {
        if left.columns.len() != right.columns.len() {
            let (left, right) = (left.columns.len(), right.columns.len());
            return Err(format!("the sides of {operator} must have as many columns, but have {left} and {right}"));
        }
        let pair = |((name, left), (_, right)): (&(String, ColumnId), &(String, ColumnId))| Paired {
            name: name.clone(),
            values: [left, right].map(|id| self.reference(*id)),
        };
        Ok(left.columns.iter().zip(&right.columns).map(pair).collect())
    }

    fn by_names(&self, sides: &[Selection; 2]) -> Vec<Paired> {
        let mut paired: Vec<Paired> = Vec::new();
        for (position, side) in sides.iter().enumerate() {
            let names = crate::table::distinct_names(side.columns.iter().map(|(name, _)| name.clone()));
            for (name, (_, id)) in names.into_iter().zip(&side.columns) {
                let known = paired.iter().position(|known| known.name.to_lowercase() == name.to_lowercase());
                let place = known.unwrap_or(paired.len());
                if known.is_none() {
                    paired.push(Paired { name, values: [literal::null(), literal::null()] });
                }
                paired[place].values[position] = self.reference(*id);
            }
        }
        paired
    }

    fn distinct_rows(&mut self, all: Selection, aggregates: Vec<(ColumnId, Aggregate)>) -> Selection {
        let (mut keys, mut columns) = (Vec::new(), Vec::new());
        for (name, id) in all.columns {
            let key = self.column_for(&self.reference(id));
            keys.push((key, self.reference(id)));
            columns.push((name, key));
        }
        Selection { node: Node::Aggregate { input: all.node.into(), keys, aggregates }, columns }
    }

    fn by_counts(
        &mut self,
        all: Selection,
        is_left: ColumnId,
        intersects: bool,
        keeps_copies: bool,
    ) -> Result<Selection, String> {
        let sides = [("left", self.reference(is_left)), ("right", self.reference(is_left).negated())];
        let counts = sides.map(|(name, side)| {
            let id = self.new_column(format!("{name} copies"), Type::Total);
            (id, Aggregate::new(AggregateFunction::Sum, Some(side), Type::Total))
        });
        let [left, right] = [&counts[0], &counts[1]].map(|(id, _)| self.reference(*id));
        let mut counted = self.distinct_rows(all, counts.into());
        let copies = match (intersects, keeps_copies) {
            (true, _) => scalar("least", vec![left, right])?,
            (false, true) => typing::arithmetic(Function::Subtract, left, right)?,
            (false, false) => left.only_if(typing::compare(right, Operator::Equal, literal::integer(0))?),
        };
        counted.node = if keeps_copies {
            let times = cast(copies, Type::BIGINT, Function::Cast)?;
            Node::Repeat { input: counted.node.into(), times, index: self.new_column("copy".into(), Type::BIGINT) }
        } else {
            counted.node.filtered(vec![typing::compare(copies, Operator::Greater, literal::integer(0))?])
        };
        Ok(counted)
    }
}

/// The values of one column. As in DuckDB, anything goes with text, as text.
pub fn in_one_type(values: Vec<Expr>) -> Result<(Vec<Expr>, Type), String> {
    let has_text = values.iter().any(|value| value.ty == Type::Text);
    let ty = typing::common_type(&values).or_else(|fault| if has_text { Ok(Type::Text) } else { Err(fault) })?;
    let converted = values.into_iter().map(|value| cast(value, ty, Function::Cast));
    Ok((converted.collect::<Result<_, _>>()?, ty))
}
