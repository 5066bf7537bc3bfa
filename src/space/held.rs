//! Dirichlet nodes: their data, and what they feed into their neighbours.

use std::collections::HashSet;

use super::Operator;
use super::sampled::{Label, Sampled};
use crate::error::Result;
use crate::grid::Mesh;
use crate::problem::{Condition, FieldModel, Sites};

/// The nodes of one field that hold given values.
pub(super) struct HeldNodes {
    /// The data of each condition, at the nodes that it holds.
    patches: Vec<Sampled>,
    couplings: Vec<Coupling>,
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
        let patches = field.boundaries.iter().filter_map(|group| {
            let Condition::Value(value) = &group.condition else { return None };
            let mut nodes: Vec<usize> = group.sides.iter().flat_map(|&side| mesh.nodes_on(side)).collect();
            nodes.retain(|&node| taken.insert(node));
            nodes.sort();
            let label = Label {
                key: field.key(&format!("boundary.{}.value", group.stated_for)),
                what: format!("the boundary value of `{}` on `{}`", field.name, group.stated_for),
            };
            Some(Sampled::new(value, mesh, Sites::list(mesh, &nodes), label))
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
            patch.refresh(t, &[])?;
            patch.values.iter().enumerate().for_each(|(point, &value)| u[patch.sites.node(point)] = value);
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
