//! A diffusion tensor that couples axes.
//!
//! The tensor is constant in each cell, and the cell's energy is the mean of `grad u . K grad u` over its
//! corners. That keeps `A` positive semi-definite. A mixed term turns into two diagonal links of opposite sign.
//! Near a curved wall those are left out, and the sides' `WallCorrection` carries their flux.

use super::sampling::add_staggered;
use super::sampling::{Fault, FaultKind, Moment, Staggering, is_diffusivity};
use crate::grid::Lattice;
use crate::grid::{Layout, Mesh, WallLink};
use crate::linearisation::{Change, Linearisation};
use crate::problem::ShortVec;
use crate::problem::{Problem, Sampler, Sites, Usage};
use crate::space::{Links, at_flux_points};
use crate::terms::partial_arrays::PartialSampler;

pub(super) struct CellTensors {
    coupled: Vec<[usize; 2]>,
    /// The diagonal, and then for each of `coupled` the entry above the diagonal and the one below.
    entries: Vec<(Sampler, Vec<f64>)>,
    partials: Vec<Option<PartialSampler>>,
    /// At high order in 3D, a mixed flux lies on the nodes of the third axis. These take its entry there, for each of `coupled`.
    on_faces: Vec<Sampler>,
    is_constant: bool,
    reads: Vec<usize>,
    staggering: Staggering,
    /// The means of the fields in the cells.
    fields: Vec<f64>,
    wall_links: Vec<WallLink>,
}

impl CellTensors {
    pub fn new(problem: &Problem, field: usize) -> Self {
        let (mesh, tensor) = (&*problem.mesh, &problem.fields[field].diffusion);
        let function =
            |row, column| at_flux_points(mesh, &tensor.entry(row, column).function(), &[0, 1, 2], (0.0, &[]));
        let (coupled, sites) = (tensor.coupled_axes(), Sites::cell_centres(mesh));
        let places = (0..mesh.dimension)
            .map(|axis| [axis, axis])
            .chain(coupled.iter().flat_map(|&[a, b]| [[a, b], [b, a]]));
        let usage = if tensor.evolves() { Usage::Repeated } else { Usage::Once };
        let entry = |[row, column]: [usize; 2]| {
            (Sampler::new(&function(row, column), &sites, usage), vec![0.0; mesh.len()])
        };
        let own_sites = |place: &[usize; 2]| {
            Sites::staggered(mesh, if mesh.is_high_order() { place } else { &[0, 1, 2] })
        };
        let partials = |place @ [row, column]: [usize; 2]| {
            PartialSampler::new(problem, &function(row, column), &own_sites(&place))
        };
        let on_faces = coupled
            .iter()
            .filter(|_| mesh.is_high_order() && mesh.dimension == 3)
            .map(|pair| Sampler::new(&function(pair[0], pair[1]), &own_sites(pair), usage));
        let mut reads: Vec<usize> =
            tensor.entries().flat_map(|entry| entry.function().needs().values).collect();
        reads.sort();
        reads.dedup();
        let fields = Layout::new(&mesh.slab, reads.last().map_or(0, |last| last + 1), 0).zeros();
        Self {
            entries: places.clone().map(entry).collect(),
            partials: places.map(partials).collect(),
            on_faces: on_faces.collect(),
            coupled,
            is_constant: tensor.constants().is_some(),
            reads,
            staggering: Staggering::new(mesh),
            fields,
            wall_links: problem
                .embedded_boundary(field)
                .map(|embedded| embedded.links(mesh))
                .unwrap_or_default(),
        }
    }

    /// The offsets of the links: along each axis, and then along both diagonals of each coupled pair.
    pub fn offsets(&self, mesh: &Mesh) -> impl Iterator<Item = [i8; 3]> {
        let diagonal = |[a, b]: [usize; 2], step: i8| {
            let mut offset = Mesh::offset(a, 1);
            offset[b] = step;
            offset
        };
        let diagonals = self.coupled.iter().flat_map(move |&pair| [diagonal(pair, 1), diagonal(pair, -1)]);
        (0..mesh.dimension).map(|axis| Mesh::offset(axis, 1)).chain(diagonals)
    }

