//! Gives each solved condition its place. A value holds a field in place of its row, an inflow closes a row, and a slope serves
//! whichever flux reads it.

use super::jets::jet_along;
use super::{Blame, Clause, Law, Outcome, Rewriting};
use crate::formula::graph::{Derivative, Node, NodeId};
use crate::grid::Side;
use crate::problem::Purpose;

impl Rewriting<'_> {
    /// A derivative of odd order takes one condition more at one end than at the other. `stated` has the equations with such derivatives.
    pub(super) fn count_for_odd_orders(&mut self, stated: &[Option<NodeId>]) -> Outcome<()> {
        for field in (0..stated.len())
            .filter(|&field| self.system.unknowns[field].purpose == Purpose::Stated)
            .collect::<Vec<_>>()
        {
            let Some(root) = stated[self.scope.row_of(field)] else { continue };
            let orders = self.scope.graph.reads(root).of(field).unwrap_or_default();
            for (axis, order) in
                orders.into_iter().enumerate().filter(|(_, order)| *order > 2 && order % 2 == 1)
            {
                let ends = [0, 1].map(|end| Side::FACES[2 * axis + end]);
                if ends.iter().any(|&side| self.mesh.lacks(side).is_some()) {
                    continue;
                }
                let counts = ends.map(|side| {
                    self.system.clauses.iter().filter(|own| (own.field, own.side) == (field, side)).count()
                });
                let richer = self.end_with_more(root, field, axis, order);
                let fits = |end: usize| counts[end] == order / 2 + 1 && counts[1 - end] == order / 2;
                if !richer.map_or(fits(0) || fits(1), fits) {
                    let [more, fewer] = richer
                        .map_or(["one end".to_owned(), "the other".to_owned()], |end| {
                            [end, 1 - end].map(|end| format!("`{}`", ends[end]))
                        });
                    let complaint = format!(
                        "field `{}` has a derivative of order {order}, which takes {} conditions on {more} and {} on {fewer}, but it \
                         has {} on `{}` and {} on `{}`; give two as `{{ value = 0, derivative = 0 }}`",
                        self.scope.fields[field],
                        order / 2 + 1,
                        order / 2,
                        counts[0],
                        ends[0],
                        counts[1],
                        ends[1]
                    );
                    return Err((Blame::Boundary(field), complaint));
                }
            }
        }
        Ok(())
    }

    /// The end at which short waves come in, where `root` is `u_t` and that derivative with constant factors, and lower terms.
    fn end_with_more(&mut self, root: NodeId, field: usize, axis: usize, order: usize) -> Option<usize> {
        let value = self.value(field);
        let graph = &mut self.scope.graph;
        let [capacity, rest] = graph.affine_in(root, Node::Derivative(Derivative::Rate, [value; 3]))?;
        let rest = Some(graph.in_jets(self.space, rest)).filter(|&rest| !graph.holds_rate(rest))?;
        let [factor, _] = graph.affine_in(rest, jet_along(field, axis, order as u8))?;
        let speed = -graph.value_of(factor)? / graph.value_of(capacity)?;
        Some(usize::from((speed > 0.0) == (order % 4 == 1)))
    }

    pub(super) fn assign(&mut self, mut solved: Vec<Clause>) -> Outcome<()> {
        self.exchange_equations(&solved);
        solved
            .iter_mut()
            .filter(|clause| clause.law.is_inflow())
            .for_each(|clause| clause.field = self.scope.row_of(clause.field));
        solved.sort_by_key(|clause| (!clause.law.is_value(), !clause.law.is_inflow()));
        for clause in &solved {
            // A stated `u_t = v` holds its `v` only where the side is short of that field's own condition.
            let has_two = solved
                .iter()
                .filter(|other| (other.field, other.side) == (clause.field, clause.side))
                .count()
                > 1;
            let is_free =
                |field: usize| !solved.iter().any(|other| (other.field, other.side) == (field, clause.side));
            let mut next = Some(clause.clone());
            while let Some(own) = next.take() {
                let rate = self.rate_field(own.field).filter(|_| !own.law.is_inflow());
                let is_added = |rate: usize| self.system.unknowns[rate].purpose == Purpose::Rate;
                if let Some(rate) =
                    rate.filter(|&rate| is_added(rate) || (has_two && own.law.is_value() && is_free(rate)))
                {
                    next = self.for_rate(&own, rate)?;
                }
                self.place(own)?;
            }
        }
        Ok(())
    }

    /// The condition that a `clause` puts on the `rate` of its field, if that needs one.
    fn for_rate(&mut self, clause: &Clause, rate: usize) -> Outcome<Option<Clause>> {
        let mut rows = 0..self.system.unknowns.len();
        let diffuses = rows.any(|row| (0..self.space.dimension).any(|axis| self.order(row, rate, axis) > 1));
        match self.rate_of_law(&clause.law) {
            Some(law) => {
                Ok((diffuses || law.is_value()).then(|| Clause { field: rate, law, ..clause.clone() }))
            }
            None if !diffuses => Ok(None),
            None => Err((
                Blame::Statement(clause.source),
                format!(
                    "`{}` diffuses, so this condition needs a time derivative that is not known; give an `inflow`",
                    self.scope.fields[rate]
                ),
            )),
        }
    }

    fn place(&mut self, clause: Clause) -> Outcome<()> {
        let has_one = |clauses: &[Clause]| {
            clauses.iter().any(|other| (other.field, other.side) == (clause.field, clause.side))
        };
        let is_slope = !clause.law.is_value() && !clause.law.is_inflow();
        if !has_one(&self.system.clauses) {
            self.system.clauses.push(clause);
        } else if is_slope && !has_one(&self.system.slopes) {
            self.system.slopes.push(clause);
        } else {
            let name = &self.scope.fields[self.system.unknowns[clause.field].owner];
            let what = match () {
                () if clause.law.is_inflow() => {
                    "its value or its flux is given there already, which fixes the `inflow`"
                }
                () => "another gives the same",
            };
            return Err((
                Blame::Statement(clause.source),
                format!("field `{name}` has a surplus condition on `{}`: {what}", clause.side),
            ));
        }
        Ok(())
    }

    /// A stream function with a value and a slope needs its own equation on the side, and its vorticity does not. So each gets the
    /// other's row.
    fn exchange_equations(&mut self, solved: &[Clause]) {
        for held in solved.iter().filter(|clause| clause.law.is_value()) {
            let (field, unknowns) = (held.field, &self.system.unknowns);
            let on_side = |field: usize| {
                solved.iter().filter(move |other| (other.field, other.side) == (field, held.side))
            };
            let axis = self.mesh.face_of(held.side).map_or(0, |face| face.0);
            let has_slope = on_side(field)
                .any(|other| matches!(other.law, Law::Robin(_) | Law::Given(_)) && !other.law.is_value());
            if !has_slope || self.order(field, field, axis) < 2 || self.evolves(field) {
                continue;
            }
            let Some(reads) = unknowns[field].root.map(|root| self.scope.graph.reads(root)) else { continue };
            let is_partner = |&other: &usize| {
                other != field && self.order(other, other, axis) > 1 && on_side(other).next().is_none()
            };
            let Some(partner) = reads.iter().map(|(other, _)| other).find(is_partner) else { continue };
            let unknowns = &mut self.system.unknowns;
            let roots = [field, partner].map(|row| unknowns[row].root);
            for (row, other, root) in [(field, partner, roots[1]), (partner, field, roots[0])] {
                (unknowns[row].root, unknowns[row].lender) = (root, Some(unknowns[other].owner));
                self.scope.rewrites.moved.insert(other, row);
            }
        }
    }
}
