//! The one binary: the commands, the testbeds and the trial loop.

mod catalogue;
mod cli;
mod commands;
mod programs;
mod progress;
mod status;
mod testbed;
mod traces;
mod trial;

use std::process;

use clap::Parser;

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
        Command::Plan(arguments) => commands::plan(&arguments),
        Command::Init(arguments) => commands::init(&arguments),
        Command::Schema { kind } => commands::print_schema(kind),
        Command::Doctor { testbed } => commands::doctor(&testbed),
        Command::Clean { testbed, dry_run } => commands::clean(&testbed, dry_run),
        Command::Relay => netlr_node::relay::run(),
        Command::List => commands::list(),
        Command::Report { directory } => commands::report(&directory),
        Command::Explore(arguments) => commands::explore(&arguments),
        Command::Verify { history } => commands::verify(&history),
        Command::P4(P4Command::Check(arguments)) => commands::check_p4(&arguments),
        Command::P4(P4Command::Serve(arguments)) => commands::serve_p4(arguments),
        Command::Node => netlr_node::run(VERSION, COMMIT).map(|()| Status::Success).map_err(Fatal::testbed),
    }
}
