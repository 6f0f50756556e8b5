//! Frees the words that sqlparser reserves for other databases, so that `top`, `format` or `start` can be a name.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::mentions::keyword;
use crate::column::Interval;

/// The keywords that may have an expression on either side, or one before them and a name after.
const BETWEEN_EXPRESSIONS: &[Keyword] = {
    use Keyword::*;
    &[
        AND, AS, BETWEEN, ELSE, FOR, FROM, GLOB, HAVING, ILIKE, IN, JOIN, LIKE, ON, OR, QUALIFY, THEN, WHEN, WHERE,
        WINDOW,
    ]
};

/// Makes each such word a plain name, except where it begins its clause. `tokens` are without white space.
pub fn free_names(tokens: &mut [TokenWithSpan]) {
    for position in 0..tokens.len() {
        let at = |position: usize| tokens.get(position).map_or(&Token::EOF, |token| &token.token);
        let before = position.checked_sub(1).map_or(&Token::EOF, at);
        let is_name =
            *before == Token::Period || !is_keyword_here(keyword(at(position)), before, &tokens[position + 1..]);
        if is_name && let Token::Word(word) = &mut tokens[position].token {
            word.keyword = Keyword::NoKeyword;
        }
    }
}

fn is_keyword_here(word: Keyword, before: &Token, rest: &[TokenWithSpan]) -> bool {
    use Keyword as K;
    let after = [0, 1].map(|position| rest.get(position).map_or(&Token::EOF, |token| &token.token));
    let next = after[0];
    let is_constant = matches!(next, Token::Number(..) | Token::SingleQuotedString(_));
    match word {
        K::CONNECT_BY_ROOT | K::EXPLAIN | K::FORMAT | K::GLOBAL | K::MATCH_CONDITION | K::MATCH_RECOGNIZE => false,
        K::MEMBER | K::OPEN | K::OUTPUT | K::PREWHERE | K::SAMPLE | K::SET | K::SETTINGS | K::START | K::VIEW => false,
        K::CLUSTER | K::CONNECT | K::DISTRIBUTE | K::PARTITION | K::SORT => keyword(next) == K::BY,
        K::CUBE | K::EXISTS | K::OPERATOR | K::ROLLUP | K::STRUCT | K::TRIM | K::VALUES => *next == Token::LParen,
        K::DIV | K::MATCH | K::REGEXP | K::RLIKE | K::XOR => {
            is_constant || *next == Token::LParen || matches!(next, Token::Word(word) if word.keyword == K::NoKeyword)
        }
        K::BETWEEN => {
            !matches!(next, Token::Comma | Token::RParen | Token::SemiColon | Token::EOF) && keyword(next) != K::FROM
        }
        K::EXCLUDE => *before == Token::Mul,
        K::FILTER => *before == Token::RParen && *next == Token::LParen,
        K::INTERVAL => {
            let is_type = *before == Token::DoubleColon || keyword(before) == K::AS;
            is_type || is_constant || *next == Token::LParen || starts_with_amount_and_unit(rest)
        }
        K::MINUS => {
            matches!(keyword(next), K::ALL | K::SELECT) || keyword(after[1]) == K::SELECT && *next == Token::LParen
        }
        K::TOP => matches!(keyword(before), K::SELECT | K::DISTINCT) && matches!(next, Token::Number(..)),
        _ => true,
    }
}

/// Whether `tokens` start like `n DAY`, `-a.n DAY` or `floor(n) DAY`.
fn starts_with_amount_and_unit(tokens: &[TokenWithSpan]) -> bool {
    let mut tokens = tokens.iter().map(|token| &token.token).peekable();
    tokens.next_if(|token| matches!(token, Token::Minus | Token::Plus));
    let is_amount = |token: &Token| match token {
        Token::Word(word) => !BETWEEN_EXPRESSIONS.contains(&word.keyword),
        _ => matches!(token, Token::Number(..) | Token::SingleQuotedString(_) | Token::LParen),
    };
    if !tokens.peek().is_some_and(|first| is_amount(first)) {
        return false;
    }
    tokens.next_if(|first| **first != Token::LParen);
    while tokens.next_if_eq(&&Token::Period).is_some() {
        tokens.next();
    }
    let mut depth = usize::from(tokens.next_if_eq(&&Token::LParen).is_some());
    while depth > 0 {
        match tokens.next() {
            Some(Token::LParen) => depth += 1,
            Some(Token::RParen) => depth -= 1,
            Some(_) => {}
            None => return false,
        }
    }
    matches!(tokens.next(), Some(Token::Word(word)) if Interval::of_unit(&word.value).is_some())
}
