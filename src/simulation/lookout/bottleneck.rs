//! A narrow range of a field's values in which its source nearly stalls, as at a latent heat.
//!
//! An error there is a shift in time, and so grows with the speed once the field comes out.

use super::Lookout;
use crate::problem::{Few, Place};

/// The source is compared with that at this share of the field's size to either side.
const REACH: f64 = 0.05;

/// Less is within the margin of the tolerance, and more would ask for round-off.
const AMPLIFICATION: [f64; 2] = [2.0, 1e6];

impl Lookout {
    /// By how much the errors of `field` in the state `u` will grow. It is 1 unless the field stalls at every probe, since
    /// diffusion carries a single node through.
    pub fn amplification(&self, field: usize, t: f64, u: &[f64], size: f64) -> f64 {
        let Some(source) = self.source().filter(|source| source.needs.values.contains(&field)) else {
            return 1.0;
        };
        let gradients = Few::from_elem(0.0, source.needs.gradients.len());
        let mut least = AMPLIFICATION[1];
        for &(node, x) in &self.probes {
            let mut values: Few<f64> = self.layout.fields(u).map(|values| values[node]).collect();
            let (own, node) = (values[field], self.mesh.slab.whole_node(node));
            let [below, here, above] = [-REACH, 0.0, REACH].map(|shift| {
                let mut results = Few::from_elem(0.0, source.function.results());
                values[field] = own + shift * size;
                source.function.value_at(&Place { t, x, values: &values, gradients: &gradients, node }, &mut results);
                results[field]
            });
            let ratios = [below / here, above / here];
            if here == 0.0 || !ratios.iter().all(|&ratio| ratio > AMPLIFICATION[0]) {
                least = 1.0;
                break;
            }
            least = least.min(ratios[0]).min(ratios[1]);
        }
        self.mesh.ranks().reduce(least, f64::min)
    }
}
