//! The constant coefficients that come nearest to the [`Frozen`] ones, and how far those are from them.

use super::frozen::{Frozen, Local};
use crate::grid::Mesh;

/// A coefficient counts as even if it stays within this factor of its mean.
const EVEN: f64 = 3.0;
/// An entry below this share of another does not count beside it.
const NEGLIGIBLE: f64 = 1e-5;
/// An axis without diffusion counts as having this share of the strongest.
const LEAST_STRENGTH: f64 = 1e-6;

/// The mean of a coefficient, and its extremes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spread {
    pub mean: f64,
    least: f64,
    most: f64,
}

impl Spread {
    fn of(values: impl ExactSizeIterator<Item = f64> + Clone) -> Self {
        let [least, most] = [f64::min, f64::max].map(|pick| values.clone().reduce(pick).unwrap_or(0.0));
        Self { mean: values.clone().sum::<f64>() / values.len().max(1) as f64, least, most }
    }

    fn is_even(self) -> bool {
        let [least, most] = [self.least, self.most].map(|extreme| extreme / self.mean);
        self.largest() == 0.0 || (least.min(most) > EVEN.recip() && least.max(most) < EVEN)
    }

    pub fn largest(self) -> f64 {
        self.least.abs().max(self.most.abs())
    }
}

/// How one equation reads one unknown: as `(rate * mass + reaction) u` less the sum over the axes of `diffusion u_xx`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Coupling {
    pub mass: Spread,
    pub reaction: Spread,
    pub diffusion: [Spread; 3],
}

pub(crate) struct Fit {
    pub size: usize,
    /// Row after row.
    pub couplings: Vec<Coupling>,
    /// Along each axis, the eigenvalues of the longest wave that fits and of the shortest.
    pub eigenvalues: [[f64; 2]; 3],
    /// What each column was multiplied by.
    pub scales: Vec<f64>,
}

impl Fit {
    /// The fields have these `sizes`. Each column is multiplied by the size of its unknown, so that units choose no pivots.
    pub fn new(mesh: &Mesh, frozen: &Frozen, sizes: &[f64]) -> Self {
        let eigenvalues = mesh.whole().lines.each_ref().map(|line| {
            let shortest = line.gaps.iter().copied().fold(f64::INFINITY, f64::min);
            [line.length(), shortest / 2.0]
                .map(|length| if line.gaps.is_empty() { 0.0 } else { length.powi(-2) })
        });
        let (size, usable) = (frozen.size, |size: f64| if size.is_normal() { size } else { 1.0 });
        let coupling = |place: usize, scale: f64| {
            let spread = |part: &dyn Fn(Local) -> f64| {
                Spread::of(
                    (0..frozen.nodes.len())
                        .map(|at| scale * part(frozen.at(at, [place / size, place % size]))),
                )
            };
            Coupling {
                mass: spread(&|local| local.mass),
                reaction: spread(&|local| local.reaction),
                diffusion: [0, 1, 2].map(|axis| spread(&|local| local.diffusion[axis])),
            }
        };
        let mut fit = Self {
            size,
            couplings: Vec::new(),
            eigenvalues,
            scales: sizes.iter().copied().map(usable).collect(),
        };
        // An inner unknown is about what its definition makes of a long wave.
        for row in sizes.len()..size {
            let own = (0..row)
                .map(|column| fit.responses(&coupling(row * size + column, fit.scales[column]))[0])
                .sum();
            fit.scales.push(usable(own));
        }
        Self {
            couplings: (0..size * size).map(|place| coupling(place, fit.scales[place % size])).collect(),
            ..fit
        }
    }

    pub fn of(&self, row: usize, column: usize) -> &Coupling {
        &self.couplings[row * self.size + column]
    }

    /// About the largest that the stiffness of a `coupling` makes of the longest wave, and of the shortest.
    pub fn responses(&self, coupling: &Coupling) -> [f64; 2] {
        let along =
            |wave: usize, axis: usize| coupling.diffusion[axis].largest() * self.eigenvalues[axis][wave];
        [0, 1].map(|wave| coupling.reaction.largest() + (0..3).map(|axis| along(wave, axis)).sum::<f64>())
    }

    /// The one of so many `fields` that an equation mainly determines, and about its largest coefficient there with the sign of the mean one.
    /// That is its own, unless only another one diffuses in it.
    pub fn leading(&self, row: usize, rate: f64, fields: usize) -> (usize, f64) {
        let diffusion = |column: usize| {
            (0..3)
                .map(|axis| self.of(row, column).diffusion[axis].mean * self.eigenvalues[axis][1])
                .sum::<f64>()
        };
        let strongest = (0..fields).max_by(|&a, &b| diffusion(a).abs().total_cmp(&diffusion(b).abs()));
        let is_own = diffusion(row) != 0.0 || self.of(row, row).mass.largest() > 0.0;
        let column = strongest.filter(|&column| !is_own && diffusion(column) != 0.0).unwrap_or(row);
        let own = self.of(row, column);
        let entry = (rate * own.mass.largest() + self.responses(own)[1])
            .copysign(rate * own.mass.mean + own.reaction.mean + diffusion(column));
        (column, entry / self.scales[column])
    }

    fn diffuses(&self, coupling: &Coupling, axis: usize) -> bool {
        coupling.diffusion[axis].largest() * self.eigenvalues[axis][1]
            > NEGLIGIBLE * self.responses(coupling)[1]
    }

    /// Whether the means stand for all nodes at this `rate`.
    pub fn is_even(&self, rate: f64) -> bool {
        let diffuses_evenly =
            |own: &Coupling| (0..3).all(|axis| !self.diffuses(own, axis) || own.diffusion[axis].is_even());
        let reacts_evenly = |own: &Coupling| {
            let slowest: f64 = (0..3).map(|axis| own.diffusion[axis].mean * self.eigenvalues[axis][0]).sum();
            let total = |part: fn(Spread) -> f64| rate * part(own.mass) + part(own.reaction) + slowest;
            Spread { mean: total(|of| of.mean), least: total(|of| of.least), most: total(|of| of.most) }
                .is_even()
                || own.reaction.most - own.reaction.least <= NEGLIGIBLE * self.responses(own)[1]
                    && own.mass.is_even()
        };
        self.couplings.iter().all(diffuses_evenly)
            && (0..self.size).all(|row| reacts_evenly(self.of(row, row)))
    }

    /// How strong diffusion is along each axis, beside the others.
    pub(super) fn strengths(&self) -> [f64; 3] {
        let mut sums = [LEAST_STRENGTH; 3];
        for coupling in &self.couplings {
            let means = [0, 1, 2]
                .map(|axis| coupling.diffusion[axis].mean.abs() * f64::from(self.diffuses(coupling, axis)));
            let strongest = means.into_iter().fold(f64::MIN_POSITIVE, f64::max);
            sums.iter_mut().zip(means).for_each(|(sum, mean)| *sum += mean / strongest);
        }
        sums
    }
}
