//! The command line's arguments. The doc comments here are the text of `--help`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;
use netlr_plan::{Login, units};

use crate::results::Format;

/// Benchmarks in-network replication protocols on a laptop, over SSH, or in a simulator.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 success, 1 a finding, 2 bad input, 3 a testbed failure or an unknown verdict."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run experiments, and write their results and report
    Run(Run),
    /// Check experiments, and print their trials and the time they will take
    Plan {
        #[command(flatten)]
        selection: Selection,
        #[command(flatten)]
        format: Format,
    },
    /// Write a commented experiment or, with --hosts, a testbed file
    Init(Init),
    /// Write a Rust crate with a protocol of your own, and every command of this tool
    New {
        /// A new or empty folder. The protocol is named after it
        #[arg(value_name = "DIR")]
        directory: PathBuf,
        /// Where the crate finds netlr-bench's source [default: the folder that this binary was built from]
        #[arg(long, value_name = "PATH_OR_GIT_URL")]
        from: Option<String>,
    },
    /// Print a JSON Schema, with which an editor completes a file
    Schema { kind: FileKind },
    /// Check every host and the switch, and say how to fix what fails
    Doctor {
        #[arg(long, default_value = "local", value_name = "local|FILE")]
        testbed: String,
        #[command(flatten)]
        format: Format,
    },
    /// Remove what runs have left on a testbed's hosts
    Clean {
        #[arg(long, value_name = "FILE")]
        testbed: PathBuf,
        /// Only list it
        #[arg(long)]
        dry_run: bool,
    },
    /// List the protocols, and the built-in experiments and programs
    List(Format),
    /// Copy a built-in experiment, suite, P4 program or example testbed into a folder, to edit it
    Copy {
        /// As `list` shows it, such as `quickstart`, `nightly`, `netlr.p4` or `testbeds/cluster`
        name: String,
        #[arg(default_value = ".", value_name = "DIR")]
        directory: PathBuf,
    },
    /// Rebuild the tables, plots and report of a result folder, or of a folder of them
    #[command(mut_arg("share", |tolerance| tolerance.requires("baseline")))]
    Report {
        directory: PathBuf,
        #[command(flatten)]
        judging: Judging,
        #[command(flatten)]
        format: Format,
    },
    /// Find regressions between two runs
    Compare {
        base: PathBuf,
        new: PathBuf,
        #[command(flatten)]
        tolerance: Tolerance,
        #[command(flatten)]
        format: Format,
    },
    /// Plot the runs under a folder over time, and find where they changed
    Trend {
        directory: PathBuf,
        /// Where to write trend.html and its plots [default: that folder]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        #[command(flatten)]
        tolerance: Tolerance,
        #[command(flatten)]
        format: Format,
    },
    /// Show, pin or advance the run that an archive's new runs are compared with
    Baseline(Baseline),
    /// Remove the histories and logs of an archive's old runs
    Prune(Prune),
    /// Search simulated hostile networks for a run that breaks a protocol
    Explore(Explore),
    /// Check a history file for linearizability
    Verify {
        history: PathBuf,
        /// Check only that each read sees every write that completed before it
        #[arg(long)]
        regular: bool,
        /// Check only that each read returns a value whose write had begun
        #[arg(long, conflicts_with = "regular")]
        authentic: bool,
        #[command(flatten)]
        format: Format,
    },
    /// Work with P4 programs
    #[command(subcommand)]
    P4(P4Command),
    /// Print a script with which a shell completes commands and flags
    Completions { shell: Shell },
    /// Serve as an agent. The orchestrator starts this itself
    #[command(hide = true)]
    Node,
    /// Start agents, and carry their streams. The orchestrator starts this itself
    #[command(hide = true)]
    Relay,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum FileKind {
    Experiment,
    Testbed,
}

#[derive(Args)]
pub struct Init {
    /// [default: experiment.yaml, or testbed.yaml]
    pub file: Option<PathBuf>,
    /// The machines to probe, as SSH aliases or [USER@]HOST[:PORT]. The first gets the switch
    #[arg(long, value_name = "HOST", num_args = 1.., value_delimiter = ',')]
    pub hosts: Vec<Login>,
    /// A private key to try first
    #[arg(long, value_name = "FILE", requires = "hosts")]
    pub identity_file: Option<PathBuf>,
    /// In place of ~/.ssh/known_hosts
    #[arg(long, value_name = "FILE", requires = "hosts")]
    pub known_hosts: Option<PathBuf>,
    /// In place of ~/.ssh/config
    #[arg(long, value_name = "FILE", requires = "hosts")]
    pub ssh_config: Option<PathBuf>,
}

