//! DuckDB's joins that sqlparser does not know. Their tokens are respelled as joins that it does, in the same places.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::mentions::word;

/// `NEAREST count BY DISTANCE score`, or `BY SIMILARITY`.
pub struct Nearest<'a> {
    pub count: u64,
    pub is_similarity: bool,
    pub score: &'a Sql,
}

/// Whether the words of a join's kind start here.
fn starts_join(tokens: &[TokenWithSpan]) -> bool {
    let mut words = tokens.iter().map(|token| word(Some(token)));
    let kinds = ["INNER", "LEFT", "RIGHT", "FULL", "OUTER", "SEMI", "ANTI", "CROSS", "NATURAL"];
    words.find(|word| !kinds.contains(&word.as_str())).is_some_and(|word| word == "JOIN")
}

fn ends_frame(tokens: &[TokenWithSpan]) -> bool {
    matches!(word(tokens.last()).as_str(), "PRECEDING" | "FOLLOWING" | "ROW")
}

/// ASOF becomes the keyword GLOBAL, which is only a name where it was written. NEAREST becomes `ON placeholder OR`,
/// with a placeholder that no SQL can spell. `tokens` are without white space.
pub fn respell_joins(tokens: &[TokenWithSpan]) -> Result<Vec<TokenWithSpan>, (Span, String)> {
    let mut respelled: Vec<TokenWithSpan> = Vec::new();
    let mut rest = tokens;
    while let Some((first, others)) = rest.split_first() {
        let here = |token: Token| TokenWithSpan::new(token, first.span);
        let is_name = respelled.last().is_some_and(|last| {
            last.token == Token::Period || matches!(&last.token, Token::Word(word) if word.keyword == Keyword::AS)
        });
        if let Some((placeholder, after)) = nearest_clause(rest)? {
            respelled.extend(
                [Token::make_keyword("ON"), Token::Placeholder(placeholder), Token::make_keyword("OR")].map(here),
            );
            rest = after;
            continue;
        }
        match word(Some(first)).as_str() {
            _ if is_name || !matches!(first.token, Token::Word(_)) => respelled.push(first.clone()),
            "ASOF" if starts_join(others) => respelled.push(here(Token::make_keyword("GLOBAL"))),
            "POSITIONAL" if word(others.first()) == "JOIN" => {
                return Err((first.span, "POSITIONAL JOIN is not supported; join on row_number() OVER ()".into()));
            }
            "USING" if word(others.first()) == "SAMPLE" => {
                return Err((first.span, "USING SAMPLE is not supported".into()));
            }
            "EXPORT_STATE" if respelled.last().is_some_and(|last| last.token == Token::RParen) => {
                return Err((first.span, "EXPORT_STATE is not supported".into()));
            }
            "EXCLUDE" if ends_frame(&respelled) => {
                return Err((first.span, "EXCLUDE in a window's frame is not supported".into()));
            }
            _ => respelled.push(first.clone()),
        }
        rest = others;
    }
    Ok(respelled)
}

/// A NEAREST clause's placeholder, and the tokens from its score on.
type NearestClause<'a> = (String, &'a [TokenWithSpan]);

/// The one that starts `tokens`, if any does.
fn nearest_clause(tokens: &[TokenWithSpan]) -> Result<Option<NearestClause<'_>>, (Span, String)> {
    let start = usize::from(matches!(word(tokens.first()).as_str(), "APPROX" | "EXACT"));
    if word(tokens.get(start)) != "NEAREST" {
        return Ok(None);
    }
    let count = tokens.get(start + 1).filter(|token| matches!(token.token, Token::Number(..)));
    let by = start + 1 + usize::from(count.is_some());
    let measure = word(tokens.get(by + 1));
    if word(tokens.get(by)) != "BY" || !matches!(measure.as_str(), "DISTANCE" | "SIMILARITY") {
        return Ok(None);
    }
    let count = match count {
        None => 1,
        Some(written) => {
            let count = written.token.to_string().parse::<u64>().ok().filter(|&count| count > 0);
            count.ok_or_else(|| (written.span, "NEAREST takes a whole number above 0".to_owned()))?
        }
    };
    Ok(Some((format!("{measure} {count}"), &tokens[by + 2..])))
}

/// The clause that [`respell_joins`] wrote as this condition.
pub fn nearest(on: &Sql) -> Option<Nearest<'_>> {
    let Sql::BinaryOp { left, op: BinaryOperator::Or, right } = on else { return None };
    let Sql::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(placeholder), .. }) = &**left else {
        return None;
    };
    let (measure, count) = placeholder.split_once(' ')?;
    Some(Nearest { count: count.parse().ok()?, is_similarity: measure == "SIMILARITY", score: right })
}
