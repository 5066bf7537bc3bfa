//! Recognises an expression that is linear in one field, so that its slope can go into the matrix.

use super::graph::{Graph, Node, NodeId};
use super::operation::{Binary, Operation, Unary};

#[derive(Clone, Copy)]
enum Form {
    /// It does not read the field.
    Free,
    /// `offset + slope * field`.
    Affine([NodeId; 2]),
    Other,
}

impl Graph {
    /// The offset and the slope of `root` as a function of one field, if it has that form and the slope reads no field.
    pub fn affine_parts(&mut self, root: NodeId, field: usize) -> Option<[NodeId; 2]> {
        let (zero, needed) = (self.constant(0.0), self.needed_by(&[root]));
        let mut forms: Vec<Form> = Vec::new();
        for (id, is_needed) in needed.into_iter().enumerate() {
            forms.push(match self.nodes[id] {
                Node::Value { field: read } if read == field => Form::Affine([zero, self.constant(1.0)]),
                Node::Apply(operation, arguments) if is_needed => {
                    self.form_of(operation, arguments, arguments.map(|id| forms[id]))
                }
                _ => Form::Free,
            });
        }
        match forms[root] {
            Form::Free => Some([root, zero]),
            Form::Affine(parts) => Some(parts).filter(|&[_, slope]| !self.depends[slope].values),
            Form::Other => None,
        }
    }

    fn form_of(&mut self, operation: Operation, arguments: [NodeId; 3], forms: [Form; 3]) -> Form {
        use Form::{Affine, Free, Other};
        // A factor, a divisor or a condition enters offset and slope alike. A free term has no slope.
        let enters_both = match (operation, forms) {
            (_, [Free, Free, Free]) => return Free,
            (_, [Other, ..] | [_, Other, _] | [.., Other]) => return Other,
            (Operation::Unary(Unary::Negate) | Operation::Binary(Binary::Add | Binary::Subtract), _) => None,
            (Operation::Binary(Binary::Multiply) | Operation::If, [Free, ..]) => Some(0),
            (Operation::Binary(Binary::Multiply | Binary::Divide), [_, Free, _]) => Some(1),
            _ => return Other,
        };
        let zero = self.constant(0.0);
        Affine([0, 1].map(|part| {
            let argument = |at: usize| match forms[at] {
                Affine(parts) => parts[part],
                _ if part == 0 || enters_both == Some(at) => arguments[at],
                _ => zero,
            };
            self.apply(operation, &[0, 1, 2].map(argument)[..operation.arity()])
        }))
    }
}
