//! Expressions as SQL-like text, for `explain` and the report.

use super::{ColumnInfo, Expr, ExprKind, Function, Type, Value};

impl Expr {
    /// `show_literal` spells a value of a type; the text forms of values live with the columns.
    pub fn describe(&self, columns: &[ColumnInfo], show_literal: &dyn Fn(&Value, Type) -> String) -> String {
        let (function, arguments) = match &self.kind {
            ExprKind::Column(id) => return columns[id.0 as usize].label.clone(),
            ExprKind::Literal(value) => return show_literal(value, self.ty),
            ExprKind::Call(function, arguments) => (*function, arguments),
        };
        let whole = |expr: &Self| expr.describe(columns, show_literal);
        let list = |exprs: &[Self]| exprs.iter().map(whole).collect::<Vec<_>>().join(", ");
        let operand = |position: usize| {
            let expr = &arguments[position];
            let binds_looser = expr.precedence() < self.precedence() + u8::from(position > 0);
            if binds_looser { format!("({})", whole(expr)) } else { whole(expr) }
        };
        match function {
            _ if let Some((symbol, _)) = infix(function) => {
                (0..arguments.len()).map(operand).collect::<Vec<_>>().join(&format!(" {symbol} "))
            }
            Function::Cast if self.is_quiet_cast() => whole(&arguments[0]),
            Function::Cast | Function::TryCast => format!("CAST({} AS {})", whole(&arguments[0]), self.ty),
            Function::IsNull => format!("{} IS NULL", whole(&arguments[0])),
            Function::Not => format!("NOT ({})", whole(&arguments[0])),
            Function::In => format!("{} IN ({})", whole(&arguments[0]), list(&arguments[1..])),
            Function::Extract(part) => format!("extract({part:?} FROM {})", whole(&arguments[0])),
            Function::DateTrunc(part) => format!("date_trunc('{part:?}', {})", whole(&arguments[0])),
            _ => {
                let name: String = format!("{function:?}").chars().take_while(char::is_ascii_alphanumeric).collect();
                format!("{}({})", name.to_lowercase(), list(arguments))
            }
        }
    }

    /// A cast that only widens, as the binder adds them.
    fn is_quiet_cast(&self) -> bool {
        matches!(self.as_call(), Some((Function::Cast, [inner])) if inner.ty.common(self.ty) == Some(self.ty))
    }

    fn precedence(&self) -> u8 {
        match self.as_call() {
            Some((_, [inner])) if self.is_quiet_cast() => inner.precedence(),
            Some((function, _)) => infix(function).map_or(9, |(_, precedence)| precedence),
            None => 9,
        }
    }
}

fn infix(function: Function) -> Option<(&'static str, u8)> {
    Some(match function {
        Function::Or => ("OR", 1),
        Function::And => ("AND", 2),
        Function::Compare(operator) => (operator.symbol(), 3),
        Function::NotDistinct => ("IS NOT DISTINCT FROM", 3),
        Function::Like { ignore_case, .. } => (if ignore_case { "ILIKE" } else { "LIKE" }, 3),
        Function::Concat => ("||", 4),
        Function::Add => ("+", 5),
        Function::Subtract => ("-", 5),
        Function::Multiply => ("*", 6),
        Function::Divide => ("/", 6),
        Function::Modulo => ("%", 6),
        _ => return None,
    })
}
