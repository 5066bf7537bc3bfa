//! Advection of one field, `-div(v u)`, in conservation form.

mod axis;
mod cut;
mod dual;
mod limiter;

pub(super) use self::limiter::{face_slope_arrays, face_slopes, face_term, face_value};
use std::sync::Arc;

use self::axis::{AxisFlow, Profile};
use self::cut::Outlets;
use super::term::Dependence;
use crate::compute::update;
use crate::compute::{SharedMax, max_magnitude_serial, update_serial};
use crate::error::Result;
use crate::grid::{BLOCK, Facet, Layout, Mesh, WIDEST_HALO};
use crate::linearisation::{Change, Factors, Linearisation};
use crate::problem::{Advection, FieldModel, Problem};
use crate::problem::{Coefficient, Register, difference_step, finite_or_zero};
use crate::space::{Calculus, Extended, NodeSet, Operation, Operator, Weights};

pub(super) struct Flow {
    pub field: usize,
    /// The globals that the velocity may read, each with its number.
    drivers: Vec<(usize, Register)>,
    /// The time derivative that the flow gives each node, as of the last evaluation.
    pub rate: Vec<f64>,
    mesh: Arc<Mesh>,
    layout: Layout,
    mass: Arc<Weights>,
    fixed: Arc<NodeSet>,
    advection: Advection,
    axes: Vec<AxisFlow>,
    /// On a cut grid: its outlets, and the extension of what is carried.
    outlets: Option<Outlets>,
    extended: Option<Extended>,
    calculus: Calculus,
    /// Across the face after each node along the axis in hand: the difference of what is carried, and the flux.
    differences: Vec<f64>,
    fluxes: Vec<f64>,
}

/// The largest rates of a flow, each summed over the axes.
#[derive(Clone, Copy, Default)]
pub(super) struct Speeds {
    /// The cells that it crosses in unit time.
    pub crossing: f64,
    /// The same, less what diffusion would keep stable.
    pub undamped: f64,
    /// `v^2 / K`.
    pub drift: f64,
}

impl Flow {
    pub fn new(problem: &Problem, field: usize, operator: &Operator, t: f64) -> Result<Self> {
        let (mesh, model) = (operator.mesh.clone(), &problem.fields[field]);
        let moving = (0..mesh.dimension).filter(|&axis| !model.velocity[axis].is_zero());
        let axes =
            moving.map(|axis| AxisFlow::new(problem, axis, model, operator, t)).collect::<Result<_>>()?;
        let [rate, fluxes, differences] = [(); 3].map(|()| vec![0.0; mesh.len()]);
        let drivers =
            problem.read_by_terms(&model.velocity.iter().map(Coefficient::function).collect::<Vec<_>>());
        let mut flow = Self {
            outlets: mesh.cuts.is_some().then(|| Outlets::new(problem, field)),
            extended: Extended::of_field(problem, field),
            field,
            drivers: drivers
                .into_iter()
                .map(|number| (number, problem.globals[number].register.clone()))
                .collect(),
            rate,
            calculus: Calculus::new(&mesh),
            mesh,
            layout: problem.layout(),
            mass: operator.mass.clone(),
            fixed: operator.fixed.clone(),
            advection: model.advection,
            axes,
            differences,
            fluxes,
        };
        flow.set_time(t).map(|()| flow)
    }

    fn set_time(&mut self, t: f64) -> Result<()> {
        let Self { mesh, axes, outlets, .. } = self;
        axes.iter_mut().for_each(|flow| flow.set_time(mesh, t));
        let through_faces = |index: [usize; 3]| {
            let before = |flow: &AxisFlow| {
                mesh.shifted(index, Mesh::offset(flow.axis, -1)).map_or(0.0, |face| flow.throughput.at(face))
            };
            axes.iter().map(|flow| flow.throughput.at(index) - before(flow)).sum()
        };
        outlets.as_mut().map_or(Ok(()), |outlets| outlets.set_time(mesh, t, through_faces))
    }

