//! Every pair of operators groups as it does in DuckDB 2.0.

use sqlparser::tokenizer::Tokenizer;

use super::*;

/// From the loosest. Each `_` at an end is an operand.
const LEVELS: [&[&str]; 16] = [
    &["_ OR _"],
    &["_ AND _"],
    &["NOT _"],
    &["_ IS NULL", "_ IS NOT NULL", "_ ISNULL", "_ NOTNULL", "_ NOT NULL", "_ IS TRUE", "_ IS NOT FALSE"],
    &["_ IS DISTINCT FROM _", "_ IS NOT DISTINCT FROM _"],
    &["_ = _", "_ <> _", "_ < _", "_ <= _", "_ > _", "_ >= _"],
    &[
        "_ IN (x)",
        "_ NOT IN (SELECT 1)",
        "_ BETWEEN x AND _",
        "_ NOT BETWEEN x AND _",
        "_ LIKE _",
        "_ NOT ILIKE _",
        "_ LIKE x ESCAPE _",
        "_ SIMILAR TO _",
        "_ ~ _",
        "_ !~* _",
        "_ ~~ _",
    ],
    &["_ || _", "_ ^@ _", "_ = ANY (x)", "_ < ALL (x)"],
    &["_ & _", "_ | _", "_ << _", "_ >> _"],
    &["~ _"],
    &["_ + _", "_ - _"],
    &["_ * _", "_ / _", "_ // _", "_ % _"],
    &["_ ^ _", "_ ** _"],
    &["_ AT TIME ZONE _"],
    &["- _", "+ _"],
    &["_ ::INT"],
];

/// The tree in prefix notation, without its parentheses and places.
fn shape(sql: &str) -> String {
    let tokens = respell_operators(Tokenizer::new(&DuckDb, sql).tokenize_with_location().unwrap());
    let mut parser = Parser::new(&DuckDb).with_tokens(tokens.into_iter().map(|token| token.token).collect());
    let tree = parser.parse_expr().unwrap_or_else(|fault| panic!("{sql}: {fault}"));
    assert_eq!(parser.peek_token().token, Token::EOF, "{sql}");
    format!("{tree:?}").replace("Nested", "").replace(['(', ')'], "")
}

#[test]
fn an_operand_between_two_operators_goes_to_the_tighter_or_else_the_left() {
    let operators = || LEVELS.iter().enumerate().flat_map(|(level, forms)| forms.iter().map(move |form| (level, form)));
    for (left_level, left) in operators() {
        for (right_level, right) in operators() {
            let (Some(before), Some(after)) = (left.strip_suffix('_'), right.strip_prefix('_')) else { continue };
            let (before, after) = (before.replace('_', "a"), after.replace('_', "c"));
            let to_left = shape(&format!("({before} b) {after}"));
            let to_right = shape(&format!("{before} (b {after})"));
            assert_ne!(to_left, to_right);
            let expected = if left_level >= right_level { to_left } else { to_right };
            assert!(shape(&format!("{before} b {after}")) == expected, "{before} b {after}");
        }
    }
}

#[test]
fn not_exists_is_no_tighter_than_another_not() {
    assert_eq!(shape("NOT EXISTS (SELECT 1) IS NULL"), shape("NOT (EXISTS (SELECT 1) IS NULL)"));
    assert_eq!(shape("NOT EXISTS (SELECT 1) AND b"), shape("(NOT EXISTS (SELECT 1)) AND b"));
}

#[test]
fn isnull_is_a_name_only_where_no_test_can_stand() {
    assert_eq!(shape("t.a isnull"), shape("t.a IS NULL"));
    for sql in ["t.isnull", "\"isnull\"", "isnull(a, b)", "(SELECT 1 AS isnull)"] {
        assert!(shape(sql).contains("\"isnull\""), "{sql}");
    }
}

#[test]
fn arithmetic_before_a_complement_is_as_loose_as_concatenation() {
    assert_eq!(shape("a + b * ~c & d"), shape("(a + b) * ((~c) & d)"));
}
