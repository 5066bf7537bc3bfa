//! Fields that the equations fix only up to a constant. Each gets mean zero, in place of the mean of its equation. A vector that
//! they leave free to turn gets no mean rotation either.

use std::sync::Arc;

use super::dae::Dae;
use super::rotations::Rotation;
use crate::archive::{Archive, Serialise};
use crate::compute::{sum_serial, update};
use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh};
use crate::problem::{Condition, Problem, SharedFunction};
use crate::space::{NodeSet, Weights, quadrature_error};
use crate::terms::Terms;
use crate::text::{Position, Short, Timestamp};

/// The errors of the other fields add up over a run to about this many of one step.
const ERRORS_OF_A_RUN: f64 = 100.0;

/// A rotation that changes the equations by less than this share of their terms changes them only by round-off.
const UNFELT: f64 = 1e-10;

/// A rule of second order misses a moment by up to this share of its parts, over the square of the intervals.
const ERROR_OF_MOMENTS: f64 = 4.0;

pub(in crate::system) struct NullSpace {
    mesh: Arc<Mesh>,
    layout: Layout,
    volumes: Arc<Weights>,
    volume: f64,
    in_holes: NodeSet,
    /// The fields that store nothing and that no side holds.
    candidates: Vec<usize>,
    /// Those of them whose level the equations ignore for now.
    pub floating: Vec<usize>,
    rotations: Vec<Rotation>,
    /// The numbers of those that the equations ignore for now.
    turning: Vec<usize>,
    /// For each field, the mean of its last residual, and the largest that has been put down to the grid.
    excesses: Vec<f64>,
    forgiven: Vec<f64>,
}

impl NullSpace {
    pub fn new(problem: &Problem, terms: &Terms) -> Self {
        let (mesh, fields) = (problem.mesh.clone(), problem.fields.len());
        let is_candidate = |&field: &usize| {
            problem.fields[field].storage.is_none()
                && !problem.fields[field].evolves
                && !terms.fields[field].sides.holds_values
        };
        let mut null_space = Self {
            layout: problem.layout(),
            volumes: terms.fields[0].operator().mass.clone(),
            volume: 0.0,
            in_holes: NodeSet::new(&mesh.lattice, mesh.nodes_in_holes()),
            candidates: (0..fields).filter(is_candidate).collect(),
            floating: Vec::new(),
            rotations: Vec::new(),
            turning: Vec::new(),
            excesses: vec![0.0; fields],
            forgiven: vec![0.0; fields],
            mesh,
        };
        if !null_space.candidates.is_empty() {
            null_space.volume = null_space.integral(&vec![1.0; problem.mesh.len()], |one| one);
            null_space.rotations = Rotation::all(problem, &null_space.candidates, &null_space);
        }
        null_space
    }

    /// The integral of `f` of a field.
    pub fn integral(&self, values: &[f64], f: impl Fn(f64) -> f64 + Sync) -> f64 {
        self.mesh.ranks().sum(self.mesh.own.sum(
            #[inline(always)]
            |span, _| {
                let (volumes, scale) = self.volumes.block(span);
                [scale * sum_serial(volumes, &values[span.range()], |volume, value| volume * f(value))]
            },
        ))[0]
    }

    fn remove_mean(&self, field: usize, state: &mut [f64]) -> f64 {
        self.centre(self.layout.part_mut(state, field))
    }

    /// Takes the mean off the `values` of a field, and gives it.
    pub(super) fn centre(&self, values: &mut [f64]) -> f64 {
        let mean = self.integral(values, |value| value) / self.volume;
        update(values, [], |value, []| value - mean);
        self.in_holes.fill(&self.mesh.lattice, values, 0.0);
        mean
    }

    /// Takes the mean off each floating field of a state, of an update or of a residual.
    pub fn remove_means(&self, state: &mut [f64]) {
        self.floating.iter().for_each(|&field| _ = self.remove_mean(field, state));
        self.remove_rotations(state);
    }

