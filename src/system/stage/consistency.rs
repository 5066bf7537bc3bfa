//! Makes whatever has no time derivative agree with the rest of a state.

use super::{Holds, Precision, Shift, StageSolver, Tools};
use crate::compute::{copy, update};
use crate::error::Result;
use crate::grid::Layout;
use crate::ode::{Failure, Implicit, Stage};
use crate::problem::difference_step;
use crate::terms::Terms;

impl StageSolver {
    /// Writes, for each entry of the fields of the state `u`, 1 if its row stores nothing there, or else 0.
    fn write_stores_nothing(&self, terms: &mut Terms, t: f64, u: &[f64], out: &mut Vec<f64>) -> Result<()> {
        let mut sizes = crate::problem::ShortVec::from_elem(0.0, self.peaks.len());
        self.dae.linearisation.layout.magnitudes(u, &mut sizes);
        out.resize(terms.layout.len(), 0.0);
        terms.general().take_in(t, u)?;
        terms.general().write_capacities(&sizes, out);
        update(out, [], |capacity, []| f64::from(capacity == 0.0));
        terms.clear_known(Implicit::Full, out);
        Ok(())
    }

    pub(super) fn mark_storage_free(&mut self, terms: &mut Terms, t: f64, u: &[f64]) -> Result<()> {
        let mut marks = std::mem::take(&mut self.storage_free);
        self.write_stores_nothing(terms, t, u, &mut marks)?;
        self.storage_free = marks;
        self.keep_marks_of_evolving_fields(&terms.layout);
        Ok(())
    }

    fn keep_marks_of_evolving_fields(&mut self, layout: &Layout) {
        for (field, (model, marks)) in
            self.dae.problem.fields.iter().zip(layout.fields_mut(&mut self.storage_free)).enumerate()
        {
            if !model
                .equation
                .as_ref()
                .map_or(model.evolves, |equation| equation.stored_fields.contains(&field))
            {
                marks.fill(0.0);
            }
        }
        if layout.max_norm(&self.storage_free, |_| 1.0) == 0.0 {
            self.storage_free.clear();
        }
    }

    /// Solves for whatever has no storage in the state `u`, which holds its Dirichlet data. After a jump in the data, what was
    /// `stored` before it is kept. Otherwise the fields with a time derivative are. A failure leaves `u` as it was.
    pub fn make_consistent(
        &mut self,
        tools: &mut Tools<'_>,
        t: f64,
        u: &mut [f64],
        stored: Option<&[f64]>,
    ) -> Result<(), Failure> {
        let problem = self.dae.problem.clone();
        if problem.general.is_none() && self.dae.substitute_globals(t, u)? {
            return Ok(());
        }
        let mut is_needed = (0..self.peaks.len()).any(|component| {
            !problem.evolves(component)
                && problem.fields.get(component).is_none_or(|field| !field.storage.is_itself())
        });
        tools.terms.hold(&u[tools.terms.layout.len()..]);
        if problem.general.is_some() {
            let mut marks = std::mem::take(&mut self.dae.stores_nothing);
            self.write_stores_nothing(tools.terms, t, u, &mut marks)?;
            if problem.has_stored_quantities() {
                unmark_roots(tools.terms, t, u, &mut marks)?;
            }
            self.storage_free.clone_from(&marks);
            self.dae.stores_nothing = marks;
            self.keep_marks_of_evolving_fields(&tools.terms.layout);
            is_needed |= stored.is_some_and(|stored| differs_from_stored(tools.terms, u, stored));
        }
        if !is_needed && self.storage_free.is_empty() {
            return Ok(());
        }
        // A storage that holds a mere guess cannot hold its field.
        let holds = if stored.is_none() && problem.stores_algebraic_fields() {
            Holds::Fields
        } else {
            Holds::Storage
        };
        let given = u.to_vec();
        let stage = Stage { stored, ..Stage::full(t, 0.0, &given) };
        let outcome =
            self.solve_shifted(tools, Shift::of_instant(t, holds), stage, Precision::CONSISTENCY, u);
        self.preconditioner.discard();
        self.dae.stores_nothing = Vec::new();
        if outcome.is_err() {
            copy(u, &given);
        }
        match outcome {
            // Where the storage vanishes only in places, the first step can do this instead.
            Err(Failure::NoConvergence { .. }) if !is_needed => Ok(()),
            outcome => outcome,
        }
    }

    /// The largest residual of the steady equations in the state `u`, as a share of the terms in its row.
    pub fn steady_residual(&mut self, terms: &mut Terms, t: f64, u: &[f64]) -> Result<f64> {
        let layout = self.dae.linearisation.layout.clone();
        let (mut x, [mut residual, mut terms_size]) = (u.to_vec(), [(); 2].map(|()| layout.zeros()));
        self.dae.linearise_at(terms, t, u)?;
        // A field that has died away is measured by what it was.
        let mut sizes: Vec<f64> = self
            .dae
            .linearisation
            .sizes
            .iter()
            .zip(&self.peaks)
            .map(|(size, peak)| size.max(*peak))
            .collect();
        self.dae.problem.share_sizes(&mut sizes);
        self.dae.linearisation.bound([0.0, 1.0], &sizes, &mut residual, &mut terms_size);
        (self.dae.shift.rate, self.dae.origin, self.dae.stored) = (0.0, u.to_vec(), layout.zeros());
        self.dae.residual(terms, &mut x, &mut residual)?;
        self.null_space.remove_means(&mut residual);
        update(&mut residual, [&terms_size], |residual, [size]| {
            crate::problem::finite_or_zero(residual / (size + residual.abs()))
        });
        Ok(layout.max_norm(&residual, |_| 1.0))
    }
}

/// Clears the `marks` of the nodes whose storage has no slope in the state `u`, but changes as soon as its field rises, as `sqrt(u)`
/// and `u^2` do at zero. Solving for those would change what is stored.
fn unmark_roots(terms: &mut Terms, t: f64, u: &[f64], marks: &mut [f64]) -> Result<()> {
    let layout = terms.layout.clone();
    let (u, [mut raised, mut change]) = (&u[..layout.len()], [(); 2].map(|()| layout.zeros()));
    for field in 0..layout.components() {
        let size = layout.magnitude(u, field);
        update(layout.part_mut(&mut raised, field), [layout.part(u, field)], |_, [u]| {
            u + difference_step(u, size)
        });
    }
    for (state, sign) in [(&raised[..], 1.0), (u, -1.0)] {
        terms.general().take_in(t, state)?;
        terms.general().add_stored(sign, &mut change);
    }
    update(marks, [&change], |mark, [change]| if change.abs() > 0.0 { 0.0 } else { mark });
    Ok(())
}

/// The general terms have taken in `u`.
fn differs_from_stored(terms: &mut Terms, u: &[f64], stored: &[f64]) -> bool {
    let mut change = terms.layout.zeros();
    terms.general().add_storage_change([u, stored], 1.0, &mut change);
    terms.clear_known(Implicit::Full, &mut change);
    terms.layout.max_norm(&change, |_| 1.0) != 0.0
}
