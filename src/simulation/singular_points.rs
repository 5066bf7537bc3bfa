//! The shocks and the points at which a solution is singular, whose surroundings an estimate of the error leaves out.

use std::collections::BTreeMap;

use super::State;
use super::character::may_have_shocks;
use super::surroundings::{SURROUNDINGS, Surroundings};
use crate::grid::{BLOCK, Facet, Mesh, OPPOSED, Vector};
use crate::space::{Bend, Neighbourhood, extremes};
use crate::text::Position;

/// The slope in a shock changes by this share from one interval to the next, however fine the grid.
const UNRESOLVED: f64 = 0.1;

/// And it is at least so many times as steep with half the intervals, which a smooth front is not.
const STEEPENING: f64 = 1.2;

/// Within so many nodes to each side its slope falls to this share, which that at the edge of a fan does to one side only.
const WIDEST_SHOCK: usize = 12;
const FALLEN: f64 = 0.5;

/// Given values jump if they change from one node to the next by this share of their field's size, and by so many
/// times more than between the nodes beside those.
const JUMP_SHARE: f64 = 1e-3;
const JUMP_CONTRAST: f64 = 8.0;

/// Two sides meet in a flat or an obtuse angle if their normals have at least this cosine. A wall has a corner if its own have less
/// than the second.
const OBTUSE: f64 = 0.1;
const CORNER: f64 = 0.9;

#[derive(Default)]
pub(super) struct Singularities {
    /// Those of all fields, since each may act on the others.
    pub surroundings: Surroundings,
    /// A line for the log, if there are any.
    pub note: Option<String>,
}

impl Singularities {
    /// Those that the conditions, the shape and the slopes of a `state` show, beside the same on an `other` grid. The corners of a hole
    /// of whole cells count only if it `has_true_corners`. All ranks must call this.
    pub fn of(state: &State, other: &State, has_true_corners: bool) -> Self {
        let (problem, mesh, mut found) = (&state.problem, &*state.problem.mesh, Vec::new());
        for (field, model) in problem.fields.iter().enumerate().filter(|(_, model)| model.descent.is_stated())
        {
            let size = problem.layout().magnitude(&state.values, field);
            let marks = state.singular_nodes(field, size, has_true_corners && !model.diffusion.is_zero());
            let nodes = mesh.slab.own_nodes().filter(|&node| marks[node] > 0.0 && mesh.has_node(node));
            let points =
                nodes.map(|node| mesh.coordinates(mesh.lattice.index(node))).chain(state.point_sources());
            found.push((field, "is singular at points such as", points.collect()));
            found.push((field, "has a shock or a jump at points such as", state.shocks(other, field)));
        }
        let all = Self::among(state, found);
        // In a shape that is all corners, nothing would be left.
        if mesh.cuts.is_some() && all.surroundings.cover_most_of(mesh) { Self::default() } else { all }
    }

    /// Those that each field has at some corners, of which each rank knows its own.
    pub fn at_corners(state: &State, corners: impl Iterator<Item = (usize, Vec<[f64; 3]>)>) -> Self {
        Self::among(
            state,
            corners.map(|(field, points)| (field, "is singular at corners such as", points)).collect(),
        )
    }

    fn among(state: &State, found: Vec<(usize, &str, Vec<[f64; 3]>)>) -> Self {
        let mesh = &state.problem.mesh;
        let Some((field, what, points)) =
            found.iter().find(|(.., points)| mesh.ranks().any(!points.is_empty()))
        else {
            return Self::default();
        };
        let note = Surroundings::of(mesh, points.iter().copied()).example.map(|point| {
            format!(
                "`{}` {what} {}; the tolerance and the estimate leave out their surroundings, a twentieth of each axis",
                state.problem.fields[*field].name,
                Position(&point)
            )
        });
        Self { surroundings: Surroundings::of(mesh, found.into_iter().flat_map(|(.., points)| points)), note }
    }
}

