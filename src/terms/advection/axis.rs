//! The fluxes of a flow along one axis.

use super::cut::FaceRule;
use super::limiter::face_value;
use super::limiter::{face_slope_arrays, face_slopes, face_term};
use crate::compute::update_serial;
use crate::error::Result;
use crate::grid::{BLOCK, Facet, Mesh, Span};
use crate::linearisation::{Change, Form, Linearisation};
use crate::problem::finite_or_zero;
use crate::problem::{Advection, Coefficient, FieldModel, Problem, Sampler, Sites, Usage};
use crate::space::{NodeSet, Operator, Weights, at_flux_points, require_finite};
use crate::terms::boundary::{facet_sites, facets_on};
use crate::terms::sampled::{Label, Sampled};

/// A field, and its differences across the face after each node.
#[derive(Clone, Copy)]
pub(super) struct Profile<'a> {
    pub values: &'a [f64],
    pub differences: &'a [f64],
}

impl<'a> Profile<'a> {
    /// For one block: the differences across the five faces that the limiter reads.
    #[inline(always)]
    fn round(
        self,
        mesh: &Mesh,
        span: &Span,
        axis: usize,
        [a, b, c, d]: &'a mut [[f64; BLOCK]; 4],
    ) -> [&'a [f64]; 5] {
        let shifted = |steps, spare| {
            mesh.shifted_block(self.differences, span, Mesh::offset(axis, steps), f64::NAN, spare)
        };
        [shifted(-2, a), shifted(-1, b), &self.differences[span.range()], shifted(1, c), shifted(2, d)]
    }
}

/// The velocity's component along one axis.
pub(super) struct AxisFlow {
    pub axis: usize,
    pub areas: Weights,
    /// The velocity times the area of each face.
    pub throughput: Weights,
    /// The time that it is for.
    time: f64,
    /// Kept only if the velocity changes.
    sampler: Option<FaceSampler>,
    /// For flow up and down the axis, each interval's length over that of the one upwind.
    stretches: [Vec<f64>; 2],
    entrances: Vec<Entrance>,
    /// The velocity at the facets where the flow carries the field out, and those facets.
    pub outlets: (Sampled, Vec<Facet>),
}

enum FaceSampler {
    Middles(Sampler),
    Rule(Box<FaceRule>),
}

/// A face whose upwind node may be on the boundary, so that the limiter has nothing to go by.
struct Entrance {
    face: usize,
    /// The boundary node and its neighbour.
    nodes: [usize; 2],
    /// The sign of the throughput that makes the boundary node upwind.
    inward: f64,
    /// The largest throughput at which a central value makes no wiggle.
    central_up_to: f64,
}

impl AxisFlow {
    pub fn new(
        problem: &Problem,
        axis: usize,
        model: &FieldModel,
        operator: &Operator,
        t: f64,
    ) -> Result<Self> {
        let (mesh, velocity) = (&operator.mesh, &model.velocity[axis]);
        let (line, areas) = (&mesh.lines[axis], Weights::faces(mesh, axis, |_| 1.0));
        let stretch = |steps: i8| {
            let gap =
                |node: Option<usize>| node.and_then(|node| line.gaps.get(node)).copied().unwrap_or(f64::NAN);
            (0..line.nodes.len()).map(|node| gap(Some(node)) / gap(line.shifted(node, steps))).collect()
        };
        let label = Label::of(model, "velocity");
        let (function, sites) = (velocity.function(), Sites::staggered(mesh, &[axis]));
        let usage = if function.needs().time { Usage::Repeated } else { Usage::Once };
        let (throughput, sampler) = match *velocity {
            Coefficient::Constant(speed) if speed.is_finite() => {
                (Weights::faces(mesh, axis, |_| speed), None)
            }
            _ if mesh.cuts.is_some() => (
                Weights::zeros(mesh),
                Some(FaceSampler::Rule(FaceRule::new(mesh, &function, axis, usage).into())),
            ),
            _ => {
                let sampler =
                    Sampler::new(&at_flux_points(mesh, &function, &[axis], (t, &[])), &sites, usage);
                (Weights::zeros(mesh), Some(FaceSampler::Middles(sampler)))
            }
        };
        let mut flow = Self {
            axis,
            entrances: entrances(operator, axis, &areas),
            outlets: outlets(problem, model, &operator.fixed, axis, label.clone()),
            stretches: [stretch(-1), stretch(1)],
            areas,
            throughput,
            sampler,
            time: f64::NAN,
        };
        flow.set_time(mesh, t);
        if flow.sampler.is_some() {
            require_finite(flow.throughput.values_mut(), &sites, || (label.key, label.what))?;
        }
        flow.outlets.0.refresh(t, &[])?;
        flow.sampler.take_if(|_| usage == Usage::Once);
        Ok(flow)
    }

