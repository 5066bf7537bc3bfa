//! What diffuses along the edges near a curved wall, besides that which the links carry.

use std::ops::Range;

use crate::error::Result;
use crate::grid::{Mesh, WallLink};
use crate::linearisation::{Change, Linearisation};
use crate::problem::{Condition, Problem, Profiles, Sites};
use crate::space::{Derivatives, Operator, Weights, has_jump, opening_at};
use crate::terms::diffusion::Diffusion;
use crate::terms::sampled::{Label, Sampled};

#[derive(Default)]
pub(in crate::terms) struct WallCorrection {
    /// In the order of their axes and nodes, each with how much more the field rises towards the wall than its nodes say.
    links: Vec<(WallLink, f64)>,
    slants: Vec<Slant>,
    skews: Vec<Skew>,
    /// Those that the skews read, along each axis.
    derivatives: Option<Derivatives>,
}

/// The links to a wall whose values vary along it. A link leads to the held node's foot, and this corrects it to where the edge
/// meets the wall.
struct Slant {
    /// Their places among all.
    links: Vec<usize>,
    /// At both feet of each link, and at the point whose value its held node has.
    values: Sampled,
    flows: Vec<f64>,
}

/// The flux along `axis` that the slope along another drives, through the part of each face that lies in cut cells.
struct Skew {
    other: usize,
    /// The ends of each edge, and that area.
    faces: Vec<([usize; 2], f64)>,
    entry: Sampled,
    /// What the first end of each edge would gain for an entry of 1, as of the last update.
    flows: Vec<f64>,
}

