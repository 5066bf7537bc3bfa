//! A velocity on a cut grid. A cut cell is small beside the error of a midpoint rule on its faces, so all faces get Gauss rules.
//! A flow without divergence then has none in any cell.

use crate::compute::{update, update_serial};
use crate::error::Result;
use crate::grid::{Facet, GAUSS_3, Lattice, Mesh, Vector};
use crate::linearisation::{Change, Linearisation};
use crate::problem::{Problem, Sampler, SharedFunction, Sites, Usage};
use crate::space::Weights;
use crate::terms::boundary::{facet_sites, facets_on};
use crate::terms::sampled::{Label, Sampled};

/// The step of the differences that give the divergence, as a share of the cell.
const STEP: f64 = 1e-3;

/// The integrals of a function over the open part of the faces that cut one axis.
pub(super) struct FaceRule {
    /// For each point of the rule on a whole face.
    whole: Vec<(Sampler, Weights)>,
    /// The points on all cut faces, with their weights.
    cut: (Sampler, Sites, Vec<f64>),
    spare: [Vec<f64>; 2],
}

impl FaceRule {
    pub fn new(mesh: &Mesh, function: &SharedFunction, axis: usize, usage: Usage) -> Self {
        let counts =
            std::array::from_fn(
                |other| if other < mesh.dimension && other != axis { GAUSS_3.len() } else { 1 },
            );
        let on_whole_faces = |picks: [usize; 3]| {
            let (mut sites, mut weights) =
                (Sites::staggered(mesh, &[axis]), mesh.lattice.shape.map(|len| vec![1.0; len]));
            for (other, line) in mesh.lines[..mesh.dimension].iter().enumerate() {
                let point = |level: usize| {
                    let (bounds, (place, weight)) = (
                        mesh.dual_cell(Mesh::offset(other, 1).map(|own| own as usize * level)),
                        GAUSS_3[picks[other]],
                    );
                    match other == axis {
                        true => (line.midpoint(level), 1.0),
                        false => (
                            mesh.wrapped(bounds.at(Vector::repeat(place)))[other],
                            weight * bounds.size()[other],
                        ),
                    }
                };
                sites.move_along(other, |level| point(level).0);
                weights[other] =
                    (0..line.nodes.len()).map(point).map(|(x, weight)| weight * line.area(x)).collect();
            }
            (Sampler::new(function, &sites, usage), Weights::Product(weights))
        };
        let mut points = Vec::new();
        for (outline, cell) in mesh
            .outline()
            .into_iter()
            .flat_map(|outline| outline.cells.iter().map(move |cell| (outline, cell)))
        {
            let face = outline.opening(mesh, mesh.lattice.index(cell.node), (axis, true));
            let own = face.iter().flat_map(|face| &face.strips).flat_map(|strip| strip.points());
            points.extend(own.map(|(point, weight)| {
                (cell.node, mesh.wrapped(point), weight * mesh.lines[0].area(point.x))
            }));
        }
        let sites = Sites::points(mesh, points.iter().map(|&(node, point, _)| (node, point)));
        Self {
            whole: Lattice::new(counts).indices().map(on_whole_faces).collect(),
            spare: [mesh.len(), points.len()].map(|len| vec![0.0; len]),
            cut: (
                Sampler::new(function, &sites, usage),
                sites,
                points.into_iter().map(|(.., weight)| weight).collect(),
            ),
        }
    }

    /// Closed faces may get anything.
    pub fn write(&mut self, mesh: &Mesh, t: f64, out: &mut [f64]) {
        let ([on_whole, on_cut], (sampler, sites, weights)) = (&mut self.spare, &mut self.cut);
        update(out, [], |_, []| 0.0);
        for (sampler, weights) in &mut self.whole {
            sampler.sample(t, on_whole);
            mesh.lattice.for_each_block(out, |span, out| {
                let (weights, scale) = weights.block(span);
                update_serial(out, [weights, &on_whole[span.range()]], |sum, [weight, value]| {
                    sum + weight * scale * value
                });
            });
        }
        sampler.sample(t, on_cut);
        sites.listed_nodes().iter().for_each(|&node| out[node] = 0.0);
        sites
            .listed_nodes()
            .iter()
            .zip(on_cut.iter().zip(&*weights))
            .for_each(|(&node, (value, weight))| out[node] += weight * value);
    }
}

/// The sides that let a flow through. What leaves a cell there is what its divergence and its other faces leave over.
pub(super) struct Outlets {
    field: usize,
    /// All facets of the nodes that have an open one, node by node, and whether each is open.
    facets: Vec<Facet>,
    is_open: Vec<bool>,
    /// For each axis, the component at the facets, and just before and after the centroid of each node's cell.
    velocities: Vec<[Sampled; 2]>,
    /// What leaves through each facet in unit time.
    throughputs: Vec<f64>,
}

