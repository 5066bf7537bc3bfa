//! Dirichlet nodes: their data, and what they feed into their neighbours.

use crate::compute::{SharedMax, update_places};
use crate::error::Result;
use crate::grid::Mesh;
use crate::linearisation::Linearisation;
use crate::problem::{Condition, Problem, Sites};
use crate::space::{Means, Operator};
use crate::stopwatch::Lap;
use crate::terms::sampled::{Label, Sampled};

/// The nodes of one field that hold given values.
pub(crate) struct Dirichlet {
    /// The data of each condition, at the nodes that it holds.
    patches: Vec<Sampled>,
    /// In the order of their unknowns.
    couplings: Vec<Coupling>,
}

/// `rate` times the value at one point of a patch enters the time derivative at `unknown`.
struct Coupling {
    unknown: usize,
    patch: usize,
    point: usize,
    rate: f64,
}

impl Dirichlet {
    pub fn new(problem: &Problem, field: usize, t: f64) -> Self {
        let (mesh, embedded, field) =
            (&*problem.mesh, problem.embedded_boundary(field), &problem.fields[field]);
        let mut taken: Vec<usize> = Vec::new();
        let patches = field.boundaries.iter().filter_map(|group| {
            let Condition::Value(value) = &group.condition else { return None };
            let mut nodes: Vec<usize> = group.sides.iter().flat_map(|&side| mesh.nodes_on(side)).collect();
            nodes.sort();
            nodes.dedup();
            nodes.retain(|node| taken.binary_search(node).is_err());
            taken.extend(&nodes);
            taken.sort();
            let point = |&node: &usize| {
                (
                    node,
                    mesh.wrapped(
                        embedded
                            .as_ref()
                            .map_or(mesh.point_of(node), |embedded| embedded.point_of(mesh, node)),
                    ),
                )
            };
            let means = match mesh.is_high_order() && value.needs().may_jump {
                true => Means::at_seams_among(mesh, &value.clone().profiles(t, &[]), &nodes),
                false => Means::default(),
            };
            let mut sites = Sites::points(mesh, nodes.iter().map(point));
            if embedded.is_some() && !value.needs().values.is_empty() {
                let blend = |(node, point): (usize, [f64; 3])| mesh.blend_at(node, point.into());
                sites = sites
                    .with_blends(nodes.iter().map(point).map(blend).collect(), problem.embedded_boundaries());
            }
            Some(Sampled::new(value, problem, sites, Label::of_value(field, group)).with_means(means))
        });
        Self { patches: patches.collect(), couplings: Vec::new() }
    }

    pub fn nodes(&self) -> impl Iterator<Item = usize> {
        self.patches.iter().flat_map(|patch| (0..patch.sites.len()).map(|point| patch.sites.node(point)))
    }

    /// Finds the links of `operator` that lead from these nodes to unknowns.
    pub fn couple(&mut self, operator: &Operator) {
        let lattice = &operator.mesh.lattice;
        let mut couplings = Vec::new();
        let points = self
            .patches
            .iter()
            .enumerate()
            .flat_map(|(at, patch)| (0..patch.sites.len()).map(move |point| (at, point)));
        for ((patch, point), node) in points.zip(self.nodes()) {
            operator.for_each_neighbour(lattice.index(node), |index, weight| {
                if !operator.fixed.contains(index) {
                    couplings.push(Coupling {
                        unknown: lattice.number(index),
                        patch,
                        point,
                        rate: weight / operator.mass.at(index),
                    });
                }
            });
        }
        couplings.sort_by_key(|coupling| coupling.unknown);
        self.couplings = couplings;
    }

    pub fn expire(&mut self) {
        self.patches.iter_mut().for_each(Sampled::expire);
    }

    /// Lets the change of the `field` at these nodes follow that of the globals and the other fields which their data read.
    pub fn linearise(&mut self, into: &mut Linearisation, field: usize) {
        let reads_globals =
            into.global(0).is_some() && self.patches.iter().any(|patch| patch.needs.may_read_globals());
        if !reads_globals && !self.are_tied() {
            return;
        }
        let sum = into.open();
        into.add(sum, into.value(field).term());
        for patch in &mut self.patches {
            patch.differentiate(into.t, &into.sizes);
            (0..patch.sites.len())
                .for_each(|site| patch.add_change(into, (sum, patch.sites.node(site)), 1.0, site));
        }
        into.close_shared(sum);
        into.replace_value(field, sum);
    }

