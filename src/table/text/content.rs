//! The bytes of a text file after decompression and decoding.
//!
//! A plain file is read in place. Anything else is converted once, into a scratch file, so that it can be split too.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::sync::{Arc, OnceLock};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::{Deserialize, Serialize};

use super::json_lines;
use crate::error::{Error, Result};
use crate::table::InputFile;
use crate::table::file::{Window, copy_fault, scratch_file};
use crate::table::open::extension;

const GZIP: &[u8] = &[0x1f, 0x8b];
const ZSTD: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];

#[derive(Debug, Serialize, Deserialize)]
pub struct Content {
    pub file: InputFile,
    /// The name of an encoding that must be converted to UTF-8.
    encoding: Option<String>,
    is_compressed: bool,
    pub is_json: bool,
    /// Whether the bytes are known to be UTF-8, so that others are an error rather than Windows-1252.
    pub is_utf8: bool,
    #[serde(skip)]
    converted: OnceLock<Result<Converted>>,
}

#[derive(Debug)]
struct Converted {
    window: Window,
    json_keys: Vec<String>,
}

impl Content {
    pub fn new(file: InputFile, stated_encoding: Option<&str>) -> Result<Self> {
        let magic = file.head(4)?;
        let mut head = Vec::new();
        decompressed(&file)?.take(1024).read_to_end(&mut head).map_err(|cause| file.fault(cause))?;
        let unknown =
            |label: &str| Error::Query(format!("unknown encoding \"{label}\"; try utf-8, utf-16le or windows-1252"));
        let stated = stated_encoding
            .map(|label| Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| unknown(label)));
        let encoding = Encoding::for_bom(&head)
            .map(|(encoding, _)| encoding)
            .or(stated.transpose()?)
            .or_else(|| unmarked_utf16(&head));
        let (start, _) = encoding.unwrap_or(UTF_8).decode_with_bom_removal(&head);
        if head.starts_with(b"PK\x03\x04") {
            return Err(file.fault("this is a zip archive or a spreadsheet; unpack it, or save it as CSV"));
        }
        if start.contains('\0') {
            return Err(file.fault("not a text, Parquet or Arrow file; if it is UTF-32, save it as UTF-8"));
        }
        let is_json = match extension(&file.name).as_str() {
            "jsonl" | "ndjson" | "json" => true,
            "csv" | "tsv" => false,
            _ => start.trim_start().strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"')),
        };
        Ok(Self {
            is_utf8: encoding.is_some() || is_json,
            encoding: encoding.filter(|&encoding| encoding != UTF_8).map(|encoding| encoding.name().to_owned()),
            is_compressed: magic.starts_with(GZIP) || magic.starts_with(ZSTD),
            is_json,
            file,
            converted: OnceLock::new(),
        })
    }

    pub fn is_converted(&self) -> bool {
        self.is_compressed || self.is_json || self.encoding.is_some()
    }

    pub fn open(&self) -> Result<Window> {
        if self.is_converted() { Ok(self.converted()?.window.clone()) } else { self.file.open() }
    }

    pub fn json_keys(&self) -> Result<&[String]> {
        Ok(&self.converted()?.json_keys)
    }

    fn converted(&self) -> Result<&Converted> {
        self.converted.get_or_init(|| self.convert()).as_ref().map_err(Clone::clone)
    }

    fn convert(&self) -> Result<Converted> {
        let mut source = decompressed(&self.file)?;
        if let Some(encoding) = self.encoding.as_ref().and_then(|name| Encoding::for_label(name.as_bytes())) {
            source = Box::new(self.spool(|out| transcode(&mut source, encoding, out))?.0);
        }
        let (window, json_keys) = match self.is_json {
            true => self.spool(|out| json_lines::to_csv(BufReader::new(source), out))?,
            false => self.spool(|out| io::copy(&mut source, out).map(|_| Vec::new()))?,
        };
        Ok(Converted { window, json_keys })
    }

    fn spool<T>(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> Result<(Window, T)> {
        let file = scratch_file()?;
        let mut out = BufWriter::with_capacity(1 << 18, &file);
        let filled = fill(&mut out).and_then(|value| Ok((value, out.flush().and_then(|()| file.metadata())?.len())));
        let (value, length) = filled.map_err(|cause| copy_fault(&self.file.name, cause))?;
        drop(out);
        Ok((Window { file: Arc::new(file), position: 0, length }, value))
    }

    /// A fault at a byte offset. Lines are counted only now, which keeps them out of the scan.
    pub fn fault_at(&self, offset: u64, cause: impl std::fmt::Display) -> Error {
        match self.open().ok().and_then(|window| line_at(window, offset, self.is_json).ok()) {
            Some(line) => Error::Input(format!("{}, line {line}: {cause}", self.file.name.display())),
            None => self.file.fault(cause),
        }
    }
}

/// Converted JSON has one record for each line of its source, whatever line breaks its strings hold.
fn line_at(window: Window, offset: u64, skip_quoted: bool) -> io::Result<u64> {
    let (mut line, mut previous, mut is_quoted) = (1, 0, false);
    for byte in BufReader::new(window.take(offset)).bytes() {
        let byte = byte?;
        is_quoted ^= skip_quoted && byte == b'"';
        line += u64::from(!is_quoted && (byte == b'\r' || byte == b'\n' && previous != b'\r'));
        previous = byte;
    }
    Ok(line)
}

fn decompressed(file: &InputFile) -> Result<Box<dyn Read>> {
    let (magic, window) = (file.head(4)?, file.open()?);
    Ok(if magic.starts_with(GZIP) {
        Box::new(flate2::read::MultiGzDecoder::new(window))
    } else if magic.starts_with(ZSTD) {
        Box::new(zstd::Decoder::new(window).map_err(|cause| file.fault(cause))?)
    } else {
        Box::new(window)
    })
}

/// In UTF-16, every other byte of digits and separators is zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|&(_, high)| zeros(high) * 4 > head.len() && zeros(1 - high) * 20 < head.len())
        .map(|(encoding, _)| encoding)
}

fn transcode(source: &mut dyn Read, encoding: &'static Encoding, out: &mut dyn Write) -> io::Result<()> {
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let (mut input, mut output) = (vec![0; 1 << 16], vec![0; 1 << 18]);
    loop {
        let count = source.read(&mut input)?;
        let (outcome, _, written) =
            decoder.decode_to_utf8_without_replacement(&input[..count], &mut output, count == 0);
        if outcome != DecoderResult::InputEmpty {
            return Err(io::Error::other(format!("not valid {}; set --encoding", encoding.name())));
        }
        out.write_all(&output[..written])?;
        if count == 0 {
            return Ok(());
        }
    }
}
