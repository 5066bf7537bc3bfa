//! Small random changes of a state, whose effect shows what round-off does.

use crate::compute::for_each_chunk;
use crate::grid::Layout;
use crate::noise;

/// A change of each value by up to this share stands for round-off.
pub(super) const JITTER: f64 = 4.0 * f64::EPSILON;

/// Writes the state `u` with each value changed by a random share of up to `jitter`, the same on any number of ranks.
pub(super) fn write_jittered(layout: &Layout, u: &[f64], jitter: f64, out: &mut [f64]) {
    for component in 0..layout.components() {
        let own = layout.part(u, component);
        for_each_chunk(layout.part_mut(out, component), |nodes, out| {
            for (out, node) in out.iter_mut().zip(nodes) {
                *out = own[node]
                    * (1.0 + jitter * noise::uniform(component as u64, layout.whole_node(component, node)));
            }
        });
    }
}
