//! A matrix that couples the unknowns of each node with those of the nodes round it.

use std::sync::Arc;

use crate::compute::prefetch_next;
use crate::compute::update_serial;
use crate::grid::{BLOCK, Layout, Mesh, Span};
use crate::linear::SparseFactor;
use crate::linearisation::{Expansion, Form, Linearisation, Matrices};
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};

/// `rate * mass + stiffness`, for `size` unknowns at each node. Rows and columns of fixed nodes are zero.
pub(crate) struct Stencil {
    pub mesh: Arc<Mesh>,
    pub size: usize,
    /// Those that are zero everywhere are left out. All ranks have the same list.
    pub entries: Vec<Entry>,
}

/// How the equation `row` at each own node reads the unknown `column` at the node `offset` away.
pub(crate) struct Entry {
    pub row: usize,
    pub column: usize,
    pub offset: [i8; 3],
    pub is_mass: bool,
    pub values: Vec<f64>,
}

impl Entry {
    #[inline(always)]
    pub fn factor(&self, rate: f64) -> f64 {
        if self.is_mass { rate } else { 1.0 }
    }

    /// The same place in the matrix, with other values.
    pub(super) fn with(&self, values: Vec<f64>) -> Self {
        Self { values, ..*self }
    }
}

impl Stencil {
    pub fn new(mesh: Arc<Mesh>, size: usize) -> Self {
        Self { mesh, size, entries: Vec::new() }
    }

    /// The compact form of a linearisation, with each column multiplied by its entry of `scales`.
    pub fn of(linearisation: &mut Linearisation, scales: &[f64]) -> Self {
        linearisation.prepare_rows(Form::Compact);
        let (of, mesh) = (&*linearisation, &*linearisation.mesh);
        let is_free = |unknown: usize, index: [usize; 3]| match of.fixed.get(unknown) {
            Some(fixed) => !of.is_known[unknown] && !fixed.contains(index),
            None => mesh.has_node(mesh.lattice.number(index)),
        };
        let of_block = |workspace: &mut Expansion, block: usize| {
            let (span, mut parts) = (mesh.own.block(block), Vec::<(Place, Vec<f64>)>::new());
            for row in 0..scales.len() {
                let first = parts.len();
                for (at, index) in span
                    .columns()
                    .map(|i| [i, span.index[1], span.index[2]])
                    .enumerate()
                    .filter(|&(_, index)| is_free(row, index))
                {
                    let mut add = |column: usize, offset: [i8; 3], is_mass: bool, value: f64| {
                        if value == 0.0
                            || !mesh.shifted(index, offset).is_some_and(|other| is_free(column, other))
                        {
                            return;
                        }
                        let place = (row, column, offset, is_mass);
                        let known =
                            parts[first..].iter().position(|part| part.0 == place).map(|known| first + known);
                        let part = known
                            .unwrap_or_else(|| (parts.len(), parts.push((place, vec![0.0; span.len]))).0);
                        parts[part].1[at] += scales[column] * value;
                    };
                    of.for_each_in_compact_row(
                        (row, span.start + at),
                        workspace,
                        |column, source, [storage, rate]| {
                            for (offset, share) in nearest(offset_between(mesh, index, source.node as usize))
                            {
                                add(column, offset, true, share * storage);
                                add(column, offset, false, -share * rate);
                            }
                        },
                    );
                }
            }
            parts
        };
        let blocks: Vec<_> = (0..mesh.own.block_count())
            .into_par_iter()
            .map_init(Expansion::with_inner_unknowns, of_block)
            .collect();
        let own: BTreeSet<Place> = blocks.iter().flatten().map(|part| part.0).collect();
        let packed = |&(row, column, [i, j, k], is_mass): &Place| {
            [row as i64, column as i64, i.into(), j.into(), k.into(), is_mass.into()]
        };
        let unpacked = |[row, column, i, j, k, is_mass]: [i64; 6]| {
            (row as usize, column as usize, [i, j, k].map(|step| step as i8), is_mass == 1)
        };
        let all: BTreeSet<Place> = mesh
            .ranks()
            .concatenated(&own.iter().map(packed).collect::<Vec<_>>())
            .into_iter()
            .map(unpacked)
            .collect();
        let mut arrays: BTreeMap<Place, Vec<f64>> =
            all.into_iter().map(|place| (place, vec![0.0; mesh.len()])).collect();
        for (block, parts) in blocks.into_iter().enumerate() {
            for (place, values) in parts {
                arrays
                    .entry(place)
                    .and_modify(|array| array[mesh.own.block(block).range()].copy_from_slice(&values));
            }
        }
        let entry = |((row, column, offset, is_mass), values): (Place, _)| Entry {
            row,
            column,
            offset,
            is_mass,
            values,
        };
        Self { mesh: of.mesh.clone(), size: scales.len(), entries: arrays.into_iter().map(entry).collect() }
    }

