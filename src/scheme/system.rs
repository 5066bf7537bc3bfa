//! A problem after discretisation in space.

use super::iteration::{Equation, Iteration};
use crate::archive::{Archive, Keep, keep_fields};
use crate::compute::{SharedMax, max_magnitude_serial, update_serial};
use crate::error::{BlowUp, Error, Result};

use crate::grid::{Slab, Spot};
use crate::linear::{Accuracy, FactorCache, SolverChoice};
use crate::memory;
use crate::problem::Problem;
use crate::space::{Diffusion, Gauge, Sensitivity, Source, initial_state};

/// The ordinary differential equations `u' = D(t, u) + g(t, u)` that a [`Stepper`](crate::Stepper) integrates.
///
/// `D` is the diffusion with its boundary conditions and `g` is the source less the advection. A state is a slice with all
/// nodes of the first field, then all of the second, and so on. Dirichlet nodes are part of a state:
/// they hold their data, and `D` and `g` are zero there. Nodes inside holes hold zero.
///
/// Under MPI a state has one rank's nodes and copies of some of its neighbours'. These methods keep the copies
/// right, and so does any arithmetic that treats all entries alike.
pub struct System {
    pub(crate) problem: Problem,
    pub(crate) source: Source,
    pub(super) fields: Vec<FieldSystem>,
    /// One for each distinct operator.
    pub(super) caches: Vec<FactorCache>,
    /// Present if some field needs it.
    iteration: Option<Iteration>,
    gauge: Gauge,
    /// The relative error that an iterative solve without a guess may leave.
    pub(super) reduction: f64,
    /// Two states for [`Self::restore_signs`], once it has needed them.
    pub(super) sign_work: [Vec<f64>; 2],
    /// Whether anything but the solution may change with time.
    pub(crate) has_moving_data: bool,
    /// True in a trial run, which should not be heard.
    pub(crate) is_quiet: bool,
}

pub(super) struct FieldSystem {
    pub diffusion: Diffusion,
    pub cache: usize,
}

keep_fields! { FieldSystem { diffusion } }

impl System {
    /// Also writes the state at the start time `t`.
    pub(crate) fn new(problem: &Problem, solver: &SolverChoice, t: f64, state: &mut [f64]) -> Result<Self> {
        initial_state(problem, t, state)?;
        let diffusions = Diffusion::of_all_fields(problem, t, state)?;
        let source = Source::new(problem, &diffusions, t)?;
        let (mut fields, mut caches) = (Vec::<FieldSystem>::new(), Vec::new());
        for mut diffusion in diffusions {
            let is_twin = |other: &&FieldSystem| {
                !diffusion.evolves
                    && !other.diffusion.evolves
                    && problem.mesh.ranks().all(other.diffusion.operator == diffusion.operator)
            };
            let cache = match fields.iter().find(is_twin) {
                Some(twin) => {
                    diffusion.operator = twin.diffusion.operator.clone();
                    twin.cache
                }
                None => {
                    caches.push(FactorCache::new(diffusion.operator.clone(), solver, diffusion.evolves)?);
                    caches.len() - 1
                }
            };
            fields.push(FieldSystem { diffusion, cache });
        }
        let iteration = fields
            .iter()
            .any(|field| field.diffusion.needs_iteration)
            .then(|| Iteration::new(&problem.mesh.slab, state, fields.len()));
        let (gauge, has_moving_data) = (Gauge::new(&source), problem.has_moving_data());
        let sign_work = Default::default();
        Ok(Self {
            problem: problem.clone(),
            source,
            fields,
            caches,
            iteration,
            gauge,
            reduction: 1e-12,
            sign_work,
            has_moving_data,
            is_quiet: false,
        })
    }

    /// The length of a state.
    pub fn state_len(&self) -> usize {
        self.fields.len() * self.problem.mesh.len()
    }

    pub(crate) fn slab(&self) -> &Slab {
        &self.problem.mesh.slab
    }

    /// Writes `g(t, u)` to `out`.
    pub fn source(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.require_states(&[u, out])?;
        self.source.evaluate(t, u, out);
        Ok(())
    }

