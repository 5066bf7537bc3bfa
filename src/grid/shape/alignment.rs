//! Shapes whose walls and patch edges all lie along the axes. Elements can end on those, so that no cell is cut.

use super::territory::{ON_THE_WALL, Territory};
use super::{Bounds, Predicate, Vector};
use crate::grid::{Mesh, Side};
use crate::noise;
use crate::text::roundest;

/// With more ends of elements along an axis than this, high order gains nothing over degree 1.
pub(crate) const MOST_PLANES: usize = 64;

/// A wall is flat if it is at the same place, to the second share of the axis, this share of a block further along.
const ALONGSIDE: f64 = 1e-2;
const SAME_PLACE: f64 = 1e-10;

/// A closure is tried at so many points in a block at least, and at so many in the whole box. A formula is searched in so many parts.
const SAMPLES: [f64; 2] = [256.0, 3e5];
const MOST_PARTS: usize = 20_000;

impl Mesh {
    /// Whether it has a shape whose walls and patch edges are all ends of its elements, or were those of the mesh that it stores.
    pub fn is_aligned(&self) -> bool {
        self.domain.is_aligned
    }

    /// For each axis, the places of all walls and patch edges within the box. `None` if one is curved or slanted.
    pub fn planes_of_shape(&self) -> Option<Vec<Vec<f64>>> {
        let [low, high] = [0, 1].map(|end| Vector::from_fn(|axis, _| self.whole().lines[axis].ends()[end]));
        let (whole, domain) = (Bounds { low, high }, &self.domain);
        let regions = domain.regions.iter().map(|region| (&region.predicate, whole));
        let patches = domain.patches.iter().map(|patch| {
            (&patch.predicate, patch.base.face().map_or(whole, |(axis, upper)| whole.face(axis, upper)))
        });
        let mut planes = vec![Vec::new(); self.dimension];
        for (predicate, within) in regions.chain(patches) {
            Search { predicate: &**predicate, whole: within }.add_planes(&mut planes)?;
        }
        planes.iter_mut().for_each(|planes| planes.sort_by(f64::total_cmp));
        domain.is_portable().then_some(planes)
    }

    /// The side that has the face of a `cell` at the level `x` of an `axis`, on an [aligned](Self::is_aligned) mesh. `beyond` is the
    /// cell on its other side, unless the box ends there.
    pub(in crate::grid) fn side_of_face(
        &self,
        cell: [usize; 3],
        (axis, upper): (usize, bool),
        x: f64,
        beyond: Option<[usize; 3]>,
    ) -> Side {
        let solid = beyond.and_then(|beyond| self.domain.solid_at(self.cell_centre(beyond).into()));
        let base = solid.unwrap_or(Side::FACES[2 * axis + usize::from(upper)]);
        // A patch whose condition ends right at a wall covers it, from whichever side.
        let hair = if solid.is_some() { SAME_PLACE * self.whole().lines[axis].length() } else { 0.0 };
        let side_at = |offset: f64| {
            let mut point = self.cell_centre(cell);
            point[axis] = x + offset;
            self.domain.side_at(base, point.into())
        };
        [-hair, hair].map(side_at).into_iter().find(|&side| side != base).unwrap_or(base)
    }
}

struct Search<'a> {
    predicate: &'a dyn Predicate,
    whole: Bounds,
}

