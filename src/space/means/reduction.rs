//! Cuts the many points of a cell's quadrature down to a few that give the same means.

use super::seeds::Flags;
use crate::problem::{Profiles, Sample, ShortVec};

/// Profiles that take up to this many values together count as constant in pieces.
const MOST_LEVELS: usize = 8;

/// Two points may miss the mean of a second profile by this share of its mean deviation.
const MISMATCH: f64 = 0.01;

/// A profile that differs by less than this share between a node and all over its cell needs no mean.
const ROUND_OFF: f64 = 1e-12;

/// A pole has no integral if points with less than the first share of the weight bring more than the second share of it.
const CORE_WEIGHT: f64 = 1e-11;
const CORE_SHARE: f64 = 0.02;

/// The points of one cell, with the values of the profiles that are rough there.
pub(super) struct Cloud {
    points: Vec<(Sample, ShortVec<f64>)>,
    at_node: ShortVec<f64>,
}

impl Cloud {
    /// `None` if a profile is not finite at the node, which is then reported as for any data.
    pub fn new(profiles: &Profiles, rough: u32, node: [f64; 3], points: Vec<Sample>) -> Option<Self> {
        let values_at = |x| Flags::select(rough, profiles.values_at(x));
        let is_finite = |values: &ShortVec<f64>| values.iter().all(|value| value.is_finite());
        let mut points: Vec<_> = points.into_iter().map(|point| (point, values_at(point.x))).collect();
        points.retain(|(_, values)| is_finite(values));
        let total: f64 = points.iter().map(|(point, _)| point.weight).sum();
        points.iter_mut().for_each(|(point, _)| point.weight /= total);
        Some(Self { points, at_node: values_at(node) })
            .filter(|cloud| total > 0.0 && is_finite(&cloud.at_node))
    }

    fn mean(&self, of: impl Fn(&Sample, &[f64]) -> f64) -> f64 {
        self.points.iter().map(|(point, values)| point.weight * of(point, values)).sum()
    }

    pub fn diverges(&self) -> bool {
        (0..self.at_node.len()).any(|at| {
            let of_core =
                self.mean(|point, values| if point.weight < CORE_WEIGHT { values[at].abs() } else { 0.0 });
            of_core > CORE_SHARE * self.mean(|_, values| values[at].abs())
        })
    }

    /// The points to keep, or none if the node alone will do.
    pub fn reduced(self) -> Vec<Sample> {
        let profiles = 0..self.at_node.len();
        let is_like_node = |at: usize| {
            self.mean(|_, values| (values[at] - self.at_node[at]).abs())
                <= ROUND_OFF * self.at_node[at].abs() + f64::MIN_POSITIVE
        };
        if profiles.clone().all(is_like_node) {
            return Vec::new();
        }
        let kept = self.one_for_each_level().or_else(|| {
            let spreads: ShortVec<_> = profiles.clone().map(|at| self.spread(at)).collect();
            profiles.clone().find_map(|at| self.around_mean_of(at, &spreads))
        });
        kept.unwrap_or_else(|| self.points.iter().map(|(point, _)| *point).collect())
    }

    fn one_for_each_level(&self) -> Option<Vec<Sample>> {
        let mut levels: Vec<(Sample, f64, &ShortVec<f64>)> = Vec::new();
        for (point, values) in &self.points {
            match levels.iter().position(|level| level.2 == values) {
                // The heaviest point lies well inside its piece.
                Some(at) => {
                    levels[at] = (
                        if point.weight > levels[at].0.weight { *point } else { levels[at].0 },
                        levels[at].1 + point.weight,
                        values,
                    )
                }
                None if levels.len() < MOST_LEVELS => levels.push((*point, point.weight, values)),
                None => return None,
            }
        }
        Some(levels.into_iter().map(|(point, weight, _)| Sample { weight, ..point }).collect())
    }

    /// The mean of a `profile`, and its mean deviation from that.
    fn spread(&self, profile: usize) -> [f64; 2] {
        let mean = self.mean(|_, values| values[profile]);
        [mean, self.mean(|_, values| (values[profile] - mean).abs())]
    }

    /// The two points whose values lie closest below and above the mean of one profile, if they suit all.
    fn around_mean_of(&self, profile: usize, spreads: &[[f64; 2]]) -> Option<Vec<Sample>> {
        let offset = |values: &ShortVec<f64>| values[profile] - spreads[profile][0];
        let closest = |side: f64| {
            let candidates = self.points.iter().filter(|(_, values)| side * offset(values) > 0.0);
            candidates.min_by(|a, b| offset(&a.1).abs().total_cmp(&offset(&b.1).abs()))
        };
        let (below, above) = (closest(-1.0)?, closest(1.0)?);
        let weight = offset(&below.1) / (offset(&below.1) - offset(&above.1));
        let suits = |(at, [mean, deviation]): (usize, &[f64; 2])| {
            let miss = (1.0 - weight) * below.1[at] + weight * above.1[at] - mean;
            miss.abs() <= MISMATCH * deviation + ROUND_OFF * mean.abs()
        };
        spreads
            .iter()
            .enumerate()
            .all(suits)
            .then(|| vec![Sample { weight: 1.0 - weight, ..below.0 }, Sample { weight, ..above.0 }])
    }
}
