//! The open part of a box, and the walls within it.

use super::{Bounds, Vector};
use crate::grid::Side;

/// The Gauss-Legendre rule of three points on `[0, 1]` (NIST DLMF 3.5(v)).
pub(crate) const GAUSS_3: &[(f64, f64)] =
    &[(0.112_701_665_379_258_3, 5.0 / 18.0), (0.5, 4.0 / 9.0), (0.887_298_334_620_741_7, 5.0 / 18.0)];

/// Pieces of a wall whose normals have at least this cosine count as one plane.
const ALIGNED: f64 = 0.9;

/// Two walls are about parallel if their normals have a cosine below this, so a corner of 45 degrees is still one.
pub(crate) const OPPOSED: f64 = -0.72;

/// A plane with less than this share of the area of another is the rounding of a corner.
const CHAMFER: f64 = 0.01;

/// A length, an area or a volume, as on Cartesian axes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Portion {
    pub measure: f64,
    pub centroid: Vector,
}

impl Portion {
    pub fn of(bounds: Bounds) -> Self {
        Self { measure: bounds.measure(), centroid: bounds.centre() }
    }

    pub fn add(&mut self, other: Self) {
        self.measure += other.measure;
        if self.measure > 0.0 {
            self.centroid += (other.centroid - self.centroid) * (other.measure / self.measure);
        }
    }
}

/// A line that stands for a strip of this `width`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Strip {
    pub line: Bounds,
    pub width: f64,
}

impl Strip {
    /// The points and weights of a Gauss rule.
    pub fn points(&self) -> impl Iterator<Item = (Vector, f64)> {
        let measure = self.width * self.line.measure();
        GAUSS_3.iter().map(move |&(place, weight)| (self.line.at(Vector::repeat(place)), weight * measure))
    }
}

/// A piece of a wall that is about flat.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Wall {
    pub side: Side,
    pub area: Portion,
    /// The integral of the outward normal.
    pub vector_area: Vector,
}

impl Wall {
    pub fn flat(side: Side, vector_area: Vector, centroid: Vector) -> Self {
        Self { side, area: Portion { measure: vector_area.norm(), centroid }, vector_area }
    }

    pub fn normal(&self) -> Vector {
        self.vector_area.try_normalize(0.0).unwrap_or_default()
    }

    /// How far a `point` is from its plane, on the open side.
    pub fn depth(&self, point: Vector) -> f64 {
        self.normal().dot(&(self.area.centroid - point))
    }

    /// The nearest point of its plane, where distances are counted in cells of this `size`.
    pub fn foot(&self, point: Vector, size: Vector) -> Vector {
        let way = self.normal().component_mul(&size).component_mul(&size);
        point + way * (self.depth(point) / way.dot(&self.normal()))
    }

    fn add(&mut self, other: &Self) {
        self.area.add(other.area);
        self.vector_area += other.vector_area;
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Section {
    pub open: Portion,
    /// A quadrature of that, unless it is a volume.
    pub strips: Vec<Strip>,
    pub walls: Vec<Wall>,
    /// About how much wall is there that could not be traced.
    pub missed_area: f64,
}

impl Section {
    pub fn add_box(&mut self, bounds: Bounds) {
        match (bounds.axes().count(), bounds.axes().next()) {
            (2, Some(axis)) => GAUSS_3.iter().for_each(|&(place, weight)| {
                let line = bounds.flat_at(axis, bounds.at(Vector::repeat(place))[axis]);
                self.add_strip(Strip { line, width: weight * bounds.size()[axis] });
            }),
            (3, _) => self.open.add(Portion::of(bounds)),
            _ => self.add_strip(Strip { line: bounds, width: 1.0 }),
        }
    }

    pub fn add_strip(&mut self, strip: Strip) {
        self.open.add(Portion { measure: strip.width * strip.line.measure(), centroid: strip.line.centre() });
        self.strips.push(strip);
    }

    pub fn add_wall(&mut self, piece: Wall) {
        let normal = piece.normal();
        match self
            .walls
            .iter_mut()
            .find(|wall| wall.side == piece.side && wall.normal().dot(&normal) > ALIGNED)
        {
            Some(wall) => wall.add(&piece),
            None => self.walls.extend((piece.area.measure > 0.0).then_some(piece)),
        }
    }

    /// Puts the largest wall first, and adds each chamfer to a plane beside it.
    pub fn tidy(&mut self) {
        self.walls.sort_by(|a, b| b.area.measure.total_cmp(&a.area.measure));
        for piece in std::mem::take(&mut self.walls) {
            let cosine = |wall: &Wall| wall.normal().dot(&piece.normal());
            let larger = self.walls.iter_mut().filter(|wall| {
                wall.side == piece.side
                    && piece.area.measure < CHAMFER * wall.area.measure
                    && cosine(wall) > 0.0
            });
            match larger.max_by(|a, b| cosine(a).total_cmp(&cosine(b))) {
                Some(wall) => wall.add(&piece),
                None => self.walls.push(piece),
            }
        }
        self.strips.shrink_to_fit();
        self.walls.shrink_to_fit();
    }
}

/// How far a `point` is within the open part that some `walls` bound, and the wall that decides it.
pub(super) fn depth_within(walls: &[Wall], point: Vector) -> Option<(f64, &Wall)> {
    let distance = |wall: &&Wall| (wall.area.centroid - point).norm_squared();
    let nearest = walls.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
    Some(walls.iter().fold((nearest.depth(point), nearest), |best, wall| {
        let is_convex = nearest.depth(wall.area.centroid) + wall.depth(nearest.area.centroid) >= 0.0;
        if (wall.depth(point) < best.0) == is_convex { (wall.depth(point), wall) } else { best }
    }))
}