    /// What the flow carries into the field `u` at each outlet.
    pub fn inflows<'a>(&'a self, u: &'a [f64]) -> impl Iterator<Item = (&'a Facet, f64)> {
        let (velocity, facets) = &self.outlets;
        facets
            .iter()
            .zip(&velocity.values)
            .map(|(facet, speed)| (facet, -(speed * (facet.area * facet.normal[self.axis]) * u[facet.node])))
    }

    pub fn expire(&mut self) {
        if self.outlets.0.needs.may_read_globals() {
            self.outlets.0.expire();
            self.time = f64::NAN;
        }
    }

    pub fn set_time(&mut self, mesh: &Mesh, t: f64) {
        if std::mem::replace(&mut self.time, t) == t {
            return;
        }
        // A velocity that stops being finite spoils the state, which ends the run.
        self.outlets.0.refresh(t, &[]).ok();
        let Some(sampler) = &mut self.sampler else { return };
        let is_integral = matches!(sampler, FaceSampler::Rule(_));
        match sampler {
            FaceSampler::Middles(sampler) => sampler.sample(t, self.throughput.values_mut()),
            FaceSampler::Rule(rule) => rule.write(mesh, t, self.throughput.values_mut()),
        }
        mesh.lattice.for_each_block(
            self.throughput.values_mut(),
            #[inline(always)]
            |span, out| {
                let (areas, scale) = self.areas.block(span);
                update_serial(out, [areas], |sample, [area]| match area * scale > 0.0 {
                    true if is_integral => sample,
                    true => sample * area * scale,
                    false => 0.0,
                });
            },
        );
    }

    /// NaN marks a face that the grid does not have.
    pub fn take_differences(&self, mesh: &Mesh, u: &[f64], differences: &mut [f64]) {
        mesh.lattice.for_each_block(
            differences,
            #[inline(always)]
            |span, out| {
                let (mut spare, (areas, scale)) = ([0.0; BLOCK], self.areas.block(span));
                let next = mesh.shifted_block(u, span, Mesh::offset(self.axis, 1), 0.0, &mut spare);
                update_serial(out, [next, &u[span.range()], areas], |_, [next, own, area]| {
                    if area * scale > 0.0 { next - own } else { f64::NAN }
                });
            },
        );
    }

    /// Writes the fluxes of `carried`.
    pub fn take_fluxes(&self, mesh: &Mesh, advection: Advection, carried: Profile<'_>, fluxes: &mut [f64]) {
        let Profile { values: u, differences } = carried;
        mesh.lattice.for_each_block(
            fluxes,
            #[inline(always)]
            |span, out| {
                let (own, across) = (&u[span.range()], &differences[span.range()]);
                match advection {
                    Advection::Central => {
                        update_serial(out, [own, across], |_, [own, across]| own + 0.5 * across)
                    }
                    Advection::Limited => self.limited_values(mesh, span, carried, out),
                }
                let (throughput, scale) = self.throughput.block(span);
                update_serial(out, [throughput], |value, [flow]| {
                    if flow * scale == 0.0 { 0.0 } else { flow * scale * value }
                });
            },
        );
        for entrance in self.entrances.iter().filter(|_| advection == Advection::Limited) {
            let throughput = self.throughput.at(mesh.lattice.index(entrance.face));
            if throughput * entrance.inward > 0.0 {
                let ([upwind, downwind], share) =
                    (entrance.nodes.map(|node| u[node]), entrance.central_up_to / throughput.abs());
                fluxes[entrance.face] = throughput * (upwind + 0.5 * share.min(1.0) * (downwind - upwind));
            }
        }
    }

    /// For each face of a block, the length of its interval over that of the one upwind.
    #[inline(always)]
    fn write_stretches(&self, span: &Span, out: &mut [f64]) {
        let ((throughput, sign), [rising, falling]) = (self.throughput.block(span), &self.stretches);
        let (out, level) = (&mut out[..span.len], span.index[self.axis]);
        match self.axis {
            0 => update_serial(
                out,
                [throughput, &rising[level..], &falling[level..]],
                |_, [flow, up, down]| if flow * sign > 0.0 { up } else { down },
            ),
            _ => {
                let (up, down) = (rising[level], falling[level]);
                update_serial(out, [throughput], |_, [flow]| if flow * sign > 0.0 { up } else { down })
            }
        }
    }

    #[inline(always)]
    fn limited_values(&self, mesh: &Mesh, span: &Span, carried: Profile<'_>, out: &mut [f64]) {
        let ((throughput, sign), mut spare) = (self.throughput.block(span), [[0.0; BLOCK]; 4]);
        let (own, [a, b, c, d, e]) =
            (&carried.values[span.range()], carried.round(mesh, span, self.axis, &mut spare));
        self.write_stretches(span, out);
        update_serial(out, [throughput, own, a, b, c, d, e], |stretch, [flow, own, differences @ ..]| {
            face_value(flow * sign > 0.0, own, differences, stretch)
        });
    }

    /// The change of the limited fluxes of `carried`, if that changes by `v`.
    pub fn linearise_limited(&self, into: &mut Linearisation, carried: Profile<'_>, v: Change) -> Change {
        let (mesh, axis) = (into.mesh.clone(), self.axis);
        let first = face_slope_arrays(
            into,
            #[inline(always)]
            |span, flows, mut out| {
                let ((throughput, scale), mut stretches, mut spare) =
                    (self.throughput.block(span), [0.0; BLOCK], [[0.0; BLOCK]; 4]);
                update_serial(flows, [throughput], |_, [flow]| finite_or_zero(flow * scale));
                self.write_stretches(span, &mut stretches);

                let differences = carried.round(&mesh, span, axis, &mut spare);
                face_slopes(
                    [flows, &stretches, &carried.values[span.range()]],
                    differences,
                    out.each_mut().map(|out| &mut **out),
                );
                out.into_iter().for_each(|out| update_serial(out, [flows], |slope, [flow]| slope * flow));
            },
        );
        for entrance in &self.entrances {
            let throughput = self.throughput.at(mesh.lattice.index(entrance.face));
            if throughput * entrance.inward > 0.0 {
                let downwind = 0.5 * (entrance.central_up_to / throughput.abs()).min(1.0);
                let across = if entrance.inward > 0.0 { downwind } else { 1.0 - downwind };
                (0..).zip([1.0, 0.0, 0.0, across, 0.0, 0.0]).for_each(|(array, slope)| {
                    into.numbers_mut(into.nth(first, array))[entrance.face] = throughput * slope
                });
            }
        }
        let flux = into.open();
        (0..6).for_each(|number| into.add(flux, face_term(v, axis, number).times(into.nth(first, number))));
        for (steps, sign) in [(0, 1.0), (1, -1.0)] {
            let upwind =
                into.factors(|span, out| {
                    let (throughput, scale) = self.throughput.block(span);
                    update_serial(out, [throughput], |_, [flow]| {
                        if sign * flow * scale > 0.0 { flow * scale } else { 0.0 }
                    });
                });
            into.add(flux, v.at(Mesh::offset(axis, steps)).times(upwind).only_in(Form::Compact));
        }

        into.close(flux)
    }
}

