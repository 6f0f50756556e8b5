//! BED, GFF, GTF and VCF, whose specifications settle what would otherwise be guessed.

use super::content::Content;
use super::dialect::Dialect;
use super::head::{HEAD_ROWS, Head, Row};
use super::lossless::Role;
use super::tokenizer::{Separator, Syntax, Tokenizer, is_line_end};
use super::top::Top;
use super::usual::short_integer;
use crate::column::parse;
use crate::error::Result;
use crate::table::names::positional_name;
use crate::table::schema::TableColumn;

const SEARCHED_BYTES: u64 = 1 << 20;
const BED_LINES: [&str; 4] = ["track ", "track\t", "browser ", "browser\t"];
const BED_NAMES: &str =
    "chrom start end name score strand thickStart thickEnd itemRgb blockCount blockSizes blockStarts";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Genomic {
    /// With so many of its columns as the specification names them.
    Bed(usize),
    /// Two intervals to a row.
    Bedpe,
    /// GTF too.
    Gff,
    Vcf,
}

impl Genomic {
    /// By the extension, or else by the first lines.
    pub fn of(extension: &str, head: &Head) -> Option<Self> {
        let opens_with = |start: &[u8]| head.hash_lines.first().is_some_and(|&at| head.line(at).starts_with(start));
        let first = head.line(head.body);
        let is_track = first.starts_with(b"browser position") || first.starts_with(b"track ") && first.contains(&b'=');
        match extension {
            "bed" => Some(Self::Bed(12)),
            "narrowpeak" | "broadpeak" | "gappedpeak" => Some(Self::Bed(6)),
            "bedgraph" | "bdg" => Some(Self::Bed(3)),
            "bedpe" => Some(Self::Bedpe),
            "gff" | "gff2" | "gff3" | "gtf" => Some(Self::Gff),
            "vcf" => Some(Self::Vcf),
            "csv" => None,
            _ if opens_with(b"##gff-version") => Some(Self::Gff),
            _ if opens_with(b"##fileformat=VCF") => Some(Self::Vcf),
            _ if is_track || has_blocks(first) || is_interval_with_list(first) => Some(Self::Bed(3)),
            _ => None,
        }
    }

    pub fn comments(self) -> Vec<String> {
        let own: &[&str] = if let Self::Bed(_) | Self::Bedpe = self { &BED_LINES } else { &[] };
        ["#"].iter().chain(own).map(|comment| comment.to_string()).collect()
    }

