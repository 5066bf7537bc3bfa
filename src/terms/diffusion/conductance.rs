//! From a diffusion coefficient to the weights of the links.

use std::sync::atomic::{AtomicBool, Ordering};

use super::films::Films;
use super::jumps::{CutEdges, Search};
use super::kirchhoff::{Kirchhoff, OnEdges};
use super::sampling::add_staggered;
use super::sampling::{Fault, FaultKind, Moment, Staggering, is_diffusivity};
use super::tensor::CellTensors;
use crate::compute::update_serial;
use crate::grid::{Layout, Mesh};
use crate::linearisation::{Change, Linearisation};
use crate::problem::{Coefficient, Problem, Sampler, Sites, Usage};
use crate::problem::{Profiles, Sample, SharedFunction, ShortVec, finite_or_zero};
use crate::space::{Links, Weights, at_flux_points, typical_values};
use crate::terms::partial_arrays::PartialSampler;

pub(super) enum Conductance {
    /// A diagonal tensor, taken on the edges. `fields` has room for their means there.
    Edges { parts: Vec<EdgePart>, fields: Vec<f64>, coefficients: Vec<f64>, fault: Option<Fault> },
    /// A tensor that couples axes, taken in the cells.
    Cells(Box<CellTensors>),
    /// The same at high order, where its diagonal needs the edges: those, and then the cells.
    Both(Box<[Conductance; 2]>),
}

/// A coefficient that varies, on the edges along one axis.
pub(super) struct EdgePart {
    axis: usize,
    /// The place of its links in the operator.
    links: usize,
    /// The weights for a coefficient of 1.
    shape: Weights,
    sampler: Sampler,
    function: SharedFunction,
    partials: Option<PartialSampler>,
    reads: Vec<usize>,
    staggering: Staggering,
    cuts: CutEdges,
    kirchhoff: Option<Kirchhoff>,
}

impl Conductance {
    /// Also gives the links, whose weights are complete after the first [`Self::update`].
    pub fn new(problem: &Problem, field: usize, start: Moment<'_>) -> (Self, Vec<Links>) {
        let (mesh, tensor) = (&*problem.mesh, &problem.fields[field].diffusion);
        if tensor.coupled_axes().is_empty() {
            return Self::on_edges(problem, field, start);
        }
        let cells = CellTensors::new(problem, field);
        let in_cells = cells.offsets(mesh).map(|offset| Links { offset, weights: Weights::zeros(mesh) });
        if !mesh.is_high_order() {
            let links = in_cells.collect();
            return (Self::Cells(cells.into()), links);
        }
        let (edges, mut links) = Self::on_edges(problem, field, start);
        links.extend(in_cells.skip(mesh.dimension));
        (Self::Both(Box::new([edges, Self::Cells(cells.into())])), links)
    }

    fn on_edges(problem: &Problem, field: usize, start: Moment<'_>) -> (Self, Vec<Links>) {
        let (mesh, tensor) = (&*problem.mesh, &problem.fields[field].diffusion);
        let typical = typical_values(start.layout, start.state);
        let wall_links =
            problem.embedded_boundary(field).map(|embedded| embedded.links(mesh)).unwrap_or_default();
        let (mut parts, mut links, mut fields, mut fault) = (Vec::new(), Vec::new(), 0, None);
        for axis in (0..mesh.dimension).filter(|&axis| !tensor.entry(axis, axis).is_zero()) {
            let faces = |k: f64| {
                let mut weights = Weights::faces(mesh, axis, |interval| k / mesh.lines[axis].gaps[interval]);
                let along = wall_links.iter().filter(|link| link.axis == axis);
                along.for_each(|link| weights.values_mut()[link.start] *= link.stretch());
                weights
            };
            let weights = match tensor.entry(axis, axis) {
                &Coefficient::Constant(k) => {
                    fault = fault
                        .or((!is_diffusivity(k))
                            .then_some(Fault { kind: FaultKind::Entry(k), position: None }));
                    faces(k)
                }
                Coefficient::Varying(function) => {
                    // On a cut grid the edges near a wall are among those that are cut.
                    let function = &match mesh.is_high_order() {
                        true => at_flux_points(mesh, function, &[axis], (start.t, &typical)),
                        false => function.clone(),
                    };
                    let needs = function.needs();
                    let usage = if needs.evolves() { Usage::Repeated } else { Usage::Once };
                    let sites = Sites::staggered(mesh, &[axis]);
                    let search = Search { problem, mesh, function, axis, t: start.t, typical: &typical };
                    let cuts = CutEdges::find(&search, &Films::new(problem, function, start.t, &typical));
                    fields = fields.max(needs.fields_spanned());
                    parts.push(EdgePart {
                        axis,
                        links: links.len(),
                        shape: faces(1.0),
                        sampler: Sampler::new(function, &sites, usage),
                        function: function.clone(),
                        partials: PartialSampler::new(problem, function, &sites),
                        reads: needs.values,
                        staggering: Staggering::new(mesh),
                        cuts,
                        kirchhoff: Kirchhoff::new(mesh, function, field, axis)
                            .filter(|_| !problem.is_sampled && !mesh.is_high_order()),
                    });
                    Weights::zeros(mesh)
                }
            };
            links.push(Links { offset: Mesh::offset(axis, 1), weights });
        }
        let coefficients = vec![0.0; if parts.is_empty() { 0 } else { mesh.len() }];
        let fields = Layout::new(&mesh.slab, fields, 0).zeros();
        (Self::Edges { parts, fields, coefficients, fault }, links)
    }

