//! Cuts a box by a shape. It is split until each part has one flat wall or none, which follows corners too.
//!
//! A rectangle is then integrated along lines that end on the wall (Saye, SIAM J. Sci. Comput. 37, 2015), and a block as cones
//! whose tip is on the wall.

use smallvec::SmallVec;

use super::section::{GAUSS_3, Portion, Section, Strip, Wall};
use super::territory::{Crossing, Cutter, Territory};
use super::{Bounds, Vector};

/// How far a wall may be from a plane, as a share of its box, and how often a box may be split.
#[derive(Clone, Copy)]
pub(super) struct Fineness {
    flatness: f64,
    levels: usize,
}

impl Fineness {
    /// The work for a corner grows with the levels, but that for an edge in 3D doubles with each.
    pub fn of_cell(dimension: usize) -> Self {
        if dimension < 3 { Self { flatness: 0.005, levels: 20 } } else { Self { flatness: 0.03, levels: 4 } }
    }

    /// The rule on a face is of high order, and so needs no flatter wall than a block does.
    pub const OF_FACE: Self = Self { flatness: 0.03, levels: 14 };
}

/// Splitting ends at a level with more parts than this, as along a thin film.
const MOST_PARTS: usize = 1024;

/// A hidden point that is nearer than this share to a face would leave a sliver, so the box is split in the middle there.
const SLIVER: f64 = 1e-3;

/// What the corners and the edges of a box show.
struct Glimpse {
    bounds: Bounds,
    is_open: [bool; 8],
    /// Each with the corners of its edge.
    crossings: SmallVec<[([usize; 2], Crossing); 6]>,
    /// A point that they do not account for.
    hidden: Option<Vector>,
}

/// The open part of a face, and the walls on it, which have that part to their left.
struct Polygon {
    area: Portion,
    chords: SmallVec<[[Crossing; 2]; 2]>,
}

impl Glimpse {
    /// For the face whose `corners` go round anticlockwise.
    fn polygon(&self, corners: [usize; 4]) -> Polygon {
        let (mut points, mut crossings) = (SmallVec::<[Vector; 8]>::new(), SmallVec::<[_; 4]>::new());
        for (from, to) in (0..4).map(|at| (corners[at], corners[(at + 1) % 4])) {
            points.extend(self.is_open[from].then(|| self.bounds.corner(from)));
            if let Some(&(_, crossing)) =
                self.crossings.iter().find(|(edge, _)| *edge == [from.min(to), from.max(to)])
            {
                points.push(crossing.point);
                crossings.push((crossing, self.is_open[from]));
            }
        }
        let mut area = Portion::default();
        for pair in points.windows(2).skip(1) {
            let measure = (pair[0] - points[0]).cross(&(pair[1] - points[0])).norm() / 2.0;
            area.add(Portion { measure, centroid: (points[0] + pair[0] + pair[1]) / 3.0 });
        }
        let exits = crossings.iter().enumerate().filter(|(_, (_, is_exit))| *is_exit);
        Polygon {
            area,
            chords: exits.map(|(at, &(exit, _))| [exit, crossings[(at + 1) % crossings.len()].0]).collect(),
        }
    }

    fn polygons(&self) -> impl Iterator<Item = (usize, bool, Polygon)> {
        (0..6).map(|face| {
            let (axis, upper) = (face / 2, face % 2 == 1);
            let (base, [u, v]) = (usize::from(upper) << axis, [1, 2].map(|next| 1 << ((axis + next) % 3)));
            let corners = if upper { [0, u, u | v, v] } else { [0, v, u | v, u] };
            (axis, upper, self.polygon(corners.map(|corner| base | corner)))
        })
    }

    fn mean_crossing(&self) -> Vector {
        self.crossings.iter().map(|(_, crossing)| crossing.point).sum::<Vector>()
            / self.crossings.len() as f64
    }

    /// Whether the wall is all of one side.
    fn has_only(&self, like: &Crossing) -> bool {
        self.crossings.iter().all(|(_, crossing)| crossing.side == like.side)
    }

    fn place_to_split(&self) -> Vector {
        let (Bounds { low, high }, centre) = (self.bounds, self.bounds.centre());
        let has_room =
            |axis: usize, x: f64| (x - low[axis]).min(high[axis] - x) > SLIVER * (high[axis] - low[axis]);
        Vector::from_fn(|axis, _| {
            self.hidden.map(|point| point[axis]).filter(|&x| has_room(axis, x)).unwrap_or(centre[axis])
        })
    }

