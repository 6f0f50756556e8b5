//! How much memory the process has and may have, as Linux reports it. Elsewhere these are unknown and nothing is enforced.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

/// The share of the available memory that a query may use by default.
const DEFAULT_SHARE: f64 = 0.8;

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

/// Whether the process is over `limit`, and if so what that is. With no limit it may grow until most of the memory that
/// it could have is used, by it or by others.
pub fn exceeded(limit: Option<u64>) -> Option<u64> {
    static GROUP_LIMIT: LazyLock<Option<u64>> = LazyLock::new(group_limit);
    let used = resident_memory();
    let default = || {
        let machine = kibibytes("/proc/meminfo", "MemAvailable:").map(|free| free + used);
        Some((machine.into_iter().chain(*GROUP_LIMIT).min()? as f64 * DEFAULT_SHARE) as u64)
    };
    limit.or_else(default).filter(|&limit| used > limit)
}

pub fn format_bytes(bytes: u64) -> String {
    if bytes >= 1 << 30 {
        format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30))
    } else {
        format!("{:.0} MiB", bytes as f64 / f64::from(1 << 20))
    }
}
