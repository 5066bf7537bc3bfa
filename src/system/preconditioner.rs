//! Which preconditioner a stage gets, and when it is made anew.

use super::blocks::Blocks;
use super::direct::{Band, Direct};
use super::shift::Shift;
use super::solvers::DiffusionSolvers;
use crate::archive::{Archive, Spread, keep};
use crate::compute::copy;
use crate::error::Result;
use crate::linear::SolverChoice;
use crate::nonlinear::Iterate;
use crate::ode::Implicit;
use crate::problem::Problem;
use crate::terms::Terms;

/// Up to this half-width of its band, a direct factor costs no more than a few iterations with blocks.
/// In 1D it may be wider, since there blocks have no fast solver to draw on.
const NARROW_BAND: usize = 24;
const NARROW_BAND_IN_1D: usize = 100;

/// Up to this half-width and these bytes, a direct factor takes over where blocks fail.
const WIDEST_BAND: usize = 450;
const MOST_BAND_BYTES: f64 = 4e8;

/// A preconditioner is made anew once `c` has changed by this factor.
const MOST_DRIFT_OF_C: f64 = 1.5;

/// From the cheapest to the strongest. A run moves on when GMRES fails with a fresh preconditioner, and never back.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The reactions at each node, and the diffusion solver of each field.
    Blocks,
    /// The same, with the reactions' diagonal inside the diffusion matrices.
    LocalBlocks,
    /// A factor of the whole Jacobian.
    Direct,
}

const KINDS: [(Kind, &str); 3] =
    [(Kind::Blocks, "blocks"), (Kind::LocalBlocks, "local-blocks"), (Kind::Direct, "direct")];
const PARTS: [(Option<Implicit>, &str); 3] =
    [(None, "none"), (Some(Implicit::Stiff), "stiff"), (Some(Implicit::Whole), "whole")];

pub(super) struct Preconditioner {
    problem: Problem,
    choice: SolverChoice,
    band: Band,
    kind: Kind,
    blocks: Option<Blocks>,
    direct: Option<Direct>,
    /// What it was made for, and at which state. A resumed run makes it again from these.
    made_for: Option<Shift>,
    made_at: Vec<f64>,
    made_with: Vec<f64>,
    /// The iterations of its first linear solve, if there has been one, and how many more than that all have taken.
    first_iterations: Option<usize>,
    extra_iterations: usize,
    /// Whether the last linear solve took a single iteration.
    was_enough: bool,
    /// How often it has factored a matrix, and the iterations of its own multigrid.
    pub linear_work: [usize; 2],
}

impl Preconditioner {
    fn first_kind(problem: &Problem, choice: &SolverChoice, band: &Band) -> Kind {
        let narrow = if problem.mesh.dimension == 1 { NARROW_BAND_IN_1D } else { NARROW_BAND };
        if Self::may_factor(choice, band) && band.half_width <= narrow { Kind::Direct } else { Kind::Blocks }
    }

    fn may_factor(choice: &SolverChoice, band: &Band) -> bool {
        choice.is_left_open() && band.half_width <= WIDEST_BAND && band.bytes() <= MOST_BAND_BYTES
    }

    /// The bytes of the kind that a run starts with.
    pub fn footprint(problem: &Problem, choice: &SolverChoice, implicit: Implicit) -> f64 {
        let (band, state_bytes) = (Band::new(problem), 8.0 * problem.layout().len() as f64);
        state_bytes
            + match Self::first_kind(problem, choice, &band) {
                Kind::Direct => band.bytes(),
                _ if implicit == Implicit::Whole => state_bytes * Blocks::states(problem) as f64,
                _ => 0.0,
            }
    }

    pub fn new(problem: &Problem, choice: &SolverChoice) -> Self {
        let band = Band::new(problem);
        Self {
            problem: problem.clone(),
            choice: choice.clone(),
            kind: Self::first_kind(problem, choice, &band),
            band,
            blocks: None,
            direct: None,
            made_for: None,
            made_at: Vec::new(),
            made_with: Vec::new(),
            first_iterations: None,
            extra_iterations: 0,
            was_enough: false,
            linear_work: [0; 2],
        }
    }

    /// Says that the equations have changed.
    pub fn discard(&mut self) {
        self.made_for = None;
    }

    pub fn choice(&self) -> &SolverChoice {
        &self.choice
    }

    /// What applying it costs, in evaluations of the right-hand side.
    pub fn solve_cost(&self, terms: &Terms, solvers: &DiffusionSolvers, implicit: Implicit) -> f64 {
        match self.kind {
            Kind::Direct => self.band.solve_cost(),
            _ => Blocks::solve_cost(self.blocks.as_ref(), terms, solvers, implicit),
        }
    }

    /// What making it anew costs, in iterations.
    fn renewal_cost(&self, terms: &Terms, solvers: &DiffusionSolvers) -> f64 {
        match self.kind {
            Kind::Direct => self.band.factor_cost(),
            _ => Blocks::renewal_cost(self.blocks.as_ref(), terms, solvers),
        }
    }

