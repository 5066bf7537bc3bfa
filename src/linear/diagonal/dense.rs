//! The eigenvectors of any axis as a matrix: for stretched and radial axes, Robin ends and varying coefficients.

use nalgebra::DMatrix;

use super::separation::AxisOperator;
use super::transform::{BATCH, Lines};
use crate::compute::vectorized;

/// The rows of a matrix that are applied together, so that their sums fill the vector registers.
const ROWS: usize = 4;

pub(super) struct Eigenvectors {
    pub eigenvalues: Vec<f64>,
    /// To the modes and back, each in strips of [`ROWS`] rows, column after column.
    matrices: [Vec<[f64; ROWS]>; 2],
}

impl Eigenvectors {
    pub fn new(axis: &AxisOperator) -> Self {
        let (first, len) = (axis.unknowns.start, axis.unknowns.len());
        let roots: Vec<f64> = axis.masses[axis.unknowns.clone()].iter().map(|mass| mass.sqrt()).collect();
        // `M^-1/2 A M^-1/2` is symmetric.
        let mut symmetric = DMatrix::zeros(len, len);
        for (i, node) in axis.unknowns.clone().enumerate() {
            symmetric[(i, i)] =
                (axis.link_before(node) + axis.links[node] + axis.transfer(node)) / axis.masses[node];
            if i + 1 < len || axis.is_periodic {
                let next = (i + 1) % len;
                symmetric[(i, next)] = -axis.links[first + i] / (roots[i] * roots[next]);
                symmetric[(next, i)] = symmetric[(i, next)];
            }
        }
        let eigen = symmetric.symmetric_eigen();
        let strips = |entry: &dyn Fn(usize, usize) -> f64| {
            let column = |strip: usize, column| {
                std::array::from_fn(|row| if strip + row < len { entry(strip + row, column) } else { 0.0 })
            };
            (0..len).step_by(ROWS).flat_map(|strip| (0..len).map(move |at| column(strip, at))).collect()
        };
        let vectors = &eigen.eigenvectors;
        Self {
            matrices: [
                strips(&|mode, i| vectors[(i, mode)] * roots[i]),
                strips(&|i, mode| vectors[(i, mode)] / roots[i]),
            ],
            eigenvalues: eigen.eigenvalues.iter().copied().collect(),
        }
    }

    pub fn scratch_len(&self) -> usize {
        BATCH * self.eigenvalues.len()
    }

    pub fn apply(&self, lines: Lines<'_>, forward: bool, scratch: &mut [f64]) {
        let Lines { slab, count, len, row_len, are_rows } = lines;
        let place = |line: usize, i: usize| if are_rows { line * row_len + i } else { i * row_len + line };
        let inputs = &mut scratch.as_chunks_mut::<BATCH>().0[..len];
        for (i, lanes) in inputs.iter_mut().enumerate() {
            *lanes = std::array::from_fn(|line| slab[place(line.min(count - 1), i)]);
        }
        vectorized!(
            for (strip, columns) in self.matrices[usize::from(!forward)].chunks_exact(len).enumerate() {
                let mut sums = [[0.0; BATCH]; ROWS];
                for (column, lanes) in columns.iter().zip(&*inputs) {
                    for (sums, entry) in sums.iter_mut().zip(column) {
                        sums.iter_mut().zip(lanes).for_each(|(sum, value)| *sum += entry * value);
                    }
                }
                for (i, sums) in (strip * ROWS..len).zip(sums) {
                    (0..count).zip(sums).for_each(|(line, sum)| slab[place(line, i)] = sum);
                }
            }
        );
    }
}