    /// Writes `D(t, u)` to `out`. The Dirichlet nodes of `u` count as they are.
    pub fn diffusion(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.require_states(&[u, out])?;
        let len = self.problem.mesh.len();
        for ((field, own), out) in self.fields.iter_mut().zip(u.chunks(len)).zip(out.chunks_mut(len)) {
            field.diffusion.update(t, u)?;
            field.diffusion.require_sound()?;
            field.diffusion.rate(own, out);
        }
        Ok(())
    }

    /// Sets the Dirichlet nodes of `u` to their data at time `t`.
    pub fn impose_boundary(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        self.require_states(&[u])?;
        let mut fields = self.fields.iter_mut().zip(u.chunks_mut(self.problem.mesh.len()));
        fields.try_for_each(|(field, u)| field.diffusion.impose(t, u))
    }

    /// Replaces `r` in `values` by the `x` with `x - c D(t, x) = r`, which holds the Dirichlet data of time `t`.
    ///
    /// `D` may be nonlinear. The factorisation for each `c` is kept for reuse.
    pub fn solve(&mut self, t: f64, c: f64, values: &mut [f64]) -> Result<()> {
        self.solve_to(t, c, values, Accuracy { guess: None, reduction: self.reduction })
    }

    /// Like [`Self::solve`], with a guess of the whole state and an accuracy for iterative solvers.
    pub(crate) fn solve_to(
        &mut self,
        t: f64,
        c: f64,
        values: &mut [f64],
        accuracy: Accuracy<'_>,
    ) -> Result<()> {
        accuracy.guess.into_iter().for_each(|guess| self.begin_step(guess));
        if !(c >= 0.0 && c.is_finite()) {
            return Err(Error::solver(format!("a diffusion solve needs a finite c of at least 0, not {c}")));
        }
        self.impose_boundary(t, values)?;
        let len = self.problem.mesh.len();
        for (number, field) in
            self.fields.iter_mut().enumerate().filter(|(_, field)| !field.diffusion.needs_iteration)
        {
            field.diffusion.update(t, values)?;
            let own = &mut values[number * len..][..len];
            field.diffusion.add_boundary_terms(c, own);
            self.caches[field.cache].solve(
                c,
                own,
                Accuracy { guess: accuracy.guess.map(|guess| &guess[number * len..][..len]), ..accuracy },
            )?;
        }
        let equation = Equation { fields: &mut self.fields, caches: &mut self.caches, t, c };
        self.iteration.as_mut().map_or(Ok(()), |iteration| iteration.solve(equation, values))
    }

    /// Writes `D(t, u) + g(t, u)` to `out`.
    pub(crate) fn rate(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.diffusion(t, u, out)?;
        self.source.for_each_block(
            t,
            u,
            [out],
            #[inline(always)]
            |block, [out]| update_serial(out, [block.g], |diffusion, [g]| diffusion + g),
        );
        Ok(())
    }

    /// Solves with `M + cA` and no boundary data, where `c_of(field)` gives `c`. Fixed nodes stay as they are.
    /// An `A` that evolves is only roughly the current one. Says whether it was brought up to date.
    pub(crate) fn precondition(&mut self, c_of: impl Fn(usize) -> f64, values: &mut [f64]) -> Result<bool> {
        let mut refreshed = false;
        for (number, (field, values)) in
            self.fields.iter().zip(values.chunks_mut(self.problem.mesh.len())).enumerate()
        {
            let (cache, c) = (&mut self.caches[field.cache], c_of(number));
            refreshed |= field.diffusion.evolves && cache.follow(&field.diffusion.operator, c, false)?;
            cache.solve(c, values, Accuracy::ROUGH)?;
        }
        Ok(refreshed)
    }

    /// Sets the nodes that are not solved for to zero.
    pub(crate) fn clear_fixed_nodes(&self, values: &mut [f64]) {
        for (field, values) in self.fields.iter().zip(values.chunks_mut(self.problem.mesh.len())) {
            self.problem.mesh.lattice.for_each_block(values, |span, values| {
                field.diffusion.operator.fixed.fill_block(span, values, 0.0)
            });
        }
    }

