//! Tests through the public API and the command. One binary, so that it links once.

mod adaptive;
mod advection;
mod bad_input;
mod batch;
mod blow_up;
mod coefficients;
mod command;
mod conservation;
mod encodings;
mod examples;
mod field_data;
mod fixtures;
mod initial_data;
mod kills;
mod library;
mod linear_solvers;
mod manufactured;
mod orders;
mod paper;
mod pictures;
mod published;
mod results;
mod resuming;
mod stopping;
mod storage;
mod support;
