//! Axes of degree 1, whose nodes are spread so that all intervals have about the same part in the error (de Boor, 1973).

use std::sync::Arc;

use super::refinement::quick_length;
use crate::grid::{Line, Mesh};
use crate::simulation::surroundings::Surroundings;
use crate::space::Neighbourhood;

/// An interval is at most this share longer than its neighbour, which keeps the order of the differences.
const MOST_STRETCH: f64 = 0.1;

/// At a singular point the local error counts up to this many times the largest elsewhere.
const MOST_BLAME: f64 = 64.0;

/// The smooth part of a field seldom has more than this many times its local error, even on the coarser grid.
const MOST_GAIN: f64 = 30.0;

/// An interval grows at most by this factor at a time.
const MOST_COARSENING: f64 = 1.5;

/// Even nodes have the faster solvers, so graded ones must be fewer than this share of them.
const WORTH_GRADING: f64 = 0.6;

/// The part that each level of each chosen axis has in the errors of a state.
pub(super) struct Blame<'a> {
    mesh: Arc<Mesh>,
    levels: [Vec<f64>; 3],
    largest_error: f64,
    /// As [`add_bends`] has gathered them on the way.
    earlier_bends: &'a [Vec<f64>; 3],
    /// False once a grid that was graded by the bends alone has missed.
    trusts_bends: bool,
}

impl<'a> Blame<'a> {
    pub fn new(mesh: &Arc<Mesh>, earlier_bends: &'a [Vec<f64>; 3], trusts_bends: bool) -> Self {
        Self {
            mesh: mesh.clone(),
            levels: Default::default(),
            largest_error: 0.0,
            earlier_bends,
            trusts_bends,
        }
    }

    /// Takes in a field with these `values` and this `error`, relative to its `size`. A level is to blame if a field bends or has bent there, which makes errors,
    /// or if its `distances` from a run on the `coarser` mesh of half the intervals show them there.
    pub fn add(
        &mut self,
        values: &[f64],
        (coarser, distances): (&Mesh, &[f64]),
        surroundings: &Surroundings,
        [error, size]: [f64; 2],
    ) {
        let (mesh, farthest) = (&*self.mesh, coarser.slab.max_magnitude(distances));
        let is_outside = |index| !surroundings.contains(mesh.coordinates(index));
        let sags = [0, 1, 2].map(|axis| {
            if mesh.is_chosen(axis) { Neighbourhood::among(mesh, axis, values, is_outside).sag } else { 0.0 }
        });
        let (deepest, share) =
            (
                sags.into_iter().fold(0.0, f64::max),
                |own: f64, all: f64| if all > 0.0 { own / all } else { 1.0 },
            );
        // Where the field is almost straight, the error has come from a singular point.
        let of_bulk = if surroundings.example.is_some() && self.trusts_bends {
            share(MOST_GAIN * deepest, farthest).min(1.0)
        } else {
            1.0
        };
        for axis in mesh.chosen_axes() {
            let bends = sags_along(mesh, axis, values);
            let far = coarser.level_maxima(axis, |index| distances[coarser.lattice.number(index)]);
            // A curved wall makes errors along any axis.
            let of_axis = if mesh.cuts.is_some() { 1.0 } else { share(sags[axis], deepest) };
            self.levels[axis].resize(bends.len(), 0.0);
            for (level, (blame, bend)) in self.levels[axis].iter_mut().zip(bends).enumerate() {
                let distance = far[level / 2].max(far[level.div_ceil(2) % far.len()]);
                let of_bend = if of_bulk < 1.0 {
                    MOST_GAIN * bend / farthest
                } else {
                    let earlier = self.earlier_bends[axis]
                        .get(level)
                        .map_or(0.0, |earlier| share(earlier * size, deepest).min(1.0));
                    share(bend, deepest).max(earlier)
                };
                let own = of_bend.min(MOST_BLAME).max(of_bulk * of_axis * share(distance, farthest));
                *blame = blame.max(error * own);
            }
        }
        self.largest_error = self.largest_error.max(error);
    }

