//! The points of a mean: in each part, a product of one rule an axis.

use super::reduction::Cloud;
use super::seeds::Flags;
use super::{Patch, Pole};
use crate::grid::{Geometry, Mesh};
use crate::problem::{Course, Enclosure, Enclosures, Profiles, Sample, Scrutiny, ShortVec};
use crate::space::quadrature::{Effort, GAUSS_3, GAUSS_10, Gauss, Partition};

/// The error of a mean where the profiles are smooth between jumps along the axes.
const PRECISION: f64 = 1e-9;

/// A curved jump is sampled evenly, with about this many points in all, and within these bounds for each axis of the
/// part of a cell next to a node.
const CURVED_POINTS: f64 = 2e6;
const POINTS_AN_AXIS: [f64; 2] = [2.0, 64.0];

/// A line that has no other axes to share the effort with is halved until this many pieces are rough.
const MOST_ROUGH_ON_A_LINE: usize = 256;

/// A rule with more points than smooth profiles get is tested for a product, at up to this many points an axis.
const TESTED_AN_AXIS: usize = 24;

/// Coordinates and their weights.
type Line = Vec<(f64, f64)>;
type Ends = [[f64; 2]; 3];

pub(super) struct Rule<'a> {
    mesh: &'a Mesh,
    profiles: &'a Profiles,
    sizes: &'a [f64],
    axes: usize,
    /// How finely a part is cut along each axis.
    shared: Fineness,
}

#[derive(Clone, Copy)]
struct Fineness {
    most_rough: usize,
    gauss: Gauss,
    /// The longest piece, as a share of the part.
    longest: f64,
}

impl Fineness {
    const OF_A_LINE: Self = Self { most_rough: MOST_ROUGH_ON_A_LINE, gauss: GAUSS_10, longest: 1.0 };
}

impl<'a> Rule<'a> {
    /// For `parts` rough parts that extend along so many `axes`.
    pub fn new(mesh: &'a Mesh, profiles: &'a Profiles, sizes: &'a [f64], axes: usize, parts: usize) -> Self {
        let an_axis = (CURVED_POINTS / parts as f64).powf((axes as f64).recip());
        let most_rough = 1 << (an_axis.clamp(POINTS_AN_AXIS[0], POINTS_AN_AXIS[1]) as usize).ilog2();
        // A survey along the axes does not see a jump that cuts off a corner.
        let longest = if profiles.is_opaque() { (most_rough as f64).recip() } else { 1.0 };
        let shared =
            if axes == 1 { Fineness::OF_A_LINE } else { Fineness { most_rough, gauss: GAUSS_3, longest } };
        Self { mesh, profiles, sizes, axes, shared }
    }

    pub fn reduced(&self, patch: &Patch) -> Result<Vec<Sample>, Pole> {
        let (mut points, mut is_unbounded) = (Vec::new(), false);
        for part in &patch.parts {
            let fineness =
                Fineness { longest: if part.is_core { self.shared.longest } else { 1.0 }, ..self.shared };
            let rough = if part.is_rough { patch.rough } else { 0 };
            let lines: [Line; 3] =
                std::array::from_fn(|axis| self.along(part.ends, axis, rough, fineness, &mut is_unbounded));
            let is_many = self.axes > 1 && lines.iter().any(|line| line.len() > GAUSS_3.len());
            let factored =
                (is_many && !is_unbounded).then(|| self.factored(part.ends, rough, &lines)).flatten();
            points.extend(product(&factored.unwrap_or(lines)));
        }
        points.retain(|point| patch.cut.is_none_or(|node| self.mesh.is_open_at(node, point.x)));
        match Cloud::new(self.profiles, patch.rough, patch.node, points) {
            Some(cloud) if is_unbounded && cloud.diverges() => {
                Err(Pole(patch.node[..self.mesh.dimension].to_vec()))
            }
            cloud => Ok(cloud.map(Cloud::reduced).unwrap_or_default()),
        }
    }

