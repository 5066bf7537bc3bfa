//! A sparse LU factor of `rate S' - F'` for the fields of a linearisation. Every rank holds all of it.

use super::lu::{Analysis, BlockTriangular};
use crate::error::Result;
use crate::grid::{Mesh, Slab};
use crate::interrupt::Interrupt;
use crate::linearisation::{Form, Linearisation, Matrices};

#[derive(Default)]
pub(crate) struct Factor {
    pub(super) matrices: Matrices,
    /// With the pattern that it was ordered for.
    lu: Option<(BlockTriangular, [Vec<u32>; 2])>,
    /// A right-hand side on the whole grid.
    whole: Vec<f64>,
    lens: Vec<usize>,
}

impl Factor {
    /// Roughly the flops, the entries and the bytes of one for so many `fields`, whose rows `reach` so far at degree 1.
    pub fn estimate(mesh: &Mesh, fields: usize, form: Form, reach: usize) -> [f64; 3] {
        let (whole, lines) = (mesh.whole(), &mesh.whole().lines);
        let is_periodic = lines.each_ref().map(|line| line.is_periodic());
        let is_exact = |axis: usize| form == Form::Exact && mesh.is_high_order_along(axis);
        // Elements are dense inside, but the nodes at their ends still separate them.
        let dense = [0, 1, 2].map(|axis| {
            if is_exact(axis) { lines[axis].reach().min(lines[axis].nodes.len()) as f64 } else { 1.0 }
        });
        let reaches = [0, 1, 2].map(|axis| {
            if form == Form::Exact && lines[axis].is_fourier() { lines[axis].nodes.len() } else { reach }
        });
        let [flops, entries, bytes] = Analysis::estimate(whole.lattice.shape, is_periodic, fields, reaches);
        let (unknowns, row) = ((fields * whole.len()) as f64, fields as f64 * dense.iter().product::<f64>());
        let of_matrix = 28.0 * unknowns * (fields * (2 * reach + 1).pow(mesh.dimension as u32)) as f64;
        [flops + unknowns * row * row, entries + unknowns * row, bytes + of_matrix + 40.0 * unknowns * row]
    }

    /// Takes the matrices of a linearisation, in which some fields are `floating`.
    pub fn assemble(&mut self, of: &mut Linearisation, form: Form, floating: &[usize]) -> Result<()> {
        let (mesh, fields) = (of.mesh.clone(), of.fields());
        match mesh.ranks().are_several() {
            true => of.gathered().assemble(form, fields, &mut self.matrices),
            false => of.assemble(form, fields, &mut self.matrices),
        }
        if self.lens.is_empty() {
            self.lens = mesh.ranks().share(mesh.slab.own_nodes().len());
        }
        self.analyse(mesh.whole(), floating, |bytes| {
            mesh.ranks().ensure_memory(bytes, || format!("a sparse LU factor on {} nodes", mesh.shape_text()))
        })
    }

    /// Orders the `matrices`, which are for a whole `mesh`, unless their pattern is the same as before.
    pub(super) fn analyse(
        &mut self,
        mesh: &Mesh,
        floating: &[usize],
        ensure_memory: impl FnOnce(f64) -> Result<()>,
    ) -> Result<()> {
        let Matrices { starts, columns, values, .. } = &mut self.matrices;
        // Tying one node to the ground picks one of the solutions that differ by a constant.
        for &field in floating {
            let places = |row: usize| starts[row] as usize..starts[row + 1] as usize;
            let coupled = (field * mesh.len()..(field + 1) * mesh.len()).filter(|&row| places(row).len() > 1);
            let mut diagonals = coupled.flat_map(|row| places(row).find(|&at| columns[at] as usize == row));
            diagonals.find(|&at| values[at][1] != 0.0).into_iter().for_each(|at| values[at][1] *= 2.0);
        }
        if self.lu.as_ref().is_some_and(|(_, known)| known[0] == *starts && known[1] == *columns) {
            return Ok(());
        }
        self.lu = None;
        let pattern = [starts.clone(), columns.clone()];
        let lu = BlockTriangular::new(&self.matrices.matrix([1.0; 2]), &mesh.lattice);
        let [bytes, entries, flops] =
            [Analysis::bytes, Analysis::entries, Analysis::flops].map(|cost| lu.total(cost));
        ensure_memory(bytes)?;
        log::debug!("a sparse factor has {entries:.1e} entries, and takes {flops:.1e} operations");
        self.lu = Some((lu, pattern));
        Ok(())
    }

    /// Says whether it has finished before the `interrupt` was due.
    pub fn set_rate(&mut self, rate: f64, interrupt: &Interrupt) -> bool {
        let entry = |at: usize| rate * self.matrices.values[at][0] - self.matrices.values[at][1];
        self.lu.as_mut().is_none_or(|(lu, _)| lu.factor(entry, &|| interrupt.is_due()))
    }

    /// Replaces the right-hand side of some fields at the own nodes by the solution at all.
    pub fn solve(&mut self, slab: &Slab, fields: &mut [f64]) {
        let Some((lu, _)) = &mut self.lu else { return };
        if !slab.ranks.are_several() {
            return lu.solve(fields);
        }
        self.whole.resize(fields.len() / slab.len() * slab.whole_len(), 0.0);
        for (field, all) in fields.chunks(slab.len()).zip(self.whole.chunks_mut(slab.whole_len())) {
            slab.ranks.concatenate(&field[slab.own_nodes()], &self.lens, all);
        }
        lu.solve(&mut self.whole);
        for (field, all) in fields.chunks_mut(slab.len()).zip(self.whole.chunks(slab.whole_len())) {
            field.iter_mut().enumerate().for_each(|(node, value)| *value = all[slab.whole_node(node)]);
        }
    }
}
