//! The progress bar, which appears on a terminal once a run has lasted a moment.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};

use crate::dataflow::Progress;

const DELAY: Duration = Duration::from_millis(500);

pub struct Bar {
    /// `None` where it must not be shown.
    shown_from: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Bar {
    pub fn new() -> Self {
        Self { shown_from: std::io::stderr().is_terminal().then(|| Instant::now() + DELAY), bar: None }
    }

    /// `None` removes it for good.
    pub fn show(&mut self, progress: Option<&Progress>) {
        let Some(progress) = progress else {
            self.shown_from = None;
            return self.bar.take().iter().for_each(ProgressBar::finish_and_clear);
        };
        if self.shown_from.is_some_and(|time| time <= Instant::now()) {
            let style = || {
                ProgressStyle::with_template("{elapsed:>4} [{bar:20}] {wide_msg}")
                    .unwrap_or(ProgressStyle::default_bar())
                    .progress_chars("=> ")
            };
            let bar = self.bar.get_or_insert_with(|| ProgressBar::new(1).with_style(style()));
            bar.set_length(progress.to_join.max(1));
            bar.set_position(progress.joined);
            bar.set_message(format!(
                "{}: {} rows read, {} written",
                progress.stage,
                HumanCount(progress.read),
                HumanCount(progress.rows)
            ));
        }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.show(None);
    }
}
