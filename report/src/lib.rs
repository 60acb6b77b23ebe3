//! Result folders, and the tables, plots, reports and comparisons made from them.
//!
//! A folder's source data are `manifest.json` and each trial's `trial.json`. Everything else is
//! derived from them. A *trial* is one measurement. A *point* is one combination of the swept
//! values, with its repeated trials merged. A *run* is one experiment, or a suite of them.
//!
//! The data flow through the modules in this order:
//!
//! 1. `folder`, `trial_files` and `results` store the `record`s and read them back.
//! 2. `point` turns records into `estimate`s.
//! 3. `claims` and `checks` judge the points and the trials.
//! 4. `generate` writes one experiment's `tables`, `figures` and `html`, and returns a `digest`.
//! 5. `conclude` writes the files that cover the whole `run`.
//!
//! `compare` compares two runs, and `trend` follows the runs of an `archive` over time.

mod archive;
mod cells;
mod checks;
mod claims;
mod compare;
mod conclude;
mod counters;
mod differences;
mod digest;
mod escape;
mod estimate;
mod evidence;
mod figures;
mod file_names;
mod files;
mod folder;
mod format;
mod generate;
mod goodput;
mod headline;
mod hlog;
mod html;
mod junit;
mod loss;
mod markdown;
mod plot;
mod plot_kinds;
mod point;
mod probe;
mod prune;
mod record;
mod recovery;
mod results;
mod run;
mod table;
mod tables;
mod terminal;
mod trend;
mod trial_files;
mod warnings;

pub use archive::Archive;
pub use checks::Outcome;
pub use compare::Comparison;
pub use digest::Digest;
pub use escape::file_name;
pub use folder::Folder;
pub use format::grid;
pub use headline::{Headline, Rating};
pub use record::{
    FORMAT, HostRecord, Manifest, Probe, ProgramRecord, Resumption, SwitchKind, TrialRecord,
};
pub use results::Results;
pub use run::Run;
pub use trend::Trend;
