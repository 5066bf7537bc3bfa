//! The least and the largest value of a field, which at high order lie between its nodes.

use super::FieldData;
use super::field_data::extreme;

/// Each sweep over the axes fits parabolas through points that are this many times closer. The value is off by the square of
/// the distance that is left.
const SWEEPS: i32 = 4;
const CLOSING_IN: f64 = 6.0;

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
        let axes = (0..whole.dimension).filter(|&axis| self.mesh.is_high_order_along(axis));
        for (sweep, axis) in (0..SWEEPS).flat_map(|sweep| axes.clone().map(move |axis| (sweep, axis))) {
            let (line, mut point) = (&whole.lines[axis], position.clone());
            let gap =
                line.halves_at(index[axis]).map(|(interval, _)| line.gaps[interval]).fold(0.0, f64::max);
            let ([start, end], reach) = (line.ends(), gap / 2.0 / CLOSING_IN.powi(sweep));
            let within = |x: f64, margin: f64| {
                if line.is_periodic() { x } else { x.clamp(start + margin, end - margin) }
            };
            let mut value_at = |x: f64| {
                point[axis] = if line.is_periodic() {
                    start + (x - start).rem_euclid(line.length())
                } else {
                    within(x, 0.0)
                };
                (self.at_position(&point).unwrap_or(f64::NAN), point[axis])
            };
            let middle = within(position[axis], reach.min(line.length() / 4.0));
            let [below, here, above] = [-reach, 0.0, reach].map(|offset| value_at(middle + offset).0);
            let shift = reach * (above - below) / (2.0 * (2.0 * here - above - below));
            let (value, x) = value_at(middle + if shift.is_nan() { 0.0 } else { shift.clamp(-gap, gap) });
            if sign * value > sign * best {
                (best, position[axis]) = (value, x);
            }
        }
        self.on_walls(sign).filter(|&(value, _)| sign * value > sign * best).unwrap_or((best, position))
    }

    /// The extreme among the curved walls.
    fn on_walls(&self, sign: f64) -> Option<(f64, Vec<f64>)> {
        let (mesh, ranks) = (self.mesh.cuts.as_ref().map(|_| &self.mesh)?, self.mesh.ranks());
        let walls =
            mesh.wall_blends().iter().filter(|(_, blend)| mesh.slab.own_nodes().contains(&blend.0[0].0));
        let values = walls.map(|(point, blend)| match (self.footing.as_ref(), blend.0[0].0) {
            (Some(footing), node) if footing.has_foot(node) => {
                (sign * self.values[node], footing.point_of(mesh, node))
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
