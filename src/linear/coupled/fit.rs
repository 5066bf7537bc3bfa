//! The constant coefficients that come nearest to a [`Stencil`], and how far it is from them.

use super::Stencil;
use crate::compute::{sum_serial, update_serial};
use crate::grid::{BLOCK, Mesh, Span};

/// A coefficient counts as even if it stays within this factor of its mean.
const EVEN: f64 = 3.0;
/// An entry below this share of another is the round-off of the differences that both come from.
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
}

impl Fit {
    pub fn new(stencil: &Stencil) -> Self {
        let (mesh, size) = (&*stencil.mesh, stencil.size);
        // Two nodes from a side, a row has all its entries whatever the conditions are.
        let inside: [Vec<bool>; 3] = std::array::from_fn(|axis| {
            let (whole, slab) = (&mesh.whole().lines[axis], &mesh.slab);
            let margin = if whole.is_periodic() { 0 } else { 2.min((whole.nodes.len() - 1) / 2) };
            let whole_index = |at: usize| if axis == slab.axis { slab.whole_level(at) } else { at };
            let is_inside = |at| (margin..whole.nodes.len() - margin).contains(&whole_index(at));
            (0..mesh.lattice.shape[axis]).map(is_inside).collect()
        });
        // What a node's two entries along an axis add up to for unit diffusion.
        let links: [Vec<f64>; 3] = mesh.lines.each_ref().map(|line| {
            let link =
                |(interval, _): (usize, bool)| line.area(line.midpoint(interval)) / line.gaps[interval];
            line.measures()
                .iter()
                .enumerate()
                .map(|(at, size)| line.halves_at(at).map(link).sum::<f64>() / size)
                .collect()
        });
        let spread = |place: usize, is_mass: bool, axis: Option<usize>| {
            let along = |offset: [i8; 3]| axis.is_none_or(|axis| offset[axis] != 0);
            let entries: Vec<&[f64]> = (stencil.entries.iter())
                .filter(|entry| entry.row * size + entry.column == place && entry.is_mass == is_mass)
                .filter_map(|entry| along(entry.offset).then_some(&entry.values[..]))
                .collect();
            if entries.is_empty() {
                return Spread::default();
            }
            measure(mesh, &inside, |span, sums| {
                sums.fill(0.0);
                entries
                    .iter()
                    .for_each(|values| update_serial(sums, [&values[span.range()]], |sum, [a]| sum + a));
                match axis {
                    Some(0) => update_serial(sums, [&links[0][span.columns()]], |sum, [link]| -sum / link),
                    Some(axis) => update_serial(sums, [], |sum, []| -sum / links[axis][span.index[axis]]),
                    None => {}
                }
            })
        };
        let coupling = |place: usize| Coupling {
            mass: spread(place, true, None),
            reaction: spread(place, false, None),
            diffusion: std::array::from_fn(|axis| spread(place, false, Some(axis))),
        };
        let eigenvalues = mesh.whole().lines.each_ref().map(|line| {
            let shortest = line.gaps.iter().copied().fold(f64::INFINITY, f64::min);
            let lengths = [line.length(), shortest / 2.0];
            lengths.map(|length| if line.gaps.is_empty() { 0.0 } else { length.powi(-2) })
        });
        Self { size, couplings: (0..size * size).map(coupling).collect(), eigenvalues }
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

    /// About the largest diagonal entry of an unknown, with the sign of the mean one.
    pub fn diagonal(&self, unknown: usize, rate: f64) -> f64 {
        let own = self.of(unknown, unknown);
        let diffusion: f64 = (0..3).map(|axis| own.diffusion[axis].mean * self.eigenvalues[axis][1]).sum();
        (rate * own.mass.largest() + self.responses(own)[1])
            .copysign(rate * own.mass.mean + own.reaction.mean + diffusion)
    }

    fn diffuses(&self, coupling: &Coupling, axis: usize) -> bool {
        coupling.diffusion[axis].largest() * self.eigenvalues[axis][1]
            > NEGLIGIBLE * self.responses(coupling)[1]
    }

    /// Whether the means stand for all nodes at this `rate`. If they were much too large somewhere, an error there would go unseen.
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

/// The spread of what `write` gives, over the nodes that are `inside` along each axis.
fn measure(mesh: &Mesh, inside: &[Vec<bool>; 3], write: impl Fn(&Span, &mut [f64])) -> Spread {
    let (mut sums, mut extremes, mut values) = ([0.0; 2], [f64::INFINITY, f64::NEG_INFINITY], [0.0; BLOCK]);
    let spans = (0..mesh.own.block_count()).map(|block| mesh.own.block(block));
    for span in spans.filter(|span| inside[1][span.index[1]] && inside[2][span.index[2]]) {
        write(&span, &mut values[..span.len]);
        let marks = &inside[0][span.columns()];
        let (Some(first), Some(last)) = (marks.iter().position(|&is| is), marks.iter().rposition(|&is| is))
        else {
            continue;
        };
        let values = &values[first..=last];
        sums = [sums[0] + sum_serial(values, values, |value, _| value), sums[1] + values.len() as f64];
        extremes = values.iter().fold(extremes, |[least, most], &value| [least.min(value), most.max(value)]);
    }
    let [sum, count] = mesh.ranks().sum(sums);
    let [least, most] = mesh.ranks().reduce(extremes, |[a, b], [c, d]| [a.min(c), b.max(d)]);
    Spread { mean: sum / count, least, most }
}
