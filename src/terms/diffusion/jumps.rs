//! Edges near which the diffusion coefficient jumps, and the right mean for them.
//!
//! Elsewhere an edge takes the coefficient at its midpoint. Layers across an edge conduct in series, which
//! needs the harmonic mean. Layers along it conduct in parallel and add up, each on an edge inside that layer.
//! Jumps are located once, by bisection. The means are then taken anew whenever the coefficient changes.

use std::collections::BTreeMap;
use std::ops::Range;

use super::films::{Films, Piece};
use crate::grid::{Layout, Mesh};
use crate::problem::{Problem, Sample, finite_or_zero};
use crate::problem::{Sampler, SharedFunction, ShortVec, Sites, Usage};
use crate::space::opening_at;
use crate::terms::partial_arrays::PartialSampler;

/// They locate a jump to about 1e-13 of an interval.
const BISECTIONS: usize = 44;

/// Pieces shorter than this share of a half-edge are what bisection leaves at a jump right on a node.
const NEGLIGIBLE_PIECE: f64 = 1e-9;

/// A ray is searched if the coefficient changes along it by this share, or by so many times its change on the
/// opposite ray, but not for round-off.
const SUSPECT_SHARE: f64 = 0.05;
const SUSPECT_ASYMMETRY: f64 = 2.0;
const ROUND_OFF: f64 = 1e-9;

/// A jump keeps at least this share of the change along its ray, however narrow the bracket.
const LEAST_JUMP: f64 = 0.2;

pub(super) struct CutEdges {
    layout: Layout,
    edges: Vec<CutEdge>,
    /// The sample points of all edges, with their weights and values.
    sites: Sites,
    weights: Vec<f64>,
    values: Vec<f64>,
    sampler: Sampler,
    partials: Option<PartialSampler>,
    slopes: Vec<f64>,
    /// The fields at the sample points.
    fields: Vec<f64>,
}

struct CutEdge {
    node: usize,
    in_series: bool,
    points: Range<usize>,
    /// The weight of its whole length or face.
    total: f64,
}

/// The materials of one edge.
pub(super) struct Layers {
    pieces: ShortVec<Piece>,
    in_series: bool,
}

impl Layers {
    pub fn single(x: [f64; 3]) -> Self {
        Self { pieces: ShortVec::from_slice(&[(x, 1.0)]), in_series: false }
    }

    pub fn points(&self) -> impl Iterator<Item = [f64; 3]> {
        self.pieces.iter().map(|piece| piece.0)
    }

    /// The coefficient of the edge, if it is `k(x)` at each point.
    pub fn mean(&self, k: impl Fn([f64; 3]) -> f64) -> f64 {
        match self.in_series {
            true => self.pieces.iter().map(|&(x, weight)| weight / k(x)).sum::<f64>().recip(),
            false => self.pieces.iter().map(|&(x, weight)| weight * k(x)).sum(),
        }
    }
}

/// A coefficient to search for jumps, on the edges along `axis`.
pub(super) struct Search<'a> {
    pub problem: &'a Problem,
    pub mesh: &'a Mesh,
    pub function: &'a SharedFunction,
    pub axis: usize,
    pub t: f64,
    /// A typical value of each field.
    pub typical: &'a [f64],
}

/// The way from an edge's midpoint to the border of its dual face, or to one of its nodes.
#[derive(Clone, Copy)]
struct Ray {
    node: usize,
    direction: usize,
    upward: bool,
}

/// A part of a ray, as fractions of it, with the coefficient at both ends.
struct Bracket {
    ray: Ray,
    ends: [(f64, f64); 2],
    first_change: f64,
}

