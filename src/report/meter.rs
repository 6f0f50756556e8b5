//! Charges each moment of a worker's time, and each byte that it sends, to the innermost stage that is running.
//!
//! Stages change at every batch. The wall clock is cheap enough for that, but reading a thread's CPU time is a system
//! call, so it is read at most once in [`CPU_INTERVAL`]. A shorter stretch is charged its wall time less its wait, and
//! the stretch that ends at the next reading gets the rest of the CPU time. The total is therefore the system's figure.

use std::time::{Duration, Instant};

use super::StageWork;
use crate::spill::thread_cpu_seconds;

const CPU_INTERVAL: Duration = Duration::from_millis(1);

/// One worker's running totals.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub time: Instant,
    pub waited: Duration,
    pub bytes_sent: u64,
}

#[derive(Clone, Debug, Default)]
pub struct StageMeter {
    /// By the stage's position in the plan.
    stages: Vec<StageWork>,
    current: usize,
    /// The reading at which the current stage was entered, and when the CPU time was last read.
    since: Option<(Reading, Instant)>,
    /// The thread's CPU seconds up to this figure have been charged.
    charged: f64,
}

impl StageMeter {
    /// Makes `stage` the current one, and returns the one that was.
    pub fn switch(&mut self, stage: usize, now: Reading) -> usize {
        self.switch_with(stage, now, thread_cpu_seconds)
    }

    fn switch_with(&mut self, stage: usize, now: Reading, cpu_seconds: impl FnOnce() -> f64) -> usize {
        let outer = std::mem::replace(&mut self.current, stage);
        self.stages.resize_with(self.stages.len().max(stage + 1), StageWork::default);
        let Some((since, mut cpu_read)) = self.since else {
            self.since = Some((now, now.time));
            self.charged = cpu_seconds();
            return outer;
        };
        let wait = now.waited.saturating_sub(since.waited);
        let busy = (now.time - since.time).saturating_sub(wait).as_secs_f64();
        let mut work = busy;
        if now.time - cpu_read >= CPU_INTERVAL {
            work = (cpu_seconds() - self.charged).max(0.0);
            cpu_read = now.time;
        }
        self.charged += work;
        self.since = Some((now, cpu_read));
        let own = &mut self.stages[outer];
        own.work_seconds += work;
        own.wait_seconds += wait.as_secs_f64();
        own.busy_seconds += busy;
        own.bytes_sent += now.bytes_sent - since.bytes_sent;
        outer
    }

    /// Counts rows that the current stage has given.
    pub fn add_rows(&mut self, rows: usize) {
        self.stages[self.current].rows += rows as u64;
    }

    /// Takes so much of the time since the last switch for waiting, which the readings do not count as that.
    pub fn add_wait(&mut self, wait: Duration) {
        if let Some((since, _)) = &mut self.since {
            since.time += wait;
        }
        self.stages[self.current].wait_seconds += wait.as_secs_f64();
    }

    /// Returns the figures of each stage that has run, up to the last switch.
    pub fn into_stages(self) -> Vec<StageWork> {
        let numbered = self.stages.into_iter().enumerate();
        let finished = |(stage, own): (usize, StageWork)| StageWork {
            stage: Some(stage),
            longest_busy_seconds: own.busy_seconds,
            ..own
        };
        numbered.filter(|(_, own)| *own != StageWork::default()).map(finished).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_moment_goes_to_the_innermost_stage_and_short_stretches_read_no_cpu_time() {
        let start = Instant::now();
        let at = |micros: u64, waited: u64, bytes_sent: u64| Reading {
            time: start + Duration::from_micros(micros),
            waited: Duration::from_micros(waited),
            bytes_sent,
        };
        let mut meter = StageMeter::default();
        meter.switch_with(2, at(0, 0, 0), || 5.0);
        assert_eq!(meter.switch_with(0, at(100, 0, 7), || panic!("too soon")), 2);
        meter.add_rows(3);
        meter.switch_with(2, at(400, 0, 7), || panic!("too soon"));
        meter.add_wait(Duration::from_micros(1000));
        // The thread had a core for only half of the 6,000 microseconds in which it was not waiting.
        meter.switch_with(2, at(9400, 2000, 10), || 5.0034);
        let micros = |seconds: f64| (seconds * 1e6).round() as u64;
        let figures = |own: StageWork| {
            (own.stage, [own.work_seconds, own.busy_seconds, own.wait_seconds].map(micros), own.bytes_sent, own.rows)
        };
        let stages: Vec<_> = meter.into_stages().into_iter().map(figures).collect();
        assert_eq!(stages, [(Some(0), [300, 300, 0], 0, 3), (Some(2), [3100, 6100, 3000], 10, 0)]);
    }
}