impl State {
    /// The own nodes at which a `field` may have a shock, and is so steep that it would cross its range within the surroundings of one.
    fn shocks(&self, other: &Self, field: usize) -> Vec<[f64; 3]> {
        let (mesh, values) = (&*self.problem.mesh, self.problem.layout().part(&self.values, field));
        if mesh.is_high_order() || !may_have_shocks(&self.problem) {
            return Vec::new();
        }
        let slopes = [self, other].map(|state| state.steepest(field));
        if slopes[0].max(slopes[1]) < STEEPENING * slopes[0].min(slopes[1]) {
            return Vec::new();
        }
        let [low, high] = extremes(mesh, values);
        let mut points = Vec::new();
        for axis in (0..mesh.dimension).filter(|_| high - low > JUMP_SHARE * high.max(-low)) {
            let sides = |index| {
                let bend = Neighbourhood::at(mesh, axis, values, index);
                bend.map_or([0.0; 2], |bend| {
                    [-bend.changes[0] / bend.gaps[0], bend.changes[1] / bend.gaps[1]]
                })
            };
            let mut slopes = vec![0.0; mesh.len()];
            mesh.lattice.fill(&mut slopes, |index| {
                sides(index).into_iter().fold(0.0, |most, own| own.abs().max(most))
            });
            let flanks = [-1, 1].map(|step| least_along(mesh, &slopes, Mesh::offset(axis, step)));
            let is_in_shock = |&node: &usize| {
                let ([before, after], slope) = (sides(mesh.lattice.index(node)), slopes[node]);
                slope * 2.0 * SURROUNDINGS * mesh.whole().lines[axis].length() > high - low
                    && (after - before).abs() > UNRESOLVED * slope
                    && flanks.iter().all(|least| least[node] < FALLEN * slope)
            };
            let nodes = mesh.slab.own_nodes().filter(is_in_shock);
            points.extend(nodes.map(|node| mesh.coordinates(mesh.lattice.index(node))));
        }
        points
    }

    fn steepest(&self, field: usize) -> f64 {
        let (mesh, values) = (&*self.problem.mesh, self.problem.layout().part(&self.values, field));
        let indices = mesh.slab.own_nodes().map(|node| mesh.lattice.index(node));
        let bends = indices.flat_map(|index| {
            (0..mesh.dimension).filter_map(move |axis| Neighbourhood::at(mesh, axis, values, index))
        });
        // Over two intervals, since a jump may lie on a node.
        let slope = |Bend { changes, gaps, .. }| ((changes[1] - changes[0]) / (gaps[0] + gaps[1])).abs();
        let own = bends.map(slope).fold(0.0, f64::max);
        mesh.ranks().maxima([own])[0]
    }

    /// The places of the sources that are concentrated along all of two or three axes.
    fn point_sources(&self) -> Vec<[f64; 3]> {
        let (dimension, places) = (self.problem.mesh.dimension, &self.problem.measured.delta_places);
        let along = |points: Vec<[f64; 3]>, axis: usize| {
            let with = |mut point: [f64; 3], x: f64| {
                point[axis] = x;
                point
            };
            points
                .iter()
                .flat_map(|&point| places[axis].iter().flatten().map(move |&x| with(point, x)))
                .collect()
        };
        if dimension > 1 { (0..dimension).fold(vec![[0.0; 3]], along) } else { Vec::new() }
    }