    /// Takes the walls as straight between the crossings.
    fn add_roughly(&self, section: &mut Section) {
        match self.bounds.axes().count() {
            _ if self.crossings.is_empty() && self.is_open[0] => section.add_box(self.bounds),
            _ if self.crossings.is_empty() => {}
            1 => {
                let ([_, end], Crossing { point, side }) = self.crossings[0];
                let inner = self.bounds.corner(if self.is_open[0] { 0 } else { end });
                if inner != point {
                    section.add_box(Bounds::between(inner, point));
                }
                let onward = self.bounds.size().normalize();
                section.add_wall(Wall::flat(side, if self.is_open[0] { onward } else { -onward }, point));
            }
            2 => {
                let Polygon { area, chords } = self.polygon([0, 1, 3, 2]);
                section.add_strip(Strip {
                    line: Bounds::between(area.centroid, area.centroid),
                    width: area.measure,
                });
                chords.iter().for_each(|&[from, to]| self.add_line(from, to.point, section));
            }
            _ => self.add_cones(self.mean_crossing(), section),
        }
    }

    /// Adds a straight wall to a rectangle, whose open part is to its left.
    fn add_line(&self, from: Crossing, to: Vector, section: &mut Section) {
        let [u, v] = [1, 2].map(|corner| (self.bounds.corner(corner) - self.bounds.low).normalize());
        section.add_wall(Wall::flat(
            from.side,
            (to - from.point).cross(&u.cross(&v)),
            (from.point + to) / 2.0,
        ));
    }

    fn add_cones(&self, tip: Vector, section: &mut Section) {
        for (axis, upper, Polygon { area, chords }) in self.polygons() {
            let height = (self.bounds.face(axis, upper).low[axis] - tip[axis]).abs();
            section.open.add(Portion {
                measure: area.measure * height / 3.0,
                centroid: 0.75 * area.centroid + 0.25 * tip,
            });
            for [a, b] in chords {
                let vector_area = (a.point - b.point).cross(&(tip - b.point)) / 2.0;
                // Where two sides meet, each gets half.
                for side in [a.side, b.side] {
                    section.add_wall(Wall::flat(side, vector_area / 2.0, (a.point + b.point + tip) / 3.0));
                }
            }
        }
    }
}

