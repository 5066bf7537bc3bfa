//! Fixed and adaptive steps.

pub mod adaptive;
pub mod exponential;
pub mod fixed;
mod forcing;
pub mod legs;
mod progress;
pub mod round_off;
mod sharp_points;
mod singularity;
pub mod stability;
