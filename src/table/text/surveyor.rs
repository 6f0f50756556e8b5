//! Who looks into text files before a query runs: this process's threads, or the hosts of a cluster.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::content::Content;
use super::detect::detect;
use super::dialect::Revision;
use super::file::TextFile;
use super::packed::{BlockTask, Unpacked};
use super::segments::Segments;
use super::survey::{ChunkSurvey, ChunkTask};
use crate::error::{Error, Result};
use crate::store::InputFile;
use crate::table::names::Mentions;
use crate::table::options::{Request, TextOptions};
use crate::table::threads::map_on_threads;
use crate::topology::ProcessId;

/// Each method gives one answer for each task, in order. A task of several chunks has an answer for each of them.
pub trait Surveyor {
    fn detect(&self, tasks: &[DetectTask]) -> Result<Vec<Result<TextFile>>>;

    fn survey(&self, tasks: &[SurveyTask]) -> Result<Vec<Survey>>;
}

/// So many of this process's threads.
pub struct OnThreads(pub usize);

impl Surveyor for OnThreads {
    fn detect(&self, tasks: &[DetectTask]) -> Result<Vec<Result<TextFile>>> {
        Ok(map_on_threads(tasks, self.0, DetectTask::run))
    }

    fn survey(&self, tasks: &[SurveyTask]) -> Result<Vec<Survey>> {
        let singles: Vec<SurveyTask> = tasks.iter().flat_map(SurveyTask::singles).collect();
        map_on_threads(&singles, self.0, SurveyTask::run).into_iter().collect()
    }
}

/// Work on a part of a file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum SurveyTask {
    /// Looks for the start of a compressed block.
    Search(BlockTask),
    Unpack(BlockTask),
    /// Surveys a chunk, and then those ranges of the same file that are listed with it.
    Chunks(ChunkTask, Vec<Range<u64>>),
}

/// The answer to the [`SurveyTask`] of the same kind.
#[derive(Debug, Serialize, Deserialize)]
pub enum Survey {
    Search(Option<u64>),
    Unpack(Option<Unpacked>),
    Chunk(Box<ChunkSurvey>),
}

impl SurveyTask {
    pub fn file(&self) -> &InputFile {
        match self {
            Self::Search(task) | Self::Unpack(task) => task.file(),
            Self::Chunks(task, _) => task.text.file(),
        }
    }

    /// The one process that has the bytes to survey, if they were converted in a cluster.
    pub fn home(&self) -> Option<ProcessId> {
        match self {
            Self::Search(task) | Self::Unpack(task) => task.home,
            Self::Chunks(task, _) => task.text.content.home_of(task.start),
        }
    }

    /// Returns the same work as it is sent to a host. Chunks of one file are put together, since its description grows
    /// with its size, and their lines are counted.
    pub fn for_host(tasks: Vec<Self>) -> Vec<Self> {
        let mut sent = Vec::new();
        for task in tasks {
            match (sent.last_mut(), task) {
                (Some(Self::Chunks(first, ranges)), Self::Chunks(next, more))
                    if Arc::ptr_eq(&first.text, &next.text) && !next.starts_at_record =>
                {
                    ranges.push(next.start..next.end);
                    ranges.extend(more);
                }
                (_, Self::Chunks(first, ranges)) => {
                    sent.push(Self::Chunks(ChunkTask { counts_lines: true, ..first }, ranges));
                }
                (_, other) => sent.push(other),
            }
        }
        sent
    }

    /// Returns the same work as tasks that have one answer each.
    fn singles(&self) -> Vec<Self> {
        let Self::Chunks(first, ranges) = self else { return vec![self.clone()] };
        let later =
            |&Range { start, end }: &Range<u64>| ChunkTask { start, end, starts_at_record: false, ..first.clone() };
        let chunks = [first.clone()].into_iter().chain(ranges.iter().map(later));
        chunks.map(|chunk| Self::Chunks(chunk, Vec::new())).collect()
    }

    fn run(&self) -> Result<Survey> {
        Ok(match self {
            Self::Search(task) => Survey::Search(task.search()?),
            Self::Unpack(task) => Survey::Unpack(task.unpack()?),
            Self::Chunks(task, _) => Survey::Chunk(task.run()?.into()),
        })
    }
}

impl Survey {
    pub(super) fn into_block_start(self) -> Option<u64> {
        if let Self::Search(start) = self { start } else { None }
    }

    pub(super) fn into_unpacked(self) -> Option<Unpacked> {
        if let Self::Unpack(unpacked) = self { unpacked } else { None }
    }

    pub(super) fn into_chunk(self) -> Result<ChunkSurvey> {
        if let Self::Chunk(survey) = self { Ok(*survey) } else { Err(Error::internal("a chunk has no survey")) }
    }
}

/// Finds a file's dialect and column names.
#[derive(Clone, Serialize, Deserialize)]
pub struct DetectTask {
    pub file: InputFile,
    /// The process that is to convert the file and read it.
    pub home: Option<ProcessId>,
    /// These are present if the file has been decompressed in parallel.
    pub(super) segments: Option<Segments>,
    name: String,
    options: TextOptions,
    mentions: Mentions,
    revisions: Vec<Revision>,
}

impl DetectTask {
    pub(in crate::table) fn new(file: InputFile, request: &Request) -> Self {
        let Request { name, options, mentions, .. } = *request;
        let (options, mentions) = (options.clone(), mentions.clone());
        Self { file, home: None, segments: None, name: name.to_owned(), options, mentions, revisions: Vec::new() }
    }

    pub(super) fn revised(text: &TextFile, request: &Request, revisions: Vec<Revision>) -> Self {
        Self { revisions, segments: text.content.segments.clone(), ..Self::new(text.file().clone(), request) }
    }

    /// Whether the file must be converted as a whole, which any process can do. That takes a pass over all of it.
    pub fn needs_home(&self) -> bool {
        self.file.is_on_disk() && self.content().is_ok_and(|content| content.is_converted_whole())
    }

    /// The process that has the file's first rows at hand, if only one has.
    pub fn process(&self) -> Option<ProcessId> {
        self.segments.as_ref().map_or(self.home, |segments| segments.home(0))
    }

    pub(super) fn content(&self) -> Result<Content> {
        let mut content = Content::new(self.file.clone(), &self.options)?;
        content.home = self.home;
        content.segments = self.segments.clone();
        Ok(content)
    }

    fn run(&self) -> Result<TextFile> {
        let request = Request { name: &self.name, options: &self.options, mentions: &self.mentions, workers: 1 };
        detect(self.content()?, &request, &self.revisions)
    }
}
