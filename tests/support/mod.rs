//! The tools of the tests in `tests/suite`. This file has a scratch folder to run the program in, and results as text.

pub mod daemons;
pub mod file_changes;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub mod mock_file_system;
pub mod random;
pub mod reference;
pub mod slt;
pub mod tiny_budget;
pub mod twins;

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use thetaflow::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use thetaflow::arrow::util::display::{ArrayFormatter, FormatOptions};
use thetaflow::{Partitioner, Planner, Report, Session};

pub const PLANNERS: [Planner; 4] = [Planner::Auto, Planner::Paper, Planner::Single, Planner::Pairwise];
pub const PARTITIONERS: [Partitioner; 4] =
    [Partitioner::Auto, Partitioner::Hilbert, Partitioner::HilbertRandom, Partitioner::Grid];

/// The daemons and drivers of the tests share this secret.
const SECRET: &str = "secret";
/// No process that a test starts lives longer than this.
const DEADLINE: Duration = Duration::from_secs(300);

/// A program that SIGALRM ends at the deadline, so that no way of waiting for it can hang. It takes signals as it would
/// in a terminal, although a shell has its background jobs ignore Ctrl-C, and `nohup` has them ignore a hang-up.
pub fn program(path: &str) -> Command {
    program_within(path, DEADLINE)
}

pub fn program_within(path: &str, deadline: Duration) -> Command {
    let mut command = Command::new(path);
    // SAFETY: both calls may be made between `fork` and `exec`, and what they set lasts through the latter.
    #[allow(unsafe_code)]
    unsafe {
        command.pre_exec(move || {
            for signal in [libc::SIGALRM, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM, libc::SIGHUP] {
                libc::signal(signal, libc::SIG_DFL);
            }
            libc::alarm(deadline.as_secs() as u32);
            Ok(())
        });
    }
    command
}

/// `name` is as `kill` takes it, such as `-INT`.
pub fn signal(process: u32, name: &str) {
    program("sh").args(["-c", "kill \"$0\" \"$1\"", name, &process.to_string()]).output().unwrap();
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        match found() {
            Some(value) => return value,
            None => assert!(Instant::now() < deadline, "still waiting for {what}"),
        }
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Each row as its cells joined by `|`. Timestamps with a zone are shown in UTC without it.
pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    use thetaflow::arrow::{compute::cast, datatypes::DataType};
    let options = FormatOptions::new().with_null("NULL");
    let mut lines = Vec::new();
    for batch in batches {
        let plain = batch.columns().iter().map(|array| match array.data_type() {
            DataType::Timestamp(unit, Some(_)) => cast(array, &DataType::Timestamp(*unit, None)).unwrap(),
            _ => array.clone(),
        });
        let arrays: Vec<_> = plain.collect();
        let columns: Vec<_> = arrays.iter().map(|array| ArrayFormatter::try_new(array, &options).unwrap()).collect();
        lines.extend(
            (0..batch.num_rows())
                .map(|row| columns.iter().map(|column| column.value(row).to_string()).collect::<Vec<_>>().join("|")),
        );
    }
    lines
}

/// The sorted rows, and the report.
pub fn answer(session: &Session, sql: &str) -> (Vec<String>, Report) {
    let mut batches = Vec::new();
    let report = session.stream(sql, |batch| {
        batches.push(batch);
        Ok(())
    });
    (sorted(lines(&batches)), report.unwrap_or_else(|error| panic!("{error}\n{sql}")))
}

/// Returns what `explain` prints, and then the report's `tree`, whose indentation shows which operator reads which.
pub fn plan_with_tree(report: &Report) -> String {
    let tree: Vec<String> = serde_json::from_value(serde_json::to_value(report).unwrap()["tree"].take()).unwrap();
    tree.iter().fold(report.to_string(), |text, line| text + "  " + line + "\n")
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort();
    items
}

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn parquet_folder(&self, name: &str, rows: &RecordBatch, files: usize) {
        let schema = rows.schema();
        for file in 0..files {
            let [start, end] = [file, file + 1].map(|file| file * rows.num_rows() / files);
            let names = schema.fields().iter().map(|field| field.name().as_str());
            let columns = names.zip(rows.columns().iter().map(|column| column.slice(start, end - start)));
            self.parquet(&format!("{name}/{file:02}.parquet"), columns.collect());
        }
    }

    pub fn listing(&self, folder: &str) -> Vec<String> {
        sorted(
            std::fs::read_dir(self.path(folder))
                .unwrap()
                .map(|entry| entry.unwrap().file_name().into_string().unwrap()),
        )
    }

    /// The program, here, and blind to any profile of the user's.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = program(env!("CARGO_BIN_EXE_thetaflow"));
        command
            .args(arguments)
            .current_dir(self.0.path())
            .env("THETAFLOW_PROFILE", self.path("profile.toml"))
            .env("THETAFLOW_TOKEN", SECRET);
        command
    }

    pub fn ok(&self, arguments: &[&str]) -> String {
        succeeded(self.command(arguments).output().unwrap())
    }

    /// The rows without their header, joined by spaces; and standard error.
    pub fn rows(&self, sql: &str, flags: &[&str]) -> (String, String) {
        let output = self.command(&[&["run", sql], flags].concat()).output().unwrap();
        let warnings = String::from_utf8_lossy(&output.stderr).into_owned();
        (succeeded(output).lines().skip(1).collect::<Vec<_>>().join(" "), warnings)
    }

    /// The rows of a run that gives no warning.
    #[track_caller]
    pub fn quiet(&self, sql: &str, flags: &[&str]) -> String {
        let (rows, warnings) = self.rows(sql, flags);
        assert_eq!(warnings, "", "{sql}");
        rows
    }

    pub fn parquet(&self, name: &str, columns: Vec<(&str, ArrayRef)>) {
        let batch = RecordBatch::try_from_iter(columns).unwrap();
        let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        writer.write(&batch).unwrap();
        self.write(name, writer.into_inner().unwrap());
    }

    pub fn fails(&self, code: i32, arguments: &[&str]) -> String {
        failed(code, self.command(arguments).output().unwrap())
    }

    /// A table of the `uniform` data set.
    pub fn uniform(&self, name: &str, rows: usize) {
        self.ok(&["generate", "uniform", "--rows", &rows.to_string(), "--output", name]);
    }
}

/// Standard output.
pub fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}: {}", output.status, String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Standard error.
pub fn failed(code: i32, output: Output) -> String {
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(code), 0), "{message}");
    message
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Returns a ZIP archive of the files, each given as its name and its content.
pub fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in files {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn integers(values: &[i64]) -> ArrayRef {
    std::sync::Arc::new(Int64Array::from(values.to_vec()))
}