    /// As [`Equations::prepare`](crate::nonlinear::Equations::prepare).
    pub fn prepare(
        &mut self,
        terms: &mut Terms,
        solvers: &mut DiffusionSolvers,
        shift: Shift,
        at: Iterate<'_>,
    ) -> Result<bool> {
        // Renewing once the extra iterations have cost as much as that is never more than twice as dear as the best choice.
        let is_worn = self.extra_iterations as f64 > self.renewal_cost(terms, solvers);
        let fits = |made: Shift| {
            made.implicit == shift.implicit && made.c.max(shift.c) <= MOST_DRIFT_OF_C * made.c.min(shift.c)
        };
        if is_worn || !self.made_for.is_some_and(fits) {
            self.made_at.resize(at.x.len(), 0.0);
            copy(&mut self.made_at, at.x);
            self.made_with.clone_from(&terms.globals);
            (self.made_for, self.first_iterations, self.extra_iterations) = (None, None, 0);
            self.make(terms, shift, at)?;
            self.made_for = Some(shift);
        }
        self.blocks.iter().try_for_each(|blocks| blocks.follow_operators(terms, solvers, shift, is_worn))?;
        Ok(self.was_enough)
    }

    fn make(&mut self, terms: &mut Terms, shift: Shift, at: Iterate<'_>) -> Result<()> {
        if self.kind == Kind::Direct {
            self.blocks = None;
            let direct = match &mut self.direct {
                Some(direct) => direct,
                none => none.insert(Direct::new(&self.problem, &self.band)?),
            };
            direct.factor(terms, &self.band, shift, at);
            self.linear_work[0] += 1;
            return Ok(());
        }
        let local =
            self.choice.for_uneven_masses(&self.problem.mesh).filter(|_| self.kind == Kind::LocalBlocks);
        self.blocks.get_or_insert_default().make(terms, shift, at, local.as_ref(), &mut self.linear_work)
    }

    pub fn apply(
        &mut self,
        terms: &mut Terms,
        solvers: &mut DiffusionSolvers,
        shift: Shift,
        at: Iterate<'_>,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        copy(out, v);
        match (&mut self.blocks, &mut self.direct) {
            (Some(blocks), _) => blocks.apply(terms, solvers, (shift, at), v, out, &mut self.linear_work[1]),
            (None, direct) => {
                direct.iter_mut().for_each(|direct| direct.solve(&terms.layout, out));
                Ok(())
            }
        }
    }

    /// As [`Equations::review`](crate::nonlinear::Equations::review).
    pub fn review(&mut self, iterations: usize, has_converged: bool) -> bool {
        let first = *self.first_iterations.get_or_insert(iterations);
        self.extra_iterations += iterations.saturating_sub(first);
        self.was_enough = has_converged && iterations == 1;
        if has_converged {
            return false;
        }
        if iterations > first {
            self.extra_iterations = usize::MAX / 2;
            return true;
        }
        let may_localise = self.blocks.as_ref().is_some_and(Blocks::is_uneven)
            && self.choice.for_uneven_masses(&self.problem.mesh).is_some();
        self.kind = match self.kind {
            Kind::Blocks if may_localise => Kind::LocalBlocks,
            Kind::Blocks | Kind::LocalBlocks if Self::may_factor(&self.choice, &self.band) => Kind::Direct,
            _ => return false,
        };
        log::debug!("GMRES falls short, and gets a stronger preconditioner");
        self.made_for = None;
        true
    }

    pub fn keep(&mut self, terms: &mut Terms, archive: &mut Archive<'_>) -> Result<()> {
        archive.choice("kind", &mut self.kind, &KINDS)?;
        let mut implicit = self.made_for.map(|made| made.implicit);
        archive.choice("implicit", &mut implicit, &PARTS)?;
        if let Some(implicit) = implicit {
            let [t, c] = self.made_for.map_or([0.0; 2], |made| [made.t, made.c]);
            let shift = Shift { t: archive.exchange("t", t)?, c: archive.exchange("c", c)?, implicit };
            self.made_at.resize(terms.layout.len(), 0.0);
            archive.array("state", &mut self.made_at, Spread::Nodes)?;
            self.made_with.resize(terms.globals.len(), 0.0);
            archive.array("globals", &mut self.made_with, Spread::Shared)?;
            if archive.is_loading() {
                terms.hold(&self.made_with);
                let (x, mut sizes) = (self.made_at.clone(), vec![0.0; terms.layout.components()]);
                terms.layout.magnitudes(&x, &mut sizes);
                terms.write_stiff(implicit, shift.t, &x, &mut terms.layout.zeros())?;
                self.make(terms, shift, Iterate { x: &x, sizes: &sizes, residuals: &[] })?;
                self.made_for = Some(shift);
            }
        }
        keep!(self, archive:
            "first_iterations" => first_iterations,
            "extra_iterations" => extra_iterations,
            "was_enough" => was_enough,
            "linear_work" => linear_work,
        );
        Ok(())
    }
}
