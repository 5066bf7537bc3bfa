//! Evaluates the integrals, the values at points and the scalars of a state.

use std::sync::Arc;

use super::boundary::{facet_sites, facets_on};
use super::source::Exceptions;
use crate::compute::{Disjoint, Workers};
use crate::error::{Error, Result};
use crate::grid::{BLOCK, Facet, Mesh, Side};
use crate::problem::{
    Arguments, Block, Few, Kernel, Measure, Needs, Place, Pointwise, Problem, Sample, SharedFunction, Sites,
    Strided, Usage,
};
use crate::space::{FieldData, Gradient, Means, Pole, Weights};

/// Some of a problem's globals, with those that they depend on.
pub(crate) struct Globals {
    problem: Problem,
    /// In the order in which they are evaluated.
    meters: Vec<(usize, Meter)>,
    values: Vec<f64>,
    at_nodes: Vec<f64>,
    volumes: Weights,
    in_holes: Vec<usize>,
    gradient: Gradient,
}

enum Meter {
    /// With what the integral is divided by.
    Domain(Box<NodeValues>, f64),
    Side(Box<SideSum>, f64),
    At(Box<NodeValues>, Vec<f64>),
    Scalar,
}

impl Globals {
    /// Those that a function with these `needs` reads.
    pub fn read_by(problem: &Problem, needs: &Needs) -> Result<Self> {
        Self::new(problem, globals_in(problem, needs))
    }

    pub fn new(problem: &Problem, wanted: impl IntoIterator<Item = usize>) -> Result<Self> {
        let (mesh, mut order) = (&problem.mesh, Vec::new());
        wanted.into_iter().for_each(|number| put_in_order(problem, number, &mut order));
        let mut globals = Self {
            problem: problem.clone(),
            meters: Vec::new(),
            values: vec![f64::NAN; problem.globals.len()],
            at_nodes: vec![1.0; if order.is_empty() { 0 } else { mesh.len() }],
            volumes: Weights::volumes(mesh),
            in_holes: mesh.nodes_in_holes(),
            gradient: Gradient::new(mesh),
        };
        globals.meters =
            order.into_iter().map(|number| Ok((number, globals.meter(number)?))).collect::<Result<_>>()?;
        Ok(globals)
    }

    fn field(&self) -> FieldData<'_> {
        FieldData::with_holes(&self.problem.mesh, &self.at_nodes[..], &self.in_holes[..])
    }

    /// `at_nodes` is 1 here.
    fn meter(&self, number: usize) -> Result<Meter> {
        let (problem, mesh, function) =
            (&self.problem, &self.problem.mesh, &self.problem.globals[number].function);
        // Only what rests has means, so any time and values will do.
        let profiles = || problem.profiles(function, 0.0, &vec![1.0; function.needs().fields_spanned()]);
        let refuse = |message: String| Error::at_key("scalars", message);
        let sound = |means: Result<Means, Pole>| {
            mesh.ranks().agree(means.map_err(|pole| pole.refuse("scalars".into(), "an integrand")))
        };
        Ok(match problem.globals[number].measure {
            Measure::Integral { side: None, is_mean } => {
                let values =
                    NodeValues::with_means(mesh, function, sound(Means::at_nodes(mesh, &profiles()))?);
                Meter::Domain(values.into(), if is_mean { self.field().integral() } else { 1.0 })
            }
            Measure::Integral { side: Some(side), is_mean } => {
                mesh.lacks(side).map_or(Ok(()), |why| {
                    Err(refuse(format!("there is no integral over `{side}`: {why}")))
                })?;
                let mut facets =
                    facets_on(mesh, &if side == Side::All { mesh.sides() } else { vec![side] }, false);
                facets.retain(|facet| mesh.slab.own_nodes().contains(&facet.node));
                let sites = facet_sites(mesh, facets.iter(), false);
                let means = sound(Means::on_facets(mesh, &profiles(), &facets, |site| sites.point(site)))?;
                let [area] = mesh.ranks().sum([facets.iter().map(|facet| facet.area).sum()]);
                if is_mean && area == 0.0 {
                    return Err(refuse(format!(
                        "there is no mean over `{side}`, which has no area; use `at`"
                    )));
                }
                let sum =
                    SideSum { function: function.clone(), needs: function.needs(), facets, sites, means };
                Meter::Side(sum.into(), if is_mean { area } else { 1.0 })
            }
            Measure::At(ref point) => {
                self.field().at_position(point).map_err(|error| refuse(format!("`at`: {error}")))?;
                Meter::At(NodeValues::new(mesh, function).into(), point.clone())
            }
            Measure::Scalar(_) => Meter::Scalar,
        })
    }

    /// All globals of the state `u` at time `t`. Those that were not asked for are NaN.
    pub fn evaluate(&mut self, t: f64, u: &[f64]) -> Result<&[f64]> {
        let mut meters = std::mem::take(&mut self.meters);
        let outcome = meters.iter_mut().try_for_each(|(number, meter)| {
            self.read(*number, meter, t, u).map(|value| self.values[*number] = value)
        });
        self.meters = meters;
        outcome.map(|()| &self.values[..])
    }

    fn read(&mut self, number: usize, meter: &mut Meter, t: f64, u: &[f64]) -> Result<f64> {
        if let Meter::Domain(values, _) | Meter::At(values, _) = meter {
            values.write(t, [u, &self.values], &mut self.at_nodes);
            self.in_holes.iter().for_each(|&node| self.at_nodes[node] = 0.0);
        }
        let mesh = &self.problem.mesh;
        Ok(match meter {
            Meter::Domain(_, divisor) => self.field().integral_over(&self.volumes, |value| value) / *divisor,
            Meter::Side(side, divisor) => {
                mesh.ranks().sum([side.sum(mesh, &self.gradient, t, [u, &self.values])])[0] / *divisor
            }
            Meter::At(_, point) => {
                mesh.slab.exchange(&mut self.at_nodes);
                self.field().at_position(point)?
            }
            Meter::Scalar => {
                let fields = std::iter::repeat_n(0.0, self.problem.fields.len());
                let (values, mut value) = (Few::from_iter(fields.chain(self.values.iter().copied())), [0.0]);
                let place = Place { t, x: [0.0; 3], values: &values, gradients: &[], node: 0 };
                self.problem.globals[number].function.value_at(&place, &mut value);
                value[0]
            }
        })
    }
}

