//! Pictures as PNG files and animations as GIF files. They need no display and no system fonts.

mod chart;
mod cut;
mod heat_map;
mod log_log;
mod page;
mod picture;
mod scale;
mod streamlines;
mod subject;

pub use log_log::LogLog;
pub use picture::Picture;
