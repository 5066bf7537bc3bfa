//! From the text of a formula to a vectorised program.
//!
//! Text becomes postfix [`Syntax`]. A [`Scope`] resolves its names into one graph for the whole problem,
//! in which equal subexpressions are one node. A formula is a set of roots in that graph, and
//! binding it to sites gives a program.

mod affine;
mod algebra;
mod bounds;
mod calculus;
mod complex;
mod data;
mod delta;
mod derived;
mod equation;
mod globals;
mod graph;
mod hints;
mod lexer;
mod noise;
mod normals;
mod operation;
mod parser;
mod power;
mod profiles;
mod program;
mod quantity;
mod scope;
mod shape;
mod special;
mod stage;
mod subgraph;
mod system;
mod tangent;
mod tensor;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub(crate) use derived::Arrays;
pub(crate) use equation::{Reading, Sorted, Stated};
pub(crate) use graph::{Depends, NodeId};
pub(crate) use lexer::{DECIMAL_COMMA, describe_character};
pub(crate) use parser::{DataCall, Syntax};
pub(crate) use quantity::{Kind, Quantity, Rank};
pub(crate) use scope::Scope;
pub(crate) use system::{Blame, Clause, Law, System, Unknown};

/// A fault in a formula, with the bytes of its text that are to blame.
#[derive(Debug)]
pub(crate) struct FormulaError {
    pub message: String,
    pub span: Range<usize>,
}

type Result<T> = std::result::Result<T, FormulaError>;

fn fault<T>(span: Range<usize>, message: impl Into<String>) -> Result<T> {
    Err(FormulaError { message: message.into(), span })
}
