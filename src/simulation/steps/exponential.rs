//! Where the exponential scheme can run, and where `auto` takes it.

use crate::error::{Error, Result};
use crate::grid::Line;
use crate::problem::Problem;
use crate::scheme::{Exponential, MOST_FIELDS, Scheme};
use crate::simulation::Settings;
use crate::system::Discretisation;

/// Its transforms run on one thread, and its tables take much room. So `auto` takes it up to this many entries in a table.
const MOST_ENTRIES: usize = 1 << 17;

fn objection(problem: &Problem, settings: &Settings) -> Option<String> {
    let mesh = &problem.mesh;
    let is_even = |line: &Line| line.is_fourier() || (line.basis().is_none() && line.has_equal_gaps());
    let is_torus =
        mesh.whole().lines[..mesh.dimension].iter().all(|line| line.is_periodic() && is_even(line));
    Some(match () {
        () if !is_torus || mesh.has_holes() => "needs periodic axes that are Fourier or even, and no hole".into(),
        () if !problem.is_explicit() || problem.is_bordered() || problem.has_noise() => {
            "needs each field's time derivative outright, with no noise, and no scalar that acts on the fields".into()
        }
        () if problem.fields.len() > MOST_FIELDS => format!("takes at most {MOST_FIELDS} fields"),
        () if settings.has_condition || settings.until_steady => "takes steps that are too long for `time.stop` and `time.steady`".into(),
        () if mesh.ranks().are_several() => "runs on a single rank".into(),
        () => return None,
    })
}

/// The scheme for a run that starts from `u`, if it was asked for or wins.
pub(in crate::simulation) fn prepare(
    ode: &mut Discretisation,
    settings: &Settings,
    u: &[f64],
) -> Result<Option<Box<Exponential>>> {
    let (problem, t) = (ode.problem.clone(), settings.start);
    let is_candidate = || {
        let is_fourier = problem.mesh.lines[..problem.mesh.dimension].iter().all(Line::is_fourier);
        is_fourier && settings.step.is_none() && problem.fields.len() * u.len() <= MOST_ENTRIES
    };
    match (settings.scheme, objection(&problem, settings)) {
        (Some(Scheme::Exponential), Some(why)) => {
            Err(Error::at_key("time.scheme", format!("`exponential` {why}; use `auto`")))
        }
        (Some(Scheme::Exponential), None) => {
            Ok(Some(Exponential::new(ode, problem.mesh.shape(), t, u)?.into()))
        }
        // The mean state may be one that the equations do not allow.
        (Some(Scheme::Auto), None) if is_candidate() => Ok(Exponential::new(ode, problem.mesh.shape(), t, u)
            .ok()
            .and_then(|mut scheme| scheme.wins(ode, t, u).unwrap_or(false).then(|| scheme.into()))),
        _ => Ok(None),
    }
}
