//! Binds the frame of a window: ROWS, RANGE or GROUPS.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql, WindowFrameBound, WindowFrameUnits};

use super::binder::{Binder, Fault};
use super::context::Context;
use super::literal;
use super::typing::{self, Typed};
use crate::query::{Direction, Expr, Frame, FrameEdge, Function, OrderKey, Type};

/// Bounds lie in this order.
fn place(bound: &WindowFrameBound) -> u8 {
    match bound {
        WindowFrameBound::Preceding(_) => 0,
        WindowFrameBound::CurrentRow => 1,
        WindowFrameBound::Following(_) => 2,
    }
}

/// A number of rows, groups or tiles.
pub fn whole_number(count: Expr, what: &str) -> Typed {
    if !count.ty.is_number() && count.ty != Type::Null {
        return Err(format!("{what} must be a number, not {}", count.ty));
    }
    typing::cast(count, Type::BIGINT, Function::Cast)
}

impl<'a> Binder<'a, '_> {
    pub fn frame(
        &mut self,
        sql: &'a ast::WindowFrame,
        order: &[OrderKey],
        context: &mut Context,
    ) -> Result<Frame, Fault> {
        let ast::WindowFrame { units, start_bound: start, end_bound } = sql;
        let end = end_bound.as_ref().unwrap_or(&WindowFrameBound::CurrentRow);
        if place(start) > place(end)
            || *start == WindowFrameBound::Following(None)
            || *end == WindowFrameBound::Preceding(None)
        {
            return Err(format!("a frame cannot run from {start} to {end}").into());
        }
        let start = self.frame_edge(start, *units, order, context)?;
        Ok(Frame { start, end: self.frame_edge(end, *units, order, context)? })
    }

    fn frame_edge(
        &mut self,
        bound: &'a WindowFrameBound,
        units: WindowFrameUnits,
        order: &[OrderKey],
        context: &mut Context,
    ) -> Result<FrameEdge, Fault> {
        let (offset, direction) = match bound {
            WindowFrameBound::Preceding(None) | WindowFrameBound::Following(None) => return Ok(FrameEdge::Unbounded),
            WindowFrameBound::CurrentRow if units == WindowFrameUnits::Rows => return Ok(FrameEdge::CurrentRow),
            WindowFrameBound::CurrentRow => return Ok(FrameEdge::Peers),
            WindowFrameBound::Preceding(Some(offset)) => (&**offset, Direction::Preceding),
            WindowFrameBound::Following(Some(offset)) => (&**offset, Direction::Following),
        };
        if units == WindowFrameUnits::Range {
            return self.range_edge(offset, direction, order, context);
        }
        let count = whole_number(self.expression(offset, context)?, &format!("the offset of {units}"))?;
        Ok(match units {
            WindowFrameUnits::Rows => FrameEdge::Rows(count, direction),
            _ => FrameEdge::Groups(count, direction),
        })
    }

    fn range_edge(
        &mut self,
        offset: &'a Sql,
        direction: Direction,
        order: &[OrderKey],
        context: &mut Context,
    ) -> Result<FrameEdge, Fault> {
        let [key] = order else { return Err("RANGE with an offset needs exactly one ORDER BY key".into()) };
        let is_below = (direction == Direction::Preceding) != key.descending;
        let operator = if is_below { &BinaryOperator::Minus } else { &BinaryOperator::Plus };
        let value = match key.expr.ty {
            // On some day, so that the limit does not go round midnight.
            Type::Time => typing::arithmetic(Function::Add, literal::epoch(Type::Date), key.expr.clone())?,
            _ => key.expr.clone(),
        };
        let limit = self.with_operand(value.clone(), operator, offset, context)?;
        let (mut sides, _) = typing::unify(vec![value, limit])?;
        let limit = sides.remove(1);
        Ok(FrameEdge::Range { key: sides.remove(0), limit, direction })
    }
}
