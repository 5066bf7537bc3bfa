//! Runs the stages of a formula, a block at a time.

use std::sync::Arc;

use super::graph::{Graph, Node, NodeId};
use super::operation::Input;
use super::stage::{Instruction, Operand, Stage, compile};
use super::subgraph::Formula;
use crate::compute::{Disjoint, Workers, vectorized};
use crate::data::Data;
use crate::grid::{BLOCK, Lattice, Mesh};
use crate::noise;
use crate::problem::Partial;
use crate::problem::{
    Arguments, Block, Coefficient, Enclosure, Function, Kernel, Needs, Place, Profiles, Region, Register,
    SharedFunction, Sites, Usage,
};

impl Graph {
    pub fn function(&self, roots: &[NodeId]) -> SharedFunction {
        Arc::new(self.formula(roots))
    }

    pub fn coefficient(&self, root: NodeId) -> Coefficient {
        self.value_of(root)
            .map_or_else(|| Coefficient::Varying(self.function(&[root])), Coefficient::Constant)
    }
}

impl Function for Formula {
    fn needs(&self) -> Needs {
        let value = |node: &Node| if let Node::Value { field } = *node { Some(field) } else { None };
        let may_jump = |node: &Node| matches!(node, Node::Apply(operation, _) if operation.may_jump());
        let global = |node: &Node| if let Node::Global(number) = *node { Some(number) } else { None };
        Needs {
            time: self.nodes.iter().any(|node| matches!(node, Node::Time | Node::Global(_))),
            globals: self.nodes.iter().filter_map(global).collect(),
            values: self.nodes.iter().filter_map(value).collect(),
            gradients: self.gradients.clone(),
            field_count: None,
            may_jump: self.nodes.iter().any(may_jump),
            position: self.nodes.iter().any(|node| matches!(node, Node::Coordinate(_))),
            is_opaque: self.nodes.iter().any(|node| self.calls_closure(node)),
            is_closure: false,
        }
    }

    fn results(&self) -> usize {
        self.roots.len()
    }

    fn value_at(&self, at: &Place<'_>, out: &mut [f64]) {
        self.write_values(at, out);
    }

    fn enclose(&self, region: &Region<'_>, out: &mut [Enclosure]) {
        self.write_enclosures(region, out);
    }

    fn profiles(self: Arc<Self>, t: f64, typical: &[f64]) -> Profiles {
        let factors = Profiles::of_position(Arc::new(self.spatial_factors(t, typical)));
        // A closure of the position and the fields does not split into factors.
        if self.has_closure_of_position() {
            factors.and(Profiles::of_trials(self, t, typical))
        } else {
            factors
        }
    }

    fn bind(self: Arc<Self>, sites: &Sites, usage: Usage) -> Box<dyn Kernel> {
        let mut stages = compile(&self, sites, usage);
        let inner = stages.pop().expect("the inner loop is always a stage");
        let mut program = Program {
            sites: sites.clone(),
            data: self.data.clone(),
            t: f64::NAN,
            registers: self.globals.iter().map(|leaf| leaf.register.clone()).collect(),
            globals: vec![f64::NAN; self.globals.len()],
            tables: Vec::new(),
            outer: Vec::new(),
            inner,
        };
        for stage in stages {
            program.tables.push(Table { lattice: stage.lattice, values: vec![0.0; stage.table_len()] });
            let workers =
                Workers::new(stage.lattice.len() * stage.instructions.len(), stage.registers * BLOCK);
            program.outer.push((stage, workers));
        }
        program.fill_tables(false);
        Box::new(program)
    }

    fn partials(&self) -> Option<(Vec<Partial>, SharedFunction)> {
        let (entries, formula) = self.differentiated();
        Some((entries, Arc::new(formula)))
    }

    fn select(&self, results: &[Option<usize>]) -> Option<SharedFunction> {
        let (mut graph, copies) = self.copied();
        let zero = graph.constant(0.0);
        let roots: Vec<_> =
            results.iter().map(|result| result.map_or(zero, |result| copies[self.roots[result]])).collect();
        Some(Arc::new(graph.formula(&roots)))
    }

    fn on(&self, mesh: &Arc<Mesh>) -> Option<SharedFunction> {
        Some(Arc::new(self.moved_to(mesh)?))
    }

    fn table_bytes(&self, sites: &Sites) -> f64 {
        let stages = compile(self, sites, Usage::Repeated);
        stages
            .iter()
            .rev()
            .skip(1)
            .map(|stage| 8.0 * stage.lattice.len() as f64 * stage.exports.len() as f64)
            .sum()
    }
}

struct Program {
    sites: Sites,
    data: Vec<Data>,
    t: f64,
    /// The globals, and their values when the time was last set.
    registers: Vec<Register>,
    globals: Vec<f64>,
    /// The stages before the inner loop, and the table of each.
    outer: Vec<(Stage, Workers)>,
    tables: Vec<Table>,
    inner: Stage,
}

/// A stage's exports over its lattice, one after the other.
struct Table {
    lattice: Lattice,
    values: Vec<f64>,
}

