//! Reads a checkpoint of format 1 under today's keys.
//!
//! Its states, counts and step size carry over. What it knew of its own nonlinear solvers and of its choice of
//! scheme has no counterpart, so a resumed run finds that out anew.

use crate::archive::{Spread, Store};
use crate::error::Result;
use crate::grid::Slab;
use crate::output::hdf::Entries;

/// Beginnings of today's keys, and what format 1 has in their place, if anything. The first match counts, and other
/// keys are the same in both.
const KEYS: &[(&str, Option<&str>)] = &[
    ("memory.system.diffusion", Some("memory.system.caches")),
    ("memory.system", None),
    ("memory.signs", None),
    ("memory.resolution", None),
    ("memory.fixed.sizes", None),
    ("memory.fixed.oversight", None),
    ("memory.adaptive.controller.step_size.nominal", Some("memory.adaptive.ladder.rung")),
    ("memory.adaptive.controller.step_size.age", Some("memory.adaptive.ladder.steps_on_rung")),
    ("memory.adaptive.controller.active", Some(ACTIVE)),
    ("memory.adaptive.controller.order.order", Some(ORDER)),
    ("memory.adaptive.controller", None),
    ("memory.adaptive.leg", None),
    ("memory.adaptive.breaks", None),
    ("memory.adaptive.sharp_points", None),
    ("memory.adaptive.local_dips", None),
    ("memory.adaptive.tolerance.accumulation", None),
    ("memory.adaptive.tolerance.decay", None),
    ("memory.adaptive.tolerance.amplifications", None),
    ("memory.adaptive.progress", Some("memory.adaptive")),
    ("memory.adaptive.forcing", Some("memory.adaptive.lull")),
];

/// Ends of today's keys that format 1 lacks in each item of a list.
const NEW_IN_LISTS: [&str; 2] = [".is_rising", ".asked_at"];

/// Entries that are derived from others, if the run had such a thing.
const ACTIVE: &str = "active";
const ORDER: &str = "order";

pub(super) struct Version1<S> {
    store: S,
    /// The derived entries that it does not have.
    lacking: Vec<&'static str>,
}

impl<S: Store> Version1<S> {
    /// `open` makes the store that has the given texts.
    pub fn new(mut texts: Entries, open: impl FnOnce(Entries) -> S) -> Self {
        let of_scheme = |key: &str| texts.get(&format!("memory.adaptive.scheme.{key}")).map(String::as_str);
        let active = of_scheme("is_explicit").map(|is_explicit| {
            match (is_explicit, of_scheme("multistep.formula.is_implicit")) {
                ("true", _) => "rk3",
                (_, Some("true")) => "bdf",
                _ => "sbdf",
            }
        });
        let order = of_scheme("multistep.order").or(of_scheme("order"));
        let mut lacking = Vec::new();
        for (key, text) in [(ACTIVE, active.map(str::to_owned)), (ORDER, order.map(str::to_owned))] {
            match text {
                Some(text) => drop(texts.insert(key.to_owned(), text)),
                None => lacking.push(key),
            }
        }
        Self { store: open(texts), lacking }
    }

    fn old_key(&self, key: &str) -> Option<String> {
        if NEW_IN_LISTS.iter().any(|end| key.ends_with(end)) {
            return None;
        }
        let renamed = KEYS.iter().find_map(|(new, old)| Some((key.strip_prefix(new)?, *old)));
        let Some((rest, old)) = renamed else { return Some(key.to_owned()) };
        old.filter(|old| !self.lacking.contains(old)).map(|old| format!("{old}{rest}"))
    }
}

impl<S: Store> Store for Version1<S> {
    fn is_loading(&self) -> bool {
        true
    }

    fn swap_slab(&mut self, slab: &mut Slab) {
        self.store.swap_slab(slab);
    }

    fn text(&mut self, key: &str, text: &mut String) -> Result<()> {
        self.old_key(key).map_or(Ok(()), |key| self.store.text(&key, text))
    }

    fn array(&mut self, key: &str, values: &mut [f64], spread: Spread) -> Result<()> {
        self.old_key(key).map_or(Ok(()), |key| self.store.array(&key, values, spread))
    }
}
