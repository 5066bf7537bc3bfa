//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::error::{Error, Result};
use crate::grid::{Layout, Slab, Spot};
use crate::nonlinear::{Equations, Goal, Newton, Scales};
use crate::ode::{Costs, Coverage, Failure, Form, Implicit, Piece, SemiDiscrete, SpectralBounds, Stage};

/// The same `cases` on every run.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2511), failure_persistence: None, ..Config::default() }
}

/// A state of so many scalars, with no grid.
pub(crate) fn scalars(count: usize) -> Layout {
    Layout::new(&Slab::whole([1; 3], 0), 0, count)
}

/// A few equations whose Jacobian is taken by differences, and whose preconditioner multiplies by a number.
/// Any but 1 is claimed to be good.
pub(crate) struct Algebraic<F> {
    function: F,
    preconditioner: f64,
    at: Vec<f64>,
}

impl<F> Algebraic<F> {
    pub fn new(function: F, preconditioner: f64) -> Self {
        Self { function, preconditioner, at: Vec::new() }
    }
}

impl<F: FnMut(&[f64], &mut [f64])> Equations for Algebraic<F> {
    fn residual(&mut self, x: &mut [f64], out: &mut [f64]) -> Result<()> {
        (self.function)(x, out);
        Ok(())
    }

    fn prepare(&mut self, _: &[f64], _: &[f64], _: &mut Scales) -> Result<bool> {
        Ok(self.preconditioner != 1.0)
    }

    fn linearise(&mut self, x: &[f64], _: &[f64]) {
        self.at = x.to_vec();
    }

    fn tangent(&mut self, v: &[f64], out: &mut [f64]) {
        let step =
            1e-6 / v.iter().zip(&self.at).map(|(v, x)| v.abs() / (x.abs() + 1e-3)).fold(1e-300, f64::max);
        let moved = |by: f64| self.at.iter().zip(v).map(|(x, v)| x + by * v).collect::<Vec<_>>();
        let mut behind = out.to_vec();
        (self.function)(&moved(step), out);
        (self.function)(&moved(-step), &mut behind);
        out.iter_mut().zip(behind).for_each(|(ahead, behind)| *ahead = (*ahead - behind) / (2.0 * step));
    }

    fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> Result<()> {
        out.iter_mut().zip(v).for_each(|(out, v)| *out = self.preconditioner * v);
        Ok(())
    }

    fn review(&mut self, _: usize, _: bool) -> bool {
        false
    }
}

pub(crate) type Part = fn(f64, [f64; 2]) -> [f64; 2];

/// Two ordinary differential equations.
pub(crate) struct Pair {
    pub storage: Option<Part>,
    pub stiff: Part,
    pub explicit_part: Part,
    pub bounds: SpectralBounds,
    layout: Layout,
}

impl Pair {
    pub fn new(stiff: Part, explicit_part: Part) -> Self {
        Self { storage: None, stiff, explicit_part, bounds: SpectralBounds::default(), layout: scalars(2) }
    }

    fn stored(&self, t: f64, u: &[f64]) -> [f64; 2] {
        self.storage.map_or([u[0], u[1]], |storage| storage(t, [u[0], u[1]]))
    }
}

impl SemiDiscrete for Pair {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn form(&self) -> Form {
        if self.storage.is_none() { Form::Split } else { Form::Conservative }
    }

    fn add_stored(&mut self, t: f64, u: &[f64], factor: f64, out: &mut [f64]) -> Result<()> {
        for (at, stored) in self.stored(t, u).into_iter().enumerate() {
            out[at] += factor * stored;
        }
        Ok(())
    }

    fn stiff(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(&(self.stiff)(t, [u[0], u[1]]));
        Ok(())
    }

    fn explicit_part<const K: usize>(
        &mut self,
        t: f64,
        u: &[f64],
        mut outputs: [&mut [f64]; K],
        consume: impl Fn(Piece<'_>, [&mut [f64]; K]) + Sync,
    ) {
        for (at, g) in (self.explicit_part)(t, [u[0], u[1]]).into_iter().enumerate() {
            consume(
                Piece { component: at, start: at, g: &[g] },
                outputs.each_mut().map(|output| &mut output[at..=at]),
            );
        }
    }

    fn prescribe(&mut self, _: f64, _: &mut [f64]) -> Result<()> {
        Ok(())
    }

    fn solve(
        &mut self,
        Stage { t, c, implicit, stored, guess, .. }: Stage<'_>,
        values: &mut [f64],
    ) -> Result<(), Failure> {
        let rhs = [0, 1].map(|at| stored.unwrap_or(values)[at]);
        let residual = |x: &[f64], out: &mut [f64]| {
            let [stiff, explicit_part] = [self.stiff, self.explicit_part].map(|part| part(t, [x[0], x[1]]));
            for at in 0..2 {
                out[at] = self.stored(t, x)[at]
                    - c * (stiff[at] + if implicit == Implicit::Full { explicit_part[at] } else { 0.0 })
                    - rhs[at];
            }
        };
        values.copy_from_slice(guess);
        let goal = Goal { precision: 1e-12, weights: None, share: 1e-3 };
        let has_converged =
            Newton::new(&self.layout).solve(&mut Algebraic::new(residual, 1.0), goal, values)?;
        if has_converged { Ok(()) } else { Err(Failure::NoConvergence { t }) }
    }

    fn spectral_bounds(&mut self, _: f64, _: &[f64]) -> SpectralBounds {
        self.bounds
    }

    fn costs(&self) -> Costs {
        Costs {
            stiff_stage: if self.storage.is_none() { 1.0 } else { f64::INFINITY },
            full_stage: 10.0,
            factor: 0.0,
            is_strained: false,
        }
    }

    fn norms<const K: usize>(
        &self,
        weights: &[f64],
        _: Coverage,
        write: impl Fn(usize, usize, &mut [f64]) + Sync,
    ) -> [f64; K] {
        std::array::from_fn(|which| {
            let mut state = [0.0; 2];
            write(which, 0, &mut state);
            self.layout.max_norm(&state, |component| weights[component])
        })
    }

    fn blow_up(&self, t: f64, _: Spot) -> Error {
        Error::solver(format!("it blew up at {t}"))
    }
}
