//! Observers that write files, and pictures.

mod dimension_scale;
mod ffi;
#[cfg(feature = "plot")]
pub mod plot;
mod result_file;
mod snapshots;

pub use snapshots::SnapshotFile;
