//! Bounds on a query, far above real use. They keep the recursion over it within the stack and its binding quick.

pub const SQL_BYTES: usize = 1 << 20;
pub const TOKENS: usize = 200_000;
/// Levels of parentheses, subqueries, CASE and NOT.
pub const NESTING: usize = 100;
/// Levels of operators in one expression. A long run of operators, and any run of ANDs or of ORs, is one level.
pub const EXPRESSION_DEPTH: usize = 256;
/// Operators in one run such as `a + b - c`, other than AND and OR.
pub const RUN: usize = 30_000;
/// Operators and operands in one expression, once aliases and BETWEEN are spelled out.
pub const EXPRESSION_SIZE: usize = 200_000;
/// Tables and subqueries in the whole query, counting a WITH table each time it is used.
pub const RELATIONS: usize = 256;
/// Address space only: sqlparser walks and frees a chain of operators by recursion, however long it is.
pub const STACK_BYTES: usize = 1 << 28;
