//! Functions that the grid defines, which formulas call as they do data. None counts as rough data, whose means would be taken.

use std::sync::Arc;

use super::Orders;
use crate::grid::{Line, Mesh};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Nodal {
    /// Of a coordinate along this axis and a place: the delta function there. It is the node's basis function at that place over the
    /// node's measure, which gives the right total and the right moments (Peskin, Acta Numerica 11, 2002, for degree 1).
    Delta(usize),
    /// Of the coordinates of a point: the factor that gives the product of those the total 1 where walls take a part of the cells.
    DeltaShare,
    /// Of the radius: the divergence of the radial direction, at degree 1 as the difference of a cell's faces over its volume.
    Curvature,
    /// Of the radius: its reciprocal, and 0 at the centre.
    Reciprocal,
    /// Of the radius: 1 at the centre, and 0 anywhere else.
    Centre,
    /// The same on an axis of high order, and 0 on any other.
    CentreOfElement,
    /// The least extent of the box over the square of the shortest gap.
    Penalty,
}

/// One of them on some mesh.
#[derive(Clone)]
pub(crate) struct NodalFunction {
    pub kind: Nodal,
    /// A parameter may be read before there is a mesh.
    on: Option<Arc<(Arc<Mesh>, Measures)>>,
}

/// Those of the nodes along each axis.
type Measures = [Vec<f64>; 3];

impl Nodal {
    pub fn name(self) -> &'static str {
        match self {
            Self::Delta(_) => "delta",
            Self::DeltaShare => "share_of_delta",
            Self::Curvature => "curvature",
            Self::Reciprocal => "reciprocal",
            Self::Centre | Self::CentreOfElement => "centre",
            Self::Penalty => "penalty",
        }
    }

    pub fn on(self, mesh: Option<&Arc<Mesh>>) -> NodalFunction {
        let measures = |mesh: &Arc<Mesh>| mesh.whole().lines.each_ref().map(Line::measures);
        NodalFunction { kind: self, on: mesh.map(|mesh| Arc::new((mesh.clone(), measures(mesh)))) }
    }
}

impl NodalFunction {
    pub fn derivative(&self, orders: Orders, at: [f64; 3]) -> f64 {
        let Some((mesh, measures)) = self.on.as_deref() else { return f64::NAN };
        let lines = &mesh.whole().lines;
        match (self.kind, orders) {
            (Nodal::Delta(axis), [0, 0, _]) => {
                let (line, node) = (&lines[axis], nearest_node(&lines[axis], at[0]));
                // At the centre of a radial grid it is a line or a point, and not a surface.
                let area = Some(line.area(at[1])).filter(|&area| area > 0.0).unwrap_or(1.0);
                area * basis_value(line, node, at[1]) / measures[axis][node]
            }
            (Nodal::Delta(axis), [0, 1, _]) => {
                let step = f64::EPSILON.cbrt() * lines[axis].length() / lines[axis].gaps.len() as f64;
                let [below, above] =
                    [-step, step].map(|step| self.derivative([0; 3], [at[0], at[1] + step, 0.0]));
                (above - below) / (2.0 * step)
            }
            (Nodal::DeltaShare, [0, 0, 0]) => open_share(mesh, measures, at).map_or(1.0, f64::recip),
            (Nodal::Curvature, [0, 0, 0]) if lines[0].basis().is_some() => {
                Some(lines[0].geometry.power() as f64 / at[0]).filter(|_| at[0] > 0.0).unwrap_or(0.0)
            }
            (Nodal::Curvature, [0, 0, 0]) => {
                let (line, node) = (&lines[0], nearest_node(&lines[0], at[0]));
                let face = |interval: Option<usize>| {
                    line.area(interval.map_or(line.nodes[node], |own| line.midpoint(own)))
                };
                (face(line.interval_after(node)) - face(line.interval_before(node))) / measures[0][node]
            }
            (Nodal::Reciprocal, [order, 0, 0]) if at[0] > 0.0 => {
                (1..=order).fold(at[0].recip(), |slope, nth| -f64::from(nth) * slope / at[0])
            }
            (Nodal::Centre, [0, 0, 0]) => f64::from(at[0] == 0.0),
            (Nodal::CentreOfElement, [0, 0, 0]) => f64::from(lines[0].basis().is_some() && at[0] == 0.0),
            (Nodal::Penalty, [0, 0, 0]) => {
                lines[..mesh.dimension].iter().map(Line::length).fold(f64::INFINITY, f64::min)
                    / mesh.shortest_gap().powi(2)
            }
            _ => 0.0,
        }
    }

