//! The fields and the globals of a stage as one system of equations, with its linearisation.

use super::fluxes::Fluxes;
use crate::compute::{update, update_serial};
use crate::error::Result;
use crate::linearisation::{Change, Linearisation};
use crate::ode::Implicit;
use crate::problem::{FieldModel, Problem, ShortVec};
use crate::terms::{Globals, Terms};

/// Which equations: `rate (S(x) - S_0) - F(t, x) + damping = 0`.
#[derive(Clone, Copy)]
pub(in crate::system) struct Shift {
    pub t: f64,
    pub rate: f64,
    pub implicit: Implicit,
    /// In an instant, `F` counts only in the rows that store nothing. If the instant *holds* the fields that evolve, those stay as
    /// they are even where their storage would let them change.
    pub instant: Option<Holds>,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::system) enum Holds {
    Storage,
    Fields,
}

impl Shift {
    pub fn of_step(t: f64, c: f64, implicit: Implicit) -> Self {
        Self { t, rate: c.recip(), implicit, instant: None }
    }

    pub fn of_instant(t: f64, holds: Holds) -> Self {
        Self { t, rate: 1.0, implicit: Implicit::Full, instant: Some(holds) }
    }

    /// The weights of the storage and of the rate in the Jacobian.
    pub fn mix(self) -> [f64; 2] {
        [self.rate, -1.0]
    }
}

pub(in crate::system) struct Dae {
    pub problem: Problem,
    /// Present if globals are coupled to the fields.
    pub globals: Option<Globals>,
    /// Whether the stiff part may read any of those.
    pub stiff_part_reads_globals: bool,
    pub has_outright_globals: bool,
    has_tied_values: bool,
    pub fluxes: Option<Fluxes>,
    pub may_store_roots: bool,
    pub linearisation: Linearisation,
    pub shift: Shift,
    /// Where the storage counts from, and what was stored there in conservative form.
    pub origin: Vec<f64>,
    pub stored: Vec<f64>,
    /// For each entry of the fields in an instant, 1 if its row stores nothing, or else 0.
    pub stores_nothing: Vec<f64>,
    /// For each field's equation, or for none: a field, and the factor on its departure from the `anchor`.
    pub damping: Vec<(usize, f64)>,
    pub anchor: Vec<f64>,
}

impl Dae {
    pub fn new(problem: &Problem, terms: &Terms, globals: Option<Globals>) -> Self {
        Self {
            problem: problem.clone(),
            has_outright_globals: problem.has_outright_globals(),
            has_tied_values: problem.fields.iter().any(FieldModel::has_tied_values),
            fluxes: Fluxes::new(problem),
            may_store_roots: problem.may_store_roots(),
            stiff_part_reads_globals: problem.stiff_part_reads_globals(),
            linearisation: terms.new_linearisation(problem, &problem.state_layout()),
            shift: Shift::of_step(f64::NAN, 1.0, Implicit::Full),
            globals,
            origin: Vec::new(),
            stored: Vec::new(),
            stores_nothing: Vec::new(),
            damping: Vec::new(),
            anchor: Vec::new(),
        }
    }

    /// Goes over to other equations, and says which components those leave as they are.
    pub fn set_shift(&mut self, terms: &Terms, shift: Shift) {
        self.shift = shift;
        let problem = &self.problem;
        for (component, is_known) in self.linearisation.is_known.iter_mut().enumerate() {
            *is_known = match (problem.global_at(component), shift.instant) {
                (Some(global), instant) => {
                    !global.is_coupled || (instant.is_some() && global.rate().is_some())
                }
                (None, None) => !terms.fields[component].is_iterated(shift.implicit),
                (None, Some(holds)) => {
                    let field = &problem.fields[component];
                    field.storage.is_itself()
                        || (holds == Holds::Fields && field.evolves && !field.storage.is_none())
                }
            };
        }
    }

    /// Whether the equation of a component is `rate (x - r) - F`.
    pub fn is_plain(&self, component: usize) -> bool {
        let stores_itself = self.problem.global_at(component).map_or_else(
            || self.problem.fields[component].storage.is_itself(),
            |global| global.rate().is_some(),
        );
        stores_itself || self.linearisation.is_known[component]
    }

    /// Whether the values on the sides may change with the iterate.
    pub fn has_moving_values(&self) -> bool {
        self.globals.is_some() || self.has_tied_values
    }

    /// Brings the terms to the state `x`, which gets the given values that follow from its globals. Writes the stiff part of the fields.
    pub fn take_in(&mut self, terms: &mut Terms, x: &mut [f64], out: &mut [f64]) -> Result<()> {
        let (u, z) = x.split_at_mut(terms.layout.len());
        if self.has_moving_values() {
            terms.hold(z);
            terms.impose_dirichlet(self.shift.t, u)?;
        }
        terms.write_stiff(self.shift.implicit, self.shift.t, u, &mut out[..u.len()])
    }