    fn names(self) -> Vec<&'static str> {
        match self {
            Self::Bed(count) => BED_NAMES.split(' ').take(count).collect(),
            Self::Bedpe => Self::Bed(3).names(),
            Self::Gff => "seqid source type start end score strand phase attributes".split(' ').collect(),
            Self::Vcf => "CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(' ').collect(),
        }
    }

    /// Tabs, but BED allows spaces too. `None` for a file that only has the name of the format.
    pub fn separator(self, head: &Head) -> Option<Separator> {
        let is_mixed = |line: &[u8]| {
            let is_spaced = tab_cells(line).take(3).any(|cell| cell.contains(&b' '));
            matches!(self, Self::Bed(_) | Self::Bedpe) && is_spaced && are_integers(&words(line), &[1, 2])
        };
        match head.line(head.body) {
            line if is_mixed(line) => Some(Separator::Spaces),
            line if line.is_empty() || line.contains(&b'\t') => Some(Separator::Byte(b'\t')),
            line => line.contains(&b' ').then_some(Separator::Spaces),
        }
    }

    /// These formats have no quoting, but R, pandas and spreadsheets add it, around whole cells.
    pub fn has_quotes(head: &Head) -> bool {
        let lines = head.bytes[head.body..].split(|&byte| is_line_end(byte)).take(HEAD_ROWS);
        let mut quoted = lines.flat_map(tab_cells).filter(|cell| cell.starts_with(b"\"")).peekable();
        let is_whole = |cell: &[u8]| {
            let mut tokenizer =
                Tokenizer { bytes: cell, position: 0, syntax: Syntax::CSV, is_complete: true, landmarks: None };
            let mut fields = Vec::new();
            tokenizer.record(&mut fields).is_ok() && fields.len() == 1
        };
        head.line(head.body).starts_with(b"\"") || quoted.peek().is_some() && quoted.all(is_whole)
    }

    /// The header is a first row without a position, or the last comment if that has a name for each column.
    pub fn top<'a>(self, head: &'a Head, dialect: &Dialect, stated_header: Option<bool>) -> Top<'a> {
        let mut data = head.rows(dialect, head.body, HEAD_ROWS);
        let position = if self == Self::Gff { 3 } else { 1 };
        let lacks_position = |row: &Row| row.cells.len() > position && parse::float(&row.text(position)).is_none();
        let is_header = |row: &Row| {
            let is_named = dialect.syntax.separator != Separator::Spaces || row.text(0).to_lowercase().contains("chr");
            is_named && lacks_position(row) && data.first().is_none_or(|first| first.cells.len() == row.cells.len())
        };
        let after_hash =
            |&start: &usize| start + head.line(start).iter().take_while(|byte| b"# ".contains(byte)).count();
        let comment =
            head.hash_lines.last().and_then(|start| head.row_at(dialect, after_hash(start))).filter(is_header);
        let has_plain_header =
            data.first().is_some_and(|first| lacks_position(first) || stated_header.is_some() && comment.is_none());
        let header = match stated_header {
            Some(false) => None,
            _ if has_plain_header => Some(data.remove(0)),
            _ => comment,
        };
        Top { header, is_comment: true, data, ..Top::default() }
    }

    /// How many columns a file without rows has.
    pub fn least_width(self) -> usize {
        match self {
            Self::Bed(_) | Self::Bedpe => 3,
            Self::Gff => 9,
            Self::Vcf => 8,
        }
    }

    /// Adds what the specification says of each column.
    pub fn describe(self, columns: &mut [TableColumn]) -> Vec<Role> {
        for (column, name) in columns.iter_mut().zip(self.names()) {
            column.other_names.push(name.to_owned());
        }
        columns.iter_mut().for_each(|column| column.is_hidden = false);
        (0..columns.len()).map(|position| self.role(position, columns)).collect()
    }

    fn role(self, position: usize, columns: &[TableColumn]) -> Role {
        // A header may say that BED's fourth column is something else.
        let may_be_name = || {
            let name = columns[position].name.to_lowercase();
            name == positional_name(position) || name.contains("name") || name.ends_with("id")
        };
        match (self, position) {
            (_, 0) | (Self::Bedpe, 3) | (Self::Gff, 1 | 2 | 8) | (Self::Vcf, 2..=4 | 6) => Role::Name,
            (Self::Bed(3), 3) if columns.len() == 4 => Role::Value,
            (Self::Bed(_), 3) if may_be_name() => Role::NameOrValue,
            (Self::Bedpe, 6) => Role::NameOrValue,
            (Self::Bed(_), 5) | (Self::Bedpe, 8 | 9) | (Self::Gff, 6) => Role::Strand,
            (Self::Vcf, 7..) => Role::Text,
            _ => Role::Value,
        }
    }

    /// A GFF file may end in sequences.
    pub fn end_of_rows(self, content: &Content, length: u64) -> Result<u64> {
        const MARKERS: [&[u8]; 2] = [b"\n##FASTA", b"\n>"];
        for start in (0..length).step_by(SEARCHED_BYTES as usize).take_while(|_| self == Self::Gff) {
            let bytes = content.range(start, start + SEARCHED_BYTES + MARKERS[0].len() as u64)?;
            if let Some(at) = MARKERS.iter().filter_map(|marker| memchr::memmem::find(&bytes, marker)).min() {
                return Ok(start + at as u64 + 1);
            }
        }
        Ok(length)
    }
}

fn tab_cells(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| byte == b'\t')
}

fn words(line: &[u8]) -> Vec<&[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect()
}

fn are_integers(cells: &[&[u8]], columns: &[usize]) -> bool {
    columns.iter().all(|&column| cells.get(column).is_some_and(|cell| short_integer(cell).is_some()))
}

/// Whether the line has BED's twelve columns, whatever its chromosome is called.
fn has_blocks(line: &[u8]) -> bool {
    let cells = words(line);
    let is_list = |cell: &&[u8]| cell.iter().all(|byte| byte.is_ascii_digit() || *byte == b',');
    let has_strand = cells.get(5).is_some_and(|strand| matches!(strand, [b'+' | b'-' | b'.']));
    has_strand
        && are_integers(&cells, &[1, 2, 6, 7, 9])
        && cells.get(10..12).is_some_and(|lists| lists.iter().all(is_list))
}

/// Whether it starts like `chr1 100 200`, and has commas that are not plainly decimal marks as in `0,5`.
fn is_interval_with_list(line: &[u8]) -> bool {
    let cells = words(line);
    let is_list = |cell: &&[u8]| match cell.split(|&byte| byte == b',').collect::<Vec<_>>()[..] {
        [_] => false,
        [whole, fraction] => {
            let is_decimal = short_integer(whole).is_some() && fraction.first().is_some_and(u8::is_ascii_digit);
            !is_decimal || fraction.len() == 3 && short_integer(whole) != Some(0)
        }
        _ => true,
    };
    line.starts_with(b"chr") && are_integers(&cells, &[1, 2]) && cells[3..].iter().any(is_list)
}
