//! Dirichlet nodes: their data, and what they feed into their neighbours.

use std::collections::HashSet;

use super::{NodeSet, Operator, require_finite};
use crate::error::Result;
use crate::grid::Mesh;
use crate::problem::{Condition, FieldModel, Sampler, Sites, Usage};
use crate::text::Short;

/// The nodes of one field that hold given values.
pub(crate) struct HeldNodes {
    patches: Vec<Patch>,
    couplings: Vec<Coupling>,
}

/// The nodes that one condition holds.
struct Patch {
    key: String,
    what: String,
    nodes: Vec<usize>,
    sites: Sites,
    sampler: Sampler,
    moves: bool,
    values: Vec<f64>,
    sampled_at: Option<f64>,
}

/// `rate` times the value at `held` enters the time derivative at `unknown`.
struct Coupling {
    unknown: usize,
    held: usize,
    rate: f64,
}

impl HeldNodes {
    pub fn new(mesh: &Mesh, field: &FieldModel) -> Self {
        let mut taken = HashSet::new();
        let patches = field.boundaries.iter().map(|group| {
            let Condition::Value(value) = &group.condition;
            let mut nodes: Vec<usize> = group.sides.iter().flat_map(|&side| mesh.nodes_on(side)).collect();
            nodes.retain(|&node| taken.insert(node));
            nodes.sort();
            let sites = Sites::list(mesh, &nodes);
            Patch {
                key: field.key(&format!("boundary.{}.value", group.stated_for)),
                what: format!("the boundary value of `{}` on `{}`", field.name, group.stated_for),
                sampler: Sampler::new(value, &sites, Usage::Repeated),
                moves: value.needs().time,
                values: vec![0.0; nodes.len()],
                sampled_at: None,
                nodes,
                sites,
            }
        });
        Self { patches: patches.collect(), couplings: Vec::new() }
    }

    fn nodes(&self) -> impl Iterator<Item = usize> {
        self.patches.iter().flat_map(|patch| patch.nodes.iter().copied())
    }

    pub fn node_set(&self, mesh: &Mesh) -> NodeSet {
        NodeSet::new(&mesh.lattice, self.nodes().collect())
    }

    /// Finds the links of `operator` that lead from these nodes to unknowns.
    pub fn couple(&mut self, operator: &Operator) {
        let lattice = &operator.mesh.lattice;
        let mut couplings = Vec::new();
        for held in self.nodes() {
            operator.for_each_neighbour(lattice.index(held), |index, weight| {
                if !operator.fixed.contains(index) {
                    couplings.push(Coupling {
                        unknown: lattice.number(index),
                        held,
                        rate: weight / operator.mass.at(index),
                    });
                }
            });
        }
        self.couplings = couplings;
    }

    /// Writes the data of time `t` into the field.
    pub fn impose(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        for patch in &mut self.patches {
            if patch.sampled_at.is_none_or(|earlier| patch.moves && earlier != t) {
                patch.sampled_at = None;
                patch.sampler.sample(t, &mut patch.values);
                require_finite(&patch.values, &patch.sites, || {
                    (patch.key.clone(), format!("{} at t = {}", patch.what, Short(t)))
                })?;
                patch.sampled_at = Some(t);
            }
            patch.nodes.iter().zip(&patch.values).for_each(|(&node, &value)| u[node] = value);
        }
        Ok(())
    }

    /// Moves the held values in `rhs` to the right-hand side of their neighbours' equations in `M + cA`.
    pub fn lift(&self, c: f64, rhs: &mut [f64]) {
        for coupling in &self.couplings {
            rhs[coupling.unknown] += c * coupling.rate * rhs[coupling.held];
        }
    }
}
