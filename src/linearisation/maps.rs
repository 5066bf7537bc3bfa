//! The linear maps of the grid, and its weights, as sums.

use std::sync::Arc;

use super::{Change, Derived, Factors, Form, Linearisation, Term};
use crate::compute::update_serial;
use crate::grid::{Blend, Mesh, Span};
use crate::problem::{ShortVec, Sites, finite_or_zero};
use crate::space::Support;
use crate::space::{Gradient, Operation, Weights, shares_of_sides};

impl Linearisation {
    /// Factors that `write` gives block by block. Any that is not finite becomes zero.
    pub fn factors(&mut self, write: impl Fn(&Span, &mut [f64]) + Sync) -> Factors {
        let lattice = self.mesh.lattice;
        let (factors, numbers) = self.arrays(1);
        lattice.for_each_block(
            numbers,
            #[inline(always)]
            |span, out| {
                write(span, out);
                update_serial(out, [], |factor, []| finite_or_zero(factor));
            },
        );
        factors
    }

    /// The product of `factor(axis, level)` over the axes.
    pub fn product(&mut self, factor: impl Fn(usize, usize) -> f64) -> Factors {
        let shape = self.mesh.lattice.shape;
        Factors::Product([0, 1, 2].map(|axis| {
            let start = self.reserve(shape[axis]);
            (0..shape[axis])
                .for_each(|level| self.numbers[start + level] = finite_or_zero(factor(axis, level)));
            start
        }))
    }

    /// Factors that change along one axis alone.
    pub fn along(&mut self, axis: usize, factor: impl Fn(usize) -> f64) -> Factors {
        self.product(|own, level| if own == axis { factor(level) } else { 1.0 })
    }

    /// `map` of some `weights`, which must keep products as they are, as a reciprocal does.
    pub fn weights(&mut self, weights: &Weights, map: impl Fn(f64) -> f64 + Sync) -> Factors {
        match weights {
            Weights::Product(lists) => self.product(|axis, level| map(lists[axis][level])),
            Weights::Nodes(_, values) => self.factors(
                #[inline(always)]
                |span, out| update_serial(out, [&values[span.range()]], |_, [weight]| map(weight)),
            ),
        }
    }

    fn once(&mut self, of: Change, what: Derived, make: impl FnOnce(&mut Self) -> Change) -> Change {
        if let Some(known) = self.derived.iter().find(|known| (known.0, known.1) == (of, what)) {
            return known.2;
        }
        let made = make(self);
        self.derived.push((of, what, made));
        made
    }

    /// A map along an axis, of whatever order that has.
    pub fn line(&mut self, operation: Operation, axis: usize, of: Change) -> Change {
        self.once(of, Derived::Line(operation, axis), |this| {
            let (sum, is_high_order) = (this.open(), this.mesh.is_high_order_along(axis));
            this.add_of_degree_one(sum, operation, axis, of);
            this.sums[sum.0 as usize].line = is_high_order.then_some((operation, axis, of));
            this.close(sum)
        })
    }

    fn add_of_degree_one(&mut self, sum: Change, operation: Operation, axis: usize, of: Change) {
        let (mesh, back) = (self.mesh.clone(), Mesh::offset(axis, -1));
        let line = &mesh.lines[axis];
        let gap = |interval: Option<usize>| interval.map_or(0.0, |interval| line.gaps[interval]);
        let mut terms = ShortVec::new();
        match operation {
            Operation::Values => {
                terms.push(of.mean(axis).times(self.along(axis, |level| f64::from(level < line.gaps.len()))))
            }
            Operation::Slopes => terms
                .push(of.rise(axis).times(self.along(axis, |level| gap(line.interval_after(level)).recip()))),
            Operation::Divergence => terms.push(of.difference(back, [0; 3])),
            Operation::Shares => {
                terms.push(of.term().times(self.along(axis, |level| gap(line.interval_after(level)) / 2.0)));
                terms.push(
                    of.at(back).times(self.along(axis, |level| gap(line.interval_before(level)) / 2.0)),
                );
            }
            Operation::Derivative | Operation::FromBelow | Operation::FromAbove => {
                self.add_derivative(sum, Support::Node, axis, of)
            }
        }
        terms.into_iter().for_each(|term| self.add(sum, term));
    }

