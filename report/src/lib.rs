//! Result folders, and the tables, plots, reports and comparisons made from them.
//!
//! A folder's facts are `manifest.json` and each trial's `trial.json`. All else is made from those.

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
mod kinds;
mod loss;
mod markdown;
mod plot;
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
