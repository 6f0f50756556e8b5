//! The medians of an experiment's samples, and the table of them.

use super::design::{Design, Variant, spelled};
use super::trial::{Measured, Outcome, Sample};
use crate::report::{duration, escaped};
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

/// `cores` is `None` on a cluster.
pub fn table(design: &Design, points: &[Point], machine: &str, cores: Option<usize>) -> String {
    let line = |point: &Point| {
        let Variant { query, size, workers, processes, .. } = &point.variant;
        let note = if cores.is_some_and(|cores| *workers > cores) { "oversubscribed" } else { "" };
        let figures = match point.failure() {
            Some(outcome) => format!("{} | | | | | | |", spelled(outcome)),
            None => {
                let time = |figure: fn(&Measured) -> f64| duration(point.median(figure));
                let (whole, loading, sampling) = (
                    time(|sample| sample.seconds),
                    time(|sample| sample.load_seconds),
                    time(|sample| sample.sample_seconds),
                );
                let Measured { rows, jobs, copies, imbalance, .. } = point.samples[0];
                format!(
                    "{whole} | {loading} | {sampling} | {} | {} | {copies:.2} | {imbalance:.2} | {rows}",
                    time(job_seconds),
                    jobs.len()
                )
            }
        };
        format!(
            "| {query} | {} | {workers} | {processes} | {} | {figures} | {note} |\n",
            Some(size).filter(|size| **size > 0.0).map(f64::to_string).unwrap_or_default(),
            point.variant.system()
        )
    };
    let errors = points.iter().flat_map(Point::jobs).map(|(predicted, measured)| (predicted / measured - 1.0).abs());
    format!(
        "# {}\n\n{}\n\nMedians of {} runs after {} warm-ups, each a whole process, on {machine}. All the variants of a query that finished gave the same rows. \
         The median error of the predicted job times is {:.0}%, with {} constants.\n\n\
         | Query | Size | Workers | Processes | Planner+partitioner | Time | Loading | Sampling | Job time | Jobs | Copies | Imbalance | Rows | Note |\n|{}\n{}",
        design.name,
        escaped(design.description.trim()),
        design.repeats,
        design.warm_ups,
        100.0 * median(errors.collect()),
        if design.calibrate { "calibrated" } else { "the built-in" },
        "---|".repeat(14),
        points.iter().map(line).collect::<String>(),
    )
}
