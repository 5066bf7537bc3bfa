//! `[time]`, `[solver]` and `[output]`.

use std::path::PathBuf;

use super::reader::{Reader, suspecting_decimal_comma};
use super::tree::{Entry, Section};
use crate::error::{Result, require_positive};
use crate::formula::Depends;
use crate::linear::Linear;
use crate::problem::SharedFunction;
use crate::scheme::Scheme;
use crate::simulation::{Every, check_end};
use crate::text::Short;

#[derive(Clone)]
pub(super) struct Settings {
    pub start: f64,
    pub end: f64,
    pub step: Option<f64>,
    pub tolerance: Option<f64>,
    pub max_step: Option<f64>,
    pub until_steady: bool,
    /// Stops the run when it holds at some node.
    pub condition: Option<SharedFunction>,
    pub factor_memory: Option<f64>,
    pub scheme: Scheme,
    pub linear: Linear,
    pub output: Option<PathBuf>,
    pub schedule: Every,
    /// How many intervals each of the file's is cut into.
    pub refinement: usize,
}

impl Settings {
    pub fn read(reader: &mut Reader, root: &Section<'_>, refinement: usize) -> Result<Self> {
        let keys = ["end", "start", "step", "tolerance", "max_step", "scheme", "steady", "stop"];
        let time = root.required("time")?.section(&keys)?;
        let solver =
            root.optional("solver").map(|solver| solver.section(&["linear", "factor_memory"])).transpose()?;
        let until_steady = time.optional("steady").map_or(Ok(false), Entry::flag)?;
        let condition = time
            .optional("stop")
            .map(|stop| reader.function(stop, Depends::ALL_BUT_GRADIENTS))
            .transpose()?;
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
        let mut settings = Self {
            start,
            end,
            step,
            tolerance,
            max_step,
            until_steady,
            condition,
            factor_memory,
            scheme: time.choice("scheme")?,
            linear: solver.map_or(Ok(Linear::Auto), |solver| solver.choice("linear"))?,
            output: None,
            schedule: Every::end(),
            refinement,
        };
        if let Some(output) = root.optional("output") {
            settings.read_output(reader, &output.section(&["file", "every", "times"])?)?;
        }
        Ok(settings)
    }

    fn read_output(&mut self, reader: &mut Reader, output: &Section<'_>) -> Result<()> {
        if let Some(file) = output.optional("file") {
            // A backslash in a Windows path makes an escape such as `\r` or `\t`.
            if file.text()?.is_empty() || file.text()?.contains(char::is_control) {
                return Err(file
                    .place
                    .error("`output.file` must be a path, without control characters; write `/` for `\\`"));
            }
            self.output = Some(file.text()?.into());
        }
        let Some(entry) = output.at_most_one(&["every", "times"])? else { return Ok(()) };
        if entry.name == "every" {
            let interval = reader.number(entry)?;
            self.schedule = Every::time(interval);
            self.schedule.check(self.start)?;
            let too_fine = |_| entry.place.error("the output interval is lost in round-off before the end");
            if self.end.is_infinite() {
                return Err(entry
                    .key_place
                    .error("output at regular times needs `time.end`, or there would be no end of it"));
            }
            return check_end(self.start, self.end, Some(interval)).map_err(too_fine);
        }
        let times = reader.numbers(entry)?;
        let late = times
            .iter()
            .find(|&&time| self.end.is_finite() && check_end(time, self.end, None).is_err())
            .map(|&time| {
                Err(entry.place.error(format!(
                    "output time {} is after the end, {}",
                    Short(time),
                    Short(self.end)
                )))
            });
        self.schedule = Every::times(times);
        self.schedule
            .check(self.start)
            .and(late.unwrap_or(Ok(())))
            .map_err(|error| suspecting_decimal_comma(entry, error))
    }
}
