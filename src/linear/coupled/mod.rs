//! Approximate solvers for `(rate * mass + stiffness) x = r` in all fields at once, whatever their coupling.

mod band;
mod coarsening;
mod fit;
mod multigrid;
mod stencil;
mod symbol;

use std::sync::Arc;

use self::band::Band;
pub(crate) use self::fit::{Coupling, Fit};
use self::multigrid::Cycle;
pub(crate) use self::stencil::Stencil;
pub(crate) use self::symbol::Spectrum;
use super::diagonal::BlockDiagonal;
use super::{BandLu, BandOrder};
use crate::compute::update_serial;
use crate::grid::Mesh;
use crate::space::{NodeSet, Weights};

/// Up to this half-width, a band factor costs no more than a few cycles of multigrid.
const NARROW_BAND: usize = 24;
/// Up to this half-width and these bytes, it takes over where the others fail.
const WIDEST_BAND: [usize; 2] = [600, 200];
const MOST_BAND_BYTES: f64 = 1e9;

/// From the cheapest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Method {
    Diagonal,
    Multigrid,
    Band,
}

impl Method {
    pub const NAMED: [(Self, &str); 3] =
        [(Self::Diagonal, "diagonal"), (Self::Multigrid, "multigrid"), (Self::Band, "band")];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].1
    }

    /// The one to try first for `size` unknowns at each node.
    pub fn first(mesh: &Mesh, size: usize) -> Self {
        let is_narrow = mesh.dimension == 1 || BandOrder::new(mesh, size, [1; 3]).half_width <= NARROW_BAND;
        if is_narrow { Self::Band } else { Self::Diagonal }
    }

    /// About the most that it takes, with its matrix.
    pub fn bytes(self, mesh: &Mesh, size: usize) -> f64 {
        // Coarser grids, inverses and work space about double the entries.
        let (order, entries) =
            (BandOrder::new(mesh, size, [1; 3]), 2 * size * size * (2 * mesh.dimension + 2));
        8.0 * entries as f64 * mesh.len() as f64
            + if self == Self::Band { BandLu::bytes(order.size, order.half_width) } else { 0.0 }
    }

    /// A run that `can_retreat` to shorter steps does that rather than make a dear factor.
    pub fn stronger(self, mesh: &Mesh, size: usize, can_retreat: bool) -> Option<Self> {
        let order = BandOrder::new(mesh, size, [1; 3]);
        let fits = order.half_width <= WIDEST_BAND[usize::from(can_retreat)]
            && BandLu::bytes(order.size, order.half_width) <= MOST_BAND_BYTES;
        match self {
            Self::Diagonal => Some(Self::Multigrid),
            Self::Multigrid => fits.then_some(Self::Band),
            Self::Band => None,
        }
    }
}

pub(crate) struct Solver {
    inner: Inner,
    /// The `rate` that it is ready for.
    pub rate: f64,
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
    pub volumes: &'a Arc<Weights>,
    /// For each unknown, the nodes that are not solved for.
    pub fixed: &'a [Arc<NodeSet>],
    /// The unknowns that the matrix fixes only up to a constant.
    pub floating: &'a [usize],
}

impl Solver {
    /// Block diagonalisation with the mean coefficients, or why that does not apply.
    pub fn diagonal(mesh: &Arc<Mesh>, setting: Setting<'_>) -> Result<Self, &'static str> {
        Ok(Self { inner: Inner::Diagonal(Box::new(BlockDiagonal::new(mesh, setting)?)), rate: f64::NAN })
    }

    /// Multigrid, or else a band factor.
    pub fn of_stencil(mut stencil: Stencil, setting: Setting<'_>, coarsens: bool) -> Self {
        // Rows in conservation form can be summed into those of a coarser grid.
        for entry in &mut stencil.entries {
            weigh(&stencil.mesh, setting.volumes, &mut entry.values);
        }
        let rhs = stencil.layout().zeros();
        let cycle = Cycle::new(stencil, setting.floating, coarsens.then(|| setting.fit.strengths()));
        Self { inner: Inner::Cycle(cycle, setting.volumes.clone(), rhs), rate: f64::NAN }
    }

    pub fn set_rate(&mut self, rate: f64) {
        self.rate = rate;
        if let Inner::Cycle(cycle, ..) = &mut self.inner {
            cycle.set_rate(rate);
        }
    }

    /// Replaces `r`, which is zero at fixed nodes, by about `x` at the other own nodes.
    pub fn solve(&mut self, mesh: &Mesh, values: &mut [f64]) {
        match &mut self.inner {
            Inner::Diagonal(diagonal) => diagonal.solve(self.rate, values),
            Inner::Cycle(cycle, volumes, rhs) => {
                crate::compute::copy(rhs, values);
                rhs.chunks_mut(mesh.len()).for_each(|rhs| weigh(mesh, volumes, rhs));
                cycle.improve(rhs, values, true);
            }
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
