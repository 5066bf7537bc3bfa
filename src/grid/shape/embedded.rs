//! Given values on curved walls.
//!
//! A node whose cell has such a wall is not solved for. It holds the value at its *foot*, the nearest point of the wall. The links to
//! it are scaled by the distance to the wall (Gibou, Fedkiw, Cheng and Kang, J. Comput. Phys. 176, 2002).

use std::sync::{Arc, OnceLock};

use super::{Blend, Vector, Wall};
use crate::grid::{Mesh, Side};

/// The bounds on the depth of a held node over that of a free one beside it. On a flat wall they are -1 and 1, and a link needs
/// some weight.
const DEPTH_RATIOS: [f64; 2] = [-1.5, 1.0 - 1e-6];

/// A node that is deeper in the solid than this share of its cell lies on another face of it.
const BEYOND: f64 = 0.25;

/// The nodes that some sides hold.
#[derive(Debug)]
pub(crate) struct EmbeddedBoundary {
    sides: Vec<Side>,
    /// Whether it serves a field that only follows the one which they hold. Its values at those nodes belong to no one place.
    is_followed: bool,
    held: Vec<usize>,
    /// Those that a curved wall holds, in their order.
    feet: Vec<(usize, Wall)>,
    /// For each of those, what gives the value at the node itself.
    extension: OnceLock<Vec<Blend>>,
}

/// An edge from a node that is solved for to one that a curved wall holds.
#[derive(Clone, Copy)]
pub(crate) struct WallLink {
    pub free: usize,
    pub held: usize,
    pub side: Side,
    pub axis: usize,
    /// The one of the two at which the edge starts.
    pub start: usize,
    /// The depth of the held node over that of the free one.
    pub depth_ratio: f64,
    /// The feet of the free node and of the held one, on the wall that the edge leads to.
    pub feet: [Vector; 2],
}

impl WallLink {
    /// The length of the edge over the distance to the wall along it, which scales its weight.
    pub fn stretch(&self) -> f64 {
        1.0 - self.depth_ratio
    }
}

impl Mesh {
    /// For a field with values on these `sides`, of which the first counts where they meet. `None` if no curved wall is among them.
    pub fn embedded_boundary(&self, sides: &[Side]) -> Option<Arc<EmbeddedBoundary>> {
        self.cached_boundary(sides, false)
    }

    /// The same for a field that follows such a one from node to node.
    pub fn followed_boundary(&self, sides: &[Side]) -> Option<Arc<EmbeddedBoundary>> {
        self.cached_boundary(sides, true)
    }

    fn cached_boundary(&self, sides: &[Side], is_followed: bool) -> Option<Arc<EmbeddedBoundary>> {
        let cuts = self.cuts.as_ref().filter(|_| sides.iter().any(|&side| self.face_of(side).is_none()))?;
        let mut known = cuts.embedded_boundaries.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let is_same =
            |embedded: &Arc<EmbeddedBoundary>| embedded.sides == sides && embedded.is_followed == is_followed;
        let at = known.iter().position(is_same).unwrap_or_else(|| {
            known.push(Arc::new(EmbeddedBoundary::new(self, sides, is_followed)));
            known.len() - 1
        });
        Some(known[at].clone())
    }
}

impl EmbeddedBoundary {
    fn new(mesh: &Mesh, sides: &[Side], is_followed: bool) -> Self {
        let mut held: Vec<_> = sides
            .iter()
            .flat_map(|&side| mesh.nodes_on(side).into_iter().map(move |node| (node, side)))
            .collect();
        held.sort_by_key(|&(node, _)| node);
        held.dedup_by_key(|(node, _)| *node);
        let wall = |&(node, side): &(usize, Side)| {
            Some((node, *mesh.outline()?.walls(node).iter().find(|wall| wall.side == side)?))
        };
        let feet = held.iter().filter_map(wall).collect();
        Self {
            sides: sides.to_vec(),
            is_followed,
            held: held.into_iter().map(|(node, _)| node).collect(),
            feet,
            extension: OnceLock::new(),
        }
    }

    fn wall_of(&self, node: usize) -> Option<&Wall> {
        self.feet.binary_search_by_key(&node, |(own, _)| *own).ok().map(|at| &self.feet[at].1)
    }

    pub fn holds(&self, node: usize) -> bool {
        self.held.binary_search(&node).is_ok()
    }

