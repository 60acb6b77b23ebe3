//! The binary, on `local` and `sim`.

mod commands;
mod faults;
mod local;
mod paper;
mod readers;
mod redis;
#[path = "../support/mod.rs"]
mod support;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");
