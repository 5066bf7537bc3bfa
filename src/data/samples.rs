//! An array of values at points that span a grid's box, for axes whose nodes the run chooses.

use crate::grid::{Basis, Line, Mesh, Row};
use crate::text::{AXIS_NAMES, Short};

/// Values are smooth if so many neighbours foretell each to this share of their range.
const NEIGHBOURS: usize = 6;
const FORETOLD: f64 = 0.01;

/// Between smooth values, the interpolant blends polynomials of this degree (Floater and Hormann, Numer. Math. 107, 2007).
const BLENDED_DEGREE: usize = 5;

/// A coordinate is that of a point within this share of the spacing, which allows for single precision.
pub(crate) const SAME_NODE: f64 = 1e-3;

pub(crate) struct Samples {
    /// It counts from x, which runs fastest in the values.
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
    /// Without them, the points are even along a chosen axis, and the nodes along a given one.
    pub coordinates: [Option<Vec<f64>>; 3],
}

impl Samples {
    /// The whole mesh of degree 1 through its points, in the box of a `mesh`.
    pub fn points(&self, mesh: &Mesh) -> Result<Mesh, String> {
        if self.shape.len() != mesh.dimension {
            return Err(format!(
                "the array has {} indices, and the grid {} axes",
                self.shape.len(),
                mesh.dimension
            ));
        }
        let mut lines = mesh.whole().lines.clone();
        for (axis, (line, &len)) in lines.iter_mut().zip(&self.shape).enumerate() {
            let (name, is_periodic, ends) = (AXIS_NAMES[axis], line.is_periodic(), line.ends());
            if !mesh.is_chosen(axis) && len != line.nodes.len() {
                return Err(format!(
                    "the array has {len} values along {name}, which has {} nodes",
                    line.nodes.len()
                ));
            }
            if len < 2 + usize::from(is_periodic) {
                return Err(format!("the array has too few values along {name}"));
            }
            let usual = if mesh.is_chosen(axis) {
                Line::even(ends, len - usize::from(!is_periodic), is_periodic)
            } else {
                line.clone()
            };
            let margin = SAME_NODE * usual.gaps.iter().copied().fold(f64::INFINITY, f64::min);
            let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= margin;
            *line = match &self.coordinates[axis] {
                Some(given) if !given.iter().zip(&usual.nodes).all(is_near) => {
                    let inner = ends[..1]
                        .iter()
                        .chain(&given[1..len - 1])
                        .chain(&ends[1..])
                        .copied()
                        .collect::<Vec<_>>();
                    let spans = [given[0], given[len - 1]].iter().zip(&ends).all(is_near)
                        && inner.is_sorted_by(|a, b| a < b);
                    if is_periodic || !mesh.is_chosen(axis) || !spans {
                        let wanted = match () {
                            () if !mesh.is_chosen(axis) => "be the grid's nodes",
                            () if is_periodic => {
                                "be even, from the start of the periodic axis to one interval before its end"
                            }
                            () => "rise from one end of the axis to the other",
                        };
                        return Err(format!(
                            "the array's coordinates along {name} go from {} to {}, but they must {wanted}",
                            Short(given[0]),
                            Short(given[len - 1])
                        ));
                    }
                    Line::through(inner, false)
                }
                _ => usual,
            };
        }
        Mesh::of_lines(mesh.dimension, lines).map_err(|error| error.to_string())
    }

