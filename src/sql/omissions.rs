//! Puts in the words and parentheses that DuckDB lets a query leave out and sqlparser does not.
//!
//! | Written | Parsed as |
//! |---|---|
//! | `count(*) FILTER (x > 1)` | `count(*) FILTER (WHERE x > 1)` |
//! | `RANGE '1'::INT PRECEDING` | `RANGE ('1')::INT PRECEDING` |
//! | `a JOIN b JOIN c ON p ON q` | `a JOIN (b JOIN c ON p) ON q` |

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::mentions::keyword;

/// `tokens` are without white space. A new token has the place of the one after it.
pub fn completed(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut additions = nested_joins(&tokens);
    for (position, token) in tokens.iter().enumerate() {
        let next = tokens.get(position + 1).map_or(&Token::EOF, |next| &next.token);
        let before =
            |steps: usize| position.checked_sub(steps).map_or(Keyword::NoKeyword, |at| keyword(&tokens[at].token));
        match token.token {
            Token::LParen if before(1) == Keyword::FILTER && keyword(next) != Keyword::WHERE => {
                additions.push((position + 1, Token::make_keyword("WHERE")));
            }
            // sqlparser takes a string there for the whole offset.
            Token::SingleQuotedString(_) if *next == Token::DoubleColon && starts_offset(before(2), before(1)) => {
                additions.extend([(position, Token::LParen), (position + 1, Token::RParen)]);
            }
            _ => {}
        }
    }
    additions.sort_by_key(|(position, _)| *position);
    let mut additions = additions.into_iter().peekable();
    let mut completed = Vec::with_capacity(tokens.len());
    for (position, token) in tokens.into_iter().enumerate() {
        while let Some((_, added)) = additions.next_if(|(at, _)| *at == position) {
            completed.push(TokenWithSpan::new(added, token.span));
        }
        completed.push(token);
    }
    completed
}

/// Whether the offset of a window's frame follows these two words.
fn starts_offset(first: Keyword, second: Keyword) -> bool {
    use Keyword::{AND, BETWEEN, FOLLOWING, GROUPS, PRECEDING, RANGE, ROW, ROWS};
    matches!(
        (first, second),
        (_, RANGE | ROWS | GROUPS) | (RANGE | ROWS | GROUPS, BETWEEN) | (PRECEDING | FOLLOWING | ROW, AND)
    )
}

/// A join that awaits its ON or USING.
struct OpenJoin {
    /// The position of its right side.
    right: usize,
    /// Whether that side has a join of its own.
    is_nested: bool,
}

/// The parentheses around each right side that is a join, with the positions before which they go. An ON belongs to the
/// nearest JOIN that lacks one.
fn nested_joins(tokens: &[TokenWithSpan]) -> Vec<(usize, Token)> {
    use Keyword::{ANTI, CROSS, FULL, INNER, JOIN, LEFT, NATURAL, ON, OUTER, RIGHT, SELECT, SEMI, USING};
    let mut parentheses = Vec::new();
    // Those at the present depth of parentheses, and those at each depth around it.
    let (mut open, mut around): (Vec<OpenJoin>, Vec<_>) = Default::default();
    for (position, token) in tokens.iter().enumerate() {
        match (&token.token, keyword(&token.token)) {
            (Token::LParen, _) => around.push(std::mem::take(&mut open)),
            (Token::RParen, _) => open = around.pop().unwrap_or_default(),
            (_, SELECT) => open.clear(),
            (_, JOIN) => {
                if let Some(outer) = open.last_mut() {
                    outer.is_nested = true;
                }
                let mut kind = tokens[..position].iter().rev().map(|token| keyword(&token.token));
                let first = kind.find(|word| ![INNER, LEFT, RIGHT, FULL, OUTER, SEMI, ANTI].contains(word));
                if !matches!(first, Some(CROSS | NATURAL)) {
                    open.push(OpenJoin { right: position + 1, is_nested: false });
                }
            }
            (_, ON | USING) => {
                if let Some(OpenJoin { right, is_nested: true }) = open.pop() {
                    parentheses.extend([(right, Token::LParen), (position, Token::RParen)]);
                }
            }
            _ => {}
        }
    }
    parentheses
}
