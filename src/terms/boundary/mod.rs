//! The conditions on the sides of one field.

mod conduction;
mod dirichlet;
mod facets;
mod flux;
mod thin;
mod upwind;
mod wall_correction;

use std::ops::Range;
use std::sync::Arc;

pub(super) use self::conduction::is_isotropic;
pub(super) use self::dirichlet::Dirichlet;
pub(super) use self::facets::{facet_sites, facets_on};
pub(super) use self::flux::Robin;
use self::flux::Wall;
pub(crate) use self::thin::thin_feature;
pub(super) use self::upwind::{require_upwind_conditions, uncounted_transport};
use self::wall_correction::WallCorrection;
use super::diffusion::Diffusion;
use super::ramp::Ramp;
use super::term::Dependence;
use crate::compute::SharedMax;
use crate::error::Result;
use crate::grid::{Facet, Layout, Mesh};
use crate::linearisation::{Change, Linearisation};
use crate::problem::{Needs, Problem, Profiles, SharedFunction};
use crate::space::{NodeSet, Operator, Weights};

pub(crate) struct Sides {
    mesh: Arc<Mesh>,
    mass: Arc<Weights>,
    layout: Layout,
    field: usize,
    pub(super) dirichlet: Dirichlet,
    walls: Vec<Wall>,
    /// The facets of all walls at the nodes that are solved for, in the order of those.
    inlets: Vec<Inlet>,
    pub(super) wall_correction: WallCorrection,
    fixed: Arc<NodeSet>,
    /// Whether `A` leaves the integral of the field as it is.
    pub is_closed: bool,
    pub holds_values: bool,
}

struct Inlet {
    node: usize,
    wall: usize,
    facet: usize,
    mass: f64,
}

impl Sides {
    /// Makes room in the field's `operator` for what its nodes lose through the sides.
    pub(super) fn new(
        problem: &Problem,
        field: usize,
        dirichlet: Dirichlet,
        operator: &mut Arc<Operator>,
        start: (f64, &[f64]),
    ) -> Result<Self> {
        let (mesh, model, operator) = (&problem.mesh, &problem.fields[field], Arc::make_mut(operator));
        let walls: Vec<Wall> = model
            .boundaries
            .iter()
            .filter_map(|group| Wall::new(problem, field, group, &operator.fixed, start).transpose())
            .collect::<Result<_>>()?;
        let losing = walls.iter().flat_map(|wall| wall.free_nodes().iter().take(wall.transfer.len()));
        operator.transfers = losing.map(|&node| (node, 0.0)).collect();
        operator.transfers.sort_by_key(|transfer| transfer.0);
        operator.transfers.dedup();
        let mut inlets = Vec::new();
        for (number, wall) in walls.iter().enumerate() {
            let inlet = |(facet, &node): (usize, &usize)| Inlet {
                node,
                wall: number,
                facet,
                mass: operator.mass_of(node),
            };
            inlets.extend(wall.free_nodes().iter().enumerate().map(inlet));
        }
        inlets.sort_by_key(|inlet| inlet.node);
        let holds_values = mesh.ranks().any(dirichlet.nodes().next().is_some());
        let is_closed = !holds_values && mesh.ranks().all(operator.transfers.is_empty());
        Ok(Self {
            mesh: mesh.clone(),
            mass: operator.mass.clone(),
            layout: problem.layout(),
            field,
            dirichlet,
            walls,
            inlets,
            wall_correction: WallCorrection::new(problem, field, start.0),
            fixed: operator.fixed.clone(),
            is_closed,
            holds_values,
        })
    }

    pub(super) fn take_ramps(&mut self, ramps: &[Ramp]) {
        self.walls.iter_mut().for_each(|wall| wall.take_ramps(ramps));
    }

    pub(super) fn expire(&mut self) {
        self.dirichlet.expire();
        self.wall_correction.expire();
        self.walls.iter_mut().for_each(Wall::expire);
    }

    /// Visits what comes into the field `u` at each facet with a flux condition, as of the last update.
    pub(super) fn for_each_inflow(&self, u: &[f64], mut visit: impl FnMut(&Facet, f64)) {
        self.walls.iter().for_each(|wall| wall.for_each_inflow(u, &mut visit));
    }

    /// For each side with a flux condition, the function that says how much comes in.
    pub fn suppliers(&self) -> impl Iterator<Item = (&SharedFunction, &Needs)> {
        self.walls.iter().map(|wall| (wall.supplier().function(), &wall.supplier().needs))
    }

