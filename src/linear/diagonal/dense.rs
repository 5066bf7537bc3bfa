//! The eigenvectors of any axis as a matrix: for stretched and radial axes, Robin ends, varying coefficients,
//! and short axes of an awkward length.

use nalgebra::DMatrix;
use pulp::Simd;

use super::separation::AxisOperator;
use crate::pencils::{Pack, with_instructions};

/// The rows of a matrix that are applied together, so that their sums fill the vector registers.
const ROWS: usize = 2;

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
        let vectors = &eigen.eigenvectors;
        Self::of_matrices(
            eigen.eigenvalues.iter().copied().collect(),
            [&|mode, i| vectors[(i, mode)] * roots[i], &|i, mode| vectors[(i, mode)] / roots[i]],
        )
    }

    /// `entries` give those of the matrices to the modes and back, by row and column.
    pub fn of_matrices(eigenvalues: Vec<f64>, entries: [&dyn Fn(usize, usize) -> f64; 2]) -> Self {
        let len = eigenvalues.len();
        let strips = |entry: &dyn Fn(usize, usize) -> f64| {
            let column = |strip: usize, column| {
                std::array::from_fn(|row| if strip + row < len { entry(strip + row, column) } else { 0.0 })
            };
            (0..len).step_by(ROWS).flat_map(|strip| (0..len).map(move |at| column(strip, at))).collect()
        };
        Self { matrices: entries.map(strips), eigenvalues }
    }

    pub fn apply<S: Simd>(&self, input: &[Pack<S>], output: &mut [Pack<S>], forward: bool) {
        let strips = self.matrices[usize::from(!forward)].chunks_exact(input.len());
        with_instructions(
            input[0].simd,
            #[inline(always)]
            || {
                for (columns, output) in strips.zip(output.chunks_mut(ROWS)) {
                    let mut sums = [Pack::zero(input[0].simd); ROWS];
                    for (column, &values) in columns.iter().zip(input) {
                        for row in 0..ROWS {
                            sums[row] = sums[row] + values * column[row];
                        }
                    }
                    output.copy_from_slice(&sums[..output.len()]);
                }
            },
        );
    }
}
