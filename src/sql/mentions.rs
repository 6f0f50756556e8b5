//! Which columns a query may use, as far as its tokens tell. Files are opened before any name is bound.

use sqlparser::keywords::{Keyword, RESERVED_FOR_TABLE_ALIAS};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::table::Mentions;

/// `tokens` are without white space.
pub fn mentions_in(tokens: &[&TokenWithSpan]) -> Mentions {
    let mut mentions = Mentions { has_wildcard: false, ..Mentions::wildcard() };
    for (position, token) in tokens.iter().enumerate().skip(1) {
        let before = &tokens[position - 1].token;
        let after = tokens.get(position + 1).map_or(&Token::EOF, |next| &next.token);
        match &token.token {
            Token::Mul => mentions.has_wildcard |= may_precede_wildcard(before),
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
