//! Checks a process's memory use as the operating system reports it, in case the ledger has missed an allocation.

use std::time::Duration;

use crate::error::{Error, Result};
use crate::exec::{Activity, ProcessState};
use crate::report::MemoryReport;
use crate::spill::{format_bytes, resident_memory, room_before_exhaustion, trim_heap};

/// When its resident size exceeds this fraction of the memory limit, a process returns its free pages to the system.
const TRIMMED_SHARE: f64 = 0.85;
/// When the resident size exceeds this fraction of the memory limit, the query fails.
const FATAL_SHARE: f64 = 1.25;
/// A process that is short of memory is checked at this interval. A worker cannot touch more than a few tens of MiB in
/// that time.
pub const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
/// A process with room to spare is checked less often, because each check interrupts a worker and evicts its data from
/// the cache.
const LONGEST_INTERVAL: Duration = Duration::from_millis(50);
/// A core touches fewer fresh bytes than this in a second.
const FASTEST_FILLING: f64 = 8e9;

/// Returns how long the next check may wait, if the process may take `room` more bytes and the machine has `cores`.
pub fn check_interval(room: f64, cores: usize) -> Duration {
    let seconds_to_fill = room / (FASTEST_FILLING * cores as f64);
    Duration::from_secs_f64(seconds_to_fill.clamp(SHORTEST_INTERVAL.as_secs_f64(), LONGEST_INTERVAL.as_secs_f64()))
}

/// Returns how many more bytes the process may take before a check would have to act. Returns an error if the process
/// is far over its memory limit, or if the system has almost no memory left. The limit is checked only if `owns_process`
/// is true, because in a library the resident size includes the caller's memory.
pub fn check_memory(process: &ProcessState, owns_process: bool) -> Result<f64> {
    let limit = if owns_process { process.ledger.budget.limit as f64 } else { f64::INFINITY };
    let mut resident = resident_memory();
    if resident as f64 > TRIMMED_SHARE * limit {
        trim_heap();
        resident = resident_memory();
    }
    if resident as f64 > FATAL_SHARE * limit {
        return Err(process.out_of_memory(&format!("the process has {}", format_bytes(resident))));
    }
    let room_in_system = room_before_exhaustion(resident);
    if room_in_system < 0.0 {
        let activity = process.activity().name();
        let cause = "the machine, or the control group of this container or job, has none left";
        let advice = "free some, or set a lower --memory-limit so that more goes to the disk";
        return Err(Error::System(format!("out of memory while {activity}: {cause}; {advice}")));
    }
    Ok(room_in_system.min(TRIMMED_SHARE * limit - resident as f64))
}

pub fn memory_report(process: &ProcessState) -> MemoryReport {
    let record = process.ledger.record();
    MemoryReport {
        memory_limit_bytes: process.ledger.budget.limit,
        peak_held_bytes: record.peak_bytes,
        peak_stage: Activity::from_code(record.peak_activity).name().into(),
        spilled: record.spilled.iter().map(|(holding, &bytes)| (holding.name().into(), bytes)).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_is_checked_before_the_cores_could_fill_it() {
        let milliseconds = |room: f64, cores: usize| check_interval(room, cores).as_millis();
        assert_eq!(
            [-1e9, 0.0, 1e8, 5e8, 1e10, f64::INFINITY].map(|room| milliseconds(room, 2)),
            [10, 10, 10, 31, 50, 50]
        );
        assert_eq!(milliseconds(1e10, 64), 19);
    }
}
