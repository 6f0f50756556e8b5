//! Names the statements and constructs of DuckDB that sqlparser cannot read, so that they are not called syntax errors.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::mentions::{keyword, word};

/// These can also stand for a subquery.
const QUERY_STATEMENTS: &str = "DESC DESCRIBE PIVOT PIVOT_LONGER PIVOT_WIDER SHOW SUMMARIZE TABLE UNPIVOT";
const OTHER_STATEMENTS: &str = "ABORT ALTER ANALYSE ANALYZE ATTACH BEGIN CALL CHECKPOINT COMMENT COMMIT COPY CREATE \
    DEALLOCATE DELETE DETACH DROP END EXECUTE EXPLAIN EXPORT FORCE GRANT IMPORT INSERT INSTALL LOAD MERGE PRAGMA PREPARE \
    RESET REVOKE ROLLBACK SET START TRUNCATE UPDATE USE VACUUM";

fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|listed| listed == word)
}

/// The first word of a statement that is no query.
pub fn other_statement(tokens: &[TokenWithSpan]) -> Option<String> {
    let first = word(tokens.iter().find(|token| token.token != Token::SemiColon));
    (is_among(&first, QUERY_STATEMENTS) || is_among(&first, OTHER_STATEMENTS)).then_some(first)
}

/// The place of the first such construct in a query that failed to parse, and a message about it.
pub fn construct(tokens: &[TokenWithSpan]) -> Option<(Span, String)> {
    let mut brackets = Vec::new();
    for (position, token) in tokens.iter().enumerate().skip(1) {
        match (&tokens[position - 1].token, brackets.len()) {
            (open @ (Token::LParen | Token::LBracket | Token::LBrace), _) => brackets.push(open),
            (Token::RParen | Token::RBracket | Token::RBrace, depth) => brackets.truncate(depth.saturating_sub(1)),
            _ => {}
        }
        let bracket = brackets.last().copied().unwrap_or(&Token::LParen);
        if let Some(what) = construct_at(&tokens[position - 1..], bracket) {
            return Some((token.span, what));
        }
    }
    None
}

/// The one that begins with the second of `tokens`, which stands inside `bracket`.
fn construct_at(tokens: &[TokenWithSpan], bracket: &Token) -> Option<String> {
    let at = |position: usize| tokens.get(position).map_or(&Token::EOF, |token| &token.token);
    let [before, here, next] = [0, 1, 2].map(|position| word(tokens.get(position)));
    let is_operand = |token: &Token| matches!(token, Token::Number(..) | Token::RParen);
    let starts_operand = matches!(at(2), Token::Word(_) | Token::SingleQuotedString(_) | Token::LParen);
    let has_operand = starts_operand && !matches!(keyword(at(2)), Keyword::AS | Keyword::FROM);
    let follows_star = *at(0) == Token::Mul;
    let what = match (at(1), here.as_str()) {
        (_, "PIVOT" | "UNPIVOT") if has_operand && *at(0) != Token::Period => here.as_str(),
        (_, statement @ ("DESC" | "TABLE")) if *at(0) == Token::LParen && has_operand => statement,
        (_, "DESC" | "TABLE") => return None,
        (_, statement) if is_among(statement, QUERY_STATEMENTS) && has_operand => {
            matches!(at(0), Token::LParen | Token::RParen).then_some(statement)?
        }
        (_, "FOR") if *bracket == Token::LBracket => "a list comprehension",
        (_, "LAMBDA") if matches!(at(3), Token::Colon | Token::Comma) && has_operand => "a lambda function",
        (_, "COLUMNS") if *at(2) == Token::LParen => "COLUMNS(...)",
        (_, "LIKE" | "ILIKE" | "GLOB" | "SIMILAR" | "NOT") if follows_star => "a pattern after *",
        (_, "RENAME") if follows_star || *at(0) == Token::RParen && *at(2) == Token::LParen => "* RENAME",
        (_, "GLOB") if has_operand => "the operator GLOB",
        (_, "LIMIT") if *at(3) == Token::Mod || word(tokens.get(3)) == "PERCENT" => "LIMIT with a percentage",
        (_, "TABLESAMPLE") => "TABLESAMPLE",
        (_, "AT") if *at(2) == Token::LParen => "AT (...), a table's earlier version,",
        (_, "RECURSIVE") if before == "WITH" => "WITH RECURSIVE",
        (_, "JOIN") if next == "BY" => "JOIN BY",
        (_, "SYMMETRIC") if before == "BETWEEN" => "BETWEEN SYMMETRIC",
        (_, "IN") if matches!(at(2), Token::LBracket | Token::SingleQuotedString(_)) => "IN without parentheses",
        (Token::Mul, _) if before == "BY" => return Some("BY * is not supported; write BY ALL".into()),
        (Token::Colon, _) if *bracket == Token::LParen && matches!(at(0), Token::Word(_)) => {
            return Some("an alias before a colon is not supported; write it after AS".into());
        }
        (Token::Sharp, _) if matches!(at(2), Token::Number(..)) => "a column's position after #",
        (Token::ExclamationMark, _) if is_operand(at(0)) => "the operator !",
        (Token::AtSign, _) => "the operator @",
        (Token::Overlap, _) => "the operator &&",
        (Token::Arrow, _) if *at(0) == Token::Lt => "the operator <->",
        _ => return None,
    };
    Some(format!("{what} is not supported"))
}
