//! Compressed files and zip archives.

use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use zip::ZipArchive;

use super::gzip::GzipMembers;
use crate::error::{Result, suggest};
use crate::store::{InputFile, RangeReader};
use crate::table::listing::{Standing, standing};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Packing {
    None,
    Gzip,
    Zstd,
    Bzip2,
    Xz,
    /// The file of this name in an archive.
    Zip(String),
    /// A spreadsheet's own file, which its reader unpacks.
    Workbook,
}

impl Packing {
    /// `member` chooses among the files of a zip archive.
    pub fn of(file: &InputFile, member: Option<&str>) -> Result<Self> {
        Ok(match file.head(10)?[..] {
            [0x1f, 0x8b, ..] => Self::Gzip,
            // pzstd starts with a frame that is to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, ..] | [b'B', b'Z', b'h', _, 0x17, 0x72, ..] => Self::Bzip2,
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => of_archive(file, member)?,
            [0xd0, 0xcf, 0x11, 0xe0, ..] => Self::Workbook,
            _ => Self::None,
        })
    }

    /// The name that tells the format of what is inside.
    pub fn inner_name(&self, file: &InputFile) -> PathBuf {
        if let Self::Zip(member) = self { member.into() } else { file.name.clone() }
    }

    /// Gives `read` the unpacked bytes. Several compressed streams in a row are one, as bgzip and pbzip2 write them.
    pub fn unpack<T>(&self, packed: RangeReader, read: impl FnOnce(&mut dyn Read) -> io::Result<T>) -> io::Result<T> {
        match self {
            Self::Zip(member) => read(&mut ZipArchive::new(buffered(packed))?.by_name(member)?).map_err(explained),
            _ => self.decompress(packed, true, read),
        }
    }

    /// The same for a part of a file that is no archive. `ends_file` says whether it is the last part.
    pub fn decompress<T>(
        &self,
        packed: impl Read,
        ends_file: bool,
        read: impl FnOnce(&mut dyn Read) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut packed = buffered(packed);
        let unpacked = match self {
            Self::None | Self::Workbook | Self::Zip(_) => return read(&mut packed),
            Self::Gzip => read(&mut GzipMembers::new(packed, ends_file)),
            Self::Zstd => read(&mut zstd::Decoder::with_buffer(packed)?),
            Self::Bzip2 => read(&mut bzip2::bufread::MultiBzDecoder::new(packed)),
            Self::Xz => read(&mut lzma_rust2::XzReader::new(packed, true)),
        };
        unpacked.map_err(explained)
    }

    /// Up to `length` of the first unpacked bytes.
    pub fn head(&self, file: &InputFile, length: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        let read = self.unpack(file.open()?, |bytes| bytes.take(length).read_to_end(&mut head));
        read.map_err(|cause| file.fault(format!("cannot be unpacked: {cause}")))?;
        Ok(head)
    }
}

fn buffered<R: Read>(packed: R) -> BufReader<R> {
    BufReader::with_capacity(1 << 15, packed)
}

fn explained(cause: io::Error) -> io::Error {
    match cause.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::other(format!("the compressed data is cut short ({cause})")),
        _ => cause,
    }
}

/// Whether it has no bytes, or unpacks to none.
pub fn is_empty(file: &InputFile) -> bool {
    /// No way of packing makes more than this of nothing.
    const MAX_BYTES: u64 = 512;
    let first_byte = || Packing::of(file, None)?.head(file, 1);
    file.length <= MAX_BYTES && first_byte().is_ok_and(|bytes| bytes.is_empty())
}

fn of_archive(file: &InputFile, wanted: Option<&str>) -> Result<Packing> {
    let damaged = |cause| file.fault(format!("not a readable zip archive or workbook ({cause})"));
    let archive = ZipArchive::new(BufReader::new(file.open()?)).map_err(damaged)?;
    let names = archive.file_names().map(|name| name.map(String::from));
    let mut names: Vec<String> = names.collect::<Result<_, _>>().map_err(damaged)?;
    if names.iter().any(|name| name == "[Content_Types].xml" || name == "mimetype") {
        return Ok(Packing::Workbook);
    }
    let base = |name: &str| name.rsplit('/').next().unwrap_or_default().to_owned();
    names.retain(|name| !base(name).is_empty() && !base(name).starts_with('.'));
    if let Some(wanted) = wanted {
        let found = names.iter().find(|name| *name == wanted).or(names.iter().find(|name| base(name) == wanted));
        let hint = suggest(wanted, names.iter().map(String::as_str));
        let unknown = || file.fault(format!("the archive has no file \"{wanted}\"{hint}"));
        return found.cloned().map(Packing::Zip).ok_or_else(unknown);
    }
    names.retain(|name| standing(Path::new(name), Standing::Vague) != Standing::Unlikely);
    match &names[..] {
        [only] => Ok(Packing::Zip(only.clone())),
        [] => Err(file.fault("the zip archive holds no data file")),
        _ => Err(file.fault(format!(
            "the zip archive holds several files; choose one with --sheet, or unpack it and name the folder{}",
            suggest("", names.iter().map(String::as_str))
        ))),
    }
}

/// An error if the file has changed, or if its compressed data is damaged or cut short.
pub fn check_whole(file: &InputFile) -> Result<()> {
    let packed = file.open()?;
    let Ok(packing) = Packing::of(file, None) else { return Ok(()) };
    let unpacked = packing.unpack(packed, |source| io::copy(source, &mut io::sink()));
    unpacked.map(drop).map_err(|cause| file.fault(cause))
}
