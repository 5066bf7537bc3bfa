//! A diffusion tensor that couples axes.
//!
//! The tensor is constant in each cell, and the cell's energy is the mean of `grad u . K grad u` over its
//! corners. That keeps `A` positive semi-definite. A mixed term turns into two diagonal links of opposite sign.
//! Near a curved wall those are left out, and the sides' `Rim` carries their flux.

use super::sampling::{Fault, FaultKind, Moment, Staggering, is_diffusivity};
use crate::grid::{Layout, Mesh, WallLink};
use crate::problem::{Problem, Sampler, Sites, TangentSampler, Usage};
use crate::space::{Links, at_flux_points};
use crate::terms::term::Perturbation;

pub(super) struct CellTensors {
    coupled: Vec<[usize; 2]>,
    /// The diagonal, and then for each of `coupled` the entry above the diagonal and the one below.
    entries: Vec<(Sampler, Vec<f64>)>,
    /// For each of those that reads the solution, its changes.
    tangents: Vec<Option<(TangentSampler, Vec<f64>)>>,
    is_constant: bool,
    reads: Vec<usize>,
    staggering: Staggering,
    /// The means of the fields in the cells, and of their changes.
    fields: [Vec<f64>; 2],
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
        let tangent = |[row, column]: [usize; 2]| {
            TangentSampler::new(&function(row, column), &sites)
                .map(|tangent| (tangent, vec![0.0; mesh.len()]))
        };
        let mut reads: Vec<usize> =
            tensor.entries().flat_map(|entry| entry.function().needs().values).collect();
        reads.sort();
        reads.dedup();
        let fields =
            [(); 2].map(|()| Layout::new(&mesh.slab, reads.last().map_or(0, |last| last + 1), 0).zeros());
        Self {
            entries: places.clone().map(entry).collect(),
            tangents: places.map(tangent).collect(),
            coupled,
            is_constant: tensor.constants().is_some(),
            reads,
            staggering: Staggering::new(mesh),
            fields,
            wall_links: problem.footing(field).map(|footing| footing.links(mesh)).unwrap_or_default(),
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
            &mut self.fields[0],
        );
        self.entries
            .iter_mut()
            .for_each(|(sampler, values)| sampler.sample_with(moment.t, &self.fields[0], values));
        let fault = self.void_faulty_cells(mesh, moment);
        self.weigh(mesh, |entry, cell| self.entries[entry].1[cell], links);
        fault
    }

    /// Writes to `changes` how a perturbation changes the weights of the last update.
    pub fn vary(&mut self, mesh: &Mesh, layout: &Layout, by: Perturbation<'_>, changes: &mut [Links]) {
        self.staggering.write(
            mesh,
            layout,
            by.v,
            &self.reads,
            &[0, 1, 2][..mesh.dimension],
            &mut self.fields[1],
        );
        for (tangent, changes) in self.tangents.iter_mut().flatten() {
            tangent.sample(by.t, [&self.fields[0], &self.fields[1]], by.sizes, changes);
        }
        let is_void =
            |cell: usize| self.entries[..mesh.dimension].iter().all(|(_, values)| values[cell] == 0.0);
        let change = |entry: usize, cell: usize| {
            self.tangents[entry].as_ref().filter(|_| !is_void(cell)).map_or(0.0, |(_, changes)| changes[cell])
        };
        self.weigh(mesh, change, changes);
    }

    /// Writes the weights for the tensor whose entries are `value(entry, cell)`. They are linear in those.
    fn weigh(&self, mesh: &Mesh, value: impl Fn(usize, usize) -> f64 + Sync, links: &mut [Links]) {
        let (along_axes, diagonals) = links.split_at_mut(links.len() - 2 * self.coupled.len());
        // The sum of an entry over the cells at `index`, by their measures along the other axes.
        let integral = |entry: usize, index: [usize; 3], pinned: &[usize]| {
            mesh.sum_over_parts(index, pinned, |cell| value(entry, mesh.lattice.number(cell)))
        };
        let area =
            |axis: usize, index: [usize; 3]| mesh.lines[axis].area(mesh.lines[axis].midpoint(index[axis]));
        for (axis, links) in along_axes.iter_mut().enumerate().filter(|_| !mesh.is_high_order()) {
            mesh.lattice.fill(links.weights.values_mut(), |index| {
                mesh.lines[axis].gaps.get(index[axis]).map_or(0.0, |gap| {
                    integral(axis, index, &[axis]) * mesh.aperture(index, axis) * area(axis, index) / gap
                })
            });
            let along = self.wall_links.iter().filter(|link| link.axis == axis);
            along.for_each(|link| links.weights.values_mut()[link.start] *= link.stretch());
        }
        for (pair, (&[a, b], links)) in self.coupled.iter().zip(diagonals.chunks_mut(2)).enumerate() {
            let entry = mesh.dimension + 2 * pair;
            let rising = |cell: [usize; 3]| match mesh.is_high_order() {
                true => value(entry, mesh.lattice.number(cell)) * mesh.sum_over_parts(cell, &[a, b], |_| 1.0),
                false => mesh.sum_over_parts(cell, &[a, b], |own| if mesh.is_uncut(own) { value(entry, mesh.lattice.number(own)) } else { 0.0 }),
            } * area(a, cell) / 2.0;
            mesh.lattice.fill(links[0].weights.values_mut(), rising);
            // The falling diagonal of a cell starts at its upper node along `b`.
            let falling = |index| mesh.shifted(index, Mesh::offset(b, -1)).map_or(0.0, |cell| -rising(cell));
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