impl Outlets {
    pub fn new(problem: &Problem, field: usize) -> Self {
        let (mesh, model) = (&*problem.mesh, &problem.fields[field]);
        let open: Vec<_> = mesh.sides().into_iter().filter(|&side| model.is_open_on(mesh, side)).collect();
        let is_open = |facet: &Facet| open.contains(&facet.side);
        let mut all = facets_on(
            mesh,
            &mesh.sides(),
            model.velocity.iter().all(|part| !part.function().needs().may_jump),
        );
        all.retain(|facet| mesh.slab.own_nodes().contains(&facet.node));
        all.sort_by_key(|facet| facet.node);
        let nodes = all.chunk_by(|a, b| a.node == b.node).filter(|own| own.iter().any(is_open));
        let facets: Vec<Facet> = nodes.clone().flatten().copied().collect();
        let of_axis = |axis: usize| {
            let around = nodes.clone().flat_map(|own| {
                let (node, (_, centroid, step)) = (own[0].node, open_cell(mesh, own[0].node, axis));
                [-step, step].map(|step| (node, mesh.wrapped(centroid + Vector::ith(axis, step))))
            });
            [facet_sites(problem, facets.iter(), true), Sites::points(mesh, around)].map(|sites| {
                Sampled::new(&model.velocity[axis].function(), problem, sites, Label::of(model, "velocity"))
            })
        };
        Self {
            field,
            velocities: (0..mesh.dimension).map(of_axis).collect(),
            is_open: facets.iter().map(is_open).collect(),
            throughputs: vec![0.0; facets.len()],
            facets,
        }
    }

    pub fn expire(&mut self) {
        self.velocities.as_flattened_mut().iter_mut().for_each(Sampled::expire);
    }

    /// `through_faces(index)` is what leaves a node's cell for its neighbours at time `t`.
    pub fn set_time(&mut self, mesh: &Mesh, t: f64, through_faces: impl Fn([usize; 3]) -> f64) -> Result<()> {
        let mut has_changed = false;
        for data in self.velocities.as_flattened_mut() {
            has_changed |= data.refresh(t, &[])?;
        }
        let mut first = 0;
        for (number, own) in self.facets.chunk_by(|a, b| a.node == b.node).enumerate().filter(|_| has_changed)
        {
            let (places, node) = (first..first + own.len(), own[0].node);
            let mut excess = -through_faces(mesh.lattice.index(node));
            self.throughputs[places.clone()].fill(0.0);
            for (axis, [at_facets, around]) in self.velocities.iter().enumerate() {
                let (line, (volume, centroid, step)) = (&mesh.lines[axis], open_cell(mesh, node, axis));
                let [before, after] = [(0, -step), (1, step)]
                    .map(|(end, step)| line.area(centroid[axis] + step) * around.values[2 * number + end]);
                excess += volume * (after - before) / (2.0 * step * line.area(centroid[axis]));
                for (at, facet) in places.clone().zip(own) {
                    self.throughputs[at] += at_facets.values[at] * facet.normal[axis] * facet.area;
                }
            }
            excess -= self.throughputs[places.clone()].iter().sum::<f64>();
            let open = places.clone().zip(own).filter(|&(at, _)| self.is_open[at]);
            let area: f64 = open.clone().map(|(_, facet)| facet.area).sum();
            open.for_each(|(at, facet)| self.throughputs[at] += excess * facet.area / area);
            first = places.end;
        }
        Ok(())
    }

    /// Adds the change of what the flow carries in to `rate`, over the `volume` of each node.
    pub fn linearise(&self, into: &mut Linearisation, rate: Change, volume: impl Fn(usize) -> f64) {
        for (at, facet) in self.facets.iter().enumerate().filter(|&(at, _)| self.is_open[at]) {
            into.add_at_site(
                (rate, facet.node),
                -self.throughputs[at] / volume(facet.node),
                self.field,
                (&self.velocities[0][0].sites, at),
            );
        }
    }

    /// What the flow carries into the field `u` at each open facet.
    pub fn inflows<'a>(&'a self, u: &'a [f64]) -> impl Iterator<Item = (&'a Facet, f64)> {
        let open = self.facets.iter().enumerate().filter(|&(at, _)| self.is_open[at]);
        open.map(move |(at, facet)| {
            (facet, -self.throughputs[at] * self.velocities[0][0].sites.value_of(self.field, u, at))
        })
    }
}

/// The true volume of a node's cell, its centroid, and a step along `axis` that stays within it.
fn open_cell(mesh: &Mesh, node: usize, axis: usize) -> (f64, Vector, f64) {
    let (open, bounds) = (mesh.open_part(node), mesh.dual_cell(mesh.lattice.index(node)));
    (
        mesh.weighted(open),
        open.centroid,
        STEP * bounds.size()[axis] * (open.measure / bounds.measure()).max(STEP),
    )
}
