//! The nodes at which two sides with values meet, on a grid of high order. The balance of such a node is the sum of what diffuses in
//! through both. Giving all of it to one side would leave an error in each flux that falls only as the square of the degree.

use super::boundary::{facet_sites, facets_on};
use crate::grid::{Facet, Side};
use crate::problem::{Coefficient, Place, Problem, ShortVec, Sites};
use crate::space::Derivatives;

/// Those of one field.
pub(super) struct SharedNodes {
    problem: Problem,
    pub field: usize,
    /// The facets of a side at own nodes that another side holds.
    facets: Vec<Facet>,
    sites: Sites,
    gradient: Derivatives,
}

impl SharedNodes {
    /// `None` if no rank has any. `holder` gives the side that holds an own node.
    pub fn new(problem: &Problem, field: usize, holder: impl Fn(usize) -> Option<Side>) -> Option<Self> {
        let (mesh, model) = (&problem.mesh, &problem.fields[field]);
        if !mesh.is_high_order() || mesh.dimension == 1 || model.diffusion.is_zero() {
            return None;
        }
        let mut facets = facets_on(mesh, &model.held_sides(), false);
        facets.retain(|facet| holder(facet.node).is_some_and(|side| side != facet.side));
        mesh.ranks().any(!facets.is_empty()).then(|| Self {
            problem: problem.clone(),
            field,
            sites: facet_sites(problem, facets.iter(), true),
            facets,
            gradient: Derivatives::new(mesh, (0..mesh.dimension).map(|axis| (field, axis)).collect()),
        })
    }

    /// Calls `visit(facet, inflow)` with what diffuses in through each facet, by the gradient of the fields `u`. All ranks must call this.
    pub fn for_each_inflow(&mut self, t: f64, u: &[f64], mut visit: impl FnMut(&Facet, f64)) {
        let (mesh, tensor) = (&*self.problem.mesh, &self.problem.fields[self.field].diffusion);
        self.gradient.take_in(u);
        for (site, facet) in self.facets.iter().enumerate() {
            let values: ShortVec<f64> = u.chunks(mesh.len()).map(|field| field[facet.node]).collect();
            let (x, node) = (self.sites.point(site), mesh.slab.whole_node(facet.node));
            let along = |axis: usize| {
                let mut k = [0.0];
                match tensor.entry(facet.axis, axis) {
                    Coefficient::Constant(own) => k[0] = *own,
                    Coefficient::Varying(own) => {
                        own.value_at(&Place { t, x, values: &values, gradients: &[], node }, &mut k)
                    }
                }
                k[0] * self.gradient.at_node(mesh, axis, u, facet.node)
            };
            visit(facet, facet.area * facet.normal[facet.axis] * (0..mesh.dimension).map(along).sum::<f64>());
        }
    }
}