    /// As shares of the largest error.
    pub fn shares(self) -> [Vec<f64>; 3] {
        self.levels.map(|levels| levels.iter().map(|blame| blame / self.largest_error).collect())
    }
}

/// The most that a field sags at each level of an `axis`.
fn sags_along(mesh: &Mesh, axis: usize, values: &[f64]) -> Vec<f64> {
    mesh.level_maxima(axis, |index| Neighbourhood::at(mesh, axis, values, index).map_or(0.0, |own| own.sag))
}

/// Raises the `bends` of each chosen axis to those, as shares of the field's `size`.
pub(super) fn add_bends(mesh: &Mesh, values: &[f64], size: f64, bends: &mut [Vec<f64>; 3]) {
    for axis in mesh.chosen_axes() {
        let sags = sags_along(mesh, axis, values);
        bends[axis].resize(sags.len(), 0.0);
        bends[axis].iter_mut().zip(sags).for_each(|(most, sag)| *most = most.max(sag / size));
    }
}

/// The `line` with the intervals at each level divided by its entry in `factors`, or else evenly by the `usual` one if that costs
/// little more. It has an even number of intervals, and at least the `fewest`.
pub(super) fn graded(line: &Line, factors: &[f64], usual: f64, fewest: usize) -> Line {
    let gaps = &line.gaps;
    let factor = |interval: usize| match factors {
        [] => usual,
        _ => factors[interval].max(factors[line.end_of(interval)]).max(MOST_COARSENING.recip()),
    };
    let mut widths: Vec<f64> = (0..gaps.len()).map(|interval| gaps[interval] / factor(interval)).collect();
    let count = |wanted: f64| (wanted.ceil() as usize).max(fewest).next_multiple_of(2);
    let bounded = |interval: usize| gaps[interval] / factor(interval).min(usual);
    let even = count(line.length() / (0..gaps.len()).map(bounded).fold(f64::INFINITY, f64::min));
    // Twice round a ring and back, so that each interval hears of all others.
    let pairs = (0..if line.is_periodic() { 2 * gaps.len() } else { gaps.len() - 1 })
        .map(|at| [at, at + 1].map(|at| at % gaps.len()));
    for [from, to] in pairs.clone().chain(pairs.rev().map(|[lower, upper]| [upper, lower])) {
        widths[to] = widths[to].min(widths[from] + MOST_STRETCH * gaps[from].midpoint(gaps[to]));
    }
    let mut reached = vec![0.0];
    gaps.iter().zip(&widths).for_each(|(gap, width)| reached.push(reached[reached.len() - 1] + gap / width));
    let intervals = count(reached[gaps.len()]);
    let is_singular = (0..gaps.len()).any(|interval| factor(interval) > 2.0 * usual);
    if intervals as f64 >= WORTH_GRADING * even as f64 && !is_singular {
        // The fast solvers transform along such an axis, and at an awkward length take several times as long.
        return Line::even(
            line.ends(),
            if even > gaps.len() { quick_length(even) } else { even },
            line.is_periodic(),
        );
    }
    let node = |number: usize| {
        let place = reached[gaps.len()] * number as f64 / intervals as f64;
        let interval = reached.partition_point(|&own| own <= place) - 1;
        line.nodes[interval] + (place - reached[interval]) * widths[interval]
    };
    Line::through((0..intervals).map(node).chain([line.end]).collect(), line.is_periodic())
}

/// Every second node of a `line` that has an even number of intervals.
pub(super) fn thinned(line: &Line) -> Line {
    match line.has_equal_gaps() {
        true => Line::even(line.ends(), line.gaps.len() / 2, line.is_periodic()),
        false => {
            let nodes = line.nodes[..line.gaps.len()].iter().copied().step_by(2).chain([line.end]);
            Line::through(nodes.collect(), line.is_periodic())
        }
    }
}
