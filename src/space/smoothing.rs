//! Takes the highest modes out of a field along one axis, by the exponential filter of Hesthaven and Kirby (Math. Comp. 77, 2008).
//! It keeps the integral, and never raises that of the square.

use super::calculus::LineMap;
use crate::compute::{copy, update};
use crate::grid::{Line, Piece, Row, combination};
use crate::pencils::{Banded, Circulant, Differences, Pencils};

/// The highest mode keeps `exp(-STRENGTH)`, which is round-off, and the lower half is next to untouched.
const STRENGTH: f64 = 36.0;
const ORDER: i32 = 8;

pub(crate) struct Smoothing {
    axis: usize,
    /// It gives what is taken out.
    map: LineMap,
}

impl Smoothing {
    /// `line` is that of the whole grid.
    pub fn new(axis: usize, line: &Line) -> Self {
        let len = line.nodes.len();
        let map = match line.is_fourier() {
            true => LineMap::Circulant(Circulant::new(len, |mode| {
                taken(2.0 * mode.min(len - mode) as f64 / len as f64).into()
            })),
            false => LineMap::Banded(taken_from_elements(line)),
        };
        Self { axis, map }
    }

    pub fn apply(&self, pencils: &mut Pencils, field: &mut [f64], spare: &mut [f64]) {
        copy(spare, field);
        pencils.apply(self.axis, &self.map, spare);
        update(field, [spare], |value, [taken]| value - taken);
    }
}

/// The share that goes of a mode at this `height` between 0 and 1.
fn taken(height: f64) -> f64 {
    -(-STRENGTH * height.powi(ORDER)).exp_m1()
}

/// A node between two elements loses the mean, by their masses, of what each would take.
fn taken_from_elements(line: &Line) -> Banded {
    let (masses, mut rows) = (line.measures(), vec![Row { first: 0, factors: vec![0.0] }]);
    for Piece { first_node, element, .. } in line.pieces() {
        let degree = element.degree();
        let at = |node: usize, share: f64| {
            let factor =
                |k: usize| share * taken(k as f64 / degree as f64) * element.mode_at(k, element.nodes[node]);
            combination(&(1..=degree).map(factor).collect::<Vec<_>>(), element.modes())
        };
        let last = first_node + degree - 1;
        join(
            &mut rows[first_node].factors,
            &at(0, line.half_measure(first_node, false) / masses[first_node]),
        );
        let share = |node: usize| {
            if node < degree { 1.0 } else { line.half_measure(last, true) / masses[line.end_of(last)] }
        };
        rows.extend(
            (1..=degree).map(|node| Row { first: first_node as isize, factors: at(node, share(node)) }),
        );
    }
    if let Some(mut seam) = rows.pop_if(|_| line.is_periodic()) {
        join(&mut seam.factors, &rows[0].factors);
        rows[0] = Row { first: seam.first - rows.len() as isize, ..seam };
    }
    Banded::new(line.nodes.len(), &rows, Differences::default())
}

/// Adds factors that begin at the last node of those before.
fn join(factors: &mut Vec<f64>, onward: &[f64]) {
    let shared = factors.pop().unwrap_or(0.0) + onward[0];
    factors.extend([shared].iter().chain(&onward[1..]));
}
