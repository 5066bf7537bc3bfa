//! Writes the terms of an equation out again, to show how it was read.

use super::{Reading, Row};
use crate::formula::graph::{Node, NodeId};
use crate::formula::operation::{Binary, FUNCTIONS, Operation, Unary};
use crate::formula::{Clause, Law, System};
use crate::problem::{Descent, Purpose};
use crate::text::{AXIS_NAMES, Short};

/// A term is cut off after so many characters, since parameters can make it very long.
const LONGEST: usize = 200;

/// How tightly an operator binds.
const SUM: u8 = 4;
const PRODUCT: u8 = 5;
const POWER: u8 = 6;

fn infix(binary: Binary) -> Option<(&'static str, u8)> {
    Some(match binary {
        Binary::Or => (" or ", 1),
        Binary::And => (" and ", 2),
        Binary::Less => (" < ", 3),
        Binary::LessOrEqual => (" <= ", 3),
        Binary::Greater => (" > ", 3),
        Binary::GreaterOrEqual => (" >= ", 3),
        Binary::Equal => (" == ", 3),
        Binary::NotEqual => (" != ", 3),
        Binary::Add => (" + ", SUM),
        Binary::Subtract => (" - ", SUM),
        Binary::Multiply | Binary::Chain => ("*", PRODUCT),
        Binary::Divide => ("/", PRODUCT),
        Binary::Power => ("^", POWER),
        _ => return None,
    })
}

