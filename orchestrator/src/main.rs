//! The one binary: the commands, the testbeds and the trial loop.

mod catalogue;
mod cli;
mod commands;
mod programs;
mod progress;
mod results;
mod status;
mod testbed;
mod traces;
mod trial;

use std::process;

use clap::Parser;
use netlr_plan::Check;

use cli::{Cli, Command, P4Command};
use status::{Fatal, Status};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const COMMIT: &str = env!("NETLR_COMMIT");

fn main() {
    let status = dispatch(Cli::parse().command).unwrap_or_else(|Fatal { status, error }| {
        progress::say(&format!("error: {error:#}"));
        status
    });
    // Not by returning, which would wait for a connection that is still being tried.
    process::exit(status as i32);
}

fn dispatch(command: Command) -> Result<Status, Fatal> {
    match command {
        Command::Run(arguments) => commands::run(&arguments),
        Command::Plan { selection, format } => commands::plan(&selection, format),
        Command::Init(arguments) => commands::init(&arguments),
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
            let weaker = if regular {
                Some(Check::Regular)
            } else {
                authentic.then_some(Check::Authentic)
            };
            commands::verify(&history, weaker.unwrap_or(Check::Linearizable), format)
        }
        Command::P4(P4Command::Check { source, format }) => commands::check_p4(&source, format),
        Command::P4(P4Command::Serve(arguments)) => commands::serve_p4(arguments),
        Command::Node => netlr_node::run(VERSION, COMMIT)
            .map(|()| Status::Success)
            .map_err(Fatal::testbed),
    }
}
