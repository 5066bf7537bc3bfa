//! Sparse Cholesky: sprs-ldl factors the matrix, and the factor is repacked for fast parallel solves.

mod dissection;
mod footprint;
mod panel;
mod store;
mod sweep;

use std::sync::Arc;
use std::time::Instant;

use sprs_ldl::{Ldl, LdlNumeric};

use self::dissection::Dissection;
pub(super) use self::footprint::estimate;
use self::sweep::BlockedFactor;
use super::{Backend, Factor};
use crate::error::{Error, Result};
use crate::memory;
use crate::space::Operator;

pub(crate) struct Cholesky {
    operator: Arc<Operator>,
    dissection: Dissection,
}

impl Cholesky {
    pub fn new(operator: &Arc<Operator>) -> Result<Self> {
        let cholesky = Self { operator: operator.clone(), dissection: Dissection::new(operator)? };
        cholesky.ensure_room()?;
        Ok(cholesky)
    }

    /// Refuses a factor that will not fit, now that the ordering tells its size.
    fn ensure_room(&self) -> Result<()> {
        let what = || format!("the Cholesky factor for {} nodes", self.operator.mesh.shape_text());
        let entries = self.dissection.root.entries();
        let footprint = footprint::of_factor(self.operator.unknowns() as f64, entries as f64);
        memory::ensure(footprint.kept + footprint.passing, what)?;
        if entries >= u32::MAX as usize {
            return Err(Error::at_key(
                "grid",
                format!("{} would have over 2^32 entries; use fewer intervals", what()),
            ));
        }
        Ok(())
    }

    /// `L D L^T = M + cA`, in dissection order.
    pub fn decompose(&self, c: f64) -> Result<LdlNumeric<f64, u32>> {
        let mut matrix = self.operator.assemble(c, &self.dissection.numbering);
        // sprs-ldl panics on fewer than two rows, so add some that couple to nothing.
        for row in matrix.rows()..2 {
            matrix.insert(row, row, 1.0);
        }
        let ldl = Ldl::new()
            .fill_in_reduction(sprs::FillInReduction::NoReduction)
            .check_symmetry(sprs::SymmetryCheck::DontCheckSymmetry)
            .numeric(matrix.view());
        ldl.ok().filter(|ldl| ldl.d().iter().all(|&pivot| pivot > 0.0 && pivot.is_normal())).ok_or_else(
            || {
                Error::solver(
                    "the Cholesky factorisation broke down: the step, the diffusion coefficient and the grid \
                 spacing differ by more than double precision can hold",
                )
            },
        )
    }

    pub fn repack(&self, ldl: &LdlNumeric<f64, u32>) -> BlockedFactor {
        BlockedFactor::new(&self.operator, &self.dissection, ldl)
    }
}

impl Backend for Cholesky {
    fn factor(&mut self, c: f64) -> Result<Box<dyn Factor>> {
        const NOTICEABLE_ENTRIES: usize = 1_000_000;
        self.ensure_room()?;
        let noticeable = self.dissection.root.entries() > NOTICEABLE_ENTRIES;
        let level = if noticeable { log::Level::Info } else { log::Level::Debug };
        log::log!(level, "factoring the diffusion matrix ({} unknowns)", self.operator.unknowns());
        let clock = Instant::now();
        let ldl = self.decompose(c)?;
        let factor = self.repack(&ldl);
        log::log!(level, "factored in {:.2} s, with {} entries", clock.elapsed().as_secs_f64(), ldl.nnz());
        Ok(Box::new(factor))
    }
}

impl Factor for BlockedFactor {
    fn solve(&mut self, values: &mut [f64]) -> Result<()> {
        self.solve_in_place(values);
        Ok(())
    }
}

#[cfg(test)]
mod tests;
