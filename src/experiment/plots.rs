//! An experiment's charts: one for each figure and query, with a line for each setting that is not on the x axis.
//! The figures of the busiest host are there to compare queries, so each has one chart for all of them.

use super::design::{Design, Dimension, Figure, Variant, spelled};
use super::summary::{Point, job_seconds};
use super::trial::{Measured, rounded};
use crate::report::{Axis, Chart, bytes, count, duration};

const FIGURES: [Figure; 12] = [
    Figure::Seconds,
    Figure::JobSeconds,
    Figure::Copies,
    Figure::Imbalance,
    Figure::BytesSent,
    Figure::BusiestHost,
    Figure::Preparation,
    Figure::Prediction,
    Figure::HostCpu,
    Figure::HostMemory,
    Figure::HostBytes,
    Figure::Gain,
];

type Line = (&'static str, fn(&Measured) -> f64);

pub fn is_plot(file_name: &str) -> bool {
    file_name.ends_with(".svg") && FIGURES.iter().any(|figure| file_name.starts_with(&spelled(figure)))
}

fn number(value: f64) -> String {
    if value >= 1000.0 { count(value) } else { rounded(value).to_string() }
}

fn add(series: &mut Vec<(String, Vec<(f64, f64)>)>, name: String, point: (f64, f64)) {
    match series.iter_mut().find(|(known, _)| *known == name) {
        Some((_, points)) => points.push(point),
        None => series.push((name, vec![point])),
    }
}

/// With their file names.
pub fn charts(design: &Design, points: &[Point], cores: Option<usize>) -> Vec<(String, Chart)> {
    let of_figure = |&figure: &Figure| match figure {
        Figure::Prediction => vec![("prediction.svg".to_owned(), prediction(points))],
        Figure::HostCpu | Figure::HostMemory | Figure::HostBytes | Figure::Gain => {
            vec![(format!("{}.svg", spelled(figure)), chart(design, figure, None, points, cores))]
        }
        _ => design
            .queries
            .keys()
            .map(|query| {
                (format!("{}-{query}.svg", spelled(figure)), chart(design, figure, Some(query), points, cores))
            })
            .collect(),
    };
    design.plots.iter().flat_map(of_figure).collect()
}

fn prediction(points: &[Point]) -> Chart {
    let mut series = Vec::new();
    for point in points {
        point
            .jobs()
            .for_each(|(predicted, measured)| add(&mut series, point.variant.query.clone(), (measured, predicted)));
    }
    let axis = |name: &str| Axis { name: name.into(), label: duration };
    Chart {
        title: "Predicted against measured job time".into(),
        x: axis("measured"),
        y: axis("predicted"),
        series,
        is_scatter: true,
    }
}

/// The chart of one query, or of all.
fn chart(design: &Design, figure: Figure, query: Option<&str>, points: &[Point], cores: Option<usize>) -> Chart {
    let (name, lines): (&str, &[Line]) = match figure {
        Figure::JobSeconds => ("time in jobs", &[("", job_seconds)]),
        Figure::Copies => ("copies a tuple", &[("", |sample| sample.copies)]),
        Figure::Imbalance => ("busiest worker over the mean", &[("", |sample| sample.imbalance)]),
        Figure::BytesSent => ("bytes sent between processes", &[("", |sample| sample.bytes_sent as f64)]),
        Figure::BusiestHost => ("tuples and results of the busiest host", &[("", |sample| sample.busiest_host as f64)]),
        Figure::HostCpu => ("CPU time of the busiest host", &[("", |sample| sample.host_cpu_seconds)]),
        Figure::Gain => {
            ("CPU time of one process over that of the busiest host", &[("", |sample| sample.host_cpu_seconds)])
        }
        Figure::HostMemory => ("Peak memory of the largest host", &[("", |sample| sample.host_memory_bytes as f64)]),
        Figure::HostBytes => {
            ("Bytes sent by the host that sends most", &[("", |sample| sample.host_bytes_sent as f64)])
        }
        Figure::Preparation => (
            "time before the jobs",
            &[
                ("loading", |sample| sample.load_seconds),
                ("sampling", |sample| sample.sample_seconds),
                ("planning", |sample| sample.plan_seconds),
            ],
        ),
        _ => ("time of the whole process", &[("", |sample| sample.seconds)]),
    };
    let (x, sweep) = (design.x.unwrap_or(Dimension::Workers), &design.sweep);
    let is_time = matches!(figure, Figure::Seconds | Figure::JobSeconds | Figure::Preparation);
    let mut series = Vec::new();
    let is_shown = |point: &&Point| query.is_none_or(|query| point.variant.query == query) && point.failure().is_none();
    for point in points.iter().filter(is_shown) {
        let Variant { size, workers, processes, .. } = point.variant;
        let dimensions = [
            (Dimension::Size, size, sweep.size.len()),
            (Dimension::Workers, workers as f64, sweep.workers.len()),
            (Dimension::Processes, processes as f64, sweep.processes.len()),
        ];
        let others = dimensions
            .iter()
            .filter(|(dimension, _, values)| *dimension != x && *values > 1)
            .map(|(dimension, value, _)| format!("{} {}", spelled(dimension), number(*value)));
        let settings: Vec<String> =
            (sweep.systems.len() > 1).then(|| point.variant.system()).into_iter().chain(others).collect();
        for (line, value) in lines {
            let name: Vec<&str> = [if query.is_none() { &point.variant.query } else { *line }]
                .into_iter()
                .chain(settings.iter().map(String::as_str))
                .filter(|part| !part.is_empty())
                .collect();
            let value = if figure == Figure::Gain { point.gain(points).unwrap_or(0.0) } else { point.median(value) };
            add(
                &mut series,
                if name.is_empty() { point.variant.query.clone() } else { name.join(", ") },
                (dimensions[x as usize].1, value),
            );
        }
    }
    let crowded = cores.filter(|&cores| is_time && sweep.workers.iter().any(|&workers| workers > cores));
    let title = format!(
        "{}{name}{}",
        query.map(|query| format!("{query}: ")).unwrap_or_default(),
        crowded.map(|cores| format!(" (more than {cores} workers is oversubscribed)")).unwrap_or_default()
    );
    let label: fn(f64) -> String = match figure {
        Figure::HostMemory | Figure::HostBytes => |amount| bytes(amount as u64),
        _ if is_time || figure == Figure::HostCpu => duration,
        _ => number,
    };
    Chart {
        title,
        x: Axis { name: spelled(x), label: number },
        y: Axis { name: String::new(), label },
        series,
        is_scatter: false,
    }
}
