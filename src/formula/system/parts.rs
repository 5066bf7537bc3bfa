//! Splits the equation and the conditions of a vector or a complex field into those of its real parts.

use std::ops::Range;

use super::Law;
use crate::formula::Scope;
use crate::formula::graph::{Derivative, Node, NodeId};
use crate::formula::quantity::{Kind, Number, Rank};

impl Scope {
    /// Divides the complex equation of the parts `re` and the next by the phase of its leading factor, so that each part has its
    /// own time derivative, or else its own diffusion. `roots` are its two parts.
    pub fn turn_to_real_axis(&mut self, re: usize, roots: &mut [NodeId]) {
        let graph = &mut self.graph;
        let (own, mut rate, mut factor) = (graph.add(Node::Value { field: re }), None, None);
        // The second derivative in time leads, if there is one.
        for _ in 0..2 {
            let leaf = Node::Derivative(Derivative::Rate, [rate.unwrap_or(own); 3]);
            let id = *rate.insert(graph.add(leaf));
            let factors =
                [0, 1].map(|part| graph.linear_parts(roots[part], |other| other == leaf).factor_of(id));
            factor = Some(factors).filter(|factors| *factors != [None; 2]).or(factor);
        }
        let constant = |part: Option<NodeId>| part.map_or(Some(0.0), |id| graph.value_of(id));
        let order = |field: usize| graph.reads(roots[0]).of(field).map(|orders| orders.into_iter().max());
        let phase = match factor.map(|factors| (factors, factors.map(constant))) {
            Some(([_, None], _)) => return,
            Some(([None, _], _)) => [0.0, -1.0],
            Some((_, [Some(re), Some(im)])) => [re, -im].map(|part| part / re.hypot(im)),
            None if order(re) < order(re + 1) => [0.0, -1.0],
            _ => return,
        };
        let [re, im] = phase.map(|part| graph.constant(part));
        let turned =
            graph.product_of(Number { re, im: Some(im) }, Number { re: roots[0], im: Some(roots[1]) });
        roots.copy_from_slice(&[turned.re, turned.im.unwrap_or(turned.re)]);
    }

    /// Writes each `grad(p)` in the `roots` of a vector equation as `div(p*I)`, so that it counts in the traction. The equation is that of
    /// the `own` fields, and has so many `parts` for each axis.
    pub fn count_pressures_in_flux(&mut self, own: Range<usize>, parts: usize, roots: &mut [NodeId]) {
        let (graph, space) = (&mut self.graph, self.space);
        for part in 0..parts {
            let rows = || (0..space.dimension).map(|axis| (axis, axis * parts + part));
            let is_slope = |leaf| match leaf {
                Node::Gradient { field, axis } => axis == 0 && !own.contains(&field),
                _ => matches!(leaf, Node::Derivative(Derivative::Partial(0), _)),
            };
            for (id, factor) in graph.linear_parts(roots[part], is_slope).terms {
                let pressure = match graph.nodes[id] {
                    Node::Gradient { field, .. } => graph.add(Node::Value { field }),
                    Node::Derivative(_, [of, ..]) => of,
                    _ => continue,
                };
                let slopes: Vec<NodeId> =
                    rows().map(|(axis, _)| graph.gradient(space, pressure, axis)).collect();
                let mut rests = Vec::new();
                for (axis, row) in rows() {
                    let found = graph.affine_in(roots[row], graph.nodes[slopes[axis]]);
                    rests.extend(found.filter(|&[own, _]| {
                        own == factor && !graph.depends[own].position && !graph.depends[own].on_fields()
                    }));
                }
                if rests.len() < space.dimension {
                    continue;
                }
                let stress = graph.identity(space).map(|entry| graph.times(entry, pressure));
                let force = graph.divergence_of_tensor(space, stress);
                for ((axis, row), [_, rest]) in rows().zip(rests) {
                    let term = graph.times(factor, force.entry(axis).re);
                    roots[row] = graph.plus(rest, term);
                }
            }
        }
    }

    /// `a u + b du/dn - g`.
    pub(super) fn robin_equation(&mut self, u: Number, [a, b, g]: [Number; 3]) -> Number {
        let (graph, space) = (&mut self.graph, self.space);
        let slope = u.map(|part| {
            let along = |axis: usize| {
                let (normal, slope) = (graph.add(Node::Normal(axis)), graph.gradient(space, part, axis));
                graph.times(normal, slope)
            };
            let terms: Vec<NodeId> = (0..space.dimension).map(along).collect();
            terms.into_iter().fold(graph.zero(), |sum, term| graph.plus(sum, term))
        });
        let (own, flux) = (graph.product_of(a, u), graph.product_of(b, slope));
        let sum = graph.sum_of(own, flux);
        graph.difference_of(sum, g)
    }

    /// The laws of the parts from `first` on, for `a u + b du/dn = g` with the parts `g` of an entry of some `kind`.
    pub fn robin_laws(&mut self, first: usize, [a, b]: [&[NodeId]; 2], g: &[NodeId]) -> Vec<Law> {
        if [a, b].iter().all(|factor| factor[1..].iter().all(|&im| self.graph.is_zero(im))) {
            return g.iter().map(|&g| Law::Robin([a[0], b[0], g])).collect();
        }
        let kind = Kind { rank: Rank::Scalar, is_complex: true };
        let u = [first, first + 1].map(|field| self.graph.add(Node::Value { field }));
        let [u, a, b, g] = [&u[..], a, b, g].map(|parts| self.graph.of_parts(kind, parts).entry(0));
        let Number { re, im } = self.robin_equation(u, [a, b, g]);
        [Some(re), im].into_iter().flatten().map(Law::Equation).collect()
    }

    /// The flux `diffusion grad u - velocity u` of a `field` that is stated by those.
    pub fn flux_of_terms(
        &mut self,
        field: usize,
        diffusion: &[Vec<NodeId>],
        velocity: &[NodeId],
    ) -> [NodeId; 3] {
        let graph = &mut self.graph;
        let mut flux = [graph.zero(); 3];
        let value = graph.add(Node::Value { field });
        for (axis, row) in diffusion.iter().enumerate() {
            let speed = velocity.get(axis).copied().unwrap_or_else(|| graph.zero());
            let carried = graph.times(speed, value);
            let mut sum = graph.negated(carried);
            for (along, &entry) in row.iter().enumerate() {
                let slope = graph.add(Node::Gradient { field, axis: along });
                let term = graph.times(entry, slope);
                sum = graph.plus(sum, term);
            }
            flux[axis] = sum;
        }
        flux
    }
}
