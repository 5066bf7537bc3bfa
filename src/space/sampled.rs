//! Given data at a list of nodes, kept up to date and checked.

use crate::compute::max_magnitude;
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::problem::{Needs, Sampler, SharedFunction, Sites, Usage};
use crate::text::{Position, Short};

/// How messages refer to a setting.
#[derive(Clone)]
pub(super) struct Label {
    pub key: String,
    pub what: String,
}

pub(super) struct Sampled {
    pub values: Vec<f64>,
    pub needs: Needs,
    pub sites: Sites,
    label: Label,
    sampler: Sampler,
    nodes_per_field: usize,
    /// The fields at the sites, field after field.
    fields: Vec<f64>,
    sampled_at: Option<f64>,
}

impl Sampled {
    pub fn new(function: &SharedFunction, mesh: &Mesh, sites: Sites, label: Label) -> Self {
        let (needs, sampler) = (function.needs(), Sampler::new(function, &sites, Usage::Repeated));
        let (values, fields) = (vec![0.0; sites.len()], vec![0.0; needs.fields_spanned() * sites.len()]);
        Self { values, needs, sites, label, sampler, nodes_per_field: mesh.len(), fields, sampled_at: None }
    }

    /// Brings the values to time `t` and to `state`, which only data that read fields look at.
    /// Says whether they may have changed.
    pub fn refresh(&mut self, t: f64, state: &[f64]) -> Result<bool> {
        let reads_fields = !self.needs.values.is_empty();
        if self.sampled_at.is_some_and(|earlier| !reads_fields && (!self.needs.time || earlier == t)) {
            return Ok(false);
        }
        let len = self.sites.len();
        for &field in &self.needs.values {
            let (gathered, values) =
                (&mut self.fields[field * len..][..len], &state[field * self.nodes_per_field..]);
            gathered
                .iter_mut()
                .enumerate()
                .for_each(|(point, value)| *value = values[self.sites.node(point)]);
        }
        self.sampler.sample_with(t, &self.fields, &mut self.values);
        let is_first = self.sampled_at.is_none();
        let describe = || (self.label.key.clone(), format!("{} at t = {}", self.label.what, Short(t)));
        // The time of a failed sample matches no other.
        self.sampled_at = self.sampled_at.map(|_| f64::NAN);
        match require_finite(&self.values, &self.sites, describe) {
            Err(error) if reads_fields && !is_first => return Err(Error::solver(error.to_string())),
            outcome => outcome?,
        }
        self.sampled_at = Some(t);
        Ok(true)
    }

    /// Writes the derivatives of the values just refreshed by one field, or zero where there is none.
    pub fn slopes(&mut self, t: f64, field: usize, out: &mut [f64]) {
        let len = self.sites.len();
        let Some(own) = self.fields.get_mut(field * len..(field + 1) * len) else { return out.fill(0.0) };
        let largest = own.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let nudge = 1e-7 * if largest > 0.0 { largest } else { 1.0 };
        own.iter_mut().for_each(|value| *value += nudge);
        self.sampler.sample_with(t, &self.fields, out);
        for (slope, value) in out.iter_mut().zip(&self.values) {
            *slope = Some((*slope - value) / nudge).filter(|slope| slope.is_finite()).unwrap_or(0.0);
        }
    }

    /// The error for bad data at one site.
    pub fn refuse(&self, point: usize, complaint: &str) -> Error {
        let position = self.sites.position(point);
        Error::at_key(&self.label.key, format!("{} {complaint} at {}", self.label.what, Position(&position)))
    }
}

/// Refuses data that are not finite at one of their sites. `describe` gives their key and their name.
pub(crate) fn require_finite(
    values: &[f64],
    sites: &Sites,
    describe: impl FnOnce() -> (String, String),
) -> Result<()> {
    if max_magnitude(values).is_finite() {
        return Ok(());
    }
    let point = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
    let ((key, what), position) = (describe(), sites.position(point));
    Err(Error::at_key(
        key,
        format!("{what} is not finite: it is {} at {}", values[point], Position(&position)),
    ))
}