    pub fn update(&mut self, mesh: &Mesh, moment: Moment<'_>, links: &mut [Links]) -> Option<Fault> {
        self.staggering.write(
            mesh,
            moment.layout,
            moment.state,
            &self.reads,
            &[0, 1, 2][..mesh.dimension],
            &mut self.fields,
        );
        self.entries
            .iter_mut()
            .for_each(|(sampler, values)| sampler.sample_with(moment.t, &self.fields, values));
        let fault = self.void_faulty_cells(mesh, moment);
        for (pair, (axes, sampler)) in
            self.coupled.iter().zip(&mut self.on_faces).enumerate().filter(|_| !self.is_constant)
        {
            self.staggering.write(mesh, moment.layout, moment.state, &self.reads, axes, &mut self.fields);
            sampler.sample_with(moment.t, &self.fields, &mut self.entries[mesh.dimension + 2 * pair].1);
        }
        self.weigh(mesh, |entry, cell| self.entries[entry].1[cell], links);
        fault
    }

    /// Writes to `changes` those of the weights of the last update, which was for this `state`. They are linear in the entries,
    /// as in [`Self::weigh`].
    pub fn linearise(&mut self, into: &mut Linearisation, state: &[f64], changes: &mut [Option<Change>]) {
        let (mesh, sizes, t) = (into.mesh.clone(), ShortVec::from_slice(&into.sizes), into.t);
        let first_diagonal = changes.len() - 2 * self.coupled.len();
        let on_axes = (0..mesh.dimension)
            .filter(|_| !mesh.is_high_order())
            .map(|axis| (axis, axis, ShortVec::from_slice(&[axis])));
        let pairs = self.coupled.iter().enumerate().map(|(pair, axes)| {
            (mesh.dimension + 2 * pair, first_diagonal + 2 * pair, ShortVec::from_slice(axes))
        });
        for (entry, links, pinned) in on_axes.chain(pairs) {
            let Some(sampler) = &mut self.partials[entry] else { continue };
            let axes = if mesh.is_high_order() { &pinned[..] } else { &[0, 1, 2][..mesh.dimension] };
            if !self.on_faces.is_empty() {
                self.staggering.write(&mesh, &into.layout, state, &self.reads, axes, &mut self.fields);
            }
            let (first, arrays) = into.arrays(sampler.partials.entries.len());
            sampler.sample(t, &self.fields, &sizes, arrays);
            for cell in (0..mesh.len()).filter(|&cell| {
                self.on_faces.is_empty()
                    && self.entries[..mesh.dimension].iter().all(|(_, values)| values[cell] == 0.0)
            }) {
                arrays.iter_mut().skip(cell).step_by(mesh.len()).for_each(|slope| *slope = 0.0);
            }
            let (in_cells, sum) = (into.open(), into.open());
            add_staggered(into, in_cells, &sampler.partials, first, axes);
            into.close(in_cells);
            // A link at degree 1 draws on the cells round it, and one of high order on its own.
            let is_fixed =
                |axis: usize| axis >= mesh.dimension || pinned.contains(&axis) || mesh.is_high_order();
            for back in Lattice::new([0, 1, 2].map(|axis| 2 - usize::from(is_fixed(axis)))).indices() {
                let offset = back.map(|steps| -(steps as i8));
                let (factors, out) = into.arrays(1);
                mesh.lattice.fill(out, |index| {
                    let own = mesh.shifted(index, offset).map(|cell| mesh.lattice.number(cell));
                    link_weight(&mesh, &pinned, index, |cell| f64::from(Some(cell) == own))
                });
                self.wall_links
                    .iter()
                    .filter(|link| [link.axis] == pinned[..])
                    .for_each(|link| out[link.start] *= link.stretch());
                into.add(sum, in_cells.at(offset).times(factors));
            }
            changes[links] = Some(into.close(sum));
            if let [_, b] = pinned[..] {
                changes[links + 1] = Some(into.sum_of([sum.at(Mesh::offset(b, -1)).scaled(-1.0)]));
            }
        }
    }