    fn turning(&self) -> impl Iterator<Item = &Rotation> {
        self.turning.iter().map(|&number| &self.rotations[number])
    }

    fn remove_rotations(&self, state: &mut [f64]) {
        self.turning().for_each(|rotation| _ = rotation.remove_from(self, &mut state[rotation.entries()]));
    }

    /// Whether the equations ignore a `rotation` of the state `u`.
    fn is_free(&self, dae: &mut Dae, terms: &mut Terms, (t, u): (f64, &[f64]), rotation: &Rotation) -> bool {
        if !rotation.fields.clone().all(|field| self.floating.contains(&field))
            || dae.linearise_at(terms, t, u).is_err()
        {
            return false;
        }
        let layout = dae.linearisation.layout.clone();
        let ([mut state, mut change, mut bound], mut sizes) =
            ([(); 3].map(|()| layout.zeros()), vec![0.0; layout.components()]);
        state[rotation.entries()].copy_from_slice(&rotation.shape);
        layout.magnitudes(&state, &mut sizes);
        dae.linearisation.apply([0.0, 1.0], &state, &mut change);
        dae.linearisation.bound([0.0, 1.0], &sizes, &mut state, &mut bound);
        let largest = |values: &[f64]| {
            rotation.fields.clone().map(|field| layout.magnitude(values, field)).fold(0.0, f64::max)
        };
        largest(&change) <= UNFELT * largest(&bound)
    }

    /// Refuses loads in the state `x` that would turn a free vector, by more than the error of their quadrature.
    fn require_balanced_moments(&self, dae: &mut Dae, terms: &mut Terms, x: &[f64]) -> Result<()> {
        for rotation in self.turning() {
            let (mut state, mut loads) = (x.to_vec(), vec![0.0; x.len()]);
            state[rotation.entries()].fill(0.0);
            dae.residual(terms, &mut state, &mut loads)?;
            let loads = &loads[rotation.entries()];
            let intervals = self.mesh.shape().iter().min().map_or(1.0, |&nodes| nodes as f64 - 1.0);
            let of_grid =
                rotation.share_of(self, loads, f64::abs) * (ERROR_OF_MOMENTS / intervals.powi(2)).min(0.5);
            if rotation.share_of(self, loads, |moment| moment).abs() > of_grid {
                let model = &dae.problem.fields[rotation.fields.start];
                let (name, t) = (model.descent.owner.as_ref().unwrap_or(&model.name), Timestamp(dae.shift.t));
                return Err(Error::at_key(
                    model.key("equation"),
                    format!(
                        "field `{name}` has no solution at t = {t}: no side keeps it from turning, so the moments of its loads must add up to zero"
                    ),
                ));
            }
        }
        Ok(())
    }

    /// The same for a residual whose means [`Self::require_balance`] judges.
    pub(super) fn take_excesses(&mut self, residual: &mut [f64]) {
        for at in 0..self.floating.len() {
            self.excesses[self.floating[at]] = self.remove_mean(self.floating[at], residual);
        }
        self.remove_rotations(residual);
    }

    /// Whether some function reads the value of one of the `fields`, and so might fix its level, and if `in_time` the time too.
    fn is_read(problem: &Problem, fields: &[usize], in_time: bool) -> bool {
        let counts = |function: &SharedFunction| !in_time || function.needs().time;
        let reads =
            |function: &SharedFunction| function.needs().values.iter().any(|read| fields.contains(read));
        let mut conditions =
            fields.iter().flat_map(|&field| &problem.fields[field].boundaries).map(|group| &group.condition);
        let exchanges = |condition: &Condition| {
            condition.plain_flux().is_none() && condition.functions().iter().any(counts)
        };
        conditions.any(exchanges)
            || [problem.stiff_functions(), problem.explicit_functions()]
                .iter()
                .flatten()
                .any(|own| reads(own) && counts(own))
    }