impl CutEdges {
    pub fn find(search: &Search<'_>, films: &Films<'_>) -> Self {
        let mut cuts = BTreeMap::new();
        let needs = search.function.needs();
        if needs.may_jump && !search.mesh.is_high_order() {
            // A coefficient such as `t * layers` hides its jumps at the start.
            let later = needs.time.then_some(Search { t: search.t + 1.0, ..*search });
            later.iter().chain([search]).for_each(|search| search.collect_cuts(&mut cuts));
        }

        let (mut edges, mut points, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        let total = |node, direction| {
            [false, true].map(|upward| search.share(Ray { node, direction, upward })).iter().sum::<f64>()
        };
        let mut all = search.pieces(cuts);
        for (node, direction, mut pieces) in films.edges(search.axis) {
            pieces.iter_mut().for_each(|piece| piece.1 *= total(node, direction));
            all.insert(node, (direction, pieces));
        }
        for node in (0..search.mesh.len()).filter(|_| search.mesh.cuts.is_some() && needs.position) {
            // What lies beyond a curved wall does not count.
            let (direction, mut pieces) = all.remove(&node).unwrap_or((search.axis, Vec::new()));
            pieces.retain(|&(point, _)| search.mesh.is_open_at(node, point));
            if pieces.is_empty() {
                pieces.extend(opening_at(search.mesh, node, &[search.axis]).map(|point| (point, 1.0)));
            }
            let left: f64 = pieces.iter().map(|piece| piece.1).sum();
            pieces.iter_mut().for_each(|piece| piece.1 *= total(node, direction) / left);
            all.extend((left > 0.0).then_some((node, (direction, pieces))));
        }
        for (node, (direction, pieces)) in all {
            let total = total(node, direction);
            edges.push(CutEdge {
                node,
                in_series: direction == search.axis,
                points: points.len()..points.len() + pieces.len(),
                total,
            });
            points.extend(pieces.iter().map(|&(point, _)| (node, point)));
            weights.extend(pieces.iter().map(|&(_, weight)| weight));
        }
        let sites = Sites::points(search.mesh, points.into_iter());
        Self {
            layout: Layout::new(&search.mesh.slab, needs.fields_spanned(), 0),
            edges,
            values: weights.clone(),
            slopes: Vec::new(),
            weights,
            sampler: Sampler::new(search.function, &sites, Usage::Repeated),
            partials: PartialSampler::new(search.problem, search.function, &sites),
            fields: vec![0.0; needs.fields_spanned() * sites.len()],
            sites,
        }
    }

    /// Those of the edge from `node`, if it is cut.
    pub fn layers(&self, node: usize) -> Option<Layers> {
        let edge = &self.edges[self.edges.binary_search_by_key(&node, |edge| edge.node).ok()?];
        let pieces =
            edge.points.clone().map(|at| (self.sites.point(at), self.weights[at] / edge.total)).collect();
        Some(Layers { pieces, in_series: edge.in_series })
    }

    /// Like [`Self::correct`], for each partial derivative of the coefficients that it gave last.
    pub fn correct_partials(&mut self, t: f64, sizes: &[f64], arrays: &mut [f64]) {
        let Some(sampler) = self.partials.as_mut().filter(|_| !self.edges.is_empty()) else { return };
        self.slopes.resize(sampler.partials.entries.len() * self.sites.len(), 0.0);
        sampler.sample(t, &self.fields, sizes, &mut self.slopes);
        for (slopes, out) in
            self.slopes.chunks(self.sites.len()).zip(arrays.chunks_mut(self.layout.slab.len()))
        {
            for CutEdge { node, in_series, points, total } in &self.edges {
                let sum = |term: &dyn Fn(f64, f64) -> f64| {
                    points.clone().map(|at| self.weights[at] * term(self.values[at], slopes[at])).sum::<f64>()
                };
                out[*node] = finite_or_zero(match in_series {
                    true => total * sum(&|k, slope| slope / k / k) / sum(&|k, _| k.recip()).powi(2),
                    false => sum(&|_, slope| slope) / total,
                });
            }
        }
    }

    /// For each cut edge, the points and weights with which another flux through the same layers is averaged. Across layers in
    /// series each counts by its resistance, since the total flux is the same in all of them. Side by side, the weights add up to
    /// the share of its face that the edge has kept.
    pub fn samples(&self, k: impl Fn([f64; 3]) -> f64) -> Vec<(usize, Vec<Sample>)> {
        let of_edge = |edge: &CutEdge| {
            let points = || edge.points.clone().map(|at| (self.sites.point(at), self.weights[at]));
            let least = points().map(|(x, _)| k(x)).fold(f64::INFINITY, f64::min);
            let resistance = |x: [f64; 3]| if edge.in_series && k(x) > least { least / k(x) } else { 1.0 };
            let total = if edge.in_series {
                points().map(|(x, weight)| weight * resistance(x)).sum()
            } else {
                edge.total
            };
            (
                edge.node,
                points().map(|(x, weight)| Sample { x, weight: weight * resistance(x) / total }).collect(),
            )
        };
        self.edges.iter().map(of_edge).collect()
    }

    /// Replaces the midpoint values in `coefficients` on the cut edges. `fields` holds the fields on all edges.
    pub fn correct(&mut self, t: f64, fields: &[f64], coefficients: &mut [f64]) {
        self.sites.gather(self.layout.fields(fields), &mut self.fields);
        self.sampler.sample_with(t, &self.fields, &mut self.values);
        for CutEdge { node, in_series, points, total } in &self.edges {
            let pieces = self.weights[points.clone()].iter().zip(&self.values[points.clone()]);
            coefficients[*node] = match pieces.clone().find(|&(_, &k)| k < 0.0 || k.is_nan()) {
                Some((_, &invalid)) => invalid,
                None if *in_series => total / pieces.map(|(weight, k)| weight / k).sum::<f64>(),
                None => pieces.map(|(weight, k)| weight * k).sum::<f64>() / total,
            };
        }
    }
}

impl Search<'_> {
    /// For each edge that a cut affects, the direction of the cut and the pieces of its mean.
    fn pieces(&self, cuts: BTreeMap<usize, (usize, [f64; 2])>) -> BTreeMap<usize, (usize, Vec<Piece>)> {
        let piece = |ray: Ray, from: f64, to: f64| {
            (to - from > NEGLIGIBLE_PIECE && self.share(ray) > 0.0)
                .then(|| (self.point(ray, (from + to) / 2.0), self.share(ray) * (to - from)))
        };
        let near_pieces = |node: usize, direction: usize| {
            let fractions = cuts.get(&node).map_or([1.0; 2], |cut| cut.1);
            let rays = [false, true].map(|upward| Ray { node, direction, upward });
            (
                direction,
                rays.into_iter()
                    .zip(fractions)
                    .filter_map(|(ray, cut)| piece(ray, 0.0, cut))
                    .collect::<Vec<_>>(),
            )
        };
        let mut edges: BTreeMap<_, _> =
            cuts.iter().map(|(&node, &(direction, _))| (node, near_pieces(node, direction))).collect();
        for (&node, &(direction, fractions)) in &cuts {
            for (upward, cut) in [false, true].into_iter().zip(fractions) {
                // A sliver of another layer would make this edge a wire that barely touches its surroundings.
                let beyond = self.mesh.shifted(
                    self.mesh.lattice.index(node),
                    Mesh::offset(direction, if upward { 1 } else { -1 }),
                );
                let beyond = beyond.filter(|_| direction != self.axis && cut > NEGLIGIBLE_PIECE);
                let owner = beyond.map_or(node, |index| self.mesh.lattice.number(index));
                if let Some(far) = piece(Ray { node, direction, upward }, cut, 1.0) {
                    let (owners_direction, pieces) =
                        edges.entry(owner).or_insert_with(|| near_pieces(owner, direction));
                    pieces.extend((*owners_direction == direction).then_some(far));
                }
            }
        }
        edges
    }

