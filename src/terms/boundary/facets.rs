//! The facets of a side, and the points at which its data are taken.

use crate::grid::{Blend, Facet, Mesh, Side};
use crate::problem::{Problem, Sites};

/// The facets of some `sides`. If `may_merge`, those of one node that face the same way become one.
pub(in crate::terms) fn facets_on(mesh: &Mesh, sides: &[Side], may_merge: bool) -> Vec<Facet> {
    let mut facets = Vec::<Facet>::new();
    for &side in sides {
        mesh.for_each_facet(side, |facet| match facets.last_mut() {
            Some(last)
                if may_merge
                    && facet.centroid.is_none()
                    && (last.node, last.side, last.normal) == (facet.node, facet.side, facet.normal) =>
            {
                last.area += facet.area;
            }
            _ => facets.push(Facet { is_merged: may_merge || facet.is_merged, ..facet }),
        });
    }
    facets
}

/// Each facet's node, moved a hair into the facet, and if `off_wall` into its cell too.
/// Data that jump at the node, as they do round a corner, then have the value for that facet. A piece has its centroid.
pub(in crate::terms) fn facet_sites<'a>(
    problem: &Problem,
    facets: impl Iterator<Item = &'a Facet> + Clone,
    off_wall: bool,
) -> Sites {
    const HAIR: f64 = 1e-9;
    let mesh = &problem.mesh;
    let point = |facet: &Facet| {
        if let Some(centroid) = facet.centroid {
            return (facet.node, mesh.wrapped(centroid));
        }
        let index = mesh.lattice.index(facet.node);
        let along = |axis: usize| {
            let (line, cell) = (&mesh.lines[axis], facet.cell[axis]);
            if facet.is_merged || (axis == facet.axis && !off_wall) {
                return line.nodes[index[axis]];
            }
            line.nodes[cell]
                + line.gaps.get(cell).unwrap_or(&0.0) * if cell == index[axis] { HAIR } else { 1.0 - HAIR }
        };
        (facet.node, std::array::from_fn(along))
    };
    let sites = Sites::points(mesh, facets.clone().map(point));
    if !facets.clone().any(|facet| facet.is_curved) {
        return sites;
    }
    let blend = |facet: &Facet| {
        facet
            .centroid
            .filter(|_| facet.is_curved)
            .map_or(Blend::of_node(facet.node), |point| mesh.blend_at(facet.node, point))
    };
    sites.with_blends(facets.map(blend).collect(), problem.embedded_boundaries())
}
