//! `[time]`, `[solver]` and `[output]`.

use std::path::PathBuf;

use super::reader::{Reader, suspecting_decimal_comma};
use super::tree::Section;
use crate::error::{Result, require_positive};
use crate::linear::Linear;
use crate::scheme::Scheme;
use crate::simulation::{Every, check_end};
use crate::text::Short;

#[derive(Clone)]
pub(super) struct Settings {
    pub start: f64,
    pub end: f64,
    pub step: Option<f64>,
    pub scheme: Scheme,
    pub linear: Linear,
    pub output: Option<PathBuf>,
    pub schedule: Every,
    /// How many intervals each of the file's is cut into.
    pub refinement: usize,
}

impl Settings {
    pub fn read(reader: &mut Reader, root: &Section<'_>, refinement: usize) -> Result<Self> {
        let time = root.required("time")?.section(&["end", "start", "step", "scheme"])?;
        let start = time.optional("start").map_or(Ok(0.0), |start| reader.number(start))?;
        let end = reader.number(time.required("end")?)?;
        let step =
            time.optional("step").map(|step| require_positive("time.step", "the step", reader.number(step)?));
        let step = step.transpose()?;
        check_end(start, end, step)?;

        let solver = root.optional("solver").map(|solver| solver.section(&["linear"])).transpose()?;
        let mut settings = Self {
            start,
            end,
            step,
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
            return check_end(self.start, self.end, Some(interval)).map_err(too_fine);
        }
        let times = reader.numbers(entry)?;
        let late = times.iter().find(|&&time| check_end(time, self.end, None).is_err()).map(|&time| {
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
