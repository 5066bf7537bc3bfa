//! Advection of one field, `-div(v u)`, in conservation form.

use std::sync::Arc;

use super::limiter::face_value;
use super::sampled::{Label, Sampled};
use super::walls::{facet_sites, free_facets};
use super::{NodeSet, Operator, Weights, require_finite};
use crate::compute::{SharedMax, max_magnitude_serial, update_serial};
use crate::error::Result;
use crate::grid::{BLOCK, Mesh, Span};
use crate::problem::{Advection, Coefficient, Condition, FieldModel, Sampler, Sites, Usage};

pub(super) struct Flow {
    pub field: usize,
    /// The time derivative that the flow gives each node, as of the last evaluation.
    pub rate: Vec<f64>,
    mesh: Arc<Mesh>,
    mass: Arc<Weights>,
    advection: Advection,
    axes: Vec<AxisFlow>,
    /// Across the face after each node along the axis in hand: the difference of the field, and the flux.
    differences: Vec<f64>,
    fluxes: Vec<f64>,
}

/// The velocity's component along one axis.
struct AxisFlow {
    axis: usize,
    areas: Weights,
    /// The velocity times the area of each face.
    throughput: Weights,
    /// Kept only if the velocity changes.
    sampler: Option<Sampler>,
    /// For flow up and down the axis, each interval's length over that of the one upwind.
    stretches: [Vec<f64>; 2],
    entrances: Vec<Entrance>,
    /// The velocity at the facets where the flow carries the field out, and their areas, signed outward.
    outlets: (Sampled, Vec<f64>),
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

impl Flow {
    pub fn new(field: usize, model: &FieldModel, operator: &Operator, t: f64) -> Result<Self> {
        let mesh = operator.mesh.clone();
        let moving = (0..mesh.dimension).filter(|&axis| !model.velocity[axis].is_zero());
        let axes = moving.map(|axis| AxisFlow::new(axis, model, operator, t)).collect::<Result<_>>()?;
        let [rate, differences, fluxes] = [(); 3].map(|()| vec![0.0; mesh.len()]);
        Ok(Self {
            field,
            rate,
            mesh,
            mass: operator.mass.clone(),
            advection: model.advection,
            axes,
            differences,
            fluxes,
        })
    }

    /// Sets `rate` for the field `u` at time `t`. It is not a number at nodes inside holes.
    pub fn evaluate(&mut self, t: f64, u: &[f64]) {
        let Self { rate, mesh, mass, advection, axes, differences, fluxes, .. } = self;
        for (at, flow) in axes.iter_mut().enumerate() {
            flow.set_time(mesh, t);
            flow.take_differences(mesh, u, differences);
            flow.take_fluxes(mesh, *advection, u, differences, fluxes);
            mesh.lattice.for_each_block(
                rate,
                #[inline(always)]
                |span, out| {
                    let (mut spare, (mass, scale)) = ([0.0; BLOCK], mass.block(span));
                    let entering =
                        mesh.shifted_block(fluxes, span, Mesh::offset(flow.axis, -1), 0.0, &mut spare);
                    update_serial(
                        out,
                        [entering, &fluxes[span.range()], mass],
                        |rate, [entering, leaving, mass]| {
                            (entering - leaving) / (mass * scale) + if at == 0 { 0.0 } else { rate }
                        },
                    );
                },
            );
            let (velocity, areas) = &flow.outlets;
            for (point, (speed, area)) in velocity.values.iter().zip(areas).enumerate() {
                let node = velocity.sites.node(point);
                rate[node] -= speed * area * u[node] / mass.at(mesh.lattice.index(node));
            }
        }
    }

    /// The cells that the flow crosses in unit time, summed over the axes. The second figure leaves out
    /// what the diffusion of `operator` would keep stable.
    pub fn speeds(&mut self, t: f64, operator: &Operator) -> [f64; 2] {
        let (mesh, mut sums) = (&self.mesh, [0.0; 2]);
        for flow in &mut self.axes {
            flow.set_time(mesh, t);
            let (fastest, links) = ([SharedMax::default(), SharedMax::default()], operator.along(flow.axis));
            mesh.own.visit_with_scratch(|span, _| {
                let faces = span
                    .columns()
                    .map(|i| [i, span.index[1], span.index[2]])
                    .filter(|&face| flow.areas.at(face) > 0.0);
                let speed = |face: [usize; 3]| {
                    flow.throughput.at(face)
                        / flow.areas.at(face)
                        / mesh.lines[flow.axis].gaps[face[flow.axis]]
                };
                let unaided = |face| {
                    (flow.throughput.at(face).abs() / (2.0 * links.map_or(0.0, |links| links.at(face))))
                        .min(1.0)
                };
                fastest[0].raise(max_magnitude_serial(faces.clone().map(speed)));
                fastest[1].raise(max_magnitude_serial(faces.map(|face| speed(face) * unaided(face))));
            });
            let [speed, unaided] = mesh.ranks().maxima(fastest.map(|most| most.take()));
            sums = [sums[0] + speed, sums[1] + unaided];
        }
        sums
    }
}

impl AxisFlow {
    fn new(axis: usize, model: &FieldModel, operator: &Operator, t: f64) -> Result<Self> {
        let (mesh, velocity) = (&operator.mesh, &model.velocity[axis]);
        let (line, areas) = (&mesh.lines[axis], Weights::faces(mesh, axis, |_| 1.0));
        let stretch = |steps: i8| {
            let gap =
                |node: Option<usize>| node.and_then(|node| line.gaps.get(node)).copied().unwrap_or(f64::NAN);
            (0..line.nodes.len()).map(|node| gap(Some(node)) / gap(line.shifted(node, steps))).collect()
        };
        let label = Label { key: model.key("velocity"), what: format!("the velocity of `{}`", model.name) };
        let (function, sites) = (velocity.function(), Sites::staggered(mesh, &[axis]));
        let usage = if function.needs().time { Usage::Repeated } else { Usage::Once };
        let (throughput, sampler) = match *velocity {
            Coefficient::Constant(speed) if speed.is_finite() => {
                (Weights::faces(mesh, axis, |_| speed), None)
            }
            _ => (Weights::zeros(mesh), Some(Sampler::new(&function, &sites, usage))),
        };
        let mut flow = Self {
            axis,
            entrances: entrances(operator, axis, &areas),
            outlets: outlets(mesh, model, &operator.fixed, axis, label.clone()),
            stretches: [stretch(-1), stretch(1)],
            areas,
            throughput,
            sampler,
        };
        flow.set_time(mesh, t);
        if flow.sampler.is_some() {
            require_finite(flow.throughput.values_mut(), &sites, || (label.key, label.what))?;
        }
        flow.outlets.0.refresh(t, &[])?;
        flow.sampler.take_if(|_| usage == Usage::Once);
        Ok(flow)
    }

