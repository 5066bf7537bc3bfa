//! Tells whether a run solves the same problem as a stored one, and names what differs.
//!
//! Closures cannot be compared, so each is sampled: at a few hundred nodes, at times that the run has passed,
//! and with values that its fields have had.

mod digests;
mod nodes;

use std::collections::BTreeMap;
use std::path::Path;

use self::digests::{checksum_of_holes, digest, digest_from, digest_of_sides, digest_text};
use self::nodes::{inner_nodes, side_nodes};
use super::hdf::Entries;
use crate::error::{Error, Result};
use crate::grid::{BLOCK, Side};
use crate::noise;
use crate::problem::{
    Arguments, Block, Coefficient, Condition, FieldModel, Problem, SharedFunction, Sites, Strided, Usage,
};
use crate::simulation::Outset;
use crate::text::{AXIS_NAMES, abridged};

/// The kinds of entry, as prefixes of their keys: what the problem file says, a fact, and a digest of numbers.
const TEXT: &str = "text:";
const FACT: &str = "fact:";
const DIGEST: &str = "digest:";
const SAMPLE_TIME: &str = "sample:time";
const SAMPLE_VALUES: &str = "sample:values";

/// The fact that says how rough data are taken. Runs of the first release lack it.
const DATA: &str = "data";
const MEANS: &str = "means";

/// Whether the run behind a fingerprint has taken all its data at single points.
pub(super) fn has_sampled_data(stored: &Entries) -> bool {
    stored.get(&format!("{FACT}{DATA}")).is_none_or(|how| how != MEANS)
}

/// That of a `setting` of a `field`. Each part of a vector, and each added field, has keys of its own.
fn key_of(field: &FieldModel, setting: &str) -> String {
    field
        .descent
        .owner
        .as_ref()
        .map_or_else(|| field.key(setting), |_| format!("fields.{}.{setting}", field.name))
}

pub(super) struct Fingerprinter {
    problem: Problem,
    start: f64,
    lasting: Entries,
    /// The nodes of the whole grid at which the fields are sampled.
    pub nodes: Vec<usize>,
    /// The functions of each setting, with its key and their sites.
    sampled: Vec<(String, Vec<SharedFunction>, Sites)>,
    /// Whether they were sampled once and for all.
    is_taken: bool,
}