impl WallCorrection {
    pub fn new(problem: &Problem, field: usize, t: f64) -> Self {
        let (mesh, model) = (&*problem.mesh, &problem.fields[field]);
        if mesh.cuts.is_none() || model.diffusion.is_zero() {
            return Self::default();
        }
        let pairs = model.diffusion.coupled_axes().into_iter().flat_map(|[a, b]| [[a, b], [b, a]]);
        let skews: Vec<_> = pairs.map(|axes| Skew::new(problem, field, axes)).collect();
        let wanted = (0..mesh.dimension).map(|axis| (field, axis));
        let mut links =
            problem.embedded_boundary(field).map(|embedded| embedded.links(mesh)).unwrap_or_default();
        links.sort_by_key(|link| (link.axis, link.start));
        Self {
            slants: Slant::all(problem, field, &links, t),
            links: links.into_iter().map(|link| (link, 0.0)).collect(),
            derivatives: (!skews.is_empty()).then(|| Derivatives::of_state(problem, wanted.collect())),
            skews,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.slants.is_empty() && self.skews.is_empty()
    }

    pub fn reads_solution(&self) -> bool {
        !self.skews.is_empty()
    }

    pub fn expire(&mut self) {
        self.slants.iter_mut().for_each(|slant| slant.values.expire());
        self.skews.iter_mut().for_each(|skew| skew.entry.expire());
    }

    /// Brings the flows to time `t`, to `state` and to the links of `operator`.
    pub fn update(&mut self, t: f64, state: &[f64], operator: &Operator) -> Result<()> {
        let mesh = &operator.mesh;
        self.derivatives.iter_mut().for_each(|derivatives| derivatives.take_in(state));
        for Slant { links, values, flows } in &mut self.slants {
            values.refresh(t, &[])?;
            for ((&at, values), flow) in links.iter().zip(values.values.chunks(3)).zip(flows) {
                let (link, rise) = &mut self.links[at];
                *rise = values[1] - values[2] + link.depth_ratio / link.stretch() * (values[1] - values[0]);
                *flow = *rise
                    * operator
                        .along(link.axis)
                        .map_or(0.0, |weights| weights.at(mesh.lattice.index(link.start)));
            }
        }
        for (skew, derivatives) in self.skews.iter_mut().zip(self.derivatives.iter().cycle()) {
            skew.entry.refresh(t, state)?;
            for at in 0..skew.faces.len() {
                skew.flows[at] = skew.flow(mesh, derivatives, state, at);
            }
        }
        Ok(())
    }

    /// Calls `visit(node, rise)` for the edges along `axis` from some `nodes` that are links to a wall. The field `u` rises so much
    /// along each, by the slope that its diffusion sees.
    pub fn for_each_rise(
        &self,
        axis: usize,
        nodes: Range<usize>,
        u: &[f64],
        mut visit: impl FnMut(usize, f64),
    ) {
        let from_here = &self.links
            [self.links.partition_point(|(link, _)| (link.axis, link.start) < (axis, nodes.start))..];
        for (link, more) in
            from_here.iter().take_while(|(link, _)| (link.axis, link.start) < (axis, nodes.end))
        {
            let rise = link.stretch() * (u[link.held] - u[link.free] + more);
            visit(link.start, if link.start == link.free { rise } else { -rise });
        }
    }

    /// Calls `visit(node, inflow)` for both ends of each edge, as of the last update.
    pub fn for_each_inflow(&self, mut visit: impl FnMut(usize, f64)) {
        let of_slants = self.slants.iter().flat_map(|slant| {
            slant
                .links
                .iter()
                .map(|&at| [self.links[at].0.free, self.links[at].0.held])
                .zip(slant.flows.iter().copied())
        });
        let of_skews = self.skews.iter().flat_map(|skew| {
            let flows = skew.flows.iter().zip(&skew.entry.values).map(|(flow, k)| k * flow);
            skew.faces.iter().map(|face| face.0).zip(flows)
        });
        for ([to, from], flow) in of_slants.chain(of_skews) {
            visit(to, flow);
            visit(from, -flow);
        }
    }

    /// Adds to `sum` the change of each rise of [`Self::for_each_rise`].
    /// The data must have been [differentiated](Self::differentiate).
    pub fn add_rise_changes(&self, into: &mut Linearisation, (field, axis): (usize, usize), sum: Change) {
        let weight = |link: &WallLink| link.stretch() * if link.start == link.free { 1.0 } else { -1.0 };
        for (link, _) in self.links.iter().filter(|(link, _)| link.axis == axis) {
            into.add_at(
                (sum, link.start),
                weight(link),
                into.value(field).at_node(link.held).less(link.free),
            );
        }
        self.for_each_slant(|link, _, data, site| {
            if link.axis == axis {
                add_slant_change(into, (sum, link.start), weight(link), link, (data, site));
            }
        });
    }

    /// Calls `visit` with each link that has a slant, its rise, and its data from some site on.
    fn for_each_slant(&self, mut visit: impl FnMut(&WallLink, f64, &Sampled, usize)) {
        for slant in &self.slants {
            (0..)
                .step_by(3)
                .zip(&slant.links)
                .for_each(|(site, &at)| visit(&self.links[at].0, self.links[at].1, &slant.values, site));
        }
    }

    pub fn differentiate(&mut self, t: f64, sizes: &[f64]) {
        self.slants.iter_mut().for_each(|slant| slant.values.differentiate(t, sizes));
        self.skews.iter_mut().for_each(|skew| skew.entry.differentiate(t, sizes));
    }

    /// Adds the changes of the flows of the last update to `rate`.
    pub fn linearise(&self, into: &mut Linearisation, diffusion: &Diffusion, field: usize, rate: Change) {
        let operator = &diffusion.operator;
        let free_ends = |[to, from]: [usize; 2]| {
            let is_free =
                |&(node, _): &(usize, f64)| !operator.fixed.contains(operator.mesh.lattice.index(node));
            [(to, 1.0), (from, -1.0)]
                .into_iter()
                .filter(is_free)
                .map(|(node, sign)| ((rate, node), sign / operator.mass_of(node)))
        };
        self.for_each_slant(|link, rise, data, site| {
            let weight = operator
                .along(link.axis)
                .map_or(0.0, |weights| weights.at(operator.mesh.lattice.index(link.start)));
            for (place, factor) in free_ends([link.free, link.held]) {
                add_slant_change(into, place, factor * weight, link, (data, site));
                diffusion
                    .change_along(link.axis)
                    .into_iter()
                    .for_each(|change| into.add_at(place, factor * rise, change.at_node(link.start)));
            }
        });
        for skew in &self.skews {
            let derivative = into.derivative((field, skew.other));
            for (at, &(ends, area)) in skew.faces.iter().enumerate() {
                for (place, factor) in free_ends(ends) {
                    skew.entry.add_change(into, place, factor * skew.flows[at], at);
                    ends.into_iter().for_each(|end| {
                        into.add_at(
                            place,
                            factor * skew.entry.values[at] * area / 2.0,
                            derivative.at_node(end),
                        )
                    });
                }
            }
        }
    }
}

/// Adds `weight` times the change of a slant's rise, whose three values start at a `site` of the `data`.
fn add_slant_change(
    into: &mut Linearisation,
    place: (Change, usize),
    weight: f64,
    link: &WallLink,
    (data, site): (&Sampled, usize),
) {
    let ratio = link.depth_ratio / link.stretch();
    (site..)
        .zip([-ratio, 1.0 + ratio, -1.0])
        .for_each(|(site, factor)| data.add_change(into, place, weight * factor, site));
}

impl Slant {
    fn all(problem: &Problem, field: usize, all: &[WallLink], t: f64) -> Vec<Self> {
        let (mesh, model) = (&*problem.mesh, &problem.fields[field]);
        let Some(embedded) = problem.embedded_boundary(field) else { return Vec::new() };
        let of_group = model.boundaries.iter().filter_map(|group| {
            let Condition::Value(value) = &group.condition else { return None };
            // No slope leads across a jump.
            let profiles = Profiles::of_trials(value.clone(), t, &[]);
            let is_smooth = |link: &WallLink| {
                let [a, b] = link.feet;
                !value.needs().may_jump
                    || !has_jump(&profiles, [a, b])
                        && !has_jump(&profiles, [b, embedded.point_of(mesh, link.held)])
            };
            (value.needs().position && value.needs().values.is_empty()).then_some(())?;
            let links: Vec<_> = (0..all.len())
                .filter(|&at| group.sides.contains(&all[at].side) && is_smooth(&all[at]))
                .collect();
            let points = links.iter().map(|&at| all[at]).flat_map(|link| {
                [link.feet[0], link.feet[1], embedded.point_of(mesh, link.held)]
                    .map(|point| (link.held, mesh.wrapped(point)))
            });
            let values =
                Sampled::new(value, problem, Sites::points(mesh, points), Label::of_value(model, group));
            Some(Self { flows: vec![0.0; links.len()], links, values })
        });
        of_group.collect()
    }
}

impl Skew {
    fn new(problem: &Problem, field: usize, [axis, other]: [usize; 2]) -> Self {
        let (mesh, model) = (&*problem.mesh, &problem.fields[field]);
        let (areas, mut faces, mut points) = (Weights::faces(mesh, axis, |_| 1.0), Vec::new(), Vec::new());
        for (node, index) in mesh.lattice.indices().enumerate().filter(|&(_, index)| areas.at(index) > 0.0) {
            let [all, cut] = [false, true].map(|only_cut| {
                mesh.sum_over_parts(index, &[axis], |cell| f64::from(!only_cut || !mesh.is_uncut(cell)))
            });
            let Some(next) = mesh.shifted(index, Mesh::offset(axis, 1)).filter(|_| cut > 0.0) else {
                continue;
            };
            let mut middle = mesh.coordinates(index);
            middle[axis] = mesh.lines[axis].midpoint(index[axis]);
            faces.push(([node, mesh.lattice.number(next)], areas.at(index) * cut / all));
            points.push((node, opening_at(mesh, node, &[axis]).unwrap_or(middle)));
        }
        let sites = Sites::points(mesh, points.into_iter());
        let entry = Sampled::new(
            &model.diffusion.entry(axis, other).function(),
            problem,
            sites,
            Label::of(model, "diffusion"),
        );
        Self { other, flows: vec![0.0; faces.len()], faces, entry }
    }

    /// One of the `flows`, for this `state`.
    fn flow(&self, mesh: &Mesh, derivatives: &Derivatives, state: &[f64], at: usize) -> f64 {
        let (ends, area) = self.faces[at];
        let slopes = ends.map(|end| derivatives.at_node(mesh, self.other, state, end));
        area * (slopes[0] + slopes[1]) / 2.0
    }
}
