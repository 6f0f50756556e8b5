//! The medians of an experiment's samples, and the table of them.

use super::design::{Design, Variant, spelled};
use super::trial::{Measured, Outcome, Sample};
use crate::report::{bytes, count, duration, escaped};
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

    /// The CPU time of the same query on one process, over that of this point's busiest. One process with as many workers is
    /// preferred, and otherwise the one with the fewest.
    pub fn gain(&self, points: &[Point]) -> Option<f64> {
        let is_baseline = |other: &&Point| {
            let alone = Variant { workers: other.variant.workers, processes: 1, ..self.variant.clone() };
            other.variant == alone && other.failure().is_none()
        };
        let preference = |other: &&Point| (other.variant.workers != self.variant.workers, other.variant.workers);
        let baseline = points.iter().filter(is_baseline).min_by_key(preference)?;
        let [alone, own] = [baseline, self].map(|point| point.median(|sample| sample.host_cpu_seconds));
        (alone > 0.0 && own > 0.0).then(|| alone / own)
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
    // The sum of no floats is negative zero, which would be shown with its sign.
    sample.jobs.iter().fold(0.0, |total, (_, measured)| total + measured)
}

const SETTINGS: [&str; 5] = ["Query", "Size", "Workers", "Processes", "Planner+partitioner"];

/// A column of figures: its heading, and its cell for one of all the points, which has not failed.
type Figures = (&'static str, fn(&Point, &[Point]) -> String);

const OF_ANY_RUN: [Figures; 8] = [
    ("Time", |point, _| duration(point.median(|sample| sample.seconds))),
    ("Loading", |point, _| duration(point.median(|sample| sample.load_seconds))),
    ("Sampling", |point, _| duration(point.median(|sample| sample.sample_seconds))),
    ("Job time", |point, _| duration(point.median(job_seconds))),
    ("Jobs", |point, _| point.samples[0].jobs.len().to_string()),
    ("Copies", |point, _| format!("{:.2}", point.samples[0].copies)),
    ("Imbalance", |point, _| format!("{:.2}", point.samples[0].imbalance)),
    ("Rows", |point, _| point.samples[0].rows.to_string()),
];
const OF_PROCESSES: [Figures; 6] = [
    ("Bytes sent", |point, _| count(point.median(|sample| sample.bytes_sent as f64))),
    ("Busiest host", |point, _| count(point.median(|sample| sample.busiest_host as f64))),
    ("Host CPU", |point, _| duration(point.median(|sample| sample.host_cpu_seconds))),
    ("Gain", |point, points| point.gain(points).map(|gain| format!("{gain:.2}")).unwrap_or_default()),
    ("Host memory", |point, _| bytes(point.median(|sample| sample.host_memory_bytes as f64) as u64)),
    ("Host bytes", |point, _| bytes(point.median(|sample| sample.host_bytes_sent as f64) as u64)),
];

fn line(cells: impl IntoIterator<Item = String>) -> String {
    format!("| {} |\n", cells.into_iter().collect::<Vec<_>>().join(" | "))
}

fn cells(point: &Point, points: &[Point], columns: &[Figures], cores: Option<usize>) -> Vec<String> {
    let Variant { query, size, workers, processes, .. } = &point.variant;
    let size = if *size > 0.0 { size.to_string() } else { String::new() };
    let mut cells = vec![query.clone(), size, workers.to_string(), processes.to_string(), point.variant.system()];
    match point.failure() {
        Some(outcome) => cells.push(spelled(outcome)),
        None => cells.extend(columns.iter().map(|(_, cell)| cell(point, points))),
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
        points.iter().map(|point| line(cells(point, points, &columns, cores))).collect::<String>(),
    )
}
