//! The diffusion of one field with its boundary conditions: the part that schemes treat implicitly.

use std::sync::Arc;

use super::conductance::{Conductance, Fault, FaultKind, Moment};
use super::held::HeldNodes;
use super::walls::Wall;
use super::{NodeSet, Operator, Weights, require_finite};
use crate::archive::{Archive, Keep};
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::problem::{Initial, Problem, Sampler, Sites, Usage};
use crate::text::{Position, Short};

/// Writes the initial data of all fields, and zero inside holes.
pub(crate) fn initial_state(problem: &Problem, t: f64, state: &mut [f64]) -> Result<()> {
    let (mesh, sites, in_holes) = (&problem.mesh, Sites::nodes(&problem.mesh), problem.mesh.nodes_in_holes());
    for (field, u) in problem.fields.iter().zip(state.chunks_mut(mesh.len())) {
        let (key, what) = (field.key("initial"), format!("the initial value of `{}`", field.name));
        mesh.ranks().agree(match &field.initial {
            Initial::Function(function) => {
                Sampler::new(function, &sites, Usage::Once).sample(t, u);
                Ok(())
            }
            Initial::Computed(fill) => {
                fill(mesh, u).map_err(|why| Error::at_key(&key, format!("cannot set {what}: {why}")))
            }
        })?;
        admit(mesh, &sites, &in_holes, u, || (key, what))?;
    }
    Ok(())
}

/// Makes a field of values that were given at the own nodes, or refuses them. `describe` gives their key and their name.
pub(crate) fn admit(
    mesh: &Mesh,
    sites: &Sites,
    in_holes: &[usize],
    u: &mut [f64],
    describe: impl FnOnce() -> (String, String),
) -> Result<()> {
    in_holes.iter().for_each(|&node| u[node] = 0.0);
    mesh.slab.exchange(u);
    mesh.ranks().agree(require_finite(u, sites, describe))
}

pub(crate) struct Diffusion {
    problem: Problem,
    field: usize,
    /// As of the last update.
    pub operator: Arc<Operator>,
    /// Whether the operator changes in the course of a run.
    pub evolves: bool,
    /// Whether one linear solve with a factor that lasts does not settle an implicit step.
    pub needs_iteration: bool,
    /// The relative error that a state may have.
    pub noise: f64,
    held: HeldNodes,
    walls: Vec<Wall>,
    /// Kept only if the coefficient changes.
    conductance: Option<Conductance>,
    reads_solution: bool,
    fault: Option<(f64, Fault)>,
}

impl Diffusion {
    /// One for each field. `state` holds the initial data and is given the Dirichlet data of time `t`.
    pub fn of_all_fields(problem: &Problem, t: f64, state: &mut [f64]) -> Result<Vec<Self>> {
        let mesh = &problem.mesh;
        let mut held: Vec<HeldNodes> =
            problem.fields.iter().map(|field| HeldNodes::new(mesh, field)).collect();
        held.iter_mut()
            .zip(state.chunks_mut(mesh.len()))
            .try_for_each(|(held, u)| held.impose(mesh, t, u))?;
        let (mass, in_holes) = (Arc::new(Weights::volumes(mesh)), mesh.nodes_in_holes());
        let start = Moment { t, state, lenient_for: None };
        held.into_iter()
            .enumerate()
            .map(|(field, held)| Self::new(problem, field, held, &mass, &in_holes, start))
            .collect()
    }

    fn new(
        problem: &Problem,
        field: usize,
        held: HeldNodes,
        mass: &Arc<Weights>,
        in_holes: &[usize],
        start: Moment<'_>,
    ) -> Result<Self> {
        let (mesh, model) = (&problem.mesh, &problem.fields[field]);
        let fixed =
            Arc::new(NodeSet::new(&mesh.lattice, held.nodes().chain(in_holes.iter().copied()).collect()));
        let walls: Vec<Wall> =
            model.boundaries.iter().filter_map(|group| Wall::new(mesh, model, group, &fixed)).collect();
        let (mut conductance, mut links) = Conductance::new(mesh, &model.diffusion, start);
        let fault = conductance.update(mesh, start, &mut links);

        let mut transfers: Vec<(usize, f64)> = walls
            .iter()
            .flat_map(|wall| wall.nodes.iter().take(wall.transfer.len()))
            .map(|&node| (node, 0.0))
            .collect();
        transfers.sort_by_key(|transfer| transfer.0);
        transfers.dedup();
        let ranks = mesh.ranks();
        let is_closed = ranks.all(transfers.is_empty() && held.nodes().next().is_none());
        let evolves = model.diffusion.evolves() || ranks.any(walls.iter().any(Wall::transfer_evolves));
        let mut diffusion = Self {
            problem: problem.clone(),
            field,
            operator: Arc::new(Operator {
                mesh: mesh.clone(),
                mass: mass.clone(),
                links,
                transfers,
                fixed,
                is_closed,
            }),
            evolves,
            needs_iteration: evolves || ranks.any(walls.iter().any(Wall::reads_solution)),
            noise: 1e-6,
            held,
            walls,
            conductance: model.diffusion.evolves().then_some(conductance),
            reads_solution: model
                .diffusion
                .entries()
                .any(|entry| !entry.function().needs().values.is_empty()),
            fault: None,
        };
        ranks.agree(fault.map_or(Ok(()), |fault| {
            Err(Error::at_key(model.key("diffusion"), diffusion.describe(start.t, fault)))
        }))?;
        diffusion.update_walls(start.t, start.state, true)?;
        if !diffusion.needs_iteration {
            diffusion.held.couple(&diffusion.operator);
        }
        Ok(diffusion)
    }

