//! The gradient of a field at the pieces that a shape cuts out of the sides, to second order. It is that of a parabola which is
//! fitted to the nodes round each piece.

use nalgebra::{SMatrix, SVector};

use crate::grid::{EmbeddedBoundary, Facet, Mesh, Vector};
use crate::problem::Problem;

/// The nodes within so many cells of a piece count.
const RADIUS: f64 = 2.6;

/// A node that is more than so many cells behind a piece belongs to another face of the solid.
const BEHIND: f64 = 0.9;

/// These keep the slopes and the curvatures small where too few nodes fix them, as in a corner.
const RIDGES: [f64; 2] = [1e-9, 1e-3];

/// A constant, three slopes and six curvatures.
const TERMS: usize = 10;

pub(crate) struct WallSlopes {
    /// For each facet, its node, and the weights of the differences to other nodes.
    stencils: Vec<(usize, Vec<(usize, Vector)>)>,
}

impl WallSlopes {
    /// Facets that are no pieces get no slope.
    pub fn new<'a>(problem: &Problem, field: usize, facets: impl Iterator<Item = &'a Facet>) -> Self {
        let embedded = problem.embedded_boundary(field);
        Self {
            stencils: facets
                .map(|facet| {
                    (facet.node, stencil(&problem.mesh, embedded.as_deref(), facet).unwrap_or_default())
                })
                .collect(),
        }
    }

    /// The node of a facet, and the weights of the differences to other nodes.
    pub fn stencil(&self, facet: usize) -> (usize, &[(usize, Vector)]) {
        (self.stencils[facet].0, &self.stencils[facet].1)
    }

    /// `field` is as a state has it.
    pub fn at(&self, facet: usize, field: &[f64]) -> Vector {
        let (node, stencil) = &self.stencils[facet];
        stencil.iter().map(|(other, weights)| weights * (field[*other] - field[*node])).sum()
    }
}

fn stencil(mesh: &Mesh, embedded: Option<&EmbeddedBoundary>, facet: &Facet) -> Option<Vec<(usize, Vector)>> {
    let (centroid, index) = (facet.centroid?, mesh.lattice.index(facet.node));
    let size = Vector::from_fn(|axis, _| {
        mesh.lines[axis]
            .halves_at(index[axis])
            .map(|(at, _)| mesh.lines[axis].gaps[at])
            .reduce(f64::max)
            .unwrap_or(1.0)
    });
    let outward = Vector::from(facet.normal).component_mul(&size).try_normalize(0.0)?;
    let row = |node: usize| {
        let point = embedded.map_or(mesh.point_of(node), |embedded| embedded.point_of(mesh, node));
        let way = mesh.way(centroid, point).component_div(&size);
        let [x, y, z] = way.into();
        let terms = SVector::<f64, TERMS>::from([1.0, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z]);
        (way.norm() < RADIUS && way.dot(&outward) < BEHIND)
            .then(|| (node, terms, (1.0 + way.norm_squared()).recip()))
    };
    let rows: Vec<_> =
        mesh.surroundings(facet.node, 2).filter(|&node| mesh.has_node(node)).filter_map(row).collect();
    let mut moments = SMatrix::<f64, TERMS, TERMS>::from_diagonal(&SVector::from_fn(|term, _| {
        RIDGES[usize::from(term > 3)]
    }));
    rows.iter().for_each(|(_, terms, weight)| moments += *weight * terms * terms.transpose());
    let slopes = moments.cholesky()?.inverse().fixed_rows::<3>(1).into_owned();
    Some(
        rows.into_iter()
            .map(|(node, terms, weight)| (node, (slopes * terms * weight).component_div(&size)))
            .collect(),
    )
}
