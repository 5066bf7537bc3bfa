//! Whether the source can bring back a field that has decayed.
//!
//! That takes a loop of gain among the small fields: one that is only fed, as in a chain of reactions, cannot outgrow
//! what feeds it. With the off-diagonal entries of their Jacobian `J` taken as positive, all grow more slowly than a rate
//! `s` exactly if `s - J` is an M-matrix, whose pivots are positive. This is the test for an outbreak of van den Driessche
//! and Watmough (Math. Biosci. 180, 2002). It is sharp for concentrations, and errs towards growth for other fields.

use super::decay::SMALLEST_SIZE;
use crate::compute::update;
use crate::ode::SemiDiscrete;
use crate::problem::ShortVec;
use crate::system::Discretisation;

/// The source's Jacobian at each node, among one field and the decayed ones that it feeds, directly or not.
pub(super) struct Feedback {
    /// Each of these fields, and the derivative of the source by it.
    columns: Vec<(usize, Vec<f64>)>,
}

impl Feedback {
    pub fn new(
        ode: &mut Discretisation,
        (t, u): (f64, &[f64]),
        field: usize,
        has_decayed: impl Fn(usize) -> bool,
    ) -> Self {
        let layout = ode.layout().clone();
        let mut sizes = ShortVec::from_elem(0.0, layout.components());
        layout.magnitudes(u, &mut sizes);
        let (mut members, mut columns) = (vec![field], Vec::new());
        while let Some(&member) = members.get(columns.len()) {
            let (mut change, mut column, size) =
                (layout.zeros(), layout.zeros(), sizes[member].max(SMALLEST_SIZE));
            layout.part_mut(&mut change, member).fill(size);
            ode.write_source_change(t, [u, &change], &sizes, &mut column);
            if ode.problem.global_at(member).is_some() {
                // The time may lie beyond the next break.
                ode.within([f64::NEG_INFINITY, f64::INFINITY], |ode| {
                    write_effect_on_fields(ode, t, [u, &change], &mut column)
                });
            }
            update(&mut column, [], |change, []| change / size);
            for other in (0..layout.components()).filter(|&other| has_decayed(other)) {
                if !members.contains(&other) && layout.magnitude(&column, other) > 0.0 {
                    members.push(other);
                }
            }
            columns.push((member, column));
        }
        Self { columns }
    }

    /// Whether these fields grow faster than `rate` at some node that `counts`.
    pub fn outgrows(&self, ode: &Discretisation, rate: f64, counts: impl Fn(usize) -> bool) -> bool {
        let (layout, len) = (ode.layout(), self.columns.len());
        let mut matrix = vec![0.0; len * len];
        let found = layout.slab.own_nodes().filter(|&node| counts(node)).find(|&node| {
            for (j, (_, column)) in self.columns.iter().enumerate() {
                for (i, &(field, _)) in self.columns.iter().enumerate() {
                    let entry = at_node(layout.part(column, field), node);
                    matrix[i * len + j] = if i == j { rate - entry } else { -entry.abs() };
                }
            }
            has_negative_pivot(&mut matrix, len)
        });
        layout.slab.ranks.least(found).is_some()
    }
}

/// The value of a field at a node, or that of a scalar.
pub(super) fn at_node(part: &[f64], node: usize) -> f64 {
    part[node.min(part.len() - 1)]
}

/// Writes into the fields of `out` how their rates follow a `change` of the scalars, which the source's tangent holds fixed.
fn write_effect_on_fields(ode: &mut Discretisation, t: f64, [u, change]: [&[f64]; 2], out: &mut [f64]) {
    let (fields, mut moved) = (ode.problem.layout().len(), u.to_vec());
    let [mut before, mut after] = [(); 2].map(|()| ode.layout().zeros());
    update(&mut moved, [change], |u, [change]| u + change);
    // Data that fail are reported by the step that meets them.
    if ode.rate(t, &moved, &mut after).is_ok() && ode.rate(t, u, &mut before).is_ok() {
        update(&mut out[..fields], [&after, &before], |_, [after, before]| after - before);
    }
}

/// Eliminates in place. A pivot of zero, as of a field that nothing changes, counts as the least positive one.
fn has_negative_pivot(matrix: &mut [f64], len: usize) -> bool {
    (0..len).any(|k| {
        let pivot = matrix[k * len + k];
        for (i, j) in (k + 1..len).flat_map(|i| (k + 1..len).map(move |j| (i, j))) {
            matrix[i * len + j] -= matrix[i * len + k] * matrix[k * len + j] / pivot.max(f64::MIN_POSITIVE);
        }
        pivot < 0.0
    })
}
