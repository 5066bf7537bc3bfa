//! Follows a field that its source takes down in part of the grid and may bring back, as after a disinfection.
//!
//! The max norm does not see such a part. So at a few nodes the error is also held against the node's own value.

use super::decay::{OTHERS_REACH, SHARE_OF_PEAK, SMALLEST_SIZE, later_times};
use super::events::probes;
use super::taken::Taken;
use super::tolerance::Tolerance;
use crate::archive::{Archive, Serialise, Spread, serialise};
use crate::error::Result;
use crate::ode::SemiDiscrete;
use crate::problem::{Line, ShortVec};
use crate::system::Discretisation;
use crate::text::{Position, Timestamp};

/// The errors of all steps in a dip add up, so each may make only this share of the usual one.
const SHARE_IN_A_DIP: f64 = 0.1;

/// The slope of the source at zero is taken over this share of the node's peak.
const NEAR_ZERO: f64 = 1e-9;

/// Noise that has grown to this many times the error of a step at the peak, about 100 tolerances, gets a warning.
const NOTABLE_NOISE: f64 = 400.0;

/// What is known of one field at one probe.
#[derive(Clone, Copy, Default)]
struct Watch {
    /// Its largest value so far, among those that were no small share of the field.
    peak: f64,
    phase: Phase,
    /// A bound on what the solver's noise has grown to.
    noise: f64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Up,
    Dipping,
    /// Down for good, or not by the source.
    Down,
    /// It has had both signs, so a small value is no dip.
    Swinging,
}

const PHASES: [Phase; 4] = [Phase::Up, Phase::Dipping, Phase::Down, Phase::Swinging];

pub(super) struct LocalDips {
    probes: Vec<(usize, [f64; 3])>,
    /// Each field that its own source reads and that has no `scale`, with a watch for each probe.
    fields: Vec<(usize, Vec<Watch>)>,
    pub warning: Option<String>,
}

impl LocalDips {
    pub fn new(ode: &Discretisation) -> Self {
        let (probes, read) = (probes(&ode.problem.mesh), &ode.terms.source.needs().values);
        let watched = read.iter().filter(|&&field| {
            ode.problem.fields[field].scale.is_none() && ode.problem.fields[field].storage.is_itself()
        });
        Self {
            fields: watched.map(|&field| (field, vec![Watch::default(); probes.len()])).collect(),
            probes,
            warning: None,
        }
    }

    /// Gives the dipping entries of the state `u` their weights in `ode`, for a scheme that `solves` or does not.
    pub fn weigh(&self, ode: &mut Discretisation, u: &[f64], tolerance: &Tolerance, solves: bool) {
        for (field, watches) in &self.fields {
            let local = SHARE_IN_A_DIP * tolerance.local();
            let least = noise(ode, tolerance, *field, solves).max(local * SMALLEST_SIZE);
            for (_, (node, _)) in
                watches.iter().zip(&self.probes).filter(|(watch, _)| watch.phase == Phase::Dipping)
            {
                let entry = ode.layout().entry(*field, *node);
                ode.own_weights
                    .extend((u[entry] != 0.0).then(|| (entry, least.max(local * u[entry].abs()).recip())));
            }
        }
    }

    pub fn follow(&mut self, ode: &Discretisation, step: Taken<'_>, tolerance: &Tolerance, solves: bool) {
        let (mesh, mut doubted) = (&ode.problem.mesh, None);
        for (field, watches) in &mut self.fields {
            let (size, fresh_noise) = (tolerance.size(*field), noise(ode, tolerance, *field, solves));
            for (watch, &(node, x)) in watches.iter_mut().zip(&self.probes) {
                let site = Site { ode, u: step.u, field: *field, node, x };
                watch.follow(&site, step, size, fresh_noise);
                if watch.noise > NOTABLE_NOISE * tolerance.local() * watch.peak.abs() {
                    doubted = doubted.or(Some(*field * mesh.whole().len() + mesh.slab.whole_node(node)));
                }
            }
        }
        if self.warning.is_none() && !self.fields.is_empty() {
            self.warning = mesh.ranks().least(doubted).map(|entry| {
                let (field, node) = (entry / mesh.whole().len(), entry % mesh.whole().len());
                format!(
                    "at t = {} `{}` grows back near {} from a dip below the noise of the linear solver, so its size there is \
                     not known; set `solver.linear = \"cholesky\"`, or solve for its logarithm",
                    Timestamp(step.t),
                    ode.problem.fields[field].name,
                    Position(&mesh.whole().position(node))
                )
            });
        }
    }
}

