//! The points at which a solution is singular, and whose surroundings an estimate of the error leaves out.

use std::collections::BTreeMap;

use super::State;
use crate::grid::{Facet, Layout, Mesh, OPPOSED, Vector};
use crate::text::Position;

/// The surroundings of a singular point reach this share of each axis, and at least so many intervals.
const SURROUNDINGS_SHARE: f64 = 0.05;
const SURROUNDINGS_INTERVALS: usize = 3;

/// Given values jump if they change from one node to the next by this share of their field's size, and by so many
/// times more than between the nodes beside those.
const JUMP_SHARE: f64 = 1e-3;
const JUMP_CONTRAST: f64 = 8.0;

/// Two sides meet in a flat or an obtuse angle if their normals have at least this cosine. A wall has a corner if its own have less
/// than the second.
const OBTUSE: f64 = 0.1;
const CORNER: f64 = 0.9;

impl State {
    /// Clears the `errors` of a field near its singular points, and where they are NaN. Gives a line for the log if there are such
    /// points. Those of a hole of whole cells count only if it `has_true_corners`.
    pub(super) fn leave_out_singular_points(
        &self,
        field: usize,
        has_true_corners: bool,
        errors: &mut [f64],
    ) -> Option<String> {
        let (mesh, model) = (&self.problem.mesh, &self.problem.fields[field]);
        errors.iter_mut().filter(|error| error.is_nan()).for_each(|error| *error = 0.0);
        let size = self.problem.layout().magnitude(&self.values, field);
        let mut singular = self.singular_nodes(field, size, has_true_corners && !model.diffusion.is_zero());
        let count = |holds: &dyn Fn(usize) -> bool| {
            mesh.ranks()
                .total(mesh.slab.own_nodes().filter(|&node| holds(node) && mesh.has_node(node)).count())
        };
        (count(&|node| singular[node] > 0.0) > 0).then_some(())?;
        let spot = Layout::new(&mesh.slab, 1, 0).find_largest(0..1, |_, node| [singular[node], 0.0, 0.0]);
        widen(mesh, &mut singular);
        // In a shape that is all corners, nothing would be left.
        if mesh.cuts.is_some() && 2 * count(&|node| singular[node] > 0.0) > count(&|_| true) {
            return None;
        }
        errors.iter_mut().zip(singular).filter(|(_, mark)| *mark > 0.0).for_each(|(error, _)| *error = 0.0);
        Some(format!(
            "`{}` is singular at points such as {}, where the conditions jump or a wall has a corner; the estimate leaves out \
             their surroundings",
            model.name,
            Position(&mesh.whole().position(spot.node))
        ))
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
                let jumps = changes[node] > (JUMP_SHARE * size).max(JUMP_CONTRAST * around[0].max(around[1]));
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

/// Spreads the marks over their surroundings.
fn widen(mesh: &Mesh, marks: &mut Vec<f64>) {
    for (axis, &len) in mesh.shape().iter().enumerate() {
        for _ in 0..SURROUNDINGS_INTERVALS.max((SURROUNDINGS_SHARE * len as f64) as usize) {
            let mut wider = vec![0.0; mesh.len()];
            mesh.lattice.fill(&mut wider, |index| {
                let beside = (-1..=1).filter_map(|steps| mesh.shifted(index, Mesh::offset(axis, steps)));
                beside.map(|other| marks[mesh.lattice.number(other)]).fold(0.0, f64::max)
            });
            mesh.slab.exchange(&mut wider);
            *marks = wider;
        }
    }
}
