//! Asks the operating system how much memory is used and free, and how much CPU time has been used.
//!
//! The figures come from `/proc` and from control groups. Outside Linux only the machine's size and `ulimit -v` are
//! known.

mod cgroup;
mod mounts;

use std::cell::RefCell;
use std::fs::read_to_string;
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::process::{Resource, getrlimit};

use self::cgroup::{CgroupLimit, limits};

/// Memory counts as exhausted once `resident > LAST_SHARE * (resident + free)`. The operating system is then about to
/// kill a process.
const LAST_SHARE: f64 = 0.95;
/// The cgroup limits are cached for this long, because a running query checks its memory too often to reread them each
/// time.
const LIMITS_KEPT_FOR: Duration = Duration::from_secs(1);

thread_local! {
    /// This cache holds the time at which the hard cgroup limits were read, and those limits. Exceeding a hard limit
    /// kills a process.
    static HARD_LIMITS: RefCell<Option<(Instant, Vec<CgroupLimit>)>> = const { RefCell::new(None) };
}

/// Reads a field that a file in `/proc` gives in KiB, and returns it in bytes. Returns `None` if the field cannot be
/// read.
fn proc_bytes(path: &str, field: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    Some(text.lines().find_map(|line| line.strip_prefix(field))?.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub fn resident_memory() -> u64 {
    proc_bytes("/proc/self/status", "RssAnon:").unwrap_or(0)
}

pub fn peak_memory() -> u64 {
    proc_bytes("/proc/self/status", "VmHWM:").unwrap_or(0)
}

/// Returns the CPU time that all the threads of this process have used, in user and in system mode.
pub fn cpu_seconds() -> f64 {
    seconds_on(libc::CLOCK_PROCESS_CPUTIME_ID)
}

pub fn thread_cpu_seconds() -> f64 {
    seconds_on(libc::CLOCK_THREAD_CPUTIME_ID)
}

/// Reads a clock through libc, because rustix's own look-up of the vDSO crashes under valgrind.
#[allow(unsafe_code)]
fn seconds_on(clock: libc::clockid_t) -> f64 {
    // SAFETY: all zeros are a valid `timespec`, and the call only fills it in. A failure leaves the zeros.
    let time = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(clock, &mut time);
        time
    };
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

#[allow(unsafe_code)]
fn installed_memory() -> Option<u64> {
    // SAFETY: the call takes a number and returns a number, which is negative on failure.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    Some(u64::try_from(pages).ok()? * rustix::param::page_size() as u64)
}

/// Returns how many more bytes the process could take, or `None` if that is unknown. This is the least of the machine's
/// free memory and the room under each of `limits`. `resident` is the process's current memory, which stands in for a
/// cgroup's usage if that cannot be read.
fn free_beside(resident: u64, limits: &[CgroupLimit]) -> Option<u64> {
    let of_machine = proc_bytes("/proc/meminfo", "MemAvailable:").or_else(installed_memory);
    let of_groups = limits.iter().map(|limit| limit.free(resident));
    of_machine.into_iter().chain(of_groups).min()
}

pub fn free_memory() -> Option<u64> {
    free_beside(resident_memory(), &limits(Path::new("/")))
}

/// Returns the address space that `ulimit -v` leaves, or `None` if there is no such limit.
pub fn free_address_space() -> Option<u64> {
    let limit = getrlimit(Resource::As).current?;
    Some(limit.saturating_sub(proc_bytes("/proc/self/status", "VmSize:").unwrap_or(0)))
}

/// Returns how many more bytes a process that uses `resident` may take before it has nearly all the memory that it could
/// get. The result is negative once it has, and infinite if the system does not say.
pub fn room_before_exhaustion(resident: u64) -> f64 {
    let free = HARD_LIMITS.with_borrow_mut(|kept| {
        kept.take_if(|(read_at, _)| read_at.elapsed() > LIMITS_KEPT_FOR);
        let (_, limits) = kept.get_or_insert_with(|| (Instant::now(), hard_limits()));
        free_beside(resident, limits)
    });
    free.map_or(f64::INFINITY, |free| LAST_SHARE * (free + resident) as f64 - resident as f64)
}

fn hard_limits() -> Vec<CgroupLimit> {
    limits(Path::new("/")).into_iter().filter(|limit| !limit.is_soft).collect()
}
