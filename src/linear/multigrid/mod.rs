//! Conjugate gradients on the matrix-free operator, preconditioned by multigrid. A new `c` costs one pass.
//!
//! `rho`, `alpha` and `beta` are as in Barrett et al., *Templates for the Solution of Linear Systems*, 1994.

mod coarsening;
mod convergence;
mod cycle;
mod single;
mod stencil;
mod transfer;

use self::coarsening::Network;
use self::convergence::Convergence;
use self::cycle::Level;
use self::single::SingleGradients;
use super::{Accuracy, AnyShift, Costs, RoundOff, breakdown};
use crate::compute::{Disjoint, SharedMax, max_magnitude_serial, sum_serial, update_serial};
use crate::error::Result;
use crate::grid::Mesh;
use crate::interrupt::Interrupt;
use crate::memory;
use crate::space::{Links, Operator};
use crate::stopwatch::Lap;

/// An update below this share of the solution is round-off.
const ROUND_OFF: f64 = 2e-16;

/// A smaller residual would lose its digits to underflow.
const LEAST_RESIDUAL: f64 = 1e-290;

pub(super) struct Multigrid {
    finest: Level,
    /// What `M` and `A` were divided by to suit single precision.
    units: [f64; 2],
    /// Whether the finest level is the whole operator, which it is without mixed terms and gains through the sides.
    is_whole: bool,
    /// The vectors of either precision are made when first needed.
    single: SingleGradients,
    residual: Vec<f64>,
    direction: Vec<f64>,
    product: Vec<f64>,
    interrupt: Interrupt,
}

/// The bytes that it keeps, and those that it needs on top while it is set up.
pub(super) fn footprint(mesh: &Mesh) -> [f64; 2] {
    let (nodes, dimension) = (mesh.len() as f64, mesh.dimension as f64);
    let all_levels = 1.0 / (1.0 - 0.5f64.powf(dimension));
    [nodes * (32.0 + 4.0 * (9.5 + dimension) * all_levels), 4.0 * dimension * nodes]
}

fn vector_lap(bytes_per_node: usize, nodes: usize) -> Option<Lap> {
    Lap::start("conjugate gradients", bytes_per_node * nodes)
}

impl Multigrid {
    pub fn new(operator: &Operator, interrupt: &Interrupt) -> Self {
        let (finest, units) = Self::hierarchy(operator);
        let is_along_axis = |links: &Links| (0..3).any(|axis| links.offset == Mesh::offset(axis, 1));
        let only_loses =
            operator.mesh.ranks().all(operator.transfers.iter().all(|transfer| transfer.1 >= 0.0));
        let (is_whole, [residual, direction, product]) =
            (only_loses && operator.links.iter().all(is_along_axis), Default::default());
        Self {
            finest,
            units,
            is_whole,
            single: SingleGradients::default(),
            residual,
            direction,
            product,
            interrupt: interrupt.clone(),
        }
    }

    /// `c` in the units of the hierarchy.
    fn shift(&self, c: f64) -> f32 {
        (c * self.units[1] / self.units[0]).min(1e30) as f32
    }

    fn hierarchy(operator: &Operator) -> (Level, [f64; 2]) {
        let mass = operator
            .mesh
            .whole()
            .lines
            .iter()
            .map(|line| line.measures().into_iter().fold(0.0, f64::max))
            .product::<f64>();
        let link = Some(mass * operator.largest_rate()).filter(|link| link.is_normal()).unwrap_or(1.0);
        let most_gathered = (operator.mesh.slab.whole_len() / operator.mesh.ranks().count).min(1 << 27);
        (Level::new(Network::new(operator, mass, link), most_gathered), [mass, link])
    }

    /// Starts from the guess, if there is one. Gives the largest residual and the largest value.
    fn begin(&mut self, operator: &Operator, c: f64, x: &mut [f64], guess: Option<&[f64]>) -> [f64; 2] {
        let (lattice, largest) = (&operator.mesh.lattice, <[SharedMax; 2]>::default());
        let lap = vector_lap(16, x.len());
        // The guess with zero at the fixed nodes, as the system sees them.
        lattice.for_each_block(&mut self.direction, |span, out| {
            match guess {
                Some(guess) => out.copy_from_slice(&guess[span.range()]),
                None => out.fill(0.0),
            }
            operator.fixed.fill_block(span, out, 0.0);
        });
        drop(lap);
        operator.compact_rate(&self.direction, &mut self.residual);
        let (_lap, x) = (vector_lap(40, x.len()), Disjoint::new(x));
        operator.mesh.own.for_each_block(
            &mut self.residual,
            #[inline(always)]
            |span, residual| {
                // SAFETY: blocks do not overlap, and each is visited once.
                let (x, start) = (unsafe { x.range(span.range()) }, &self.direction[span.range()]);
                update_serial(residual, [x, start], |rate, [rhs, start]| rhs - start + c * rate);
                operator.fixed.fill_block(span, residual, 0.0);
                operator.fixed.copy_others(span, start, x);
                largest[0].raise(max_magnitude_serial(residual.iter().copied()));
                largest[1].raise(max_magnitude_serial(start.iter().copied()));
            },
        );
        operator.mesh.ranks().maxima(largest.map(|largest| largest.take()))
    }