    /// Brings the coefficient and the flux conditions to time `t` and to `state`.
    pub fn update(&mut self, t: f64, state: &[f64]) -> Result<()> {
        if let Some(conductance) = &mut self.conductance {
            let mesh = &self.problem.mesh;
            let lenient_for =
                self.reads_solution.then(|| (&state[self.field * mesh.len()..][..mesh.len()], self.noise));
            // This copies the operator once if a factor has kept the last one.
            let links = &mut Arc::make_mut(&mut self.operator).links;
            self.fault =
                conductance.update(mesh, Moment { t, state, lenient_for }, links).map(|fault| (t, fault));
        }
        self.update_walls(t, state, self.evolves)
    }

    fn update_walls(&mut self, t: f64, state: &[f64], with_transfers: bool) -> Result<()> {
        if self.walls.is_empty() {
            return Ok(());
        }
        let mesh = &self.problem.mesh;
        mesh.ranks()
            .agree(self.walls.iter_mut().try_for_each(|wall| wall.update(mesh, t, state, self.field)))?;
        if with_transfers {
            let transfers = &mut Arc::make_mut(&mut self.operator).transfers;
            transfers.iter_mut().for_each(|transfer| transfer.1 = 0.0);
            for (&node, transfer) in self.walls.iter().flat_map(|wall| wall.nodes.iter().zip(&wall.transfer))
            {
                let at = transfers.partition_point(|transfer| transfer.0 < node);
                transfers[at].1 += transfer;
            }
        }
        Ok(())
    }

    /// Refuses the last update if the coefficient was no diffusivity somewhere. An iterate may pass through such states.
    pub fn require_sound(&self) -> Result<()> {
        if self.conductance.is_none() {
            return Ok(());
        }
        self.problem.mesh.ranks().agree(match self.fault {
            None => Ok(()),
            Some((t, fault)) if self.reads_solution => Err(Error::solver(self.describe(t, fault))),
            Some((t, fault)) => {
                Err(Error::at_key(self.problem.fields[self.field].key("diffusion"), self.describe(t, fault)))
            }
        })
    }

    fn describe(&self, t: f64, fault: Fault) -> String {
        let model = &self.problem.fields[self.field];
        let complaint = match fault.kind {
            FaultKind::Entry(k) => {
                format!("{} diffusion, {}", if k < 0.0 { "negative" } else { "non-finite" }, Short(k))
            }
            FaultKind::NotSymmetric => "a diffusion tensor that is not symmetric".to_owned(),
            FaultKind::NotPositiveDefinite => "a diffusion tensor that is not positive definite".to_owned(),
        };
        let place = fault.position.map(|at| format!(", at {}", Position(&at[..self.problem.mesh.dimension])));
        let time = model.diffusion.evolves().then(|| format!(" and t = {}", Short(t)));
        format!(
            "field `{}` has {complaint}{}{}",
            model.name,
            place.unwrap_or_default(),
            time.unwrap_or_default()
        )
    }

    /// Whether the coefficient depends on the solution.
    pub fn is_nonlinear(&self) -> bool {
        self.reads_solution
    }

    /// Writes the Dirichlet data of time `t` into the field.
    pub fn impose(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        self.held.impose(&self.problem.mesh, t, u)
    }

    /// Writes the time derivative that diffusion gives the field `u`, as of the last update.
    pub fn rate(&self, u: &[f64], out: &mut [f64]) {
        self.operator.rate(u, out);
        self.add_supply(1.0, out);
        self.problem.mesh.slab.exchange(out);
    }

    /// Moves all boundary data to the right-hand side of a solve with `M + cA`. `rhs` holds the Dirichlet data.
    pub fn add_boundary_terms(&self, c: f64, rhs: &mut [f64]) {
        self.held.lift(c, rhs);
        self.add_supply(c, rhs);
    }

    fn add_supply(&self, c: f64, out: &mut [f64]) {
        for (&node, supply) in self.walls.iter().flat_map(|wall| wall.nodes.iter().zip(&wall.supply)) {
            out[node] += c * supply / self.operator.mass_of(node);
        }
    }
}

impl Keep for Diffusion {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        if self.evolves { Arc::make_mut(&mut self.operator).keep(archive) } else { Ok(()) }
    }
}