    /// Writes the weights that vary, and gives the first fault.
    pub fn update(&mut self, mesh: &Mesh, moment: Moment<'_>, links: &mut [Links]) -> Option<Fault> {
        match self {
            Self::Cells(cells) => cells.update(mesh, moment, links),
            Self::Both(parts) => {
                parts.iter_mut().fold(None, |fault, part| part.update(mesh, moment, links).or(fault))
            }
            Self::Edges { parts, fields, coefficients, fault } => {
                parts.iter_mut().fold(*fault, |fault, part| {
                    part.staggering.write(
                        mesh,
                        moment.layout,
                        moment.state,
                        &part.reads,
                        &[part.axis],
                        fields,
                    );
                    part.sampler.sample_with(moment.t, fields, coefficients);
                    part.cuts.correct(moment.t, fields, coefficients);
                    if let Some(kirchhoff) = &mut part.kirchhoff {
                        let Moment { layout, t, state, .. } = moment;
                        kirchhoff.correct(
                            OnEdges { mesh, layout, cuts: &part.cuts, t, state, means: fields },
                            coefficients,
                        );
                    }
                    let is_sound = part.weigh(mesh, coefficients, links[part.links].weights.values_mut());
                    fault.or(if is_sound { None } else { part.first_fault(mesh, coefficients, moment) })
                })
            }
        }
    }

    /// Writes to `changes` those of the weights of the `links` of the last update, which was for this `state`.
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        state: &[f64],
        links: &[Links],
        changes: &mut [Option<Change>],
    ) {
        match self {
            Self::Cells(cells) => cells.linearise(into, state, changes),
            Self::Both(parts) => {
                parts.iter_mut().for_each(|part| part.linearise(into, state, links, changes))
            }
            Self::Edges { parts, fields, .. } => parts.iter_mut().for_each(|part| {
                changes[part.links] = part.linearise(into, state, fields, &links[part.links].weights)
            }),
        }
    }

    /// The [samples](CutEdges::samples) of the edges along `axis` that a jump cuts, at time `t` and `typical` values of the fields.
    pub fn layers(&self, axis: usize, (t, typical): (f64, &[f64])) -> Vec<(usize, Vec<Sample>)> {
        let Self::Edges { parts, .. } = self else { return Vec::new() };
        let of_part = |part: &EdgePart| {
            let k = Profiles::of_state(part.function.clone(), t, typical);
            part.cuts.samples(|x| k.values_at(x)[0])
        };
        parts.iter().filter(|part| part.axis == axis).flat_map(of_part).collect()
    }
}

impl EdgePart {
    /// The change of its `weights`, unless they read nothing. `means` is room for the fields on its edges.
    fn linearise(
        &mut self,
        into: &mut Linearisation,
        state: &[f64],
        means: &mut [f64],
        weights: &Weights,
    ) -> Option<Change> {
        let (sampler, mesh, layout, t) =
            (self.partials.as_mut()?, into.mesh.clone(), into.layout.clone(), into.t);
        let (sizes, count) = (ShortVec::from_slice(&into.sizes), sampler.partials.entries.len());
        self.staggering.write(&mesh, &layout, state, &self.reads, &[self.axis], means);
        let (first, arrays) = into.arrays(count + usize::from(self.kirchhoff.is_some()));
        sampler.sample(t, means, &sizes, arrays);
        self.cuts.correct_partials(t, &sizes, arrays);
        if let Some(kirchhoff) = &self.kirchhoff {
            arrays[count * mesh.len()..].fill(0.0);
            let on = OnEdges { mesh: &mesh, layout: &layout, cuts: &self.cuts, t, state, means };
            kirchhoff.correct_partials(on, &sampler.partials, arrays);
        }
        for slopes in arrays.chunks_mut(mesh.len()) {
            mesh.lattice.for_each_block(
                slopes,
                #[inline(always)]
                |span, out| {
                    let ((shape, scale), (weights, _)) = (self.shape.block(span), weights.block(span));
                    update_serial(out, [shape, weights], |slope, [shape, weight]| {
                        if weight > 0.0 { finite_or_zero(shape * scale * slope) } else { 0.0 }
                    });
                },
            );
        }
        let sum = into.open();
        add_staggered(into, sum, &sampler.partials, first, &[self.axis]);
        if let Some(kirchhoff) = &self.kirchhoff {
            into.add(sum, into.value(kirchhoff.field).rise(self.axis).times(into.nth(first, count)));
        }
        Some(into.close(sum))
    }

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
