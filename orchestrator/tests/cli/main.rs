//! The binary, on `local` and `sim`.

mod bfrt;
mod commands;
mod compare;
mod compiler;
mod docs;
mod faults;
mod figures;
mod findings;
mod formats;
mod frozen;
mod init;
mod laws;
mod local;
mod nightly;
mod pages;
mod paper;
mod readers;
mod resume;
mod shell;
mod stores;
#[path = "../support/mod.rs"]
mod support;
mod workloads;

use support::PROJECT;
