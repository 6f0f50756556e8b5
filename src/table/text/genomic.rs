//! BED, GFF, GTF and VCF, whose specifications settle what would otherwise be guessed.

use super::content::Content;
use super::dialect::Dialect;
use super::head::{HEAD_ROWS, Head, Row};
use super::notation::short_integer;
use super::tokenizer::Separator;
use super::top::Top;
use crate::column::parse;
use crate::error::Result;
use crate::query::Type;
use crate::table::schema::TableColumn;

const SEARCHED_BYTES: u64 = 1 << 20;
const BED_LINES: [&str; 4] = ["track ", "track\t", "browser ", "browser\t"];
const BED_NAMES: &str =
    "chrom start end name score strand thickStart thickEnd itemRgb blockCount blockSizes blockStarts";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Genomic {
    /// With so many of its columns as the specification names them.
    Bed(usize),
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
        let cells: Vec<&[u8]> = first.splitn(4, u8::is_ascii_whitespace).collect();
        let is_interval = |cells: &[&[u8]]| {
            cells[0].starts_with(b"chr") && cells[1..3].iter().all(|cell| short_integer(cell).is_some())
        };
        match extension {
            "bed" => Some(Self::Bed(12)),
            "narrowpeak" | "broadpeak" | "gappedpeak" => Some(Self::Bed(6)),
            "bedgraph" | "bdg" | "bedpe" => Some(Self::Bed(3)),
            "gff" | "gff2" | "gff3" | "gtf" => Some(Self::Gff),
            "vcf" => Some(Self::Vcf),
            "csv" => None,
            _ if opens_with(b"##gff-version") => Some(Self::Gff),
            _ if opens_with(b"##fileformat=VCF") => Some(Self::Vcf),
            _ if is_track || cells.len() == 4 && first.contains(&b',') && is_interval(&cells) => Some(Self::Bed(3)),
            _ => None,
        }
    }

    pub fn comments(self) -> Vec<String> {
        let own: &[&str] = if let Self::Bed(_) = self { &BED_LINES } else { &[] };
        ["#"].iter().chain(own).map(|comment| comment.to_string()).collect()
    }

    fn names(self) -> Vec<&'static str> {
        match self {
            Self::Bed(count) => BED_NAMES.split(' ').take(count).collect(),
            Self::Gff => "seqid source type start end score strand phase attributes".split(' ').collect(),
            Self::Vcf => "CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(' ').collect(),
        }
    }

    /// Tabs, but BED allows spaces too. `None` for a file that only has the name of the format.
    pub fn separator(head: &Head) -> Option<Separator> {
        match head.line(head.body) {
            line if line.is_empty() || line.contains(&b'\t') => Some(Separator::Byte(b'\t')),
            line => line.contains(&b' ').then_some(Separator::Spaces),
        }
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
            Self::Bed(_) => 3,
            Self::Gff => 9,
            Self::Vcf => 8,
        }
    }

    /// Adds what the specification says of each column.
    pub fn describe(self, columns: &mut [TableColumn]) {
        for (column, name) in columns.iter_mut().zip(self.names()) {
            column.other_names.push(name.to_owned());
        }
        for (position, column) in columns.iter_mut().enumerate() {
            column.is_hidden = false;
            // Chromosomes may all be numbers in one file, and include X in the next.
            column.alternative = (position == 0).then_some(Type::Text);
            // A sample's `1:35` is no time of day.
            if self == Self::Vcf && position >= 7 {
                column.ty = Ok(Type::Text);
            }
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
