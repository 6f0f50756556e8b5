//! One timed run. It is a process of its own, so it starts cold, can be stopped, and cannot affect the next.

use std::fs::File;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::design::Variant;
use crate::cluster::own_program;
use crate::column::{Batch, Column, Values};
use crate::config::{RunConfig, VERSION};
use crate::error::{Error, Result};
use crate::report::Report;
use crate::table::{Catalog, OnThreads, TextOptions};
use crate::totals::hash_rows;

const RESULT: &str = "result.parquet";
const RESULT_FOLDER: &str = "result/";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    #[default]
    Ok,
    Timeout,
    Memory,
}

/// A line of `samples.jsonl`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub version: i64,
    #[serde(flatten)]
    pub variant: Variant,
    #[serde(flatten)]
    pub measured: Measured,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Measured {
    pub outcome: Outcome,
    /// Of the whole process.
    pub seconds: f64,
    pub rows: u64,
    /// A hash of the rows that ignores their order.
    pub digest: String,
    pub load_seconds: f64,
    pub sample_seconds: f64,
    pub plan_seconds: f64,
    /// Each job's predicted and measured seconds.
    pub jobs: Vec<(f64, f64)>,
    /// Over all jobs.
    pub copies: f64,
    /// Of the job in which it is greatest.
    pub imbalance: f64,
    /// Between the worker processes.
    pub bytes_sent: u64,
    /// The tuples and results of the process that has most, over all jobs.
    pub busiest_host: u64,
    /// These three are each the most that any one process took or sent. A driver is not counted, since it runs no workers.
    pub host_cpu_seconds: f64,
    pub host_memory_bytes: u64,
    pub host_bytes_sent: u64,
}

pub fn rounded(value: f64) -> f64 {
    (value * 1e6).round() / 1e6
}

/// Runs a config, with its output and its report in `scratch`. `name` is for messages.
pub fn execute(
    name: &str,
    config: RunConfig,
    scratch: &Path,
    timeout: Duration,
) -> Result<(Outcome, f64, Option<Report>)> {
    execute_into(RESULT, name, config, scratch, timeout)
}

/// `result` is the name of the output in `scratch`.
fn execute_into(
    result: &str,
    name: &str,
    config: RunConfig,
    scratch: &Path,
    timeout: Duration,
) -> Result<(Outcome, f64, Option<Report>)> {
    let (output, report) = (scratch.join(result), scratch.join("report.json"));
    let config = RunConfig { output: Some(output.clone()), report: Some(report.clone()), ..config };
    let fault = |cause: std::io::Error| Error::System(format!("cannot run a trial: {cause}"));
    let (config_path, errors) = (scratch.join("trial.toml"), scratch.join("errors.txt"));
    std::fs::write(&config_path, toml::to_string(&config).map_err(Error::internal)?).map_err(fault)?;
    let mut command = own_program().map_err(fault)?;
    command
        .args(["run", "--config"])
        .arg(config_path)
        .stdin(Stdio::null())
        .stderr(File::create(&errors).map_err(fault)?);
    // Otherwise freeing the last trial's output would be timed as part of this one.
    let _ = std::fs::remove_file(&output).or_else(|_| std::fs::remove_dir_all(&output));
    let started = Instant::now();
    let mut child = command.spawn().map_err(fault)?;
    let status = loop {
        match child.try_wait().map_err(fault)? {
            None if started.elapsed() < timeout => std::thread::sleep(
                (started.elapsed() / 200).clamp(Duration::from_micros(200), Duration::from_millis(20)),
            ),
            None => break child.kill().and_then(|()| child.wait()).map(|_| None).map_err(fault)?,
            ended => break ended,
        }
    };
    let (seconds, message) =
        (rounded(started.elapsed().as_secs_f64()), std::fs::read_to_string(errors).map_err(fault)?);
    match status.map(|status| status.code()) {
        None => Ok((Outcome::Timeout, seconds, None)),
        Some(Some(0)) => Ok((
            Outcome::Ok,
            seconds,
            Some(serde_json::from_slice(&std::fs::read(report).map_err(fault)?).map_err(Error::internal)?),
        )),
        Some(_) if message.starts_with("error: out of memory") => Ok((Outcome::Memory, seconds, None)),
        Some(code) => {
            let kind = if code == Some(2) { Error::Query } else { Error::System };
            Err(kind(format!("{name} failed: {}", message.trim_start_matches("error: ").trim_end())))
        }
    }
}

