//! The product of the transposed derivative with weights on the equations.

use super::{Change, Form, Linearisation, Mix, Read};
use crate::compute::{update, update_serial};
use crate::grid::BLOCK;

impl Linearisation {
    /// Writes `(mix[0] S' + mix[1] F')^T w` at the own nodes, and zero where nothing is solved for.
    pub fn transpose(&mut self, mix: Mix, w: &[f64], out: &mut [f64]) {
        let (layout, mut seeds) = (self.layout.clone(), w.to_vec());
        self.clear_known(&mut seeds);
        layout.fields_mut(&mut seeds).for_each(|field| layout.slab.clear_halo(field));
        // For each sum, what a unit of it at each node adds to the product. It is empty while that is zero.
        let mut adjoints = vec![Vec::new(); self.used];
        for component in
            (0..layout.components()).filter(|&component| layout.magnitude(&seeds, component) != 0.0)
        {
            self.pass_back(self.equation(component), mix, layout.part(&seeds, component), &mut adjoints);
        }
        for turn in (0..self.order.len()).rev() {
            let change = self.order[turn];
            let mut own = std::mem::take(&mut adjoints[change.0 as usize]);
            if self.mesh.ranks().all(own.is_empty()) {
                continue;
            }
            own.resize(self.mesh.len(), 0.0);
            let line = self.sum(change).line;
            let is_split = line.is_some_and(|(_, axis, _)| axis == layout.slab.axis);
            if is_split || self.sum(change).is_shared {
                layout.slab.accumulate(&mut own);
            }
            let Some((operation, axis, of)) = line else {
                self.pass_back(change, [1.0; 2], &own, &mut adjoints);
                continue;
            };
            self.calculus.apply_transposed(operation, axis, &mut own);
            if is_split {
                layout.slab.clear_halo(&mut own);
            }
            update(self.adjoint_of(of, &mut adjoints), [&own], |sum, [part]| sum + part);
        }
        for component in 0..layout.components() {
            let own = self.adjoint_of(Change(component as u32), &mut adjoints);
            match component < self.fields() {
                true => layout.slab.accumulate(own),
                false => own[0] = self.mesh.ranks().sum([own[0]])[0],
            }
            layout.part_mut(out, component).copy_from_slice(own);
        }
        self.clear_known(out);
    }

    fn adjoint_of<'a>(&self, change: Change, adjoints: &'a mut [Vec<f64>]) -> &'a mut [f64] {
        let own = &mut adjoints[change.0 as usize];
        own.resize(if self.is_single(change) { 1 } else { self.mesh.len() }, 0.0);
        own
    }

    /// Hands the adjoint of a sum, which is `own`, on to what it reads.
    fn pass_back(&self, change: Change, mix: Mix, own: &[f64], adjoints: &mut [Vec<f64>]) {
        let (sum, mesh, mut weighted) = (self.sum(change), &*self.mesh, Vec::new());
        for term in sum.terms.iter().filter(|term| self.counts(term.only_in, Form::Exact)) {
            let (term, out) =
                (term.scaled(mix[usize::from(!term.is_stored)]), self.adjoint_of(term.of, adjoints));
            if own.len() == 1 && out.len() == 1 {
                out[0] += f64::from(mesh.ranks().is_first()) * term.scale * own[0];
                continue;
            }
            weighted.resize(mesh.len(), 0.0);
            mesh.lattice.for_each_block(&mut weighted, |span, weighted| {
                let (factors, scale) = self.factors_in(&term, span);
                match term.read {
                    Read::Total => update_serial(weighted, [factors], |_, [factor]| scale * factor * own[0]),
                    _ => update_serial(weighted, [factors, &own[span.range()]], |_, [factor, own]| {
                        scale * factor * own
                    }),
                }
            });
            let mut add = |offset: [i8; 3], share: f64, weighted: &[f64]| {
                mesh.lattice.for_each_block(out, |span, out| {
                    let mut spare = [0.0; BLOCK];
                    let parts = mesh.shifted_block(weighted, span, offset.map(|step| -step), 0.0, &mut spare);
                    update_serial(out, [parts], |sum, [part]| sum + share * part);
                })
            };
            match term.read {
                _ if self.is_single(term.of) => out[0] += weighted.iter().sum::<f64>(),
                Read::At(offset) => add(offset, 1.0, &weighted),
                Read::Mean(offset) => {
                    [[0; 3], offset].into_iter().for_each(|offset| add(offset, 0.5, &weighted))
                }
                Read::Difference([from, to]) => [(from, -1.0), (to, 1.0)]
                    .into_iter()
                    .for_each(|(offset, sign)| add(offset, sign, &weighted)),
                Read::Total => {
                    mesh.slab.clear_halo(&mut weighted);
                    add([0; 3], 1.0, &weighted);
                }
            }
        }
        for entry in sum.entries.iter().filter(|entry| self.counts(entry.only_in, Form::Exact)) {
            let (part, out) =
                (mix[1] * entry.weight * own[entry.row as usize], self.adjoint_of(entry.of, adjoints));
            out[entry.node as usize] += part;
            entry.base.into_iter().for_each(|base| out[base as usize] -= part);
        }
    }
}
