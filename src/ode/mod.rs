//! All that a scheme sees of a problem: the ordinary differential equations `d/dt S(t, u) = D(t, u) + g(t, u)`.
//!
//! `S` is the storage, `D` the stiff part and `g` the explicit part. Nothing here knows of a grid.

mod spectrum;

use std::ops::Range;

pub(crate) use spectrum::{RK3_REAL_LIMIT, SpectralBounds, UPWIND_COURANT_LIMIT};

use crate::compute::{from, update_serial};
use crate::error::{Error, Result};
use crate::grid::{Layout, Spot};
use crate::text::Timestamp;

/// Equations that are discrete in space and continuous in time.
///
/// Some entries of a state may be *prescribed*, as Dirichlet nodes are. `D` and `g` are zero there.
pub(crate) trait SemiDiscrete {
    fn layout(&self) -> &Layout;

    fn form(&self) -> Form;

    /// Whether some entries of [split](Form::Split) equations are known only to a stage, which rules out explicit steps.
    fn has_algebraic_entries(&self) -> bool {
        false
    }

    /// Adds `factor * S(t, u)` to `out`, for the part of the storage that is in conservative form.
    fn add_stored(&mut self, t: f64, u: &[f64], factor: f64, out: &mut [f64]) -> Result<()>;

    /// False if that part is known to depend on the state alone.
    fn storage_reads_time(&self) -> bool {
        true
    }

    /// Writes `D(t, u)`.
    fn stiff(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()>;

    /// Evaluates `g(t, u)` piece by piece, and hands each piece, while it is in cache, to `consume` with the
    /// matching parts of the states `outputs`.
    fn explicit_part<const K: usize>(
        &mut self,
        t: f64,
        u: &[f64],
        outputs: [&mut [f64]; K],
        consume: impl Fn(Piece<'_>, [&mut [f64]; K]) + Sync,
    );

    /// Gives the prescribed entries of `u` their values at time `t`.
    fn prescribe(&mut self, t: f64, u: &mut [f64]) -> Result<()>;

    /// Replaces `r` in `values` by the solution of `stage`.
    fn solve(&mut self, stage: Stage<'_>, values: &mut [f64]) -> Result<(), Failure>;

    /// Writes to `x` the solution of a stiff `stage` with `g` at the prediction, which also takes the place of its guess.
    /// Gives the weighted departure from that, or `None` if only [`Self::solve`] will do.
    fn correct(
        &mut self,
        _stage: Stage<'_>,
        _prediction: &impl Prediction,
        _x: &mut [f64],
    ) -> Result<Option<f64>> {
        Ok(None)
    }

    fn spectral_bounds(&mut self, t: f64, u: &[f64]) -> SpectralBounds;

    fn costs(&self) -> Costs;

    /// The weighted max norms of `K` states, without their prescribed entries. `write(which, start, out)` gives
    /// the entries of each from `start` on. NaN wins.
    fn norms<const K: usize>(
        &self,
        weights: &[f64],
        coverage: Coverage,
        write: impl Fn(usize, usize, &mut [f64]) + Sync,
    ) -> [f64; K];

    /// Whether a [sample](Coverage::Sample) is much cheaper than all entries.
    fn is_worth_sampling(&self) -> bool {
        false
    }

    /// The error for a blow-up at `spot`, with no cause yet.
    fn blow_up(&self, t: f64, spot: Spot) -> Error;

    /// [`Self::norms`] for one state.
    fn norm(&self, weights: &[f64], write: impl Fn(usize, &mut [f64]) + Sync) -> f64 {
        self.norms::<1>(
            weights,
            Coverage::All,
            #[inline(always)]
            |_, start, out| write(start, out),
        )[0]
    }

    /// Writes `g(t, u)`.
    fn write_explicit_part(&mut self, t: f64, u: &[f64], out: &mut [f64]) {
        self.explicit_part(t, u, [out], |piece, [out]| out.copy_from_slice(piece.g));
    }

    /// Adds `factor * g(t, u)` to `out`.
    fn add_explicit_part(&mut self, t: f64, u: &[f64], factor: f64, out: &mut [f64]) {
        self.explicit_part(
            t,
            u,
            [out],
            #[inline(always)]
            |piece, [out]| update_serial(out, [piece.g], |out, [g]| out + factor * g),
        );
    }

    /// Writes `D(t, u) + g(t, u)`.
    fn rate(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.stiff(t, u, out).map(|()| self.add_explicit_part(t, u, 1.0, out))
    }
}

/// What the equations let a scheme do, from the most.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Form {
    /// `u' = D + g`, and a stage may solve for `D` alone.
    Split,
    /// [`SemiDiscrete::rate`] gives `u'`, but a stage solves for both parts.
    Explicit,
    /// `C(t, u) u' = D + g`, where rows of `C` may be zero.
    Implicit,
    /// The same, with `d/dt S(t, u)` added on the left.
    Conservative,
}

/// Consecutive entries of `g`, all of one component.
pub(crate) struct Piece<'a> {
    pub component: usize,
    /// The place of the first in a state.
    pub start: usize,
    pub g: &'a [f64],
}

impl Piece<'_> {
    /// The same entries of a state.
    #[inline(always)]
    pub fn of<'s>(&self, state: &'s [f64]) -> &'s [f64] {
        &state[self.start..][..self.g.len()]
    }

    /// Sets `out[i] = combine(g[i], [states[0][i], ...])` over this piece.
    #[inline(always)]
    pub fn combine<const N: usize>(
        &self,
        out: &mut [f64],
        states: [&[f64]; N],
        combine: impl Fn(f64, [f64; N]) -> f64,
    ) {
        out.copy_from_slice(self.g);
        update_serial(out, from(states, self.start), combine);
    }
}

