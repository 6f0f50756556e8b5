//! DuckDB's operators and their precedence, where sqlparser's dialect of that name has others.

use std::any::TypeId;

use sqlparser::ast::{Expr as Sql, UnaryOperator};
use sqlparser::dialect::{Dialect, DuckDbDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::mentions::keyword;

/// How tightly operators bind, from the loosest. Those of one level group from the left.
#[derive(Clone, Copy)]
enum Level {
    Or = 1,
    And,
    Not,
    /// IS NULL, IS TRUE and their like.
    Test,
    Distinct,
    Comparison,
    /// BETWEEN, IN, LIKE and the matches of regular expressions.
    Membership,
    /// `||`, and a comparison with ANY or ALL.
    Other,
    Bits,
    Complement,
    Sum,
    Product,
    Power,
    Zone,
    Sign,
    Cast,
    Field,
}

#[derive(Debug)]
pub struct DuckDb;

/// Answers as sqlparser's own dialect does.
macro_rules! forward {
    ($($method:ident($($name:ident: $ty:ty)?) -> $result:ty;)*) => {
        $(fn $method(&self $(, $name: $ty)?) -> $result { DuckDbDialect.$method($($name)?) })*
    };
}

impl Dialect for DuckDb {
    // All that it overrides for queries, except that `f(x = 1)` has a comparison and no named argument.
    // `dialect` is what sqlparser's own tests for DuckDB ask.
    forward! {
        dialect() -> TypeId;
        allow_extract_single_quotes() -> bool;
        identifier_quote_style(identifier: &str) -> Option<char>;
        is_identifier_part(character: char) -> bool;
        is_identifier_start(character: char) -> bool;
        support_map_literal_syntax() -> bool;
        supports_aggregate_order_by_with_empty_args() -> bool;
        supports_array_typedef_with_brackets() -> bool;
        supports_bitwise_shift_operators() -> bool;
        supports_comma_separated_trim() -> bool;
        supports_cte_materialization() -> bool;
        supports_dictionary_syntax() -> bool;
        supports_explain_with_utility_options() -> bool;
        supports_filter_during_aggregation() -> bool;
        supports_from_first_select() -> bool;
        supports_group_by_expr() -> bool;
        supports_lambda_functions() -> bool;
        supports_named_fn_args_with_assignment_operator() -> bool;
        supports_nested_comments() -> bool;
        supports_notnull_operator() -> bool;
        supports_numeric_literal_underscores() -> bool;
        supports_order_by_all() -> bool;
        supports_select_wildcard_exclude() -> bool;
        supports_select_wildcard_replace() -> bool;
        supports_string_literal_column_alias(explicit: bool) -> bool;
        supports_string_literal_table_alias(explicit: bool) -> bool;
        supports_tilde_like_match_operator() -> bool;
        supports_trailing_commas() -> bool;
    }

    fn supports_values_as_table_factor(&self) -> bool {
        true
    }

    fn supports_window_function_null_treatment_arg(&self) -> bool {
        true
    }

    /// They may follow the list where FROM comes first.
    fn is_select_item_alias(&self, explicit: bool, keyword: &Keyword, parser: &mut Parser) -> bool {
        explicit || !matches!(keyword, Keyword::QUALIFY | Keyword::WINDOW) && self.is_column_alias(keyword, parser)
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        let level = match precedence {
            Precedence::Or => Level::Or,
            Precedence::And => Level::And,
            Precedence::UnaryNot => Level::Not,
            Precedence::Is => Level::Test,
            Precedence::Eq => Level::Comparison,
            Precedence::Between | Precedence::Like => Level::Membership,
            Precedence::PgOther | Precedence::Colon | Precedence::Xor => Level::Other,
            Precedence::Pipe | Precedence::Ampersand | Precedence::Caret => Level::Bits,
            Precedence::PlusMinus => Level::Sum,
            Precedence::MulDivModOp => Level::Product,
            Precedence::AtTz => Level::Zone,
            Precedence::DoubleColon => Level::Cast,
            Precedence::Period => Level::Field,
        };
        level as u8
    }

    /// For the operators that sqlparser puts in one class with others of another level.
    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        let keyword_at = |position: usize| keyword(&parser.peek_nth_token_ref(position).token);
        let level = match parser.peek_token_ref().token {
            // DuckDB's arithmetic cannot have `~` in an operand, so there it takes these for operators like any other.
            Token::Plus | Token::Minus | Token::Mul | Token::Div | Token::DuckIntDiv | Token::Mod | Token::Caret
                if parser.peek_nth_token_ref(1).token == Token::Tilde =>
            {
                Level::Other
            }
            Token::Caret => Level::Power,
            Token::StringConcat => Level::Other,
            Token::Eq | Token::DoubleEq | Token::Neq | Token::Lt | Token::LtEq | Token::Gt | Token::GtEq
                if matches!(keyword_at(1), Keyword::ANY | Keyword::SOME | Keyword::ALL) =>
            {
                Level::Other
            }
            Token::Tilde
            | Token::TildeAsterisk
            | Token::ExclamationMarkTilde
            | Token::ExclamationMarkTildeAsterisk
            | Token::DoubleTilde
            | Token::DoubleTildeAsterisk
            | Token::ExclamationMarkDoubleTilde
            | Token::ExclamationMarkDoubleTildeAsterisk => Level::Membership,
            _ if keyword_at(0) != Keyword::IS => return None,
            _ => match (keyword_at(1), keyword_at(2)) {
                (Keyword::DISTINCT, _) | (Keyword::NOT, Keyword::DISTINCT) => Level::Distinct,
                _ => Level::Test,
            },
        };
        Some(Ok(level as u8))
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Sql, ParserError>> {
        let (op, level) = match &parser.peek_token_ref().token {
            Token::Minus => (UnaryOperator::Minus, Level::Sign),
            Token::Plus => (UnaryOperator::Plus, Level::Sign),
            Token::Tilde => (UnaryOperator::BitwiseNot, Level::Complement),
            // sqlparser expects only SELECT and WITH to begin a subquery that is an operand.
            token if keyword(token) == Keyword::VALUES && parser.get_current_token().token == Token::LParen => {
                return Some(parser.parse_query().map(Sql::Subquery));
            }
            token if keyword(token) == Keyword::NOT => (UnaryOperator::Not, Level::Not),
            _ => return None,
        };
        parser.advance_token();
        Some(parser.parse_subexpr(level as u8).map(|operand| match (op, operand) {
            (UnaryOperator::Not, Sql::Exists { subquery, negated }) => Sql::Exists { subquery, negated: !negated },
            (op, operand) => Sql::UnaryOp { op, expr: Box::new(operand) },
        }))
    }

    fn parse_infix(&self, parser: &mut Parser, _: &Sql, _: u8) -> Option<Result<Sql, ParserError>> {
        let TokenWithSpan { token, span } = parser.peek_token_ref();
        let is_unknown = matches!(keyword(token), Keyword::GLOB | Keyword::DIV | Keyword::MATCH | Keyword::OPERATOR);
        is_unknown
            .then(|| Err(ParserError::ParserError(format!("the operator {token} is not supported{}", span.start))))
    }
}

/// Respells the operators that sqlparser lacks: `**`, `^@` and ISNULL. The new tokens keep the places of the old.
pub fn respell_operators(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut respelled: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut tokens = tokens.into_iter().peekable();
    while let Some(TokenWithSpan { token, span }) = tokens.next() {
        let at_same_place = |token: Token| TokenWithSpan::new(token, span);
        let is_called = tokens.peek().is_some_and(|next| next.token == Token::LParen);
        match &token {
            Token::Mul if let Some(second) = tokens.next_if(|next| next.token == Token::Mul) => {
                respelled.push(TokenWithSpan::new(Token::Caret, span.union(&second.span)));
            }
            Token::CaretAt => respelled.push(at_same_place(Token::CustomBinaryOperator(token.to_string()))),
            Token::Word(word)
                if word.quote_style.is_none()
                    && word.value.eq_ignore_ascii_case("isnull")
                    && !is_called
                    && !awaits_name(&respelled) =>
            {
                respelled.extend(["IS", "NULL"].map(Token::make_keyword).map(at_same_place));
            }
            _ => respelled.push(at_same_place(token)),
        }
    }
    respelled
}

/// Whether any word after these tokens is a name.
fn awaits_name(tokens: &[TokenWithSpan]) -> bool {
    let last = tokens.iter().rfind(|token| !matches!(token.token, Token::Whitespace(_)));
    last.is_some_and(|last| last.token == Token::Period || keyword(&last.token) == Keyword::AS)
}

#[cfg(test)]
mod tests;
