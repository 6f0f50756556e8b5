//! The report page's own drawings: the join graph, the schedules and the load on each worker.

use std::f64::consts::TAU;
use std::fmt::Write;

use super::chart::COLOURS;
use super::escape::escaped;
use super::units::{count, duration};
use super::{JobReport, JoinReport, WorkerReport};

pub fn colour(job: usize) -> String {
    let (red, green, blue) = COLOURS[job % COLOURS.len()];
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// An SVG drawing. Every text in it is escaped here.
struct Canvas(String);

impl Canvas {
    fn new(width: f64, height: f64, description: &str) -> Self {
        Self(format!(
            r#"<svg viewBox="0 0 {width} {height:.0}" width="{width}" role="img" aria-label="{description}">"#
        ))
    }

    fn add(&mut self, element: std::fmt::Arguments) {
        // Writing to a String cannot fail.
        let _ = self.0.write_fmt(element);
    }

    fn text(&mut self, (x, y): (f64, f64), anchor: &str, text: &str) {
        self.add(format_args!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escaped(text)));
    }

    fn bar(&mut self, (x, y): (f64, f64), (width, height): (f64, f64), fill: &str, tip: &str) {
        self.add(format_args!(r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{fill}"><title>{}</title></rect>"#, escaped(tip)));
    }

    fn line(&mut self, (x1, y1): (f64, f64), (x2, y2): (f64, f64), stroke: &str, width: f64) {
        self.add(format_args!(
            r#"<line x1="{x1:.1}" y1="{y1:.1}" x2="{x2:.1}" y2="{y2:.1}" stroke="{stroke}" stroke-width="{width}"/>"#
        ));
    }

    fn finish(self) -> String {
        self.0 + "</svg>"
    }
}

/// Aliases on a circle. An edge has a line in the colour of each job that evaluates it.
pub fn join_graph(join: &JoinReport) -> String {
    let (aliases, radius) = (join.aliases.len() as f64, (15.0 * join.aliases.len() as f64).max(105.0));
    let (width, height) = (2.0 * radius + 110.0, if aliases > 2.0 { 2.0 * radius + 90.0 } else { 90.0 });
    let mut canvas = Canvas::new(width, height, "The join graph");
    let place = |name: &String| {
        let angle = TAU * join.aliases.iter().position(|alias| alias.name == *name).unwrap_or(0) as f64 / aliases;
        (width / 2.0 - radius * angle.cos(), height / 2.0 - radius * angle.sin())
    };
    for (edge, pair) in join.edges.iter().flat_map(|edge| edge.relations.windows(2).map(move |pair| (edge, pair))) {
        let (from, to) = (place(&pair[0]), place(&pair[1]));
        canvas.line(from, to, "#bbb", 1.0);
        for (stripe, &job) in edge.jobs.iter().enumerate() {
            let shift = 5.0 * stripe as f64 / (to.0 - from.0).hypot(to.1 - from.1);
            let (dx, dy) = ((from.1 - to.1) * shift, (to.0 - from.0) * shift);
            canvas.line((from.0 + dx, from.1 + dy), (to.0 + dx, to.1 + dy), &colour(job), 4.0);
        }
    }
    for alias in &join.aliases {
        let (x, y) = place(&alias.name);
        canvas.add(format_args!(
            r##"<circle cx="{x:.1}" cy="{y:.1}" r="36" fill="#fff" stroke="#555"><title>{}</title></circle>"##,
            escaped(&alias.name)
        ));
        canvas.text((x, y - 2.0), "middle", &alias.name.chars().take(10).collect::<String>());
        canvas.text((x, y + 14.0), "middle", &count(alias.estimated_rows));
    }
    canvas.finish()
}

/// A lane for each worker. Each span is a job's number, the job, its start and its length; `longest` sets the scale.
pub fn schedule(title: &str, spans: &[(usize, &JobReport, f64, f64)], workers: usize, longest: f64) -> String {
    const LEFT: f64 = 70.0;
    const WIDTH: f64 = 380.0;
    let lane = (200.0 / workers as f64).min(24.0);
    let (bottom, first) = (24.0 + lane * workers as f64, spans.iter().map(|span| span.2).fold(f64::INFINITY, f64::min));
    let mut canvas = Canvas::new(480.0, bottom + 24.0, "A schedule");
    canvas.text((LEFT, 14.0), "start", title);
    canvas.bar((LEFT, 24.0), (WIDTH, bottom - 24.0), "#f1f1f1", "idle");
    for &(number, job, start, seconds) in spans {
        for worker in &job.workers {
            let corner = (LEFT + WIDTH * (start - first) / longest, 24.0 + lane * worker.worker.0 as f64);
            let tip = format!("job {number} on worker {}: {}", worker.worker, duration(seconds));
            canvas.bar(corner, ((WIDTH * seconds / longest).max(1.0), lane * 0.9), &colour(number), &tip);
        }
    }
    for worker in (0..workers).step_by(workers.div_ceil(8)) {
        canvas.text((LEFT - 6.0, 28.0 + lane * (worker as f64 + 0.5)), "end", &format!("worker {worker}"));
    }
    canvas.text((LEFT, bottom + 16.0), "start", "0");
    canvas.text((LEFT + WIDTH, bottom + 16.0), "end", &duration(longest));
    canvas.finish()
}

/// A bar for each worker: its tuples in grey, and its results on top.
pub fn load(number: usize, job: &JobReport) -> String {
    const LEFT: f64 = 50.0;
    const HEIGHT: f64 = 110.0;
    let mut canvas = Canvas::new(480.0, HEIGHT + 46.0, "The load on each worker");
    let (step, most) = (
        (420.0 / job.workers.len() as f64).min(60.0),
        job.workers.iter().map(WorkerReport::load).max().unwrap_or(0).max(1) as f64,
    );
    canvas.text((LEFT, 14.0), "start", "Load by worker: tuples in grey, results in colour");
    canvas.text((LEFT - 6.0, 32.0), "end", &count(most));
    for (at, worker) in job.workers.iter().enumerate() {
        let (x, [tuples, results]) =
            (LEFT + step * at as f64, [worker.tuples, worker.results].map(|amount| HEIGHT * amount as f64 / most));
        let tip = format!(
            "worker {} in process {}: {} tuples, {} results, busy for {}",
            worker.worker,
            worker.process,
            worker.tuples,
            worker.results,
            duration(worker.busy_seconds)
        );
        canvas.bar((x, 24.0 + HEIGHT - tuples), (step * 0.8, tuples), "#b5b5b5", &tip);
        canvas.bar((x, 24.0 + HEIGHT - tuples - results), (step * 0.8, results), &colour(number), &tip);
        if at % job.workers.len().div_ceil(8) == 0 {
            canvas.text((x + step * 0.4, HEIGHT + 40.0), "middle", &worker.worker.to_string());
        }
    }
    canvas.finish()
}
