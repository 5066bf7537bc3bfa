//! A number for each node.

use crate::grid::{Mesh, Span};

/// A number for each node, as a product of one factor an axis.
#[derive(Clone, PartialEq)]
pub(crate) struct Weights {
    factors: [Vec<f64>; 3],
}

impl Weights {
    pub fn product(factors: [Vec<f64>; 3]) -> Self {
        Self { factors }
    }

    /// The volume of each node's dual cell: the diagonal of `M`.
    pub fn volumes(mesh: &Mesh) -> Self {
        Self::product(mesh.lines.each_ref().map(|line| line.widths()))
    }

    #[inline]
    pub fn at(&self, [i, j, k]: [usize; 3]) -> f64 {
        self.factors[0][i] * (self.factors[1][j] * self.factors[2][k])
    }

    /// The weights of a block, as a slice and a factor to multiply it by.
    #[inline(always)]
    pub fn block(&self, span: &Span) -> (&[f64], f64) {
        (&self.factors[0][span.columns()], self.factors[1][span.index[1]] * self.factors[2][span.index[2]])
    }
}
