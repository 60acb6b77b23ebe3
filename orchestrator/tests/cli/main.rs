//! The binary, on `local` and `sim`.

mod commands;
mod local;
mod readers;
#[path = "../support/mod.rs"]
mod support;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");
