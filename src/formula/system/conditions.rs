//! Solves the conditions on each side for the values and the slopes that they give, by Gaussian elimination on their jets.

use std::collections::{BTreeMap, HashMap};

use super::jets::{jet_along, value_jet};
use super::{Blame, Clause, Law, Outcome, Rewriting};
use crate::data::Nodal;
use crate::formula::Reading;
use crate::formula::graph::{Derivative, Node, NodeId};
use crate::grid::Side;
use crate::problem::Purpose;

/// What a condition is solved for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pivot {
    Value(usize),
    /// Along the outward normal.
    Slope(usize),
}

/// The conditions of one side while they are solved.
struct Solving {
    side: Side,
    face: Option<(usize, bool)>,
    /// Each pivot in jets, with the clause that gives it if that was an equation.
    solved: BTreeMap<Pivot, (NodeId, Option<Clause>)>,
}

impl Rewriting<'_> {
    /// Whether the core takes the conditions as they are.
    pub(super) fn has_plain_conditions(&self) -> bool {
        let (graph, clauses) = (&self.scope.graph, &self.system.clauses);
        let is_plain = |(number, clause): (usize, &Clause)| {
            let reads_more = |&id: &NodeId| {
                let depends = graph.depends[id];
                depends.gradients
                    || depends.operators
                    || depends.normal
                    || depends.delta
                    || (depends.values && !clause.law.is_inflow())
            };
            let is_second = clauses[..number]
                .iter()
                .any(|other| (other.field, other.side) == (clause.field, clause.side));
            !(matches!(clause.law, Law::Equation(_))
                || clause.law.nodes().iter().any(reads_more)
                || is_second)
        };
        self.system.unknowns.iter().all(|unknown| unknown.purpose == Purpose::Stated)
            && clauses.iter().enumerate().all(is_plain)
    }

    /// Puts each side that `all` covers in its place.
    pub(super) fn state_for_each_side(&mut self) {
        let (clauses, sides) = (std::mem::take(&mut self.system.clauses), self.mesh.sides());
        for clause in &clauses {
            let is_covered =
                |&side: &Side| !clauses.iter().any(|other| (other.field, other.side) == (clause.field, side));
            let own = if clause.side == Side::All {
                sides.iter().copied().filter(is_covered).collect()
            } else {
                vec![clause.side]
            };
            self.system.clauses.extend(own.into_iter().map(|side| Clause { side, ..clause.clone() }));
        }
    }

    pub(super) fn solve_conditions(&mut self) -> Outcome<()> {
        let (stated, mut sides, mut solved) =
            (std::mem::take(&mut self.system.clauses), Vec::new(), Vec::new());
        stated.iter().for_each(|clause| sides.extend((!sides.contains(&clause.side)).then_some(clause.side)));
        let mut of_sides = Vec::new();
        for side in sides {
            let own: Vec<Clause> = stated.iter().filter(|clause| clause.side == side).cloned().collect();
            let is_centre = side == Side::XMin && self.mesh.whole().lines[0].starts_at_centre();
            match self.mesh.lacks(side) {
                // The check of each field says why.
                Some(_) if !is_centre => {
                    solved.push(Clause { law: Law::Value(self.scope.graph.zero()), ..own[0].clone() })
                }
                _ => of_sides.push(self.solve_on(side, own)?),
            }
        }
        // This adds fields, which no side may be solved for.
        for (solving, clauses) in of_sides {
            solved.extend(self.in_fields(&solving, clauses)?);
        }
        self.assign(solved)
    }

    fn solve_on(&mut self, side: Side, clauses: Vec<Clause>) -> Outcome<(Solving, Vec<Clause>)> {
        let mut solving = Solving { side, face: self.mesh.face_of(side), solved: BTreeMap::new() };
        let (mut equations, mut others) = (Vec::new(), Vec::new());
        for clause in clauses {
            let refuse = |complaint| (Blame::Statement(clause.source), complaint);
            let law = self.as_stated_in_jets(&solving, &clause).map_err(refuse)?;
            match law {
                Law::Equation(root) => equations.push((root, clause)),
                law => {
                    self.note_given(&mut solving, clause.field, &law);
                    others.push(Clause { law, ..clause });
                }
            }
        }
        // Values come first, since they give the derivatives along the side too.
        equations.sort_by_key(|&(root, _)| self.scope.graph.depends[root].gradients);
        for (root, clause) in equations {
            let source = clause.source;
            self.eliminate(&mut solving, root, clause)
                .map_err(|complaint| (Blame::Statement(source), complaint))?;
        }
        for (pivot, (data, clause)) in solving.solved.clone() {
            let Some(clause) = clause else { continue };
            let graph = &mut self.scope.graph;
            others.push(match pivot {
                Pivot::Value(field) => Clause { field, law: Law::Value(data), ..clause },
                Pivot::Slope(field) => {
                    let own = graph
                        .affine_in(data, value_jet(field))
                        .filter(|[factor, _]| !graph.depends[*factor].on_fields());
                    let [factor, g] = own.unwrap_or([graph.zero(), data]);
                    Clause {
                        field,
                        law: Law::Robin([graph.negated(factor), graph.constant(1.0), g]),
                        ..clause
                    }
                }
            });
        }
        Ok((solving, others))
    }

    /// The solved `clauses` of a side, with values of fields in place of their jets.
    fn in_fields(&mut self, solving: &Solving, clauses: Vec<Clause>) -> Outcome<Vec<Clause>> {
        let side = solving.side;
        let finish = |clause: Clause| {
            let owner = self.system.unknowns[clause.field].owner;
            let law = clause.law.try_map(|data| {
                let data = self.with_known_derivatives(solving, data);
                let data = self.out_of_jets(owner, data);
                let data = self.scope.on_side(data, side)?;
                self.scope.spread_deltas(data, Some(side))
            });
            Ok(Clause {
                law: law.map_err(|complaint| (Blame::Statement(clause.source), complaint))?,
                ..clause
            })
        };
        clauses.into_iter().map(finish).collect()
    }

    /// The law of a `clause` in jets. One that must be solved for its field is an equation, unless that gives a flux.
    fn as_stated_in_jets(&mut self, solving: &Solving, clause: &Clause) -> Result<Law, String> {
        let reads_fields = clause.law.nodes().iter().any(|&id| self.scope.graph.depends[id].on_fields());
        let value = self.value(clause.field);
        let law = match clause.law {
            Law::Value(data) if reads_fields => Law::Equation(self.scope.graph.minus(data, value)),
            Law::Robin(parts) if reads_fields => {
                Law::Equation(self.scope.robin_equation(value.into(), parts.map(Into::into)).re)
            }
            Law::Equation(root) => {
                self.as_inflow(clause.field, root).map_or(Law::Equation(root), Law::Inflow)
            }
            _ => clause.law.clone(),
        };
        law.try_map(|mut root| {
            if solving.face.is_some() {
                root = self.scope.on_side(root, solving.side)?;
            }
            let (graph, space) = (&mut self.scope.graph, self.space);
            let root = graph.settled(space, root);
            let root = self.scope.rewrites.with_names(graph, space, root);
            let root = graph.in_jets(space, root);
            Ok(self.without_second_derivatives(root, solving.face.map_or(0, |face| face.0)))
        })
    }

    /// The inflow that the equation `root = 0` gives a `field`, if it says what `dot(n, flux)` is.
    fn as_inflow(&mut self, field: usize, root: NodeId) -> Option<NodeId> {
        let (row, space) = (self.scope.row_of(field), self.space);
        let equation = self.system.unknowns[row].root.filter(|_| self.scope.graph.depends[root].normal)?;
        let graph = &mut self.scope.graph;
        let mut terms = graph
            .linear_parts(equation, |leaf| matches!(leaf, Node::Derivative(of, _) if of != Derivative::Rate))
            .terms;
        // The pull of a hoop stress is no part of the flux.
        terms.retain(|&(id, factor)| {
            !graph.calls(factor, Nodal::Curvature) && !graph.calls(id, Nodal::CentreOfElement)
        });
        let [(id, outer)] = terms[..] else { return None };
        let Node::Derivative(Derivative::Divergence, flux) = graph.nodes[id] else { return None };
        let (normal, flux) = (graph.normal(space), graph.vector_of(space, |_, axis| flux[axis].into()));
        let across = graph.dot(space, normal, flux).ok()?.node()?;
        let [root, across] = [root, across].map(|of| graph.in_jets(space, of));
        let is_slope = |leaf| matches!(leaf, Node::Jet { orders, .. } if orders != [0; 3]);
        let [stated, own] = [root, across].map(|of| graph.linear_parts(of, is_slope));
        let opposite: Vec<_> =
            stated.terms.iter().map(|&(jet, factor)| (jet, graph.negated(factor))).collect();
        let across = match () {
            () if own.terms == stated.terms => graph.minus(own.rest, stated.rest),
            () if own.terms == opposite => graph.plus(own.rest, stated.rest),
            () => return None,
        };
        if own.terms.is_empty() || graph.depends[across].gradients {
            return None;
        }
        // An inflow is that of the equation with its diffusion positive, whichever side that was typed on.
        let values = graph
            .jets_in(across)
            .into_iter()
            .map(|(id, field, _)| (id, graph.add(Node::Value { field })))
            .collect();
        let (across, size) = (graph.substitute(across, values), graph.value_of(outer)?.abs());
        let factor = if self.has_negative_flux(row, id) { -size } else { size };
        let factor = self.scope.graph.constant(factor);
        Some(self.scope.graph.times(factor, across))
    }

    /// Whether what a `divergence` in a `row` is of goes down the gradient, as `q = -k*grad(T)` does.
    fn has_negative_flux(&mut self, row: usize, divergence: NodeId) -> bool {
        Reading::new(self.scope, &self.mesh, &[]).diffuses_backwards(row, divergence) == Some(true)
    }

    /// Takes in what a `law` with given data says of the value or the slope of a `field`.
    fn note_given(&mut self, solving: &mut Solving, field: usize, law: &Law) {
        let graph = &mut self.scope.graph;
        match *law {
            Law::Value(data) => _ = solving.solved.insert(Pivot::Value(field), (data, None)),
            Law::Robin([a, b, g]) if graph.is_zero(b) => {
                solving.solved.insert(Pivot::Value(field), (graph.over(g, a), None));
            }
            Law::Robin([a, b, g]) => {
                let value = graph.add(value_jet(field));
                let loss = graph.times(a, value);
                let rest = graph.minus(g, loss);
                solving.solved.insert(Pivot::Slope(field), (graph.over(rest, b), None));
            }
            _ => {}
        }
    }

    /// The factor on a `pivot` and the rest of `root`, if that is linear in it.
    fn affine_in(&mut self, solving: &Solving, root: NodeId, pivot: Pivot) -> Option<[NodeId; 2]> {
        let graph = &mut self.scope.graph;
        match (pivot, solving.face) {
            (Pivot::Value(field), _) => graph.affine_in(root, value_jet(field)),
            (Pivot::Slope(field), Some((axis, is_upper))) => {
                let [factor, rest] = graph.affine_in(root, jet_along(field, axis, 1))?;
                Some([if is_upper { factor } else { graph.negated(factor) }, rest])
            }
            // On a wall the gradient must come as a multiple of `dot(n, grad(u))`.
            (Pivot::Slope(field), None) => {
                let (mut rest, mut common) = (root, None);
                for axis in 0..self.space.dimension {
                    let [factor, others] = graph.affine_in(rest, jet_along(field, axis, 1))?;
                    let [own, oblique] = graph.affine_in(factor, Node::Normal(axis))?;
                    (graph.is_zero(oblique) && *common.get_or_insert(own) == own).then_some(())?;
                    rest = others;
                }
                Some([common?, rest])
            }
        }
    }

    /// `root` with what is known of a `pivot`.
    fn with_pivot(&mut self, solving: &Solving, root: NodeId, (pivot, data): (Pivot, NodeId)) -> NodeId {
        let (parts, graph) = (self.affine_in(solving, root, pivot), &mut self.scope.graph);
        match (parts, pivot) {
            (_, Pivot::Value(field)) => {
                let value = graph.add(value_jet(field));
                graph.substitute_and_tidy(root, HashMap::from([(value, data)]))
            }
            (Some([factor, rest]), _) => {
                let term = graph.times(factor, data);
                let sum = graph.plus(term, rest);
                graph.collected(sum)
            }
            (None, _) => root,
        }
    }

    /// `root` with the derivatives along a side of the box of those values and slopes that are given there.
    fn with_known_derivatives(&mut self, solving: &Solving, root: NodeId) -> NodeId {
        let (graph, Some((axis, is_upper))) = (&mut self.scope.graph, solving.face) else { return root };
        let mut new = HashMap::new();
        for (id, field, mut orders) in
            graph.jets_in(root).into_iter().filter(|&(.., orders)| orders != [0; 3])
        {
            let across = std::mem::take(&mut orders[axis]);
            let pivot = [Pivot::Value(field), Pivot::Slope(field)].get(usize::from(across)).copied();
            let data = pivot.and_then(|pivot| solving.solved.get(&pivot)).map(|known| known.0);
            if let Some(data) = data.filter(|&data| !graph.depends[data].on_fields()) {
                let derivative = graph.differentiated(data, orders);
                new.insert(id, if across == 1 && !is_upper { graph.negated(derivative) } else { derivative });
            }
        }
        graph.substitute_and_tidy(root, new)
    }

    /// Solves the equation `root = 0` of a `clause` for one more pivot.
    fn eliminate(&mut self, solving: &mut Solving, mut root: NodeId, clause: Clause) -> Result<(), String> {
        root = self.with_known_derivatives(solving, root);
        // The slopes come first, and may bring values in.
        for (&pivot, &(data, _)) in solving.solved.clone().iter().rev() {
            root = self.with_pivot(solving, root, (pivot, data));
        }
        let found = self
            .pivots(solving, clause.field)
            .into_iter()
            .find_map(|pivot| Some((pivot, self.affine_in(solving, root, pivot)?)));
        let graph = &mut self.scope.graph;
        let is_across = |&(.., orders): &(_, _, [u8; 3])| {
            solving.face.map_or(orders != [0; 3], |(axis, _)| orders[axis] > 0)
        };
        let has_slope = graph.jets_in(root).iter().any(is_across);
        let (pivot, parts) = match found {
            Some((Pivot::Value(_), [factor, _])) if graph.depends[factor].normal => {
                return Err(
                    "on a wall, give the part of a vector along the normal as `normal.value`, and a traction as `inflow`".to_owned()
                );
            }
            None | Some((Pivot::Value(_), _)) if has_slope && solving.face.is_none() => {
                return Err("on a wall, a condition can have a derivative only as a multiple of `dot(n, grad(u))`, or as the flux".to_owned());
            }
            Some(found) => found,
            None if !graph.depends[root].on_fields() => {
                return Err(format!(
                    "this condition gives nothing on `{}` that the others have left open",
                    solving.side
                ));
            }
            None => {
                return Err("this condition must be linear in the value of a field, or in its derivative across the side; solve it for \
                            that, as in `u = ...` or `u_x = ...`"
                    .to_owned());
            }
        };
        let data = graph.root_of(parts);
        for (earlier, (known, own)) in
            solving.solved.clone().into_iter().filter(|(_, (_, own))| own.is_some())
        {
            let known = self.with_pivot(solving, known, (pivot, data));
            solving.solved.insert(earlier, (known, own));
        }
        solving.solved.insert(pivot, (data, Some(clause)));
        Ok(())
    }

    /// Those that are still open, from the best for a condition of this `field`: slopes before values, and of each the highest
    /// derivative of its own first.
    fn pivots(&self, solving: &Solving, field: usize) -> Vec<Pivot> {
        let unknowns = &self.system.unknowns;
        let mut fields: Vec<usize> = (0..unknowns.len()).rev().collect();
        fields.sort_by_key(|&other| {
            (unknowns[other].owner != field, !unknowns[field].whole.contains(&unknowns[other].owner))
        });
        let axes = solving.face.map_or(0..self.space.dimension, |(axis, _)| axis..axis + 1);
        let takes_slope = |&other: &usize| {
            let mut orders = (0..unknowns.len())
                .flat_map(|row| axes.clone().map(move |axis| self.order(row, other, axis)));
            other == field || orders.any(|order| order > 1)
        };
        let (first, last): (Vec<usize>, Vec<usize>) = fields.iter().partition(|other| takes_slope(other));
        let slopes = |fields: Vec<usize>| fields.into_iter().map(Pivot::Slope);
        let pivots = slopes(first).chain(fields.into_iter().map(Pivot::Value)).chain(slopes(last));
        pivots.filter(|pivot| !solving.solved.contains_key(pivot)).collect()
    }
}
