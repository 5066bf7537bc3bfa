//! Second-order derivatives at the nodes: central inside, one-sided at the ends.

use crate::grid::{Lattice, Line, Mesh, Span};

pub(crate) struct Gradient {
    lattice: Lattice,
    axes: Vec<Differences>,
}

/// At node `i` the derivative is the sum over `s` of `weights[s][i] * (u[others[i][s]] - u[i])`.
/// Differences make it exactly zero for a constant.
struct Differences {
    others: Vec<[usize; 2]>,
    weights: [Vec<f64>; 2],
}

impl Differences {
    fn new(line: &Line) -> Self {
        let mut differences = Self { others: Vec::new(), weights: [Vec::new(), Vec::new()] };
        let gaps = &line.gaps;
        for i in 0..line.nodes.len() {
            let (others, distances) = match (line.interval_before(i), line.interval_after(i)) {
                (Some(before), Some(after)) => ([before, line.end_of(after)], [-gaps[before], gaps[after]]),
                (None, _) => ([i + 1, i + 2], [gaps[i], gaps[i] + gaps[i + 1]]),
                (_, None) => ([i - 1, i - 2], [-gaps[i - 1], -gaps[i - 1] - gaps[i - 2]]),
            };
            differences.others.push(others);
            for (weights, weight) in differences.weights.iter_mut().zip(parabola_slope(distances)) {
                weights.push(weight);
            }
        }
        differences
    }
}

/// The weights of two differences, taken at signed distances `a` and `b`, in the slope of the parabola through them.
fn parabola_slope([a, b]: [f64; 2]) -> [f64; 2] {
    [b / (b - a) / a, a / (a - b) / b]
}

impl Gradient {
    pub fn new(mesh: &Mesh) -> Self {
        Self {
            lattice: mesh.lattice,
            axes: mesh.lines[..mesh.dimension].iter().map(Differences::new).collect(),
        }
    }

    /// Writes the derivative of the field `u` along `axis` for one block.
    #[inline(always)]
    pub fn in_block(&self, axis: usize, u: &[f64], span: &Span, out: &mut [f64]) {
        let out = &mut out[..span.len];
        if axis == 0 {
            return self.along_row(u, span, out);
        }
        let (Differences { others, weights }, level) = (&self.axes[axis], span.index[axis]);
        let row_at = |level: usize| {
            let mut index = span.index;
            index[axis] = level;
            &u[self.lattice.number(index)..][..span.len]
        };
        let (own, first, second) =
            (&u[span.start..][..span.len], row_at(others[level][0]), row_at(others[level][1]));
        let (first_weight, second_weight) = (weights[0][level], weights[1][level]);
        for i in 0..span.len {
            out[i] = first_weight * (first[i] - own[i]) + second_weight * (second[i] - own[i]);
        }
    }

    #[inline(always)]
    fn along_row(&self, u: &[f64], span: &Span, out: &mut [f64]) {
        let Differences { others, weights } = &self.axes[0];
        let (columns, last) = (span.columns(), self.lattice.shape[0] - 1);
        let row = &u[span.start - columns.start..][..=last];
        for end in [0, last] {
            if columns.contains(&end) {
                let difference = |s: usize| weights[s][end] * (row[others[end][s]] - row[end]);
                out[end - columns.start] = difference(0) + difference(1);
            }
        }
        let start = columns.start.max(1);
        let len = columns.end.min(last).saturating_sub(start);
        let (before, own, after) = (&row[start - 1..][..len], &row[start..][..len], &row[start + 1..][..len]);
        let (before_weight, after_weight) = (&weights[0][start..][..len], &weights[1][start..][..len]);
        let out = &mut out[start - columns.start..][..len];
        for i in 0..len {
            out[i] = before_weight[i] * (before[i] - own[i]) + after_weight[i] * (after[i] - own[i]);
        }
    }
}
