//! Which tables and columns a query may use, as far as its tokens tell. Files are opened before any name is bound.

use sqlparser::keywords::{Keyword, RESERVED_FOR_TABLE_ALIAS};
use sqlparser::tokenizer::{Token, TokenWithSpan, Word};

use crate::table::Mentions;

/// `tokens` are without white space.
pub fn mentions_in(tokens: &[TokenWithSpan]) -> Mentions {
    let mut mentions = Mentions { has_wildcard: reads_unnamed_columns(tokens), ..Mentions::wildcard() };
    for (position, token) in tokens.iter().enumerate().skip(1) {
        let before = &tokens[position - 1].token;
        let after = tokens.get(position + 1).map_or(&Token::EOF, |next| &next.token);
        if let Token::Word(Word { value: name, .. }) | Token::SingleQuotedString(name) = &token.token
            && (starts_table(before) || keyword(before) == Keyword::LATERAL)
            && *after != Token::Period
        {
            mentions.possible_tables.insert(name.to_lowercase());
        }
        match &token.token {
            Token::Mul => mentions.has_wildcard |= may_precede_wildcard(before) || may_follow_wildcard(after),
            Token::Word(word) => {
                mentions.words.insert(word.value.to_lowercase());
                let is_keyword = word.keyword == Keyword::FROM || RESERVED_FOR_TABLE_ALIAS.contains(&word.keyword);
                let is_own_name = !is_keyword || *before == Token::Period;
                if is_own_name && may_precede_column(before) && !matches!(after, Token::Period | Token::LParen) {
                    mentions.likely_columns.insert(word.value.to_lowercase());
                }
            }
            _ => {}
        }
    }
    mentions
}

pub fn keyword(token: &Token) -> Keyword {
    if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword }
}

/// In capitals. It is empty unless the token is a word without quotes.
pub fn word(token: Option<&TokenWithSpan>) -> String {
    match token.map(|token| &token.token) {
        Some(Token::Word(word)) if word.quote_style.is_none() => word.value.to_uppercase(),
        _ => String::new(),
    }
}

/// Whether there may be a NATURAL join, or an alias that renames a table's columns.
fn reads_unnamed_columns(tokens: &[TokenWithSpan]) -> bool {
    use Keyword::{BY, FROM, HAVING, JOIN, NATURAL, ON, QUALIFY, SELECT, WHERE};
    // For the query, and each open parenthesis in it: the last keyword that began a clause.
    let mut clauses = vec![SELECT];
    for (position, token) in tokens.iter().enumerate() {
        let before = |steps: usize| position.checked_sub(steps).map_or(&Token::EOF, |at| &tokens[at].token);
        let depth = clauses.len() - 1;
        match (&token.token, keyword(&token.token)) {
            (Token::LParen, _) if clauses[depth] == FROM && starts_table(before(1)) => clauses.push(FROM),
            (Token::LParen, _) => {
                let is_alias = !starts_table(before(2)) && !RESERVED_FOR_TABLE_ALIAS.contains(&keyword(before(1)));
                if clauses[depth] == FROM && is_alias {
                    return true;
                }
                clauses.push(SELECT);
            }
            (Token::RParen, _) => clauses.truncate(depth.max(1)),
            (_, NATURAL) => return true,
            (Token::Comma, _) if clauses[depth] == ON => clauses[depth] = FROM,
            (_, FROM | JOIN) => clauses[depth] = FROM,
            (_, ON) if clauses[depth] == FROM => clauses[depth] = ON,
            (_, SELECT | WHERE | BY | HAVING | QUALIFY) => clauses[depth] = SELECT,
            _ => {}
        }
    }
    false
}

fn starts_table(token: &Token) -> bool {
    matches!(keyword(token), Keyword::FROM | Keyword::JOIN) || matches!(token, Token::Comma | Token::LParen)
}

fn may_follow_wildcard(token: &Token) -> bool {
    *token == Token::Comma || matches!(keyword(token), Keyword::FROM | Keyword::EXCLUDE)
}

fn may_precede_wildcard(token: &Token) -> bool {
    match token {
        Token::Word(word) => matches!(word.keyword, Keyword::SELECT | Keyword::DISTINCT | Keyword::ALL),
        other => matches!(other, Token::Comma | Token::Period),
    }
}

fn may_precede_column(token: &Token) -> bool {
    use Keyword::{AND, BETWEEN, BY, DISTINCT, ELSE, HAVING, NOT, ON, OR, SELECT, THEN, WHEN, WHERE};
    match token {
        Token::Word(word) => {
            [SELECT, DISTINCT, WHERE, ON, BY, HAVING, AND, OR, NOT, BETWEEN, WHEN, THEN, ELSE].contains(&word.keyword)
        }
        other => {
            !matches!(other, Token::RParen | Token::SingleQuotedString(_) | Token::Number(..) | Token::DoubleColon)
        }
    }
}
