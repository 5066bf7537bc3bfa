//! Seeded noise that depends on nothing but the seed, the node and the step.

/// A number in `[0, 1)`. Results that users have stored rely on these exact values.
#[inline(always)]
pub(crate) fn uniform(seed: u64, node: usize) -> f64 {
    let bits = scramble(scramble(seed).wrapping_add(GOLDEN_RATIO.wrapping_mul(node as u64)));
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

/// A standard normal number for one step, by the method of Box and Muller (Ann. Math. Statist. 29, 1958).
#[inline]
pub(crate) fn normal(seed: u64, step: usize, node: usize) -> f64 {
    let stream = scramble(scramble(seed) ^ step as u64);
    let [radial, angular] = [0, 1].map(|part| uniform(stream, 2 * node + part));
    (-2.0 * libm::log(1.0 - radial)).sqrt() * libm::cos(std::f64::consts::TAU * angular)
}

const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// One output of the SplitMix64 generator.
#[inline(always)]
pub(crate) fn scramble(state: u64) -> u64 {
    let rounds = [(30, 0xbf58_476d_1ce4_e5b9), (27, 0x94d0_49bb_1331_11eb), (31, 1)];
    rounds
        .into_iter()
        .fold(state.wrapping_add(GOLDEN_RATIO), |z, (shift, factor)| (z ^ (z >> shift)).wrapping_mul(factor))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_published_first_output_of_splitmix64() {
        assert_eq!(scramble(0), 0xe220_a839_7b1d_cdaf);
    }

    #[test]
    fn is_uniform_and_uncorrelated() {
        let mean = |f: &dyn Fn(usize) -> f64| (0..100_000).map(f).sum::<f64>() / 1e5;
        assert!((mean(&|i| uniform(1, i)) - 0.5).abs() < 4e-3);
        assert!((mean(&|i| uniform(1, i).powi(2)) - 1.0 / 3.0).abs() < 4e-3);
        assert!((mean(&|i| uniform(1, i) * uniform(1, i + 1)) - 0.25).abs() < 4e-3);
        assert!((mean(&|i| uniform(1, i) * uniform(2, i)) - 0.25).abs() < 4e-3);
    }
}
