//! What a field's source does as a function of that field, at a few nodes.

use super::EventDetector;
use crate::problem::{Line, ShortVec};

/// At a bottleneck the source is compared with that at this share of the field's size to either side.
const REACH: f64 = 0.05;

/// A bottleneck is looked for this many errors of a step ahead. It may be narrower than one, and a step could hop it.
const ERRORS_AHEAD: f64 = 100.0;

/// Less is within the margin of the tolerance, and more would ask for round-off.
const AMPLIFICATION: [f64; 2] = [2.0, 1e6];

impl EventDetector {
    /// The source of `field` at each probe of this rank, unless that is smooth.
    fn lines(&self, field: usize, t: f64, u: &[f64]) -> Option<impl Iterator<Item = Line<'_>>> {
        let source = self.source().filter(|source| source.needs.values.contains(&field))?;
        Some(self.probes.iter().map(move |&(node, x)| Line {
            function: &*source.function,
            result: field,
            field,
            t,
            x,
            node: self.mesh.slab.whole_node(node),
            values: self.layout.fields(u).map(|values| values[node]).collect(),
            gradients: ShortVec::from_elem(0.0, source.needs.gradients.len()),
        }))
    }

    /// By how much errors of `field` will grow, where its source nearly stalls over a narrow range as at a latent heat.
    /// An error there is a shift in time, and grows with the speed once the field comes out. It is 1 unless the field
    /// stalls at every probe, since diffusion carries a single node through. A step may make the relative error `local`.
    pub fn amplification(&self, field: usize, t: f64, u: &[f64], [size, local]: [f64; 2]) -> f64 {
        let Some(mut lines) = self.lines(field, t, u) else { return 1.0 };
        let least = lines.try_fold(AMPLIFICATION[1], |least, line| {
            let value = line.values[field];
            let [below, here, above] = [-REACH, 0.0, REACH].map(|shift| line.at(value + shift * size));
            let usual = (below / here).min(above / here) * here.abs();
            let ahead = (usual > 0.0)
                .then(|| line.enclose([value, value + (ERRORS_AHEAD * local * size).copysign(here)]))?;
            let slowest = Some(ahead.range.distance_to(0.0))
                .filter(|&slowest| slowest > 0.0 && ahead.roughness.total() > 0.0);
            let ratio = usual / slowest.unwrap_or(here.abs());
            (ratio > AMPLIFICATION[0]).then(|| least.min(ratio))
        });
        self.mesh.ranks().reduce(least.unwrap_or(1.0), f64::min)
    }

    /// The sign of `field`, if its source stops using it up only within `width` of zero and goes on beyond, as Monod's
    /// `u/(K + u)` does for a smaller `K`. No step can be trusted to stop there.
    pub fn sign_before_pole(&self, field: usize, t: f64, u: &[f64], width: f64) -> Option<f64> {
        let mut signs = self.lines(field, t, u)?.filter(|line| line.at(0.0) == 0.0).filter_map(|line| {
            let sign = -line.at(width).signum();
            let [before, beyond, farther] =
                [1.0, -1.0, -2.0].map(|share| -sign * line.at(sign * share * width));
            (before > 0.0 && farther > 0.0 && beyond >= farther).then_some(sign)
        });
        self.mesh.ranks().least(signs.next().map(|sign| usize::from(sign < 0.0))).map(|at| [1.0, -1.0][at])
    }
}
