//! What one panel shows: a field, or what the parts of a vector or of a complex field make together.

use super::cut::Cut;
use crate::error::Result;
use crate::output::{ResultFile, parts};
use crate::space::{FieldData, Norm};

/// Where a complex field is below this share of its peak, its phase is that of its error, and is left out.
const FAINT: f64 = 1e-3;

/// The same for the direction of a vector.
const STILL: f64 = 1e-5;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum View {
    Plain,
    /// With streamlines.
    Speed,
    Size,
    Phase,
}

#[derive(Clone)]
pub(super) struct Subject {
    pub label: String,
    pub view: View,
    pub parts: Vec<String>,
    /// The name that asks for it.
    name: String,
}

/// One snapshot of a subject.
pub(super) struct Shown {
    pub parts: Vec<FieldData<'static>>,
    view: View,
    peak: f64,
}

impl Subject {
    /// Those that some `names` ask for, or all but the inner derivatives. Curves show a vector by its components.
    pub fn all(result: &ResultFile, names: &[String], are_curves: bool) -> Result<Vec<Self>> {
        let fields: Vec<String> = result.field_names().map(str::to_owned).collect();
        let of = |name: &str, label: String, view, parts: &[String]| Self {
            label,
            view,
            parts: parts.to_vec(),
            name: name.to_owned(),
        };
        let plain =
            |name: &str, field: &String| of(name, field.clone(), View::Plain, std::slice::from_ref(field));
        let mut wholes = Vec::new();
        for (name, parts) in parts::vectors(&fields, result.mesh.dimension) {
            match are_curves {
                true => wholes.extend(parts.iter().map(|part| plain(name, part))),
                false => wholes.push(of(name, format!("|{name}|"), View::Speed, &parts)),
            }
        }
        for (name, parts) in parts::complex_fields(&fields) {
            wholes.extend([
                of(name, format!("|{name}|"), View::Size, &parts),
                of(name, format!("arg {name}"), View::Phase, &parts),
            ]);
        }
        let mut subjects = Vec::new();
        let is_inner =
            |field: &str| field.rsplit_once("_aux").is_some_and(|(_, number)| number.parse::<u32>().is_ok());
        for field in fields.iter().filter(|field| names.is_empty() && !is_inner(field)) {
            subjects.extend(wholes.iter().filter(|whole| whole.parts[0] == *field).cloned());
            subjects.extend(
                (!wholes.iter().any(|whole| whole.parts.contains(field))).then(|| plain(field, field)),
            );
        }
        for name in names {
            let before = subjects.len();
            subjects.extend(wholes.iter().filter(|whole| whole.name == *name).cloned());
            if subjects.len() == before {
                result.require_field(name)?;
                subjects.push(plain(name, name));
            }
        }
        Ok(subjects)
    }

    pub fn at(&self, result: &ResultFile, snapshot: usize) -> Result<Shown> {
        let parts =
            self.parts.iter().map(|part| result.field_to_draw(part, snapshot)).collect::<Result<Vec<_>>>()?;
        let peak = parts
            .iter()
            .filter(|_| self.view != View::Plain)
            .map(|part| part.norm(Norm::Max))
            .fold(0.0, f64::max);
        Ok(Shown { parts, view: self.view, peak })
    }
}

impl Shown {
    /// As [`Cut::value`].
    pub fn value(&self, cut: &Cut, place: [f64; 2]) -> Option<f64> {
        let part = |number: usize| cut.value(&self.parts[number], place);
        match self.view {
            View::Plain => part(0),
            View::Speed | View::Size => {
                (0..self.parts.len()).try_fold(0f64, |size, number| Some(size.hypot(part(number)?)))
            }
            View::Phase => Some([part(0)?, part(1)?])
                .filter(|[re, im]| re.hypot(*im) > FAINT * self.peak)
                .map(|[re, im]| im.atan2(re)),
        }
    }

    /// The part of a vector that lies in the plane of a `cut`.
    pub fn flow(&self, cut: &Cut, place: [f64; 2]) -> Option<[f64; 2]> {
        let along =
            |at: usize| cut.value(&self.parts[cut.free_axes[at]], place).filter(|value| value.is_finite());
        (self.view == View::Speed)
            .then(|| Some([along(0)?, along(1)?]))?
            .filter(|[u, v]| u.hypot(*v) > STILL * self.peak)
    }
}
