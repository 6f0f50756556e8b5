//! Names a *straggler*: a host or a link that held the others up.
//!
//! A host is compared with the median of the others, per worker, so that a host with more cores may do more. It is named
//! only if it took clearly longer, the delay is a real part of the query's time, and the others did wait.
//!
//! Processes on one machine take cores from each other, so their wall times mostly show the scheduler's choices. They are
//! compared by CPU time, and the links between them are never blamed.

use super::units::{bytes, duration};
use super::{LinkReport, ProcessReport, Report, StageWork};
use crate::stats::median;

/// A delay counts if it is this long, and this share of the query's time.
const MIN_DELAY_SECONDS: f64 = 1.0;
const MIN_DELAY_SHARE: f64 = 0.2;
/// A slow host takes at least this many times as long as is usual.
const SLOW_HOST: f64 = 1.5;
/// A slow link is blocked for at least this many times as long as is usual.
const SLOW_LINK: f64 = 3.0;
/// One figure is taken to be greater than another if it is this many times as great.
const CLEARLY: f64 = 1.3;
/// Fewer rows or bytes than this cannot explain a delay, however many times those of the others they are.
const MIN_AMOUNT: f64 = 1e5;

type Figure<'a> = &'a dyn Fn(&ProcessReport) -> f64;

/// Returns the lower median, or zero if there are no values.
fn usual(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0.0)
}

impl ProcessReport {
    fn machine(&self) -> &str {
        self.host.rsplit_once(':').map_or(&self.host, |(machine, _)| machine)
    }

    fn per_worker(&self, figure: impl Fn(&StageWork) -> f64) -> f64 {
        self.total(figure) / self.workers.max(1) as f64
    }

    /// The share of their busy time for which its workers had a core.
    fn utilisation(&self) -> f64 {
        (self.total(|work| work.work_seconds) / self.total(|work| work.busy_seconds)).min(1.0)
    }
}

impl Report {
    fn is_real_delay(&self, seconds: f64) -> bool {
        seconds >= MIN_DELAY_SECONDS.max(MIN_DELAY_SHARE * self.seconds)
    }

    fn shares_machine(&self, host: &ProcessReport) -> bool {
        self.processes.iter().any(|other| other.process != host.process && other.machine() == host.machine())
    }

    /// Returns the usual value of `figure` among all the hosts but one.
    fn among_others(&self, host: &ProcessReport, figure: impl Fn(&ProcessReport) -> f64) -> f64 {
        median(self.processes.iter().filter(|other| other.process != host.process).map(figure).collect())
    }

    /// Returns the time that the host's busiest workers took in the stages that `counts` accepts.
    fn time_taken(&self, host: &ProcessReport, counts: impl Fn(&StageWork) -> bool) -> f64 {
        let seconds = host.total(|work| if counts(work) { work.longest_busy_seconds } else { 0.0 });
        if self.shares_machine(host) { seconds * host.utilisation() } else { seconds }
    }

    pub(super) fn slow_host(&self) -> Option<String> {
        if !self.shows_hosts() || !self.is_real_delay(self.seconds) {
            return None;
        }
        let time = |host: &ProcessReport| self.time_taken(host, |_| true);
        let host = self.processes.iter().max_by(|a, b| time(a).total_cmp(&time(b)))?;
        let (own, others) = (time(host), self.among_others(host, time));
        let waited = self.among_others(host, |other| other.per_worker(|work| work.wait_seconds));
        if own < SLOW_HOST * others || !self.is_real_delay(own - others) || waited < (own - others) / 2.0 {
            return None;
        }
        let delay_in = |stage: usize| {
            let time = |host: &ProcessReport| self.time_taken(host, |work| work.stage == Some(stage));
            time(host) - self.among_others(host, time)
        };
        let worst =
            host.stages.iter().filter_map(|work| work.stage).max_by(|&a, &b| delay_in(a).total_cmp(&delay_in(b)));
        Some(format!(
            "host {} held the others up{}: it took {} and they took {}; {}",
            host.host,
            worst.map(|stage| format!(", most of all in stage {stage}")).unwrap_or_default(),
            duration(own),
            duration(others),
            self.cause(host)
        ))
    }

