//! The unknowns of the preconditioner, which are the fields and then some inner quantities, and what the equations
//! leave unchanged.

use std::sync::Arc;

use crate::compute::{copy, for_each_chunk, sum_serial, update};
use crate::error::Result;
use crate::grid::{Layout, Mesh};
use crate::noise;
use crate::problem::{Problem, StorageTerm};
use crate::space::{NodeSet, Weights};
use crate::terms::{Fluxes, Terms};

/// The terms are tried on a state that differs from the first by about this share, and also this much later.
const DISTURBANCE: f64 = 0.03;
const LATER: f64 = 0.371;

/// A first guess may be so many times too small, as for a number of particles.
const HUGE: f64 = 1e30;

/// A rate whose integral is below this share of that of its magnitude only moves its field about.
const ROUND_OFF: f64 = 1e-12;

pub(super) struct Unknowns {
    pub mesh: Arc<Mesh>,
    pub layout: Layout,
    pub volumes: Arc<Weights>,
    pub volume: f64,
    /// For each, the nodes that are not solved for, and whether it has no time derivative.
    pub fixed: Vec<Arc<NodeSet>>,
    pub is_algebraic: Vec<bool>,
    /// For each field, whether its storage is its own time derivative times a factor that reads no field.
    pub has_given_capacity: Vec<bool>,
    pub is_on_side: Vec<bool>,
    pub has_stored_quantities: bool,
    pub has_densities: bool,
    /// The fields that the equations fix only up to a constant.
    pub floating: Vec<usize>,
    /// Those whose integral seems to be conserved. Only the preconditioner relies on that.
    pub conserved: Vec<usize>,
}

impl Unknowns {
    /// The run starts at time `t` from the state `u`.
    pub fn new(problem: &Problem, terms: &mut Terms, t: f64, u: &[f64]) -> Result<Self> {
        let (mesh, size) = (problem.mesh.clone(), problem.fields.len() + terms.general().inner_unknowns());
        let mut fixed: Vec<_> = terms.fields.iter().map(|field| field.operator().fixed.clone()).collect();
        fixed.resize(size, Arc::new(NodeSet::new(&mesh.lattice, mesh.nodes_in_holes())));
        let mut is_on_side = vec![false; mesh.len()];
        mesh.sides()
            .into_iter()
            .flat_map(|side| mesh.nodes_on(side))
            .for_each(|node| is_on_side[node] = true);
        let mut unknowns = Self {
            layout: Layout::new(&mesh.slab, size, 0),
            volumes: terms.fields[0].operator().mass.clone(),
            volume: 0.0,
            is_algebraic: (0..size)
                .map(|unknown| problem.fields.get(unknown).is_none_or(|field| !field.evolves))
                .collect(),
            has_given_capacity: (problem.fields.iter().enumerate())
                .map(|(field, model)| {
                    let is_given = |term: &StorageTerm| {
                        term.column == Some(field) && term.function.needs().values.is_empty()
                    };
                    model.storage.terms().iter().all(is_given)
                })
                .collect(),
            has_stored_quantities: problem.has_stored_quantities(),
            has_densities: problem.general.as_ref().is_some_and(|general| !general.densities.is_empty()),
            floating: Vec::new(),
            conserved: Vec::new(),
            fixed,
            is_on_side,
            mesh,
        };
        unknowns.volume = unknowns.integral(&vec![1.0; unknowns.mesh.len()], |one| one);
        unknowns.find_invariants(problem, terms, t, u);
        Ok(unknowns)
    }

    /// Data that fail on the way say nothing here, and are reported when the run meets them.
    fn find_invariants(&mut self, problem: &Problem, terms: &mut Terms, t: f64, u: &[f64]) {
        let layout = problem.layout();
        let [mut state, mut rate] = [(); 2].map(|()| layout.zeros());
        let sizes = crate::space::typical_values(&layout, u);
        for (field, (state, u)) in layout.fields_mut(&mut state).zip(layout.fields(u)).enumerate() {
            for_each_chunk(state, |nodes, state| {
                let shift = |node| {
                    DISTURBANCE * sizes[field] * noise::uniform(field as u64, layout.whole_node(field, node))
                };
                state.iter_mut().zip(nodes).for_each(|(value, node)| *value = u[node] + shift(node));
            });
        }
        let is_known = terms.write_rate(t, &state, Fluxes::Limited, &mut rate).is_ok();
        for (field, model) in problem.fields.iter().enumerate() {
            if terms.fields[field].sides.holds_values {
                continue;
            }
            let [sum, of_magnitude] =
                [|rate| rate, f64::abs].map(|f: fn(f64) -> f64| self.integral(layout.part(&rate, field), f));
            if is_known && model.storage.is_itself() && sum.abs() < ROUND_OFF * of_magnitude {
                self.conserved.push(field);
            }
            if model.storage.is_none()
                && !model.evolves
                && ignores_level(problem, terms, t, &state, (field, sizes[field]))
            {
                self.floating.push(field);
            }
        }
    }

    pub fn size(&self) -> usize {
        self.layout.components()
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

    pub fn mean(&self, values: &[f64]) -> f64 {
        self.integral(values, |value| value) / self.volume
    }

    pub fn clear_fixed_of(&self, unknown: usize, values: &mut [f64]) {
        self.mesh
            .lattice
            .for_each_block(values, |span, values| self.fixed[unknown].fill_block(span, values, 0.0));
    }
}

/// Whether the equations without a time derivative are the same for two constant values of a field.
fn ignores_level(
    problem: &Problem,
    terms: &mut Terms,
    t: f64,
    u: &[f64],
    (field, size): (usize, f64),
) -> bool {
    let layout = problem.layout();
    let [mut state, mut first, mut second] = [(); 3].map(|()| layout.zeros());
    copy(&mut state, u);
    let mut differ_at = |t: f64, size: f64| {
        for (level, rate) in [(0.0, &mut first), (size, &mut second)] {
            layout.part_mut(&mut state, field).fill(level);
            terms.write_rate(t, &state, Fluxes::Limited, rate).ok()?;
        }
        update(&mut first, [&second], |first, [second]| first - second);
        let difference = layout.max_norm(&first, |row| f64::from(problem.fields[row].storage.is_none()));
        (!difference.is_nan()).then_some(difference != 0.0)
    };
    differ_at(t, size) == Some(false)
        && differ_at(t + LATER, size) != Some(true)
        && differ_at(t, HUGE * size) != Some(true)
}
