//! Rewrites the flags that an error or a warning advises as the keywords of Python: `--header false` as `header=False`.
//!
//! A message also has the user's own text, which must stay as it is. Values and names are in quotes, a path comes before a
//! colon, and advice follows them after a semicolon. Only known names and the line of SQL come later still:
//!
//! ```text
//! a.csv, line 3: column "x" is text because of "--null"; use --null or --type if it should not be
//!                                                      ^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^
//! ```

use std::sync::LazyLock;

use pyo3::prelude::*;
use regex::{Captures, Regex};

/// A flag, and the value after it if there is one.
const FLAG: &str = r#"(?x)
    --table\ (?<table>[^"]*|\S*)=PATH$
    | \B--(?<flag>[a-z][a-z-]*)
      (?: ='(?<attached>[^']*)'
        | \ (?: (?<plain>true|false|[0-9]+)\b | (?<word>(?:auto|dmy|mdy|ymd|none)\b|[.,]\B) | '(?<quoted>\S{0,2})' ))?"#;
/// The same advice for SQL, which may follow a flag.
const FOR_SQL: &str = r"\([^()]*\ in\ read_csv\)";
/// What ends a value, a name or a path.
const END_OF_USERS_TEXT: &str = r#""|'\B|:\ "#;
/// What starts a list of known names, the line of SQL, and a further message.
const LISTS: [&str; 2] = ["; did you mean \"", "; there are: \""];
const SQL_LINE: &str = "\n  at line ";
const NOTE: &str = "\n  note: ";
/// The sentences that name a flag without a semicolon before it.
const BARE_ADVICE: [&str; 2] = ["use either --processes or --cluster, not both", "no line is left after --skip"];
/// The flags that take no value.
const SWITCHES: [&str; 4] = ["escape-formulas", "filename", "ignore-errors", "null-padding"];

static FLAGS: LazyLock<Regex> = LazyLock::new(|| pattern(FLAG));
/// Advice is matched too, so that the quotes around its values are passed over.
static FLAGS_AND_ENDS: LazyLock<Regex> =
    LazyLock::new(|| pattern(&format!("(?:{FLAG})|{FOR_SQL}|{END_OF_USERS_TEXT}")));

#[pyfunction]
pub fn with_keywords(message: &str) -> String {
    if !message.contains("--") {
        return message.to_owned();
    }
    message.split(NOTE).map(rewritten).collect::<Vec<_>>().join(NOTE)
}

/// Advice may stand both before and after a list of known names.
fn rewritten(message: &str) -> String {
    let (words, sql) = message.split_at(message.find(SQL_LINE).unwrap_or(message.len()));
    let list_start = LISTS.iter().filter_map(|list| words.find(list)).min();
    let (before_list, from_list) = words.split_at(list_start.unwrap_or(words.len()));
    [&with_advice_rewritten(before_list), &with_advice_rewritten(from_list), sql].concat()
}

fn with_advice_rewritten(words: &str) -> String {
    let Some(start) = start_of_advice(words) else { return words.to_owned() };
    [&words[..start], &FLAGS.replace_all(&words[start..], keyword)].concat()
}

fn pattern(text: &str) -> Regex {
    Regex::new(text).unwrap_or_else(|cause| unreachable!("a constant pattern is wrong: {cause}"))
}

fn start_of_advice(message: &str) -> Option<usize> {
    if let Some(sentence) = BARE_ADVICE.iter().find(|sentence| message.rsplit(": ").next() == Some(sentence)) {
        return Some(message.len() - sentence.len());
    }
    let users_texts = FLAGS_AND_ENDS.find_iter(message).filter(|part| !part.as_str().starts_with(['-', '(']));
    let own_start = users_texts.last().map_or(0, |part| part.end());
    Some(own_start + message[own_start..].find("; ")?)
}

fn keyword(found: &Captures) -> String {
    let part = |name: &str| found.name(name).map(|part| part.as_str());
    if let Some(table) = part("table") {
        return format!("Session.register({table:?}, ...), or give it to sql() as a keyword");
    }
    let flag = &found["flag"];
    let value = match (part("plain"), part("word").or(part("quoted")).or(part("attached"))) {
        (Some("true"), _) => "True".into(),
        (Some("false"), _) => "False".into(),
        (Some(number), _) => number.into(),
        (None, Some(text)) => format!("{text:?}"),
        (None, None) if SWITCHES.contains(&flag) => "True".into(),
        (None, None) => String::new(),
    };
    let name = match flag {
        "output" => return "write()".into(),
        "type" => "types".into(),
        _ => flag.replace('-', "_"),
    };
    if value.is_empty() { format!("`{name}`") } else { format!("`{name}={value}`") }
}
