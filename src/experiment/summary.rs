//! The medians of an experiment's samples, and the table of them.

use super::design::{Design, Variant, spelled};
use super::trial::{Measured, Outcome, Sample};
use crate::report::{count, duration, escaped};
use crate::stats::median;

/// A variant with its samples.
pub struct Point<'a> {
    pub variant: Variant,
    pub samples: Vec<&'a Measured>,
}

impl<'a> Point<'a> {
    pub fn new(variant: Variant, samples: &'a [Sample]) -> Self {
        Self {
            samples: samples.iter().filter(|sample| sample.variant == variant).map(|sample| &sample.measured).collect(),
            variant,
        }
    }

    pub fn failure(&self) -> Option<Outcome> {
        self.samples.iter().map(|sample| sample.outcome).find(|&outcome| outcome != Outcome::Ok)
    }

    pub fn median(&self, figure: impl Fn(&Measured) -> f64) -> f64 {
        median(self.samples.iter().map(|sample| figure(sample)).collect())
    }

    /// Each job's predicted seconds, and the median of its measured ones.
    pub fn jobs(&self) -> impl Iterator<Item = (f64, f64)> {
        let first = self.samples.first().filter(|_| self.failure().is_none()).map_or(&[][..], |first| &first.jobs);
        first.iter().enumerate().map(|(job, (predicted, _))| {
            (*predicted, self.median(|sample| sample.jobs.get(job).map_or(0.0, |times| times.1)))
        })
    }
}

pub fn job_seconds(sample: &Measured) -> f64 {
    sample.jobs.iter().map(|(_, measured)| measured).sum()
}

const SETTINGS: [&str; 5] = ["Query", "Size", "Workers", "Processes", "Planner+partitioner"];

/// A column of figures: its heading, and its cell for a point that has not failed.
type Figures = (&'static str, fn(&Point) -> String);

const OF_ANY_RUN: [Figures; 8] = [
    ("Time", |point| duration(point.median(|sample| sample.seconds))),
    ("Loading", |point| duration(point.median(|sample| sample.load_seconds))),
    ("Sampling", |point| duration(point.median(|sample| sample.sample_seconds))),
    ("Job time", |point| duration(point.median(job_seconds))),
    ("Jobs", |point| point.samples[0].jobs.len().to_string()),
    ("Copies", |point| format!("{:.2}", point.samples[0].copies)),
    ("Imbalance", |point| format!("{:.2}", point.samples[0].imbalance)),
    ("Rows", |point| point.samples[0].rows.to_string()),
];
const OF_PROCESSES: [Figures; 2] = [
    ("Bytes sent", |point| count(point.median(|sample| sample.bytes_sent as f64))),
    ("Busiest host", |point| count(point.median(|sample| sample.busiest_host as f64))),
];

fn line(cells: impl IntoIterator<Item = String>) -> String {
    format!("| {} |\n", cells.into_iter().collect::<Vec<_>>().join(" | "))
}

fn cells(point: &Point, columns: &[Figures], cores: Option<usize>) -> Vec<String> {
    let Variant { query, size, workers, processes, .. } = &point.variant;
    let size = if *size > 0.0 { size.to_string() } else { String::new() };
    let mut cells = vec![query.clone(), size, workers.to_string(), processes.to_string(), point.variant.system()];
    match point.failure() {
        Some(outcome) => cells.push(spelled(outcome)),
        None => cells.extend(columns.iter().map(|(_, cell)| cell(point))),
    }
    cells.resize(SETTINGS.len() + columns.len(), String::new());
    let is_oversubscribed = cores.is_some_and(|cores| *workers > cores);
    cells.push(if is_oversubscribed { "oversubscribed" } else { "" }.to_owned());
    cells
}

fn prediction_errors(design: &Design, points: &[Point]) -> String {
    let ratios = points.iter().flat_map(Point::jobs).map(|(predicted, measured)| predicted / measured);
    let ratios: Vec<f64> = ratios.collect();
    format!(
        "The median error of the predicted job times is {:.0}%, with {} constants, and the worst is a factor of {:.1}.",
        100.0 * median(ratios.iter().map(|ratio| (ratio - 1.0).abs()).collect()),
        if design.calibrate { "calibrated" } else { "the built-in" },
        ratios.iter().map(|ratio| ratio.max(ratio.recip())).fold(1.0, f64::max),
    )
}

/// `cores` is `None` on a cluster.
pub fn table(design: &Design, points: &[Point], machine: &str, cores: Option<usize>) -> String {
    let mut columns = OF_ANY_RUN.to_vec();
    if cores.is_none() || points.iter().any(|point| point.variant.processes > 1) {
        columns.extend(OF_PROCESSES);
    }
    let headings = SETTINGS.into_iter().chain(columns.iter().map(|(heading, _)| *heading)).chain(["Note"]);
    format!(
        "# {}\n\n{}\n\nMedians of {} runs after {} warm-ups, each a whole process, on {machine}. \
         All the variants of a query that finished gave the same rows. {}\n\n{}|{}\n{}",
        design.name,
        escaped(design.description.trim()),
        design.repeats,
        design.warm_ups,
        prediction_errors(design, points),
        line(headings.clone().map(String::from)),
        "---|".repeat(headings.count()),
        points.iter().map(|point| line(cells(point, &columns, cores))).collect::<String>(),
    )
}
