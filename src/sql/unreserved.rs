//! Frees the words that sqlparser reserves for other databases, so that `top`, `format` or `start` can be a name.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::mentions::keyword;
use crate::column::Interval;

/// Makes each such word a plain name, except where it begins its clause. `tokens` are without white space.
pub fn free_names(tokens: &mut [TokenWithSpan]) {
    for position in 0..tokens.len() {
        let at = |position: usize| tokens.get(position).map_or(&Token::EOF, |token| &token.token);
        let before = position.checked_sub(1).map_or(&Token::EOF, at);
        let is_name = *before == Token::Period
            || !is_keyword_here(keyword(at(position)), before, [1, 2, 3].map(|steps| at(position + steps)));
        if is_name && let Token::Word(word) = &mut tokens[position].token {
            word.keyword = Keyword::NoKeyword;
        }
    }
}

fn is_keyword_here(word: Keyword, before: &Token, after: [&Token; 3]) -> bool {
    use Keyword as K;
    let next = after[0];
    let is_constant = matches!(next, Token::Number(..) | Token::SingleQuotedString(_));
    let is_unit = |token: &Token| matches!(token, Token::Word(word) if Interval::of_unit(&word.value).is_some());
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
            let has_unit = match next {
                Token::Minus | Token::Plus => is_unit(after[2]),
                Token::Word(word) => {
                    !matches!(word.keyword, K::AS | K::FROM) && is_unit(after[1])
                        || word.keyword == K::NoKeyword && matches!(after[1], Token::Period | Token::LParen)
                }
                _ => false,
            };
            is_type || is_constant || *next == Token::LParen || has_unit
        }
        K::MINUS => {
            matches!(keyword(next), K::ALL | K::SELECT) || keyword(after[1]) == K::SELECT && *next == Token::LParen
        }
        K::TOP => matches!(keyword(before), K::SELECT | K::DISTINCT) && matches!(next, Token::Number(..)),
        _ => true,
    }
}