    /// If the profiles are products of one factor an axis, each factor gets the effort of a line, and then a few points.
    fn factored(&self, ends: Ends, rough: u32, lines: &[Line; 3]) -> Option<[Line; 3]> {
        let tested = lines
            .each_ref()
            .map(|line| line.iter().copied().step_by(line.len().div_ceil(TESTED_AN_AXIS)).collect::<Line>());
        let values: Vec<([f64; 3], ShortVec<f64>)> = product(&tested)
            .map(|point| (point.x, Flags::select(rough, self.profiles.values_at(point.x))))
            .collect();
        let mut sizes = Flags::select(rough, self.sizes.iter().copied());
        for (_, values) in &values {
            sizes.iter_mut().zip(values).for_each(|(size, value)| *size = size.max(value.abs()));
        }
        let height = |values: &[f64]| {
            values.iter().zip(&sizes).map(|(value, size)| value.abs() / size).fold(0.0, f64::max)
        };
        let top = (0..values.len()).max_by(|&a, &b| height(&values[a].1).total_cmp(&height(&values[b].1)))?;
        let (pivot, at_pivot) = &values[top];
        let strides = [1, tested[0].len(), tested[0].len() * tested[1].len()];
        let is_product = |(point, (_, own)): (usize, &([f64; 3], ShortVec<f64>))| {
            let level =
                |point: usize, axis: usize| point / strides[axis] % tested[axis].len() * strides[axis];
            (0..own.len()).all(|at| {
                let factor =
                    |axis: usize| values[top - level(top, axis) + level(point, axis)].1[at] / at_pivot[at];
                let expected = if at_pivot[at] == 0.0 {
                    0.0
                } else {
                    at_pivot[at] * (0..3).map(factor).product::<f64>()
                };
                (own[at] - expected).abs() <= PRECISION * sizes[at]
            })
        };
        if height(at_pivot) == 0.0 || !values.iter().enumerate().all(is_product) {
            return None;
        }
        let through_pivot = |axis: usize| {
            let mut slice = pivot.map(|x| [x; 2]);
            slice[axis] = ends[axis];
            let fine: [Line; 3] =
                std::array::from_fn(|axis| self.along(slice, axis, rough, Fineness::OF_A_LINE, &mut false));
            let total: f64 = fine[axis].iter().map(|(_, weight)| weight).sum();
            let few = Cloud::new(self.profiles, rough, *pivot, product(&fine).collect())?.reduced();
            let few: Line = few.into_iter().map(|point| (point.x[axis], total * point.weight)).collect();
            Some(if few.is_empty() { vec![(pivot[axis], total)] } else { few })
        };
        Some([through_pivot(0)?, through_pivot(1)?, through_pivot(2)?])
    }

    /// The rule along one axis of a box, for the `rough` profiles.
    fn along(
        &self,
        ends: Ends,
        axis: usize,
        rough: u32,
        fineness: Fineness,
        is_unbounded: &mut bool,
    ) -> Line {
        let (line, course) = (&self.mesh.lines[axis], Course::moving(ends[axis][0], ends[axis][1]));
        if course.travel == 0.0 {
            return vec![(course.from, 1.0)];
        }
        let enclose = |[from, to]: [f64; 2]| {
            let mut x = ends.map(|[from, to]| Course::resting(from, to));
            x[axis] = Course::moving(course.after(from), course.after(to));
            let mut all =
                if rough == 0 { Enclosures::new() } else { self.profiles.enclose(x, Scrutiny::Close) };
            all.iter_mut()
                .enumerate()
                .filter(|&(profile, _)| rough & Flags::bit(profile) == 0)
                .for_each(|(_, one)| *one = Enclosure::ZERO);
            all
        };
        let Fineness { most_rough, gauss, longest } = fineness;
        let partition =
            Partition::new(enclose, Effort { precision: PRECISION, floors: self.sizes, most_rough });
        *is_unbounded |= partition.is_unbounded;
        let mut points = Vec::new();
        partition.for_each_point(gauss, longest, line.geometry == Geometry::Spherical, |place, weight| {
            points.push((course.after(place), weight * course.travel * line.area(course.after(place))));
        });
        points
    }
}

/// With x fastest.
fn product([xs, ys, zs]: &[Line; 3]) -> impl Iterator<Item = Sample> {
    let rows = zs.iter().flat_map(move |z| ys.iter().map(move |y| (y, z)));
    rows.flat_map(move |(y, z)| {
        xs.iter().map(move |x| Sample { x: [x.0, y.0, z.0], weight: x.1 * y.1 * z.1 })
    })
}
