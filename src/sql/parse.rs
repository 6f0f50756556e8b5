//! Runs sqlparser, and shows places in the SQL.

use sqlparser::ast::{Query, Statement};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};
use unicode_width::UnicodeWidthStr;

use super::dialect::{DuckDb, respell_operators};
use super::from_first::with_selects;
use super::join_syntax::respell_joins;
use super::mentions::mentions_in;
use super::omissions::completed;
use super::unreserved::free_names;
use super::{limits, unparsed};
use crate::error::{Error, Result};
use crate::table::Mentions;

pub fn parse(sql: &str) -> Result<(Box<Query>, Mentions)> {
    if sql.len() > limits::SQL_BYTES {
        return Err(Error::Query(format!("the SQL is {} bytes long; the limit is {}", sql.len(), limits::SQL_BYTES)));
    }
    let tokens = Tokenizer::new(&DuckDb, sql).tokenize_with_location();
    let tokens = tokens.map_err(|fault| {
        point_at(sql, Span::new(fault.location, fault.location), &format!("syntax error: {}", fault.message))
    })?;
    let mut tokens = respell_operators(tokens);
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    check_statement(&tokens)?;
    free_names(&mut tokens);
    check_size(sql, &tokens)?;
    let respelled = respell_joins(&with_selects(&tokens)).map_err(|(span, message)| point_at(sql, span, &message))?;
    let respelled = completed(respelled);
    let mentions = mentions_in(&respelled);
    let end = tokens.last().map_or(Location::empty(), |last| last.span.end);
    let mut parser =
        Parser::new(&DuckDb).with_recursion_limit(4 * limits::NESTING).with_tokens_with_locations(respelled);
    let mut statements = parser.parse_statements().map_err(|fault| match unparsed::construct(&tokens) {
        Some((span, message)) => point_at(sql, span, &message),
        None => syntax_error(sql, fault, end),
    })?;
    match (statements.pop(), statements.len()) {
        (Some(Statement::Query(query)), 0) => Ok((query, mentions)),
        (Some(other), 0) => Err(only_select(other.to_string().split(' ').next().unwrap_or_default())),
        (Some(_), more) => Err(too_many(more + 1)),
        (None, _) => Err(Error::Query("the query is empty".into())),
    }
}

fn only_select(statement: &str) -> Error {
    Error::Query(format!("{statement} is not supported; only SELECT is"))
}

fn too_many(statements: usize) -> Error {
    Error::Query(format!("expected one statement, found {statements}"))
}

/// Other statements are refused before they are parsed, since sqlparser knows only some of them.
fn check_statement(tokens: &[TokenWithSpan]) -> Result<()> {
    let statements = tokens.split(|token| token.token == Token::SemiColon).filter(|statement| !statement.is_empty());
    match (statements.count(), unparsed::other_statement(tokens)) {
        (count @ 2.., _) => Err(too_many(count)),
        (_, Some(statement)) => Err(only_select(&statement)),
        _ => Ok(()),
    }
}

fn check_size(sql: &str, tokens: &[TokenWithSpan]) -> Result<()> {
    if tokens.len() > limits::TOKENS {
        return Err(Error::Query(format!("the SQL has {} tokens; the limit is {}", tokens.len(), limits::TOKENS)));
    }
    // sqlparser has a limit of its own, but reports most ways of reaching it as syntax errors.
    let (mut depth, mut prefixes) = (0_usize, 0);
    for token in tokens {
        let keyword = if let Token::Word(word) = &token.token { word.keyword } else { Keyword::NoKeyword };
        depth += usize::from(token.token == Token::LParen || keyword == Keyword::CASE);
        depth = depth.saturating_sub(usize::from(token.token == Token::RParen || keyword == Keyword::END));
        let is_prefix = matches!(token.token, Token::Minus | Token::Plus | Token::Tilde) || keyword == Keyword::NOT;
        prefixes = if is_prefix { prefixes + 1 } else { 0 };
        if depth + prefixes > limits::NESTING {
            return Err(point_at(
                sql,
                token.span,
                &format!("the SQL is nested too deeply; the limit is {} levels", limits::NESTING),
            ));
        }
    }
    Ok(())
}

/// sqlparser puts the place into the text of its message, and leaves it out at the end of the input.
fn syntax_error(sql: &str, fault: ParserError, end: Location) -> Error {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = fault else {
        return Error::Query(format!("the SQL is nested too deeply; the limit is {} levels", limits::NESTING));
    };
    let located = message.rsplit_once(" at Line: ").and_then(|(text, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        Some((text, Location::new(line.parse().ok()?, column.parse().ok()?)))
    });
    let (text, location) = located.unwrap_or((&message, end));
    let message = match text.ends_with("is not supported") {
        true => text.to_owned(),
        false => format!("syntax error: {}", text.replace("Expected:", "expected").replace("found:", "found")),
    };
    point_at(sql, Span::new(location, location), &message)
}

/// The message, then the line of SQL with the span underlined.
pub fn point_at(sql: &str, span: Span, message: &str) -> Error {
    const CONTEXT: usize = 50;
    let Some(line) = (span.start.line as usize).checked_sub(1).and_then(|line| sql.lines().nth(line)) else {
        return Error::Query(message.to_owned());
    };
    let line: Vec<char> = line.chars().map(|character| if character.is_control() { ' ' } else { character }).collect();
    let start = (span.start.column as usize).saturating_sub(1).min(line.len());
    let end = if span.end.line == span.start.line { span.end.column as usize - 1 } else { line.len() };
    let end = end.clamp(start, line.len().min(start + CONTEXT));
    let part = |from: usize, to: usize| line[from..to.min(line.len())].iter().collect::<String>();
    let (before, marked, after) =
        (part(start.saturating_sub(CONTEXT), start), part(start, end), part(end, end + CONTEXT / 2));
    let underline = " ".repeat(before.width()) + &"^".repeat(marked.width().max(1));
    Error::Query(format!(
        "{message}\n  at line {}, column {}:\n  {before}{marked}{after}\n  {underline}",
        span.start.line,
        start + 1
    ))
}
