//! A flux that piles a field up at a single node, as in a chemotactic collapse or in a thin layer at a wall.

use super::Shown;
use crate::system::Discretisation;
use crate::text::AXIS_NAMES;

/// A node is a spike if it stands out from its neighbours by this share of the field's range.
const SPIKE: f64 = 0.5;

pub(super) fn evidence(ode: &Discretisation, shown: &Shown<'_>, axis: usize) -> Option<String> {
    let general = shown.state.problem.general.as_ref()?;
    let is_carried = |flux: &&crate::problem::AxisFlux| flux.rows.iter().any(|&(row, _)| row == shown.field);
    if !general
        .rows
        .fluxes
        .iter()
        .filter(is_carried)
        .any(|flux| flux.on_edges.needs().values.contains(&shown.field))
    {
        return None;
    }
    let fixed = &ode.terms.fields[shown.field].operator().fixed;
    let prominence = |index| {
        let own = shown.beside(index, axis, 0).filter(|_| !fixed.contains(index))?;
        let [before, after] = [-1, 1].map(|steps| shown.beside(index, axis, steps).map(|other| own - other));
        let [rise, fall] = [before.or(after)?, after.or(before)?];
        // At a side, the foot of a front that is coming in or going out is no pile.
        let is_pile = (rise > 0.0) == (fall > 0.0) && (before.and(after).is_some() || rise * own > 0.0);
        is_pile.then(|| rise.abs().min(fall.abs()))
    };
    let (spot, height) = shown.find_largest(|index| prominence(index).unwrap_or(0.0));
    (height > SPIKE * shown.range).then(|| {
        format!(
            "`{}` piles up at a single node {}, so the grid sets its size there; refine or stretch the {} axis, and if the \
             peak then grows on, the solution has no bound",
            shown.name(),
            shown.place(spot),
            AXIS_NAMES[axis]
        )
    })
}
