//! Histograms of the time that each batch takes in each stage.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy)]
pub enum Timed {
    Scan,
    Exchange,
    LocalJoin,
    Write,
}

const NAMES: [&str; 4] = ["scan", "exchange", "local_join", "write"];
const SIGNIFICANT_DIGITS: u8 = 2;

/// A histogram as it is stored and sent: each recorded number of nanoseconds with its count.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Latency {
    pub count: u64,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
    pub nanos: Vec<(u64, u64)>,
}

impl Latency {
    pub fn new_histogram() -> Histogram<u64> {
        Histogram::new(SIGNIFICANT_DIGITS).unwrap_or_else(|_| unreachable!("two digits are within hdrhistogram's five"))
    }

    pub fn of(histogram: &Histogram<u64>) -> Self {
        let [p50, p90, p99, max] =
            [0.5, 0.9, 0.99, 1.0].map(|quantile| histogram.value_at_quantile(quantile) as f64 / 1e9);
        let nanos = histogram.iter_recorded().map(|bin| (bin.value_iterated_to(), bin.count_at_value())).collect();
        Self { count: histogram.len(), p50, p90, p99, max, nanos }
    }

    pub fn merged<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Histogram<u64> {
        let mut histogram = Self::new_histogram();
        for &(nanos, count) in parts.into_iter().flat_map(|part| &part.nanos) {
            // It grows as needed, so only a time of centuries could be refused.
            let _ = histogram.record_n(nanos, count);
        }
        histogram
    }
}

/// One worker's histograms.
pub struct Latencies([Histogram<u64>; 4]);

impl Default for Latencies {
    fn default() -> Self {
        Self(NAMES.map(|_| Latency::new_histogram()))
    }
}

impl Latencies {
    pub fn record(&mut self, stage: Timed, time: Duration) {
        let _ = self.0[stage as usize].record(time.as_nanos() as u64);
    }

    pub fn by_name(&self) -> std::collections::BTreeMap<String, Latency> {
        NAMES.iter().zip(&self.0).map(|(name, histogram)| ((*name).to_owned(), Latency::of(histogram))).collect()
    }
}
