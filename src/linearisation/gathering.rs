//! The derivative on the whole grid, for a factor that every rank holds.

use std::sync::Arc;

use super::{Entry, Linearisation};
use crate::compute::update_serial;
use crate::grid::Layout;
use crate::space::NodeSet;

impl Linearisation {
    /// Joins the parts of all ranks. It leaves out the equations of the globals.
    pub fn gathered(&self) -> Self {
        let (mesh, slab, ranks) = (Arc::new(self.mesh.whole().clone()), &self.mesh.slab, self.mesh.ranks());
        let gather_set = |fixed: &Arc<NodeSet>| {
            let own = slab.own_nodes().filter(|&node| fixed.contains(self.mesh.lattice.index(node)));
            Arc::new(NodeSet::new(
                &mesh.lattice,
                ranks.concatenated(&own.map(|node| slab.whole_node(node)).collect::<Vec<_>>()),
            ))
        };
        let layout = Layout::new(&mesh.slab, self.fields(), self.layout.components() - self.fields());
        let mut whole = Self::new(&mesh, &layout, self.fixed.iter().map(gather_set).collect());
        whole.is_known.clone_from(&self.is_known);
        whole.is_first_order = self.is_first_order;
        (whole.sums, whole.used) = (self.sums[..self.used].to_vec(), self.used);
        let (lens, mut own) = (ranks.share(slab.own_nodes().len()), vec![0.0; self.mesh.len()]);
        let of_globals = self.equation(self.fields()).0 as usize..2 * self.layout.components();
        for (at, sum) in self.sums[..self.used].iter().enumerate().filter(|(at, _)| !of_globals.contains(at))
        {
            for (number, term) in sum.terms.iter().enumerate().filter(|(_, term)| term.factors.is_some()) {
                self.mesh.own.for_each_block(&mut own, |span, out| {
                    let (factors, scale) = self.factors_in(term, span);
                    update_serial(out, [factors], |_, [factor]| scale * factor);
                });
                let (factors, all) = whole.arrays(1);
                ranks.concatenate(&own[slab.own_nodes()], &lens, all);
                whole.sums[at].terms[number] = super::Term { scale: 1.0, ..term.times(factors) };
            }
            let entries = sum.entries.iter().filter(|entry| slab.own_nodes().contains(&(entry.row as usize)));
            let packed: Vec<[u64; 6]> = entries.map(|entry| self.packed(entry)).collect();
            whole.sums[at].entries = ranks.concatenated(&packed).into_iter().map(unpacked).collect();
        }
        whole
    }

    /// An entry as plain numbers, with the nodes of the whole grid.
    fn packed(&self, entry: &Entry) -> [u64; 6] {
        let whole = |node: u32| self.mesh.slab.whole_node(node as usize) as u64;
        let node = if self.is_single(entry.of) { 0 } else { whole(entry.node) };
        let form = entry.only_in.map_or(0, |form| 1 + form as u64);
        [
            whole(entry.row),
            entry.of.0.into(),
            node,
            entry.base.map_or(0, |base| 1 + whole(base)),
            entry.weight.to_bits(),
            form,
        ]
    }
}

fn unpacked([row, of, node, base, weight, form]: [u64; 6]) -> Entry {
    Entry {
        row: row as u32,
        of: super::Change(of as u32),
        node: node as u32,
        base: base.checked_sub(1).map(|base| base as u32),
        weight: f64::from_bits(weight),
        only_in: [None, Some(super::Form::Compact), Some(super::Form::Exact)][form as usize],
    }
}
