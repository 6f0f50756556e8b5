//! A stretch of an open file, read by position so that many readers share one handle.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use rustix::buffer::spare_capacity;
use rustix::io::{pread, retry_on_intr};

use super::pin::Pin;

#[derive(Clone, Debug)]
pub struct Window {
    file: Arc<File>,
    /// Where it begins in the file. All other offsets count from here.
    start: u64,
    position: u64,
    pub length: u64,
    /// What the file must still be after each read. A scratch file needs none.
    pin: Option<Pin>,
}

impl Window {
    /// The whole of an input file.
    pub fn of_input(file: File, pin: Pin) -> io::Result<Self> {
        pin.check(&file)?;
        Ok(Self { file: file.into(), start: 0, position: 0, length: pin.length, pin: Some(pin) })
    }

    /// Some bytes of a scratch file.
    pub fn of_copy(file: Arc<File>, bytes: Range<u64>) -> Self {
        Self { file, start: bytes.start, position: 0, length: bytes.end - bytes.start, pin: None }
    }

    /// A write changes the file's times before its bytes, so bytes that were read before this passed are the pinned ones.
    /// Only a write through a memory map may leave the times as they are.
    fn check_pin(&self) -> io::Result<()> {
        self.pin.map_or(Ok(()), |pin| pin.check(&self.file))
    }

    /// Another reader of the same bytes.
    pub fn at(&self, position: u64) -> Self {
        Self { position, ..self.clone() }
    }

    /// The bytes in `start..end`, as far as the window goes.
    pub fn range(&self, start: u64, end: u64) -> io::Result<Vec<u8>> {
        let length = end.min(self.length).saturating_sub(start) as usize;
        // The standard library reads by position only into bytes that have been cleared first.
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            let position = self.start.saturating_add(start).saturating_add(bytes.len() as u64);
            if retry_on_intr(|| pread(&self.file, spare_capacity(&mut bytes), position))? == 0 {
                self.check_pin()?;
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        self.check_pin()?;
        bytes.truncate(length);
        Ok(bytes)
    }
}

impl Read for Window {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = self.length.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..most], self.start.saturating_add(self.position))?;
        self.check_pin()?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Window {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.position)
    }
}
