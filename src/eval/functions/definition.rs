//! A row of the table of functions.

use crate::column::Column;
use crate::error::Result;
use crate::eval::call::Call;
use crate::eval::rule::{Rule, Site};
use crate::query::{Expr, Type, Value};

pub type Kernel = fn(&Call) -> Result<Column>;
pub type TypeRule = fn(&str, &[Expr]) -> Option<Result<Typing, String>>;
/// `None` where nothing is known of the result but its type.
pub type Bounds = fn(Site) -> Option<Box<dyn Rule>>;

pub struct Definition {
    /// In lower case. The first is the one that `explain` shows.
    pub names: &'static [&'static str],
    pub signature: Signature,
    pub kernel: Kernel,
    pub bounds: Bounds,
    /// Whether ordinary values can make it an error, as a negative one does to `sqrt`.
    pub is_partial: bool,
    /// Whether extreme values can, although its result is no exact number.
    pub is_limited: bool,
    /// The arguments that may be malformed, such as a pattern. Those that are constant are checked as the call is bound.
    pub settings: &'static [usize],
}

#[derive(Clone, Copy)]
pub enum Signature {
    /// The parameters, of which the last `optional` may be left out. DOUBLE takes any number, BIGINT any integer, and
    /// TIMESTAMP any instant.
    Fixed { parameters: &'static [Type], optional: usize, result: Type },
    /// One or more arguments, brought to the type that they have in common, which is the result's too.
    Common,
    /// The rule gives `None` for the wrong number of arguments, and a message for any other fault.
    Rule(TypeRule),
}

/// The types that the arguments of one call are converted to, and that of its result.
pub struct Typing {
    pub arguments: Vec<Type>,
    pub result: Type,
}

impl Definition {
    pub const fn new(names: &'static [&'static str], signature: Signature, kernel: Kernel) -> Self {
        Self { names, signature, kernel, bounds: |_| None, is_partial: false, is_limited: false, settings: &[] }
    }

    pub const fn limited(self) -> Self {
        Self { is_limited: true, ..self }
    }

    pub const fn bounded(self, bounds: Bounds) -> Self {
        Self { bounds, ..self }
    }

    pub const fn partial(self) -> Self {
        Self { is_partial: true, ..self }
    }

    pub const fn with_settings(self, settings: &'static [usize]) -> Self {
        Self { settings, ..self }
    }

    /// Whether ordinary values can make a call with these arguments an error.
    pub fn may_fail(&self, arguments: &[Expr]) -> bool {
        let mut settings = self.settings.iter().filter_map(|&position| arguments.get(position));
        self.is_partial || settings.any(|setting| setting.as_literal().is_none())
    }

    /// Finds a malformed constant setting, by a call with zero or an empty text for all that varies.
    pub fn check_settings(&self, arguments: &[Expr], ty: Type) -> Result<()> {
        if self.settings.is_empty() || self.may_fail(arguments) {
            return Ok(());
        }
        let zero = Value::Exact(0);
        let column = |argument: &Expr| Column::filled(argument.as_literal().unwrap_or(&zero), argument.ty.storage(), 1);
        let columns: Vec<Column> = arguments.iter().map(column).collect();
        (self.kernel)(&Call { name: self.name(), arguments, columns: &Vec::from_iter(&columns), ty }).map(drop)
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }
}

impl Signature {
    pub const fn of(parameters: &'static [Type], result: Type) -> Self {
        Self::Fixed { parameters, optional: 0, result }
    }

    pub const fn with_optional_last(parameters: &'static [Type], result: Type) -> Self {
        Self::Fixed { parameters, optional: 1, result }
    }
}
