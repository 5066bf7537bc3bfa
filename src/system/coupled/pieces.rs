//! A region in several pieces, on some of which nothing fixes the level of a field without a time derivative.

use super::unknowns::Unknowns;
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::terms::{Fluxes, Terms};
use crate::text::Position;

/// A warning if a field keeps its first guess on such a piece. It is an error if the field must be solved for there.
pub(super) fn loose_piece(
    problem: &Problem,
    terms: &mut Terms,
    unknowns: &Unknowns,
    t: f64,
    u: &[f64],
) -> Result<Option<String>> {
    let (mesh, layout, mut warning) = (&problem.mesh, problem.layout(), None);
    let is_solved_for =
        |&field: &usize| problem.fields[field].storage.is_none() && !problem.fields[field].evolves;
    for field in
        (0..problem.fields.len()).filter(|_| mesh.has_holes() && !problem.is_bordered()).filter(is_solved_for)
    {
        let (size, fixed) = (crate::space::typical_values(&layout, u)[field], &unknowns.fixed[field]);
        let (mut state, mut rates) = (u.to_vec(), [(); 2].map(|()| layout.zeros()));
        for (level, rate) in [size, 2.0 * size].into_iter().zip(&mut rates) {
            layout.part_mut(&mut state, field).fill(level);
            if terms.write_rate(t, &state, Fluxes::Limited, rate).is_err() {
                return Ok(warning);
            }
        }
        let rows = || (0..problem.fields.len()).filter(|&row| problem.fields[row].storage.is_none());
        let feels_level = |node: usize| {
            rows().any(|row| rates[0][layout.entry(row, node)] != rates[1][layout.entry(row, node)])
        };
        let is_anchor = |node: usize| {
            mesh.has_node(node) && (fixed.contains(mesh.lattice.index(node)) || feels_level(node))
        };
        let mut is_fixed: Vec<u8> = (0..mesh.len()).map(|node| u8::from(is_anchor(node))).collect();
        let first = |holds: &dyn Fn(usize) -> bool| {
            let own = mesh.slab.own_nodes().find(|&node| mesh.has_node(node) && holds(node));
            mesh.ranks().least(own.map(|node| mesh.slab.whole_node(node)))
        };
        if unknowns.floating.contains(&field) {
            // Its mean fixes it on one piece.
            first(&|_| true)
                .and_then(|node| mesh.slab.own_node(node))
                .into_iter()
                .for_each(|node| is_fixed[node] = 1);
        }
        mesh.flood(&mut is_fixed);
        let Some(loose) = first(&|node| is_fixed[node] == 0) else { continue };
        let has_source = |node: usize| is_fixed[node] == 0 && rates[0][layout.entry(field, node)] != 0.0;
        let (model, driven) = (&problem.fields[field], first(&has_source));
        let complaint = format!(
            "on the piece of the region near {}, nothing fixes the level of `{}`",
            Position(&mesh.whole().position(driven.unwrap_or(loose))),
            model.name
        );
        if driven.is_some() {
            return Err(Error::at_key(
                model.key("boundary"),
                format!("{complaint}; give that piece a `value` or an exchange, or leave it out"),
            ));
        }
        warning = warning.or(Some(format!("{complaint}, so its value there is arbitrary")));
    }
    Ok(warning)
}
