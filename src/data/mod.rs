//! Functions that formulas call: tables of one argument, maps on a regular lattice, closures, and those that the grid defines.

mod closure;
mod excursion;
mod file;
mod map;
mod nodal;
mod random_field;
mod range_tree;
mod samples;
mod search;
mod table;
#[cfg(test)]
mod tests;

use std::str::FromStr;

pub(crate) use closure::NamedClosure;
use excursion::Caller;
pub(crate) use excursion::watching;
pub use file::{Column, DataFile};
pub use map::Map;
pub(crate) use map::Raster;
pub(crate) use nodal::{Nodal, NodalFunction};
pub(crate) use random_field::Bells;
pub use random_field::RandomField;
pub(crate) use samples::{SAME_NODE, Samples};
pub use table::Table;

use crate::error::{Error, Result};
use crate::text::unknown_name;

/// What a [`Table`] or a [`Map`] gives between its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interpolation {
    /// Straight lines.
    #[default]
    Linear,
    /// Cubic pieces with a continuous slope, which never overshoot. Only a table has them.
    Cubic,
    /// Each value holds until the next.
    Step,
}

/// What a [`Table`] or a [`Map`] gives beyond its range.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outside {
    /// The nearest value, and a run that needs it gets a warning.
    #[default]
    Hold,
    /// A straight line with the slope at the end.
    Extend,
    /// The whole range again.
    Periodic,
    /// A run that needs it ends with an error, also if the data have no name. Elsewhere it is the nearest value, with a
    /// warning in the log.
    Error,
}

const INTERPOLATIONS: [(&str, Interpolation); 3] =
    [("linear", Interpolation::Linear), ("cubic", Interpolation::Cubic), ("step", Interpolation::Step)];
const OUTSIDES: [(&str, Outside); 4] = [
    ("hold", Outside::Hold),
    ("extend", Outside::Extend),
    ("periodic", Outside::Periodic),
    ("error", Outside::Error),
];

fn named<T: Copy>(kind: &str, name: &str, choices: &[(&str, T)]) -> Result<T> {
    let names = || choices.iter().map(|&(name, _)| name).collect::<Vec<_>>();
    let found = choices.iter().find(|(known, _)| *known == name);
    found.map(|&(_, choice)| choice).ok_or_else(|| Error::invalid(unknown_name(kind, name, &names())))
}

impl FromStr for Interpolation {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        named("interpolation", name, &INTERPOLATIONS)
    }
}

impl FromStr for Outside {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        named("choice", name, &OUTSIDES)
    }
}

/// How often a function is differentiated by each argument.
pub(crate) type Orders = [u8; 3];

/// A table, a map or a closure with its name.
#[derive(Clone)]
pub(crate) struct Data {
    pub name: String,
    pub values: Values,
}

#[derive(Clone)]
pub(crate) enum Values {
    Table(Table),
    Map(Raster),
    /// Only a formula has these. They have no range and no numbers to record.
    Closure(NamedClosure),
    Nodal(NodalFunction),
}

/// What data do within a box of arguments.
pub(crate) struct Variation {
    pub range: [f64; 2],
    /// Along each argument, the largest magnitude of the slope, and what is met on the way.
    pub along: [(f64, Seam); 3],
}

/// Where two pieces meet.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Seam {
    None,
    Kink,
    Jump,
}

const ONLY_MEASURED: &str = "only tables and maps are recorded, watched and bounded by their pieces";

impl Data {
    pub fn is_closure(&self) -> bool {
        matches!(self.values, Values::Closure(_))
    }

    /// Whether it is a table or a map.
    pub fn is_measured(&self) -> bool {
        matches!(self.values, Values::Table(_) | Values::Map(_))
    }

    pub fn nodal(&self) -> Option<&NodalFunction> {
        if let Values::Nodal(nodal) = &self.values { Some(nodal) } else { None }
    }

    pub fn arity(&self) -> usize {
        match &self.values {
            Values::Table(_) => 1,
            Values::Map(map) => map.dimension(),
            Values::Closure(closure) => closure.arity,
            Values::Nodal(_) => 3,
        }
    }

