//! What enters each field through each side, and what its sources add, exactly as the terms have it.

use super::field::FieldTerms;
use super::shared_nodes::SharedNodes;
use super::sum::Terms;
use crate::error::Result;
use crate::grid::{Facet, Side};
use crate::problem::Problem;
use crate::space::FieldData;

pub(crate) struct Budget {
    sides: Vec<Side>,
    /// The own Dirichlet nodes.
    pub held: Vec<HeldNode>,
    /// For each field, what its equation was divided by.
    divisors: Vec<f64>,
    shared: Vec<SharedNodes>,
    /// What each part of an inflow counts for: itself, or its magnitude.
    pub tally: fn(f64) -> f64,
}

pub(crate) struct HeldNode {
    field: usize,
    node: usize,
    /// Its place in a state, and that of its side among the sides.
    pub entry: usize,
    side: usize,
    /// How fast what it stores is changing.
    pub rate: f64,
}

impl Budget {
    pub fn new(problem: &Problem) -> Self {
        let (mesh, sides, layout, mut held) =
            (&problem.mesh, problem.mesh.sides(), problem.layout(), Vec::new());
        for (field, model) in problem.fields.iter().enumerate() {
            for side in model.held_sides().iter().filter_map(|side| sides.iter().position(|own| own == side))
            {
                let nodes = mesh
                    .nodes_on(sides[side])
                    .into_iter()
                    .filter(|node| mesh.slab.own_nodes().contains(node));
                held.extend(nodes.map(|node| HeldNode {
                    field,
                    node,
                    entry: layout.entry(field, node),
                    side,
                    rate: 0.0,
                }));
            }
        }
        // A corner belongs to the side whose value it has.
        held.sort_by_key(|held| held.entry);
        held.dedup_by_key(|held| held.entry);
        let divisors = problem
            .fields
            .iter()
            .map(|field| field.equation.as_ref().map_or(1.0, |equation| equation.divisor));
        let mut budget =
            Self { sides, held, divisors: divisors.collect(), shared: Vec::new(), tally: |inflow| inflow };
        let shared =
            |field| SharedNodes::new(problem, field, |node| Some(budget.sides[budget.holder(field, node)?]));
        budget.shared = (0..problem.fields.len()).filter_map(shared).collect();
        budget
    }

    /// That of the inflow of a `field` through a `side`, among the numbers that [`Self::write`] gives.
    pub fn place_of(&self, field: usize, side: Side) -> Option<usize> {
        Some(Self::place(field, self.sides.iter().position(|&own| own == side)?, self.sides.len()))
    }

    /// The same for the side with this number among so many `sides`. The source follows the last.
    pub fn place(field: usize, side: usize, sides: usize) -> usize {
        field * (sides + 1) + side
    }

    /// The held nodes that count for such a `place`, each with what its equation was divided by.
    pub fn held_at(&self, place: usize) -> impl Iterator<Item = (usize, f64)> {
        let held = self
            .held
            .iter()
            .filter(move |held| Self::place(held.field, held.side, self.sides.len()) == place);
        held.map(|held| (held.node, self.divisors[held.field]))
    }

    /// The place of the side that holds an own node, if one does.
    fn holder(&self, field: usize, node: usize) -> Option<usize> {
        self.held
            .binary_search_by_key(&(field, node), |held| (held.field, held.node))
            .ok()
            .map(|at| self.held[at].side)
    }

    /// Replaces `out` by the inflow through each side and then the source, field after field, for the fields `u`.
    pub fn write(
        &mut self,
        terms: &mut Terms,
        t: f64,
        u: &[f64],
        rate: &mut [f64],
        out: &mut Vec<f64>,
    ) -> Result<()> {
        let (mesh, width) = (terms.fields[0].operator().mesh.clone(), self.sides.len() + 1);
        let (tally, place) = (self.tally, |field, side| Self::place(field, side, width - 1));
        out.clear();
        out.resize(terms.fields.len() * width, 0.0);
        let mut at_corners = Vec::new();
        for nodes in &mut self.shared {
            let field = nodes.field;
            nodes.for_each_inflow(t, u, |facet, inflow| at_corners.push((field, *facet, inflow)));
        }
        terms.fields.iter_mut().try_for_each(|field| field.update(t, u))?;

        // All but the diffusion go into one rate, whose sum is the source once the walls are taken off.
        rate.fill(0.0);
        let mut through = |field: usize, facet: &Facet, inflow: f64, is_in_rate: bool| {
            let side = self.sides.iter().position(|&side| side == facet.side);
            if let Some(side) = side.filter(|_| mesh.slab.own_nodes().contains(&facet.node)) {
                out[place(field, side)] += tally(inflow);
                let counterpart = if is_in_rate { Some(width - 1) } else { self.holder(field, facet.node) };
                counterpart.into_iter().for_each(|other| out[place(field, other)] += tally(-inflow));
            }
        };
        at_corners.iter().for_each(|(field, facet, inflow)| through(*field, facet, *inflow, false));
        if terms.general.is_some() {
            terms.general().take_in(t, u)?;
            terms.add_general(t, u, rate)?;
            terms.general().for_each_wall_flux(|field, facet, inflow| through(field, facet, inflow, true))?;
        }
        for flow in &mut terms.flows {
            flow.evaluate(t, u);
            flow.for_each_outlet(u, |facet, inflow| through(flow.field, facet, inflow, true));
        }
        terms.source.add_at_all_nodes(t, u, &terms.flows, rate);
        for (field, (own, u)) in terms.fields.iter().zip(terms.layout.fields(u)).enumerate() {
            own.sides.for_each_inflow(u, |facet, inflow| through(field, facet, inflow, false));
        }

        for (field, own) in terms.fields.iter().enumerate() {
            own.sides.wall_correction.for_each_inflow(|node, inflow| {
                self.holder(field, node)
                    .into_iter()
                    .for_each(|side| out[place(field, side)] += tally(-inflow))
            });
        }
        let of_field = |(field, (own, u)): (usize, (&FieldTerms, &[f64]))| {
            let nodes = self.held.iter().filter(|held| held.field == field).map(|held| held.node);
            if own.sides.holds_values { own.operator().inflows_at(u, nodes) } else { Vec::new() }
        };
        let conducted: Vec<f64> =
            terms.fields.iter().zip(terms.layout.fields(u)).enumerate().flat_map(of_field).collect();
        for (&HeldNode { field, node, entry, side, rate: stored }, conducted) in
            self.held.iter().zip(conducted)
        {
            let operator = terms.fields[field].operator();
            // A source may have a pole on a side that holds its values.
            rate[entry] = if rate[entry].is_finite() { rate[entry] } else { 0.0 };
            out[place(field, side)] += tally(operator.mass_of(node) * (stored - rate[entry]) - conducted);
        }
        for (field, (totals, rate)) in out.chunks_mut(width).zip(terms.layout.fields(rate)).enumerate() {
            totals.iter_mut().for_each(|total| *total = mesh.ranks().sum([*total])[0]);
            let mass = &terms.fields[field].operator().mass;
            totals[width - 1] += FieldData::with_holes(&mesh, rate, &[][..]).integral_over(mass, |rate| rate);
            totals.iter_mut().for_each(|total| *total *= self.divisors[field]);
        }
        Ok(())
    }
}
