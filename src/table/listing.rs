//! The files that a path stands for, and how far their names say that they are data.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use super::home::{expand_home, split_home};
use super::kind::extension;
use crate::error::{Error, Result};

/// The path that stands for standard input.
pub const STANDARD_INPUT: &str = "-";

const DATA_EXTENSIONS: &str = "parquet parq pq arrow arrows feather ipc orc avro csv tsv psv tab tbl jsonl ndjson \
                               xlsx xlsm xlsb xls ods bed bedgraph bedpe narrowpeak broadpeak gff gff2 gff3 gtf vcf";
/// As often notes or settings as rows.
const VAGUE_EXTENSIONS: [&str; 4] = ["", "txt", "json", "dat"];
const DOCUMENTS: [&str; 8] =
    ["readme", "license", "licence", "changelog", "copying", "manifest", "md5sums", "sha256sums"];
/// How the names start of what Spark, Hadoop, macOS and thetaflow itself leave beside the data.
const MARKERS: [&str; 8] =
    ["_SUCCESS", "_metadata", "_common_metadata", "_committed_", "_started_", ".DS_Store", "._", ".thetaflow-"];
/// Where Spark and Hadoop keep what unfinished and failed tasks wrote.
const UNCOMMITTED: &str = "_temporary";
const WILDCARDS: [char; 3] = ['*', '?', '['];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Data,
    /// Data if it has a column in common with the files that surely are.
    Vague,
    /// Data only if its content is Parquet or Arrow.
    Unlikely,
}

pub struct Listed {
    pub path: PathBuf,
    pub standing: Standing,
}

#[derive(Default)]
pub struct Listing {
    /// The folder that was searched. Those below it may be Hive partitions.
    pub root: PathBuf,
    pub files: Vec<Listed>,
    /// Hidden files and folders, and whatever is no regular file.
    pub skipped: Vec<PathBuf>,
}

impl Listing {
    /// The files of a table's paths, in their order. Its root is the deepest folder that holds all the paths.
    pub fn of_table(patterns: &[String]) -> Result<Self> {
        let mut all = Self::default();
        for (position, pattern) in patterns.iter().enumerate() {
            let own = Self::of(pattern)?;
            own.refuse_logged_tables()?;
            if own.files.is_empty() && patterns.len() > 1 {
                return Err(Error::in_file(pattern.as_ref(), "no data files found"));
            }
            let shared = all.root.iter().zip(&own.root).take_while(|(a, b)| a == b).map(|(name, _)| name);
            all.root = if position == 0 { own.root.clone() } else { shared.collect() };
            all.files.extend(own.files);
            all.skipped.extend(own.skipped);
        }
        Ok(all)
    }

    pub fn of(pattern: &str) -> Result<Self> {
        let path = expand_home(pattern);
        let mut listing = Self { root: path.clone(), ..Self::default() };
        if path.is_dir() && pattern != STANDARD_INPUT {
            listing.add_folder(&path, &mut Vec::new())?;
        } else if path.exists() || !pattern.contains(WILDCARDS) {
            listing.files.push(Listed { path, standing: Standing::Data });
        } else {
            let plain_start = Path::new(pattern).iter().take_while(|name| !name.to_string_lossy().contains(WILDCARDS));
            listing.root = expand_home(plain_start.collect::<PathBuf>());
            match split_home(pattern) {
                Some((home, rest)) => listing.add_matches(&(glob::Pattern::escape(&home.to_string_lossy()) + rest))?,
                None => listing.add_matches(pattern)?,
            }
        }
        Ok(listing)
    }

    /// `above` holds the folders that led here, since a link may lead back to one.
    fn add_folder(&mut self, folder: &Path, above: &mut Vec<PathBuf>) -> Result<()> {
        let fault = |cause: std::io::Error| Error::in_file(folder, cause);
        let canonical = folder.canonicalize().map_err(fault)?;
        if above.contains(&canonical) {
            return Ok(());
        }
        above.push(canonical);
        let entries = fs::read_dir(folder).map_err(fault)?.map(|entry| entry.map(|entry| entry.path()));
        for path in entries.collect::<Result<BTreeSet<_>, _>>().map_err(fault)? {
            if is_marker(&path) {
                continue;
            }
            if is_hidden(&path) || path.exists() && !path.is_dir() && !path.is_file() {
                self.skipped.push(path);
            } else if path.is_dir() {
                self.add_folder(&path, above)?;
            } else {
                self.files.push(Listed { standing: standing(&path, Standing::Unlikely), path });
            }
        }
        above.pop();
        Ok(())
    }