fn globals_in(problem: &Problem, needs: &Needs) -> Vec<usize> {
    needs.values.iter().filter_map(|read| read.checked_sub(problem.fields.len())).collect()
}

fn put_in_order(problem: &Problem, number: usize, order: &mut Vec<usize>) {
    if !order.contains(&number) {
        let others = globals_in(problem, &problem.globals[number].function.needs());
        others.into_iter().for_each(|other| put_in_order(problem, other, order));
        order.push(number);
    }
}

/// A function of the fields and the globals, at the own nodes.
pub(crate) struct NodeValues {
    mesh: Arc<Mesh>,
    kernel: Box<dyn Kernel>,
    exceptions: Exceptions,
    gradient: Gradient,
    workers: Workers,
}

impl NodeValues {
    pub fn new(mesh: &Arc<Mesh>, function: &SharedFunction) -> Self {
        Self::with_means(mesh, function, Means::default())
    }

    fn with_means(mesh: &Arc<Mesh>, function: &SharedFunction, means: Means) -> Self {
        let (sites, needs) = (Sites::nodes(mesh), function.needs());
        let kernel = function.clone().bind(&sites, Usage::Repeated);
        let workers = sites
            .workers((1 + needs.fields_spanned() + needs.gradients.len()) * BLOCK + kernel.scratch_len());
        Self {
            mesh: mesh.clone(),
            exceptions: Exceptions::new(function, means),
            gradient: Gradient::new(mesh),
            kernel,
            workers,
        }
    }

    pub fn write(&mut self, t: f64, [u, globals]: [&[f64]; 2], out: &mut [f64]) {
        self.kernel.set_time(t);
        let (mesh, out, needs) = (&*self.mesh, Disjoint::new(out), &self.exceptions.needs);
        self.workers.run(mesh.own.block_count(), |block, scratch| {
            let (span, (results, scratch)) = (mesh.own.block(block), scratch.split_at_mut(BLOCK));
            let (values, scratch) = scratch.split_at_mut(needs.fields_spanned() * BLOCK);
            let (gradients, scratch) = scratch.split_at_mut(needs.gradients.len() * BLOCK);
            for &read in &needs.values {
                let values = &mut values[read * BLOCK..][..span.len];
                match u.chunks(mesh.len()).nth(read) {
                    Some(field) => values.copy_from_slice(&field[span.range()]),
                    None => values.fill(globals[read - u.len() / mesh.len()]),
                }
            }
            for (&(field, axis), out) in needs.gradients.iter().zip(gradients.chunks_exact_mut(BLOCK)) {
                self.gradient.in_block(axis, &u[field * mesh.len()..][..mesh.len()], &span, out);
            }
            let block = Block::new(
                span,
                Arguments { values: Strided::in_blocks(values), gradients: Strided::in_blocks(gradients) },
            );
            self.kernel.evaluate(&block, scratch, results);
            self.exceptions.correct(mesh, t, &block, None, results);
            // SAFETY: blocks do not overlap, and each is visited once.
            unsafe { out.range(span.range()) }.copy_from_slice(&results[..span.len]);
        });
    }
}

/// An integral over this rank's facets of a side.
struct SideSum {
    function: SharedFunction,
    needs: Needs,
    facets: Vec<Facet>,
    sites: Sites,
    means: Means,
}

impl SideSum {
    fn sum(&self, mesh: &Mesh, gradient: &Gradient, t: f64, state: [&[f64]; 2]) -> f64 {
        let of_facet = |(site, facet): (usize, &Facet)| {
            let plain = [Sample { x: self.sites.point(site), weight: 1.0 }];
            let samples = self.means.within(site..site + 1).next().map_or(&plain[..], |(_, samples)| samples);
            let (fields, node) = (self.needs.fields_spanned(), mesh.slab.whole_node(facet.node));
            let arguments = gradient.arguments_at(mesh, &self.needs, state, facet.node);
            facet.area
                * Pointwise { function: &*self.function, fields, t, samples, node }.value(&arguments)[0]
        };
        self.facets.iter().enumerate().map(of_facet).sum()
    }
}
