//! `M + cA` as a sparse matrix over the nodes that are solved for.

use super::Operator;
use crate::error::{Error, Result};

/// Narrow indices make the factorisation faster and a quarter smaller.
pub(crate) type Matrix = sprs::CsMatI<f64, u32>;

/// The row of a node that has none.
pub(crate) const NOT_UNKNOWN: u32 = u32::MAX;

/// An order of the unknowns.
pub(crate) struct Numbering {
    /// The node of each row.
    pub nodes: Vec<u32>,
    /// The row of each node, or [`NOT_UNKNOWN`].
    pub rows: Vec<u32>,
}

impl Numbering {
    /// The unknowns in the order of their nodes.
    pub fn natural(operator: &Operator) -> Result<Self> {
        let len = operator.mesh.len();
        if len * (1 + 2 * operator.links.len()) >= NOT_UNKNOWN as usize {
            let message =
                format!("{} nodes are too many for an assembled matrix", operator.mesh.shape_text());
            return Err(Error::at_key("grid", message));
        }
        let indices = (0..).zip(operator.mesh.lattice.indices());
        let nodes = indices.filter(|&(_, index)| !operator.fixed.contains(index)).map(|(node, _)| node);
        Ok(Self::of_nodes(nodes.collect(), len))
    }

    /// The order in which `nodes` lists the unknowns, on a grid of `len` nodes.
    pub fn of_nodes(nodes: Vec<u32>, len: usize) -> Self {
        let mut rows = vec![NOT_UNKNOWN; len];
        for (row, &node) in (0..).zip(&nodes) {
            rows[node as usize] = row;
        }
        Self { nodes, rows }
    }
}

impl Operator {
    /// `M + cA`, with both triangles.
    pub fn assemble(&self, c: f64, numbering: &Numbering) -> Matrix {
        let (lattice, len) = (&self.mesh.lattice, numbering.nodes.len());
        let mut entries = sprs::TriMatI::with_capacity((len, len), len * (1 + 2 * self.links.len()));
        for (row, &node) in numbering.nodes.iter().enumerate() {
            let index = lattice.index(node as usize);
            let mut diagonal = self.mass.at(index) + c * self.transfer_of(node as usize);
            self.for_each_neighbour(index, |neighbour, weight| {
                diagonal += c * weight;
                let column = numbering.rows[lattice.number(neighbour)];
                if column != NOT_UNKNOWN {
                    entries.add_triplet(row, column as usize, -c * weight);
                }
            });
            entries.add_triplet(row, row, diagonal);
        }
        entries.to_csr()
    }

    /// The diagonal of `M`, row by row.
    pub fn masses(&self, nodes: &[u32]) -> Vec<f64> {
        nodes.iter().map(|&node| self.mass_of(node as usize)).collect()
    }
}