    /// The interpolation, and what holds outside.
    pub fn rules(&self) -> (Interpolation, Outside) {
        match &self.values {
            Values::Table(table) => table.rules(),
            Values::Map(map) => map.rules(),
            Values::Closure(_) | Values::Nodal(_) => unreachable!("{ONLY_MEASURED}"),
        }
    }

    /// The names of both.
    pub fn rule_names(&self) -> [&'static str; 2] {
        let (interpolation, outside) = self.rules();
        [INTERPOLATIONS[interpolation as usize].0, OUTSIDES[outside as usize].0]
    }

    /// The first and the last abscissa along each argument.
    pub fn ranges(&self) -> Vec<[f64; 2]> {
        match &self.values {
            Values::Table(table) => vec![table.range()],
            Values::Map(map) => map.ranges().to_vec(),
            Values::Closure(_) | Values::Nodal(_) => vec![[f64::NEG_INFINITY, f64::INFINITY]; self.arity()],
        }
    }

    /// All of its numbers, and their shape with the slowest axis first. A table has a row for each point.
    pub fn array(&self) -> (Vec<usize>, Vec<f64>) {
        match &self.values {
            Values::Table(table) => (vec![table.points().len(), 2], table.points().flatten().collect()),
            Values::Map(map) => (map.shape().iter().rev().copied().collect(), map.values().to_vec()),
            Values::Closure(_) | Values::Nodal(_) => unreachable!("{ONLY_MEASURED}"),
        }
    }

    pub fn is_continuous(&self) -> bool {
        match &self.values {
            Values::Table(table) => table.is_continuous(),
            Values::Map(map) => !matches!(map.rules(), (Interpolation::Step, _) | (_, Outside::Periodic)),
            Values::Closure(_) | Values::Nodal(_) => false,
        }
    }

    /// The length along an argument below which a map is taken as smooth, though it has a kink at each value.
    pub fn grain(&self, argument: usize) -> Option<f64> {
        match &self.values {
            Values::Table(_) | Values::Closure(_) | Values::Nodal(_) => None,
            Values::Map(map) => Some(map.spacing(argument)),
        }
    }

    #[inline]
    pub fn value(&self, orders: Orders, at: [f64; 3]) -> f64 {
        match &self.values {
            Values::Table(table) => table.derivative(orders[0], at[0], Caller::Formula),
            Values::Map(map) => map.derivative(orders, at, Caller::Formula),
            Values::Closure(closure) => closure.derivative(orders, at),
            Values::Nodal(nodal) => nodal.derivative(orders, at),
        }
    }

    /// What it does while each argument stays within its interval.
    pub fn variation(&self, orders: Orders, within: [[f64; 2]; 3]) -> Variation {
        match &self.values {
            Values::Table(table) => table.variation(orders[0], within[0]),
            Values::Map(map) => map.variation(orders, within),
            Values::Closure(_) | Values::Nodal(_) => unreachable!("{ONLY_MEASURED}"),
        }
    }

    pub fn counter(&self) -> &excursion::Counter {
        match &self.values {
            Values::Table(table) => table.counter(),
            Values::Map(map) => map.counter(),
            Values::Closure(_) | Values::Nodal(_) => unreachable!("{ONLY_MEASURED}"),
        }
    }

    /// What it is, in a few words.
    pub fn summary(&self) -> String {
        let ranges: Vec<String> = (self.ranges().into_iter())
            .map(|range| range.map(|end| crate::text::Short(end).to_string()).join(" to "))
            .collect();
        let size = match &self.values {
            Values::Table(table) => format!("a table of {} points", table.points().len()),
            Values::Map(map) => {
                let lens: Vec<String> = map.shape().iter().map(usize::to_string).collect();
                format!("a map of {} values", lens.join(" x "))
            }
            Values::Closure(_) | Values::Nodal(_) => "a function".into(),
        };
        format!("{size} on {}", ranges.join(", "))
    }
}
