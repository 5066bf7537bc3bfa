//! Result files and pictures.

mod dimension_scale;
mod ffi;
#[cfg(feature = "plot")]
pub mod plot;
mod reader;
mod snapshots;
mod writer;

pub use reader::ResultFile;
pub use snapshots::SnapshotFile;