    /// Whether polynomials can follow its values at those `points`, along all axes that a run on `mesh` chooses.
    pub fn is_smooth(&self, points: &Mesh, mesh: &Mesh) -> bool {
        let (low, high) = self
            .values
            .iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| (low.min(x), high.max(x)));
        mesh.chosen_axes().all(|axis| {
            let (line, stride) = (&points.lines[axis], self.shape[..axis].iter().product::<usize>());
            let predictions: Vec<_> = (0..line.nodes.len()).map(|level| prediction(line, level)).collect();
            self.values.iter().enumerate().all(|(node, value)| {
                let level = node / stride % line.nodes.len();
                let terms = predictions[level]
                    .iter()
                    .map(|(other, factor)| factor * self.values[node - level * stride + other * stride]);
                let is_end = !line.is_periodic() && (level == 0 || level == line.gaps.len());
                value.is_finite() && (is_end || (terms.sum::<f64>() - value).abs() <= FORETOLD * (high - low))
            })
        })
    }

    /// What gives the value at `x` from smooth values at the nodes of a `line`.
    pub fn smooth_interpolation(line: &Line) -> impl Fn(f64) -> Option<Row> {
        let (nodes, last) = (&line.nodes, line.nodes.len() - 1);
        let fourier = line
            .is_periodic()
            .then(|| Basis::Fourier { ends: line.ends(), nodes: nodes.len() }.line(true, line.geometry));
        let degree = BLENDED_DEGREE.min(last);
        let weight = |own: usize| {
            let of_window = |first: usize| {
                let others = (first..=first + degree).filter(|&other| other != own);
                others.map(|other| line.length() / (nodes[own] - nodes[other]).abs()).product::<f64>()
            };
            let sum: f64 = (own.saturating_sub(degree)..=own.min(last - degree)).map(of_window).sum();
            if own.is_multiple_of(2) { sum } else { -sum }
        };
        let weights: Vec<f64> = (0..=last).map(weight).collect();
        move |x| {
            let plain = fourier.as_ref().unwrap_or(line).interpolation(x)?;
            if fourier.is_some() || plain.factors.len() == 1 {
                return Some(plain);
            }
            let terms: Vec<f64> =
                weights.iter().zip(nodes).map(|(weight, node)| weight / (x - node)).collect();
            let total: f64 = terms.iter().sum();
            Some(Row { first: 0, factors: terms.iter().map(|term| term / total).collect() })
        }
    }

    /// Its values, where those that are NaN outside the region of a `mesh` have taken that of a neighbour.
    pub fn continued(&self, points: &Mesh, mesh: &Mesh) -> Vec<f64> {
        let mut values = self.values.clone();
        let is_gap = |&node: &usize| {
            self.values[node].is_nan()
                && !mesh.domain.contains(points.coordinates(points.lattice.index(node)))
        };
        let gaps: Vec<usize> = (0..values.len()).filter(is_gap).collect();
        // A cell that a wall cuts has a corner inside, which is at most one step along each axis away.
        for _ in 0..=points.dimension {
            let before = values.clone();
            for &node in gaps.iter().filter(|&&node| before[node].is_nan()) {
                let beside = points.directions().filter_map(|(axis, step)| {
                    points.shifted(points.lattice.index(node), Mesh::offset(axis, step))
                });
                values[node] = beside
                    .map(|other| before[points.lattice.number(other)])
                    .find(|value| !value.is_nan())
                    .unwrap_or(f64::NAN);
            }
        }
        gaps.into_iter()
            .for_each(|node| values[node] = if values[node].is_nan() { 0.0 } else { values[node] });
        values
    }
}

/// The nearest other levels of a `line`, each with its factor in the polynomial through them at this `level`.
fn prediction(line: &Line, level: usize) -> Vec<(usize, f64)> {
    let (len, own) = (line.nodes.len() as isize, level as isize);
    let count = (NEIGHBOURS as isize).min(len - 1);
    let first =
        if line.is_periodic() { own - count / 2 } else { (own - count / 2).clamp(0, len - 1 - count) };
    let x = |at: isize| line.nodes[at.rem_euclid(len) as usize] + at.div_euclid(len) as f64 * line.length();
    let others = || (first..=first + count).filter(|&at| at != own);
    let factor = |at: isize| {
        others().filter(|&other| other != at).map(|other| (x(own) - x(other)) / (x(at) - x(other))).product()
    };
    others().map(|at| (at.rem_euclid(len) as usize, factor(at))).collect()
}
