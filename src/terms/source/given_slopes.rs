//! The source at a side that gives the derivative of a field which the source reads.
//!
//! A one-sided difference is upwind where the source carries the field out, and downwind where it carries it in. There the given
//! slope takes its place. The sign of the secant between both tells which, as in Godunov's scheme for Hamilton-Jacobi equations
//! (Bardi and Osher, SIAM J. Math. Anal. 22, 1991).

use std::ops::Range;

use crate::problem::{Condition, Place, Pointwise, Problem, SharedFunction, ShortVec};

/// One node of such a side, for one field.
pub(super) struct GivenSlope {
    pub node: usize,
    pub field: usize,
    /// The place of the derivative among those that the source reads.
    pub gradient: usize,
    /// 1 if the outward normal points along the axis, or else -1.
    outward: f64,
    /// The condition is `b du/dn = g`.
    b: f64,
    g: SharedFunction,
}

/// All of them, in the order of their nodes, and at each in that of their fields.
#[derive(Default)]
pub(super) struct GivenSlopes(Vec<GivenSlope>);

impl GivenSlopes {
    pub fn new(problem: &Problem) -> Self {
        let (mesh, mut all) = (&problem.mesh, Vec::new());
        for (gradient, (field, axis)) in problem.source.needs().gradients.into_iter().enumerate() {
            let Some(model) = problem.fields.get(field) else { continue };
            if mesh.is_high_order_along(axis) || model.diffusion.entry(axis, axis).is_zero() {
                continue;
            }
            for group in &model.boundaries {
                let Condition::Robin { a, b, g } = &group.condition else { continue };
                let (needs, b) = (g.function().needs(), b.constant().filter(|&b| b != 0.0 && a.is_zero()));
                let Some(b) = b.filter(|_| needs.values.is_empty() && needs.globals.is_empty()) else {
                    continue;
                };
                for &side in group.sides.iter().filter(|side| !model.open_sides.contains(side)) {
                    let Some((_, is_upper)) = mesh.face_of(side).filter(|face| face.0 == axis) else {
                        continue;
                    };
                    let outward = if is_upper { 1.0 } else { -1.0 };
                    let at = |node| GivenSlope { node, field, gradient, outward, b, g: g.function() };
                    all.extend(mesh.nodes_on(side).into_iter().map(at));
                }
            }
        }
        all.sort_by_key(|given| (given.node, given.field));
        Self(all)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Those of each of some `nodes`.
    pub fn within(&self, nodes: Range<usize>) -> impl Iterator<Item = &[GivenSlope]> {
        let place = |node: usize| self.0.partition_point(|given| given.node < node);
        self.0[place(nodes.start)..place(nodes.end)].chunk_by(|a, b| a.node == b.node)
    }
}

/// The `arguments` of the `source` for the equation of a `field` at a node at `x`, if any of the slopes that are `given` there is
/// upwind. Also gives the source there.
pub(super) fn upwind(
    given: &[GivenSlope],
    field: usize,
    x: [f64; 3],
    source: Pointwise<'_>,
    arguments: &[f64],
    plain: f64,
) -> Option<(ShortVec<f64>, f64)> {
    let mut best: Option<(ShortVec<f64>, f64)> = None;
    for own in given.iter().filter(|own| own.field == field) {
        let (mut tried, before) = best.clone().unwrap_or_else(|| (ShortVec::from_slice(arguments), plain));
        let mut g = [0.0];
        own.g.value_at(&Place { t: source.t, x, values: &[], gradients: &[], node: source.node }, &mut g);
        let slope = own.outward * g[0] / own.b;
        let one_sided = std::mem::replace(&mut tried[source.fields + own.gradient], slope);
        let value = source.value(&tried)[field];
        if (before - value) * (one_sided - slope) * own.outward > 0.0 {
            best = Some((tried, value));
        }
    }
    best
}
