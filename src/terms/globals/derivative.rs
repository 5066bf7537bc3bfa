//! The changes of the equations of the globals.

use super::{Globals, Meter};
use crate::compute::update_serial;
use crate::linearisation::{Change, Linearisation};
use crate::problem::{Argument, Pointwise, Rule, Sample, ShortVec};
use crate::terms::partial_arrays::{NodeInputs, NodePartials, change_at_nodes};

impl Globals {
    fn provide_partials(&mut self) {
        let missing = &self.meters[self.partials.len()..];
        self.partials.extend(
            missing
                .iter()
                .map(|&(number, _)| NodePartials::new(&self.problem, &self.problem.globals[number].function)),
        );
    }

    /// The derivatives of the function of the scalar at this place among the meters, each with the global that it is by.
    fn slopes(&mut self, at: usize, t: f64, sizes: &[f64]) -> ShortVec<(usize, f64)> {
        self.provide_partials();
        let (fields, partials) = (self.problem.fields.len(), &mut self.partials[at].partials);
        let arguments: ShortVec<f64> =
            std::iter::repeat_n(0.0, fields).chain(self.values.iter().copied()).collect();
        let (function, samples) =
            (&*self.problem.globals[self.meters[at].0].function, &[Sample { x: [0.0; 3], weight: 1.0 }]);
        partials.prepare(t, sizes);
        let slopes =
            partials.at(Pointwise { function, fields: arguments.len(), t, samples, node: 0 }, &arguments);
        let global = |by: Argument| match by {
            Argument::Value(number) => number - fields,
            Argument::Global(number) => number,
            Argument::Gradient(_) => unreachable!("a scalar's equation reads none"),
        };
        partials.entries.iter().map(|entry| global(entry.by)).zip(slopes).collect()
    }

    /// The one by that scalar itself.
    pub(super) fn own_slope(&mut self, at: usize, t: f64) -> f64 {
        let number = self.meters[at].0;
        self.slopes(at, t, &[]).into_iter().filter(|slope| slope.0 == number).map(|slope| slope.1).sum()
    }

    /// Adds the change of what [`Self::write_rates`] gives for the fields `u` and the globals `z` to their equations.
    pub fn linearise(&mut self, into: &mut Linearisation, [u, z]: [&[f64]; 2]) {
        self.provide_partials();
        self.values.copy_from_slice(z);
        for at in 0..self.meters.len() {
            let number = self.meters[at].0;
            let (equation, global) = (into.equation(into.fields() + number), |of: &Linearisation, number| {
                of.global(number).map(Change::term)
            });
            let terms: ShortVec<_> = match self.problem.globals[number].rule {
                Rule::Evolves { rate } => global(into, rate)
                    .into_iter()
                    .chain(global(into, number).map(|own| own.stored(true)))
                    .collect(),
                Rule::Root => ShortVec::new(),
                _ => global(into, number).map(|own| own.scaled(-1.0)).into_iter().collect(),
            };
            terms.into_iter().for_each(|term| into.add(equation, term));
            match self.problem.globals[number].rule {
                Rule::Evolves { .. } => {}
                Rule::Root | Rule::Value => {
                    for (by, slope) in self.slopes(at, into.t, &into.sizes) {
                        global(into, by).into_iter().for_each(|term| into.add(equation, term.scaled(slope)));
                    }
                }
                _ => self.linearise_measure(into, at, equation, [u, z]),
            }
        }
    }

    fn linearise_measure(
        &mut self,
        into: &mut Linearisation,
        at: usize,
        equation: Change,
        state @ [u, z]: [&[f64]; 2],
    ) {
        let (mesh, t, own) = (&*self.problem.mesh, into.t, &mut self.partials[at]);
        let (function, fields) =
            (&*self.problem.globals[self.meters[at].0].function, own.partials.needs.fields_spanned());
        own.partials.prepare(t, &into.sizes);
        // Every rank makes these, whether it has the nodes or not.
        let changes: ShortVec<_> = own
            .partials
            .entries
            .iter()
            .map(|entry| change_at_nodes(into, &own.partials, entry.by, true))
            .collect();
        let is_field = |by: Argument| {
            matches!(by, Argument::Gradient(_))
                || matches!(by, Argument::Value(number) if number < u.len() / mesh.len())
        };
        match &mut self.meters[at].1 {
            Meter::Domain(values, divisor) => {
                let (sum, volumes) = (into.open(), &self.volumes);
                values.derivatives.take_in(u);
                let inputs = NodeInputs { globals: z, ..NodeInputs::of_state(u, &values.derivatives) };
                own.linearise(into, inputs, &values.exceptions, |into, _, factors, change| {
                    into.add(sum, change.term().times(factors))
                });
                let weights = into.factors(|span, out| {
                    let (volumes, scale) = volumes.block(span);
                    update_serial(out, [volumes], |_, [volume]| volume * scale);
                });
                let total = into.close(sum).total();
                into.add(equation, total.times(weights).scaled(divisor.recip()));
            }
            Meter::Side(side, divisor) => {
                side.derivatives.take_in(u);
                side.for_each(mesh, t, state, |site, function, arguments| {
                    let (facet, place) = (&side.facets[site], (equation, 0));
                    for ((entry, change), slope) in
                        own.partials.entries.iter().zip(&changes).zip(own.partials.at(function, arguments))
                    {
                        let (Some(change), weight) = (*change, slope * facet.area / *divisor) else {
                            continue;
                        };
                        match entry.by {
                            by if !is_field(by) => into.add_at(place, weight, change.at_node(0)),
                            Argument::Value(field) => {
                                into.add_at_site(place, weight, field, (&side.sites, site))
                            }
                            Argument::Gradient(number)
                                if facet.centroid.is_some() && !side.on_pieces.is_empty() =>
                            {
                                let ((field, axis), (node, stencil)) =
                                    (side.needs.gradients[number], side.on_pieces[number].stencil(site));
                                stencil.iter().for_each(|(other, weights)| {
                                    into.add_at(
                                        place,
                                        weight * weights[axis],
                                        into.value(field).at_node(*other).less(node),
                                    )
                                });
                            }
                            _ => into.add_at(place, weight, change.at_node(facet.node)),
                        }
                    }
                });
            }
            Meter::At(values, _, weights, extended) => {
                let smooth = extended.take_in(u);
                values.derivatives.take_in(smooth);
                let extended = |(entry, change): (&crate::problem::Partial, &Option<Change>)| match entry.by {
                    by @ Argument::Value(field) if is_field(by) => Some(into.extended(field)),
                    _ => *change,
                };
                let changes: ShortVec<_> = own.partials.entries.iter().zip(&changes).map(extended).collect();
                for &(node, weight) in &*weights {
                    let (samples, arguments) = (
                        &[Sample { x: mesh.point_of(node).into(), weight }],
                        values.derivatives.arguments_at(mesh, fields, [smooth, z], node),
                    );
                    let slopes = own.partials.at(
                        Pointwise { function, fields, t, samples, node: mesh.slab.whole_node(node) },
                        &arguments,
                    );
                    for ((entry, change), slope) in own.partials.entries.iter().zip(&changes).zip(slopes) {
                        change.iter().for_each(|change| {
                            into.add_at(
                                (equation, 0),
                                slope,
                                change.at_node(if is_field(entry.by) { node } else { 0 }),
                            )
                        });
                    }
                }
            }
            // No extreme is coupled.
            Meter::Extreme(..) | Meter::Scalar => {}
        }
    }
}
