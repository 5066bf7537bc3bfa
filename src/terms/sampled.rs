//! Given data at a list of nodes, kept up to date and checked.

use super::term::Perturbation;
use crate::compute::max_magnitude;
use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh};
use crate::problem::{Few, Needs, Pointwise, Sampler, SharedFunction, Sites, TangentSampler, Usage};
use crate::space::{Means, require_finite};
use crate::text::{Position, Timestamp};

/// How messages refer to a setting.
#[derive(Clone)]
pub(super) struct Label {
    pub key: String,
    pub what: String,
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

    /// Writes the values at the sites that have a mean, or their changes if there are the `sizes` of the fields.
    fn take_means(&mut self, t: f64, sizes: Option<&[f64]>) {
        let (len, fields) = (self.sites.len(), self.needs.fields_spanned());
        for (site, samples) in self.means.within(0..len) {
            let data = Pointwise {
                function: &*self.function,
                fields,
                t,
                samples,
                node: self.sites.whole_node(site),
            };
            let [at, direction]: [Few<f64>; 2] = [&self.fields, &self.field_changes]
                .map(|all| (0..fields).map(|field| all[field * len + site]).collect());
            match sizes {
                None => self.values[site] = data.value(&at)[0],
                Some(sizes) => self.changes[site] = data.change(&at, &direction, sizes)[0],
            }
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
        self.take_means(t, None);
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
            self.take_means(by.t, Some(by.sizes));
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
        self.take_means(t, Some(&Few::from_slice(&self.sizes)));
    }

    /// The error for bad data at one site.
    pub fn refuse(&self, point: usize, complaint: &str) -> Error {
        let position = self.sites.position(point);
        Error::at_key(&self.label.key, format!("{} {complaint} at {}", self.label.what, Position(&position)))
    }
}
