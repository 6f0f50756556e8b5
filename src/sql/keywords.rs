//! Binds the calls that SQL spells with keywords, such as LIKE and EXTRACT.

use sqlparser::ast::{self, CeilFloorKind, DateTimeField, Expr as Sql};

use super::binder::{Binder, Bound, Fault};
use super::context::Context;
use super::functions::scalar;
use super::literal;
use crate::query::{Expr, Type, Value};

impl<'a> Binder<'a, '_> {
    /// The last resort for an expression: anything else is not supported.
    pub fn call_in_keywords(&mut self, sql: &'a Sql, context: &mut Context) -> Bound {
        const PLAIN: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        let (name, arguments) = match sql {
            Sql::Like { any: false, expr, pattern, escape_char, .. } => {
                ("like", self.pattern(expr, pattern, escape_char.as_deref(), context)?)
            }
            Sql::ILike { any: false, expr, pattern, escape_char, .. } => {
                ("ilike", self.pattern(expr, pattern, escape_char.as_deref(), context)?)
            }
            Sql::SimilarTo { expr, pattern, escape_char: None, .. } => {
                ("regexp_full_match", self.each([&**expr, pattern], context)?)
            }
            Sql::AtTimeZone { timestamp, time_zone } => ("timezone", self.each([&**time_zone, timestamp], context)?),
            Sql::Extract { field, expr, .. } => {
                let part = literal::text(field.to_string().trim_matches('\''));
                ("date_part", vec![part, self.expression(expr, context)?])
            }
            Sql::Ceil { expr, field } if *field == PLAIN => ("ceil", vec![self.expression(expr, context)?]),
            Sql::Floor { expr, field } if *field == PLAIN => ("floor", vec![self.expression(expr, context)?]),
            Sql::Position { expr, r#in } => ("strpos", self.each([&**r#in, expr], context)?),
            Sql::Substring { expr, substring_from, substring_for, .. } => {
                let mut arguments = vec![self.expression(expr, context)?];
                arguments.push(self.each(substring_from.as_deref(), context)?.pop().unwrap_or(literal::integer(1)));
                arguments.extend(self.each(substring_for.as_deref(), context)?);
                ("substring", arguments)
            }
            Sql::Trim { expr, trim_where, trim_what, trim_characters } => {
                let name = match trim_where {
                    Some(ast::TrimWhereField::Leading) => "ltrim",
                    Some(ast::TrimWhereField::Trailing) => "rtrim",
                    _ => "trim",
                };
                let unwanted = trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                (name, self.each([&**expr].into_iter().chain(unwanted), context)?)
            }
            other => {
                let start: String = other.to_string().chars().take(60).collect();
                return Err(format!("{start} is not supported").into());
            }
        };
        Ok(scalar(name, arguments)?)
    }

    /// The arguments of LIKE.
    fn pattern(
        &mut self,
        text: &'a Sql,
        pattern: &'a Sql,
        escape: Option<&'a Sql>,
        context: &mut Context,
    ) -> Result<Vec<Expr>, Fault> {
        let arguments = self.each([text, pattern].into_iter().chain(escape), context)?;
        let is_mark = |mark: &Expr| matches!(mark.as_literal(), Some(Value::Text(mark)) if mark.chars().count() <= 1);
        if !arguments[2..].iter().all(is_mark) {
            return Err("ESCAPE takes one character".into());
        }
        match arguments.iter().find(|argument| !matches!(argument.ty, Type::Text | Type::Null)) {
            Some(other) => Err(format!("LIKE needs text, not {}", other.ty).into()),
            None => Ok(arguments),
        }
    }
}
