//! Numbers the distinct texts of many batches, in either form, in the order in which they are first seen.

use super::text_table::TextTable;
use super::{ABSENT, Texts, pick};

#[derive(Default)]
pub struct TextNumbering {
    table: TextTable,
    /// The numbers of the codes that have been seen.
    by_code: Vec<u32>,
}

impl TextNumbering {
    pub fn insert(&mut self, texts: &Texts) -> Vec<u32> {
        let Some(codes) = texts.codes() else { return self.table.insert(&texts.iter().collect::<Vec<_>>()) };
        let end = codes.iter().fold(0, |end, &code| end.max(code + 1)) as usize;
        self.by_code.resize(self.by_code.len().max(end), ABSENT);
        let numbers = pick(&self.by_code, codes);
        if !numbers.iter().fold(false, |any, &number| any | (number == ABSENT)) {
            return numbers;
        }
        let mut firsts = Vec::new();
        for (row, &code) in codes.iter().enumerate() {
            if self.by_code[code as usize] == ABSENT {
                // Only a mark that it has been seen. Its number follows below.
                self.by_code[code as usize] = 0;
                firsts.push(row);
            }
        }
        let new: Vec<&str> = firsts.iter().map(|&row| texts.get(row)).collect();
        for (row, number) in firsts.into_iter().zip(self.table.insert(&new)) {
            self.by_code[codes[row] as usize] = number;
        }
        pick(&self.by_code, codes)
    }

    /// In the order of their numbers.
    pub fn texts(&self) -> impl Iterator<Item = &[u8]> {
        self.table.texts()
    }

    pub fn count(&self) -> usize {
        self.table.count()
    }

    /// About the bytes that it takes.
    pub fn size(&self) -> usize {
        const SLOT_BYTES_A_TEXT: usize = 32;
        self.bytes() + self.count() * SLOT_BYTES_A_TEXT + size_of_val(&self.by_code[..])
    }

    /// About what the distinct texts take.
    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }
}
