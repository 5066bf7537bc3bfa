//! The shipped 3D problems on any grid.

use advecta::{ProblemFile, Result};

pub fn problem(name: &str, intervals: usize) -> Result<ProblemFile> {
    let changes = ["x", "y", "z"].map(|axis| format!("grid.{axis}.intervals={intervals}"));
    let path = format!("{}/data/problems/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    ProblemFile::read(path, &changes.each_ref().map(String::as_str))
}
