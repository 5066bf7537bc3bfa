//! The least and the largest value of a field, which at high order lie between its nodes.

use super::FieldData;
use super::field_data::extreme;

/// Each step of Newton's method takes differences over a distance that is this many times less. The value is off by the
/// square of the distance that is left.
const STEPS: i32 = 4;
const CLOSING_IN: f64 = 6.0;

/// The sweeps over the axes that find the top of a quadratic. They are cheap, and a narrow oblique ridge takes many.
const MOST_SWEEPS: usize = 500;

impl FieldData<'_> {
    /// The smallest value: at a node or on a curved wall, or at high order near the lowest node.
    pub fn min(&self) -> f64 {
        self.extreme(-1.0)
    }

    /// The largest value, likewise.
    pub fn max(&self) -> f64 {
        self.extreme(1.0)
    }

    /// The coordinates of [`Self::min`]. Of several nodes it takes the first.
    pub fn position_of_min(&self) -> Vec<f64> {
        self.extremum(-1.0).1
    }

    /// The coordinates of [`Self::max`].
    pub fn position_of_max(&self) -> Vec<f64> {
        self.extremum(1.0).1
    }

    fn extreme(&self, sign: f64) -> f64 {
        if self.mesh.is_high_order() || self.mesh.cuts.is_some() {
            self.extremum(sign).0
        } else {
            self.extreme_at_nodes(sign)
        }
    }

    pub(crate) fn extreme_at_nodes(&self, sign: f64) -> f64 {
        extreme(&self.mesh, self.values(), sign)
    }

    fn extremum(&self, sign: f64) -> (f64, Vec<f64>) {
        let (whole, mut best) = (self.mesh.whole(), self.extreme_at_nodes(sign));
        let own = self.nodes().zip(self.values()).find(|&(_, &value)| value == best);
        let node = self.mesh.ranks().least(own.map(|(node, _)| node)).unwrap_or(0);
        let (mut position, index) = (whole.position(node), whole.lattice.index(node));
        let axes = || (0..whole.dimension).filter(|&axis| self.mesh.is_high_order_along(axis));
        let mut gaps = [0.0; 3];
        for (axis, line) in axes().map(|axis| (axis, &whole.lines[axis])) {
            gaps[axis] =
                line.halves_at(index[axis]).map(|(interval, _)| line.gaps[interval]).fold(0.0, f64::max);
        }
        let mut trust = 2.0;
        for step in (0..STEPS).filter(|_| self.mesh.is_high_order()) {
            let spacings = gaps.map(|gap| gap / 2.0 / CLOSING_IN.powi(step));
            let mut gains = |spacings: [f64; 3]| {
                let (value, point) =
                    self.newton_step(sign, &position, spacings, trust * CLOSING_IN.powi(step));
                (sign * value > sign * best).then(|| (best, position) = (value, point)).is_some()
            };
            // On the wall of a hole and on a curved ridge no quadratic fits, but a parabola along some axis does.
            let alone = |axis: usize| [0, 1, 2].map(|own| if own == axis { spacings[own] } else { 0.0 });
            if !gains(spacings) && axes().filter(|&axis| gains(alone(axis))).count() == 0 {
                trust /= 2.0;
            }
        }
        self.on_walls(sign).filter(|&(value, _)| sign * value > sign * best).unwrap_or((best, position))
    }

    /// The value and the position at the extreme of a quadratic that is fitted at points `spacings` apart, within the box
    /// and within `reach` spacings of `start`. An axis with no spacing is left alone.
    fn newton_step(&self, sign: f64, start: &[f64], spacings: [f64; 3], reach: f64) -> (f64, Vec<f64>) {
        let (lines, mut middle, mut limits) =
            (&self.mesh.whole().lines, start.to_vec(), [[-reach, reach]; 3]);
        let axes = || (0..start.len()).filter(|&axis| spacings[axis] > 0.0);
        for axis in axes().filter(|&axis| !lines[axis].is_periodic()) {
            let ([low, high], spacing) = (lines[axis].ends(), spacings[axis]);
            middle[axis] = start[axis].max(low + spacing).min(high - spacing);
            limits[axis] = [low, high].map(|end| ((end - middle[axis]) / spacing).clamp(-reach, reach));
        }
        let at = |offsets: [f64; 3]| {
            let mut point = middle.clone();
            for (axis, line) in axes().map(|axis| (axis, &lines[axis])) {
                let ([low, high], x) = (line.ends(), middle[axis] + offsets[axis] * spacings[axis]);
                point[axis] = if line.is_periodic() {
                    low + (x - low).rem_euclid(line.length())
                } else {
                    x.clamp(low, high)
                };
            }
            (self.at_position(&point).unwrap_or(f64::NAN), point)
        };

        let here = at([0.0; 3]).0;
        let rises = |i: usize, j: usize| {
            [-1.0, 1.0].map(|side| {
                sign * (at([0, 1, 2].map(|axis| if axis == i || axis == j { side } else { 0.0 })).0 - here)
            })
        };
        let (mut gradient, mut hessian) = ([0.0; 3], [[0.0; 3]; 3]);
        for i in axes() {
            let [below, above] = rises(i, i);
            (gradient[i], hessian[i][i]) = ((above - below) / 2.0, above + below);
            for j in axes().filter(|&j| j < i) {
                hessian[i][j] = (rises(i, j).iter().sum::<f64>() - hessian[i][i] - hessian[j][j]) / 2.0;
                hessian[j][i] = hessian[i][j];
            }
        }

        let mut offsets = [0.0; 3];
        for _ in 0..MOST_SWEEPS {
            let before = offsets;
            for i in axes() {
                let slope =
                    gradient[i] + axes().filter(|&j| j != i).map(|j| hessian[i][j] * offsets[j]).sum::<f64>();
                let top = slope / (-hessian[i][i]).max(f64::MIN_POSITIVE);
                offsets[i] = if top.is_nan() { 0.0 } else { top.clamp(limits[i][0], limits[i][1]) };
            }
            if offsets == before {
                break;
            }
        }
        at(offsets)
    }

    /// The extreme among the curved walls.
    fn on_walls(&self, sign: f64) -> Option<(f64, Vec<f64>)> {
        let (mesh, ranks) = (self.mesh.cuts.as_ref().map(|_| &self.mesh)?, self.mesh.ranks());
        let walls =
            mesh.wall_blends().iter().filter(|(_, blend)| mesh.slab.own_nodes().contains(&blend.0[0].0));
        let values = walls.map(|(point, blend)| match (self.embedded.as_ref(), blend.0[0].0) {
            (Some(embedded), node) if embedded.has_foot(node) => {
                (sign * self.values[node], embedded.point_of(mesh, node))
            }
            _ => (sign * blend.bounded(&self.values), *point),
        });
        let better = |a: [f64; 4], b: [f64; 4]| if b[0] > a[0] { b } else { a };
        let own = values
            .map(|(value, point)| [value, point.x, point.y, point.z])
            .fold([f64::NEG_INFINITY; 4], better);
        let [value, point @ ..] = ranks.reduce(own, better);
        Some((sign * value, mesh.wrapped(point.into())[..mesh.dimension].to_vec()))
    }
}