pub fn run(
    variant: &Variant,
    config: RunConfig,
    writes_folder: bool,
    scratch: &Path,
    timeout: Duration,
) -> Result<(Sample, Option<Report>)> {
    let sample = |measured: Measured| Sample { version: VERSION, variant: variant.clone(), measured };
    let result = if writes_folder { RESULT_FOLDER } else { RESULT };
    let (outcome, seconds, report) = execute_into(result, &variant.tag(), config, scratch, timeout)?;
    let Some(report) = report else { return Ok((sample(Measured { outcome, seconds, ..Measured::default() }), None)) };
    let total = |field: fn(&crate::report::JobReport) -> u64| report.jobs.iter().map(field).sum::<u64>() as f64;
    let measured = Measured {
        outcome,
        seconds,
        rows: report.rows,
        digest: format!("{:016x}", digest(&scratch.join(result))?),
        load_seconds: rounded(report.load_seconds),
        sample_seconds: rounded(report.sample_seconds),
        plan_seconds: rounded(report.plan_seconds),
        jobs: report.jobs.iter().map(|job| (rounded(job.predicted_seconds), rounded(job.seconds))).collect(),
        copies: rounded(total(|job| job.tuples_shuffled) / total(|job| job.tuples_in).max(1.0)),
        imbalance: rounded(report.jobs.iter().map(|job| job.imbalance()).fold(0.0, f64::max)),
        bytes_sent: report.processes.iter().map(|process| process.bytes_sent).sum(),
        busiest_host: busiest_host(&report),
        host_cpu_seconds: rounded(report.processes.iter().map(|process| process.cpu_seconds).fold(0.0, f64::max)),
        host_memory_bytes: report.processes.iter().map(|process| process.peak_memory_bytes).max().unwrap_or(0),
        host_bytes_sent: report.processes.iter().map(|process| process.bytes_sent).max().unwrap_or(0),
    };

    Ok((sample(measured), Some(report)))
}

fn busiest_host(report: &Report) -> u64 {
    let mut loads = vec![0; report.processes.len()];
    for worker in report.jobs.iter().flat_map(|job| &job.workers) {
        loads[worker.process] += worker.tuples + worker.results;
    }
    loads.into_iter().max().unwrap_or(0)
}

/// Floats count to single precision only, since a sum's last digits depend on the order of its terms.
fn digest(result: &Path) -> Result<u64> {
    let options = TextOptions::default();
    let mut catalog = Catalog::new(&[], &options, 1, &OnThreads(1));
    let table = catalog.open(&result.to_string_lossy()).map(|position| &catalog.tables[position])?;
    let (columns, mut digest): (Vec<usize>, u64) = ((0..table.columns.len()).collect(), 0);
    for split in &table.splits {
        for batch in table.read(split, &columns, crate::column::BATCH_ROWS, None)? {
            let mut batch: Batch = batch?;
            for (_, column) in &mut batch.columns {
                if let Values::Float(values) = &column.values {
                    *column = Column {
                        values: Values::Float(values.iter().map(|&value| f64::from(value as f32)).collect()),
                        valid: column.valid.clone(),
                    }
                    .into();
                }
            }
            let ids: Vec<_> = batch.columns.iter().map(|(id, _)| *id).collect();
            digest = hash_rows(&batch, &ids).into_iter().fold(digest, u64::wrapping_add);
        }
    }
    Ok(digest)
}
