//! Boxes in a grid, and the points at which a shape is asked about.

use nalgebra::Vector3;

use crate::grid::Mesh;

pub(crate) type Vector = Vector3<f64>;

/// Each point is moved by these shares of an interval, so that no wall passes exactly through one (Edelsbrunner and Mücke,
/// ACM Trans. Graph. 9, 1990).
const HAIRS: [f64; 3] = [1e-9, 1.414e-9, 1.732e-9];

/// A box, which may be flat along some axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bounds {
    pub low: Vector,
    pub high: Vector,
}

impl Bounds {
    pub fn size(&self) -> Vector {
        self.high - self.low
    }

    pub fn centre(&self) -> Vector {
        (self.low + self.high) / 2.0
    }

    /// The axes along which it is not flat.
    pub fn axes(self) -> impl Iterator<Item = usize> + Clone {
        (0..3).filter(move |&axis| self.high[axis] > self.low[axis])
    }

    /// Its length, area or volume, or 1 for a point.
    pub fn measure(&self) -> f64 {
        self.axes().map(|axis| self.size()[axis]).product()
    }

    /// The measure of its smallest face.
    pub fn cross_section(&self) -> f64 {
        self.measure() / self.size().max()
    }

    /// The bits of a corner's `number` say along which of its axes that is at the upper end.
    pub fn corner(&self, number: usize) -> Vector {
        let mut corner = self.low;
        for (_, axis) in self.axes().enumerate().filter(|(bit, _)| number >> bit & 1 == 1) {
            corner[axis] = self.high[axis];
        }
        corner
    }

    pub fn corners(self) -> impl Iterator<Item = Vector> {
        (0..1 << self.axes().count()).map(move |number| self.corner(number))
    }

    /// Each edge as the numbers of its corners.
    pub fn edges(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        let axes = self.axes().count();
        (0..axes).flat_map(move |bit| {
            (0..1 << axes).filter(move |from| from >> bit & 1 == 0).map(move |from| [from, from | 1 << bit])
        })
    }

    pub fn between(a: Vector, b: Vector) -> Self {
        Self { low: a.inf(&b), high: a.sup(&b) }
    }

    /// The boxes that meet at a `point`.
    pub fn split_at(self, point: Vector) -> impl Iterator<Item = Self> {
        self.corners().map(move |corner| Self::between(corner, point))
    }

    /// Its parts below and above the level `x` of an `axis`.
    pub fn cut(self, axis: usize, x: f64) -> [Self; 2] {
        let (mut below, mut above) = (self, self);
        (below.high[axis], above.low[axis]) = (x, x);
        [below, above]
    }

    pub fn flat_at(mut self, axis: usize, x: f64) -> Self {
        (self.low[axis], self.high[axis]) = (x, x);
        self
    }

    pub fn face(self, axis: usize, upper: bool) -> Self {
        self.flat_at(axis, if upper { self.high[axis] } else { self.low[axis] })
    }

    pub fn contains(&self, point: Vector) -> bool {
        self.axes().all(|axis| (self.low[axis]..=self.high[axis]).contains(&point[axis]))
    }

    /// The point at these `shares` of its edges.
    pub fn at(&self, shares: Vector) -> Vector {
        self.low + self.size().component_mul(&shares)
    }
}

/// The box of the whole grid. A shape is only asked about points within it, so a wall on one of its sides is that side.
#[derive(Clone, Copy, Debug)]
pub(super) struct Frame {
    bounds: Bounds,
    hairs: Vector,
    is_periodic: [bool; 3],
}

impl Frame {
    pub fn of(mesh: &Mesh) -> Self {
        let lines = &mesh.whole().lines;
        let hair = |axis: usize, _| {
            let (line, [start, end]) = (&lines[axis], lines[axis].ends());
            let shortest = line.gaps.iter().copied().reduce(f64::min).unwrap_or(0.0);
            (HAIRS[axis] * shortest).max(16.0 * f64::EPSILON * start.abs().max(end.abs()))
        };
        let [low, high] = [0, 1].map(|end| Vector::from_fn(|axis, _| lines[axis].ends()[end]));
        Self {
            bounds: Bounds { low, high },
            hairs: Vector::from_fn(hair),
            is_periodic: lines.each_ref().map(|line| line.is_periodic()),
        }
    }

