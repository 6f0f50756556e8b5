//! Rewrites JSON Lines as CSV with no header, so that one survey and one scan serve both.
//!
//! Columns are the keys in the order in which they first appear, so an early row may be short. Strings are quoted and
//! nothing else is, which keeps `"12"` apart from `12`. Arrays and objects become their JSON text.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{self, BufRead, Write};

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

struct Object<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("one JSON object on each line")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(entry) = entries.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

/// Returns the column names. Each row starts with a cell of its own, so that one of only NULLs is not a blank line.
pub fn to_csv(source: impl BufRead, out: &mut dyn Write) -> io::Result<Vec<String>> {
    let (mut keys, mut positions) = (Vec::new(), HashMap::new());
    for (number, line) in (1..).zip(source.split(b'\n')) {
        let at_line = |cause: &dyn std::fmt::Display| {
            io::Error::other(format!("line {number}: {}", cause.to_string().replace(" at line 1 column", " at column")))
        };
        let line = String::from_utf8(line?)
            .map_err(|_| at_line(&"the text is not valid UTF-8; name its encoding with --encoding"))?;
        let line = line.trim_start_matches('\u{feff}');
        if !line.trim().is_empty() {
            let mut cells = vec![None; keys.len()];
            for (key, value) in serde_json::from_str::<Object>(line).map_err(|cause| at_line(&cause))?.0 {
                let position = *positions.entry(key).or_insert_with_key(|key| {
                    keys.push(key.clone());
                    keys.len() - 1
                });
                cells.resize(keys.len(), None);
                cells[position] = Some(value.get()).filter(|value| *value != "null");
            }
            out.write_all(b"-")?;
            for cell in cells {
                let text: Cow<str> = match cell.unwrap_or_default() {
                    string if string.starts_with('"') => {
                        serde_json::from_str::<String>(string).map_err(|cause| at_line(&cause))?.into()
                    }
                    nested if nested.starts_with(['[', '{']) => nested.into(),
                    bare => {
                        write!(out, ",{bare}")?;
                        continue;
                    }
                };
                write!(out, ",\"{}\"", text.replace('"', "\"\""))?;
            }
        }
        out.write_all(b"\n")?;
    }
    if keys.is_empty() { Err(io::Error::other("the file is empty")) } else { Ok(keys) }
}
