//! Counts, sizes and times as a report spells them.

/// Three significant digits, with k, M or G.
pub fn count(value: f64) -> String {
    let (scaled, suffix) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .iter()
        .find(|(unit, _)| value >= *unit)
        .map_or((value, ""), |(unit, suffix)| (value / unit, suffix));
    match scaled {
        1000.0.. => format!("{value:.2e}"),
        _ if suffix.is_empty() || scaled >= 100.0 => format!("{scaled:.0}{suffix}"),
        10.0.. => format!("{scaled:.1}{suffix}"),
        _ => format!("{scaled:.2}{suffix}"),
    }
}

pub fn rows(value: f64) -> String {
    match count(value).as_str() {
        "1" => "1 row".into(),
        number => format!("{number} rows"),
    }
}

pub fn bytes(amount: u64) -> String {
    count(amount as f64) + "B"
}

pub fn duration(seconds: f64) -> String {
    match seconds {
        1e5.. => format!("{seconds:.1e} s"),
        1.0.. => format!("{seconds:.2} s"),
        1e-3.. => format!("{:.1} ms", seconds * 1e3),
        1e-6.. => format!("{:.0} µs", seconds * 1e6),
        _ => format!("{:.0} ns", seconds * 1e9),
    }
}
