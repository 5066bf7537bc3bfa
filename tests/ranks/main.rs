//! Runs under Open MPI against runs of one process. `run.sh` installs what they need.

mod agreement;
mod endings;
mod job;
mod programs;
mod resuming;
#[allow(dead_code)]
#[path = "../suite/support.rs"]
mod support;
