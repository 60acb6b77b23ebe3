//! A benchmarking and testbed harness for in-network replication, as a library.
//!
//! A crate that depends on it adds its own protocols to a [`Registry`], and calls [`main`]. The
//! result is a program with every command and testbed of `netlr-bench`.
//!
//! `netlr-bench new DIR` writes such a crate. A protocol is written against [`api`], usually with
//! the parts in [`kit`].
//!
//! ```no_run
//! use netlr_bench::api::Protocol;
//!
//! fn run_with(protocol: Protocol) {
//!     let mut registry = netlr_bench::Registry::new();
//!     registry.add_protocol(protocol);
//!     registry.add_experiment("mine", "{protocol: mine, load.rate: 1k}");
//!     netlr_bench::main(registry)
//! }
//! ```

#![warn(missing_docs)]

mod catalogue;
mod cli;
mod commands;
mod programs;
mod progress;
mod registry;
mod results;
mod status;
mod testbed;
mod traces;
mod trial;
mod version;

use std::process;

use clap::Parser;
use netlr_plan::Check;

use cli::{Cli, Command, P4Command};
use status::{Fatal, Status};
use version::{COMMIT, VERSION};

#[doc(inline)]
pub use netlr_api as api;
#[doc(inline)]
pub use netlr_kit as kit;
pub use registry::Registry;

/// The manual's examples of Rust are compiled and run as tests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/adding-a-protocol.md")]
struct Manual;

/// Reads the command line, carries the command out, and ends the process with its exit status.
///
/// Call it first in your own `main`, and print nothing before. The harness starts this same program
/// again on each host, and talks to it over its standard input and output.
pub fn main(registry: Registry) -> ! {
    let command = Cli::parse().command;
    let installed = registry.install().map_err(Fatal::from);
    let status = match installed.and_then(|()| dispatch(command)) {
        Ok(status) => status,
        Err(Fatal { status, error }) => {
            progress::say(&format!("error: {error:#}"));
            status
        }
    };
    // Returning from `main` would wait for any connection attempt that is still in progress.
    process::exit(status as i32);
}

fn dispatch(command: Command) -> Result<Status, Fatal> {
    match command {
        Command::Run(arguments) => commands::run(&arguments),
        Command::Plan { selection, format } => commands::plan(&selection, format),
        Command::Init(arguments) => commands::init(&arguments),
        Command::New { directory, from } => commands::new(&directory, from.as_deref()),
        Command::Schema { kind } => commands::print_schema(kind),
        Command::Doctor { testbed, format } => commands::doctor(&testbed, format),
        Command::Clean { testbed, dry_run } => commands::clean(&testbed, dry_run),
        Command::Relay => netlr_node::relay::run(),
        Command::List(format) => commands::list(format),
        Command::Copy { name, directory } => commands::copy(&name, &directory),
        Command::Completions { shell } => commands::completions(shell),
        Command::Report {
            directory,
            judging,
            format,
        } => commands::report(&directory, &judging, format),
        Command::Compare {
            base,
            new,
            tolerance,
            format,
        } => commands::compare(&base, &new, tolerance, format),
        Command::Trend {
            directory,
            out,
            tolerance,
            format,
        } => commands::trend(&directory, out.as_deref(), tolerance, format),
        Command::Baseline(arguments) => commands::baseline(&arguments),
        Command::Prune(arguments) => commands::prune(&arguments),
        Command::Explore(arguments) => commands::explore(&arguments),
        Command::Verify {
            history,
            regular,
            authentic,
            format,
        } => {
            let check = if regular {
                Check::Regular
            } else if authentic {
                Check::Authentic
            } else {
                Check::Linearizable
            };
            commands::verify(&history, check, format)
        }
        Command::P4(P4Command::Check { source, format }) => commands::check_p4(&source, format),
        Command::P4(P4Command::Serve(arguments)) => commands::serve_p4(arguments),
        Command::Node => netlr_node::run(VERSION, COMMIT, registry::protocols())
            .map(|()| Status::Success)
            .map_err(Fatal::testbed),
    }
}