impl Reading<'_> {
    /// Adds lines for the general terms of a `row`, for its `source`, and for the inner quantities from `first_inner` on.
    pub(super) fn describe(&self, row: Row, source: NodeId, first_inner: usize, lines: &mut Vec<String>) {
        let flux =
            |row: Row| row.flux.iter().any(|&id| !self.graph.is_zero(id)).then(|| self.vector_text(row.flux));
        lines.extend(flux(row).map(|flux| format!("flux       {flux}")));
        for (name, id) in [("term", row.local), ("source", source)] {
            lines.extend((!self.graph.is_zero(id)).then(|| format!("{name:10} {}", self.text(id))));
        }
        for row in self.inner[first_inner..].iter().map(|inner| inner.row) {
            let value = flux(row).map_or_else(|| self.text(row.local), |flux| format!("div({flux})"));
            lines.push(format!("where      {} = {value}", self.name(row.number)));
        }
    }

    /// Adds to the `lines` of a `field` how it has come about, and its conditions if those were rewritten.
    pub fn describe_rewrites(
        &self,
        system: &System,
        field: usize,
        descent: &Descent,
        lines: &mut Vec<String>,
    ) {
        let (owner, row) =
            (descent.owner.as_deref().unwrap_or_default(), descent.row.map(|row| &self.names[row]));
        let origin = match descent.purpose {
            Purpose::Stated => descent.owner.as_ref().map(|_| format!("a part of `{owner}`")),
            Purpose::Rate => Some(format!("a field for a time derivative of `{owner}`")),
            Purpose::Auxiliary => {
                Some(format!("a field for a derivative in the equation or a condition of `{owner}`"))
            }
        };
        let moved = row.map(|row| format!("the equation that was stated for it is that of `{row}`"));
        lines.splice(..0, origin.into_iter().chain(moved).map(|line| format!("rewrite    {line}")));
        let is_shown =
            |clause: &&Clause| clause.field == field && (system.is_rewritten || descent.owner.is_some());
        for Clause { side, law, .. } in system.clauses.iter().chain(&system.slopes).filter(is_shown) {
            let law = match *law {
                Law::Value(value) => format!("value {}", self.text(value)),
                Law::Inflow(inflow) => format!("inflow {}", self.text(inflow)),
                Law::Robin([a, b, g]) if self.graph.is_zero(a) && self.graph.value_of(b) == Some(1.0) => {
                    format!("derivative {}", self.text(g))
                }
                Law::Robin(parts) => format!("robin {}", parts.map(|part| self.text(part)).join(", ")),
                Law::Equation(_) | Law::Given(_) => "as its closure says".to_owned(),
            };
            lines.push(format!("condition  {side}: {law}"));
        }
    }

    pub(super) fn vector_text(&self, vector: [NodeId; 3]) -> String {
        match vector.map(|component| self.text(component)) {
            [only, ..] if self.space.dimension == 1 => only,
            components => format!("[{}]", components[..self.space.dimension].join(", ")),
        }
    }

    pub(super) fn text(&self, id: NodeId) -> String {
        let mut text = String::new();
        self.write(id, 0, LONGEST, &mut text);
        if let Some((end, _)) = text.char_indices().nth(LONGEST) {
            text.replace_range(end.., "...");
        }
        text
    }

    fn name(&self, number: usize) -> String {
        self.names.get(number).cloned().unwrap_or_else(|| format!("#{}", number + 1 - self.names.len()))
    }

    /// It gets brackets if it binds less tightly than `floor`, and may nest to the given `depth`.
    fn write(&self, id: NodeId, floor: u8, depth: usize, out: &mut String) {
        if out.len() > LONGEST || depth == 0 {
            return out.push_str("...");
        }
        let (operation, [a, b, c]) = match self.graph.nodes[id] {
            Node::Apply(operation, arguments) => (operation, arguments),
            leaf => return out.push_str(&self.leaf_text(leaf, floor)),
        };
        let listed = [("", a, 0), (", ", b, 0), (", ", c, 0)][..operation.arity()].to_vec();
        let (parts, level) =
            match (operation, if let Operation::Binary(binary) = operation { infix(binary) } else { None }) {
                (Operation::Binary(Binary::Multiply), _) if a == b => (vec![("", a, POWER + 1)], POWER),
                (Operation::Binary(binary), Some((symbol, level))) => {
                    let is_associative = matches!(binary, Binary::Add | Binary::Multiply | Binary::Chain);
                    (
                        vec![
                            ("", a, level + u8::from(level == POWER)),
                            (symbol, b, level + u8::from(!is_associative)),
                        ],
                        level,
                    )
                }
                (Operation::Unary(Unary::Negate), _) => (vec![("-", a, PRODUCT)], SUM),
                (Operation::Unary(Unary::Not), _) => (vec![("not ", a, POWER)], 1),
                (Operation::Read(call), _)
                    if self.graph.data[usize::from(call.data)].name == "delta"
                        && self.graph.data[usize::from(call.data)].nodal().is_some() =>
                {
                    out.push_str("delta");
                    (vec![("", a, SUM), (" - ", b, PRODUCT)], 0)
                }
                (Operation::Read(call), _) => {
                    out.push_str(&self.graph.data[usize::from(call.data)].name);
                    out.push_str(&"'".repeat(call.orders.iter().sum::<u8>().into()));
                    (listed, 0)
                }
                _ => {
                    out.push_str(
                        FUNCTIONS
                            .iter()
                            .find(|(_, known)| *known == operation)
                            .map_or("digamma", |(name, _)| name),
                    );
                    (listed, 0)
                }
            };
        let has_brackets = level < floor.max(1);
        out.push_str(if has_brackets { "(" } else { "" });
        for (symbol, argument, floor) in parts {
            out.push_str(symbol);
            self.write(argument, floor, depth - 1, out);
        }
        out.push_str(if operation == Operation::Binary(Binary::Multiply) && a == b { "^2" } else { "" });
        out.push_str(if has_brackets { ")" } else { "" });
    }

    fn leaf_text(&self, leaf: Node, floor: u8) -> String {
        match leaf {
            Node::Constant(bits) if f64::from_bits(bits) < 0.0 && floor > SUM => {
                format!("({})", Short(f64::from_bits(bits)))
            }
            Node::Constant(bits) => Short(f64::from_bits(bits)).to_string(),
            Node::Coordinate(axis) => AXIS_NAMES[axis].to_owned(),
            Node::Random { seed } => format!("random({seed})"),
            Node::Value { field } => self.name(field),
            Node::Gradient { field, axis } => format!("{}_{}", self.name(field), AXIS_NAMES[axis]),
            Node::Global(number) => self.graph.globals[number].label.clone(),
            _ => "t".to_owned(),
        }
    }
}
