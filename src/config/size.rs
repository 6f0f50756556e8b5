//! Sizes in bytes, as people write them.

/// Reads a size such as `4GiB`, `500MB` or `1048576`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.trim().to_lowercase();
    let (prefix, base) =
        unit.strip_suffix("ib").map_or((unit.trim_end_matches('b'), 1000.0_f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * base.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| format!("\"{text}\" is not a size such as 512MiB or 4GiB"))
}
