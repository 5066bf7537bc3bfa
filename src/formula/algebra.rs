//! Rearranges expressions: arithmetic that drops zeros and ones, substitution, and the terms of a sum.

use std::collections::{BTreeSet, HashMap};

use super::graph::{Graph, Node, NodeId};
use super::operation::{Binary, Operation, Unary};

/// `rest` plus the sum of `factor * atom` over the `terms`, which are `(atom, factor)`.
#[derive(Clone)]
pub(super) struct Linear {
    pub terms: Vec<(NodeId, NodeId)>,
    pub rest: NodeId,
}

impl Linear {
    pub fn factor_of(&self, atom: NodeId) -> Option<NodeId> {
        self.terms.iter().find(|term| term.0 == atom).map(|term| term.1)
    }
}

impl Graph {
    pub fn zero(&mut self) -> NodeId {
        self.constant(0.0)
    }

    pub fn is_zero(&self, id: NodeId) -> bool {
        self.value_of(id) == Some(0.0)
    }

    fn under_negation(&self, id: NodeId) -> Option<NodeId> {
        if let Node::Apply(Operation::Unary(Unary::Negate), [a, ..]) = self.nodes[id] {
            Some(a)
        } else {
            None
        }
    }

    pub fn negated(&mut self, a: NodeId) -> NodeId {
        match self.nodes[a] {
            _ if self.is_zero(a) => a,
            Node::Apply(Operation::Binary(Binary::Subtract), [a, b, _]) => {
                self.binary(Binary::Subtract, b, a)
            }
            _ => self.under_negation(a).unwrap_or_else(|| self.unary(Unary::Negate, a)),
        }
    }

    pub fn plus(&mut self, a: NodeId, b: NodeId) -> NodeId {
        match [a, b].map(|id| self.under_negation(id)) {
            _ if self.is_zero(a) => b,
            _ if self.is_zero(b) => a,
            [of_a, of_b] if of_a == Some(b) || of_b == Some(a) => self.zero(),
            [_, Some(b)] => self.binary(Binary::Subtract, a, b),
            [Some(a), _] => self.binary(Binary::Subtract, b, a),
            _ => self.binary(Binary::Add, a, b),
        }
    }

    pub fn minus(&mut self, a: NodeId, b: NodeId) -> NodeId {
        if a == b {
            return self.zero();
        }
        let b = self.negated(b);
        self.plus(a, b)
    }

    pub fn times(&mut self, a: NodeId, b: NodeId) -> NodeId {
        match [a, b].map(|id| self.value_of(id)) {
            [Some(0.0), _] | [_, Some(0.0)] => self.zero(),
            [Some(1.0), _] => b,
            [_, Some(1.0)] => a,
            [Some(-1.0), _] => self.negated(b),
            [_, Some(-1.0)] => self.negated(a),
            _ => self.with_sign_outside(Binary::Multiply, a, b),
        }
    }

    pub fn over(&mut self, a: NodeId, b: NodeId) -> NodeId {
        match self.value_of(b) {
            _ if self.is_zero(a) => a,
            Some(1.0 | -1.0) => self.times(a, b),
            _ => self.with_sign_outside(Binary::Divide, a, b),
        }
    }

    /// A product or a quotient, with its minus signs taken out.
    fn with_sign_outside(&mut self, binary: Binary, a: NodeId, b: NodeId) -> NodeId {
        let is_negative = |id: NodeId| {
            self.value_of(id).is_some_and(|value| value < 0.0) || self.under_negation(id).is_some()
        };
        let signs = [a, b].map(is_negative);
        let [a, b] = [(a, signs[0]), (b, signs[1])]
            .map(|(id, is_negative)| if is_negative { self.negated(id) } else { id });
        let result = self.binary(binary, a, b);
        if signs[0] == signs[1] { result } else { self.negated(result) }
    }

    /// The nodes that `root` is made of, each after its arguments. It does not look into derivatives.
    pub fn below(&self, root: NodeId) -> BTreeSet<NodeId> {
        let (mut found, mut pending) = (BTreeSet::new(), vec![root]);
        while let Some(id) = pending.pop() {
            if let (true, Node::Apply(_, arguments)) = (found.insert(id), self.nodes[id]) {
                pending.extend(arguments);
            }
        }
        found
    }

    /// Those among them that are no operation.
    pub fn leaves(&self, root: NodeId) -> Vec<(NodeId, Node)> {
        let nodes = self.below(root).into_iter().map(|id| (id, self.nodes[id]));
        nodes.filter(|(_, node)| !matches!(node, Node::Apply(..))).collect()
    }

    /// `root` with some of its nodes replaced.
    pub fn substitute(&mut self, root: NodeId, new: HashMap<NodeId, NodeId>) -> NodeId {
        self.substitute_by(root, new, |graph, operation, arguments| {
            graph.apply(operation, &arguments[..operation.arity()])
        })
    }

    /// The same, without the terms that then have a factor of zero.
    pub fn substitute_and_tidy(&mut self, root: NodeId, new: HashMap<NodeId, NodeId>) -> NodeId {
        self.substitute_by(root, new, |graph, operation, arguments @ [a, b, _]| match operation {
            Operation::Unary(Unary::Negate) => graph.negated(a),
            Operation::Binary(Binary::Add) => graph.plus(a, b),
            Operation::Binary(Binary::Subtract) => graph.minus(a, b),
            Operation::Binary(Binary::Multiply) => graph.times(a, b),
            Operation::Binary(Binary::Chain) if graph.is_zero(a) || graph.is_zero(b) => graph.zero(),
            Operation::Binary(Binary::Divide) => graph.over(a, b),
            _ => graph.apply(operation, &arguments[..operation.arity()]),
        })
    }

