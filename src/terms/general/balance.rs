//! The divergence of a flux plus a function at the nodes, for some fields or for one inner quantity.

use super::Shared;
use super::edge_function::Surroundings;
use super::edges::EdgeFlux;
use super::elements::ElementFlux;
use super::nodes::NodeFunction;
use super::walls::Purpose;
use super::walls::WallFlux;
use crate::compute::update_serial;
use crate::error::Result;
use crate::grid::Facet;
use crate::linearisation::{Change, Factors, Linearisation};
use crate::problem::{Balance, Problem};
use crate::space::Derivatives;
use crate::terms::field::FieldTerms;

pub(super) struct BalanceTerms {
    edges: Vec<EdgeFlux>,
    elements: Vec<ElementFlux>,
    /// Those of [`Purpose::Balance`] come first.
    walls: Vec<WallFlux>,
    locals: Vec<(usize, NodeFunction)>,
    /// The derivatives that a flux reads along its faces, each as `(field, axis)` with its values at the nodes.
    slopes: Vec<((usize, usize), Vec<f64>)>,
    tangential: Derivatives,
    /// Room for the fluxes along one axis.
    fluxes: Vec<f64>,
}

impl BalanceTerms {
    pub fn expire(&mut self) {
        self.walls.iter_mut().for_each(WallFlux::expire);
    }

    /// `start` is as for a [`NodeFunction`]. At degree 1, rough data get means only if it `is_equation`.
    pub fn new(
        problem: &Problem,
        balance: &Balance,
        fields: &[FieldTerms],
        balanced: &[usize],
        start: (f64, &[f64]),
        is_equation: bool,
    ) -> Result<Self> {
        let (mesh, mut tangential, mut walls) = (&problem.mesh, Vec::new(), Vec::new());
        let streams = problem.stream_functions();
        for flux in &balance.fluxes {
            let gradients =
                [&flux.on_edges, &flux.expanded].into_iter().flat_map(|function| function.needs().gradients);
            tangential.extend(gradients.filter(|&(_, axis)| axis != flux.axis));
            for purpose in [Purpose::Balance, Purpose::Open] {
                walls.extend(
                    mesh.sides()
                        .into_iter()
                        .filter_map(|side| WallFlux::new(problem, flux, side, (purpose, balanced), &streams)),
                );
            }
        }
        walls.sort_by_key(|wall| wall.purpose);
        tangential.sort();
        tangential.dedup();
        let rough = Some(start).filter(|_| is_equation || mesh.is_high_order());
        let (high, low): (Vec<_>, Vec<_>) =
            balance.fluxes.iter().partition(|flux| mesh.is_high_order_along(flux.axis));
        let local =
            |(row, function): &(usize, _)| Ok((*row, NodeFunction::new(problem, function, *row, rough)?));
        Ok(Self {
            edges: low.into_iter().map(|flux| EdgeFlux::new(problem, flux, fields, start)).collect(),
            elements: high.into_iter().map(|flux| ElementFlux::new(problem, flux, start)).collect(),
            tangential: Derivatives::new(mesh, tangential.clone())
                .with_means(mesh, |(field, _)| streams.contains(&field)),
            walls,
            locals: balance.locals.iter().map(local).collect::<Result<_>>()?,
            slopes: tangential.into_iter().map(|of| (of, vec![0.0; mesh.len()])).collect(),
            fluxes: vec![
                0.0;
                balance.fluxes.iter().map(|flux| flux.rows.len()).max().unwrap_or(0) * mesh.len()
            ],
        })
    }

    fn take_slopes(&mut self, shared: &Shared) {
        self.tangential.take_in(shared.smooth_values());
        for (number, (_, slopes)) in self.slopes.iter_mut().enumerate() {
            shared.mesh.lattice.for_each_block(
                slopes,
                #[inline(always)]
                |span, out| self.tangential.write_one(number, shared.smooth_values(), span, out),
            );
        }
    }

    /// Adds its value at the own nodes of `out`, which has the rows from `first_row` on.
    pub fn add(
        &mut self,
        shared: &Shared,
        fields: &[FieldTerms],
        first_row: usize,
        out: &mut [f64],
    ) -> Result<()> {
        self.take_slopes(shared);
        let (len, around) = (shared.mesh.len(), Surroundings { shared, slopes: &self.slopes, fields });
        self.edges.iter_mut().for_each(|flux| flux.add_divergence(around, &mut self.fluxes, first_row, out));
        self.elements
            .iter_mut()
            .for_each(|flux| flux.add_divergence(around, &mut self.fluxes, first_row, out));
        for (row, function) in &mut self.locals {
            function.apply(
                shared,
                &mut out[(*row - first_row) * len..][..len],
                #[inline(always)]
                |_, values, out| update_serial(out, [values], |sum, [value]| sum + value),
            );
        }
        for walls in self.walls.chunk_by_mut(|a, b| a.purpose == b.purpose) {
            walls.iter_mut().for_each(|wall| wall.take_balances(shared, out));
            visit_walls(walls, shared, |row, facet, inflow| {
                out[(row - first_row) * len + facet.node] += inflow * shared.inverse_volumes[facet.node];
            })?;
        }
        Ok(())
    }

    /// Adds the change of the last value to the sum that `rate_of` gives for each row. For a balanced field that is the first of
    /// two, which it closes and adds to the second.
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        shared: &Shared,
        fields: &[FieldTerms],
        rate_of: impl Fn(usize) -> [Change; 2],
        per_volume: Factors,
    ) {
        self.take_slopes(shared);
        let around = Surroundings { shared, slopes: &self.slopes, fields };
        self.edges
            .iter_mut()
            .for_each(|flux| flux.linearise(into, around, |row| rate_of(row)[0], per_volume));
        self.elements
            .iter_mut()
            .for_each(|flux| flux.linearise(into, around, |row| rate_of(row)[0], per_volume));
        for (row, function) in &mut self.locals {
            function.linearise(into, shared, |into, factors, change| {
                if *row >= into.fields() {
                    // The compact form reads an inner quantity in the halo as it is made there.
                    shared.mesh.slab.exchange(into.numbers_mut(factors));
                }
                into.add(rate_of(*row)[0], change.term().times(factors));
            });
        }
        let count = self.walls.partition_point(|wall| wall.purpose == Purpose::Balance);
        let (first, second) = self.walls.split_at_mut(count);
        first.iter_mut().for_each(|wall| wall.linearise(into, shared, &rate_of));
        for [balance, whole] in (0..fields.len()).map(&rate_of).filter(|rates| rates[0] != rates[1]) {
            into.close(balance);
            into.add(whole, balance.term());
        }
        second.iter_mut().for_each(|wall| wall.linearise(into, shared, &rate_of));
    }

    /// As of the last value.
    pub fn for_each_wall_flux(
        &mut self,
        shared: &Shared,
        visit: impl FnMut(usize, &Facet, f64),
    ) -> Result<()> {
        visit_walls(&mut self.walls, shared, visit)
    }
}

fn visit_walls(
    walls: &mut [WallFlux],
    shared: &Shared,
    mut visit: impl FnMut(usize, &Facet, f64),
) -> Result<()> {
    if walls.is_empty() {
        return Ok(());
    }
    walls.iter_mut().for_each(|wall| wall.derivatives.take_in(shared.smooth_values()));
    shared.mesh.ranks().agree(walls.iter_mut().try_for_each(|wall| wall.for_each(shared, &mut visit)))
}
