//! A given axis of high order whose highest modes have not died out.

use super::{Shown, UNRESOLVED};
use crate::space::Tails;
use crate::text::{AXIS_NAMES, Short, Timestamp};

pub(super) fn evidence(shown: &Shown<'_>) -> Option<String> {
    let (problem, mesh) = (&shown.state.problem, &shown.state.problem.mesh);
    let mut given = (0..mesh.dimension).filter(|&axis| !mesh.is_chosen(axis)).peekable();
    let (mut tails, u) =
        (given.peek().map(|_| Tails::new(mesh))?, problem.layout().part(&shown.state.values, shown.field));
    given.find_map(|axis| {
        let tails = tails.along(axis, u, shown.range, None).into_iter().enumerate();
        let (element, tail) = tails.max_by(|a, b| a.1.error.total_cmp(&b.1.error))?;
        let (name, ends) = (AXIS_NAMES[axis], &mesh.whole().lines[axis].basis()?.ends()[element..]);
        (tail.error > UNRESOLVED * shown.range).then(|| {
            format!(
                "at t = {} the grid does not resolve `{}` between {name} = {} and {}: it may be off by {}, in a range of {}; \
                 give {name} more intervals or a higher degree, or leave both to the run. A jump or a shock needs degree 1",
                Timestamp(shown.state.time),
                shown.name(),
                Short(ends[0]),
                Short(ends[1]),
                Short(tail.error),
                Short(shown.range)
            )
        })
    })
}
