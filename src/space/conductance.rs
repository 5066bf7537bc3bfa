//! From a diffusion coefficient to the weights of the links.

use std::sync::atomic::{AtomicBool, Ordering};

use super::jumps::{CutEdges, Search};
use super::tensor::CellTensors;
use super::{Links, Weights};
use crate::compute::update_serial;
use crate::grid::{BLOCK, Mesh};
use crate::problem::{Coefficient, Sampler, Sites, Tensor, Usage};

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

pub(super) enum Conductance {
    /// A diagonal tensor, taken on the edges.
    Edges { parts: Vec<EdgePart>, fields: Vec<f64>, coefficients: Vec<f64>, fault: Option<Fault> },
    /// A tensor that couples axes, taken in the cells.
    Cells(CellTensors),
}

/// A coefficient that varies, on the edges along one axis.
pub(super) struct EdgePart {
    axis: usize,
    /// The place of its links in the operator.
    links: usize,
    /// The weights for a coefficient of 1.
    shape: Weights,
    sampler: Sampler,
    reads: Vec<usize>,
    cuts: CutEdges,
}

impl Conductance {
    /// Also gives the links, whose weights are complete after the first [`Self::update`].
    pub fn new(mesh: &Mesh, tensor: &Tensor, start: Moment<'_>) -> (Self, Vec<Links>) {
        if !tensor.coupled_axes().is_empty() {
            let cells = CellTensors::new(mesh, tensor);
            let links =
                cells.offsets(mesh).map(|offset| Links { offset, weights: Weights::zeros(mesh) }).collect();
            return (Self::Cells(cells), links);
        }
        let typical = |field| Some(mesh.slab.max_magnitude(field)).filter(|&size| size > 0.0).unwrap_or(1.0);
        let typical: Vec<f64> = start.state.chunks(mesh.len()).map(typical).collect();
        let (mut parts, mut links, mut fields, mut fault) = (Vec::new(), Vec::new(), 0, None);
        for axis in (0..mesh.dimension).filter(|&axis| !tensor.entry(axis, axis).is_zero()) {
            let faces = |k: f64| Weights::faces(mesh, axis, |interval| k / mesh.lines[axis].gaps[interval]);
            let weights = match tensor.entry(axis, axis) {
                &Coefficient::Constant(k) => {
                    fault = fault
                        .or((!is_diffusivity(k))
                            .then_some(Fault { kind: FaultKind::Entry(k), position: None }));
                    faces(k)
                }
                Coefficient::Varying(function) => {
                    let needs = function.needs();
                    let usage = if needs.evolves() { Usage::Repeated } else { Usage::Once };
                    let sampler = Sampler::new(function, &Sites::staggered(mesh, &[axis]), usage);
                    let cuts =
                        CutEdges::find(&Search { mesh, function, axis, t: start.t, typical: &typical });
                    fields = fields.max(needs.fields_spanned());
                    parts.push(EdgePart {
                        axis,
                        links: links.len(),
                        shape: faces(1.0),
                        sampler,
                        reads: needs.values,
                        cuts,
                    });
                    Weights::zeros(mesh)
                }
            };
            links.push(Links { offset: Mesh::offset(axis, 1), weights });
        }
        let coefficients = vec![0.0; if parts.is_empty() { 0 } else { mesh.len() }];
        (Self::Edges { parts, fields: vec![0.0; fields * mesh.len()], coefficients, fault }, links)
    }

    /// Writes the weights that vary, and gives the first fault.
    pub fn update(&mut self, mesh: &Mesh, moment: Moment<'_>, links: &mut [Links]) -> Option<Fault> {
        match self {
            Self::Cells(cells) => cells.update(mesh, moment, links),
            Self::Edges { parts, fields, coefficients, fault } => {
                parts.iter_mut().fold(*fault, |fault, part| {
                    average_fields(mesh, moment.state, &part.reads, &[part.axis], fields);
                    part.sampler.sample_with(moment.t, fields, coefficients);
                    part.cuts.correct(moment.t, fields, coefficients);
                    let is_sound = part.weigh(mesh, coefficients, links[part.links].weights.values_mut());
                    fault.or(if is_sound { None } else { part.first_fault(mesh, coefficients, moment) })
                })
            }
        }
    }
}

impl EdgePart {
    /// Writes the weights, and says whether every coefficient was a diffusivity.
    fn weigh(&self, mesh: &Mesh, coefficients: &[f64], weights: &mut [f64]) -> bool {
        let is_sound = AtomicBool::new(true);
        mesh.lattice.for_each_block(
            weights,
            #[inline(always)]
            |span, out| {
                let ((shape, scale), k) = (self.shape.block(span), &coefficients[span.range()]);
                update_serial(
                    out,
                    [shape, k],
                    |_, [shape, k]| if is_diffusivity(k) { shape * scale * k } else { 0.0 },
                );
                if k.iter()
                    .zip(shape)
                    .fold(false, |any, (&k, &shape)| any | (!is_diffusivity(k) & (shape * scale > 0.0)))
                {
                    is_sound.store(false, Ordering::Relaxed);
                }
            },
        );
        mesh.ranks().all(is_sound.into_inner())
    }

    fn first_fault(&self, mesh: &Mesh, coefficients: &[f64], moment: Moment<'_>) -> Option<Fault> {
        let counts = moment.counts(mesh);
        let is_fault = |&(index, &k): &([usize; 3], &f64)| {
            !is_diffusivity(k) && self.shape.at(index) > 0.0 && counts(index, Mesh::offset(self.axis, 1))
        };
        let (index, &k) = mesh.lattice.indices().zip(coefficients).find(is_fault)?;
        let mut position = mesh.coordinates(index);
        position[self.axis] = mesh.lines[self.axis].midpoint(index[self.axis]);
        Some(Fault { kind: FaultKind::Entry(k), position: Some(position) })
    }
}

/// Writes the mean of each field in `reads` over the corners of the edges or cells that extend along `axes`.
pub(super) fn average_fields(mesh: &Mesh, state: &[f64], reads: &[usize], axes: &[usize], out: &mut [f64]) {
    let (len, corners) = (mesh.len(), 1usize << axes.len());
    for &field in reads {
        let u = &state[field * len..][..len];
        mesh.lattice.for_each_block(
            &mut out[field * len..][..len],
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
