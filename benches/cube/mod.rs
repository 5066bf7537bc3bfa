//! The shipped 3D problems on any grid.

use advecta::{ProblemFile, Result};

pub fn problem(name: &str, intervals: usize) -> Result<ProblemFile> {
    let changes = ["x", "y", "z"].map(|axis| format!("grid.{axis}.intervals={intervals}"));
    let path = format!("{}/data/problems/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    ProblemFile::read(path, &changes.each_ref().map(String::as_str))
}

/// The most memory that this process has had.
#[allow(dead_code)]
pub fn peak_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(1024.0 * kilobytes.parse::<f64>().ok()?)
}