/// What a step may leave at any node of `field`, however small its value.
fn noise(ode: &Discretisation, tolerance: &Tolerance, field: usize, solves: bool) -> f64 {
    if solves { tolerance.size(field) * ode.solver_noise(field, tolerance.local()) } else { 0.0 }
}

/// One field at one node of a state.
struct Site<'a> {
    ode: &'a Discretisation,
    u: &'a [f64],
    field: usize,
    node: usize,
    x: [f64; 3],
}

impl Site<'_> {
    /// The source's rate of growth between zero and `value` at time `t`, with the other fields multiplied by `factor`.
    fn growth(&self, t: f64, value: f64, factor: f64) -> f64 {
        let line = Line {
            function: &*self.ode.problem.source,
            result: self.field,
            field: self.field,
            t,
            x: self.x,
            node: self.ode.layout().slab.whole_node(self.node),
            values: self.ode.layout().fields(self.u).map(|values| factor * values[self.node]).collect(),
            gradients: ShortVec::from_elem(0.0, self.ode.terms.source.needs().gradients.len()),
        };
        (line.at(value) - line.at(0.0)) / value
    }
}

impl Watch {
    fn follow(&mut self, site: &Site<'_>, step: Taken<'_>, size: f64, fresh_noise: f64) {
        let (ode, small) = (site.ode, NEAR_ZERO * self.peak);
        let (value, t) = (ode.layout().part(step.u, site.field)[site.node], ode.data_time(step.t));
        let is_low = value.abs() < SHARE_OF_PEAK * size.min(self.peak.abs());
        if value.abs() >= SHARE_OF_PEAK * size {
            self.phase = if value * self.peak < 0.0 { Phase::Swinging } else { self.phase };
            self.peak = if value.abs() > self.peak.abs() { value } else { self.peak };
        }
        match self.phase {
            Phase::Up if is_low => {
                let is_free = !ode.terms.fields[site.field]
                    .operator()
                    .fixed
                    .contains(ode.problem.mesh.lattice.index(site.node));
                let grows = |t: f64| {
                    [1.0, OTHERS_REACH, OTHERS_REACH.recip()]
                        .into_iter()
                        .any(|factor| site.growth(t, small, factor) > 0.0)
                };
                let dips = is_free && site.growth(t, value, 1.0) < 0.0 && later_times(ode, step).any(grows);
                self.phase = if dips { Phase::Dipping } else { Phase::Down };
            }
            Phase::Dipping if is_low => {
                let grown = self.noise * (step.dt * site.growth(t, small, 1.0)).exp();
                self.noise = grown.max(if value == 0.0 && self.noise > 0.0 { 0.0 } else { fresh_noise });
            }
            Phase::Dipping | Phase::Down if !is_low => (self.phase, self.noise) = (Phase::Up, 0.0),
            _ => {}
        }
    }
}

impl Serialise for LocalDips {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for (field, watches) in &mut self.fields {
            let as_numbers = |watch: &Watch| [watch.peak, f64::from(watch.phase as u8), watch.noise];
            let mut numbers: Vec<[f64; 3]> = watches.iter().map(as_numbers).collect();
            archive.array(*field, numbers.as_flattened_mut(), Spread::Pieces)?;
            for (watch, [peak, phase, noise]) in watches.iter_mut().zip(numbers) {
                *watch = Watch {
                    peak,
                    phase: *PHASES.get(phase as usize).ok_or_else(|| archive.misfit())?,
                    noise,
                };
            }
        }
        serialise!(self, archive: "warning" => warning);
        Ok(())
    }
}
