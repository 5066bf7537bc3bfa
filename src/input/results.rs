//! `[results]` and `[output.fields]`: formulas that are worked out from a state, and may name each other.

use std::sync::Arc;

use super::reader::Reader;
use super::tree::{Entry, Value};
use crate::error::{Result, require_positive};
use crate::formula::{Arrays, Depends};
use crate::grid::Mesh;
use crate::problem::{Problem, require_storable_name};

/// One of either kind.
pub(super) struct Wanted {
    /// Its formula, under its own name.
    formula: Entry,
    is_field: bool,
    tolerance: Option<Entry>,
}

/// Those of the sections `results` and `fields`.
pub(super) fn wanted(results: Option<&Entry>, fields: Option<&Entry>) -> Result<Vec<Wanted>> {
    let mut all = Vec::new();
    for (section, is_field) in [(results, false), (fields, true)] {
        for entry in section.map_or(Ok(&[][..]), Entry::entries)? {
            let table = (!is_field && matches!(entry.value, Value::Table(_)))
                .then(|| entry.section(&["formula", "tolerance"]))
                .transpose()?;
            let formula = table.as_ref().map_or(Ok(entry), |table| table.required("formula"))?;
            let formula =
                Entry { name: entry.name.clone(), key_place: entry.key_place.clone(), ..formula.clone() };
            all.push(Wanted {
                formula,
                is_field,
                tolerance: table.and_then(|table| table.optional("tolerance").cloned()),
            });
        }
    }
    Ok(all)
}

/// Refuses a result's own tolerance unless it is positive, and the run has an axis to choose.
pub(super) fn check_tolerances(reader: &mut Reader, wanted: &[Wanted], mesh: &Mesh) -> Result<()> {
    for entry in wanted.iter().filter_map(|wanted| wanted.tolerance.as_ref()) {
        require_positive(&entry.path, "a result's tolerance", reader.number(entry)?)?;
        if mesh.choice.is_none() {
            return Err(entry.key_place.error("a result's `tolerance` needs an axis that the run chooses; leave out `intervals`, or use `--verify`"));
        }
    }
    Ok(())
}

/// Gives a `problem` whose globals are finished what is `wanted` of it.
pub(super) fn read(reader: &mut Reader, wanted: &[Wanted], problem: Problem) -> Result<Problem> {
    let formulas: Vec<Entry> = wanted.iter().map(|wanted| wanted.formula.clone()).collect();
    let quantities = super::parameters::define_results(reader, &formulas)?;
    let (mut arrays, mut names) = (Arrays::default(), reader.scope.field_names().to_vec());
    for (Wanted { formula, is_field, tolerance }, quantity) in wanted.iter().zip(quantities) {
        let (refuse, what) = (|complaint| formula.place.error(complaint), format!("`{}`", formula.path));
        let tolerance = tolerance.as_ref().map(|entry| reader.number(entry)).transpose()?;
        let allowed = if *is_field {
            Depends::WITH_OPERATORS
        } else {
            Depends { time: true, operators: true, ..Depends::NOTHING }
        };
        let roots = reader.split(formula, &what, quantity, quantity.kind())?;
        for (name, root) in reader.scope.part_names(&formula.name, quantity.kind()).into_iter().zip(roots) {
            let hint = if *is_field {
                ""
            } else {
                "; a result is one number, such as `integral(u)`, `maximum(u)` or `at(u, ...)`"
            };
            reader
                .scope
                .require(root, allowed.with_globals(), &what)
                .map_err(|complaint| refuse(complaint + hint))?;
            for expression in reader.scope.expressions_behind(root).map_err(refuse)? {
                reader.watch_plain_calls(expression);
            }
            let mut deriving = reader.scope.deriving(&mut arrays);
            if !*is_field {
                deriving.add_result(name, root, tolerance).map_err(refuse)?;
                continue;
            }
            require_storable_name(&formula.name).map_err(|complaint| formula.key_place.error(complaint))?;
            if names.contains(&name) {
                return Err(formula.key_place.error(format!("the result has a field `{name}` already")));
            }
            names.push(name.clone());
            deriving.add_field(name, root).map_err(refuse)?;
        }
    }
    if wanted.is_empty() {
        return Ok(problem);
    }
    let derived = reader.scope.deriving(&mut arrays).finish(&problem.globals);
    Ok(Problem { derived: Arc::new(derived), ..problem })
}