    fn cause(&self, host: &ProcessReport) -> String {
        let ratio = |figure: Figure| figure(host) / self.among_others(host, figure);
        let amounts: [(&str, Figure); 3] = [
            ("gave more rows", &|host| host.per_worker(|work| work.rows as f64)),
            ("joined more tuples", &|host| self.join_load(host) / host.workers.max(1) as f64),
            ("received more bytes", &|host| self.bytes_received(host) / host.workers.max(1) as f64),
        ];
        let has_used_more_cpu = ratio(&|host| host.per_worker(|work| work.work_seconds)) >= CLEARLY;
        let greater = amounts.iter().find(|(_, amount)| ratio(amount) >= CLEARLY && amount(host) >= MIN_AMOUNT);
        let has_hot_worker =
            host.total(|work| work.longest_busy_seconds) >= SLOW_HOST * host.per_worker(|work| work.busy_seconds);
        match greater {
            Some((what, _)) if has_used_more_cpu => format!("it had more work, and {what}"),
            _ if has_hot_worker => "one of its workers had more work than the rest".into(),
            _ if CLEARLY * ratio(&ProcessReport::utilisation) <= 1.0 && !self.shares_machine(host) => format!(
                "it was slower at its work, with a core for only {:.0}% of that time, so another program or its disk may \
                 be to blame",
                100.0 * host.utilisation()
            ),
            _ => "it was slower at about as many rows, so its processor is slower or its rows cost more".into(),
        }
    }

    fn join_load(&self, host: &ProcessReport) -> f64 {
        let workers = self.jobs.iter().flat_map(|job| &job.workers).filter(|worker| worker.process == host.process);
        workers.map(|worker| worker.load()).sum::<u64>() as f64
    }

    fn bytes_received(&self, host: &ProcessReport) -> f64 {
        let links = self.processes.iter().flat_map(|sender| &sender.links).filter(|link| link.peer == host.process);
        links.map(|link| link.bytes_sent).sum::<u64>() as f64
    }

    /// Returns each link between two machines, with its sender and its receiver.
    fn links(&self) -> impl Iterator<Item = (&ProcessReport, &LinkReport, &ProcessReport)> {
        let sent = self.processes.iter().flat_map(|sender| sender.links.iter().map(move |link| (sender, link)));
        let with_ends = sent.filter_map(|(sender, link)| Some((sender, link, self.processes.get(link.peer.0)?)));
        with_ends.filter(|(sender, _, receiver)| sender.machine() != receiver.machine())
    }