    fn set_time(&mut self, mesh: &Mesh, t: f64) {
        // A velocity that stops being finite spoils the state, which ends the run.
        self.outlets.0.refresh(t, &[]).ok();
        let Some(sampler) = &mut self.sampler else { return };
        sampler.sample(t, self.throughput.values_mut());
        mesh.lattice.for_each_block(
            self.throughput.values_mut(),
            #[inline(always)]
            |span, out| {
                let (areas, scale) = self.areas.block(span);
                update_serial(
                    out,
                    [areas],
                    |speed, [area]| if area * scale > 0.0 { speed * area * scale } else { 0.0 },
                );
            },
        );
    }

    /// NaN marks a face that the grid does not have.
    fn take_differences(&self, mesh: &Mesh, u: &[f64], differences: &mut [f64]) {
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

    fn take_fluxes(
        &self,
        mesh: &Mesh,
        advection: Advection,
        u: &[f64],
        differences: &[f64],
        fluxes: &mut [f64],
    ) {
        mesh.lattice.for_each_block(
            fluxes,
            #[inline(always)]
            |span, out| {
                let (own, across) = (&u[span.range()], &differences[span.range()]);
                match advection {
                    Advection::Central => {
                        update_serial(out, [own, across], |_, [own, across]| own + 0.5 * across)
                    }
                    Advection::Limited => self.limited_values(mesh, span, own, differences, out),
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

    #[inline(always)]
    fn limited_values(&self, mesh: &Mesh, span: &Span, own: &[f64], differences: &[f64], out: &mut [f64]) {
        let [mut a, mut b, mut c, mut d, mut up, mut down] = [[0.0; BLOCK]; 6];
        let shifted = |steps, spare| {
            mesh.shifted_block(differences, span, Mesh::offset(self.axis, steps), f64::NAN, spare)
        };
        let [rising, falling] =
            [(&self.stretches[0], &mut up), (&self.stretches[1], &mut down)].map(|(stretches, spare)| {
                if self.axis == 0 {
                    return &stretches[span.columns()];
                }
                spare.fill(stretches[span.index[self.axis]]);
                &spare[..]
            });
        let (across, (throughput, _)) = (&differences[span.range()], self.throughput.block(span));
        let direction = self.throughput.block(span).1;
        let inputs = [
            shifted(-2, &mut a),
            shifted(-1, &mut b),
            across,
            shifted(1, &mut c),
            shifted(2, &mut d),
            own,
            throughput,
            rising,
            falling,
        ];
        update_serial(
            out,
            inputs,
            #[inline(always)]
            |_, [a, b, across, c, d, own, throughput, rising, falling]| {
                let is_rising = throughput * direction > 0.0;
                let pick = |if_rising: f64, if_falling: f64| if is_rising { if_rising } else { if_falling };
                let along_flow = [pick(a, -d), pick(b, -c), pick(across, -across), pick(c, -b)];
                face_value(pick(own, own + across), along_flow, pick(rising, falling))
            },
        );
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

/// Conditions on the derivative let the flow through. An inflow condition already counts it.
fn outlets(
    mesh: &Mesh,
    model: &FieldModel,
    fixed: &NodeSet,
    axis: usize,
    label: Label,
) -> (Sampled, Vec<f64>) {
    let open = model.boundaries.iter().filter(|group| matches!(group.condition, Condition::Robin { .. }));
    let component = model.velocity[axis].function();
    let facets = open.flat_map(|group| free_facets(mesh, group, fixed, !component.needs().may_jump));
    let facets: Vec<_> = facets.filter(|facet| facet.axis == axis).collect();
    let velocity = Sampled::new(&component, mesh, facet_sites(mesh, facets.iter(), true), label);
    (velocity, facets.iter().map(|facet| facet.area * facet.outward).collect())
}