    /// Whether some data read the fields.
    pub fn are_tied(&self) -> bool {
        self.patches.iter().any(|patch| !patch.needs.values.is_empty())
    }

    /// Brings the data to time `t` and to the `state`, which only those that are tied look at.
    pub fn refresh(&mut self, mesh: &Mesh, t: f64, state: &[f64]) -> Result<()> {
        if self.patches.is_empty() {
            return Ok(());
        }
        let _lap = Lap::start("boundary data", 0);
        mesh.ranks().agree(self.patches.iter_mut().try_for_each(|patch| patch.refresh(t, state).map(drop)))
    }

    /// Writes the data of time `t` into the `field` of a `state`.
    pub fn impose(&mut self, mesh: &Mesh, t: f64, state: &mut [f64], field: usize) -> Result<()> {
        if self.patches.is_empty() {
            return Ok(());
        }
        self.refresh(mesh, t, state)?;
        let (_lap, u) = (Lap::start("boundary data", 0), &mut state[field * mesh.len()..][..mesh.len()]);
        for patch in &self.patches {
            // SAFETY: `new` has sorted the nodes.
            unsafe {
                update_places(u, patch.sites.listed_nodes(), &|&node| node, &|point, _, u| {
                    *u = patch.values[point]
                })
            };
        }
        if mesh.has_holes() {
            // A node at the rim of the halo may be on the wall of a hole that lies beyond it.
            mesh.slab.exchange(u);
        }
        Ok(())
    }

    /// Gives all other nodes of the `field` of a `state` the mean of the values that it holds, if there are any.
    pub fn spread_mean(&mut self, mesh: &Mesh, t: f64, state: &mut [f64], field: usize) -> Result<()> {
        let u = &mut state[field * mesh.len()..][..mesh.len()];
        let own = self.nodes().filter(|node| mesh.slab.own_nodes().contains(node));
        let [sum, count] =
            mesh.ranks().sum(own.fold([0.0; 2], |[sum, count], node| [sum + u[node], count + 1.0]));
        u.fill(sum / count.max(1.0));
        mesh.nodes_in_holes().into_iter().for_each(|node| u[node] = 0.0);
        mesh.slab.exchange(u);
        self.impose(mesh, t, state, field)
    }

    /// Adds to `rhs`, at the own nodes, `factor` times the rate that comes from the data's departure from the field `u`.
    /// Raises `largest` to the results.
    pub fn lift_departures(&self, mesh: &Mesh, factor: f64, u: &[f64], rhs: &mut [f32], largest: &SharedMax) {
        let (_lap, own) = (Lap::start("boundary data", 0), mesh.slab.own_nodes());
        let place = |node: usize| self.couplings.partition_point(|coupling| coupling.unknown < node);
        let add = |_, &Coupling { patch, point, rate, .. }: &Coupling, rhs: &mut f32| {
            let patch = &self.patches[patch];
            *rhs += (factor * rate * (patch.values[point] - u[patch.sites.listed_nodes()[point]])) as f32;
            largest.raise((*rhs).into());
        };
        // SAFETY: `couple` has sorted the couplings.
        unsafe {
            update_places(
                rhs,
                &self.couplings[place(own.start)..place(own.end)],
                &|coupling| coupling.unknown,
                &add,
            )
        };
    }

    /// Moves the values that were last imposed to the right-hand side of their neighbours' equations in `M + cA`.
    pub fn lift(&self, c: f64, rhs: &mut [f64]) {
        let _lap = Lap::start("boundary data", 0);
        let add = |_, coupling: &Coupling, rhs: &mut f64| {
            *rhs += c * coupling.rate * self.patches[coupling.patch].values[coupling.point]
        };
        // SAFETY: `couple` has sorted the couplings.
        unsafe { update_places(rhs, &self.couplings, &|coupling| coupling.unknown, &add) };
    }
}
