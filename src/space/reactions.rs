//! `(I - c df/du)^-1` at each node: the part of a preconditioner that stands for stiff reactions.

use super::Source;
use super::jacobian::{Linearization, MOST_COUPLED_FIELDS, choose_nudges};
use crate::archive::{Archive, Keep, Spread, keep_fields};
use crate::compute::{Disjoint, SharedMax, Workers, update_serial, vectorized};
use crate::error::Result;
use crate::grid::{BLOCK, Lattice};
use crate::problem::Problem;

pub(crate) struct Reactions {
    lattice: Lattice,
    /// Entry after entry, each over all nodes.
    inverses: Vec<f64>,
    nudges: Vec<f64>,
    largest_diagonals: Vec<SharedMax>,
    /// For [`Self::invert`], once it has run, and for [`Self::apply`].
    inverting: Option<Workers>,
    applying: Workers,
    /// For each field, the share of `c` that its diffusion keeps: decay that is fast everywhere outweighs it.
    /// It is a power of 4, so that factors are reused.
    pub diffusion_shares: Vec<f64>,
    /// How far the diagonals of the inverses are from 1.
    pub stiffness: f64,
}

impl Keep for Reactions {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        keep_fields!(self, archive: diffusion_shares, stiffness);
        archive.array("inverses", &mut self.inverses, Spread::Nodes)
    }
}

impl Reactions {
    /// The states that it keeps.
    pub fn states(fields: usize) -> usize {
        Linearization::entries(fields) / fields
    }

    pub fn new(problem: &Problem) -> Self {
        let fields = problem.fields.len();
        Self {
            lattice: problem.mesh.own,
            inverses: vec![0.0; Linearization::entries(fields) * problem.mesh.len()],
            nudges: vec![0.0; fields],
            largest_diagonals: (0..fields).map(|_| SharedMax::default()).collect(),
            inverting: None,
            applying: Workers::new(fields * problem.mesh.len(), fields * BLOCK),
            diffusion_shares: vec![1.0; fields],
            stiffness: 0.0,
        }
    }

    /// Makes the matrices for the state `u`.
    pub fn invert(&mut self, source: &mut Source, t: f64, u: &[f64], c: f64) {
        source.evaluator.kernel.set_time(t);
        choose_nudges(&source.evaluator.mesh.slab, u, &mut self.nudges);
        let (evaluator, lattice, fields) = (&source.evaluator, &self.lattice, self.nudges.len());
        let entries = Linearization::entries(fields);
        let size = if fields > MOST_COUPLED_FIELDS { 1 } else { fields };
        let new_workers =
            || Workers::new(u.len(), entries * (BLOCK + 1) + Linearization::scratch_len(evaluator));
        let (inverses, stiffness) = (Disjoint::new(&mut self.inverses), SharedMax::default());
        self.inverting.get_or_insert_with(new_workers).run(lattice.block_count(), |block, scratch| {
            let span = lattice.block(block);
            let (jacobian, scratch) = scratch.split_at_mut(entries * BLOCK);
            let (matrices, scratch) = scratch.split_at_mut(entries);
            Linearization::new(evaluator, u, span, scratch).by_values(&self.nudges, jacobian);
            for i in 0..span.len {
                for (first, matrix) in (0..).step_by(size * size).zip(matrices.chunks_mut(size * size)) {
                    invert_shifted(size, matrix, |entry| c * jacobian[(first + entry) * BLOCK + i]);
                }
                matrices.iter().enumerate().for_each(|(entry, &value)| jacobian[entry * BLOCK + i] = value);
            }
            for (entry, values) in jacobian.chunks(BLOCK).enumerate() {
                let start = entry * lattice.len() + span.start;
                // SAFETY: each block of each entry is written once, and no two overlap.
                unsafe { inverses.range(start..start + span.len) }.copy_from_slice(&values[..span.len]);
            }
            for (field, largest) in self.largest_diagonals.iter().enumerate() {
                let diagonal =
                    &mut jacobian[field * (entries / fields + usize::from(size > 1)) * BLOCK..][..span.len];
                stiffness.raise(diagonal.iter().fold(0.0, |most: f64, entry| most.max((entry - 1.0).abs())));
                evaluator.fixed[field].fill_block(&span, diagonal, 0.0);
                largest.raise(diagonal.iter().copied().fold(0.0, f64::max));
            }
        });
        let ranks = evaluator.mesh.ranks();
        self.stiffness = ranks.max(stiffness.take());
        for (share, largest) in self.diffusion_shares.iter_mut().zip(&self.largest_diagonals) {
            *share = 4f64.powf(ranks.max(largest.take()).clamp(1e-30, 1.0).log(4.0).ceil());
        }
    }

    /// Multiplies the fields at each own node by its matrix.
    pub fn apply(&mut self, state: &mut [f64]) {
        let (lattice, fields, state) = (&self.lattice, self.nudges.len(), Disjoint::new(state));
        if self.stiffness <= 1e-3 {
            return;
        }
        self.applying.run(lattice.block_count(), |block, scratch| {
            let span = lattice.block(block);
            // SAFETY: each block is visited once, and holds only one slice of each field at a time.
            let values = |field: usize| unsafe {
                state.range(field * lattice.len() + span.start..field * lattice.len() + span.range().end)
            };
            (0..fields).for_each(|field| scratch[field * BLOCK..][..span.len].copy_from_slice(values(field)));
            vectorized!(for row in 0..fields {
                let (out, is_diagonal) = (values(row), fields > MOST_COUPLED_FIELDS);
                out.fill(0.0);
                for column in if is_diagonal { row..row + 1 } else { 0..fields } {
                    let entry = if is_diagonal { row } else { row * fields + column };
                    let inputs =
                        [&self.inverses[entry * lattice.len() + span.start..], &scratch[column * BLOCK..]];
                    update_serial(out, inputs, |sum, [entry, value]| sum + entry * value);
                }
            });
        });
    }
}

/// Writes `(I - G)^-1` by Gauss-Jordan elimination. Growth would make that singular, so it is left out:
/// from the diagonal always, and from the couplings if a pivot shows it.
fn invert_shifted(size: usize, matrix: &mut [f64], entry_of_g: impl Fn(usize) -> f64) {
    let is_diagonal = |entry: usize| entry.is_multiple_of(size + 1);
    let shifted =
        |entry: usize| if is_diagonal(entry) { 1.0 - entry_of_g(entry).min(0.0) } else { -entry_of_g(entry) };
    matrix.iter_mut().enumerate().for_each(|(entry, value)| *value = shifted(entry));
    for k in 0..size {
        let pivot = std::mem::replace(&mut matrix[k * size + k], 1.0);
        if pivot < 0.3 {
            let fallback = |entry| if is_diagonal(entry) { shifted(entry).recip() } else { 0.0 };
            return matrix.iter_mut().enumerate().for_each(|(entry, value)| *value = fallback(entry));
        }
        matrix[k * size..][..size].iter_mut().for_each(|value| *value /= pivot);
        for row in (0..size).filter(|&row| row != k) {
            let factor = std::mem::take(&mut matrix[row * size + k]);
            (0..size).for_each(|column| matrix[row * size + column] -= factor * matrix[k * size + column]);
        }
    }
}
