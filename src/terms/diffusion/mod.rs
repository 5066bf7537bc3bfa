//! Diffusion of one field, `div(K grad u)`: the links of its operator.

mod conductance;
mod films;
mod jumps;
mod kirchhoff;
mod sampling;
mod tensor;

use std::sync::Arc;

use self::conductance::Conductance;
use self::sampling::{Fault, FaultKind, Moment};
use super::term::{Dependence, Perturbation, Term};
use crate::error::{Error, Result};
use crate::grid::WIDEST_HALO;
use crate::problem::Problem;
use crate::space::{Links, NodeSet, Operator, Stiffness, Weights};
use crate::text::{Position, Short, Timestamp};

/// A coefficient may fail between nodes whose values differ by less than this share of the field's size, or by
/// less than so many times the error of a step.
const LEAST_NOISE: f64 = 1e-6;
const NOISE_PER_PRECISION: f64 = 300.0;

pub(crate) struct Diffusion {
    problem: Problem,
    field: usize,
    /// As of the last update.
    pub operator: Arc<Operator>,
    /// Kept only if the coefficient changes.
    conductance: Option<Conductance>,
    /// If it reads the solution: the operator whose links are the changes of the links.
    variation: Option<Operator>,
    /// The relative error that a state may have.
    noise: f64,
    fault: Option<(f64, Fault)>,
}

impl Diffusion {
    pub fn new(
        problem: &Problem,
        field: usize,
        mass: &Arc<Weights>,
        fixed: Arc<NodeSet>,
        t: f64,
        state: &[f64],
    ) -> Result<Self> {
        let (mesh, tensor) = (&problem.mesh, &problem.fields[field].diffusion);
        let start = Moment { t, state, layout: &problem.layout(), lenient_for: None };
        let (mut conductance, mut links) = Conductance::new(problem, field, start);
        let fault = conductance.update(mesh, start, &mut links);
        let operator = |links| Operator {
            mesh: mesh.clone(),
            mass: mass.clone(),
            links,
            transfers: Vec::new(),
            fixed: fixed.clone(),
            stiffness: Stiffness::of(mesh),
        };
        let reads_solution = tensor.entries().any(|entry| !entry.function().needs().values.is_empty());
        let unchanged = |links: &Links| Links { offset: links.offset, weights: Weights::zeros(mesh) };
        let diffusion = Self {
            problem: problem.clone(),
            field,
            variation: reads_solution.then(|| operator(links.iter().map(unchanged).collect())),
            operator: Arc::new(operator(links)),
            conductance: tensor.evolves().then_some(conductance),
            noise: LEAST_NOISE,
            fault: None,
        };
        let refuse =
            |fault| Err(Error::at_key(problem.fields[field].key("diffusion"), diffusion.describe(t, fault)));
        mesh.ranks().agree(fault.map_or(Ok(()), refuse))?;
        Ok(diffusion)
    }

    /// Says that each step may make this relative error.
    pub fn expect_errors(&mut self, precision: f64) {
        self.noise = LEAST_NOISE.max(NOISE_PER_PRECISION * precision);
    }

    /// Whether the coefficient depends on the solution.
    pub fn is_nonlinear(&self) -> bool {
        self.variation.is_some()
    }

    /// Brings the links to time `t` and to `state`.
    pub(super) fn update(&mut self, t: f64, state: &[f64]) {
        let layout = &self.problem.layout();
        let lenient_for = self.is_nonlinear().then(|| (layout.part(state, self.field), self.noise));
        if let Some(conductance) = &mut self.conductance {
            // This copies the operator once if a factor has kept the last one.
            let links = &mut Arc::make_mut(&mut self.operator).links;
            let moment = Moment { t, state, layout, lenient_for };
            self.fault = conductance.update(&self.problem.mesh, moment, links).map(|fault| (t, fault));
        }
    }

    /// Refuses the last update if the coefficient was no diffusivity somewhere. An iterate may pass through such states.
    pub(super) fn require_sound(&self) -> Result<()> {
        if self.conductance.is_none() {
            return Ok(());
        }
        self.problem.mesh.ranks().agree(match self.fault {
            None => Ok(()),
            Some((t, fault)) if self.is_nonlinear() => Err(Error::solver(self.describe(t, fault))),
            Some((t, fault)) => {
                Err(Error::at_key(self.problem.fields[self.field].key("diffusion"), self.describe(t, fault)))
            }
        })
    }

    fn describe(&self, t: f64, fault: Fault) -> String {
        let model = &self.problem.fields[self.field];
        let complaint = match fault.kind {
            FaultKind::Entry(k) => {
                format!("{} diffusion, {}", if k < 0.0 { "negative" } else { "non-finite" }, Short(k))
            }
            FaultKind::NotSymmetric => "a diffusion tensor that is not symmetric".to_owned(),
            FaultKind::NotPositiveDefinite => "a diffusion tensor that is not positive definite".to_owned(),
        };
        let place = fault.position.map(|at| format!(", at {}", Position(&at[..self.problem.mesh.dimension])));
        let time = model.diffusion.evolves().then(|| format!(" and t = {}", Timestamp(t)));
        format!(
            "field `{}` has {complaint}{}{}",
            model.name,
            place.unwrap_or_default(),
            time.unwrap_or_default()
        )
    }
}

impl Term for Diffusion {
    fn dependence(problem: &Problem) -> Dependence {
        let needs = || {
            problem
                .fields
                .iter()
                .flat_map(|field| field.diffusion.entries())
                .map(|entry| entry.function().needs())
        };
        // The mean on an edge near a jump draws on the edges beside it.
        let halo = if needs().any(|needs| needs.may_jump) { WIDEST_HALO } else { 1 };
        Dependence { time: needs().any(|needs| needs.time), reach: 1, halo }
    }

    fn add_tangent(&mut self, by: Perturbation<'_>, factor: f64, out: &mut [f64]) {
        let layout = &self.problem.layout();
        let out = layout.part_mut(out, self.field);
        self.operator.add_rate(factor, layout.part(by.v, self.field), out);
        if let Some((conductance, variation)) = self.conductance.as_mut().zip(self.variation.as_mut()) {
            conductance.vary(&self.problem.mesh, layout, by, &self.operator.links, &mut variation.links);
            variation.add_rate(factor, layout.part(by.u, self.field), out);
        }
    }
}