/// The part `F` of the right-hand side that a stage solves for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Implicit {
    /// `D` alone.
    Stiff,
    /// `D + g`.
    Full,
}

/// The equation `x - r = c F(t, x)` for `x`, or in general `C(t, x) (x - r) + S(t, x) - stored = c F(t, x)`. Its prescribed entries have their values at time `t`.
#[derive(Clone, Copy)]
pub(crate) struct Stage<'a> {
    pub t: f64,
    pub c: f64,
    pub implicit: Implicit,
    /// Without it, `S(t, r)`.
    pub stored: Option<&'a [f64]>,
    /// Where an iteration starts.
    pub guess: &'a [f64],
    /// The share of the guess's error that a linear solve may leave, if the scheme needs less than the run's precision.
    pub reduction: Option<f64>,
    /// For each component, the reciprocal of an error that the step may make, if that is known.
    pub weights: Option<&'a [f64]>,
}

impl<'a> Stage<'a> {
    /// A fully implicit stage, to the run's precision.
    pub fn full(t: f64, c: f64, guess: &'a [f64]) -> Self {
        Self { implicit: Implicit::Full, ..Self::stiff(t, c, guess) }
    }

    /// A stage for the stiff part, to the run's precision.
    pub fn stiff(t: f64, c: f64, guess: &'a [f64]) -> Self {
        Self { t, c, implicit: Implicit::Stiff, stored: None, guess, reduction: None, weights: None }
    }
}

/// The entries that a norm takes in.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Coverage {
    All,
    /// Some that are spread evenly over the grid, the same on any number of ranks.
    Sample,
}

/// A state near the solution of a stage, and that stage's `r`, which are made piece by piece.
pub(crate) trait Prediction: Sync {
    /// Writes the entries of both from `start` on.
    fn write(&self, start: usize, both: [&mut [f64]; 2]);

    /// Says that some `entries` will soon be written.
    fn prefetch(&self, _entries: Range<usize>) {}

    /// The states that they are made of.
    fn states(&self) -> usize;
}

/// Why a step has no result.
#[derive(Debug)]
pub(crate) enum Failure {
    /// Newton's method has not solved the stage at time `t`. A shorter step is likely to do.
    NoConvergence {
        t: f64,
    },
    Other(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::NoConvergence { t } => Self::solver(format!(
                "the implicit step to t = {} does not converge; try a smaller step, or none",
                Timestamp(t)
            )),
            Failure::Other(error) => error,
        }
    }
}

/// What solving costs, in evaluations of `D + g`. Costs are counted, not timed, so that runs are reproducible.
#[derive(Clone, Copy)]
pub(crate) struct Costs {
    /// Infinite if a stage cannot leave out `g`.
    pub stiff_stage: f64,
    pub full_stage: f64,
    /// What a new `c` costs on top, in linear solves.
    pub factor: f64,
    /// Whether the last stage came near to failing, so that a longer one is not worth trying.
    pub is_strained: bool,
}
