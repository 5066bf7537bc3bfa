//! Parts of a shape that are too thin for its cells.

use std::sync::Arc;

use crate::grid::{CutCell, EmbeddedBoundary, Mesh, OPPOSED, Wall};
use crate::problem::Problem;
use crate::text::Position;

#[derive(Clone, Copy)]
enum Thin {
    /// One node stands for both sides of it.
    Solid,
    /// It has no node that is solved for, between a wall with values and another.
    Gap,
    Untraced,
    /// A piece of the region, all of whose nodes hold given values.
    Piece,
}

const KINDS: [Thin; 4] = [Thin::Solid, Thin::Gap, Thin::Untraced, Thin::Piece];

/// A warning of the first, if there is one.
pub(crate) fn thin_feature(problem: &Problem) -> Option<String> {
    let (mesh, outline) = (&*problem.mesh, problem.mesh.outline()?);
    let held: Vec<_> = problem.fields.iter().flat_map(|field| field.held_sides()).collect();
    let reached_by_free_nodes = |embedded: Arc<EmbeddedBoundary>| {
        let mut marks: Vec<u8> =
            (0..mesh.len()).map(|node| u8::from(mesh.has_node(node) && !embedded.holds(node))).collect();
        mesh.flood(&mut marks);
        marks
    };
    let reached: Vec<_> =
        problem.embedded_boundaries().into_iter().flatten().map(reached_by_free_nodes).collect();
    let judge = |cell: &CutCell| {
        let index = mesh.lattice.index(cell.node);
        let next = (0..mesh.dimension)
            .filter_map(|axis| mesh.across_edge(index, axis, 1))
            .map(|next| mesh.lattice.number(next));
        let near: Vec<&Wall> =
            [cell.node].into_iter().chain(next).flat_map(|node| outline.walls(node)).collect();
        let is_gap = |a: &Wall, b: &Wall| {
            a.side != b.side && [a, b].iter().any(|own| held.contains(&own.side)) && width(mesh, a, b) > 0.0
        };
        match () {
            () if reached.iter().any(|marks| marks[cell.node] == 0) => Some(Thin::Piece),
            () if cell.has_film => Some(Thin::Untraced),
            () if cell.walls.iter().any(|a| cell.walls.iter().any(|b| width(mesh, a, b) < 0.0)) => {
                Some(Thin::Solid)
            }
            () => cell.walls.iter().any(|a| near.iter().any(|b| is_gap(a, b))).then_some(Thin::Gap),
        }
    };
    let own = outline.cells.iter().filter(|cell| mesh.slab.own_nodes().contains(&cell.node));
    let first = own
        .filter_map(|cell| Some(KINDS.len() * mesh.slab.whole_node(cell.node) + judge(cell)? as usize))
        .next();
    let code = mesh.ranks().least(first)?;
    let complaint = match KINDS[code % KINDS.len()] {
        Thin::Solid => {
            "a hole or a wall is thinner than a cell, so the fields leak through it or see it too large"
        }
        Thin::Gap => "a gap between two walls is too narrow to hold a node, so the flux across it is wrong",
        Thin::Piece => {
            "a piece of the region is too narrow to hold a node, so it has only the values of its walls"
        }
        Thin::Untraced => {
            "a part of the shape is too thin or too ragged to be traced, so the fields may leak there"
        }
    };
    Some(format!(
        "near {} {complaint}; refine the grid there",
        Position(&mesh.whole().position(code / KINDS.len()))
    ))
}

/// That of the gap between two walls that are about parallel, which is negative if the solid is between them. Otherwise NaN.
fn width(mesh: &Mesh, a: &Wall, b: &Wall) -> f64 {
    let way = mesh.way(a.area.centroid, b.area.centroid);
    if a.normal().dot(&b.normal()) < OPPOSED { (b.normal() - a.normal()).dot(&way) / 2.0 } else { f64::NAN }
}