    /// A box round all points that [`Self::place`] gives.
    pub fn reach(&self) -> Bounds {
        Bounds { low: self.bounds.low - self.hairs, high: self.bounds.high + 2.0 * self.hairs }
    }

    #[inline]
    pub fn place(&self, point: Vector) -> Vector {
        let Bounds { low, high } = self.bounds;
        Vector::from_fn(|axis, _| match point[axis] + self.hairs[axis] {
            x if self.is_periodic[axis] && x < low[axis] => x + (high[axis] - low[axis]),
            x if self.is_periodic[axis] => x,
            x => x.max(low[axis] + self.hairs[axis]).min(high[axis] - self.hairs[axis]),
        })
    }

    /// What `verdict` says of all of a box, which may begin before the seam of a periodic axis.
    pub fn ask(&self, bounds: Bounds, verdict: &impl Fn(Bounds) -> Option<bool>) -> Option<bool> {
        let start = self.bounds.low;
        let is_across = |&axis: &usize| {
            self.is_periodic[axis]
                && bounds.low[axis] < start[axis] - 2.0 * self.hairs[axis]
                && start[axis] <= bounds.high[axis]
        };
        let Some(axis) = (0..3).find(is_across) else {
            return verdict(Bounds::between(self.place(bounds.low), self.place(bounds.high)));
        };
        let (mut before, mut after) = (bounds, bounds);
        (before.high[axis], after.low[axis]) = (start[axis] - 2.0 * self.hairs[axis], start[axis]);
        self.ask(before, verdict).filter(|&first| self.ask(after, verdict) == Some(first))
    }

    /// How wide a wall that only touches a side of the box may seem to lie on it. Its radius is taken as up to twice the box's size.
    pub fn width_of_contact(&self) -> f64 {
        4.0 * (self.hairs.max() * self.bounds.size().max()).sqrt()
    }
}

impl Mesh {
    /// The box that reaches from a node halfway to its neighbours in the whole grid.
    pub fn dual_cell(&self, index: [usize; 3]) -> Bounds {
        let mut bounds = Bounds { low: Vector::zeros(), high: Vector::zeros() };
        for (axis, line) in self.whole().lines[..self.dimension].iter().enumerate() {
            let level = if axis == self.slab.axis { self.slab.whole_level(index[axis]) } else { index[axis] };
            bounds.high[axis] = line.midpoint(level);
            bounds.low[axis] = match line.interval_before(level) {
                Some(before) if before < level => line.midpoint(before),
                before => line.nodes[0] - before.map_or(0.0, |before| line.gaps[before] / 2.0),
            };
        }
        bounds
    }

    /// The same `point` within the range of each periodic axis.
    pub fn wrapped(&self, point: Vector) -> [f64; 3] {
        std::array::from_fn(|axis| match (&self.whole().lines[axis], point[axis]) {
            (line, x) if line.is_periodic() && x < line.nodes[0] => x + line.length(),
            (line, x) if line.is_periodic() && x > line.end => x - line.length(),
            (_, x) => x,
        })
    }

    /// The shortest way from one point to another.
    pub fn way(&self, from: Vector, to: Vector) -> Vector {
        Vector::from_fn(|axis, _| match (&self.whole().lines[axis], to[axis] - from[axis]) {
            (line, way) if line.is_periodic() => way - line.length() * (way / line.length()).round(),
            (_, way) => way,
        })
    }

    /// The same `point`, on the side of a periodic seam that a `node` is on.
    pub fn near(&self, node: usize, point: Vector) -> Vector {
        self.point_of(node) + self.way(self.point_of(node), point)
    }

    pub fn point_of(&self, node: usize) -> Vector {
        self.coordinates(self.lattice.index(node)).into()
    }

    /// The nodes up to `reach` steps from one along each axis, with that one.
    pub fn surroundings(&self, node: usize, reach: i8) -> impl Iterator<Item = usize> {
        let (index, width) = (self.lattice.index(node), 2 * reach as usize + 1);
        (0..width.pow(self.dimension as u32)).filter_map(move |number| {
            let step = |axis: usize| (number / width.pow(axis as u32) % width) as i8 - reach;
            let offset = std::array::from_fn(|axis| if axis < self.dimension { step(axis) } else { 0 });
            Some(self.lattice.number(self.shifted(index, offset)?))
        })
    }
}