    /// That of a whole grid, as a sparse factor.
    pub(super) fn factor(&self, floating: &[usize]) -> SparseFactor {
        let (mesh, mut factor) = (&*self.mesh, SparseFactor::default());
        let Matrices { starts, columns, values, .. } = &mut factor.matrices;
        starts.push(0);
        for (row, (node, index)) in
            (0..self.size).flat_map(|row| mesh.lattice.indices().enumerate().map(move |node| (row, node)))
        {
            let mut own = BTreeMap::<usize, [f64; 2]>::new();
            for entry in self.entries.iter().filter(|entry| entry.row == row && entry.values[node] != 0.0) {
                let Some(other) = mesh.shifted(index, entry.offset) else { continue };
                let sums = own.entry(entry.column * mesh.len() + mesh.lattice.number(other)).or_default();
                sums[usize::from(!entry.is_mass)] +=
                    if entry.is_mass { entry.values[node] } else { -entry.values[node] };
            }
            if own.is_empty() {
                own.insert(row * mesh.len() + node, [0.0, -1.0]);
            }
            columns.extend(own.keys().map(|&column| column as u32));
            values.extend(own.values());
            starts.push(columns.len() as u32);
        }
        factor.analyse(mesh, floating, |_| Ok(())).expect("only the memory can be refused");
        factor
    }

    pub fn layout(&self) -> Layout {
        Layout::new(&self.mesh.slab, self.size, 0)
    }

    pub fn find(&self, [row, column]: [usize; 2], offset: [i8; 3], is_mass: bool) -> Option<usize> {
        let place = (row, column, offset, is_mass);
        self.entries.iter().position(|entry| (entry.row, entry.column, entry.offset, entry.is_mass) == place)
    }

    /// The values of an entry, which is added if it is new.
    pub fn values_mut(&mut self, [row, column]: [usize; 2], offset: [i8; 3], is_mass: bool) -> &mut [f64] {
        let at = self.find([row, column], offset, is_mass).unwrap_or_else(|| {
            self.entries.push(Entry { row, column, offset, is_mass, values: vec![0.0; self.mesh.len()] });
            self.entries.len() - 1
        });
        &mut self.entries[at].values
    }

    /// Writes `rhs` less the product with `x` for one block, with `BLOCK` places a row.
    #[inline(always)]
    pub(super) fn residual_in_block(&self, rate: f64, [rhs, x]: [&[f64]; 2], span: &Span, out: &mut [f64]) {
        let len = self.mesh.len();
        for row in 0..self.size {
            out[row * BLOCK..][..span.len].copy_from_slice(&rhs[row * len..][span.range()]);
        }
        for entry in &self.entries {
            let (values, factor) = (&entry.values[span.range()], entry.factor(rate));
            // There are more streams than the processor follows by itself.
            prefetch_next(values);
            for (at, read) in self.mesh.shifted_runs(&x[entry.column * len..], span, entry.offset) {
                let out = &mut out[entry.row * BLOCK + at..][..read.len()];
                update_serial(out, [&values[at..], read], |rest, [entry, x]| rest - factor * entry * x);
            }
        }
    }

    /// The whole matrix on every rank. `lens` has the own nodes of each.
    pub(super) fn gathered(&self, lens: &[usize]) -> Self {
        let whole = Arc::new(self.mesh.whole().clone());
        let gather = |entry: &Entry| {
            let mut all = vec![0.0; whole.len()];
            self.mesh.ranks().concatenate(&entry.values[self.mesh.slab.own_nodes()], lens, &mut all);
            entry.with(all)
        };
        let entries = self.entries.iter().map(gather).collect();
        Self { mesh: whole, size: self.size, entries }
    }
}

/// The row, the column and the offset of an entry, and whether it is of the mass.
type Place = (usize, usize, [i8; 3], bool);

/// The steps from `index` to a `node` near it. On a ring they take the shorter way.
pub(super) fn offset_between(mesh: &Mesh, index: [usize; 3], node: usize) -> [i8; 3] {
    let other = mesh.lattice.index(node);
    [0, 1, 2].map(|axis| {
        let (steps, len) = (other[axis] as isize - index[axis] as isize, mesh.lattice.shape[axis] as isize);
        (if mesh.lines[axis].is_periodic() && 2 * steps.abs() > len {
            steps - len * steps.signum()
        } else {
            steps
        }) as i8
    })
}

/// The next neighbours from which the value at an `offset` is extrapolated, each with its share.
fn nearest(offset: [i8; 3]) -> impl Iterator<Item = ([i8; 3], f64)> {
    let (near, excess) = (offset.map(i8::signum), offset.map(|steps| f64::from((steps.abs() - 1).max(0))));
    let inwards = move |axis: usize| {
        (std::array::from_fn(|other| if other == axis { 0 } else { near[other] }), -excess[axis])
    };
    [(near, 1.0 + excess.iter().sum::<f64>())]
        .into_iter()
        .chain((0..3).filter(move |&axis| excess[axis] > 0.0).map(inwards))
}