impl Fingerprinter {
    /// `facts` are those of the output that must not change.
    pub fn new(outset: &Outset<'_>, facts: &[(&str, String)]) -> Self {
        let (problem, mut lasting) = (&outset.given.problem, Entries::new());
        let (mesh, mut note) = (&problem.mesh, |kind: &str, key: &str, text: String| {
            drop(lasting.insert(format!("{kind}{key}"), text))
        });
        problem
            .origin
            .iter()
            .flat_map(|origin| origin.definition())
            .for_each(|(key, text)| note(TEXT, &key, text));
        outset.settings.iter().chain(facts).for_each(|(key, text)| note(FACT, key, text.clone()));
        note(FACT, DATA, if problem.is_sampled { "samples" } else { MEANS }.into());
        note(FACT, "grid", format!("{} nodes, {}", mesh.shape_text(), mesh.lines[0].geometry.name()));
        let tolerance = mesh.choice.map_or("not given".into(), |choice| format!("{:?}", choice.tolerance));
        note(FACT, "grid.tolerance", tolerance);
        note(FACT, "fields", outset.given.field_names().collect::<Vec<_>>().join(", "));
        for (line, name) in mesh.whole().lines.iter().zip(AXIS_NAMES) {
            note(DIGEST, &format!("grid.{name}"), digest(&[&line.nodes[..], &[line.end]].concat()));
        }
        note(FACT, "grid.hole", format!("cells with the checksum {}", checksum_of_holes(mesh)));

        note(FACT, "grid.sides", mesh.sides().into_iter().map(Side::name).collect::<Vec<_>>().join(", "));
        if mesh.has_pieces() {
            note(DIGEST, "grid", digest_text(mesh.ranks().sum(digest_of_sides(mesh))));
        }
        for data in &problem.measured.data {
            let numbers = data.ranges().into_iter().flatten().chain(data.array().1);
            let checksum =
                numbers.fold(0, |sum: u64, number| noise::scramble(sum ^ (number + 0.0).to_bits()));
            note(
                FACT,
                &format!("data.{}", data.name),
                format!("checksum {checksum:016x}, {}", data.summary()),
            );
            note(FACT, &format!("data.{}.interpolation", data.name), data.rule_names()[0].into());
            // A run that has stopped at the end of a range may go on under another rule.
            let outside = data.rule_names()[1].replace("error", "hold");
            note(FACT, &format!("data.{}.outside", data.name), outside);
        }

        let nodes = inner_nodes(mesh);
        // The text of a problem file stands for its general terms.
        let fluxes = problem
            .general
            .iter()
            .flat_map(|general| general.functions())
            .filter(|function| function.needs().is_closure);
        let mut sampled = Vec::new();
        if problem.general.is_some() {
            sampled.push(("flux".to_owned(), fluxes.cloned().collect(), Sites::list(mesh.whole(), &nodes)));
        }
        for (field, initial) in problem.fields.iter().zip(outset.given.fields()) {
            let own = digest_from(mesh.slab.own_nodes_of_whole().start, &initial[mesh.slab.own_nodes()]);
            note(DIGEST, &key_of(field, "initial"), digest_text(mesh.ranks().sum(own)));
            note(FACT, &key_of(field, "advection"), format!("{:?}", field.advection).to_lowercase());
            note(
                FACT,
                &key_of(field, "scale"),
                field.scale.map_or("not given".into(), |scale| format!("{scale:?}")),
            );
            let inside = || Sites::list(mesh.whole(), &nodes);
            sampled.push((
                key_of(field, "diffusion"),
                field.diffusion.entries().map(Coefficient::function).collect(),
                inside(),
            ));
            sampled.push((
                key_of(field, "velocity"),
                field.velocity.iter().map(Coefficient::function).collect(),
                inside(),
            ));
            if problem.has_noise() {
                let seeds: Vec<u64> = field.noise.iter().map(|term| term.seed).collect();
                note(FACT, &key_of(field, "noise"), format!("the seeds {seeds:?}"));
                sampled.push((
                    key_of(field, "noise"),
                    field.noise.iter().map(|term| term.amplitude.clone()).collect(),
                    inside(),
                ));
            }
            if problem.general.is_some() {
                let terms = field.storage.terms();
                let forms: Vec<_> = terms
                    .iter()
                    .map(|term| if term.column.is_some() { "a capacity" } else { "a quantity" })
                    .collect();
                let form = if field.storage.is_itself() {
                    "the field".to_owned()
                } else {
                    format!("[{}]", forms.join(", "))
                };
                note(FACT, &key_of(field, "storage"), form);
                let of_fields = terms
                    .iter()
                    .map(|term| term.function.clone())
                    .filter(|function| function.needs().is_closure);
                sampled.push((key_of(field, "storage"), of_fields.collect(), inside()));
            }
            for (group, &side) in
                field.boundaries.iter().flat_map(|group| group.sides.iter().map(move |side| (group, side)))
            {
                let key = key_of(field, &format!("boundary.{side}"));
                let kind = match group.condition {
                    Condition::Value(_) => "a value",
                    Condition::Robin { .. } => "a derivative or Robin condition",
                    Condition::Inflow { .. } | Condition::NonlinearInflow(_) => "an inflow",
                };
                note(FACT, &key, kind.into());

                sampled.push((
                    key,
                    group.condition.functions(),
                    Sites::list(mesh.whole(), &side_nodes(mesh, side)),
                ));
            }
        }
        for global in problem
            .globals
            .iter()
            .filter(|global| global.function.needs().is_closure || global.rate().is_some())
        {
            let key = format!("scalars.{}", global.label);
            lasting.insert(format!("{FACT}{key}.initial"), format!("{:?}", global.initial));
            sampled.extend(
                global
                    .function
                    .needs()
                    .is_closure
                    .then(|| (key, vec![global.function.clone()], Sites::list(mesh.whole(), &nodes))),
            );
        }
        let results: Vec<&str> = problem.derived.results.iter().map(|result| &*result.name).collect();
        let stored: Vec<&str> = problem.derived.fields.iter().map(|(name, _)| &**name).collect();
        for (key, names) in [("results", results), ("output.fields", stored)] {
            lasting.insert(format!("{FACT}{key}"), format!("[{}]", names.join(", ")));
        }
        let names: Vec<&str> = problem.scalars().map(|(name, _)| name).collect();
        lasting.insert(format!("{FACT}scalars"), format!("[{}]", names.join(", ")));
        let mut own = Self {
            problem: problem.clone(),
            start: outset.given.time(),
            lasting,
            nodes,
            sampled,
            is_taken: false,
        };
        if problem.is_bordered() {
            // Later the registers are the run's.
            problem
                .globals
                .iter()
                .zip(outset.given.globals())
                .for_each(|(global, &value)| global.register.set(value));
            let values: Vec<f64> =
                outset.given.fields().flat_map(|field| mesh.slab.pick(field, &own.nodes)).collect();
            (own.lasting, own.is_taken) = (own.take(own.start, &values), true);
        }
        own
    }

