//! The change to the eigenvectors of one axis and back, on several lines at a time.

use super::dense::Eigenvectors;
use super::fourier::Fourier;
use super::separation::AxisOperator;

/// The lines that are transformed together: one cache line across.
pub(super) const BATCH: usize = 8;

/// Up to [`BATCH`] neighbouring lines in a slab, which starts at the first unknown of the first line.
pub(super) struct Lines<'a> {
    pub slab: &'a mut [f64],
    pub count: usize,
    /// The unknowns on a line.
    pub len: usize,
    pub row_len: usize,
    /// Whether the lines are rows. Otherwise they are columns.
    pub are_rows: bool,
}

pub(super) enum Transform {
    /// Nothing diffuses along this axis.
    Identity(usize),
    Fourier(Fourier),
    Dense(Eigenvectors),
}

impl Transform {
    /// Whether `axis` would need its eigenvectors as a matrix.
    pub fn is_dense(axis: &AxisOperator) -> bool {
        !Self::is_idle(axis) && !Fourier::suits(axis)
    }

    fn is_idle(axis: &AxisOperator) -> bool {
        axis.links.iter().chain(&axis.transfers).all(|&weight| weight == 0.0)
    }

    pub fn new(axis: &AxisOperator) -> Self {
        match () {
            () if Self::is_idle(axis) => Self::Identity(axis.unknowns.len()),
            () if Self::is_dense(axis) => Self::Dense(Eigenvectors::new(axis)),
            () => Self::Fourier(Fourier::new(axis)),
        }
    }

    pub fn eigenvalues(&self) -> Vec<f64> {
        match self {
            Self::Identity(len) => vec![0.0; *len],
            Self::Fourier(fourier) => fourier.eigenvalues(),
            Self::Dense(dense) => dense.eigenvalues.clone(),
        }
    }

    /// What going there and back multiplies by.
    pub fn gain(&self) -> f64 {
        if let Self::Fourier(fourier) = self { fourier.period() as f64 } else { 1.0 }
    }

    pub fn scratch_len(&self) -> usize {
        match self {
            Self::Identity(_) => 0,
            Self::Fourier(fourier) => fourier.scratch_len(),
            Self::Dense(dense) => dense.scratch_len(),
        }
    }

    pub fn apply(&self, lines: Lines<'_>, forward: bool, scratch: &mut [f64]) {
        match self {
            Self::Identity(_) => {}
            Self::Fourier(fourier) => fourier.apply(lines, forward, scratch),
            Self::Dense(dense) => dense.apply(lines, forward, scratch),
        }
    }
}
