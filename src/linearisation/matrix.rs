//! The rows of the derivative as a sparse matrix. Each is found by following its sums back to the unknowns.

use std::collections::BinaryHeap;

use super::{Change, Form, Linearisation, Mix, Read};
use crate::grid::Span;
use crate::space::Matrix;

/// Room for working out one row at a time.
#[derive(Default)]
pub(crate) struct Expansion {
    /// For each sum, the nodes at which the row reads it, each with its weights in the storage and in the rate.
    reads: Vec<Vec<(Source, Mix)>>,
    /// The sums that have any, with the last in the order of evaluation on top.
    pending: BinaryHeap<(usize, std::cmp::Reverse<Change>)>,
    /// Whether it stops at the inner unknowns.
    keeps_inner: bool,
    /// Whether it keeps apart what is read through different numbers of differences.
    counts_orders: bool,
}

/// A node, and the order of the derivative through which it is read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Source {
    pub node: u32,
    pub order: u8,
}

impl Expansion {
    /// For the rows of a stencil, which has the inner quantities that need it as further unknowns.
    pub fn with_inner_unknowns() -> Self {
        Self { keeps_inner: true, ..Self::default() }
    }

    /// The same, with an entry for each order of derivative.
    pub fn by_orders() -> Self {
        Self { counts_orders: true, ..Self::with_inner_unknowns() }
    }
}

/// The matrices `S'` and `F'` on one pattern. An entry that is not solved for has the row of `-I` in the second.
#[derive(Default)]
pub(crate) struct Matrices {
    pub starts: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<Mix>,
    expansion: Expansion,
    row: Vec<(u32, Mix)>,
    is_free: Vec<f64>,
}

impl Matrices {
    /// `mix[0] S' + mix[1] F'`.
    pub fn matrix(&self, mix: Mix) -> Matrix {
        let size = self.starts.len() - 1;
        let values = self.values.iter().map(|[storage, rate]| mix[0] * storage + mix[1] * rate);
        Matrix::new((size, size), self.starts.clone(), self.columns.clone(), values.collect())
    }
}

impl Linearisation {
    /// Makes ready for [`Self::for_each_in_row`] in this `form`.
    pub fn prepare_rows(&mut self, form: Form) {
        for sum in &mut self.sums[..self.used] {
            // The whole key is compared, so that the order of a sum does not depend on how it was sorted.
            sum.entries.sort_unstable_by_key(|entry| {
                (entry.row, entry.of, entry.node, entry.base, entry.weight.to_bits())
            });
            if let (Some((operation, axis, _)), Form::Exact) = (sum.line, form) {
                self.calculus.prepare_matrix(operation, axis);
            }
        }
    }

    /// Writes the rows and columns of the first so many `components`, on a grid that is not split among ranks.
    pub fn assemble(&mut self, form: Form, components: usize, matrices: &mut Matrices) {
        self.prepare_rows(form);
        let Matrices { starts, columns, values, expansion, row, is_free } = matrices;

        is_free.clear();
        is_free.resize(self.layout.len(), 1.0);
        self.clear_known(is_free);
        [&mut *starts, columns].into_iter().for_each(Vec::clear);
        values.clear();
        starts.push(0);
        for component in 0..components {
            for (node, own) in self.layout.range(component).enumerate() {
                row.clear();
                if is_free[own] == 0.0 {
                    row.push((own as u32, [0.0, -1.0]));
                } else {
                    row.push((own as u32, [0.0; 2]));
                    self.for_each_in_row(
                        (self.equation(component), node),
                        form,
                        expansion,
                        |of, Source { node, .. }, weights| {
                            let column = self.layout.entry(of, node as usize);
                            row.extend(
                                (of < components && is_free[column] != 0.0)
                                    .then_some((column as u32, weights)),
                            );
                        },
                    );
                    merge(row);
                }
                columns.extend(row.iter().map(|entry| entry.0));
                values.extend(row.iter().map(|entry| entry.1));
                starts.push(columns.len() as u32);
            }
        }
    }

    /// Calls `visit(unknown, source, weights)` for the row of an `unknown` of the compact form at a `node`. It leaves out the globals.
    pub fn for_each_in_compact_row(
        &self,
        (unknown, node): (usize, usize),
        workspace: &mut Expansion,
        mut visit: impl FnMut(usize, Source, Mix),
    ) {
        let sum = match unknown.checked_sub(self.fields()) {
            None => self.equation(unknown),
            Some(inner) => {
                visit(unknown, Source { node: node as u32, order: 0 }, [0.0, -1.0]);
                self.inner_unknowns[inner]
            }
        };
        self.for_each_in_row((sum, node), Form::Compact, workspace, visit);
    }