    pub(super) fn slow_link(&self) -> Option<String> {
        let (sender, link, receiver) =
            self.links().max_by(|a, b| a.1.blocked_seconds.total_cmp(&b.1.blocked_seconds))?;
        let is_end = |host: &ProcessReport| [sender.process, receiver.process].contains(&host.process);
        let others = || self.links().filter(|(from, _, to)| !is_end(from) || !is_end(to)).map(|(_, other, _)| other);
        let usually_blocked = usual(others().map(|other| other.blocked_seconds));
        let delay = link.blocked_seconds - usually_blocked;
        let waited = receiver.per_worker(|work| work.wait_seconds);
        if link.blocked_seconds < SLOW_LINK * usually_blocked || !self.is_real_delay(delay) || waited < delay / 2.0 {
            return None;
        }
        let usually_sent = usual(others().map(|other| other.bytes_sent as f64));
        let cause = match others().next() {
            None => "",
            Some(_) if link.bytes_sent as f64 >= 2.0 * usually_sent => "; it had more to carry than the other links",
            Some(_) => "; it was slower than the other links",
        };
        Some(format!(
            "the link from host {} to host {} held the others up: it was blocked for {} while it carried {}{cause}",
            sender.host,
            receiver.host,
            duration(link.blocked_seconds),
            bytes(link.bytes_sent)
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::ProcessId;

    type Change = fn(&mut StageWork, f64);

    /// Four hosts of two workers, each of which works for `seconds` in stage 1.
    fn healthy(seconds: f64, name: fn(usize) -> String) -> Report {
        let host = |process: ProcessId| {
            let work = |stage: usize, seconds: f64| StageWork {
                stage: Some(stage),
                work_seconds: 2.0 * seconds,
                busy_seconds: 2.0 * seconds,
                longest_busy_seconds: seconds,
                rows: 1_000_000,
                ..StageWork::default()
            };
            let link = |peer| LinkReport { peer, bytes_sent: 1_000_000, blocked_seconds: 0.0 };
            ProcessReport {
                process,
                host: name(process.0),
                workers: 2,
                stages: vec![work(0, 0.01), work(1, seconds)],
                links: ProcessId::first(4).filter(|&peer| peer != process).map(link).collect(),
                ..ProcessReport::default()
            }
        };
        Report { has_run: true, seconds, processes: ProcessId::first(4).map(host).collect(), ..Report::default() }
    }

    fn remote(number: usize) -> String {
        format!("h{number}:7000")
    }

    fn local(number: usize) -> String {
        format!("127.0.0.1:700{number}")
    }

    /// Host 2 takes `factor` times as long, and the others wait for it. `change` makes the cause.
    fn delayed(mut report: Report, factor: f64, change: Change) -> Report {
        let delay = (factor - 1.0) * report.seconds;
        report.seconds += delay;
        [0, 1, 3].into_iter().for_each(|other| report.processes[other].stages[1].wait_seconds = 2.0 * delay);
        let work = &mut report.processes[2].stages[1];
        work.busy_seconds *= factor;
        work.longest_busy_seconds *= factor;
        change(work, factor);
        report
    }

    fn more_rows(work: &mut StageWork, factor: f64) {
        work.work_seconds *= factor;
        work.rows = (work.rows as f64 * factor) as u64;
    }

    fn warnings(mut report: Report) -> String {
        report.judge_hosts(Some);
        report.warnings.join("\n")
    }

    #[test]
    fn a_slow_host_is_named_with_its_stage_and_the_cause() {
        let causes: [(Change, &str); 4] = [
            (more_rows, "it had more work, and gave more rows"),
            (|work, factor| work.work_seconds *= factor, "its processor is slower"),
            (|_, _| {}, "with a core for only 25% of that time"),
            (|work, _| (work.busy_seconds, work.work_seconds) = (20.0, 20.0), "one of its workers had more work"),
        ];
        for (change, cause) in causes {
            let warning = warnings(delayed(healthy(4.0, remote), 4.0, change));
            let start = "host h2:7000 held the others up, most of all in stage 1: it took 16.01 s and they took 4.01 s";
            assert!(warning.starts_with(start) && warning.contains(cause), "{warning}");
        }
        assert!(warnings(delayed(healthy(4.0, local), 4.0, more_rows)).contains("127.0.0.1:7002"));
    }

    #[test]
    fn no_host_is_named_unless_it_clearly_cost_time() {
        let mut unwaited = delayed(healthy(4.0, remote), 4.0, more_rows);
        unwaited.processes.iter_mut().for_each(|host| host.stages[1].wait_seconds = 0.0);
        let mut larger = healthy(4.0, remote);
        larger.processes[2].workers *= 4;
        more_rows(&mut larger.processes[2].stages[1], 4.0);
        larger.processes[2].stages[1].busy_seconds *= 4.0;
        let reports = [
            healthy(100.0, remote),
            delayed(healthy(0.1, remote), 9.0, more_rows),
            delayed(healthy(100.0, remote), 1.4, more_rows),
            delayed(healthy(4.0, local), 4.0, |_, _| {}),
            Report { seconds: 100.0, ..delayed(healthy(4.0, remote), 4.0, more_rows) },
            unwaited,
            larger,
        ];
        assert_eq!(reports.map(warnings), [""; 7]);
    }

    #[test]
    fn a_link_is_named_only_if_it_was_blocked_far_longer_than_the_others() {
        let blocked = |name: fn(usize) -> String, others: f64, seconds: f64, bytes_sent: u64| {
            let mut report = Report { seconds: 10.0, ..healthy(1.0, name) };
            for host in &mut report.processes {
                host.stages[1].wait_seconds = 18.0;
                host.links.iter_mut().for_each(|link| link.blocked_seconds = others);
            }
            report.processes[3].links[1] = LinkReport { peer: ProcessId(1), bytes_sent, blocked_seconds: seconds };
            warnings(report)
        };
        let slow = blocked(remote, 0.1, 8.0, 1_000_000);
        assert!(
            slow.starts_with("the link from host h3:7000 to host h1:7000") && slow.contains("was slower"),
            "{slow}"
        );
        assert!(blocked(remote, 0.1, 8.0, 9_000_000).contains("more to carry"));
        assert_eq!([blocked(remote, 4.0, 8.0, 1), blocked(remote, 0.0, 1.5, 1), blocked(local, 0.1, 8.0, 1)], [""; 3]);
    }

    #[test]
    fn stages_get_their_shown_numbers_and_a_hosts_name_stays_text() {
        let mut report = healthy(1.0, |number| format!("<b>{number}"));
        report.judge_hosts(|stage| stage.checked_sub(1));
        let stages: Vec<_> = report.processes[0].stages.iter().map(|work| (work.stage, work.work_seconds)).collect();
        assert_eq!(stages, [(None, 0.02), (Some(0), 2.0)]);
        let page = report.to_html();
        assert!(page.contains("<td>given up</td>") && page.contains("&lt;b&gt;3") && !page.contains("<b>"));
    }
}
