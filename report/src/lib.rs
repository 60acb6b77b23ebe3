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
mod figures;
mod files;
mod folder;
mod hlog;
mod html;
mod junit;
mod kinds;
mod markdown;
mod plot;
mod point;
mod prune;
mod record;
mod run;
mod table;
mod tables;
mod text;
mod trend;
mod trial_files;

pub use archive::Archive;
pub use checks::Outcome;
pub use compare::Comparison;
pub use digest::Digest;
pub use escape::file_name;
pub use folder::{Folder, Results};
pub use record::{FORMAT, HostRecord, Manifest, Probe, ProgramRecord, Resumption, SwitchKind, TrialRecord};
pub use run::Run;
pub use text::grid;
pub use trend::Trend;
