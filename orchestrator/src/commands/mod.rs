//! One module for each command.

mod clean;
mod doctor;
mod explore;
mod init;
mod list;
mod p4;
mod plan;
mod run;
mod verify;

use std::path::Path;

use netlr_checker::Verdict;
use netlr_report::{Digest, Folder, Results};

use crate::progress::print;
use crate::status::{Fatal, Status};
pub use clean::clean;
pub use doctor::doctor;
pub use explore::explore;
pub use init::{init, print_schema};
pub use list::list;
pub use p4::{check_p4, serve_p4};
pub use plan::plan;
pub use run::run;
pub use verify::verify;

pub fn report(directory: &Path) -> Result<Status, Fatal> {
    let folders = Folder::find(directory)?;
    let (statuses, digests): (Vec<Status>, Vec<Digest>) =
        folders.iter().map(publish).collect::<Result<_, _>>()?;
    if folders.iter().any(|folder| folder.path() != directory) {
        print(&netlr_report::write_index(directory, &digests).map_err(Fatal::testbed)?);
    }
    Ok(statuses.into_iter().fold(Status::Success, Status::and))
}

/// Builds a folder's report, prints its table, and returns the status that its results call for.
fn publish(folder: &Folder) -> Result<(Status, Digest), Fatal> {
    let results = folder.read()?;
    let digest = folder.report(&results).map_err(Fatal::testbed)?;
    print(&format!("{}\nReport: {}\n\n", digest.text, folder.report_path().display()));
    let claims = if digest.lacks_a_trial() { Status::Inconclusive } else { Status::Success };
    Ok((status_of(&results).and(claims), digest))
}

fn status_of(results: &Results) -> Status {
    let complete = results.trials.len() == results.manifest.experiment.trials.len();
    let statuses = results.trials.iter().map(|record| match &record.verdict {
        Some(Verdict::Violation(_)) => Status::Finding,
        // What the harness lost is not the protocol's failure to recover.
        _ if record.measurement.recovery.stall().is_some() => {
            if record.invalid.is_none() {
                Status::Finding
            } else {
                Status::Inconclusive
            }
        }
        Some(Verdict::Unknown(_)) => Status::Inconclusive,
        Some(Verdict::Linearizable) | None => Status::Success,
    });
    statuses.fold(if complete { Status::Success } else { Status::Inconclusive }, Status::and)
}
