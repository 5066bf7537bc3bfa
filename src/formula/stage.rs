//! Sorts a formula's nodes into stages by what they vary with, and gives each its registers.
//!
//! A term that varies along fewer axes than the sites have, or not with time, is computed on the smaller
//! lattice of just those axes and stored in a table. Only the last stage runs in the inner loop.

use super::graph::{Node, NodeId};
use super::operation::Operation;
use super::subgraph::Formula;
use crate::grid::Lattice;
use crate::problem::{Sites, Usage};

/// A set of things to vary with, as bits: the three axes of the lattice, then time, then the solution.
/// A subset is a smaller number, so increasing order is an order in which the stages can run.
type Class = usize;
const TIME: Class = 8;
const INNER_LOOP: Class = 16;

pub(super) struct Stage {
    pub lattice: Lattice,
    pub varies_with_time: bool,
    /// Each instruction with the register that it writes.
    pub instructions: Vec<(Instruction, usize)>,
    pub registers: usize,
    /// What the stage delivers: the columns of its table, or for the last stage the results.
    pub exports: Vec<Operand>,
}

pub(super) enum Instruction {
    Time,
    Global(usize),
    Coordinate(usize),
    Random { seed: u64 },
    Apply(Operation, [Operand; 3]),
}

#[derive(Clone, Copy)]
pub(super) enum Operand {
    Constant(f64),
    Register(usize),
    Table {
        stage: usize,
        column: usize,
    },
    Value {
        field: usize,
    },
    /// An entry of the formula's list of derivatives.
    Gradient(usize),
}

/// The stages of `formula` at `sites`, in the order in which they run.
pub(super) fn compile(formula: &Formula, sites: &Sites, usage: Usage) -> Vec<Stage> {
    let classes = classify(&formula.nodes, sites, usage);
    let gradient = |field, axis| formula.gradients.iter().position(|&of| of == (field, axis));
    // How later stages reach each node. Leaves that need no instruction are within reach from the start.
    let mut operands: Vec<Option<Operand>> = (formula.nodes.iter())
        .map(|node| match *node {
            Node::Constant(bits) => Some(Operand::Constant(f64::from_bits(bits))),
            Node::Value { field } => Some(Operand::Value { field }),
            Node::Gradient { field, axis } => gradient(field, axis).map(Operand::Gradient),

            _ => None,
        })
        .collect();
    let last_uses = last_uses(formula, &classes);

    let mut stages = Vec::new();
    for class in 0..=INNER_LOOP {
        let members: Vec<NodeId> =
            (0..classes.len()).filter(|&id| classes[id] == class && operands[id].is_none()).collect();
        if members.is_empty() && class != INNER_LOOP {
            continue;
        }
        let (instructions, registers) = allocate(formula, &members, &last_uses, &mut operands);
        let exported = match class {
            INNER_LOOP => formula.roots.clone(),
            _ => members.into_iter().filter(|&id| last_uses[id] == OUTLIVES_STAGE).collect(),
        };
        let exports = exported.iter().filter_map(|&id| operands[id]).collect();
        for (column, &id) in exported.iter().enumerate() {
            operands[id] = Some(Operand::Table { stage: stages.len(), column });
        }
        let varies_along = |axis: usize| class & (1 << axis | INNER_LOOP) != 0;
        let lattice =
            Lattice::new(std::array::from_fn(
                |axis| if varies_along(axis) { sites.lattice.shape[axis] } else { 1 },
            ));
        stages.push(Stage { lattice, varies_with_time: class & TIME != 0, instructions, registers, exports });
    }
    stages
}

fn classify(nodes: &[Node], sites: &Sites, usage: Usage) -> Vec<Class> {
    let along = |axis: usize| 1 << sites.coordinate(axis).0;
    let everywhere = (0..sites.dimension).fold(0, |class, axis| class | along(axis));
    let mut classes: Vec<Class> = Vec::with_capacity(nodes.len());
    for node in nodes {
        let class = match *node {
            Node::Constant(_) => 0,
            Node::Time | Node::Global(_) => TIME,
            Node::Coordinate(axis) => along(axis),
            Node::Random { .. } => everywhere,
            Node::Value { .. } | Node::Gradient { .. } => INNER_LOOP,
            Node::Derivative(..)
            | Node::Noise { .. }
            | Node::Normal(_)
            | Node::Delta { .. }
            | Node::Jet { .. } => {
                unreachable!("the scope replaces it")
            }
            Node::Apply(_, arguments) => arguments.iter().fold(0, |class, &id| class | classes[id]),
        };
        let saves_nothing = class >= everywhere | TIME || (class == everywhere && usage == Usage::Once);
        classes.push(if saves_nothing { INNER_LOOP } else { class });
    }
    classes
}

const OUTLIVES_STAGE: NodeId = NodeId::MAX;

/// The last node that reads each node.
fn last_uses(formula: &Formula, classes: &[Class]) -> Vec<NodeId> {
    let mut last_uses = vec![0; classes.len()];
    for (id, node) in formula.nodes.iter().enumerate() {
        if let Node::Apply(_, arguments) = *node {
            for argument in arguments {
                let user = if classes[argument] == classes[id] { id } else { OUTLIVES_STAGE };
                last_uses[argument] = last_uses[argument].max(user);
            }
        }
    }
    formula.roots.iter().for_each(|&root| last_uses[root] = OUTLIVES_STAGE);
    last_uses
}

/// The instructions for `members`, and how many registers they need.
fn allocate(
    formula: &Formula,
    members: &[NodeId],
    last_uses: &[NodeId],
    operands: &mut [Option<Operand>],
) -> (Vec<(Instruction, usize)>, usize) {
    let (mut instructions, mut free, mut registers) = (Vec::new(), Vec::new(), 0);
    for &id in members {
        // Taken before the arguments are released, so that no instruction writes what it reads.
        let target = free.pop().unwrap_or(registers);
        registers = registers.max(target + 1);
        let instruction = match formula.nodes[id] {
            Node::Time => Instruction::Time,
            Node::Global(number) => Instruction::Global(number),
            Node::Coordinate(axis) => Instruction::Coordinate(axis),
            Node::Random { seed } => Instruction::Random { seed },
            Node::Apply(operation, arguments) => {
                let inputs = arguments.map(|argument| operands[argument].expect("arguments come first"));
                for (argument, input) in arguments.into_iter().zip(inputs) {
                    if let Operand::Register(register) = input
                        && last_uses[argument] == id
                        && !free.contains(&register)
                    {
                        free.push(register);
                    }
                }
                Instruction::Apply(operation, inputs)
            }
            leaf => unreachable!("{leaf:?} is an operand and needs no instruction"),
        };
        instructions.push((instruction, target));
        operands[id] = Some(Operand::Register(target));
    }
    (instructions, registers)
}
