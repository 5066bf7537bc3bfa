//! Given data at a list of nodes, kept up to date and checked.

use super::ramp::{self, Ramp};
use super::term::Perturbation;
use crate::compute::max_magnitude;
use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh};
use crate::problem::{
    Few, FieldModel, Needs, Pointwise, Sample, Sampler, SharedFunction, SideGroup, Sites, TangentSampler,
    Usage,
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
    /// As of the last perturbation.
    pub changes: Vec<f64>,
    pub needs: Needs,
    pub sites: Sites,
    label: Label,
    function: SharedFunction,
    means: Means,
    ramps: Vec<Ramp>,
    sampler: Sampler,
    tangent: Option<TangentSampler>,
    /// That of a state's fields up to the last that it reads.
    layout: Layout,
    /// Those at the sites, field after field, and their changes and sizes.
    fields: Vec<f64>,
    field_changes: Vec<f64>,
    sizes: Vec<f64>,
    sampled_at: Option<f64>,
}

impl Sampled {
    pub fn new(function: &SharedFunction, mesh: &Mesh, sites: Sites, label: Label) -> Self {
        let (needs, sampler) = (function.needs(), Sampler::new(function, &sites, Usage::Repeated));
        let (values, fields) = (vec![0.0; sites.len()], vec![0.0; needs.fields_spanned() * sites.len()]);
        Self {
            changes: values.clone(),
            tangent: TangentSampler::new(function, &sites),
            layout: Layout::new(&mesh.slab, needs.fields_spanned(), 0),
            field_changes: fields.clone(),
            sizes: vec![0.0; needs.fields_spanned()],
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

    /// The entries of one `site` in `all`, which has the fields at the sites or their changes.
    fn arguments(&self, all: &[f64], site: usize) -> Few<f64> {
        all.iter().copied().skip(site).step_by(self.sites.len()).collect()
    }

    /// Writes the values at the sites that have a mean or are on a ramp, or their changes if there are the `sizes` of the fields.
    fn take_exceptions(&mut self, t: f64, sizes: Option<&[f64]>) {
        let (len, mut out) = (
            self.sites.len(),
            std::mem::take(if sizes.is_some() { &mut self.changes } else { &mut self.values }),
        );
        let mut correct = |site: usize, samples: &[Sample]| {
            let (data, at) = (self.at_site(t, site, samples), self.arguments(&self.fields, site));
            out[site] = match sizes {
                None => ramp::value(data, &self.ramps, at)[0],
                Some(sizes) => {
                    ramp::change(data, &self.ramps, at, self.arguments(&self.field_changes, site), sizes)[0]
                }
            };
        };
        for ramp in &self.ramps {
            let on_ramp = (0..len).filter(|site| ramp.share(self.fields[ramp.field * len + site]).is_some());
            on_ramp.for_each(|site| correct(site, &[Sample { x: self.sites.point(site), weight: 1.0 }]));
        }
        self.means.within(0..len).for_each(|(site, samples)| correct(site, samples));
        *(if sizes.is_some() { &mut self.changes } else { &mut self.values }) = out;
    }

    pub fn function(&self) -> &SharedFunction {
        &self.function
    }

    /// The value at a `site` at time `t`, for the fields as last refreshed: with the `other` means, or else with its own.
    pub fn value_with(&self, other: Option<&Means>, t: f64, site: usize) -> f64 {
        let plain = [Sample { x: self.sites.point(site), weight: 1.0 }];
        let samples =
            other.into_iter().chain([&self.means]).find_map(|means| means.within(site..site + 1).next());
        self.at_site(t, site, samples.map_or(&plain, |(_, samples)| samples))
            .value(&self.arguments(&self.fields, site))[0]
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
        self.take_exceptions(t, None);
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

    /// Sets the `changes` of the values just refreshed.
    pub fn perturb(&mut self, by: Perturbation<'_>) {
        if let Some(tangent) = &mut self.tangent {
            self.sites.gather(self.layout.fields(by.v), &mut self.field_changes);
            tangent.sample(by.t, [&self.fields, &self.field_changes], by.sizes, &mut self.changes);
            self.take_exceptions(by.t, Some(by.sizes));
        }
    }

    /// Sets them to the derivatives by one field.
    pub fn differentiate(&mut self, t: f64, field: usize) {
        let Some(tangent) = &mut self.tangent else { return };
        let len = self.sites.len().max(1);
        for (other, (changes, values)) in
            self.field_changes.chunks_mut(len).zip(self.fields.chunks(len)).enumerate()
        {
            changes.fill(f64::from(other == field));
            self.sizes[other] = max_magnitude(values);
        }
        tangent.sample(t, [&self.fields, &self.field_changes], &self.sizes, &mut self.changes);
        self.take_exceptions(t, Some(&Few::from_slice(&self.sizes)));
    }

    /// The error for bad data at one site.
    pub fn refuse(&self, point: usize, complaint: &str) -> Error {
        let position = self.sites.position(point);
        Error::at_key(&self.label.key, format!("{} {complaint} at {}", self.label.what, Position(&position)))
    }
}