    /// The fingerprint of a run that has reached `time`, with the `values` of each field at the sampled nodes.
    pub fn take(&self, time: f64, values: &[f64]) -> Entries {
        let mut entries = self.lasting.clone();
        entries.insert(SAMPLE_TIME.into(), format!("{time:?}"));
        entries.insert(SAMPLE_VALUES.into(), values.iter().map(|value| format!("{value:?} ")).collect());
        entries.extend(self.named_closures(time, values));
        if self.is_taken {
            return entries;
        }
        for (key, functions, sites) in &self.sampled {
            let results = functions
                .iter()
                .flat_map(|function| self.sample(function, sites, function.results(), time, values).concat());
            entries.insert(format!("{DIGEST}{key}"), digest(&results.collect::<Vec<_>>()));
        }
        let (fields, sites) = (&self.problem.fields, Sites::list(self.problem.mesh.whole(), &self.nodes));
        for (field, results) in
            fields.iter().zip(self.sample(&self.problem.source, &sites, fields.len(), time, values))
        {
            entries.insert(format!("{DIGEST}{}", key_of(field, "source")), digest(&results));
        }
        entries
    }

    /// A digest of each closure that the formulas call, from the results of those calls.
    fn named_closures(&self, time: f64, values: &[f64]) -> Entries {
        let (problem, mut results) = (&self.problem, BTreeMap::<&str, Vec<f64>>::new());
        // The calls read the globals after the fields. Their values are not stored, so these lie round the first.
        let globals = problem.globals.iter().flat_map(|global| {
            let size = global.scale.or(Some(global.initial.abs()).filter(|&size| size > 0.0)).unwrap_or(1.0);
            (0..self.nodes.len()).map(move |at| global.initial + size * (noise::uniform(3, at) - 0.5))
        });
        let values: Vec<f64> = values.iter().copied().chain(globals).collect();
        let sites = Sites::list(problem.mesh.whole(), &self.nodes);
        for (name, call) in &problem.measured.closure_calls {
            results.entry(name).or_default().extend(self.sample(call, &sites, 1, time, &values).concat());
        }
        results.iter().map(|(name, results)| (format!("{DIGEST}functions.{name}"), digest(results))).collect()
    }

