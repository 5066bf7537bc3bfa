//! `[scalars]`: single numbers with an equation of their own.

use std::collections::BTreeSet;

use super::reader::Reader;
use super::tree::Entry;
use crate::error::{Error, Result, require_positive};
use crate::formula::{Depends, Kind};
use crate::problem::{Global, Problem, Rule};

/// Makes their names known to formulas, and gives their numbers among the globals.
pub(super) fn declare(reader: &mut Reader, section: Option<&Entry>) -> Result<Vec<usize>> {
    let declare = |entry: &Entry| {
        reader.scope.declare_scalar(&entry.name).map_err(|objection| entry.key_place.error(objection))
    };
    section.map_or(Ok(&[][..]), Entry::entries)?.iter().map(declare).collect()
}

/// Reads their equations, and gives `problem` all globals of the formulas so far.
pub(super) fn read(
    reader: &mut Reader,
    section: Option<&Entry>,
    numbers: &[usize],
    problem: Problem,
) -> Result<Problem> {
    let (entries, mut given) = (section.map_or(Ok(&[][..]), Entry::entries)?, Vec::new());
    for (&number, entry) in numbers.iter().zip(entries) {
        let section = entry.section(&["equation", "initial", "scale"])?;
        let equation = section.required("equation")?;
        let sides = reader.equation(equation, Depends::WITH_OPERATORS.with_globals())?;
        let root = reader.split(equation, "the equation of a scalar", sides, Kind::default())?[0];
        reader.watch(&equation.place, root)?;
        let refuse =
            |complaint| equation.place.error(format!("in the equation of `{}`: {complaint}", entry.name));
        let evolves = reader.scope.define_scalar(number, root).map_err(refuse)?;
        let initial = if evolves { Some(section.required("initial")?) } else { section.optional("initial") };
        let initial = initial.map_or(Ok(0.0), |initial| reader.number(initial))?;
        let scale = |scale: &Entry| require_positive(&scale.path, "a scalar's scale", reader.number(scale)?);
        given.push((evolves, initial, section.optional("scale").map(scale).transpose()?));
    }
    reader.scope.settle_measures().map_err(|complaint| Error::at_key("scalars", complaint))?;
    let mut used = BTreeSet::new();
    for (root, place) in &reader.uses_of_globals {
        reader.scope.require_plain_measures(*root).map_err(|complaint| place.error(complaint))?;
        used.extend(reader.scope.globals_behind(*root));
    }
    let globals = reader.scope.finish_globals();
    let watched = |(global, root)| {
        reader.watch_calls(root).map(|()| global).map_err(|complaint| Error::at_key("scalars", complaint))
    };
    let mut globals: Vec<Global> = globals.into_iter().map(watched).collect::<Result<_>>()?;
    for ((&number, entry), (evolves, initial, scale)) in numbers.iter().zip(entries).zip(given) {
        if !evolves && reader.scope.uses_rate_of(number) {
            return Err(entry.key_place.error(format!(
                "the time derivative of `{0}` is needed, so its own equation must have it too, as in `{0}_t = ...`",
                entry.name
            )));
        }
        (globals[number].initial, globals[number].scale) = (initial, scale);
    }
    let problem = Problem { globals: globals.clone().into(), ..problem };
    globals
        .iter_mut()
        .zip(coupled(&problem, &used))
        .for_each(|(global, is_coupled)| global.is_coupled = is_coupled);
    if let Some(number) =
        globals.iter().position(|global| global.is_coupled && matches!(global.rule, Rule::Extreme { .. }))
    {
        let message = format!(
            "`{}` can stand in a result, in `time.stop` or in a scalar that only reports it, but nothing may be solved for with it",
            globals[number].label
        );
        let place = reader
            .uses_of_globals
            .iter()
            .find(|(root, _)| reader.scope.globals_behind(*root).contains(&number));
        return Err(place.map_or_else(|| Error::invalid(&message), |(_, place)| place.error(&message)));
    }
    Ok(Problem { globals: globals.into(), ..problem })
}

/// For each global, whether it must be solved for with the fields: if a term reads it, if nothing gives it outright,
/// or if such a one needs it. A flux that is `used` takes the terms, and so is one too.
fn coupled(problem: &Problem, used: &BTreeSet<usize>) -> Vec<bool> {
    let reads = |global: &Global| problem.read_by_global(global).into_iter().chain(global.rate()).collect();
    let reads: Vec<Vec<usize>> = problem.globals.iter().map(reads).collect();
    let needed_by = |mut pending: Vec<usize>| {
        let mut is_needed = vec![false; reads.len()];
        while let Some(number) = pending.pop() {
            if !std::mem::replace(&mut is_needed[number], true) {
                pending.extend(&reads[number]);
            }
        }
        is_needed
    };
    let is_implicit = |&number: &usize| {
        matches!(problem.globals[number].rule, Rule::Root | Rule::Evolves { .. })
            || (matches!(problem.globals[number].rule, Rule::Flux { .. }) && used.contains(&number))
            || needed_by(reads[number].clone())[number]
    };
    let terms = [problem.stiff_functions(), problem.explicit_functions()].concat();
    let read = problem.read_by_terms(&terms).into_iter();
    needed_by(read.chain((0..reads.len()).filter(is_implicit)).collect())
}
