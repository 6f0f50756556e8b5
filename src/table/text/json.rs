//! Rewrites JSON objects as CSV with no header, so that one survey and one scan serve both.
//!
//! The objects follow one another, as in JSON Lines, or are the items of an array. Columns are the keys in the order in
//! which they first appear, so an early row may be short. Strings are quoted and nothing else is, which keeps `"12"` apart
//! from `12`. Arrays and objects become their JSON text. Rows end in a carriage return, and the line feeds are those of
//! the source, so that a message can name the line.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt::Display;
use std::io::{self, BufRead, Write};

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// Past this an object is taken for one that was never closed.
const LONGEST_OBJECT: usize = 64 << 20;
/// What Python writes for the floats that JSON lacks.
const NON_FINITE: [&str; 2] = ["NaN", "Infinity"];
const RECORDS_ADVICE: &str = "rows must be objects, one to a line or in an array (in pandas, orient=\"records\")";

/// Returns the column names.
pub fn to_csv(source: impl BufRead, out: &mut dyn Write, warnings: &mut Vec<String>) -> io::Result<Vec<String>> {
    let mut objects = Objects { source, line: 1, place: Place::Outside };
    let mut columns = Columns::default();
    let mut object = Vec::new();
    let mut written_lines = 1;
    let mut rows = 0;
    let mut has_nested_value = false;
    while objects.find_next()? {
        let line = objects.line;
        for _ in written_lines..line {
            out.write_all(b"\n")?;
        }
        written_lines = line;
        let bare_words = objects.take(&mut object)?;
        let text = str::from_utf8(&object)
            .map_err(|_| at_line(line, "the text is not valid UTF-8; name its encoding with --encoding"))?;
        let cells = columns.cells(entries(text, &bare_words, line)?);
        has_nested_value |= cells.iter().any(|cell| cell.starts_with(['[', '{']));
        write_row(&cells, line, out)?;
        rows += 1;
    }
    if rows == 1 && has_nested_value {
        warnings.push(format!("its one object is read as one row; {RECORDS_ADVICE}"));
    }
    if columns.keys.is_empty() { Err(io::Error::other("the file is empty")) } else { Ok(columns.keys) }
}

fn at_line(line: usize, cause: impl Display) -> io::Error {
    io::Error::other(format!("line {line}: {cause}"))
}

