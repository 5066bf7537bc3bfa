//! Tests through the public API and the command. One binary, so that it links once.

mod bad_input;
mod blow_up;
mod command;
mod encodings;
mod examples;
mod library;
mod orders;
mod paper;
mod published;
mod results;
mod support;