    fn add_matches(&mut self, pattern: &str) -> Result<()> {
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let mut folders = Vec::new();
        for found in glob::glob_with(pattern, options).map_err(|cause| Error::in_file(pattern.as_ref(), cause))? {
            let path = found.map_err(|cause| Error::in_file(pattern.as_ref(), cause))?;
            let path = if path == Path::new(STANDARD_INPUT) { Path::new(".").join(path) } else { path };
            if path.iter().any(|name| name == UNCOMMITTED) && !pattern.contains(UNCOMMITTED) {
                self.skipped.push(path);
            } else if path.is_dir() {
                folders.push(path);
            } else if !is_marker(&path) {
                self.files.push(Listed { standing: standing(&path, Standing::Vague), path });
            }
        }
        self.add_matched_folders(folders)
    }

    /// They are searched if the pattern matches nothing else, as `year=202*` does.
    fn add_matched_folders(&mut self, folders: Vec<PathBuf>) -> Result<()> {
        let has_files = !self.files.is_empty();
        let entered: BTreeSet<PathBuf> =
            self.files.iter().flat_map(|file| file.path.ancestors()).map(Path::to_owned).collect();
        let untouched: BTreeSet<PathBuf> = folders.into_iter().filter(|folder| !entered.contains(folder)).collect();
        for folder in
            untouched.iter().filter(|folder| !folder.ancestors().skip(1).any(|above| untouched.contains(above)))
        {
            if has_files || is_hidden(folder) {
                self.skipped.push(folder.clone());
            } else {
                self.add_folder(folder, &mut Vec::new())?;
            }
        }
        Ok(())
    }

    /// In these table formats a log says which files count, and the others hold rows that were deleted or replaced.
    /// A single file of such a table may still be named.
    fn refuse_logged_tables(&self) -> Result<()> {
        let searched = self.files.iter().filter(|file| file.path != self.root);
        let mut folders: BTreeSet<&Path> = searched.filter_map(|file| file.path.parent()).collect();
        folders.extend(self.root.is_dir().then_some(self.root.as_path()));
        let root = Path::new(".").join(&self.root).canonicalize().ok();
        for folder in folders {
            let Ok(canonical) = Path::new(".").join(folder).canonicalize() else { continue };
            for candidate in canonical.ancestors() {
                if let Some(format) = logged_format(candidate) {
                    let cause = format!(
                        "this is {format} table, which is not supported: its files include rows that were deleted or \
                         replaced; export it to plain Parquet first"
                    );
                    return Err(Error::in_file(candidate, cause));
                }
                let is_below_root = root.as_ref().is_some_and(|root| candidate != root && candidate.starts_with(root));
                if !is_below_root && !may_be_in_logged_table(&name_of(candidate)) {
                    break;
                }
            }
        }
        Ok(())
    }
}

/// A partition, Iceberg's `data`, or the two random characters that Delta Lake has in place of partitions.
fn may_be_in_logged_table(folder: &str) -> bool {
    folder.contains('=') || folder == "data" || folder.len() == 2
}

fn logged_format(folder: &Path) -> Option<&'static str> {
    let mut metadata = fs::read_dir(folder.join("metadata")).into_iter().flatten().flatten();
    if folder.join("_delta_log").is_dir() {
        Some("a Delta Lake")
    } else if folder.join(".hoodie").is_dir() {
        Some("a Hudi")
    } else {
        metadata.any(|entry| name_of(&entry.path()).contains(".metadata.json")).then_some("an Iceberg")
    }
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or(OsStr::new("")).to_string_lossy().into_owned()
}

fn is_marker(path: &Path) -> bool {
    let name = name_of(path);
    let has_data_extension = standing(path, Standing::Unlikely) == Standing::Data && !name.starts_with('.');
    MARKERS.iter().any(|marker| name.starts_with(marker)) && !has_data_extension
        || name.starts_with('.') && name.ends_with(".crc")
}

/// A partition's column may start with an underscore. `~$` is Excel's lock on an open workbook.
fn is_hidden(path: &Path) -> bool {
    let name = name_of(path);
    name.starts_with('.') || name.starts_with("~$") || name.starts_with('_') && !name.contains('=')
}

/// `otherwise` is for an extension that is not known.
pub fn standing(path: &Path, otherwise: Standing) -> Standing {
    let extension = extension(path);
    let name = name_of(path).to_lowercase();
    let stem = name.split('.').next().unwrap_or_default();
    if DATA_EXTENSIONS.split(' ').any(|known| known == extension) {
        Standing::Data
    } else if DOCUMENTS.contains(&stem) || stem.starts_with("readme") {
        Standing::Unlikely
    } else if VAGUE_EXTENSIONS.contains(&extension.as_str()) {
        Standing::Vague
    } else {
        otherwise
    }
}
