//! The nodes at which the source is not its plain value: those with a mean over their cell, on a ramp, or with a given slope.

use super::given_slopes::{self, GivenSlopes};
use crate::grid::{BLOCK, Mesh};
use crate::problem::Argument;
use crate::problem::Partials;
use crate::problem::Problem;
use crate::problem::{Block, Needs, Pointwise, Sample, SharedFunction, ShortVec};
use crate::space::Means;
use crate::terms::partial_arrays::Sink;
use crate::terms::ramp::{self, Ramp};

pub(in crate::terms) struct Exceptions {
    pub ramps: Vec<Ramp>,
    pub means: Means,
    given: GivenSlopes,
    source: SharedFunction,
    pub needs: Needs,
}

/// Gives the source, its arguments and its value, if a given slope is upwind.
type Upwind<'a> = dyn Fn(Option<f64>) -> Option<(Pointwise<'a>, ShortVec<f64>, f64)> + 'a;

impl Exceptions {
    pub fn new(source: &SharedFunction, means: Means) -> Self {
        Self {
            ramps: Vec::new(),
            means,
            given: GivenSlopes::default(),
            source: source.clone(),
            needs: source.needs(),
        }
    }

    pub(super) fn of_source(problem: &Problem, means: Means) -> Self {
        Self { given: GivenSlopes::new(problem), ..Self::new(&problem.source, means) }
    }

    /// Replaces the `results` at such nodes of a block.
    pub fn correct(&self, mesh: &Mesh, t: f64, block: &Block<'_>, results: &mut [f64]) {
        self.for_each(mesh, t, block, |at, source, arguments| {
            let corrected = ramp::value(source, &self.ramps, arguments);
            corrected.iter().enumerate().for_each(|(field, &value)| results[field * BLOCK + at] = value);
        });
        self.for_each_given(mesh, t, block, |at, field, upwind| {
            let result = &mut results[field * BLOCK + at];
            *result = upwind(Some(*result)).map_or(*result, |(.., value)| value);
        });
    }

    /// Hands each of the `partials` at such nodes to the `sink`.
    pub fn correct_partials(
        &self,
        mesh: &Mesh,
        t: f64,
        partials: &Partials,
        block: &Block<'_>,
        sink: &mut Sink<'_>,
    ) {
        self.for_each(mesh, t, block, |at, source, arguments| {
            let slopes = ramp::slopes(source, partials, &self.ramps, arguments);
            slopes.iter().enumerate().for_each(|(entry, &slope)| sink(entry, at, &[slope]));
        });
        self.for_each_given(mesh, t, block, |at, field, upwind| {
            let Some((source, arguments, _)) = upwind(None) else { return };
            for (entry, (partial, slope)) in
                partials.entries.iter().zip(partials.at(source, &arguments)).enumerate()
            {
                let is_replaced =
                    |number: usize| arguments[source.fields + number] != *block.at.gradients.at(number, at);
                let is_given = matches!(partial.by, Argument::Gradient(number) if is_replaced(number));
                if partial.result == field {
                    sink(entry, at, &[if is_given { 0.0 } else { slope }]);
                }
            }
        });
    }

    /// Calls `visit(place, field, upwind)` for each field with a given slope at a node. `upwind` takes the plain source, if that is known.
    fn for_each_given(
        &self,
        mesh: &Mesh,
        t: f64,
        block: &Block<'_>,
        mut visit: impl FnMut(usize, usize, &Upwind<'_>),
    ) {
        if self.given.is_empty() {
            return;
        }
        for given in self.given.within(block.span.range()) {
            let (node, x) = (given[0].node, mesh.coordinates(mesh.lattice.index(given[0].node)));
            let (at, own) = (node - block.span.start, [Sample { x, weight: 1.0 }]);
            let samples = self.means.within(node..node + 1).next().map_or(&own[..], |(_, samples)| samples);
            let (source, arguments) = self.at(mesh, t, block, at, samples);
            for field in given.chunk_by(|a, b| a.field == b.field).map(|own| own[0].field) {
                let is_on_ramp = |ramp: &Ramp| ramp.share(arguments[ramp.field]).is_some();
                let upwind = |plain: Option<f64>| {
                    let plain = plain.unwrap_or_else(|| source.value(&arguments)[field]);
                    given_slopes::upwind(given, field, x, source, &arguments, plain)
                        .map(|(arguments, value)| (source, arguments, value))
                };
                if !self.ramps.iter().any(is_on_ramp) {
                    visit(at, field, &upwind);
                }
            }
        }
    }

    /// The function at one place in a block, and its arguments.
    fn at<'a>(
        &'a self,
        mesh: &Mesh,
        t: f64,
        block: &Block<'_>,
        at: usize,
        samples: &'a [Sample],
    ) -> (Pointwise<'a>, ShortVec<f64>) {
        let (span, fields) = (block.span, self.needs.fields_spanned());
        let gradients =
            (0..self.needs.gradients.len()).map(|number| block.at.gradients.get(number, span.len)[at]);
        let arguments =
            (0..fields).map(|field| block.at.values.get(field, span.len)[at]).chain(gradients).collect();
        (
            Pointwise {
                function: &*self.source,
                fields,
                t,
                samples,
                node: mesh.slab.whole_node(span.start + at),
            },
            arguments,
        )
    }

    /// Calls `visit` with the place of each in the block, the function there and its arguments.
    fn for_each(
        &self,
        mesh: &Mesh,
        t: f64,
        block: &Block<'_>,
        mut visit: impl FnMut(usize, Pointwise<'_>, ShortVec<f64>),
    ) {
        if self.ramps.is_empty() && self.means.is_empty() {
            return;
        }
        let span = block.span;
        let mut visit_at = |at: usize, samples: &[Sample]| {
            let (source, arguments) = self.at(mesh, t, block, at, samples);
            visit(at, source, arguments);
        };
        for ramp in &self.ramps {
            let values = block.at.values.get(ramp.field, span.len);
            for at in (0..span.len).filter(|&at| ramp.share(values[at]).is_some()) {
                let x = mesh.coordinates([span.index[0] + at, span.index[1], span.index[2]]);
                visit_at(at, &[Sample { x, weight: 1.0 }]);
            }
        }
        self.means.within(span.range()).for_each(|(node, samples)| visit_at(node - span.start, samples));
    }
}