#[derive(Args)]
pub struct Selection {
    /// Experiment files, folders of them, or built-in names
    #[arg(required = true, value_name = "EXPERIMENT")]
    pub experiments: Vec<String>,
    /// Where to run
    #[arg(long, default_value = "local", value_name = "local|sim|FILE")]
    pub testbed: String,
    /// Override a key, as in `load.rate=5k` or `sweep.replicas=[2,4]`
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// Multiply every rate and capacity by X, and divide the timeout by it
    #[arg(
        long,
        default_value_t = 1.0,
        value_name = "X",
        allow_negative_numbers = true
    )]
    pub scale: f64,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub selection: Selection,
    /// The result folder, which must be new or empty unless it is resumed [default: results/NAME-TIME]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Add the run to this folder of dated runs, and compare it with the baseline there [default for `nightly`: results/nightly-TESTBED]
    #[arg(long, value_name = "DIR", conflicts_with = "out")]
    pub archive: Option<PathBuf>,
    #[command(flatten)]
    pub judging: Judging,
    /// Run only the trials that the result folder lacks. With no --out, that is the experiment's latest
    #[arg(long)]
    pub resume: bool,
    /// How often to try a trial again that the testbed broke
    #[arg(long, default_value_t = 2, value_name = "N")]
    pub retries: u8,
    /// If someone else has the testbed, wait for it; with a time, for that long at most
    #[arg(long, value_name = "TIME", num_args = 0..=1, value_parser = parse_duration)]
    #[arg(
        default_value = "0",
        default_missing_value = "720h",
        hide_default_value = true
    )]
    pub wait: Duration,
    /// Write every checked trial's history, and not only those with a violation
    #[arg(long)]
    pub keep_history: bool,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
pub struct Judging {
    /// Compare with this run. A regression is a finding
    #[arg(long, value_name = "DIR")]
    pub baseline: Option<PathBuf>,
    #[command(flatten)]
    pub tolerance: Tolerance,
}

#[derive(Args, Clone, Copy)]
pub struct Tolerance {
    /// A change of up to this share counts as none
    #[arg(long = "tolerance", default_value = "3%", value_name = "SHARE", value_parser = units::parse_ratio)]
    pub share: f64,
}

#[derive(Args)]
pub struct Baseline {
    pub archive: PathBuf,
    /// Make this run the baseline: one of the archive's by its name, or any result folder
    #[arg(long, value_name = "RUN")]
    pub pin: Option<PathBuf>,
    /// Make it the newest run that is whole, valid and free of violations
    #[arg(long, conflicts_with = "pin")]
    pub advance: bool,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
pub struct Prune {
    pub archive: PathBuf,
    /// Leave this many of the newest runs as they are. The baseline, and trials with a violation, always stay
    #[arg(long, default_value_t = 14, value_name = "N")]
    pub keep: usize,
    /// Only list what would go
    #[arg(long)]
    pub dry_run: bool,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
pub struct Explore {
    #[arg(long, value_name = "NAME")]
    pub protocol: String,
    /// How many seeds to try
    #[arg(long, default_value_t = 1000, value_name = "N", value_parser = clap::value_parser!(u64).range(1..1 << 40))]
    pub seeds: u64,
    /// The first seed
    #[arg(long, default_value_t = 1, value_name = "S", value_parser = clap::value_parser!(u64).range(..1 << 52))]
    pub seed: u64,
    /// Fix a key in every run, as in `switch.program=mine.p4`
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// Where to write the experiment that replays a failure [default: results/explore-NAME-SEED.yaml]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Subcommand)]
pub enum P4Command {
    /// Compile a program for the software switch, and list its tables, registers and counters
    Check {
        #[command(flatten)]
        source: P4Source,
        #[command(flatten)]
        format: Format,
    },
    /// Run a program as a live switch on Linux interfaces, and serve BF Runtime
    Serve(P4Serve),
}

#[derive(Args)]
pub struct P4Serve {
    #[command(flatten)]
    pub source: P4Source,
    /// Where to serve BF Runtime, which has no authentication
    #[arg(long, default_value = "127.0.0.1:50052", value_name = "ADDR")]
    pub grpc: SocketAddr,
    /// Attach a device port to an interface. This needs root or CAP_NET_RAW
    #[arg(long, value_name = "N=INTERFACE", value_parser = parse_port)]
    pub port: Vec<(u16, String)>,
    /// What clients call the program [default: the file's name, without `.p4`]
    #[arg(long)]
    pub name: Option<String>,
    /// Write every frame to a new pcapng file
    #[arg(long, value_name = "FILE")]
    pub pcap: Option<PathBuf>,
    /// Print each packet's look-ups and register accesses
    #[arg(long)]
    pub trace: bool,
    /// Say on this TCP port that the switch is ready, as bf_switchd does on 7777
    #[arg(long, value_name = "PORT")]
    pub status_port: Option<u16>,
}

fn parse_duration(text: &str) -> Result<Duration, String> {
    units::parse_time(text).map(Duration::from_nanos)
}

fn parse_port(text: &str) -> Result<(u16, String), String> {
    if let Some((number, interface)) = text.split_once('=')
        && let Ok(number) = number.parse()
    {
        return Ok((number, interface.into()));
    }
    Err("it must be a device port and an interface, as in `0=veth0`".into())
}

#[derive(Args)]
pub struct P4Source {
    pub file: PathBuf,
    /// Look for included files here too
    #[arg(short = 'I', value_name = "DIR")]
    pub include: Vec<PathBuf>,
    /// Define a macro
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    pub define: Vec<String>,
}