    /// The largest magnitude times its field's weight, over the nodes that are solved for, of a state whose
    /// entries from `start` on `write(start, out)` gives. NaN if one of them is.
    pub(crate) fn weighted_max(&self, weights: &[f64], write: impl Fn(usize, &mut [f64]) + Sync) -> f64 {
        self.weighted_maxima::<1>(
            weights,
            #[inline(always)]
            |_, start, out| write(start, out),
        )[0]
    }

    /// The same for `K` states, of which `write(which, start, out)` gives each.
    pub(crate) fn weighted_maxima<const K: usize>(
        &self,
        weights: &[f64],
        write: impl Fn(usize, usize, &mut [f64]) + Sync,
    ) -> [f64; K] {
        let (lattice, most) = (&self.problem.mesh.own, [(); K].map(|()| SharedMax::default()));
        for (number, (field, weight)) in self.fields.iter().zip(weights).enumerate() {
            let fixed = &field.diffusion.operator.fixed;
            lattice.visit_with_scratch(
                #[inline(always)]
                |span, values| {
                    // The last reads the most states, and so starts all streams together.
                    for (which, most) in most.iter().enumerate().rev() {
                        write(which, number * lattice.len() + span.start, values);
                        fixed.fill_block(span, values, 0.0);
                        most.raise(weight * max_magnitude_serial(values.iter().copied()));
                    }
                },
            );
        }
        self.slab().ranks.maxima(most.map(|most| most.take()))
    }

    /// Roughly the shortest time in which a field diffuses across the grid, if all of them diffuse.
    pub(crate) fn diffusion_time(&self) -> Option<f64> {
        let intervals = self.problem.mesh.shape().iter().copied().min().unwrap_or(1) as f64;
        let times = self
            .fields
            .iter()
            .map(|field| 4.0 * intervals * intervals / field.diffusion.operator.largest_rate());
        times
            .map(|time| time.is_finite().then_some(time))
            .try_fold(f64::INFINITY, |least, time| Some(least.min(time?)))
    }

    /// Says that relative errors below `accuracy` do not matter.
    pub(crate) fn set_accuracy(&mut self, accuracy: f64) {
        self.reduction = 0.01 * accuracy;
        self.iteration.iter_mut().for_each(|iteration| iteration.accuracy = accuracy);
        self.fields
            .iter_mut()
            .for_each(|field| field.diffusion.noise = field.diffusion.noise.max(300.0 * accuracy));
    }

    pub(crate) fn log_level(&self, level: log::Level) -> log::Level {
        if self.is_quiet { log::Level::Debug } else { level }
    }

    fn require_states(&self, states: &[&[f64]]) -> Result<()> {
        match states.iter().find(|state| state.len() != self.state_len()) {
            Some(state) => {
                Err(Error::solver(format!("a state has {} values, not {}", self.state_len(), state.len())))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn zero_state(&self) -> Vec<f64> {
        memory::zeros(self.state_len())
    }

    /// Says that a step from `u` begins, which makes that the best guess of a solution.
    pub(crate) fn begin_step(&mut self, u: &[f64]) {
        self.iteration.iter_mut().for_each(|iteration| iteration.start_from(u));
    }

    pub(crate) fn sensitivity(&mut self, t: f64, u: &[f64]) -> Sensitivity {
        let operators =
            |field: usize| (&*self.fields[field].diffusion.operator, self.fields[field].diffusion.evolves);
        self.gauge.measure(&mut self.source, t, u, operators)
    }

    /// The error for a blow-up at `spot`, with no cause yet.
    pub(crate) fn blow_up(&self, time: f64, spot: Spot) -> Error {
        Error::BlowUp(Box::new(BlowUp {
            time,
            field: self.problem.fields[spot.field].name.clone(),
            position: self.problem.mesh.whole().position(spot.node),
            cause: String::new(),
            suggested_step: None,
            suggested_scheme: None,
        }))
    }
}

impl Keep for System {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        keep_fields!(self, archive: fields, caches);
        self.iteration.iter_mut().try_for_each(|iteration| iteration.keep(&mut archive.part("iteration")))
    }
}
