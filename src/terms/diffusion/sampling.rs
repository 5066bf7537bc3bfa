//! What taking a coefficient on edges and in cells have in common.

use crate::compute::{copy, update_serial};
use crate::grid::{BLOCK, Layout, Mesh};
use crate::linearisation::{Change, Factors, Linearisation};
use crate::problem::{Argument, Partials};
use crate::space::{Calculus, Operation};

/// A place where the coefficient is not a diffusivity. The links there get no weight.
#[derive(Clone, Copy)]
pub(super) struct Fault {
    pub kind: FaultKind,
    /// `None` for a constant.
    pub position: Option<[f64; 3]>,
}

#[derive(Clone, Copy)]
pub(super) enum FaultKind {
    /// A diagonal entry that is negative or not finite.
    Entry(f64),
    NotSymmetric,
    NotPositiveDefinite,
}

pub(super) fn is_diffusivity(k: f64) -> bool {
    (0.0..f64::INFINITY).contains(&k)
}

/// The state at which a coefficient is wanted.
#[derive(Clone, Copy)]
pub(super) struct Moment<'a> {
    pub t: f64,
    pub state: &'a [f64],
    pub layout: &'a Layout,
    /// If given, faults count only where this field varies by more than the given share of its size.
    /// `u^1.5` may fail where `u` is zero but for the error of a step.
    pub lenient_for: Option<(&'a [f64], f64)>,
}

impl Moment<'_> {
    /// Tells whether a fault on the link from a node to the one `offset` away counts.
    pub fn counts(&self, mesh: &Mesh) -> impl Fn([usize; 3], [i8; 3]) -> bool {
        let threshold = self.lenient_for.map_or(0.0, |(u, noise)| noise * mesh.slab.max_magnitude(u));
        move |index, offset| match (self.lenient_for, mesh.shifted(index, offset)) {
            (Some((u, _)), Some(other)) => {
                (u[mesh.lattice.number(index)] - u[mesh.lattice.number(other)]).abs() > threshold
            }
            _ => true,
        }
    }
}

/// Takes fields to the flux points of the edges or the cells that extend along some axes.
pub(super) struct Staggering(Option<Calculus>);

impl Staggering {
    pub fn new(mesh: &Mesh) -> Self {
        Self(mesh.is_high_order().then(|| Calculus::new(mesh)))
    }

    /// Writes each field in `reads`.
    pub fn write(
        &mut self,
        mesh: &Mesh,
        layout: &Layout,
        state: &[f64],
        reads: &[usize],
        axes: &[usize],
        out: &mut [f64],
    ) {
        let Some(calculus) = &mut self.0 else {
            return average_fields(mesh, layout, state, reads, axes, out);
        };
        for &field in reads {
            copy(layout.part_mut(out, field), layout.part(state, field));
            axes.iter()
                .for_each(|&axis| calculus.apply(Operation::Values, axis, layout.part_mut(out, field)));
        }
    }
}

/// At degree 1, that is the mean over the corners.
fn average_fields(
    mesh: &Mesh,
    layout: &Layout,
    state: &[f64],
    reads: &[usize],
    axes: &[usize],
    out: &mut [f64],
) {
    let corners = 1usize << axes.len();
    for &field in reads {
        let u = layout.part(state, field);
        mesh.lattice.for_each_block(
            layout.part_mut(out, field),
            #[inline(always)]
            |span, out| {
                let mut spare = [0.0; BLOCK];
                out.fill(0.0);
                for corner in 0..corners {
                    let mut offset = [0; 3];
                    axes.iter().enumerate().for_each(|(bit, &axis)| offset[axis] = (corner >> bit & 1) as i8);
                    let values = mesh.shifted_block(u, span, offset, 0.0, &mut spare);
                    update_serial(out, [values], |mean, [value]| mean + value * (corners as f64).recip());
                }
            },
        );
    }
}

/// Adds to `sum` the change of a coefficient at the flux points along some `axes`. Its `partials` are the arrays from the `first` on.
pub(super) fn add_staggered(
    into: &mut Linearisation,
    sum: Change,
    partials: &Partials,
    first: Factors,
    axes: &[usize],
) {
    for (number, entry) in partials.entries.iter().enumerate() {
        let term = match entry.by {
            Argument::Value(field) => Some(into.staggered(axes, into.value(field))),
            Argument::Global(global) => into.global(global).map(Change::term),
            Argument::Gradient(_) => unreachable!("a diffusion coefficient reads none"),
        };
        term.into_iter().for_each(|term| into.add(sum, term.times(into.nth(first, number))));
    }
}
