//! What the system says of memory. Linux says most; elsewhere only the machine's size and `ulimit -v` are known.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use rustix::process::{Resource, getrlimit};

/// Past this share of all that the process could have, the system is about to kill something.
const LAST_SHARE: f64 = 0.95;

static GROUP_LIMIT: LazyLock<Option<u64>> = LazyLock::new(group_limit);

fn kibibytes(path: &str, field: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    Some(text.lines().find_map(|line| line.strip_prefix(field))?.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub fn resident_memory() -> u64 {
    kibibytes("/proc/self/status", "RssAnon:").unwrap_or(0)
}

pub fn peak_memory() -> u64 {
    kibibytes("/proc/self/status", "VmHWM:").unwrap_or(0)
}

/// The tightest limit of the control groups that the process is in, as in a container.
fn group_limit() -> Option<u64> {
    let groups = read_to_string("/proc/self/cgroup").ok()?;
    let own =
        Path::new("/sys/fs/cgroup").join(groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default());
    let files = own
        .ancestors()
        .map(|group| group.join("memory.max"))
        .chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".into()]);
    files.filter_map(|file| read_to_string(file).ok()?.trim().parse().ok()).min()
}

#[allow(unsafe_code)]
fn installed_memory() -> Option<u64> {
    // SAFETY: it takes a number and gives one, which is negative on failure.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    Some(u64::try_from(pages).ok()? * rustix::param::page_size() as u64)
}

/// What the process could take besides the `resident` bytes that it has.
fn free_beside(resident: u64) -> Option<u64> {
    let of_machine = kibibytes("/proc/meminfo", "MemAvailable:").or_else(installed_memory);
    let of_group = GROUP_LIMIT.map(|limit| limit.saturating_sub(resident));
    of_machine.into_iter().chain(of_group).min()
}

pub fn free_memory() -> Option<u64> {
    free_beside(resident_memory())
}

/// What `ulimit -v` leaves, if it is set.
pub fn free_address_space() -> Option<u64> {
    let limit = getrlimit(Resource::As).current?;
    Some(limit.saturating_sub(kibibytes("/proc/self/status", "VmSize:").unwrap_or(0)))
}

/// Whether a process of `resident` bytes has nearly all that it could have.
pub fn is_exhausted(resident: u64) -> bool {
    free_beside(resident).is_some_and(|free| resident as f64 > LAST_SHARE * (free + resident) as f64)
}
