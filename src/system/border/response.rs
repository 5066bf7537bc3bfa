//! How the fields and the measurements answer to the globals that drive them.

use crate::archive::{Archive, Spread};
use crate::compute::update;
use crate::error::Result;
use crate::grid::Layout;

/// The derivatives by one global.
pub(super) struct Response {
    pub driver: usize,
    /// Empty if only integrands read it.
    pub fields: Vec<f64>,
    /// An entry for every global.
    pub measures: Vec<f64>,
    /// The largest magnitude of each field.
    pub sizes: Vec<f64>,
}

impl Response {
    /// Adds the answer to a `change` of the driver.
    pub fn add_to(&self, change: f64, fields: &mut [f64]) {
        if !self.fields.is_empty() {
            update(fields, [&self.fields], |sum, [slope]| sum + change * slope);
        }
    }

    /// Adds `share` times what `[fields, measures]` have beyond their `[expected, foreseen]` values.
    pub fn learn(
        &mut self,
        layout: &Layout,
        share: f64,
        [fields, measures]: [&[f64]; 2],
        [expected, foreseen]: [&[f64]; 2],
    ) {
        if !self.fields.is_empty() {
            update(&mut self.fields, [fields, expected], |slope, [found, expected]| {
                slope + share * (found - expected)
            });
            layout.magnitudes(&self.fields, &mut self.sizes);
        }
        update(&mut self.measures, [measures, foreseen], |slope, [found, expected]| {
            slope + share * (found - expected)
        });
    }

    pub fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.array("fields", &mut self.fields, Spread::Nodes)?;
        archive.array("sizes", &mut self.sizes, Spread::Shared)?;
        archive.array("measures", &mut self.measures, Spread::Shared)
    }
}
