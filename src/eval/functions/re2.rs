//! DuckDB's patterns are in RE2's syntax. This respells them where the regex crate would read them differently.

const WORD: &str = "0-9A-Za-z_";
const SPACE: &str = r"\t\n\f\r\x20";

pub fn translated(pattern: &str) -> String {
    let (mut out, mut rest) = (String::new(), pattern);
    while let Some(character) = take(&mut rest) {
        match character {
            '\\' => escape(&mut rest, &mut out),
            '[' => class(&mut rest, &mut out),
            '{' if !is_count(rest) => out.push_str(r"\{"),
            _ => out.push(character),
        }
    }
    out
}

fn take(rest: &mut &str) -> Option<char> {
    let character = rest.chars().next()?;
    *rest = &rest[character.len_utf8()..];
    Some(character)
}

/// Moves all up to and with `end`, or all that is left.
fn copy_through(end: &str, rest: &mut &str, out: &mut String) {
    let (copied, after) = rest.split_at(rest.find(end).map_or(rest.len(), |at| at + end.len()));
    out.push_str(copied);
    *rest = after;
}

/// Whether a brace before this opens a count such as `{2,5}`. Any other stands for itself.
fn is_count(rest: &str) -> bool {
    let Some((inside, _)) = rest.split_once('}') else { return false };
    let (least, most) = inside.split_once(',').unwrap_or((inside, ""));
    !least.is_empty() && least.bytes().chain(most.bytes()).all(|byte| byte.is_ascii_digit())
}

/// What follows a backslash. RE2's digits, words and spaces are those of ASCII.
fn escape(rest: &mut &str, out: &mut String) {
    let Some(letter) = take(rest) else { return out.push('\\') };
    let negation = if letter.is_ascii_uppercase() { "^" } else { "" };
    match letter {
        'd' | 'D' => *out += &format!("[{negation}0-9]"),
        'w' | 'W' => *out += &format!("[{negation}{WORD}]"),
        's' | 'S' => *out += &format!("[{negation}{SPACE}]"),
        'b' | 'B' => *out += &format!(r"(?-u:\{letter})"),
        '<' | '>' => out.push(letter),
        'Q' => {
            let (quoted, after) = rest.split_once(r"\E").unwrap_or((rest, ""));
            *out += &regex::escape(quoted);
            *rest = after;
        }
        'p' | 'P' if let Some(name) = rest.strip_prefix("{^") => {
            out.push_str(if letter == 'p' { r"\P{" } else { r"\p{" });
            *rest = name;
            copy_through("}", rest, out);
        }
        _ => {
            out.extend(['\\', letter]);
            if matches!(letter, 'p' | 'P' | 'x') && rest.starts_with('{') {
                copy_through("}", rest, out);
            }
        }
    }
}

/// What follows an opening bracket. RE2's classes do not nest, and have no operators such as `&&`.
fn class(rest: &mut &str, out: &mut String) {
    out.push('[');
    if rest.starts_with('^') {
        out.extend(take(rest));
    }
    let mut is_first = true;
    while !rest.is_empty() && (is_first || !rest.starts_with(']')) {
        is_first = false;
        if rest.starts_with("[:") && rest.contains(":]") {
            copy_through(":]", rest, out);
            continue;
        }
        let is_single = member(rest, out);
        if is_single && rest.starts_with('-') && !rest.starts_with("-]") {
            out.extend(take(rest));
            member(rest, out);
        }
    }
    out.extend(take(rest));
}

/// Says whether it was one character, which may start a range.
fn member(rest: &mut &str, out: &mut String) -> bool {
    let Some(character) = take(rest) else { return false };
    if character != '\\' {
        *out += &regex::escape(character.encode_utf8(&mut [0; 4]));
        return true;
    }
    let is_set = rest.starts_with(['d', 'D', 'w', 'W', 's', 'S', 'p', 'P']);
    escape(rest, out);
    !is_set
}

/// A part of what `regexp_replace` puts in the place of a match.
pub enum Replacement {
    Text(String),
    Group(usize),
}

/// The parts of a replacement, in which `\1` is a group. They begin and end with a text, which may be empty.
/// `groups` counts the whole match too.
pub fn template(replacement: &str, groups: usize) -> Result<Vec<Replacement>, String> {
    let (mut parts, mut text, mut rest) = (Vec::new(), String::new(), replacement);
    while let Some(character) = take(&mut rest) {
        if character != '\\' {
            text.push(character);
            continue;
        }
        match take(&mut rest) {
            Some('\\') => text.push('\\'),
            Some(digit) if let Some(group) = digit.to_digit(10).filter(|&group| (group as usize) < groups) => {
                parts.extend([Replacement::Text(std::mem::take(&mut text)), Replacement::Group(group as usize)]);
            }
            _ => return Err(format!("in '{replacement}', a backslash must come before another or a group's number")),
        }
    }
    parts.push(Replacement::Text(text));
    Ok(parts)
}