    /// As of the last evaluation, which was for this `state`.
    pub fn for_each_outlet(&self, state: &[f64], mut visit: impl FnMut(&Facet, f64)) {
        let u = self.layout.part(state, self.field);
        let inflows = self.axes.iter().flat_map(|flow| flow.inflows(u));
        inflows
            .chain(self.outlets.iter().flat_map(|outlets| outlets.inflows(u)))
            .for_each(|(facet, inflow)| visit(facet, inflow));
    }

    pub fn expire(&mut self) {
        self.axes.iter_mut().for_each(AxisFlow::expire);
        self.outlets.iter_mut().for_each(Outlets::expire);
    }

    /// Sets `rate` for `state` at time `t`. It is not a number at nodes inside holes.
    pub fn evaluate(&mut self, t: f64, state: &[f64]) {
        let held = self.layout.part(state, self.field);
        // A velocity that stops being finite spoils the state, which ends the run.
        self.set_time(t).ok();
        let Self {
            rate, mesh, mass, advection, axes, calculus, differences, fluxes, outlets, extended, ..
        } = self;
        let u = extended.as_mut().map_or(held, |extended| extended.take_in(held));
        for (at, flow) in axes.iter_mut().enumerate() {
            let is_high_order = mesh.is_high_order_along(flow.axis);
            if is_high_order {
                calculus.write(Operation::Values, flow.axis, u, fluxes);
                flow.throughput.multiply(mesh, 1.0, fluxes);
                calculus.apply(Operation::Divergence, flow.axis, fluxes);
            } else {
                flow.take_differences(mesh, u, differences);
                flow.take_fluxes(mesh, *advection, Profile { values: u, differences }, fluxes);
            }
            mesh.lattice.for_each_block(
                rate,
                #[inline(always)]
                |span, out| {
                    let (mut spare, (mass, scale)) = ([0.0; BLOCK], mass.block(span));
                    // At high order `fluxes` already has what leaves less what enters.
                    let entering = match is_high_order {
                        true => &spare[..],
                        false => {
                            mesh.shifted_block(fluxes, span, Mesh::offset(flow.axis, -1), 0.0, &mut spare)
                        }
                    };
                    update_serial(
                        out,
                        [entering, &fluxes[span.range()], mass],
                        |rate, [entering, leaving, mass]| {
                            (entering - leaving) / (mass * scale) + if at == 0 { 0.0 } else { rate }
                        },
                    );
                },
            );
            for (facet, inflow) in flow.inflows(u) {
                rate[facet.node] += inflow / mass.at(mesh.lattice.index(facet.node));
            }
        }
        for (facet, inflow) in outlets.iter().flat_map(|outlets| outlets.inflows(held)) {
            rate[facet.node] += inflow / mass.at(mesh.lattice.index(facet.node));
        }
    }

