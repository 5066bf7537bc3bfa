//! The constant coefficients that stand for a linearisation, and which field each equation is mainly for.

use crate::linear::coupled::{Coefficients, Fit, Frozen};
use crate::linearisation::Linearisation;

/// The nodes at which the coefficients are sampled for their means and their spread.
const SAMPLES: usize = 256;

/// The field that an equation mainly determines, and about its largest coefficient there, with and without the storage.
#[derive(Clone, Copy)]
pub(in crate::system) struct Leading {
    pub field: usize,
    pub whole: f64,
    pub without_storage: f64,
}

pub(super) fn fit_of(linearisation: &mut Linearisation) -> Fit {
    let frozen = Frozen::new(linearisation, SAMPLES, Coefficients::OfGrid);
    Fit::new(&linearisation.mesh, &frozen, &linearisation.sizes[..linearisation.fields()])
}

pub(super) fn leading_of(fit: &Fit, fields: usize, rate: f64) -> Vec<Leading> {
    let of_row = |row: usize| {
        let ((field, whole), (_, without_storage)) =
            (fit.leading(row, rate, fields), fit.leading(row, 0.0, fields));
        Leading { field, whole, without_storage }
    };
    (0..fields).map(of_row).collect()
}

/// That of each field's equation.
pub(in crate::system) fn leading_coefficients(linearisation: &mut Linearisation, rate: f64) -> Vec<Leading> {
    leading_of(&fit_of(linearisation), linearisation.fields(), rate)
}