    /// Records for each cut edge the direction of the cut and how far it lies along the lower and the upper ray.
    fn collect_cuts(&self, cuts: &mut BTreeMap<usize, (usize, [f64; 2])>) {
        let middle = self.sample(&Sites::staggered(self.mesh, &[self.axis]));
        // Later directions replace earlier ones, and a cut across the edge matters most.
        for direction in (0..self.mesh.dimension).filter(|&other| other != self.axis).chain([self.axis]) {
            for Bracket { ray, ends, .. } in self.bisect(self.suspects(direction, &middle)) {
                if ends[0].0 < 1.0 - NEGLIGIBLE_PIECE {
                    let cut = cuts.entry(ray.node).or_insert((direction, [1.0; 2]));
                    if cut.0 != direction {
                        *cut = (direction, [1.0; 2]);
                    }
                    cut.1[usize::from(ray.upward)] = ends[0].0;
                }
            }
        }
    }

    /// The rays along `direction` on which the coefficient changes a lot, or much more than on the opposite ray.
    fn suspects(&self, direction: usize, middle: &[f64]) -> Vec<Bracket> {
        let ends = [false, true].map(|upward| {
            let mut sites = Sites::staggered(self.mesh, &[self.axis]);
            sites.move_along(direction, |level| self.coordinate(level, direction, upward, 1.0));
            self.sample(&sites)
        });
        let mut suspects = Vec::new();
        for (node, &k) in middle.iter().enumerate() {
            for (upward, own, opposite) in [(false, &ends[0], &ends[1]), (true, &ends[1], &ends[0])] {
                let (ray, change) = (Ray { node, direction, upward }, (own[node] - k).abs());
                let limit = (SUSPECT_ASYMMETRY * (opposite[node] - k).abs())
                    .min(SUSPECT_SHARE * k.abs())
                    .max(ROUND_OFF * k.abs());
                if change > limit && self.share(ray) > 0.0 {
                    suspects.push(Bracket { ray, ends: [(0.0, k), (1.0, own[node])], first_change: change });
                }
            }
        }
        suspects
    }