impl<T: Territory> Cutter<'_, T> {
    pub fn cut(&self, bounds: Bounds, fineness: Fineness) -> Section {
        let (mut section, mut parts) = (Section::default(), vec![bounds]);
        for level in 0..=fineness.levels {
            let is_last = level == fineness.levels || parts.len() > MOST_PARTS;
            for part in std::mem::take(&mut parts) {
                let glimpse = self.glimpse(part);
                if glimpse.hidden.is_none() && self.add_if_flat(&glimpse, fineness.flatness, &mut section) {
                    continue;
                }
                if is_last {
                    glimpse.add_roughly(&mut section);
                    section.missed_area += glimpse.hidden.map_or(0.0, |_| part.cross_section());
                } else {
                    let axes = part.axes().count();
                    parts.extend(
                        part.split_at(glimpse.place_to_split()).filter(|part| part.axes().count() == axes),
                    );
                }
            }
        }
        section.tidy();
        section
    }

    fn glimpse(&self, bounds: Bounds) -> Glimpse {
        let mut glimpse = Glimpse { bounds, is_open: [false; 8], crossings: SmallVec::new(), hidden: None };
        if let Some(is_open) = self.is_open_within(bounds) {
            return Glimpse { is_open: [is_open; 8], ..glimpse };
        }
        let corners: SmallVec<[Vector; 8]> = bounds.corners().collect();
        corners
            .iter()
            .zip(&mut glimpse.is_open)
            .for_each(|(&corner, is_open)| *is_open = self.is_open(corner));
        let is_open = &glimpse.is_open[..corners.len()];
        if is_open.iter().all(|&own| own == is_open[0]) {
            return Glimpse { hidden: self.hidden_in(bounds, is_open[0]), ..glimpse };
        }
        for edge in bounds.edges() {
            let ends = edge.map(|corner| corners[corner]);
            if is_open[edge[0]] != is_open[edge[1]] {
                glimpse.crossings.extend(self.crossing(ends).map(|(crossing, _)| (edge, crossing)));
            } else if glimpse.hidden.is_none() {
                glimpse.hidden = self.hidden_on(ends, is_open[edge[0]], bounds);
            }
        }
        if let (2, [(_, Crossing { point, .. })]) = (corners.len(), &glimpse.crossings[..]) {
            // A line may cross three walls.
            let rest = |end: usize| [corners[end], point + (corners[end] - point) * SLIVER];
            glimpse.hidden = (0..2).find_map(|end| self.hidden_on(rest(end), is_open[end], bounds));
        }
        glimpse
    }

    fn add_if_flat(&self, glimpse: &Glimpse, flatness: f64, section: &mut Section) -> bool {
        match (glimpse.bounds.axes().count(), glimpse.crossings.len()) {
            (_, 0) | (1, _) => glimpse.add_roughly(section),
            (2, 2) => return self.add_flat_rectangle(glimpse, flatness, section).is_some(),
            (2, _) => return false,
            _ => {
                return self
                    .tip_of_flat_wall(glimpse, flatness)
                    .map(|tip| glimpse.add_cones(tip, section))
                    .is_some();
            }
        }
        true
    }

    fn add_flat_rectangle(&self, glimpse: &Glimpse, flatness: f64, section: &mut Section) -> Option<()> {
        let (bounds, size) = (glimpse.bounds, glimpse.bounds.size());
        let [from, to] = glimpse.polygon([0, 1, 3, 2]).chords[0];
        let chord = to.point - from.point;
        let base = bounds
            .axes()
            .max_by(|&a, &b| (chord[a] / size[a]).abs().total_cmp(&(chord[b] / size[b]).abs()))?;
        let mut found = SmallVec::<[(Crossing, Strip); 3]>::new();
        for &(place, weight) in GAUSS_3 {
            let on_chord = from.point + chord * place;
            let Bounds { low, high } = bounds.flat_at(base, on_chord[base]);
            let (crossing, starts_open) = self.crossing([low, high])?;
            if !glimpse.has_only(&crossing)
                || (crossing.point - on_chord).norm() > flatness * (high - low).norm()
            {
                return None;
            }
            let line = Bounds::between(if starts_open { low } else { high }, crossing.point);
            found.push((crossing, Strip { line, width: weight * chord[base].abs() }));
        }
        found
            .iter()
            .filter(|(_, strip)| strip.line.low != strip.line.high)
            .for_each(|&(_, strip)| section.add_strip(strip));
        let (mut before, mut after, span) = (bounds, bounds, Bounds::between(from.point, to.point));
        (before.high[base], after.low[base]) = (span.low[base], span.high[base]);
        for (beside, corner) in [(before, 0), (after, 3)] {
            if glimpse.is_open[corner] && beside.size()[base] > 0.0 {
                section.add_box(beside);
            }
        }
        let onward = found.iter().map(|&(crossing, _)| crossing).chain([to]);
        onward.fold(from, |last, next| {
            glimpse.add_line(last, next.point, section);
            next
        });
        Some(())
    }

    /// The middle of the wall in a block, if that wall is flat.
    fn tip_of_flat_wall(&self, glimpse: &Glimpse, flatness: f64) -> Option<Vector> {
        let (bounds, mean, mut vector_area) = (glimpse.bounds, glimpse.mean_crossing(), Vector::zeros());
        for (axis, upper, polygon) in glimpse.polygons() {
            vector_area[axis] += if upper { -polygon.area.measure } else { polygon.area.measure };
        }
        let normal = vector_area.try_normalize(0.0)?;
        let reach = normal.component_mul(&bounds.size());
        let (axis, tolerance) = (reach.iamax(), flatness * reach.norm());
        let [low, high] = [false, true].map(|upper| {
            let mut end = mean;
            end[axis] = bounds.face(axis, upper).low[axis];
            end
        });
        let (middle, _) = self.crossing([low, high])?;
        let is_near = |point: Vector| normal.dot(&(point - mean)).abs() <= tolerance;
        let is_flat =
            is_near(middle.point) && glimpse.crossings.iter().all(|(_, crossing)| is_near(crossing.point));
        (is_flat && glimpse.has_only(&middle)).then_some(middle.point)
    }
}
