//! Questions to a shape: what is at a point, where a line meets a wall, and whether a box hides something.

use super::frame::Frame;
use super::{Bounds, Vector};
use crate::grid::Side;
use crate::noise;

/// A wall is found to 2 to the minus this of the line that crosses it.
const HALVINGS: usize = 32;

/// A point within this share of a cell from a wall is on that.
pub(super) const ON_THE_WALL: f64 = 1e-7;

/// The search by enclosures goes down so many levels, with so many boxes on each.
const SEARCH_LEVELS: usize = 24;
const SEARCH_WIDTH: usize = 4;

/// A closure is tried at so many points on each edge of a line, a rectangle and a block, and at so many within.
const SAMPLES_AN_EDGE: [usize; 3] = [64, 64, 12];
const SAMPLES_WITHIN: usize = 4;

/// A division of space into an open and a solid part.
pub(super) trait Territory {
    /// The side whose solid holds a `point`, unless that is open.
    fn solid_at(&self, point: Vector) -> Option<Side>;

    /// Whether it can only be sampled.
    fn is_opaque(&self) -> bool {
        true
    }

    /// Whether a box is open, if it is sure to be all open or all solid.
    fn is_open_within(&self, _: Bounds) -> Option<bool> {
        None
    }

    /// The side at a `point` of the wall of some `solid`.
    fn side_at(&self, solid: Side, _point: Vector) -> Side {
        solid
    }
}

impl<F: Fn(Vector) -> Option<Side>> Territory for F {
    fn solid_at(&self, point: Vector) -> Option<Side> {
        self(point)
    }
}

/// A point on a wall.
#[derive(Clone, Copy)]
pub(super) struct Crossing {
    pub point: Vector,
    pub side: Side,
}

pub(super) struct Cutter<'a, T> {
    pub territory: &'a T,
    pub frame: Frame,
}

impl<T: Territory> Cutter<'_, T> {
    fn solid_at(&self, point: Vector) -> Option<Side> {
        self.territory.solid_at(self.frame.place(point))
    }

    pub fn is_open(&self, point: Vector) -> bool {
        self.solid_at(point).is_none()
    }

    pub fn is_open_within(&self, bounds: Bounds) -> Option<bool> {
        self.frame.ask(bounds, &|bounds| self.territory.is_open_within(bounds))
    }

    /// A wall between two points, and whether the first is open, if just one of them is.
    pub fn crossing(&self, [a, b]: [Vector; 2]) -> Option<(Crossing, bool)> {
        let (mut open, mut solid, mut side, starts_open) = match [a, b].map(|end| self.solid_at(end)) {
            [None, Some(side)] => (a, b, side, true),
            [Some(side), None] => (b, a, side, false),
            _ => return None,
        };
        for _ in 0..HALVINGS {
            let middle = (open + solid) / 2.0;
            match self.solid_at(middle) {
                Some(nearer) => (solid, side) = (middle, nearer),
                None => open = middle,
            }
        }
        let point = (open + solid) / 2.0;
        // A patch whose condition ends right at the wall covers it, from whichever side.
        let beside = [-ON_THE_WALL, ON_THE_WALL].map(|share| self.frame.place(point + (b - a) * share));
        let side = beside
            .into_iter()
            .map(|point| self.territory.side_at(side, point))
            .find(|&own| own != side)
            .unwrap_or(side);
        Some((Crossing { point, side }, starts_open))
    }

    /// A point of the other kind in a box whose corners are all open, or all not.
    pub fn hidden_in(&self, bounds: Bounds, is_open: bool) -> Option<Vector> {
        if self.territory.is_opaque() {
            let on_edges = bounds.edges().map(|edge| edge.map(|corner| bounds.corner(corner)));
            let mut found = on_edges.filter_map(|edge| self.hidden_on(edge, is_open, bounds));
            return found.next().or_else(|| self.hidden_at_random(bounds, is_open));
        }
        let mut doubtful = vec![bounds];
        for _ in 0..SEARCH_LEVELS {
            doubtful.retain(|&part| self.is_open_within(part) != Some(is_open));
            doubtful.truncate(SEARCH_WIDTH);
            let found = doubtful.iter().map(Bounds::centre).find(|&centre| self.is_open(centre) != is_open);
            if found.is_some() || doubtful.is_empty() {
                return found;
            }
            doubtful = doubtful.iter().flat_map(|part| part.split_at(part.centre())).collect();
        }
        None
    }

    /// The same on an edge of a box.
    pub fn hidden_on(&self, [from, to]: [Vector; 2], is_open: bool, of: Bounds) -> Option<Vector> {
        if !self.territory.is_opaque() {
            return self.hidden_in(Bounds::between(from, to), is_open);
        }
        let count = SAMPLES_AN_EDGE[of.axes().count() - 1];
        let mut points = (1..count).map(|at| from + (to - from) * (at as f64 / count as f64));
        points.find(|&point| self.is_open(point) != is_open)
    }

    /// The same among a few points that differ from box to box, so that some hit even a thin film.
    pub fn hidden_at_random(&self, bounds: Bounds, is_open: bool) -> Option<Vector> {
        let seed = bounds.centre().iter().fold(0, |seed, x| noise::scramble(seed ^ x.to_bits()));
        let shares =
            (0..SAMPLES_WITHIN).map(|at| Vector::from_fn(|axis, _| noise::uniform(seed, 3 * at + axis)));
        shares.map(|shares| bounds.at(shares)).find(|&point| self.is_open(point) != is_open)
    }
}
