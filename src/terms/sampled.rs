//! Given data at a list of nodes, kept up to date and checked.

use super::partial_arrays::PartialSampler;
use super::ramp::{self, Ramp};
use crate::compute::max_magnitude;
use crate::error::{Error, Result};
use crate::grid::Layout;
use crate::linearisation::{Change, Linearisation};
use crate::problem::{Argument, Problem};
use crate::problem::{
    FieldModel, Needs, Pointwise, Sample, Sampler, SharedFunction, ShortVec, SideGroup, Sites, Usage,
};
use crate::space::{Means, require_finite};
use crate::text::{Position, Timestamp};

/// How messages refer to a setting.
#[derive(Clone)]
pub(super) struct Label {
    pub key: String,
    pub what: String,
}

impl Label {
    /// That of a `field`'s own setting.
    pub fn of(field: &FieldModel, setting: &str) -> Self {
        Self { key: field.key(setting), what: format!("the {setting} of `{}`", field.name) }
    }

    pub fn of_value(field: &FieldModel, group: &SideGroup) -> Self {
        Self {
            key: field.key(&format!("boundary.{}.value", group.stated_for)),
            what: format!("the boundary value of `{}` on `{}`", field.name, group.stated_for),
        }
    }
}

pub(super) struct Sampled {
    pub values: Vec<f64>,
    /// Each partial derivative at each site, as last taken.
    slopes: Vec<f64>,
    pub needs: Needs,
    pub sites: Sites,
    label: Label,
    function: SharedFunction,
    means: Means,
    ramps: Vec<Ramp>,
    sampler: Sampler,
    partials: Option<PartialSampler>,
    /// That of a state's fields up to the last that it reads.
    layout: Layout,
    /// Those at the sites, field after field.
    fields: Vec<f64>,
    sampled_at: Option<f64>,
}

impl Sampled {
    pub fn new(function: &SharedFunction, problem: &Problem, sites: Sites, label: Label) -> Self {
        let (needs, sampler) = (function.needs(), Sampler::new(function, &sites, Usage::Repeated));
        let (values, fields) = (vec![0.0; sites.len()], vec![0.0; needs.fields_spanned() * sites.len()]);
        let partials = PartialSampler::new(problem, function, &sites);
        Self {
            slopes: vec![0.0; partials.as_ref().map_or(0, |own| own.partials.entries.len()) * sites.len()],
            partials,
            layout: Layout::new(&problem.mesh.slab, needs.fields_spanned(), 0),
            sampled_at: None,
            function: function.clone(),
            means: Means::default(),
            ramps: Vec::new(),
            values,
            needs,
            sites,
            label,
            sampler,
            fields,
        }
    }

    /// Gives some sites a mean in place of their own value.
    pub fn with_means(self, means: Means) -> Self {
        Self { means, ..self }
    }

    pub fn take_ramps(&mut self, ramps: &[Ramp]) {
        self.ramps = ramp::read_by(&self.needs, ramps);
    }

    /// The function at a `site`, as its mean over some `samples`.
    fn at_site<'a>(&'a self, t: f64, site: usize, samples: &'a [Sample]) -> Pointwise<'a> {
        let (fields, node) = (self.needs.fields_spanned(), self.sites.whole_node(site));
        Pointwise { function: &*self.function, fields, t, samples, node }
    }

    /// The fields at one `site`.
    fn arguments(&self, site: usize) -> ShortVec<f64> {
        self.fields.iter().copied().skip(site).step_by(self.sites.len()).collect()
    }