fn entrances(operator: &Operator, axis: usize, areas: &Weights) -> Vec<Entrance> {
    let mesh = &operator.mesh;
    let is_open = |face: Option<[usize; 3]>| face.is_some_and(|face| areas.at(face) > 0.0);
    let mut entrances = Vec::new();
    for index in mesh.lattice.indices().filter(|&index| is_open(Some(index))) {
        let [before, after] = [-1, 1].map(|steps| mesh.shifted(index, Mesh::offset(axis, steps)));
        let next = after.unwrap_or(index);
        for (beyond, nodes, inward) in [(before, [index, next], 1.0), (after, [next, index], -1.0)] {
            if !is_open(beyond) {
                let conductance = operator.along(axis).map_or(0.0, |links| links.at(index));
                let central_up_to =
                    if operator.fixed.contains(nodes[0]) { f64::INFINITY } else { 2.0 * conductance };
                let (face, nodes) = (mesh.lattice.number(index), nodes.map(|node| mesh.lattice.number(node)));
                entrances.push(Entrance { face, nodes, inward, central_up_to });
            }
        }
    }
    entrances
}

/// Conditions on the derivative let the flow through. An inflow condition already counts it. A cut grid has its own
/// [`Outlets`](super::cut::Outlets).
fn outlets(
    problem: &Problem,
    model: &FieldModel,
    fixed: &NodeSet,
    axis: usize,
    label: Label,
) -> (Sampled, Vec<Facet>) {
    let mesh = &problem.mesh;
    let open: Vec<_> = model
        .boundaries
        .iter()
        .flat_map(|group| &group.sides)
        .copied()
        .filter(|&side| mesh.cuts.is_none() && model.is_open_on(mesh, side))
        .collect();
    let component = model.velocity[axis].function();
    let mut facets = facets_on(mesh, &open, !component.needs().may_jump);
    facets.retain(|facet| facet.axis == axis && !fixed.contains(mesh.lattice.index(facet.node)));
    let velocity = Sampled::new(&component, problem, facet_sites(problem, facets.iter(), true), label);
    (velocity, facets)
}