/// serde_json counts lines from the start of what it was given, which is on `line`.
fn json_fault(line: usize, cause: &serde_json::Error) -> io::Error {
    let message = cause.to_string();
    let what = message.split(" at line ").next().unwrap_or_default();
    match cause.line() {
        ..=1 => at_line(line, what),
        lines => at_line(line + lines - 1, format!("{what}, in the object that starts on line {line}")),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Outside,
    /// In the outer array, after its bracket or a comma.
    BeforeItem,
    AfterItem,
}

/// Cuts a stream into its objects. They are parsed by serde_json, but it would hold a whole array in memory.
struct Objects<R> {
    source: R,
    line: usize,
    place: Place,
}

impl<R: BufRead> Objects<R> {
    /// Moves to the brace that opens the next object, if there is one.
    fn find_next(&mut self) -> io::Result<bool> {
        while let Some(&byte) = self.source.fill_buf()?.first() {
            self.place = match (self.place, byte) {
                (Place::Outside | Place::BeforeItem, b'{') => return Ok(true),
                (Place::Outside, b'[') | (Place::AfterItem, b',') => Place::BeforeItem,
                (Place::BeforeItem | Place::AfterItem, b']') => Place::Outside,
                // The bytes of a byte-order mark.
                (Place::Outside, 0xef | 0xbb | 0xbf) => Place::Outside,
                (place, _) if byte.is_ascii_whitespace() => place,
                (Place::AfterItem, _) => return Err(at_line(self.line, "expected `,` or `]`")),
                _ => return Err(at_line(self.line, format!("expected a JSON object; {RECORDS_ADVICE}"))),
            };
            self.line += usize::from(byte == b'\n');
            self.source.consume(1);
        }
        if self.place == Place::Outside { Ok(false) } else { Err(at_line(self.line, "the array is never closed")) }
    }

    /// Reads an object, or what there is of it. Returns the places outside strings where one of [`NON_FINITE`] may start.
    fn take(&mut self, object: &mut Vec<u8>) -> io::Result<Vec<usize>> {
        object.clear();
        let mut bare_words = Vec::new();
        let mut depth = 0;
        let mut is_in_string = false;
        let mut is_escaped = false;
        let mut is_closed = false;
        while !is_closed && object.len() < LONGEST_OBJECT {
            let chunk @ [_, ..] = self.source.fill_buf()? else { break };
            let mut length = 0;
            for &byte in chunk {
                length += 1;
                match byte {
                    _ if is_escaped => is_escaped = false,
                    b'"' => is_in_string = !is_in_string,
                    _ if is_in_string => is_escaped = byte == b'\\',
                    b'N' | b'I' => bare_words.push(object.len() + length - 1),
                    b'{' => depth += 1,
                    b'}' if depth > 1 => depth -= 1,
                    b'}' => {
                        is_closed = true;
                        break;
                    }
                    _ => {}
                }
            }
            object.extend_from_slice(&chunk[..length]);
            self.source.consume(length);
        }
        if !is_closed && object.len() >= LONGEST_OBJECT {
            return Err(at_line(self.line, format!("an object is never closed, or is over 64 MiB; {RECORDS_ADVICE}")));
        }
        self.line += memchr::memchr_iter(b'\n', object).count();
        if self.place == Place::BeforeItem {
            self.place = Place::AfterItem;
        }
        Ok(bare_words)
    }
}

/// Each key, and the text of its value. The parser is shown digits in place of `NaN`, and the values are then cut from
/// the same places of the original.
fn entries<'a>(object: &'a str, bare_words: &[usize], line: usize) -> io::Result<Vec<(String, &'a str)>> {
    let mut strict = Cow::Borrowed(object);
    for &at in bare_words {
        if let Some(word) = NON_FINITE.iter().find(|word| object[at..].starts_with(**word)) {
            strict.to_mut().replace_range(at..at + word.len(), &"1".repeat(word.len()));
        }
    }
    let Entries(entries) = serde_json::from_str(&strict).map_err(|cause| json_fault(line, &cause))?;
    let original = |value: &RawValue| {
        let start = value.get().as_ptr().addr() - strict.as_ptr().addr();
        &object[start..start + value.get().len()]
    };
    Ok(entries.into_iter().map(|(key, value)| (key, original(value))).collect())
}

struct Entries<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Entries<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Entries(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Entries<'de> {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(entry) = entries.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

#[derive(Default)]
struct Columns {
    keys: Vec<String>,
    positions: HashMap<String, usize>,
}

impl Columns {
    /// The values by column.
    fn cells<'a>(&mut self, entries: Vec<(String, &'a str)>) -> Vec<&'a str> {
        let mut cells = vec!["null"; self.keys.len()];
        for (key, value) in entries {
            match self.positions.get(&key) {
                Some(&position) => cells[position] = value,
                None => {
                    self.positions.insert(key.clone(), cells.len());
                    self.keys.push(key);
                    cells.push(value);
                }
            }
        }
        cells
    }
}

/// Each row starts with a cell of its own, so that one of only NULLs is not a blank line.
fn write_row(cells: &[&str], line: usize, out: &mut dyn Write) -> io::Result<()> {
    out.write_all(b"-")?;
    for &cell in cells {
        let text: Cow<str> = match cell.as_bytes() {
            [b'"', ..] => serde_json::from_str::<String>(cell).map_err(|cause| json_fault(line, &cause))?.into(),
            [b'[' | b'{', ..] => cell.into(),
            _ => {
                write!(out, ",{}", if cell == "null" { "" } else { cell })?;
                continue;
            }
        };
        write!(out, ",\"{}\"", text.replace('"', "\"\""))?;
    }
    out.write_all(b"\r")
}