    /// Writes the weights for the tensor whose entries are `value(entry, cell)`.
    fn weigh(&self, mesh: &Mesh, value: impl Fn(usize, usize) -> f64 + Sync, links: &mut [Links]) {
        let (along_axes, diagonals) = links.split_at_mut(links.len() - 2 * self.coupled.len());
        for (axis, links) in along_axes.iter_mut().enumerate().filter(|_| !mesh.is_high_order()) {
            mesh.lattice.fill(links.weights.values_mut(), |index| {
                link_weight(mesh, &[axis], index, |cell| value(axis, cell))
            });
            let along = self.wall_links.iter().filter(|link| link.axis == axis);
            along.for_each(|link| links.weights.values_mut()[link.start] *= link.stretch());
        }
        for (pair, (axes, links)) in self.coupled.iter().zip(diagonals.chunks_mut(2)).enumerate() {
            let rising =
                |index| link_weight(mesh, axes, index, |cell| value(mesh.dimension + 2 * pair, cell));
            mesh.lattice.fill(links[0].weights.values_mut(), rising);
            // The falling diagonal of a cell starts at its upper node along the second axis.
            let falling =
                |index| mesh.shifted(index, Mesh::offset(axes[1], -1)).map_or(0.0, |cell| -rising(cell));
            mesh.lattice.fill(links[1].weights.values_mut(), falling);
        }
    }

    fn void_faulty_cells(&mut self, mesh: &Mesh, moment: Moment<'_>) -> Option<Fault> {
        let (counts, mut first) = (moment.counts(mesh), None);
        for (number, cell) in mesh.lattice.indices().enumerate().filter(|&(_, cell)| mesh.is_kept(cell)) {
            let Some(kind) = self.fault_in(mesh.dimension, number) else { continue };
            self.entries.iter_mut().for_each(|(_, values)| values[number] = 0.0);
            if first.is_none() && (0..mesh.dimension).any(|axis| counts(cell, Mesh::offset(axis, 1))) {
                first = Some(Fault { kind, position: (!self.is_constant).then(|| mesh.cell_centre(cell)) });
            }
        }
        first
    }

    fn fault_in(&self, dimension: usize, cell: usize) -> Option<FaultKind> {
        const ROUND_OFF: f64 = 1e-12;
        let entry = |number: usize| self.entries[number].1[cell];
        if let Some(k) = (0..dimension).map(entry).find(|&k| !is_diffusivity(k)) {
            return Some(FaultKind::Entry(k));
        }
        // The entries off the diagonal, scaled as if the diagonal were 1.
        let mut scaled = [0.0; 3];
        for (pair, &[a, b]) in self.coupled.iter().enumerate() {
            let (above, below, scale) = (
                entry(dimension + 2 * pair),
                entry(dimension + 2 * pair + 1),
                entry(a).sqrt() * entry(b).sqrt(),
            );
            if (above - below).abs() > ROUND_OFF * scale {
                return Some(FaultKind::NotSymmetric);
            }
            scaled[pair] = if above == 0.0 { 0.0 } else { above / scale };
        }
        let determinant =
            1.0 + 2.0 * scaled.iter().product::<f64>() - scaled.iter().map(|r| r * r).sum::<f64>();
        let is_definite = determinant > ROUND_OFF && scaled.iter().all(|r| r.abs() < 1.0);
        (!is_definite).then_some(FaultKind::NotPositiveDefinite)
    }
}

/// The weight of the link from `index` along one of the `axes`, or up along two, if the entry for those is `value(cell)`.
fn link_weight(mesh: &Mesh, axes: &[usize], index: [usize; 3], value: impl Fn(usize) -> f64) -> f64 {
    let (line, of) = (&mesh.lines[axes[0]], |cell: [usize; 3]| value(mesh.lattice.number(cell)));
    let area = line.area(line.midpoint(index[axes[0]]));
    match *axes {
        [axis] => line.gaps.get(index[axis]).map_or(0.0, |gap| {
            mesh.sum_over_parts(index, axes, of) * mesh.aperture(index, axis) * area / gap
        }),
        _ if mesh.is_high_order() => of(index) * mesh.sum_over_parts(index, axes, |_| 1.0) * area / 2.0,
        _ => {
            mesh.sum_over_parts(index, axes, |cell| if mesh.is_uncut(cell) { of(cell) } else { 0.0 }) * area
                / 2.0
        }
    }
}