    fn substitute_by(
        &mut self,
        root: NodeId,
        mut new: HashMap<NodeId, NodeId>,
        apply: impl Fn(&mut Self, Operation, [NodeId; 3]) -> NodeId,
    ) -> NodeId {
        for id in self.below(root) {
            if let Node::Apply(operation, arguments) = self.nodes[id]
                && !new.contains_key(&id)
                && arguments.iter().any(|argument| new.contains_key(argument))
            {
                let arguments = arguments.map(|argument| *new.get(&argument).unwrap_or(&argument));
                new.insert(id, apply(self, operation, arguments));
            }
        }
        *new.get(&root).unwrap_or(&root)
    }

    /// Takes out of `root` the terms in which a leaf that `is_atom` enters linearly.
    pub fn linear_parts(&mut self, root: NodeId, is_atom: impl Fn(Node) -> bool) -> Linear {
        let (zero, one, mut forms) = (self.zero(), self.constant(1.0), HashMap::<NodeId, Linear>::new());
        for id in self.below(root) {
            let form = match self.nodes[id] {
                Node::Apply(operation, arguments) => self.linear_form(operation, arguments, &forms),
                leaf => is_atom(leaf).then(|| Linear { terms: vec![(id, one)], rest: zero }),
            };
            forms.extend(form.map(|form| (id, form)));
        }
        forms.remove(&root).unwrap_or(Linear { terms: Vec::new(), rest: root })
    }

    /// `None` if the operation is not linear in those arguments that have `forms`.
    fn linear_form(
        &mut self,
        operation: Operation,
        [a, b, c]: [NodeId; 3],
        forms: &HashMap<NodeId, Linear>,
    ) -> Option<Linear> {
        use Binary::{Add, Chain, Divide, Multiply, Subtract};
        let form = |id: NodeId| forms.get(&id).cloned().unwrap_or(Linear { terms: Vec::new(), rest: id });
        let [has_a, has_b, has_c] = [a, b, c].map(|id| forms.contains_key(&id));
        let (linear, factor) = if has_a { (a, b) } else { (b, a) };
        Some(match operation {
            _ if !(has_a || has_b || has_c) => return None,
            Operation::Unary(Unary::Negate) => self.zip([form(a), form(a)], |graph, a, _| graph.negated(a)),
            Operation::Binary(Add) => self.zip([form(a), form(b)], Self::plus),
            Operation::Binary(Subtract) => self.zip([form(a), form(b)], Self::minus),
            Operation::Binary(Multiply) if has_a != has_b => {
                self.zip([form(linear), form(linear)], |graph, part, _| graph.times(part, factor))
            }
            Operation::Binary(Chain) if has_a != has_b => {
                self.zip([form(linear), form(linear)], |graph, part, _| {
                    if graph.value_of(factor).is_some() {
                        graph.times(factor, part)
                    } else {
                        graph.chain(factor, part)
                    }
                })
            }
            Operation::Binary(Divide) if !has_b => {
                self.zip([form(a), form(a)], |graph, part, _| graph.over(part, b))
            }
            Operation::If if !has_a => {
                self.zip(
                    [form(b), form(c)],
                    |graph, b, c| {
                        if b == c { b } else { graph.apply(Operation::If, &[a, b, c]) }
                    },
                )
            }
            _ => return None,
        })
    }

    fn zip(&mut self, [a, b]: [Linear; 2], combine: impl Fn(&mut Self, NodeId, NodeId) -> NodeId) -> Linear {
        let (zero, atoms): (_, BTreeSet<NodeId>) =
            (self.zero(), a.terms.iter().chain(&b.terms).map(|term| term.0).collect());
        let mut terms = Vec::new();
        for atom in atoms {
            let factor = combine(self, a.factor_of(atom).unwrap_or(zero), b.factor_of(atom).unwrap_or(zero));
            terms.extend((!self.is_zero(factor)).then_some((atom, factor)));
        }
        Linear { terms, rest: combine(self, a.rest, b.rest) }
    }

    /// The factor on the leaf `atom` and the rest of `root`, if that is linear in it.
    pub fn affine_in(&mut self, root: NodeId, atom: Node) -> Option<[NodeId; 2]> {
        let Linear { terms, rest } = self.linear_parts(root, |leaf| leaf == atom);
        let [(id, factor)] = terms[..] else { return None };
        [factor, rest].iter().all(|&part| !self.below(part).contains(&id)).then_some([factor, rest])
    }

    /// The value at which `factor * value + rest` is zero.
    pub fn root_of(&mut self, [factor, rest]: [NodeId; 2]) -> NodeId {
        let rest = self.negated(rest);
        self.over(rest, factor)
    }

    /// The sum that some of the parts make.
    pub fn total(&mut self, Linear { terms, rest }: Linear) -> NodeId {
        terms.into_iter().fold(rest, |sum, (atom, factor)| {
            let term = self.times(factor, atom);
            self.plus(sum, term)
        })
    }
}
