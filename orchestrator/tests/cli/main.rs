//! The binary, on `local` and `sim`.

mod bfrt;
mod commands;
mod compiler;
mod faults;
mod init;
mod local;
mod paper;
mod readers;
mod redis;
mod resume;
#[path = "../support/mod.rs"]
mod support;
mod workloads;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");
