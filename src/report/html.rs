//! The report as one page that needs no script and no other file.

use super::chart::{Axis, Chart};
use super::escape::escaped;
use super::pictures::{colour, join_graph, load, schedule};
use super::text::worker_list;
use super::units::{bytes, count, duration};
use super::work::{HOST_HEADER, STAGE_HEADER};
use super::{JobReport, JoinReport, Latency, Report};

const STYLE: &str = "body{font:15px/1.45 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:1020px;margin:2em auto;padding:0 1em}\
h2{border-bottom:1px solid #ddd;margin-top:1.6em}pre{background:#f5f5f5;padding:.8em;white-space:pre-wrap;overflow-wrap:anywhere}\
table{border-collapse:collapse;margin:.6em 0}td,th{text-align:left;vertical-align:top;padding:.2em 1em .2em 0;border-bottom:1px solid #eee;overflow-wrap:break-word}\
svg{max-width:100%;height:auto;font-size:13px}.row{display:flex;flex-wrap:wrap;gap:0 24px;align-items:flex-start}.row>div{flex:1 1 420px;min-width:0}\
.swatch{display:inline-block;width:.8em;height:.8em;margin-right:.4em}.warning{border-left:4px solid #d55e00;padding-left:.6em}";

/// A longer table of stages and hosts is folded until the reader opens it.
const MAX_OPEN_ROWS: usize = 40;

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", escaped(text))
}

fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let body: String =
        rows.into_iter().map(|row| format!("<tr>{}</tr>", row.map(|cell| element("td", &cell)).concat())).collect();
    if body.is_empty() {
        body
    } else {
        format!("<table><tr>{}</tr>{body}</table>", header.map(|name| element("th", name)).concat())
    }
}

fn against(estimate: f64, actual: f64) -> String {
    if estimate > 0.0 && actual > 0.0 { format!("{:.2}×", actual / estimate) } else { String::new() }
}

impl Report {
    /// The page that `--report run.html` writes.
    pub fn to_html(&self) -> String {
        let headline = match self.has_run {
            true => format!("{} rows in {} on {} workers", self.rows, duration(self.seconds), self.workers),
            false => format!("A plan for {} workers, not run", self.workers),
        };
        let times = [self.load_seconds, self.sample_seconds, self.plan_seconds].map(duration);
        let outline = self.outline(|_| Vec::new());
        let parts = [element("h1", &headline), element("pre", self.sql.trim())]
            .into_iter()
            .chain(self.warnings.iter().map(|warning| format!("<p class=\"warning\">{}</p>", escaped(warning))))
            .chain((!outline.is_empty()).then(|| element("h2", "Query") + &element("pre", &outline.join("\n"))))
            .chain([table(["Reading the inputs", "Sampling", "Planning"], [times])])
            .chain(self.shows_hosts().then(|| self.host_section()))
            .chain(self.joins.iter().enumerate().map(|(number, join)| self.join_section(number, join)))
            .chain(self.has_run.then(|| self.latency_section() + &self.process_section()));
        format!(
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
             <title>thetaflow report</title><style>{STYLE}</style>\n{}\n</html>\n",
            parts.collect::<Vec<_>>().join("\n")
        )
    }

    fn join_section(&self, number: usize, join: &JoinReport) -> String {
        let stage = join.stage.map(|stage| format!(", in stage {stage}")).unwrap_or_default();
        let edges = join.edges.iter().map(|edge| {
            let jobs: Vec<String> = edge.jobs.iter().map(usize::to_string).collect();
            [edge.conditions.join(" AND "), format!("{:.1e}", edge.selectivity), jobs.join(", ")]
        });
        let filters = join
            .aliases
            .iter()
            .filter(|alias| !alias.filters.is_empty())
            .map(|alias| [alias.name.clone(), alias.filters.join(" AND ")]);
        let costed: Vec<String> =
            join.alternatives.iter().map(|(strategy, seconds)| format!("{strategy} {}", duration(*seconds))).collect();
        let choice = format!(
            "Chosen: {}. Predicted: {}. Candidate jobs: {} kept, {} pruned.",
            join.strategy,
            costed.join(", "),
            join.candidates_kept,
            join.candidates_pruned
        );
        let spans = |times: fn(&JobReport) -> (f64, f64)| {
            self.jobs_of(number).map(|(number, job)| (number, job, times(job).0, times(job).1)).collect::<Vec<_>>()
        };
        let (planned, run) = (
            spans(|job| (job.predicted_start_seconds, job.predicted_seconds)),
            spans(|job| (job.start_seconds, job.seconds)),
        );
        let longest = [&planned, &run]
            .into_iter()
            .flat_map(|spans| spans.iter().map(|span| span.2 + span.3 - spans[0].2))
            .fold(f64::MIN_POSITIVE, f64::max);
        let as_run = if self.has_run { schedule("As run", &run, self.workers, longest) } else { String::new() };
        let merges = self.merges.iter().filter(|merge| merge.join == number).map(|merge| {
            [
                merge.job.to_string(),
                merge.on.join(", "),
                count(merge.estimated_rows),
                count(merge.rows as f64),
                duration(merge.seconds),
            ]
        });
        [
            element("h2", &format!("Join {number} ({}){stage}", join.kind)),
            format!(
                "<div class=\"row\">{}<div>{}{}</div></div>",
                join_graph(join),
                table(["Condition", "Selectivity", "Jobs"], edges),
                table(["Alias", "Filter"], filters)
            ),
            element("p", &choice),
            format!("<div class=\"row\">{}{as_run}</div>", schedule("As planned", &planned, self.workers, longest)),
            self.jobs_of(number).map(|(number, job)| self.job_section(number, job)).collect(),
            table(["Merge of job", "On", "Estimated rows", "Rows", "Done after"], merges),
        ]
        .concat()
    }