    /// Runs a cycle on the residual over `scale`, and gives the product of the two in the inner product of `M`.
    fn precondition(&mut self, operator: &Operator, c: f64, scale: f64) -> f64 {
        let (lattice, factor) = (&operator.mesh.lattice, (scale * self.units[0]).recip());
        let lap = vector_lap(12, self.residual.len());
        lattice.for_each_row(
            &mut self.finest.rhs,
            #[inline(always)]
            |index, out| {
                let span = lattice.row(index);
                let (masses, mass_factor) = operator.mass.block(&span);
                let terms = masses.iter().zip(&self.residual[span.range()]);
                out.iter_mut().zip(terms).for_each(|(out, (mass, residual))| {
                    *out = (mass * (mass_factor * factor) * residual) as f32
                });
            },
        );
        drop(lap);
        self.finest.cycle(self.shift(c), false);
        let (rhs, solution) = (&self.finest.rhs, &self.finest.solution);
        let _lap = vector_lap(8, self.residual.len());
        let product = operator.mesh.own.sum(
            #[inline(always)]
            |span, _| {
                [sum_serial(&rhs[span.range()], &solution[span.range()], |a, b| f64::from(a) * f64::from(b))]
            },
        );
        operator.mesh.ranks().sum(product)[0] * self.units[0]
    }
}

impl AnyShift for Multigrid {
    fn replace_operator(&mut self, operator: &Operator) -> Result<()> {
        (self.finest, self.units) = Self::hierarchy(operator);
        Ok(())
    }

    fn solve(&mut self, operator: &Operator, c: f64, x: &mut [f64], accuracy: Accuracy<'_>) -> Result<usize> {
        [&mut self.residual, &mut self.direction, &mut self.product]
            .into_iter()
            .for_each(|vector| memory::provide(vector, x.len()));
        // Directions are kept in units of the first residual, so that no product overflows or vanishes.
        let (lattice, [unit, size]) = (&operator.mesh.own, self.begin(operator, c, x, accuracy.guess));
        if !unit.is_finite() {
            // The step has blown up, which the time loop must see.
            x.fill(f64::NAN);
        }
        if !(LEAST_RESIDUAL..f64::INFINITY).contains(&unit) {
            return Ok(0);
        }
        let (mut convergence, mut last_rho) =
            (Convergence::new(accuracy.reduction, ROUND_OFF * size), f64::INFINITY);
        loop {
            self.interrupt.check(operator.mesh.ranks())?;
            let rho = self.precondition(operator, c, unit);
            let (beta, largest) = (rho / std::mem::replace(&mut last_rho, rho), SharedMax::default());
            let lap = vector_lap(20, x.len());
            lattice.for_each_block(
                &mut self.direction,
                #[inline(always)]
                |span, direction| {
                    let fresh = &self.finest.solution[span.range()];
                    direction
                        .iter_mut()
                        .zip(fresh)
                        .for_each(|(direction, &fresh)| *direction = f64::from(fresh) + beta * *direction);
                    largest.raise(max_magnitude_serial(direction.iter().copied()));
                },
            );
            drop(lap);
            operator.mesh.slab.exchange_nearest(&mut self.direction, 1);
            let alpha = rho / operator.shifted_product(c, &self.direction, &mut self.product);
            if rho == 0.0 {
                return Ok(convergence.iterations + 1);
            }
            if !(alpha > 0.0 && alpha.is_finite()) {
                self.finest.reset();
                return Err(breakdown());
            }

            let step = alpha * unit;
            let is_done = convergence.is_reached(step * operator.mesh.ranks().max(largest.take()))?;
            let (_lap, x) = (vector_lap(if is_done { 24 } else { 48 }, x.len()), Disjoint::new(x));
            lattice.for_each_block(
                &mut self.residual,
                #[inline(always)]
                |span, residual| {
                    // SAFETY: blocks do not overlap, and each is visited once.
                    update_serial(
                        unsafe { x.range(span.range()) },
                        [&self.direction[span.range()]],
                        |x, [direction]| x + step * direction,
                    );
                    if !is_done {
                        update_serial(residual, [&self.product[span.range()]], |residual, [product]| {
                            residual - step * product
                        });
                    }
                },
            );
            if is_done {
                return Ok(convergence.iterations);
            }
        }
    }

    fn single_precision(&self) -> Option<RoundOff> {
        self.is_whole.then_some(RoundOff::LOCAL)
    }

    fn solve_single(&mut self, c: f64, values: &mut [f32], reduction: f64) -> Result<usize> {
        let c = self.shift(c);
        self.single.solve(&mut self.finest, c, values, reduction, &self.interrupt)
    }

    fn costs(&self) -> Costs {
        Costs { solve: 10.0, refresh: 3.0, ..Costs::default() }
    }
}
