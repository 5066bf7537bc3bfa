//! Result files, checkpoints and pictures.
//!
//! A file is written in full and then renamed, so a kill at any moment leaves the old or the new. Only the free slots of a
//! part are written in place.

mod background;
mod checkpoint;
mod chunks;
mod description;
mod dimension_scale;
mod earlier;
mod ffi;
mod fingerprint;
mod folder;
mod hdf;
mod index;
mod ledger;
mod parts;
#[cfg(feature = "plot")]
pub mod plot;
mod points;
mod reader;
mod recorder;
mod series;
mod slots;
mod snapshots;
mod stash;
mod stored_grid;
mod stored_shape;
mod tables;
mod vtkhdf;
mod xdmf;

pub use description::Status;
pub use reader::ResultFile;
pub use snapshots::SnapshotFile;