    pub fn residual(&mut self, terms: &mut Terms, x: &mut [f64], out: &mut [f64]) -> Result<()> {
        self.take_in(terms, x, out)?;
        let (Shift { t, rate, implicit, instant }, fields) = (self.shift, terms.layout.len());
        let ((u, z), (of_fields, of_globals), origin) =
            (x.split_at(fields), out.split_at_mut(fields), &self.origin);
        // Where each field stores itself, that goes into the same pass.
        let own_rate = if terms.general.is_some() { 0.0 } else { rate };
        match implicit {
            Implicit::Stiff => {
                update(of_fields, [u, origin], |stiff, [u, origin]| own_rate * (u - origin) - stiff)
            }
            Implicit::Full => terms.explicit_part(
                t,
                u,
                [of_fields],
                #[inline(always)]
                |piece, [out]| {
                    let all = [piece.g, piece.of(u), piece.of(origin)];
                    update_serial(out, all, |stiff, [g, u, origin]| own_rate * (u - origin) - (stiff + g))
                },
            ),
        }
        if let Some(general) = &mut terms.general {
            if instant.is_some() {
                update(
                    of_fields,
                    [&self.stores_nothing],
                    |defect, [counts]| if counts > 0.0 { defect } else { 0.0 },
                );
            }
            general.add_storage_change([origin, &self.stored], rate, of_fields);
        }
        for (row, &(field, factor)) in self.damping.iter().enumerate() {
            let [x, anchor] = [u, &self.anchor].map(|state| terms.layout.part(state, field));
            update(terms.layout.part_mut(of_fields, row), [x, anchor], |sum, [x, anchor]| {
                sum + factor * (x - anchor)
            });
        }
        let origin = ShortVec::from_slice(&origin[fields..]);
        self.write_residuals_of_globals([u, z], &origin, of_globals)?;
        if let Some(fluxes) = &mut self.fluxes {
            fluxes.write_residuals(terms, self.shift, [u, z], [&self.origin, &self.stored], of_globals)?;
        }
        self.linearisation.clear_known(out);
        Ok(())
    }

    /// Works out the globals of the state `x` that are given outright, and says whether all now meet their equations.
    pub fn substitute_globals(&mut self, t: f64, x: &mut [f64]) -> Result<bool> {
        let (Some(globals), true) = (&mut self.globals, self.has_outright_globals) else { return Ok(false) };
        let (u, z) = x.split_at_mut(self.problem.layout().len());
        let mut rates = ShortVec::from_slice(z);
        globals.settle(t, u, z, false)?;
        globals.write_rates(t, [u, z], &mut rates)?;
        Ok(self
            .problem
            .globals
            .iter()
            .zip(rates)
            .all(|(global, rate)| global.rate().is_some() || rate == 0.0))
    }

    /// For the fields `u` and the globals `z`, whose storage counts from `origin`.
    pub fn write_residuals_of_globals(
        &mut self,
        [u, z]: [&[f64]; 2],
        origin: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        let Some(globals) = &mut self.globals else { return Ok(()) };
        globals.write_rates(self.shift.t, [u, z], out)?;
        for (number, out) in out.iter_mut().enumerate() {
            let storage = self.problem.globals[number].rate().map_or(0.0, |_| z[number] - origin[number]);
            *out = self.shift.rate * storage - *out;
        }
        Ok(())
    }

    /// Takes the derivative at the state `x` that was taken in last. Unless it `is_of_stage`, it leaves out what depends on the origin.
    pub fn linearise(&mut self, terms: &mut Terms, x: &[f64], sizes: &[f64], is_of_stage: bool) {
        let (into, Shift { t, implicit, instant, .. }) = (&mut self.linearisation, self.shift);
        into.begin(t, sizes);
        let (u, z) = x.split_at(terms.layout.len());
        let is_masked = instant.is_some() && terms.general.is_some();
        let are_apart = is_masked || self.fluxes.is_some();
        let rates: ShortVec<Change> = (0..into.fields())
            .map(|field| if are_apart { into.open() } else { into.equation(field) })
            .collect();
        terms.linearise(into, implicit, u, &rates);
        for (field, &rate) in rates.iter().enumerate().filter(|_| are_apart) {
            let mut term = into.close(rate).term();
            if is_masked {
                let counts = terms.layout.part(&self.stores_nothing, field);
                term = term.times(into.factors(|span, out| out.copy_from_slice(&counts[span.range()])));
            }
            into.add(into.equation(field), term);
        }
        self.fluxes.iter().for_each(|fluxes| fluxes.linearise(into, terms, self.shift, &rates));
        match &mut terms.general {
            Some(general) => general.linearise_storage(into, is_of_stage.then_some(&self.origin)),
            None => (0..into.fields())
                .for_each(|field| into.add(into.equation(field), into.value(field).term().stored(true))),
        }
        for (row, &(field, factor)) in self.damping.iter().enumerate() {
            into.add(into.equation(row), into.value(field).term().scaled(-factor));
        }
        self.globals.iter_mut().for_each(|globals| globals.linearise(into, [u, z]));
    }

    /// Takes the derivative of all terms at any state `u` at time `t`.
    pub fn linearise_at(&mut self, terms: &mut Terms, t: f64, u: &[f64]) -> Result<()> {
        self.set_shift(terms, Shift::of_step(t, 1.0, Implicit::Full));
        let layout = self.linearisation.layout.clone();
        let (mut x, mut sizes) = (u.to_vec(), vec![0.0; layout.components()]);
        layout.magnitudes(u, &mut sizes);
        self.take_in(terms, &mut x, &mut layout.zeros())?;
        self.linearise(terms, &x, &sizes, false);
        Ok(())
    }
}