    /// Bounds of that while each argument stays `within` its interval.
    pub fn range(&self, orders: Orders, within: [[f64; 2]; 3]) -> [f64; 2] {
        let ends = [0, 1].map(|end| self.derivative(orders, within.map(|ends| ends[end])));
        let (Nodal::Delta(axis), Some((mesh, measures))) = (self.kind, self.on.as_deref()) else {
            return [ends[0].min(ends[1]), ends[0].max(ends[1])];
        };
        let (line, [[from, to], [first, last], _]) = (&mesh.whole().lines[axis], within);
        if from == to && first == last {
            return ends;
        }
        let nodes = || {
            let last_node = if to >= line.end { line.nodes.len() - 1 } else { nearest_node(line, to) };
            nearest_node(line, from.max(line.nodes[0]))..=last_node
        };
        let peak = match first == last && !line.is_periodic() {
            true => nodes()
                .map(|node| self.derivative(orders, [line.nodes[node], first, 0.0]).abs())
                .fold(0.0, f64::max),
            false => line.area(line.end) / measures[axis].iter().copied().fold(f64::INFINITY, f64::min),
        };
        [if line.basis().is_some() || orders != [0; 3] { -peak } else { 0.0 }, peak]
    }
}

/// The place on the `line` that `x` stands for.
fn wrapped(line: &Line, x: f64) -> f64 {
    if line.is_periodic() { line.nodes[0] + (x - line.nodes[0]).rem_euclid(line.length()) } else { x }
}

fn nearest_node(line: &Line, x: f64) -> usize {
    let inside = wrapped(line, x).max(line.nodes[0]).min(line.end);
    line.locate(inside)
        .map_or(0, |(interval, share)| if share < 0.5 { interval } else { line.end_of(interval) })
}

/// The share that a `node` has in the value at a `place`.
fn basis_value(line: &Line, node: usize, place: f64) -> f64 {
    let place = wrapped(line, place);
    if line.basis().is_none() {
        let Some((interval, share)) = line.locate(place) else { return 0.0 };
        return f64::from(node == interval) * (1.0 - share)
            + f64::from(node == line.end_of(interval)) * share;
    }
    let Some(row) = line.interpolation(place) else { return 0.0 };
    let is_own = |at: isize| at.rem_euclid(line.nodes.len() as isize) == node as isize;
    (row.first..).zip(row.factors).filter(|&(at, _)| is_own(at)).map(|(_, factor)| factor).sum()
}

/// The total of the delta function at a `point` in a shape, unless that is zero or this rank lacks some of its nodes.
fn open_share(mesh: &Mesh, measures: &Measures, point: [f64; 3]) -> Option<f64> {
    let (lines, mut total) = (&mesh.whole().lines, 0.0);
    for corner in 0..1usize << mesh.dimension {
        let (mut index, mut density) = ([0; 3], 1.0);
        for (axis, line) in lines[..mesh.dimension].iter().enumerate() {
            let (interval, share) = line.locate(wrapped(line, point[axis]))?;
            let (node, share) = if corner >> axis & 1 == 1 {
                (line.end_of(interval), share)
            } else {
                (interval, 1.0 - share)
            };
            (index[axis], density) = (node, density * share / measures[axis][node]);
        }
        let level = &mut index[mesh.slab.axis];
        *level = (0..mesh.slab.levels).find(|&own| mesh.slab.whole_level(own) == *level)?;
        total += density * mesh.volume_at(index);
    }
    (total > 0.0).then_some(total)
}
