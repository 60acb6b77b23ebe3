//! Result folders, and the tables, plots, reports and comparisons made from them.
//!
//! A folder's facts are `manifest.json` and each trial's `trial.json`. All else is made from those.

mod archive;
mod checks;
mod claims;
mod compare;
mod counters;
mod digest;
mod escape;
mod estimate;
mod figures;
mod files;
mod folder;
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
mod prune;
mod record;
mod recovery;
mod results;
mod run;
mod table;
mod tables;
mod text;
mod trend;
mod trial_files;
mod warnings;

pub use archive::Archive;
pub use checks::Outcome;
pub use compare::Comparison;
pub use digest::Digest;
pub use escape::file_name;
pub use folder::Folder;
pub use headline::{Headline, Rating};
pub use record::{
    FORMAT, HostRecord, Manifest, Probe, ProgramRecord, Resumption, SwitchKind, TrialRecord,
};
pub use results::Results;
pub use run::Run;
pub use text::grid;
pub use trend::Trend;