    /// Whether the time may change which fields float.
    pub(super) fn may_change(&self, problem: &Problem) -> bool {
        Self::is_read(problem, &self.candidates, true)
    }

    /// Whether a floating field may cease to be so at another level.
    pub(super) fn may_be_local(&self, problem: &Problem) -> bool {
        Self::is_read(problem, &self.floating, false)
    }

    /// For each node, whether an equation without storage changes there with the level of a `field`. That field is made uniform
    /// in the state `u`, so that a coefficient of its gradient does not count.
    fn feels_level(
        &self,
        dae: &mut Dae,
        terms: &mut Terms,
        (t, u): (f64, &[f64]),
        field: usize,
    ) -> Result<Vec<bool>> {
        let [mut state, mut change] = [(); 2].map(|()| u.to_vec());
        let values = self.layout.part_mut(&mut state, field);
        let level = self.integral(values, |value| value) / self.integral(&vec![1.0; values.len()], |one| one);
        values.fill(level);
        dae.linearise_at(terms, t, &state)?;
        state.fill(0.0);
        self.layout.part_mut(&mut state, field).fill(1.0);
        dae.linearisation.apply([0.0, 1.0], &state, &mut change);
        let rows = || (0..dae.problem.fields.len()).filter(|&row| dae.problem.fields[row].storage.is_none());
        Ok((0..self.mesh.len())
            .map(|node| rows().any(|row| change[self.layout.entry(row, node)] != 0.0))
            .collect())
    }

    /// Finds the floating fields at time `t` and near the state `u`. Says whether they are others than before. Data that fail say
    /// nothing here, and are reported when the run meets them.
    pub(super) fn find(&mut self, dae: &mut Dae, terms: &mut Terms, t: f64, u: &[f64]) -> bool {
        let floats = |&field: &usize| {
            let feels = self.feels_level(dae, terms, (t, u), field);
            feels.is_ok_and(|feels| self.mesh.ranks().all(!feels[self.mesh.slab.own_nodes()].contains(&true)))
        };
        let floating: Vec<usize> = self.candidates.iter().copied().filter(floats).collect();
        let has_changed = std::mem::replace(&mut self.floating, floating) != self.floating;
        self.turning = (0..self.rotations.len())
            .filter(|&number| self.is_free(dae, terms, (t, u), &self.rotations[number]))
            .collect();
        has_changed
    }

    /// Refuses a solution `x` of relative `precision` if the equation of a floating field holds only up to a constant, and that is
    /// more than the errors of the quadrature and of the other fields explain.
    pub(super) fn require_balance(
        &mut self,
        dae: &mut Dae,
        terms: &mut Terms,
        x: &mut [f64],
        precision: f64,
    ) -> Result<()> {
        if self.floating.iter().all(|&field| self.excesses[field].abs() <= self.forgiven[field]) {
            return self.require_balanced_moments(dae, terms, x);
        }
        let layout = dae.linearisation.layout.clone();
        let ([mut residual, mut state], mut sizes) =
            ([(); 2].map(|()| layout.zeros()), vec![0.0; layout.components()]);
        dae.residual(terms, x, &mut residual)?;
        self.take_excesses(&mut residual);
        layout.magnitudes(x, &mut sizes);
        dae.linearise(terms, x, &sizes, false);
        for &field in &self.floating {
            let errors: Vec<f64> = (0..)
                .zip(&sizes)
                .map(|(other, size)| {
                    ERRORS_OF_A_RUN * size * if other == field { f64::EPSILON } else { precision }
                })
                .collect();
            dae.linearisation.bound([0.0, 1.0], &errors, &mut state, &mut residual);
            let of_errors = self.integral(layout.part(&residual, field), f64::abs);
            state.copy_from_slice(x);
            layout.part_mut(&mut state, field).fill(0.0);
            dae.residual(terms, &mut state, &mut residual)?;
            let sources = layout.part_mut(&mut residual, field);
            self.mesh.slab.exchange(sources);
            let of_grid = quadrature_error(&self.mesh, &self.volumes, sources)
                + ERRORS_OF_A_RUN * f64::EPSILON * self.integral(sources, f64::abs);
            self.forgiven[field] = self.forgiven[field].max((of_errors + of_grid) / self.volume);
            if self.excesses[field].abs() > self.forgiven[field] {
                let model = &dae.problem.fields[field];
                return Err(Error::at_key(
                    model.key("equation"),
                    format!(
                        "field `{}` has no solution at t = {}: no side holds its value, so its sources and inflows must add up \
                         to zero, but their mean is {}",
                        model.name,
                        Timestamp(dae.shift.t),
                        Short(-self.excesses[field])
                    ),
                ));
            }
        }
        self.require_balanced_moments(dae, terms, x)
    }

