//! Catches a stored quantity that jumps with a field, as an enthalpy does at a sharp melting point.
//!
//! No value of the field lies within such a jump, so a step would pass over it or stall before it, and lose what it stores.

use super::{Context, Event, Monitor};
use crate::archive::{Archive, Serialise};
use crate::compute::update;
use crate::error::{Error, Result};
use crate::ode::SemiDiscrete;
use crate::problem::{Place, Problem, Sampler, SharedFunction, ShortVec, Sites, Usage};
use crate::text::{Position, Short, Timestamp};

/// So many halvings leave two neighbouring numbers, but for a field that is within round-off of zero.
const HALVINGS: usize = 64;

/// A change that is left after them is a jump if it is this share of the step's, and more than round-off.
const LEAST_SHARE: f64 = 1e-2;
const ROUND_OFF: f64 = 1e-7;

/// Steps can stall just before a jump. So a step is followed on by this share of each value.
const OVERSHOOT: f64 = 1e-6;

/// One stored quantity that is not known to be continuous.
pub(super) struct JumpMonitor {
    field: usize,
    function: SharedFunction,
    sampler: Sampler,
    /// The fields just beyond the end of a step.
    beyond: Vec<f64>,
    /// At each node, before a step and there.
    stored: [Vec<f64>; 2],
}

impl Serialise for JumpMonitor {
    fn serialise(&mut self, _: &mut Archive<'_>) -> Result<()> {
        Ok(())
    }
}

impl Monitor for JumpMonitor {
    /// Refuses the step if the quantity jumps where it has changed most.
    fn on(&mut self, event: Event, context: &mut Context<'_>) -> Result<()> {
        let (problem, u) = (&context.state.problem, &context.state.values[..]);
        let t = match event {
            Event::Proposed { t, .. } => {
                update(&mut self.beyond, [u, &*context.next], |_, [before, after]| {
                    if after == before { after } else { after + (OVERSHOOT * after).copysign(after - before) }
                });
                t
            }
            // Newton's method has not got across, but an explicit step does.
            Event::Failed { dt } if context.ode.rate(context.state.time, u, context.next).is_ok() => {
                update(&mut self.beyond, [u, &*context.next], |_, [u, rate]| u + dt * rate);
                context.state.time + dt
            }
            _ => return Ok(()),
        };
        let (mesh, states) = (&problem.mesh, [u, &self.beyond]);
        for (state, stored) in states.into_iter().zip(&mut self.stored) {
            self.sampler.sample_with(t, state, stored);
        }
        let change = |node: usize| (self.stored[1][node] - self.stored[0][node]).abs();
        let node = mesh
            .slab
            .own_nodes()
            .filter(|&node| change(node) > 0.0)
            .max_by(|&a, &b| change(a).total_cmp(&change(b)));
        let largest = mesh.ranks().max(node.map_or(0.0, change));
        let node = node.filter(|&node| change(node) == largest);
        mesh.ranks().agree(node.map_or(Ok(()), |node| self.check_at(problem, t, states, node)))
    }
}

impl JumpMonitor {
    pub fn all_of(problem: &Problem) -> Vec<Self> {
        let mut watches = Vec::new();
        for (field, model) in problem.fields.iter().enumerate() {
            for term in model.storage.terms().iter().filter(|term| term.column.is_none()) {
                let (function, needs) = (term.function.clone(), term.function.needs());
                let reads_only_values = needs.gradients.is_empty()
                    && (1..=problem.fields.len()).contains(&needs.fields_spanned());
                if reads_only_values
                    && (needs.is_opaque || function.roughness().iter().any(|own| own.jump != 0.0))
                {
                    let sampler = Sampler::new(&function, &Sites::nodes(&problem.mesh), Usage::Repeated);
                    let stored = [(); 2].map(|()| vec![0.0; problem.mesh.len()]);
                    watches.push(Self { field, function, sampler, beyond: problem.layout().zeros(), stored });
                }
            }
        }
        watches
    }

    fn check_at(&self, problem: &Problem, t: f64, states: [&[f64]; 2], node: usize) -> Result<()> {
        let (mesh, layout) = (&problem.mesh, problem.layout());
        let x = mesh.coordinates(mesh.lattice.index(node));
        let with_stored = |values: ShortVec<f64>| {
            let (place, mut stored) =
                (Place { t, x, values: &values, gradients: &[], node: mesh.slab.whole_node(node) }, [0.0]);
            self.function.value_at(&place, &mut stored);
            (values, stored[0])
        };
        let at_node =
            |state| (0..problem.fields.len()).map(|field| layout.part(state, field)[node]).collect();
        let [mut from, mut to] = states.map(|state| with_stored(at_node(state)));
        let least = (LEAST_SHARE * (to.1 - from.1).abs()).max(ROUND_OFF * from.1.abs().max(to.1.abs()));
        for _ in 0..HALVINGS {
            let middle = with_stored(from.0.iter().zip(&to.0).map(|(a, b)| a.midpoint(*b)).collect());
            match (middle.1 - from.1).abs() > (to.1 - middle.1).abs() {
                true => to = middle,
                false => from = middle,
            }
            if !(least..f64::INFINITY).contains(&(to.1 - from.1).abs()) {
                return Ok(());
            }
        }
        let model = &problem.fields[self.field];
        Err(Error::at_key(
            model.key("equation"),
            format!(
                "what the equation of `{}` stores jumps by {} where that field is {}, which it reaches at t = {} near {}; \
                 spread the jump over a small range, as `clamp` or `tanh` can, or solve for the stored quantity itself",
                model.name,
                Short((to.1 - from.1).abs()),
                Short(to.0[self.field]),
                Timestamp(t),
                Position(&x[..mesh.dimension])
            ),
        ))
    }
}
