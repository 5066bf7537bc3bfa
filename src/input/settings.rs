//! `[time]`, `[solver]` and `[output]`.

use super::output::Output;
use super::reader::Reader;
use super::tree::{Entry, Section};
use crate::error::{Result, require_positive};
use crate::formula::Depends;
use crate::linear::Linear;
use crate::problem::SharedFunction;
use crate::scheme::Scheme;
use crate::simulation::check_end;

#[derive(Clone)]
pub(super) struct Settings {
    pub start: f64,
    pub end: f64,
    pub step: Option<f64>,
    pub tolerance: Option<f64>,
    pub max_step: Option<f64>,
    pub breaks: Vec<f64>,
    pub until_steady: bool,
    /// Stops the run when it holds at some node.
    pub condition: Option<SharedFunction>,
    pub factor_memory: Option<f64>,
    pub scheme: Scheme,
    pub linear: Linear,
    pub output: Output,
    /// How many intervals each of the file's is cut into.
    pub refinement: usize,
    pub has_random_data: bool,
}

impl Settings {
    pub fn read(reader: &mut Reader, root: &Section<'_>, refinement: usize) -> Result<Self> {
        let keys = ["end", "start", "step", "tolerance", "max_step", "breaks", "scheme", "steady", "stop"];
        let time = root.required("time")?.section(&keys)?;
        let solver =
            root.optional("solver").map(|solver| solver.section(&["linear", "factor_memory"])).transpose()?;
        let until_steady = time.optional("steady").map_or(Ok(false), Entry::flag)?;
        let read_stop = |stop: &Entry| {
            let root = reader.expression(stop, Depends::ANYTHING.with_globals())?;
            let allowed = Depends::ALL_BUT_GRADIENTS.with_globals();
            reader
                .scope
                .require(root, allowed, "`time.stop`")
                .map_err(|complaint| stop.place.error(complaint))?;
            Result::<_>::Ok(reader.scope.function_of_state(&[root]))
        };
        let condition = time.optional("stop").map(read_stop).transpose()?;
        let mut positive = |entry: Option<&Entry>, what| {
            entry.map(|entry| require_positive(&entry.path, what, reader.number(entry)?)).transpose()
        };
        let (step, max_step) = (
            positive(time.optional("step"), "the step")?,
            positive(time.optional("max_step"), "the longest step")?,
        );
        let tolerance = positive(time.optional("tolerance"), "the tolerance")?;
        let factor_memory = positive(
            solver.as_ref().and_then(|solver| solver.optional("factor_memory")),
            "the memory for factors",
        )?;
        time.at_most_one(&["step", "max_step"])?;
        if step.is_some() && tolerance.is_some() && !until_steady {
            log::warn!("`time.tolerance` has no effect, because `time.step` fixes the steps");
        }

        let start = time.optional("start").map_or(Ok(0.0), |start| reader.number(start))?;
        let is_endless = until_steady && time.optional("end").is_none();
        let end = if is_endless { f64::INFINITY } else { reader.number(time.required("end")?)? };
        if !is_endless {
            check_end(start, end, step.or(max_step))?;
        }
        let output = Output::read(reader, root.optional("output"), start, end)?;
        if !until_steady && condition.is_none() {
            output.schedule.check_count(end - start)?;
        }
        Ok(Self {
            start,
            end,
            step,
            tolerance,
            max_step,
            breaks: time
                .optional("breaks")
                .map(|breaks| reader.numbers(breaks))
                .transpose()?
                .unwrap_or_default(),
            until_steady,
            condition,
            factor_memory,
            scheme: time.choice("scheme")?,
            linear: solver.map_or(Ok(Linear::Auto), |solver| solver.choice("linear"))?,
            output,
            refinement,
            has_random_data: reader.scope.has_random(),
        })
    }
}
