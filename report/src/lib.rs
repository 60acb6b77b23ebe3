//! Result folders, and the tables, plots and report made from them.
//!
//! A folder's facts are `manifest.json` and each trial's `trial.json`. All else is made from those.

mod claims;
mod counters;
mod figures;
mod folder;
mod hlog;
mod html;
mod index;
mod kinds;
mod plot;
mod point;
mod record;
mod table;
mod tables;
mod text;
mod trial_files;
mod violation;

pub use folder::{Folder, Results};
pub use index::{Digest, write_index};
pub use record::{FORMAT, HostRecord, Manifest, Probe, ProgramRecord, Resumption, SwitchKind, TrialRecord};
pub use text::grid;