impl Program {
    fn fill_tables(&mut self, varying_with_time: bool) {
        for (at, (stage, workers)) in self.outer.iter_mut().enumerate() {
            if stage.varies_with_time != varying_with_time {
                continue;
            }
            let (tables, own) = self.tables.split_at_mut(at);
            let (context, out) = (
                Context { sites: &self.sites, data: &self.data, t: self.t, globals: &self.globals, tables },
                Disjoint::new(&mut own[0].values),
            );
            workers.run(stage.lattice.block_count(), |block, registers| {
                let block = Block::new(stage.lattice.block(block), Arguments::NONE);
                // SAFETY: each block of each column is written once, and no two overlap.
                unsafe {
                    context.run(stage, &block, registers, &out, [block.span.start, stage.lattice.len()])
                };
            });
        }
    }
}

impl Kernel for Program {
    fn scratch_len(&self) -> usize {
        self.inner.registers * BLOCK
    }

    fn set_time(&mut self, t: f64) {
        let mut has_changed = std::mem::replace(&mut self.t, t) != t;
        for (value, register) in self.globals.iter_mut().zip(&self.registers) {
            has_changed |= std::mem::replace(value, register.get()) != *value;
        }
        if has_changed {
            self.fill_tables(true);
        }
    }

    fn evaluate(&self, block: &Block<'_>, scratch: &mut [f64], out: &mut [f64]) {
        let context = Context {
            sites: &self.sites,
            data: &self.data,
            t: self.t,
            globals: &self.globals,
            tables: &self.tables,
        };
        // SAFETY: all of `out` is lent to this call.
        unsafe { context.run(&self.inner, block, scratch, &Disjoint::new(out), [0, BLOCK]) };
    }
}

impl Stage {
    fn table_len(&self) -> usize {
        self.lattice.len() * self.exports.len()
    }
}

/// What a stage reads besides its block.
struct Context<'a> {
    sites: &'a Sites,
    data: &'a [Data],
    t: f64,
    globals: &'a [f64],
    tables: &'a [Table],
}

impl Context<'_> {
    /// Runs `stage` on one block. The first export goes to `start` in `exports`, and the others follow at that `distance`.
    ///
    /// # Safety
    /// No one else may be using those places.
    unsafe fn run(
        &self,
        stage: &Stage,
        block: &Block<'_>,
        registers: &mut [f64],
        exports: &Disjoint<'_>,
        [start, distance]: [usize; 2],
    ) {
        let span = &block.span;
        vectorized!({
            for (instruction, target) in &stage.instructions {
                let (below, rest) = registers.split_at_mut(target * BLOCK);
                let (out, above) = rest.split_at_mut(BLOCK);
                self.execute(instruction, block, [below, above], &mut out[..span.len]);
            }
            for (number, &export) in stage.exports.iter().enumerate() {
                let start = start + number * distance;
                // SAFETY: by the caller's promise.
                let out = unsafe { exports.range(start..start + span.len) };
                self.input(export, block, [registers, &[]]).map(out, |value| value);
            }
        });
    }

    #[inline(always)]
    fn execute(&self, instruction: &Instruction, block: &Block<'_>, others: [&[f64]; 2], out: &mut [f64]) {
        let span = &block.span;
        match *instruction {
            Instruction::Time => out.fill(self.t),
            Instruction::Global(number) => out.fill(self.globals[number]),
            Instruction::Coordinate(axis) => match self.sites.coordinate(axis) {
                (0, values) => out.copy_from_slice(&values[span.columns()]),
                (along, values) => out.fill(values[span.index[along]]),
            },
            Instruction::Random { seed } => {
                for (out, point) in out.iter_mut().zip(span.range()) {
                    *out = noise::uniform(seed, self.sites.whole_node(point));
                }
            }
            Instruction::Apply(operation, [a, b, c]) => {
                let (a, b) = (self.input(a, block, others), self.input(b, block, others));
                let c = if operation.arity() == 3 { self.input(c, block, others) } else { a };
                operation.apply([a, b, c], self.data, out);
            }
        }
    }

    /// `below` and `above` are the registers on each side of the one being written.
    #[inline(always)]
    fn input<'a>(&'a self, operand: Operand, block: &Block<'a>, [below, above]: [&'a [f64]; 2]) -> Input<'a> {
        let (index, len) = (block.span.index, block.span.len);
        Input::Varying(match operand {
            Operand::Constant(value) => return Input::Uniform(value),
            Operand::Register(register) if register * BLOCK < below.len() => {
                &below[register * BLOCK..][..len]
            }
            Operand::Register(register) => &above[(register - 1) * BLOCK - below.len()..][..len],
            Operand::Value { field } => block.at.values.get(field, len),

            Operand::Gradient(number) => block.at.gradients.get(number, len),

            Operand::Table { stage, column } => {
                let Table { lattice, values } = &self.tables[stage];
                let along = |axis: usize| index[axis].min(lattice.shape[axis] - 1);
                let start = column * lattice.len() + lattice.number([along(0), along(1), along(2)]);
                if lattice.shape[0] == 1 {
                    return Input::Uniform(values[start]);
                }
                &values[start..][..len]
            }
        })
    }
}
