//! Keeps round-off from waking an unstable state of rest, such as that ahead of a Fisher front.
//!
//! A solve for the field itself leaves round-off of the field's size at every node. So such a field is solved for its
//! increment, which is exactly zero where it rests.

use crate::compute::{copy, update};
use crate::problem::Problem;
use crate::terms::{FieldTerms, Terms};

/// A node is at rest if its source is below this share of the strongest.
const AT_REST: f64 = 1e-13;

/// A transform spreads round-off of this share of the largest value over all nodes.
pub(super) const TRANSFORM_NOISE: f64 = 1e-14;

/// Whether the source of each field amplifies it at some node where it is at rest in the state `u`. A rest at zero
/// does not count, since every solver keeps that.
pub(super) fn unstable_fields(problem: &Problem, terms: &mut Terms, t: f64, u: &[f64]) -> Vec<bool> {
    let (layout, mut sizes) = (terms.layout.clone(), vec![0.0; terms.layout.components()]);
    layout.magnitudes(u, &mut sizes);
    let is_unstable = |field: usize| {
        if !terms.source.needs().values.contains(&field) {
            return false;
        }
        let mut rests = layout.zeros();
        terms.explicit_part(t, u, [&mut rests], |piece, [out]| out.copy_from_slice(piece.g));
        let threshold = AT_REST * layout.magnitude(&rests, field);
        update(layout.part_mut(&mut rests, field), [layout.part(u, field)], |source, [u]| {
            f64::from(source.abs() <= threshold && u != 0.0)
        });
        if layout.magnitude(&rests, field) == 0.0 {
            return false;
        }
        let [mut direction, mut slopes] = [(); 2].map(|()| layout.zeros());
        layout.part_mut(&mut direction, field).fill(1.0);
        let mut source = terms.new_linearisation(problem, &layout);
        source.begin(t, &sizes);
        terms.linearise_source(&mut source, u);
        source.apply([0.0, 1.0], &direction, &mut slopes);
        update(layout.part_mut(&mut slopes, field), [layout.part(&rests, field)], |slope, [rests]| {
            rests * slope.max(0.0)
        });
        layout.magnitude(&slopes, field) > 0.0
    };
    (0..layout.components()).map(is_unstable).collect()
}

/// Turns the right-hand side of a stage into that for the increment over `guess`. `base` gets the guess, with the
/// values that the right-hand side has at the fixed nodes.
pub(super) fn shift_to_increment(
    field: &FieldTerms,
    c: f64,
    guess: &[f64],
    base: &mut [f64],
    rhs: &mut [f64],
) {
    let operator = field.operator();
    copy(base, rhs);
    operator
        .mesh
        .lattice
        .for_each_block(base, |span, base| operator.fixed.copy_others(span, &guess[span.range()], base));
    update(rhs, [base], |rhs, [base]| rhs - base);
    field.add_value(c, base, rhs);
    operator.mesh.lattice.for_each_block(rhs, |span, rhs| operator.fixed.fill_block(span, rhs, 0.0));
    operator.mesh.slab.exchange(rhs);
}

/// Sets to zero what is only the round-off of a transform in a solution whose largest magnitude is `size`.
pub(super) fn clear_noise(solution: &mut [f64], size: f64) {
    update(solution, [], |value, []| if value.abs() < TRANSFORM_NOISE * size { 0.0 } else { value });
}