    fn job_section(&self, number: usize, job: &JobReport) -> String {
        let title = escaped(&format!(
            "Job {number}: {} by {} on workers {}",
            job.relations.join(", "),
            job.partitioner,
            worker_list(job)
        ));
        let steps: String = job.local_join.iter().map(|step| element("li", step)).collect();
        let actual = |text: String| if self.has_run { text } else { String::new() };
        let figures = [
            [
                "Rows".into(),
                count(job.estimated_rows),
                actual(count(job.rows as f64)),
                against(job.estimated_rows, job.rows as f64),
            ],
            [
                "Time".into(),
                duration(job.predicted_seconds),
                actual(duration(job.seconds)),
                against(job.predicted_seconds, job.seconds),
            ],
        ];
        let passes = if job.passes > 1 { format!(" It ran in {} passes.", job.passes) } else { String::new() };
        let balance = format!(
            "{:.2} copies a tuple. The busiest worker has {:.2} times the mean load.{passes}",
            job.copies(),
            job.imbalance()
        );
        format!(
            "<h3><span class=\"swatch\" style=\"background:{}\"></span>{title}</h3><div class=\"row\"><div><ol>{steps}</ol>{}</div><div>{}</div></div>",
            colour(number),
            table(["", "Estimated", "Actual", "Ratio"], figures),
            actual(load(number, job) + &element("p", &balance)),
        )
    }

    /// A point at x is the time that all but one batch in x stay within.
    fn latency_section(&self) -> String {
        let timed = || self.latency.iter().filter(|(_, latency)| latency.count > 0);
        let curve = |(name, latency): (&String, &Latency)| {
            let (histogram, rarities) =
                (Latency::merged([latency]), [1.0, 1.4, 2.0, 4.0, 10.0, 20.0, 50.0, 100.0, 200.0, 1e3, 1e4, 1e5]);
            let known = rarities.into_iter().filter(|&rarity| rarity <= latency.count as f64);
            (
                name.clone(),
                known.map(|rarity| (rarity, histogram.value_at_quantile(1.0 - 1.0 / rarity) as f64 / 1e9)).collect(),
            )
        };
        let chart = Chart {
            title: "Time for one batch, over all workers".into(),
            x: Axis {
                name: "percentile".into(),
                label: |rarity| format!("{}%", ((1.0 - 1.0 / rarity) * 1e6).round() / 1e4),
            },
            y: Axis { name: String::new(), label: duration },
            series: timed().map(curve).collect(),
            is_scatter: false,
        };
        let rows = timed().map(|(name, latency)| {
            [
                name.clone(),
                latency.count.to_string(),
                duration(latency.p50),
                duration(latency.p99),
                duration(latency.max),
            ]
        });
        element("h2", "Latency")
            + &chart.svg().unwrap_or_default()
            + &table(["Stage", "Batches", "Median", "99%", "Longest"], rows)
    }

    fn host_section(&self) -> String {
        const LEGEND: &str = "Work is the workers' CPU time, and wait is the time for which they waited for others or for \
                              the output. Both are sums over a host's workers. Rows are sent by the stage that reads them.";
        let stages = table(STAGE_HEADER, self.stage_rows());
        let open = if self.stage_rows().count() <= MAX_OPEN_ROWS { " open" } else { "" };
        let details = format!("<details{open}><summary>By stage</summary>{stages}</details>");
        [element("h2", "Hosts"), element("p", LEGEND), table(HOST_HEADER, self.host_rows()), details].concat()
    }

    fn process_section(&self) -> String {
        let rows = self.processes.iter().map(|process| {
            [
                process.process.to_string(),
                process.host.clone(),
                bytes(process.bytes_sent),
                bytes(process.memory_limit_bytes),
                bytes(process.peak_memory_bytes),
                format!("{} while {}", bytes(process.peak_held_bytes), process.peak_stage),
                if process.spilled_bytes > 0 { process.spilled_list() } else { "nothing".into() },
            ]
        });
        let header = ["Process", "Host", "Sent to others", "Memory limit", "Peak memory", "Most held", "Spilled"];
        element("h2", "Processes") + &table(header, rows)
    }
}
