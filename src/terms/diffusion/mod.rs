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
use super::term::Dependence;
use crate::compute::update_serial;
use crate::error::{Error, Result};
use crate::grid::WIDEST_HALO;
use crate::grid::{BLOCK, Mesh, Span};
use crate::linearisation::{Change, Factors, Linearisation};
use crate::problem::Problem;
use crate::problem::{Sample, ShortVec};
use crate::space::{Calculus, Operation, typical_values};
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
    /// Whether the coefficient depends on the solution.
    is_nonlinear: bool,
    /// For each set of links, the change of its weights in the last linearisation.
    changes: Vec<Option<Change>>,
    calculus: Calculus,
    /// In a general problem, for each axis: the edges that a jump of the coefficient cuts, with their samples.
    pub(super) layers: Vec<Vec<(usize, Vec<Sample>)>>,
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
        let typical = typical_values(start.layout, state);
        let axes = (0..mesh.dimension).filter(|_| problem.general.is_some());
        let diffusion = Self {
            layers: axes.map(|axis| conductance.layers(axis, (t, &typical))).collect(),
            changes: vec![None; links.len()],
            calculus: Calculus::new(mesh),
            problem: problem.clone(),
            field,
            is_nonlinear: tensor.entries().any(|entry| !entry.function().needs().values.is_empty()),
            operator: Arc::new(Operator {
                mesh: mesh.clone(),
                mass: mass.clone(),
                links,
                transfers: Vec::new(),
                fixed,
                stiffness: Stiffness::of(mesh),
            }),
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
        self.is_nonlinear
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

impl Diffusion {
    pub(super) fn dependence(problem: &Problem) -> Dependence {
        let needs = || {
            problem
                .fields
                .iter()
                .flat_map(|field| field.diffusion.entries())
                .map(|entry| entry.function().needs())
        };
        // The mean on an edge near a jump draws on the edges beside it.
        let halo = if needs().any(|needs| needs.may_jump) { WIDEST_HALO } else { 1 };
        Dependence { time: needs().any(|needs| needs.time), halo }
    }

    /// The change of the weights along `axis` in the last linearisation, if they read anything.
    pub(super) fn change_along(&self, axis: usize) -> Option<Change> {
        self.changes[self.operator.links.iter().position(|links| links.offset == Mesh::offset(axis, 1))?]
    }

    /// Adds its change at the `state` of the last update to `rate`.
    pub(super) fn linearise(
        &mut self,
        into: &mut Linearisation,
        state: &[f64],
        rate: Change,
        per_volume: Factors,
    ) {
        let Self { operator, conductance, changes, calculus, .. } = self;
        conductance
            .iter_mut()
            .for_each(|conductance| conductance.linearise(into, state, &operator.links, changes));
        let (mesh, u, v) = (&*operator.mesh, into.layout.part(state, self.field), into.value(self.field));
        for (Links { offset, weights }, change) in operator.links.iter().zip(&*changes) {
            if !mesh.is_high_order() {
                let (flux, factors) = (into.open(), into.weights(weights, |weight| weight));
                into.add(flux, v.difference([0; 3], *offset).times(factors));
                if let Some(change) = change {
                    let rises = into.factors(
                        #[inline(always)]
                        |span, out| {
                            let mut spare = [0.0; BLOCK];
                            let next = mesh.shifted_block(u, span, *offset, 0.0, &mut spare);
                            update_serial(out, [next, &u[span.range()]], |_, [next, own]| next - own);
                        },
                    );
                    into.add(flux, change.term().times(rises));
                }
                into.close(flux);
                into.add(rate, flux.difference(offset.map(|step| -step), [0; 3]).times(per_volume));
                continue;
            }
            // The same maps as in `Stiffness`: the flux along one axis that the slope along another, or the same, drives.
            let mut axes = (0..3).filter(|&axis| offset[axis] != 0);
            let pairs = match (axes.next(), axes.next()) {
                (Some(axis), None) => ShortVec::from_slice(&[[axis; 2]]),
                (Some(a), Some(b)) if offset[b] > 0 => ShortVec::from_slice(&[[a, b], [b, a]]),
                _ => ShortVec::new(),
            };
            for [along, across] in pairs {
                let is_mixed = along != across;
                let length = |level: usize| {
                    if is_mixed { 2.0 } else { mesh.lines[along].gaps.get(level).copied().unwrap_or(0.0) }
                };
                let lengthen = |span: &Span, out: &mut [f64]| match along {
                    0 => out.iter_mut().zip(span.columns()).for_each(|(out, level)| *out *= length(level)),
                    _ => update_serial(out, [], |value, []| value * length(span.index[along])),
                };
                let (flux, slope) = (into.open(), into.line(Operation::Slopes, across, v));
                let slope = if is_mixed { into.line(Operation::Values, along, slope) } else { slope };
                let factors = match weights {
                    Weights::Product(lists) => into.product(|axis, level| {
                        lists[axis][level] * if axis == along { length(level) } else { 1.0 }
                    }),
                    Weights::Nodes(_, values) => into.factors(|span, out| {
                        out.copy_from_slice(&values[span.range()]);
                        lengthen(span, out);
                    }),
                };
                into.add(flux, slope.term().times(factors));
                if let Some(change) = change {
                    let (factors, slopes) = into.arrays(1);
                    calculus.write(Operation::Slopes, across, u, slopes);
                    if is_mixed {
                        calculus.apply(Operation::Values, along, slopes);
                    }
                    mesh.lattice.for_each_block(slopes, lengthen);
                    into.add(flux, change.term().times(factors));
                }
                into.close(flux);
                let flux = if is_mixed { into.line(Operation::Shares, across, flux) } else { flux };
                let gain = into.divergence(along, flux);
                into.add(rate, gain.times(per_volume));
            }
        }
    }
}