    /// `operator` is the field's diffusion.
    pub fn speeds(&mut self, t: f64, operator: &Operator) -> Speeds {
        let (mesh, mut sums) = (&self.mesh, Speeds::default());
        for flow in &mut self.axes {
            flow.set_time(mesh, t);
            let (fastest, links) = (<[SharedMax; 3]>::default(), operator.along(flow.axis));
            mesh.own.visit_with_scratch(|span, _| {
                let faces = span.columns().map(|i| [i, span.index[1], span.index[2]]);
                let faces =
                    faces.filter(|&face| flow.areas.at(face) > 0.0 && flow.throughput.at(face) != 0.0);
                let crossing = |face: [usize; 3]| {
                    let throughput = flow.throughput.at(face);
                    let swept = flow.areas.at(face) * mesh.lines[flow.axis].gaps[face[flow.axis]];
                    // The limits allow for half a cell, as at a side. A cut cell that is emptied may have less.
                    let upwind = mesh.cuts.as_ref().and_then(|_| {
                        mesh.shifted(face, Mesh::offset(flow.axis, i8::from(throughput < 0.0)))
                    });
                    throughput
                        / upwind
                            .filter(|&node| !self.fixed.contains(node))
                            .map_or(swept, |node| swept.min(2.0 * self.mass.at(node)))
                };
                let peclet =
                    |face| flow.throughput.at(face).abs() / links.map_or(0.0, |links| links.at(face)).abs();
                fastest[0].raise(max_magnitude_serial(faces.clone().map(crossing)));
                fastest[1].raise(max_magnitude_serial(
                    faces.clone().map(|face| crossing(face) * (peclet(face) / 2.0).min(1.0)),
                ));
                fastest[2].raise(max_magnitude_serial(faces.map(|face| crossing(face) * peclet(face))));
            });
            let [crossing, undamped, drift] = mesh.ranks().maxima(fastest.map(|most| most.take()));
            sums = Speeds {
                crossing: sums.crossing + crossing,
                undamped: sums.undamped + undamped,
                drift: sums.drift + drift,
            };
        }
        sums
    }
}

impl Flow {
    pub fn dependence(problem: &Problem) -> Dependence {
        let mut velocities = problem.fields.iter().flat_map(|field| &field.velocity);
        let halo = if problem.fields.iter().any(FieldModel::has_limited_flow) { WIDEST_HALO } else { 1 };
        Dependence { time: velocities.any(|part| part.function().needs().time), halo }
    }

    /// Adds its change at `state` to `rate`.
    pub fn linearise(&mut self, into: &mut Linearisation, state: &[f64], rate: Change, per_volume: Factors) {
        self.add_changes_by_globals(into, state, rate);
        self.set_time(into.t).ok();
        let Self { mesh, mass, axes, differences, outlets, extended, .. } = self;
        let (held, v, volume) = (self.layout.part(state, self.field), into.extended(self.field), |node| {
            mass.at(mesh.lattice.index(node))
        });
        let u = extended.as_mut().map_or(held, |extended| extended.take_in(held));
        for flow in axes {
            let flux = if self.advection == Advection::Limited && !mesh.is_high_order_along(flow.axis) {
                flow.take_differences(mesh, u, differences);
                flow.linearise_limited(into, Profile { values: u, differences }, v)
            } else {
                let (values, throughput) =
                    (into.staggered(&[flow.axis], v), into.weights(&flow.throughput, |flow| flow));
                into.sum_of([values.times(throughput)])
            };
            let loss = into.divergence(flow.axis, flux);
            into.add(rate, loss.times(per_volume).scaled(-1.0));
            for (facet, speed) in flow.outlets.1.iter().zip(&flow.outlets.0.values) {
                into.add_at(
                    (rate, facet.node),
                    -speed * facet.area * facet.normal[flow.axis] / volume(facet.node),
                    v.at_node(facet.node),
                );
            }
        }
        outlets.iter().for_each(|outlets| outlets.linearise(into, rate, volume));
    }

    /// The rate is linear in the velocity, which goes through rules for faces and outlets. So it is differenced as a whole.
    fn add_changes_by_globals(&mut self, into: &mut Linearisation, state: &[f64], rate: Change) {
        for at in 0..self.drivers.len() {
            let (number, register) = self.drivers[at].clone();
            let (Some(global), value) = (into.global(number), register.get()) else { continue };
            let (t, step) = (into.t, difference_step(value, into.sizes[into.fields() + number]));
            let (factors, slopes) = into.arrays(1);
            for (moved, is_raised) in [(value + step, true), (value, false)] {
                register.set(moved);
                self.expire();
                self.evaluate(t, state);
                update(slopes, [&self.rate], |raised, [rate]| {
                    finite_or_zero(if is_raised { rate } else { (raised - rate) / step })
                });
            }
            into.add(rate, global.term().times(factors));
        }
    }
}
