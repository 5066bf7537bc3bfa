//! Finds the diffusion and the velocity in a flux.

use super::Reading;
use super::arrangement::Form;
use crate::formula::algebra::Linear;
use crate::formula::graph::{Node, NodeId};
use crate::problem::{FieldDraft, SharedFunction, Tensor};

/// The flux `diffusion grad u - velocity u + rest`.
struct Transport {
    diffusion: [[NodeId; 3]; 3],
    velocity: [NodeId; 3],
    rest: [NodeId; 3],
}

impl Reading<'_> {
    /// Gives `draft` its diffusion and its velocity. What is left of the flux is for evaluation between two nodes.
    pub(super) fn take_transport(
        &mut self,
        field: usize,
        flux: [NodeId; 3],
        draft: &mut FieldDraft,
        lines: &mut Vec<String>,
    ) -> [NodeId; 3] {
        let (known_inner, dimension) = (self.inner.len(), self.space.dimension);
        let is_second_order = flux.iter().all(|&component| self.graph.orders[component] <= 1);
        let flux = flux.map(|component| self.on_edges(component));
        let (zero, expanded) = (self.graph.zero(), flux.map(|component| self.expanded(component)));
        let mut transport = self.split(field, expanded);
        if transport.rest == [zero; 3]
            && self.inner[known_inner..].iter().all(|inner| self.graph.is_continuous(inner.row.local))
        {
            self.inner.truncate(known_inner);
        } else if is_second_order {
            transport = self.split(field, flux);
        } else {
            transport = Transport { diffusion: [[zero; 3]; 3], velocity: [zero; 3], rest: flux };
        }

        let Transport { diffusion, velocity, rest } = transport;
        let is_matrix = (0..3).any(|row| (0..row).any(|column| diffusion[row][column] != zero));
        draft.diffusion = Some(Tensor::from_fn(dimension, is_matrix, |row, column| {
            self.graph.coefficient(diffusion[row][column])
        }));
        draft.velocity =
            velocity[..dimension].iter().map(|&component| self.graph.coefficient(component)).collect();
        let diagonal = [0, 1, 2].map(|axis| diffusion[axis][axis]);
        if is_matrix {
            let rows: Vec<String> = diffusion[..dimension].iter().map(|&row| self.vector_text(row)).collect();
            lines.push(format!("diffusion  [{}]", rows.join(", ")));
        } else if diagonal[..dimension].iter().any(|&entry| entry != diagonal[0]) {
            lines.push(format!("diffusion  {}", self.vector_text(diagonal)));
        } else if diagonal[0] != zero {
            lines.push(format!("diffusion  {}", self.text(diagonal[0])));
        }
        lines.extend((velocity != [zero; 3]).then(|| format!("velocity   {}", self.vector_text(velocity))));
        rest
    }

    fn split(&mut self, field: usize, flux: [NodeId; 3]) -> Transport {
        let (zero, value) = (self.graph.zero(), self.value(field));
        let (diffusion, rest) = self.own_diffusion(field, flux).unwrap_or(([[zero; 3]; 3], flux));
        let parts =
            rest.map(|component| self.graph.linear_parts(component, |leaf| leaf == Node::Value { field }));
        let factors = parts.each_ref().map(|parts| parts.factor_of(value).unwrap_or(zero));
        if parts.iter().all(|parts| self.graph.is_zero(parts.rest))
            && factors.iter().all(|&factor| !self.graph.depends[factor].on_fields())
        {
            return Transport {
                diffusion,
                velocity: factors.map(|factor| self.graph.negated(factor)),
                rest: [zero; 3],
            };
        }
        // A coefficient that reads the fields is averaged in a way that a cross term would not balance.
        let has_cross_terms = rest.iter().any(|&component| self.graph.depends[component].gradients);
        if has_cross_terms && diffusion.as_flattened().iter().any(|&entry| self.graph.depends[entry].values) {
            return Transport { diffusion: [[zero; 3]; 3], velocity: [zero; 3], rest: flux };
        }
        Transport { diffusion, velocity: [zero; 3], rest }
    }

    /// The tensor that multiplies the field's own gradient, and the rest of the flux.
    fn own_diffusion(&mut self, field: usize, flux: [NodeId; 3]) -> Option<([[NodeId; 3]; 3], [NodeId; 3])> {
        let (zero, slopes) =
            (self.graph.zero(), [0, 1, 2].map(|axis| self.graph.add(Node::Gradient { field, axis })));
        let is_own_slope = |leaf| matches!(leaf, Node::Gradient { field: of, .. } if of == field);
        let parts = flux.map(|component| self.graph.linear_parts(component, is_own_slope));
        let mut tensor =
            parts.each_ref().map(|parts| slopes.map(|slope| parts.factor_of(slope).unwrap_or(zero)));
        let is_symmetric =
            (0..3).all(|row| (0..row).all(|column| tensor[row][column] == tensor[column][row]));
        let rest = [0, 1, 2].map(|row| {
            let skew = (0..3).filter(|&column| column != row && !is_symmetric);
            let terms = skew
                .map(|column| (slopes[column], std::mem::replace(&mut tensor[row][column], zero)))
                .collect();
            self.graph.total(Linear { terms, rest: parts[row].rest })
        });

        let is_coefficient = |&entry: &NodeId| {
            let depends = self.graph.depends[entry];
            !(depends.gradients || self.reads_inner(entry))
        };
        let is_diffusion = tensor.as_flattened().iter().all(is_coefficient)
            && (0..3).all(|axis| !self.is_negative(tensor[axis][axis]));
        is_diffusion.then_some((tensor, rest))
    }

    /// The factor on the first derivative of `field` along `axis` in the divergence of `flux` plus `source`.
    pub(super) fn transport_slope(
        &mut self,
        field: usize,
        axis: usize,
        flux: NodeId,
        source: NodeId,
    ) -> NodeId {
        let (of_flux, of_source) = (
            self.graph.by(flux, Node::Value { field }),
            self.graph.by(source, Node::Gradient { field, axis }),
        );
        self.graph.plus(of_flux, of_source)
    }

    /// For each axis, the given factor on the field's first derivative in the source, which no inflow counts.
    pub(super) fn drifts(&mut self, field: usize, source: NodeId) -> Vec<(usize, SharedFunction)> {
        let slopes = [0, 1, 2].map(|axis| self.graph.by(source, Node::Gradient { field, axis }));
        let is_drift = |&(_, slope): &(usize, NodeId)| {
            !self.graph.is_zero(slope) && !self.graph.depends[slope].gradients
        };
        slopes
            .into_iter()
            .enumerate()
            .filter(is_drift)
            .map(|(axis, slope)| (axis, self.graph.function(&[slope])))
            .collect()
    }

    /// For each axis along which the equation is of first order in its field: the speed at which that is carried.
    pub(super) fn speeds(&mut self, field: usize, form: &Form) -> Vec<(usize, SharedFunction)> {
        let orders = self.reads[field].as_ref().and_then(|reads| reads.of(field)).unwrap_or_default();
        let mut speeds = Vec::new();
        for axis in (0..3).filter(|&axis| orders[axis] == 1) {
            let sum = self.transport_slope(field, axis, form.flux[axis], form.source);
            let (speed, depends) = (self.graph.negated(sum), self.graph.depends[sum]);
            let is_known = !(depends.gradients || depends.operators) && self.graph.is_zero(form.local);
            speeds.extend(is_known.then(|| (axis, self.graph.function(&[speed]))));
        }
        speeds
    }
}
