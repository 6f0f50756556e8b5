//! The tokenizer on random bytes, against a plain reader that takes one character at a time.

use super::*;

type Record = Vec<(Vec<u8>, bool)>;

#[derive(Clone, Copy, PartialEq)]
enum State {
    BeforeField,
    Bare,
    Quoted,
    /// After a quote inside quotes, which either closes them or is the first of two.
    AfterQuote,
    /// After a backslash inside quotes, where that escapes a quote.
    AfterBackslash,
    Closed,
}

/// The records before the first fault, and that fault.
fn plain(bytes: &[u8], syntax: Syntax) -> (Vec<Record>, Option<Malformed>) {
    let is_spaced = !matches!(syntax.separator, Separator::Byte(_));
    let (mut records, mut record, mut text) = (Vec::new(), Record::new(), Vec::new());
    let (mut state, mut has_bytes) = (State::BeforeField, false);
    let bytes = [bytes, b"\n"].concat();
    for (at, &byte) in bytes.iter().enumerate() {
        let ends_line = b"\r\n".contains(&byte);
        let joins_words = state == State::Bare && byte == b' ' && !b" \t\r\n".contains(&bytes[at + 1]);
        let separates = match syntax.separator {
            Separator::Byte(separator) => byte == separator,
            Separator::Spaces => b" \t".contains(&byte),
            Separator::Gaps => b" \t".contains(&byte) && !joins_words,
        };
        let is_quote = Some(byte) == syntax.quote;
        has_bytes |= !ends_line;
        match (state, byte) {
            (State::Quoted, b'\\') if syntax.has_backslashes => state = State::AfterBackslash,
            (State::Quoted, _) if is_quote => state = State::AfterQuote,
            (State::Quoted, _) => text.push(byte),
            (State::AfterBackslash, _) => {
                text.extend((!is_quote && byte != b'\\').then_some(b'\\'));
                text.push(byte);
                state = State::Quoted;
            }
            (State::AfterQuote, _) if is_quote && !syntax.has_backslashes => {
                text.push(byte);
                state = State::Quoted;
            }
            _ if separates || ends_line => {
                let is_quoted = matches!(state, State::AfterQuote | State::Closed);
                let mut field = std::mem::take(&mut text);
                while !is_quoted && syntax.padding != Padding::None && field.first() == Some(&b' ') {
                    field.remove(0);
                }
                while !is_quoted && syntax.padding == Padding::Both && field.last().is_some_and(u8::is_ascii_whitespace)
                {
                    field.pop();
                }
                if has_bytes && !(is_spaced && state == State::BeforeField) {
                    record.push((field, is_quoted));
                }
                if ends_line && std::mem::take(&mut has_bytes) {
                    records.push(std::mem::take(&mut record));
                }
                state = State::BeforeField;
            }
            (State::AfterQuote | State::Closed, b' ') => state = State::Closed,
            (State::AfterQuote | State::Closed, _) => return (records, Some(Malformed::TextAfterQuote)),
            (State::BeforeField, _) if is_quote => {
                text.clear();
                state = State::Quoted;
            }
            (State::BeforeField, b' ') => text.push(byte),
            (State::BeforeField | State::Bare, _) => {
                text.push(byte);
                state = State::Bare;
            }
        }
    }
    (records, (state == State::Quoted).then_some(Malformed::Unfinished))
}

fn tokenized(bytes: &[u8], syntax: Syntax, is_complete: bool) -> (Vec<Record>, Option<Malformed>) {
    let tokenizer = Tokenizer { bytes, position: 0, syntax, is_complete, landmarks: None };
    let found = records_of(Tokenizer { landmarks: syntax.landmarks(bytes).as_ref(), ..tokenizer });
    assert_eq!(found, records_of(tokenizer), "{}", bytes.escape_ascii());
    found
}

fn records_of(mut tokenizer: Tokenizer) -> (Vec<Record>, Option<Malformed>) {
    let (mut records, mut fields) = (Vec::new(), Vec::new());
    while tokenizer.has_record() {
        if let Err(fault) = tokenizer.record(&mut fields) {
            return (records, Some(fault));
        }
        records.push(fields.iter().map(|field| (field.unescaped().into_owned(), field.is_quoted)).collect());
    }
    (records, None)
}

#[test]
fn random_bytes_are_cut_as_a_plain_reader_cuts_them() {
    let separators =
        [Separator::Byte(b','), Separator::Byte(b'\t'), Separator::Byte(b' '), Separator::Spaces, Separator::Gaps];
    let seeds = crate::table::fuzz_seeds(20_000);
    let mut sound = 0;
    for seed in seeds.clone() {
        let mut random = fastrand::Rng::with_seed(seed);
        let syntax = Syntax {
            most_fields: usize::MAX,
            separator: random.choice(separators).unwrap(),
            padding: random.choice([Padding::None, Padding::Leading, Padding::Both]).unwrap(),
            quote: random.choice([None, Some(b'b'), Some(b'"'), Some(b'"'), Some(b'"')]).unwrap(),
            has_backslashes: random.u8(..4) == 0,
        };
        crate::column::IS_PORTABLE.set(seed % 3 == 0);
        let mut bytes: Vec<u8> =
            (0..random.usize(..30)).map(|_| *random.choice(b"ab\\\xff,,\t  \"\"\r\n").unwrap()).collect();
        let middle = bytes.len() / 2;
        bytes.splice(middle..middle, vec![b'a'; [0, random.usize(..130)][seed as usize % 2]]);
        let (expected, fault) = plain(&bytes, syntax);
        let context = format!("seed {seed}: {} with {syntax:?}", bytes.escape_ascii());
        // A part of the bytes may end in the middle of a record, but gives no record that the whole does not.
        let (early, early_fault) = tokenized(&bytes[..random.usize(..=bytes.len())], syntax, false);
        assert!(expected.starts_with(&early), "{context}");
        assert!(early_fault != Some(Malformed::TextAfterQuote) || early_fault == fault, "{context}");
        sound += u64::from(fault.is_none());
        assert_eq!(tokenized(&bytes, syntax, true), (expected, fault), "{context}");
    }
    assert!(sound > seeds.end / 4 && sound < seeds.end, "{sound} inputs had no fault");
}
