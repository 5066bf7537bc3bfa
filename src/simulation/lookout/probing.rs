//! What a field's source does as a function of that field, at a few nodes.

use super::Lookout;
use crate::problem::{Few, Place};

/// At a bottleneck the source is compared with that at this share of the field's size to either side.
const REACH: f64 = 0.05;

/// Less is within the margin of the tolerance, and more would ask for round-off.
const AMPLIFICATION: [f64; 2] = [2.0, 1e6];

impl Lookout {
    /// For each probe of this rank, the value of `field` and its source as a function of that. `None` if that is smooth.
    fn lines(
        &self,
        field: usize,
        t: f64,
        u: &[f64],
    ) -> Option<impl Iterator<Item = (f64, impl FnMut(f64) -> f64)>> {
        let source = self.source().filter(|source| source.needs.values.contains(&field))?;
        Some(self.probes.iter().map(move |&(node, x)| {
            let mut values: Few<f64> = self.layout.fields(u).map(|values| values[node]).collect();
            let [gradients, mut results] =
                [source.needs.gradients.len(), source.function.results()].map(|len| Few::from_elem(0.0, len));
            let node = self.mesh.slab.whole_node(node);
            (values[field], move |value: f64| {
                values[field] = value;
                source
                    .function
                    .value_at(&Place { t, x, values: &values, gradients: &gradients, node }, &mut results);
                results[field]
            })
        }))
    }

    /// By how much errors of `field` will grow, where its source nearly stalls over a narrow range as at a latent heat.
    /// An error there is a shift in time, and grows with the speed once the field comes out. It is 1 unless the field
    /// stalls at every probe, since diffusion carries a single node through.
    pub fn amplification(&self, field: usize, t: f64, u: &[f64], size: f64) -> f64 {
        let Some(mut lines) = self.lines(field, t, u) else { return 1.0 };
        let least = lines.try_fold(AMPLIFICATION[1], |least, (value, mut source)| {
            let here = source(value);
            let mut ratios = [-REACH, REACH].into_iter().map(|shift| source(value + shift * size) / here);
            ratios.try_fold(least, |least, ratio| {
                (here != 0.0 && ratio > AMPLIFICATION[0]).then(|| least.min(ratio))
            })
        });
        self.mesh.ranks().reduce(least.unwrap_or(1.0), f64::min)
    }

    /// The sign of `field`, if its source stops using it up only within `width` of zero and goes on beyond, as Monod's
    /// `u/(K + u)` does for a smaller `K`. No step can be trusted to stop there.
    pub fn sign_before_pole(&self, field: usize, t: f64, u: &[f64], width: f64) -> Option<f64> {
        let mut signs = self.lines(field, t, u)?.filter_map(|(_, mut source)| {
            let sign =
                Some(source(0.0)).filter(|&at_zero| at_zero == 0.0).map(|_| -source(width).signum())?;
            let [before, beyond, farther] =
                [1.0, -1.0, -2.0].map(|share| -sign * source(sign * share * width));
            (before > 0.0 && farther > 0.0 && beyond >= farther).then_some(sign)
        });
        self.mesh.ranks().least(signs.next().map(|sign| usize::from(sign < 0.0))).map(|at| [1.0, -1.0][at])
    }
}
