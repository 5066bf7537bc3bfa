//! A first look all over a closure, which can only be sampled, for the places that deserve a closer one.

use super::paths::CUT;
use crate::grid::{Lattice, Line};
use crate::problem::Profiles;

/// The samples along each axis in one, two and three dimensions.
const SAMPLES: [usize; 3] = [1024, 128, 40];

/// A spot bends this many times as much as the function does on average. So many are kept, this share of an axis apart.
const CONTRAST: f64 = 10.0;
const MOST_SPOTS: usize = 6;
const APART: f64 = 0.05;

#[derive(Default)]
pub(super) struct Scan {
    /// The largest magnitude of each profile.
    pub sizes: Vec<f64>,
    /// Where they bend the most.
    pub spots: Vec<[f64; 3]>,
}

impl Scan {
    /// Of `profiles` in the box of these `lines`, or on the `side` that cuts an axis at a coordinate.
    pub fn of(profiles: &Profiles, lines: &[Line], side: Option<(usize, f64)>) -> Self {
        let is_free = |axis: usize| axis < lines.len() && side.is_none_or(|side| side.0 != axis);
        let count = SAMPLES[lines.len() - 1];
        let lattice = Lattice::new([0, 1, 2].map(|axis| if is_free(axis) { count } else { 1 }));
        let point = |index: [usize; 3]| {
            [0, 1, 2].map(|axis| match lines.get(axis) {
                Some(line) if is_free(axis) => {
                    line.nodes[0] + line.length() * (index[axis] as f64 + CUT) / count as f64
                }
                Some(_) => side.map_or(0.0, |side| side.1),
                None => 0.0,
            })
        };
        let (results, mut sizes) = (profiles.len(), vec![0f64; profiles.len()]);
        let values: Vec<f64> = lattice.indices().flat_map(|index| profiles.values_at(point(index))).collect();
        for (at, value) in values.iter().enumerate().filter(|(_, value)| value.is_finite()) {
            sizes[at % results] = sizes[at % results].max(value.abs());
        }
        let bend = |(node, index): (usize, [usize; 3])| {
            let inner = (0..3).filter(|&axis| is_free(axis) && (1..count - 1).contains(&index[axis]));
            let of_axis = |axis: usize| {
                let stride: usize = lattice.shape[..axis].iter().product();
                let at = |node: usize, result: usize| values[node * results + result] / sizes[result];
                let second = |result| {
                    (at(node - stride, result) - 2.0 * at(node, result) + at(node + stride, result)).abs()
                };
                (0..results).map(second).filter(|second| second.is_finite()).sum::<f64>()
            };
            inner.map(of_axis).sum::<f64>()
        };
        let bends: Vec<f64> = lattice.indices().enumerate().map(bend).collect();
        let least = CONTRAST * bends.iter().sum::<f64>() / bends.len() as f64;
        let mut sharp: Vec<usize> = (0..bends.len()).filter(|&node| bends[node] > least).collect();
        sharp.sort_by(|&a, &b| bends[b].total_cmp(&bends[a]));
        let mut spots = Vec::<[usize; 3]>::new();
        for index in sharp.into_iter().map(|node| lattice.index(node)) {
            let is_apart = |other: &[usize; 3]| {
                (0..3).any(|axis| index[axis].abs_diff(other[axis]) as f64 > APART * count as f64)
            };
            spots.extend((spots.len() < MOST_SPOTS && spots.iter().all(is_apart)).then_some(index));
        }
        Self { sizes, spots: spots.into_iter().map(point).collect() }
    }
}