    /// 1 at the nodes where the given values of a field of this `size` jump, or the boundary has a corner that juts out or a junction.
    fn singular_nodes(&self, field: usize, size: f64, counts_corners: bool) -> Vec<f64> {
        let (mesh, model) = (&self.problem.mesh, &self.problem.fields[field]);
        let (u, mut is_given) = (self.problem.layout().part(&self.values, field), vec![false; mesh.len()]);
        model
            .held_sides()
            .into_iter()
            .flat_map(|side| mesh.nodes_on(side))
            .for_each(|node| is_given[node] = true);
        let mut singular = vec![0.0; mesh.len()];
        for axis in 0..mesh.dimension {
            let beside = |index, steps| {
                mesh.shifted(index, Mesh::offset(axis, steps)).map(|other| mesh.lattice.number(other))
            };
            let change = |index| {
                let ends = beside(index, 0)
                    .zip(beside(index, 1))
                    .filter(|&(from, to)| is_given[from] && is_given[to]);
                ends.map_or(0.0, |(from, to)| (u[to] - u[from]).abs())
            };
            let mut changes: Vec<f64> = mesh.lattice.indices().map(change).collect();
            mesh.slab.exchange(&mut changes);
            for (node, index) in mesh.lattice.indices().enumerate() {
                let around = [-1, 1].map(|steps| beside(index, steps).map_or(0.0, |other| changes[other]));
                // Along a curved wall a node may have no others beside it, so there the slope must be a jump by itself.
                let line = &mesh.whole().lines[axis];
                let of_slope = mesh.lines[axis]
                    .gaps
                    .get(index[axis])
                    .map_or(0.0, |gap| gap / (SURROUNDINGS * line.length()));
                let share = if mesh.outline().is_some_and(|outline| !outline.walls(node).is_empty()) {
                    of_slope
                } else {
                    0.0
                };
                let jumps = changes[node]
                    > (JUMP_SHARE.max(share) * size).max(JUMP_CONTRAST * around[0].max(around[1]));
                singular[node] += f64::from(jumps || (counts_corners && juts_out(mesh, index)));
            }
        }
        junctions(mesh).into_iter().for_each(|node| singular[node] += 1.0);
        mesh.slab.exchange(&mut singular);
        singular
    }
}

/// The nodes at which a curved wall has a corner that juts out, or one side runs on into another.
fn junctions(mesh: &Mesh) -> Vec<usize> {
    let mut facets = BTreeMap::<usize, Vec<Facet>>::new();
    for side in mesh.sides().into_iter().filter(|_| mesh.has_pieces()) {
        mesh.for_each_facet(side, |facet| facets.entry(facet.node).or_default().push(facet));
    }
    let is_singular = |a: &Facet, b: &Facet| {
        let ([first, second], way) = (
            [a, b].map(|facet| Vector::from(facet.normal)),
            a.centroid.zip(b.centroid).map(|(a, b)| mesh.way(a, b)),
        );
        let juts_out = a.node == b.node
            && (OPPOSED..CORNER).contains(&first.dot(&second))
            && way.is_some_and(|way| (first - second).dot(&way) > 0.0);
        juts_out || (a.side != b.side && first.dot(&second) > OBTUSE)
    };
    let is_junction = |(node, own): &(&usize, &Vec<Facet>)| {
        let next =
            (0..mesh.dimension).filter_map(|axis| mesh.across_edge(mesh.lattice.index(**node), axis, 1));
        let near = next.filter_map(|next| facets.get(&mesh.lattice.number(next))).chain([*own]).flatten();
        near.into_iter().any(|b| own.iter().any(|a| is_singular(a, b)))
    };
    facets.iter().filter(is_junction).map(|(&node, _)| node).collect()
}

/// Whether more than half of the cells round a node are there, but not all.
fn juts_out(mesh: &Mesh, index: [usize; 3]) -> bool {
    let (mut kept, all): (usize, usize) =
        (0, (0..mesh.dimension).map(|axis| mesh.lines[axis].halves_at(index[axis]).count()).product());
    mesh.for_each_part(index, &[], |_| kept += 1);
    2 * kept > all && kept < all
}

/// The least of some `values` from each node on, over the widest shock and in the direction of an `offset`. All ranks must call this.
fn least_along(mesh: &Mesh, values: &[f64], offset: [i8; 3]) -> Vec<f64> {
    let (mut least, mut next) = (values.to_vec(), vec![0.0; values.len()]);
    for _ in 0..WIDEST_SHOCK {
        mesh.slab.exchange(&mut least);
        mesh.lattice.for_each_block(&mut next, |span, out| {
            let mut spare = [0.0; BLOCK];
            let beside = mesh.shifted_block(&least, span, offset, 0.0, &mut spare);
            out.iter_mut()
                .zip(&least[span.range()])
                .zip(beside)
                .for_each(|((out, own), beside)| *out = own.min(*beside));
        });
        std::mem::swap(&mut least, &mut next);
    }
    least
}
