//! Approximate solvers for `(rate * mass + stiffness) x = r` in all fields at once, whatever their coupling. They are made from
//! the compact form of a linearisation.

mod coarsening;
mod fit;
mod frozen;
mod multigrid;
mod stencil;
mod symbol;

use std::sync::Arc;

pub(crate) use self::fit::{Coupling, Fit};
pub(crate) use self::frozen::{Coefficients, Frozen};
use self::multigrid::Cycle;
use self::stencil::Stencil;
pub(crate) use self::symbol::{Spectrum, unbounded_growth};
use super::diagonal::BlockDiagonal;
use crate::compute::{copy, update, update_serial};
use crate::grid::Mesh;
use crate::linearisation::Linearisation;
use crate::space::{NodeSet, Weights};

pub(crate) struct Solver {
    inner: Inner,
    rate: f64,
    /// What each unknown was scaled by, and room for all of them.
    scales: Vec<f64>,
    values: Vec<f64>,
}

enum Inner {
    Diagonal(Box<BlockDiagonal>),
    /// With the volumes of the nodes, and room for a right-hand side.
    Cycle(Cycle, Arc<Weights>, Vec<f64>),
}

/// What a solver must know besides the matrix.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub fit: &'a Fit,
    /// For each unknown, the nodes that are not solved for.
    pub fixed: &'a [Arc<NodeSet>],
    /// The unknowns that the matrix fixes only up to a constant.
    pub floating: &'a [usize],
}

impl Solver {
    /// About the bytes of multigrid for `size` unknowns at each node. Coarser grids, inverses and assembly about treble the entries.
    pub fn multigrid_bytes(mesh: &Mesh, size: usize) -> f64 {
        8.0 * (3 * size * size * (2 * mesh.dimension + 2)) as f64 * mesh.len() as f64
    }

    fn new(inner: Inner, mesh: &Mesh, fit: &Fit) -> Self {
        Self { inner, rate: f64::NAN, scales: fit.scales.clone(), values: vec![0.0; fit.size * mesh.len()] }
    }

    /// Block diagonalisation with the mean coefficients, or why that does not apply.
    pub fn diagonal(mesh: &Arc<Mesh>, setting: Setting<'_>) -> Result<Self, &'static str> {
        Ok(Self::new(Inner::Diagonal(Box::new(BlockDiagonal::new(mesh, setting)?)), mesh, setting.fit))
    }

    pub fn multigrid(
        of: &mut Linearisation,
        volumes: &Arc<Weights>,
        Setting { fit, floating, .. }: Setting<'_>,
    ) -> Self {
        let mut stencil = Stencil::of(of, &fit.scales);
        // Rows in conservation form can be summed into those of a coarser grid.
        stencil.entries.iter_mut().for_each(|entry| weigh(&of.mesh, volumes, &mut entry.values));
        let rhs = stencil.layout().zeros();
        Self::new(
            Inner::Cycle(Cycle::new(stencil, floating, fit.strengths()), volumes.clone(), rhs),
            &of.mesh,
            fit,
        )
    }

    pub fn set_rate(&mut self, rate: f64) {
        self.rate = rate;
        if let Inner::Cycle(cycle, ..) = &mut self.inner {
            cycle.set_rate(rate);
        }
    }

    /// Replaces `r` of the `fields`, which is zero at fixed nodes, by about `x` at the other own nodes.
    pub fn solve(&mut self, mesh: &Mesh, fields: &mut [f64]) {
        let (own, inner) = match &mut self.inner {
            Inner::Diagonal(_) => &mut self.values,
            Inner::Cycle(_, _, rhs) => rhs,
        }
        .split_at_mut(fields.len());
        copy(own, fields);
        update(inner, [], |_, []| 0.0);
        match &mut self.inner {
            Inner::Diagonal(diagonal) => diagonal.solve(self.rate, &mut self.values),
            Inner::Cycle(cycle, volumes, rhs) => {
                rhs.chunks_mut(mesh.len()).for_each(|rhs| weigh(mesh, volumes, rhs));
                cycle.improve(rhs, &mut self.values, true);
            }
        }
        for ((out, values), &scale) in
            fields.chunks_mut(mesh.len()).zip(self.values.chunks(mesh.len())).zip(&self.scales)
        {
            update(out, [values], |_, [value]| scale * value);
        }
    }
}

fn weigh(mesh: &Mesh, volumes: &Weights, values: &mut [f64]) {
    mesh.own.for_each_block(
        values,
        #[inline(always)]
        |span, values| {
            let (volumes, scale) = volumes.block(span);
            update_serial(values, [volumes], |value, [volume]| value * (volume * scale));
        },
    );
}