    fn add_derivative(&mut self, sum: Change, support: Support, axis: usize, of: Change) {
        let mesh = self.mesh.clone();
        let gradient = self.gradients[support as usize]
            .get_or_insert_with(|| Arc::new(Gradient::over(&mesh, support)))
            .clone();
        for (side, steps) in [-1, 1].into_iter().enumerate() {
            let weights = self.along(axis, |level| gradient.central_weight(axis, level, side));
            self.add(sum, of.difference([0; 3], Mesh::offset(axis, steps)).times(weights));
        }
        gradient.for_each_exception(&mesh, axis, |node, other, weight| {
            self.add_at((sum, node), weight, of.at_node(other).less(node))
        });
    }

    /// The values at the flux points along some `axes`.
    pub fn staggered(&mut self, axes: &[usize], of: Change) -> Term {
        let Some((&last, others)) = axes.split_last() else { return of.term() };
        let of = others.iter().fold(of, |of, &axis| self.line(Operation::Values, axis, of));
        if self.mesh.is_high_order_along(last) {
            self.line(Operation::Values, last, of).term()
        } else {
            of.mean(last)
        }
    }

    /// What each node gains by a `flux` times its area along an axis.
    pub fn divergence(&mut self, axis: usize, flux: Change) -> Term {
        match self.mesh.is_high_order_along(axis) {
            true => self.line(Operation::Divergence, axis, flux).term(),
            false => flux.difference(Mesh::offset(axis, -1), [0; 3]),
        }
    }

    /// A field whose held nodes have the values at their own places, and not those on the curved wall beside them.
    pub fn extended(&mut self, number: usize) -> Change {
        let of = self.value(number);
        let Some(embedded) = self.embedded_boundaries.get(number).cloned().flatten() else { return of };
        self.once(of, Derived::Extended, |this| {
            let (sum, mesh) = (this.open(), this.mesh.clone());
            this.add(sum, of.term());
            for (node, Blend(parts)) in embedded.extension(&mesh) {
                let first = parts[0].0;
                this.add_at((sum, node), 1.0, of.at_node(first).less(node).only_in(Form::Exact));
                for &(other, weight) in &parts[1..] {
                    this.add_at((sum, node), weight, of.at_node(other).less(first).only_in(Form::Exact));
                }
            }
            this.close_shared(sum)
        })
    }

    /// The derivative at the nodes of a field, or of an inner quantity.
    pub fn derivative(&mut self, (number, axis): (usize, usize)) -> Change {
        let of = self.extended(number);
        if !(self.mesh.is_high_order_along(axis) && self.mesh.has_holes()) {
            return self.line(Operation::Derivative, axis, of);
        }
        self.once(of, Derived::Line(Operation::Derivative, axis), |this| {
            let sides = Operation::ONE_SIDED.map(|operation| this.line(operation, axis, of));
            let (sum, mesh) = (this.open(), this.mesh.clone());
            let shares =
                this.shares_of_sides[axis].get_or_insert_with(|| shares_of_sides(&mesh, axis).into()).clone();
            for (side, shares) in sides.into_iter().zip(&*shares) {
                let shares = this.weights(shares, |share| share);
                this.add(sum, side.term().times(shares));
            }
            this.close(sum)
        })
    }

    /// The same as a flux through the faces across the axis `normal` reads it.
    pub fn derivative_on_face(&mut self, (number, axis): (usize, usize), normal: usize) -> Change {
        if axis == normal || self.mesh.is_high_order_along(axis) || !self.stream_functions.contains(&number) {
            return self.derivative((number, axis));
        }
        let of = self.extended(number);
        self.once(of, Derived::MeanSlope(axis), |this| {
            let sum = this.open();
            this.add_derivative(sum, Support::Cell, axis, of);
            this.close(sum)
        })
    }

    /// Adds `weight` times the change of the field with this `number` at one of some `sites`.
    pub fn add_at_site(
        &mut self,
        place: (Change, usize),
        weight: f64,
        number: usize,
        (sites, site): (&Sites, usize),
    ) {
        let of = self.value(number);
        let parts = sites.blend_of(number, site).map_or(&[][..], |blend| &blend.0);
        let first = parts.first().map_or(sites.node(site), |part| part.0);
        self.add_at(place, weight, of.at_node(first));
        parts
            .iter()
            .skip(1)
            .for_each(|&(other, share)| self.add_at(place, weight * share, of.at_node(other).less(first)));
    }
}
