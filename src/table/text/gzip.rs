//! Reads the members of a gzip file one after another, and notices a bgzip file that is cut between two of them.
//!
//! Each block of bgzip is a whole gzip member, so only the empty block that ends the file shows that none is missing.
//! That block also stands between files that have been concatenated.

use std::io::{self, BufRead, Read};

use flate2::GzHeader;
use flate2::bufread::GzDecoder;

const NO_END_BLOCK: &str = "bgzip's end-of-file block is missing; if the file is whole, unpack it with gunzip";

pub struct GzipMembers<R> {
    /// `None` at the end.
    member: Option<GzDecoder<R>>,
    has_given_bytes: bool,
    /// Whether the member before this one was a block of bgzip with data.
    follows_data_block: bool,
    /// Whether the bytes run to the end of the file. If not, a block of bgzip follows them.
    ends_file: bool,
}

impl<R: BufRead> GzipMembers<R> {
    pub fn new(packed: R, ends_file: bool) -> Self {
        Self { member: Some(GzDecoder::new(packed)), has_given_bytes: false, follows_data_block: false, ends_file }
    }

    fn next_member(&mut self, finished: GzDecoder<R>) -> io::Result<()> {
        let is_block = finished.header().is_some_and(is_bgzip);
        let is_data_block = is_block && self.has_given_bytes;
        let mut packed = finished.into_inner();
        let is_last = packed.fill_buf()?.is_empty();
        if is_last && self.ends_file && is_data_block || self.follows_data_block && !is_block {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, NO_END_BLOCK));
        }
        self.member = (!is_last).then(|| GzDecoder::new(packed));
        self.has_given_bytes = false;
        self.follows_data_block = is_data_block;
        Ok(())
    }
}

impl<R: BufRead> Read for GzipMembers<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                self.has_given_bytes |= count > 0;
                return Ok(count);
            }
            if let Some(finished) = self.member.take() {
                self.next_member(finished)?;
            }
        }
        Ok(0)
    }
}

/// Whether the header has the subfield `BC`, which holds a block's size.
fn is_bgzip(header: &GzHeader) -> bool {
    let mut subfields = header.extra().unwrap_or_default();
    while let &[first, second, low, high, ref rest @ ..] = subfields {
        if [first, second] == *b"BC" {
            return true;
        }
        subfields = rest.get(usize::from(u16::from_le_bytes([low, high]))..).unwrap_or_default();
    }
    false
}