    fn for_each_in_row(
        &self,
        (first, node): (Change, usize),
        form: Form,
        workspace: &mut Expansion,
        mut visit: impl FnMut(usize, Source, Mix),
    ) {
        workspace.reads.resize_with(workspace.reads.len().max(self.used), Vec::new);
        self.expand(first, Source { node: node as u32, order: 0 }, None, form, workspace);
        while let Some((_, std::cmp::Reverse(change))) = workspace.pending.pop() {
            let mut reads = std::mem::take(&mut workspace.reads[change.0 as usize]);
            merge(&mut reads);
            let unknown = self
                .component_of(change)
                .or(self.sum(change).inner_unknown.filter(|_| workspace.keeps_inner));
            for (source, weights) in reads.drain(..) {
                match unknown {
                    Some(_) if workspace.keeps_inner && self.is_single(change) => {}
                    Some(unknown) => visit(unknown, source, weights),
                    None => self.expand(change, source, Some(weights), form, workspace),
                }
            }
            workspace.reads[change.0 as usize] = reads;
        }
    }

    /// Notes what a sum reads at one node. Without `weights` it is the equation itself.
    fn expand(
        &self,
        change: Change,
        Source { node, order }: Source,
        weights: Option<Mix>,
        form: Form,
        workspace: &mut Expansion,
    ) {
        let (sum, lattice) = (self.sum(change), &self.mesh.lattice);
        let (node, index) = (node as usize, lattice.index(node as usize));
        let mut note = |of: Change, (node, is_difference): (usize, bool), factor: f64, is_stored: bool| {
            let reads = &mut workspace.reads[of.0 as usize];
            if reads.is_empty() {
                workspace.pending.push((self.sum(of).turn, std::cmp::Reverse(of)));
            }
            let weights = weights.unwrap_or([f64::from(is_stored), f64::from(!is_stored)]);
            let order = order + u8::from(is_difference && workspace.counts_orders);
            reads.push((Source { node: node as u32, order }, weights.map(|weight| factor * weight)));
        };
        if let (Some((operation, axis, of)), Form::Exact) = (sum.line, form) {
            for (level, &factor) in self
                .calculus
                .matrix(operation, axis)
                .outer_view(index[axis])
                .iter()
                .flat_map(|row| row.iter())
            {
                let mut index = index;
                index[axis] = level;
                note(of, (lattice.number(index), false), factor, false);
            }
            return;
        }
        for term in sum.terms.iter().filter(|term| self.counts(term.only_in, form)) {
            let factor_at = |index: [usize; 3], start: usize| {
                let (factors, scale) = self.factors_in(term, &Span { index, start, len: 1 });
                factors[0] * scale
            };
            let mut note_at = |offset: [i8; 3], share: f64| {
                let other = if offset == [0; 3] {
                    Some(node)
                } else {
                    self.mesh.shifted(index, offset).map(|other| lattice.number(other))
                };
                let other = other.map(|other| (other, matches!(term.read, Read::Difference(_))));
                other
                    .into_iter()
                    .for_each(|other| note(term.of, other, share * factor_at(index, node), term.is_stored));
            };
            match term.read {
                _ if self.is_single(term.of) => {
                    note(term.of, (0, false), factor_at(index, node), term.is_stored)
                }
                Read::At(offset) => note_at(offset, 1.0),
                Read::Mean(offset) => [[0; 3], offset].into_iter().for_each(|offset| note_at(offset, 0.5)),
                Read::Difference([from, to]) => {
                    [(from, -1.0), (to, 1.0)].into_iter().for_each(|(offset, sign)| note_at(offset, sign))
                }
                Read::Total => lattice
                    .indices()
                    .enumerate()
                    .for_each(|(node, index)| note(term.of, (node, false), factor_at(index, node), false)),
            }
        }
        let from_here = &sum.entries[sum.entries.partition_point(|entry| (entry.row as usize) < node)..];
        for entry in from_here
            .iter()
            .take_while(|entry| entry.row as usize == node)
            .filter(|entry| self.counts(entry.only_in, form))
        {
            note(entry.of, (entry.node as usize, entry.base.is_some()), entry.weight, false);
            entry
                .base
                .into_iter()
                .for_each(|base| note(entry.of, (base as usize, true), -entry.weight, false));
        }
    }
}

/// Sorts by place, and adds up what has the same.
fn merge<Place: Copy + Ord>(reads: &mut Vec<(Place, Mix)>) {
    reads.sort_unstable_by_key(|read| read.0);
    reads.dedup_by(|read, kept| {
        let is_same = read.0 == kept.0;
        if is_same {
            kept.1 = [kept.1[0] + read.1[0], kept.1[1] + read.1[1]];
        }
        is_same
    });
}