    /// In a region of several pieces: a warning if nothing fixes the level of a field on one, so that it keeps its first guess
    /// there. That is an error if the field has a source there.
    pub(super) fn check_pieces(
        &self,
        dae: &mut Dae,
        terms: &mut Terms,
        t: f64,
        u: &[f64],
    ) -> Result<Option<String>> {
        let (problem, mesh, mut warning) = (dae.problem.clone(), &self.mesh, None);
        let is_solved_for =
            |&field: &usize| problem.fields[field].storage.is_none() && !problem.fields[field].evolves;
        for field in (0..problem.fields.len())
            .filter(|_| mesh.has_holes() && !problem.is_bordered())
            .filter(is_solved_for)
        {
            let Ok(feels_level) = self.feels_level(dae, terms, (t, u), field) else { break };
            let fixed = terms.fields[field].operator().fixed.clone();
            let is_anchor = |node: usize| {
                mesh.has_node(node)
                    && (fixed.contains(mesh.lattice.index(node))
                        || (feels_level[node] && mesh.slab.own_nodes().contains(&node)))
            };
            let mut is_fixed: Vec<u8> = (0..mesh.len()).map(|node| u8::from(is_anchor(node))).collect();
            let first = |holds: &dyn Fn(usize) -> bool| {
                let own = mesh.slab.own_nodes().find(|&node| mesh.has_node(node) && holds(node));
                mesh.ranks().least(own.map(|node| mesh.slab.whole_node(node)))
            };
            if self.floating.contains(&field) {
                // Its mean fixes it on one piece.
                first(&|_| true)
                    .and_then(|node| mesh.slab.own_node(node))
                    .into_iter()
                    .for_each(|node| is_fixed[node] = 1);
            }
            mesh.flood(&mut is_fixed);
            let Some(loose) = first(&|node| is_fixed[node] == 0) else { continue };
            let (mut state, mut rates) = (u.to_vec(), self.layout.zeros());
            self.layout.part_mut(&mut state, field).fill(0.0);
            terms.write_rate(t, &state, &mut rates)?;
            let (model, driven) = (
                &problem.fields[field],
                first(&|node| is_fixed[node] == 0 && rates[self.layout.entry(field, node)] != 0.0),
            );
            let place = Position(&mesh.whole().position(driven.unwrap_or(loose))).to_string();
            let complaint = format!(
                "on the piece of the region near {place}, nothing fixes the level of `{}`",
                model.name
            );
            if driven.is_some() {
                return Err(Error::at_key(
                    model.key("boundary"),
                    format!("{complaint}; give that piece a `value` or an exchange, or leave it out"),
                ));
            }
            warning = warning.or(Some(format!("{complaint}, so its value there is arbitrary")));
        }
        Ok(warning)
    }
}

impl Serialise for NullSpace {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.part("floating").list(&mut self.floating, self.candidates.len())?;
        if self.floating.iter().any(|field| !self.candidates.contains(field)) {
            return Err(archive.misfit());
        }
        self.turning = archive.added("turning", std::mem::take(&mut self.turning))?;
        self.turning.retain(|&number| number < self.rotations.len());
        self.forgiven.serialise(&mut archive.part("forgiven"))
    }
}
