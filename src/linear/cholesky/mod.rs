//! Sparse Cholesky: sprs-ldl factors the matrix, and the factor is repacked for fast parallel solves.
//! The order is nested dissection (George, SIAM J. Numer. Anal. 10, 1973).

mod dissection;
mod footprint;
mod panel;
mod store;
mod sweep;

use std::time::Instant;

use sprs_ldl::{Ldl, LdlNumeric};

use self::dissection::Dissection;
pub(super) use self::footprint::estimate;
use self::sweep::BlockedFactor;
use super::{Backend, Costs, Factor, breakdown};
use crate::compute::PARALLEL_THRESHOLD;
use crate::error::{Error, Result};
use crate::interrupt::Interrupt;
use crate::memory;
use crate::space::Operator;

pub(crate) struct Cholesky {
    dissection: Dissection,
    costs: Costs,
    interrupt: Interrupt,
}

impl Cholesky {
    pub fn new(operator: &Operator) -> Result<Self> {
        let dissection = Dissection::new(operator)?;
        let (unknowns, entries) = (operator.unknowns() as f64, dissection.root.entries() as f64);
        // Fitted to the benchmarks: a solve streams each entry twice, and a factorisation works on it once for each row of its front.
        let per_unknown = entries / unknowns.max(1.0);
        let costs = Costs {
            solve: per_unknown / 4.0,
            factor: 40.0 + 4.0 * per_unknown,
            refresh: 0.0,
            bytes: footprint::of_factor(unknowns, entries).kept,
        };
        let cholesky = Self { dissection, costs, interrupt: Interrupt::default() };
        cholesky.ensure_room(operator)?;
        Ok(cholesky)
    }

    /// Lets `interrupt` abandon a factorisation that is large enough to be worth a thread.
    pub fn heeding(self, interrupt: &Interrupt) -> Self {
        let is_large = self.dissection.root.entries() > PARALLEL_THRESHOLD;
        Self { interrupt: if is_large { interrupt.clone() } else { Interrupt::default() }, ..self }
    }

    /// Refuses a factor that will not fit, now that the ordering tells its size.
    fn ensure_room(&self, operator: &Operator) -> Result<()> {
        let what = || format!("the Cholesky factor for {} nodes", operator.mesh.shape_text());
        let entries = self.dissection.root.entries();
        let footprint = footprint::of_factor(operator.unknowns() as f64, entries as f64);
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
    pub fn decompose(&self, operator: &Operator, c: f64) -> Result<LdlNumeric<f64, u32>> {
        let mut matrix = operator.assemble(c, &self.dissection.numbering);
        // sprs-ldl panics on fewer than two rows, so add some that couple to nothing.
        for row in matrix.rows()..2 {
            matrix.insert(row, row, 1.0);
        }
        let ldl = self.interrupt.abandonable(move || {
            Ldl::new()
                .fill_in_reduction(sprs::FillInReduction::NoReduction)
                .check_symmetry(sprs::SymmetryCheck::DontCheckSymmetry)
                .numeric(matrix.view())
        })?;
        ldl.ok()
            .filter(|ldl| ldl.d().iter().all(|&pivot| pivot > 0.0 && pivot.is_normal()))
            .ok_or_else(breakdown)
    }

    pub fn repack(&self, operator: &Operator, ldl: &LdlNumeric<f64, u32>) -> BlockedFactor {
        BlockedFactor::new(operator, &self.dissection, ldl)
    }
}

impl Backend for Cholesky {
    fn costs(&self) -> Costs {
        self.costs
    }

    fn factor(&mut self, operator: &Operator, c: f64) -> Result<Box<dyn Factor>> {
        const NOTICEABLE_ENTRIES: usize = 20_000_000;
        self.ensure_room(operator)?;
        let noticeable = self.dissection.root.entries() > NOTICEABLE_ENTRIES;
        let level = if noticeable { log::Level::Info } else { log::Level::Debug };
        log::log!(level, "factoring the diffusion matrix ({} unknowns)", operator.unknowns());
        let clock = Instant::now();
        let ldl = self.decompose(operator, c)?;
        let factor = self.repack(operator, &ldl);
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
