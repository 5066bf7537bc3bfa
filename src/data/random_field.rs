//! A smooth random function of the position, which is the same on any grid.

use std::fmt;
use std::sync::Arc;

use crate::error::{Error, Result, require_positive};
use crate::grid::Grid;
use crate::{memory, noise};

/// It is a sum of bells `exp(-r^2 / length^2)` with random heights. They lie this share of the length apart, at which the variance is
/// the same everywhere to 1e-4, and each reaches this many lengths, where it is round-off.
const SPACING: f64 = 0.7;
const REACH: f64 = 6.0;

/// A Gaussian random field in `D` dimensions, with mean 0 and variance 1. Its values a distance `r` apart have the correlation
/// `exp(-r^2 / (2 length^2))`. It is periodic along the periodic axes of its grid.
///
/// Unlike the noise of [`Field::initial_with_noise`](crate::Field::initial_with_noise) it does not belong to the nodes, so a run can
/// choose its grid and verify its result.
///
/// ```
/// # use advecta::prelude::*;
/// let grid = Grid::chosen([0.0..=1.0, 0.0..=1.0])?;
/// let roughness = advecta::RandomField::new(&grid, 0.1, 7)?;
/// let u = Field::new("u").initial(move |point| 0.5 + 0.01 * roughness.at(point));
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone)]
pub struct RandomField<const D: usize>(Arc<Bells>);

impl<const D: usize> RandomField<D> {
    /// The same `seed` gives the same field on the same box.
    pub fn new(grid: &Grid<D>, length: f64, seed: u64) -> Result<Self> {
        let axes: Vec<_> =
            grid.mesh.whole().lines[..D].iter().map(|line| (line.ends(), line.is_periodic())).collect();
        Bells::new(&axes, length, seed).map(|bells| Self(bells.into()))
    }

    /// Its value at a `point` of the box.
    pub fn at(&self, point: [f64; D]) -> f64 {
        self.0.at(&point)
    }
}

impl<const D: usize> fmt::Debug for RandomField<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RandomField").field("length", &self.0.length).finish()
    }
}

/// The same without its dimension in the type.
pub(crate) struct Bells {
    length: f64,
    rows: Vec<Row>,
    /// With x fastest.
    heights: Vec<f64>,
}

/// The places of the bells along one axis.
struct Row {
    first: f64,
    spacing: f64,
    count: usize,
    is_periodic: bool,
}

type Weights = smallvec::SmallVec<[(usize, f64); 20]>;

impl Bells {
    /// For `axes` with these ends, which may be periodic.
    pub fn new(axes: &[([f64; 2], bool)], length: f64, seed: u64) -> Result<Self> {
        require_positive("length", "the length of a random field", length)?;
        let row = |&([start, end], is_periodic): &([f64; 2], bool)| {
            if is_periodic && length > end - start {
                return Err(Error::invalid(
                    "the length of a random field cannot exceed that of a periodic axis",
                ));
            }
            let margin = if is_periodic { 0.0 } else { REACH * length };
            let count = ((end - start + 2.0 * margin) / (SPACING * length)).ceil();
            Ok(Row {
                first: start - margin,
                spacing: (end - start + 2.0 * margin) / count,
                count: count as usize,
                is_periodic,
            })
        };
        let mut bells =
            Self { length, rows: axes.iter().map(row).collect::<Result<_>>()?, heights: Vec::new() };
        let count: f64 = bells.rows.iter().map(|row| row.count as f64).product();
        memory::ensure(8.0 * count, || "a random field of so short a length".into())?;
        let variance = |(row, ([start, _], _)): (&Row, &([f64; 2], bool))| {
            // On a short ring, a bell counts more than once.
            let weights = bells.weights(row, *start);
            weights
                .iter()
                .map(|(at, own)| {
                    own * weights.iter().filter(|other| other.0 == *at).map(|other| other.1).sum::<f64>()
                })
                .sum::<f64>()
        };
        let scale = bells.rows.iter().zip(axes).map(variance).product::<f64>().sqrt().recip();
        bells.heights = (0..count as usize).map(|bell| scale * noise::normal(seed, 0, bell)).collect();
        Ok(bells)
    }

    /// The bells of a `row` that reach `x`, each with its value there.
    fn weights(&self, row: &Row, x: f64) -> Weights {
        let (place, reach) = ((x - row.first) / row.spacing, REACH * self.length / row.spacing);
        let bell = |at: isize| {
            let number = if row.is_periodic { at.rem_euclid(row.count as isize) } else { at };
            let distance = (at as f64 - place) * row.spacing / self.length;
            (0..row.count as isize)
                .contains(&number)
                .then(|| (number as usize, libm::exp(-distance * distance)))
        };
        ((place - reach).ceil() as isize..=(place + reach) as isize).filter_map(bell).collect()
    }

    pub fn at(&self, point: &[f64]) -> f64 {
        let along = |axis: usize| {
            self.rows.get(axis).map_or(Weights::from_elem((0, 1.0), 1), |row| self.weights(row, point[axis]))
        };
        let ([xs, ys, zs], count) =
            ([0, 1, 2].map(along), |axis: usize| self.rows.get(axis).map_or(1, |row| row.count));
        let of_line = |j: usize, k: usize| {
            let heights = &self.heights[count(0) * (j + count(1) * k)..];
            xs.iter().map(|&(i, weight)| weight * heights[i]).sum::<f64>()
        };
        zs.iter().map(|&(k, z)| z * ys.iter().map(|&(j, y)| y * of_line(j, k)).sum::<f64>()).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn has_unit_variance_and_the_stated_correlation_also_across_the_seam_of_a_ring() {
        let axes = [([0.0, 3.0], true), ([-1.0, 1.0], false)];
        let fields: Vec<Bells> = (0..4000).map(|seed| Bells::new(&axes, 0.5, seed).unwrap()).collect();
        let covariance =
            |a: [f64; 2], b: [f64; 2]| fields.iter().map(|own| own.at(&a) * own.at(&b)).sum::<f64>() / 4000.0;
        for (a, b, distance) in
            [([0.4, -1.0], [0.4, -1.0], 0.0), ([1.0, 0.2], [1.3, 0.6], 0.5), ([2.6, 1.0], [0.6, 1.0], 1.0f64)]
        {
            assert!((covariance(a, b) - (-2.0 * distance * distance).exp()).abs() < 0.06, "{a:?}");
        }
        assert!((fields[0].at(&[0.0, 0.3]) - fields[0].at(&[3.0, 0.3])).abs() < 1e-13);
    }
}