    /// Calls `visit` with each site that has a mean or is on a ramp, and with the function there.
    fn for_each_exception(&self, t: f64, mut visit: impl FnMut(usize, Pointwise<'_>)) {
        let len = self.sites.len();
        for ramp in &self.ramps {
            for site in (0..len).filter(|site| ramp.share(self.fields[ramp.field * len + site]).is_some()) {
                visit(site, self.at_site(t, site, &[Sample { x: self.sites.point(site), weight: 1.0 }]));
            }
        }
        self.means.within(0..len).for_each(|(site, samples)| visit(site, self.at_site(t, site, samples)));
    }

    pub fn function(&self) -> &SharedFunction {
        &self.function
    }

    /// The value at a `site` at time `t`, for the fields as last refreshed: with the `other` means, or else with its own.
    pub fn value_with(&self, other: Option<&Means>, t: f64, site: usize) -> f64 {
        let plain = [Sample { x: self.sites.point(site), weight: 1.0 }];
        let samples =
            other.into_iter().chain([&self.means]).find_map(|means| means.within(site..site + 1).next());
        self.at_site(t, site, samples.map_or(&plain, |(_, samples)| samples)).value(&self.arguments(site))[0]
    }

    /// Says that the registers have changed.
    pub fn expire(&mut self) {
        if self.needs.may_read_globals() {
            self.sampled_at = self.sampled_at.map(|_| f64::NAN);
        }
    }

    /// Brings the values to time `t` and to `state`, which only data that read fields look at.
    /// Says whether they may have changed.
    pub fn refresh(&mut self, t: f64, state: &[f64]) -> Result<bool> {
        let reads_fields = !self.needs.values.is_empty();
        if self.sampled_at.is_some_and(|earlier| !reads_fields && (!self.needs.time || earlier == t)) {
            return Ok(false);
        }
        self.sites.gather(self.layout.fields(state), &mut self.fields);
        self.sampler.sample_with(t, &self.fields, &mut self.values);
        let mut values = std::mem::take(&mut self.values);
        self.for_each_exception(t, |site, data| {
            values[site] = ramp::value(data, &self.ramps, self.arguments(site))[0]
        });
        self.values = values;
        let is_first = self.sampled_at.is_none();
        let describe = || (self.label.key.clone(), format!("{} at t = {}", self.label.what, Timestamp(t)));
        // The time of a failed sample matches no other.
        self.sampled_at = self.sampled_at.map(|_| f64::NAN);
        match require_finite(&self.values, &self.sites, describe) {
            Err(error) if reads_fields && !is_first => return Err(Error::solver(error.to_string())),
            outcome => outcome?,
        }
        self.sampled_at = Some(t);
        Ok(true)
    }

    /// Takes the partial derivatives of the values just refreshed. The components have these `sizes`.
    pub fn differentiate(&mut self, t: f64, sizes: &[f64]) {
        let mut slopes = std::mem::take(&mut self.slopes);
        self.partials.iter_mut().for_each(|sampler| sampler.sample(t, &self.fields, sizes, &mut slopes));
        if let Some(PartialSampler { partials, .. }) = &self.partials {
            self.for_each_exception(t, |site, data| {
                let own = ramp::slopes(data, partials, &self.ramps, self.arguments(site));
                own.iter()
                    .enumerate()
                    .for_each(|(entry, &slope)| slopes[entry * self.sites.len() + site] = slope);
            });
        }
        self.slopes = slopes;
    }

    /// The largest magnitude of each field that it reads, at its sites.
    pub fn field_sizes(&self) -> ShortVec<f64> {
        self.fields.chunks(self.sites.len().max(1)).map(max_magnitude).collect()
    }

    /// Each argument with the derivative by it at a `site`, as last taken.
    pub fn slopes_at(&self, site: usize) -> impl Iterator<Item = (Argument, f64)> {
        let entries = self.partials.iter().flat_map(|sampler| &sampler.partials.entries);
        entries
            .enumerate()
            .map(move |(number, entry)| (entry.by, self.slopes[number * self.sites.len() + site]))
    }

    /// Adds `weight` times its change at a `site`, by those.
    pub fn add_change(&self, into: &mut Linearisation, place: (Change, usize), weight: f64, site: usize) {
        for (argument, slope) in self.slopes_at(site) {
            match argument {
                Argument::Value(field) => into.add_at_site(place, weight * slope, field, (&self.sites, site)),
                Argument::Global(number) => into
                    .global(number)
                    .into_iter()
                    .for_each(|global| into.add_at(place, weight * slope, global.at_node(0))),
                Argument::Gradient(_) => unreachable!("given data read none"),
            }
        }
    }

    /// The error for bad data at one site.
    pub fn refuse(&self, point: usize, complaint: &str) -> Error {
        let position = self.sites.position(point);
        Error::at_key(&self.label.key, format!("{} {complaint} at {}", self.label.what, Position(&position)))
    }
}