    /// Follows the larger change. On a smooth coefficient it halves each time, and the bracket is dropped.
    fn bisect(&self, mut brackets: Vec<Bracket>) -> Vec<Bracket> {
        for _ in 0..BISECTIONS {
            let centre = |bracket: &Bracket| (bracket.ends[0].0 + bracket.ends[1].0) / 2.0;
            let points =
                brackets.iter().map(|bracket| (bracket.ray.node, self.point(bracket.ray, centre(bracket))));
            let values = self.sample(&Sites::points(self.mesh, points));
            for (bracket, k) in brackets.iter_mut().zip(values) {
                let jump_is_in_lower_half = (k - bracket.ends[0].1).abs() > (k - bracket.ends[1].1).abs();
                bracket.ends[usize::from(jump_is_in_lower_half)] = (centre(bracket), k);
            }
            brackets.retain(|bracket| {
                (bracket.ends[1].1 - bracket.ends[0].1).abs() > LEAST_JUMP * bracket.first_change
            });
        }
        brackets
    }

    fn sample(&self, sites: &Sites) -> Vec<f64> {
        let typical = &self.typical[..self.function.needs().fields_spanned()];
        let fields: Vec<f64> =
            typical.iter().flat_map(|&value| std::iter::repeat_n(value, sites.len())).collect();
        let mut values = vec![0.0; sites.len()];
        Sampler::new(self.function, sites, Usage::Once).sample_with(self.t, &fields, &mut values);
        values
    }

    /// The weight of a ray in its edge's mean: zero if it leaves the grid.
    fn share(&self, ray: Ray) -> f64 {
        let (mut index, line) = (self.mesh.lattice.index(ray.node), &self.mesh.lines[ray.direction]);
        if ray.direction == self.axis {
            return f64::from(self.mesh.has_edge(index, self.axis));
        }
        let Some(interval) = self.interval(index[ray.direction], ray.direction, ray.upward) else {
            return 0.0;
        };
        index[ray.direction] = interval;
        line.half_measure(interval, !ray.upward)
            * self.mesh.sum_over_parts(index, &[self.axis, ray.direction], |_| 1.0)
    }

    /// The interval in which a ray runs.
    fn interval(&self, level: usize, direction: usize, upward: bool) -> Option<usize> {
        let line = &self.mesh.lines[direction];
        if upward || direction == self.axis {
            line.interval_after(level)
        } else {
            line.interval_before(level)
        }
    }

    fn coordinate(&self, level: usize, direction: usize, upward: bool, fraction: f64) -> f64 {
        let line = &self.mesh.lines[direction];
        let Some(interval) = self.interval(level, direction, upward) else { return line.nodes[level] };
        let origin = if direction == self.axis { 0.5 } else { f64::from(!upward) };
        line.nodes[interval]
            + line.gaps[interval] * (origin + if upward { fraction } else { -fraction } / 2.0)
    }

    fn point(&self, ray: Ray, fraction: f64) -> [f64; 3] {
        let index = self.mesh.lattice.index(ray.node);
        let mut point = self.mesh.coordinates(index);
        point[self.axis] = self.mesh.lines[self.axis].midpoint(index[self.axis]);
        point[ray.direction] = self.coordinate(index[ray.direction], ray.direction, ray.upward, fraction);
        point
    }
}