    pub fn has_foot(&self, node: usize) -> bool {
        self.wall_of(node).is_some()
    }

    /// The point whose value a node has.
    pub fn point_of(&self, mesh: &Mesh, node: usize) -> Vector {
        self.wall_of(node).map_or(mesh.point_of(node), |wall| {
            wall.foot(mesh.point_of(node), mesh.dual_cell(mesh.lattice.index(node)).size())
        })
    }

    pub fn links(&self, mesh: &Mesh) -> Vec<WallLink> {
        let link = |&(held, Wall { side, .. }): &(usize, Wall), axis: usize, step: i8| {
            let free = mesh.lattice.number(mesh.across_edge(mesh.lattice.index(held), axis, step)?);
            (!self.holds(free)).then_some(())?;
            let (own, walls) = (mesh.point_of(held), mesh.outline()?.walls(held));
            let points = [mesh.near(held, mesh.point_of(free)), own];
            let facing = |wall: &Wall| -f64::from(step) * wall.normal()[axis];
            let wall = walls
                .iter()
                .filter(|wall| wall.side == side)
                .max_by(|a, b| facing(a).total_cmp(&facing(b)))?;
            let [far, near] = points.map(|point| wall.depth(point));
            let depth_ratio =
                if far > 0.0 { (near / far).clamp(DEPTH_RATIOS[0], DEPTH_RATIOS[1]) } else { 0.0 };
            let start = if step > 0 { held } else { free };
            Some(WallLink {
                free,
                held,
                side,
                axis,
                start,
                depth_ratio,
                feet: points.map(|point| wall.foot(point, mesh.dual_cell(mesh.lattice.index(held)).size())),
            })
        };
        let of_foot = |foot| mesh.directions().filter_map(move |(axis, step)| link(foot, axis, step));
        self.feet.iter().flat_map(of_foot).collect()
    }

    /// Each node with a foot, and what gives the value that a field would have at that node itself, to second order. The outer
    /// levels of a halo only get an estimate.
    pub fn extension(&self, mesh: &Mesh) -> impl Iterator<Item = (usize, &Blend)> {
        let blends = self.extension.get_or_init(|| {
            let blend = |(node, wall): &(usize, Wall)| {
                let from_free = self.is_followed.then(|| self.extrapolation_at(mesh, *node)).flatten();
                from_free.unwrap_or_else(|| self.extension_at(mesh, *node, wall))
            };
            self.feet.iter().map(blend).collect()
        });
        self.feet.iter().map(|&(node, _)| node).zip(blends)
    }

    /// Writes those values to `out`.
    pub fn extend(&self, mesh: &Mesh, field: &[f64], out: &mut [f64]) {
        self.extension(mesh).for_each(|(node, blend)| out[node] = blend.of(field));
    }

    /// From the nodes without a foot, unless too few are near. The node's own value only bounds it.
    fn extrapolation_at(&self, mesh: &Mesh, node: usize) -> Option<Blend> {
        let free = mesh.surroundings(node, 2).filter(|&other| mesh.has_node(other) && !self.has_foot(other));
        let mut sources: Vec<_> = free.map(|other| (other, mesh.point_of(other))).collect();
        let distance = |point: Vector| mesh.way(mesh.point_of(node), point).norm();
        sources.sort_by(|a, b| distance(a.1).total_cmp(&distance(b.1)));
        let mut blend = (sources.len() > mesh.dimension).then(|| mesh.fit(node, &sources))?;
        blend.0.push((node, 0.0));
        Some(blend)
    }

    fn extension_at(&self, mesh: &Mesh, node: usize, wall: &Wall) -> Blend {
        let (own, size) = (mesh.point_of(node), mesh.dual_cell(mesh.lattice.index(node)).size());
        let depth = |point: Vector| wall.depth(mesh.near(node, point));
        let within = |reach: i8| {
            let others =
                mesh.surroundings(node, reach).filter(|&other| other != node && mesh.has_node(other));
            let others = others.map(|other| (other, self.point_of(mesh, other)));
            let least = -BEYOND * wall.normal().abs().dot(&size);
            [(node, wall.foot(own, size))]
                .into_iter()
                .chain(others.filter(|&(_, point)| depth(point) > least))
                .collect::<Vec<_>>()
        };
        let near = within(1);
        let is_enough = near.iter().any(|&(_, point)| depth(point) >= depth(own).abs());
        mesh.fit(node, &if is_enough { near } else { within(2) })
    }
}
