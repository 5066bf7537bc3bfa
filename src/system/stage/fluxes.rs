//! The equations of the fluxes that scalars read. Each is the balance of the cells on its side, so what a field loses a scalar gains.

use super::Shift;
use crate::error::Result;
use crate::linearisation::{Change, Linearisation};
use crate::problem::Problem;
use crate::terms::{Budget, Terms};

pub(in crate::system) struct Fluxes {
    budget: Budget,
    /// The number of each among the globals, with its field and its place in a budget.
    wanted: Vec<(usize, usize, usize)>,
    /// Room for the fields, and for a budget.
    spare: Vec<f64>,
    totals: Vec<f64>,
}

impl Fluxes {
    pub fn new(problem: &Problem) -> Option<Self> {
        problem.coupled_fluxes().next()?;
        let budget = Budget::new(problem);
        let wanted = problem
            .coupled_fluxes()
            .filter_map(|(number, field, side)| Some((number, field, budget.place_of(field, side)?)));
        Some(Self { wanted: wanted.collect(), budget, spare: problem.layout().zeros(), totals: Vec::new() })
    }

    /// For the fields `u` and the globals `z`, whose storage counts from an `origin` at which some quantities were `stored`.
    pub fn write_residuals(
        &mut self,
        terms: &mut Terms,
        shift: Shift,
        [u, z]: [&[f64]; 2],
        [origin, stored]: [&[f64]; 2],
        out: &mut [f64],
    ) -> Result<()> {
        let rate = if shift.instant.is_some() { 0.0 } else { shift.rate };
        match &mut terms.general {
            Some(general) => {
                self.spare.fill(0.0);
                general.add_storage_change([origin, stored], rate, &mut self.spare);
                self.budget.held.iter_mut().for_each(|held| held.rate = self.spare[held.entry]);
            }
            None => self
                .budget
                .held
                .iter_mut()
                .for_each(|held| held.rate = rate * (u[held.entry] - origin[held.entry])),
        }
        self.budget.write(terms, shift.t, u, &mut self.spare, &mut self.totals)?;
        self.wanted.iter().for_each(|&(number, _, place)| out[number] = z[number] - self.totals[place]);
        Ok(())
    }

    /// Adds the change of the part that comes through held nodes, where the fields have these `rates`. The globals add the rest.
    pub fn linearise(&self, into: &mut Linearisation, terms: &Terms, shift: Shift, rates: &[Change]) {
        for &(number, field, place) in &self.wanted {
            let capacity = terms.general.as_ref().map_or(1.0, |general| general.capacity(field));
            let storage = if shift.instant.is_some() { 0.0 } else { shift.rate * capacity };
            let row = (into.equation(into.fields() + number), 0);
            for (node, divisor) in self.budget.held_at(place) {
                let volume = divisor * terms.fields[field].operator().mass_of(node);
                into.add_at(row, -volume, rates[field].at_node(node));
                into.add_at(row, volume * storage, into.value(field).at_node(node));
            }
        }
    }
}
