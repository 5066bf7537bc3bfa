//! The options of every subcommand that reads a problem file.

use std::path::PathBuf;

use advecta::{ProblemFile, Result, Simulation};

#[derive(clap::Args, Clone)]
pub struct ProblemOptions {
    /// The problem file (TOML)
    pub file: PathBuf,

    /// Change a value of the file, as in --set time.step=1e-3
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,

    /// Remove a key of the file, as in --unset grid.tolerance
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,

    /// The number of threads, for each MPI rank [default: the CPUs that the process may use]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,

    /// Print one JSON object on standard output
    #[arg(long)]
    pub json: bool,
}

impl ProblemOptions {
    pub fn read(&self) -> Result<ProblemFile> {
        let removals: Vec<String> = self.unset.iter().map(|key| format!("!{key}")).collect();
        ProblemFile::read(
            &self.file,
            &removals.iter().chain(&self.set).map(String::as_str).collect::<Vec<_>>(),
        )
    }

    pub fn simulation<'a>(&self, file: &ProblemFile) -> Simulation<'a> {
        match self.threads {
            Some(threads) => file.simulation().threads(threads),
            None => file.simulation(),
        }
    }
}