    /// As [`Wall::compare_means`], for one of those.
    pub fn compare_means(
        &self,
        supplier: usize,
        profiles: &Profiles,
        t: f64,
        visit: impl FnMut(usize, [f64; 2]),
    ) {
        self.walls[supplier].compare_means(&self.mesh, profiles, t, visit);
    }

    pub(super) fn change_the_operator(&self) -> bool {
        self.mesh.ranks().any(self.walls.iter().any(Wall::transfer_evolves))
    }

    pub(super) fn read_the_solution(&self) -> bool {
        self.mesh
            .ranks()
            .any(self.walls.iter().any(Wall::reads_solution) || self.wall_correction.reads_solution())
    }

    /// Brings the flux conditions to time `t` and to `state`, and with them the transfers of `operator`.
    pub(super) fn update(
        &mut self,
        t: f64,
        state: &[f64],
        operator: Option<&mut Arc<Operator>>,
    ) -> Result<()> {
        if self.walls.is_empty() {
            return Ok(());
        }
        let u = self.layout.part(state, self.field);
        self.mesh.ranks().agree(self.walls.iter_mut().try_for_each(|wall| wall.update(t, state, u)))?;
        if let Some(transfers) = operator.map(|operator| &mut Arc::make_mut(operator).transfers) {
            transfers.iter_mut().for_each(|transfer| transfer.1 = 0.0);
            for (&node, transfer) in
                self.walls.iter().flat_map(|wall| wall.free_nodes().iter().zip(&wall.transfer))
            {
                let at = transfers.partition_point(|transfer| transfer.0 < node);
                transfers[at].1 += transfer;
            }
        }
        Ok(())
    }

    /// Brings what crosses the edges near curved walls to time `t`, to `state`, and to the `operator` for those.
    pub(super) fn update_wall_correction(
        &mut self,
        t: f64,
        state: &[f64],
        operator: &Operator,
    ) -> Result<()> {
        if self.wall_correction.is_empty() {
            Ok(())
        } else {
            self.mesh.ranks().agree(self.wall_correction.update(t, state, operator))
        }
    }

    /// Moves all boundary data to the right-hand side of a solve with `M + cA`. `rhs` holds the Dirichlet data.
    pub fn add_to_rhs(&self, c: f64, rhs: &mut [f64]) {
        self.dirichlet.lift(c, rhs);
        self.add_supply(c, rhs);
    }

    /// As [`Dirichlet::lift_departures`].
    pub fn lift_departures(
        &mut self,
        t: f64,
        factor: f64,
        u: &[f64],
        rhs: &mut [f32],
        largest: &SharedMax,
    ) -> Result<()> {
        self.dirichlet
            .refresh(&self.mesh, t, &[])
            .map(|()| self.dirichlet.lift_departures(&self.mesh, factor, u, rhs, largest))
    }

    /// Adds `factor` times the part of the term's value that is not in `A`.
    pub(super) fn add_supply(&self, factor: f64, out: &mut [f64]) {
        self.add_supply_to(0..self.mesh.len(), factor, out);
    }

    /// The same for some `nodes`, with the first of which `out` starts.
    pub fn add_supply_to(&self, nodes: Range<usize>, factor: f64, out: &mut [f64]) {
        let place = |node: usize| self.inlets.partition_point(|inlet| inlet.node < node);
        for &Inlet { node, wall, facet, mass } in &self.inlets[place(nodes.start)..place(nodes.end)] {
            out[node - nodes.start] += factor * self.walls[wall].supply[facet] / mass;
        }
        self.wall_correction.for_each_inflow(|node, inflow| {
            let index = nodes.contains(&node).then(|| self.mesh.lattice.index(node));
            if let Some(index) = index.filter(|&index| !self.fixed.contains(index)) {
                out[node - nodes.start] += factor * inflow / self.mass.at(index);
            }
        });
    }
}

impl Sides {
    pub(super) fn dependence(problem: &Problem) -> Dependence {
        let mut data = problem
            .fields
            .iter()
            .flat_map(|field| field.conditions())
            .flat_map(|group| group.condition.functions());
        Dependence { time: data.any(|data| data.needs().time), halo: 1 }
    }

    /// Adds its change at the `state` of the last update to `rate`.
    pub(super) fn linearise(
        &mut self,
        into: &mut Linearisation,
        state: &[f64],
        diffusion: &Diffusion,
        rate: Change,
    ) {
        self.walls
            .iter_mut()
            .for_each(|wall| wall.linearise(into, state, rate, |node| diffusion.operator.mass_of(node)));
        self.wall_correction.differentiate(into.t, &into.sizes);
        self.wall_correction.linearise(into, diffusion, self.field, rate);
    }
}