impl Search<'_> {
    fn holds(&self, point: Vector) -> bool {
        self.predicate.holds(point.into())
    }

    /// Splits the box at each wall that it finds, until the predicate is the same all over each block.
    fn add_planes(&self, planes: &mut [Vec<f64>]) -> Option<()> {
        let (mut blocks, margin) = (vec![self.whole], ON_THE_WALL * self.whole.size());
        while let Some(block) = blocks.pop() {
            let inner = Bounds { low: block.low + margin, high: block.high - margin };
            if self.whole.axes().any(|axis| inner.low[axis] >= inner.high[axis]) {
                continue;
            }
            let Some(other) = self.unlike_the_centre(inner)? else { continue };
            let (axis, x) = self.flat_wall([inner.centre(), other], inner)?;
            if planes[axis].iter().all(|known| (known - x).abs() > margin[axis]) {
                planes[axis].push(x);
            }
            (planes[axis].len() <= MOST_PLANES).then_some(())?;
            blocks.extend(block.cut(axis, x));
        }
        Some(())
    }

    /// A point of a `block` at which the predicate is not as at the centre, if there is one. `None` if that cannot be told.
    fn unlike_the_centre(&self, block: Bounds) -> Option<Option<Vector>> {
        let usual = self.holds(block.centre());
        if self.predicate.is_opaque() {
            let count = SAMPLES[0].max(SAMPLES[1] * block.measure() / self.whole.measure()) as usize;
            let within =
                (0..count).map(|at| block.at(Vector::from_fn(|axis, _| noise::uniform(5, 3 * at + axis))));
            return Some(block.corners().chain(within).find(|&point| self.holds(point) != usual));
        }
        let mut doubtful = std::collections::VecDeque::from([block]);
        for _ in 0..MOST_PARTS {
            let Some(part) = doubtful.pop_front() else { return Some(None) };
            let centre = part.centre();
            if self.holds(centre) != usual {
                return Some(Some(centre));
            }
            let share = |axis: usize| part.size()[axis] / self.whole.size()[axis];
            if self.predicate.holds_within(part).is_some()
                || part.axes().any(|axis| share(axis) < ON_THE_WALL)
            {
                continue;
            }
            // Where two parts of a formula meet, doubt stays on a plane, and only halving across that narrows it down.
            let is_in_doubt = |axis: usize| {
                let line = part.axes().filter(|&other| other != axis);
                let line = line.fold(part, |line, other| line.flat_at(other, centre[other]));
                self.predicate.holds_within(line).is_none()
            };
            let urgency = |axis: usize| f64::from(is_in_doubt(axis)) + share(axis);
            let axis = part.axes().max_by(|&a, &b| urgency(a).total_cmp(&urgency(b)))?;
            doubtful.extend(part.cut(axis, centre[axis]));
        }
        None
    }

    /// The axis and the place of a wall between two points of a `block`, if that is flat.
    fn flat_wall(&self, [mut near, target]: [Vector; 2], block: Bounds) -> Option<(usize, f64)> {
        let (usual, with) = (self.holds(near), |mut point: Vector, axis: usize, x: f64| {
            point[axis] = x;
            point
        });
        let axis = block.axes().find(|&axis| {
            let next = with(near, axis, target[axis]);
            let is_across = self.holds(next) != usual;
            near = if is_across { near } else { next };
            is_across
        })?;
        let (mut ends, hair) = ([near[axis], target[axis]], SAME_PLACE * self.whole.size()[axis]);
        while !ends.contains(&ends[0].midpoint(ends[1])) {
            let middle = ends[0].midpoint(ends[1]);
            ends[usize::from(self.holds(with(near, axis, middle)) != usual)] = middle;
        }
        let round_off = 4.0 * f64::EPSILON * self.whole.low[axis].abs().max(self.whole.high[axis].abs());
        let x = roundest([ends[0].min(ends[1]) - round_off, ends[0].max(ends[1]) + round_off]);
        let goes_on = |other: usize, share: f64| {
            let beside = with(near, other, near[other] + share * block.size()[other]);
            self.holds(with(beside, axis, x - hair)) != self.holds(with(beside, axis, x + hair))
        };
        // A wall may end close by, as that of a thin fin does.
        let is_flat = |other: usize| {
            let shares = [ALONGSIDE, ALONGSIDE * ALONGSIDE].into_iter().flat_map(|share| [share, -share]);
            other == axis || shares.into_iter().any(|share| goes_on(other, share))
        };
        block.axes().all(is_flat).then_some((axis, x))
    }
}
