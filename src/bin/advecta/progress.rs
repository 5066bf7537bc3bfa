//! The log on standard error, and on a terminal the progress bar under it.

use std::io::{IsTerminal, Write};
use std::sync::LazyLock;
use std::time::Duration;

use advecta::{Every, Simulation};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::report::timestamp;

const TICKS: f64 = 1e9;

static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// Ranks never have one, so that all watch their run alike.
fn has_terminal() -> bool {
    advecta::rank_count() == 1
        && std::io::stderr().is_terminal()
        && std::env::var_os("TERM").is_some_and(|kind| kind != "dumb")
}

struct AboveBar;

impl Write for AboveBar {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        BAR.suspend(|| std::io::stderr().write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub fn start_logging(default_level: &str) {
    let mut builder =
        env_logger::Builder::from_env(env_logger::Env::default().default_filter_or(default_level));
    if has_terminal() {
        builder.filter_module("advecta::progress_lines", log::LevelFilter::Off);
    }
    if !advecta::is_first_rank() {
        builder = env_logger::Builder::new();
    }
    builder
        .target(env_logger::Target::Pipe(Box::new(AboveBar)))
        .format(|out, record| match record.level() {
            log::Level::Error => writeln!(out, "error: {}", record.args()),
            log::Level::Warn => writeln!(out, "warning: {}", record.args()),
            _ => writeln!(out, "{}", record.args()),
        })
        .init();
}

/// On a terminal, has a run from `start` to `end` show how far it is.
pub fn with_bar(simulation: Simulation<'_>, start: f64, end: f64) -> Simulation<'_> {
    if !has_terminal() || !log::log_enabled!(log::Level::Info) {
        return simulation;
    }
    let template = if end.is_finite() {
        "{bar:30} {percent:>3}%, {eta} left; {wide_msg}"
    } else {
        "{elapsed}; {wide_msg}"
    };
    BAR.set_style(ProgressStyle::with_template(template).expect("the template is valid"));
    BAR.set_length(TICKS as u64);
    let mut is_first = true;
    simulation.observe(Every::wall_time(Duration::from_millis(200)), move |state| {
        BAR.set_message(format!("t = {} after {} steps", timestamp(state.time()), state.steps()));
        BAR.set_position((TICKS * (state.time() - start) / (end - start)) as u64);
        // What an earlier job has done says nothing about the speed.
        if std::mem::take(&mut is_first) {
            BAR.reset_eta();
            BAR.set_draw_target(ProgressDrawTarget::stderr());
        }
        Ok(())
    })
}

pub fn clear() {
    BAR.finish_and_clear();
    BAR.set_draw_target(ProgressDrawTarget::hidden());
}
