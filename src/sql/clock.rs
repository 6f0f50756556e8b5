//! The current time. It is read once for a statement and bound as a constant, so every call and every host has the same.

use std::cell::Cell;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::query::{Expr, Type, Value};

thread_local! {
    /// Microseconds since 1970. A statement is parsed and bound on one thread.
    static READING: Cell<i64> = const { Cell::new(0) };
}

/// To be called before a statement is bound.
pub fn read() {
    let micros = match SystemTime::now().duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_micros() as i64,
        Err(before) => -(before.duration().as_micros() as i64),
    };
    READING.set(micros);
}

pub fn now() -> Expr {
    Expr::literal(Value::Exact(READING.get().into()), Type::TIMESTAMPTZ)
}