    /// Each of a function's `results` at its sites, at three times up to `time`.
    fn sample(
        &self,
        function: &SharedFunction,
        sites: &Sites,
        results: usize,
        time: f64,
        values: &[f64],
    ) -> Vec<Vec<f64>> {
        let mut samples = vec![Vec::new(); results];
        if sites.len() == 0 {
            return samples;
        }
        let (mut kernel, len) = (function.clone().bind(sites, Usage::Once), self.nodes.len());
        // Any gradients do, if they differ from axis to axis.
        let gradient = |(field, axis): (usize, usize)| {
            values[field * len..][..len].iter().map(move |value| value * (0.3 + 0.2 * axis as f64))
        };
        let gradients: Vec<f64> = function.needs().gradients.into_iter().flat_map(gradient).collect();
        let [values, gradients] = [values, &gradients].map(|data| Strided { data, stride: len });
        let (mut scratch, mut out) = (vec![0.0; kernel.scratch_len()], vec![0.0; results * BLOCK]);
        for t in [self.start, self.start + 0.382 * (time - self.start), time] {
            kernel.set_time(t);
            kernel.evaluate(
                &Block::new(sites.lattice.block(0), Arguments { values, gradients }),
                &mut scratch,
                &mut out,
            );
            samples
                .iter_mut()
                .zip(out.chunks(BLOCK))
                .for_each(|(samples, out)| samples.extend(&out[..sites.len()]));
        }
        samples
    }

    /// Refuses to resume the result at `path` unless `stored` is a fingerprint of this problem.
    /// What only one of the two has recorded is not held against it, so that versions can differ.
    pub fn require_same(&self, stored: &Entries, path: &Path) -> Result<()> {
        let refuse = |key: &str, change: String| {
            let remedy = "undo that, or start anew with another result or with --overwrite";
            Err(Error::at_key(key, format!("cannot resume {}: `{key}` {change}; {remedy}", path.display())))
        };
        let has_text = |entries: &Entries| entries.keys().any(|key| key.starts_with(TEXT));
        let is_text = |key: &&String| key.starts_with(TEXT) && has_text(stored) && has_text(&self.lasting);
        let is_fact = |key: &&String| key.starts_with(FACT) && stored.contains_key(*key);
        // A file of initial data may move, since its values have a digest.
        let texts = self.lasting.keys().chain(stored.keys()).filter(is_text);
        let texts = texts.filter(|key| !key.ends_with(".initial.file"));
        for key in texts.chain(self.lasting.keys().filter(is_fact)) {
            let [old, new] =
                [stored, &self.lasting].map(|entries| entries.get(key).map_or("not given", String::as_str));
            let essence = |text: &str| text.replace(|c: char| c.is_whitespace() || c.is_control(), "");
            if essence(old) != essence(new) {
                return refuse(
                    &key[FACT.len()..],
                    format!("has changed: it was {}, and is now {}", abridged(old), abridged(new)),
                );
            }
        }

        let numbers = |entries: &Entries, key: &str| -> Vec<f64> {
            entries
                .get(key)
                .iter()
                .flat_map(|text| text.split_whitespace())
                .filter_map(|word| word.parse().ok())
                .collect()
        };
        let (&[time], values) = (&numbers(stored, SAMPLE_TIME)[..], numbers(stored, SAMPLE_VALUES)) else {
            return Ok(());
        };
        let fits = values.len() == self.nodes.len() * self.problem.fields.len();
        let own = if fits { self.take(time, &values) } else { self.lasting.clone() };
        // A named closure is the cause of the changes in the terms that call it.
        let is_of_closure = |key: &&String| key.starts_with(&format!("{DIGEST}functions."));
        for key in own.keys().filter(is_of_closure).chain(own.keys().filter(|key| key.starts_with(DIGEST))) {
            // Another machine may round its elementary functions differently.
            if let (&[old, size], &[new, _]) = (&numbers(stored, key)[..], &numbers(&own, key)[..])
                && (old - new).abs() > 1e-11 * size
            {
                return refuse(&key[DIGEST.len()..], "has changed: it gives other values".into());
            }
        }
        Ok(())
    }
}
