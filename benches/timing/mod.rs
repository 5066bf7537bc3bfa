//! Timing for comparisons on a noisy machine.

use std::time::Instant;

/// The median seconds of each contender. They take turns, so that noise hits all alike.
pub fn medians<const N: usize>(rounds: usize, mut contenders: [&mut (dyn FnMut() + Send); N]) -> [f64; N] {
    let mut samples = [(); N].map(|()| Vec::new());
    for _ in 0..rounds {
        for (contender, samples) in contenders.iter_mut().zip(&mut samples) {
            let clock = Instant::now();
            contender();
            samples.push(clock.elapsed().as_secs_f64());
        }
    }
    samples.map(|mut samples| {
        samples.sort_by(f64::total_cmp);
        samples[rounds / 2]
    })
}
