//! Whether a stored result is of the same experiment, so that a run may go on with it.

use anyhow::{Result, bail};
use netlr_plan::Experiment;
use netlr_report::{Folder, Manifest, ProgramRecord};
use serde_json::{Value, json};

use crate::commands::plan::Planned;
use crate::programs::Program;
use crate::progress::say;
use crate::testbed::Choice;

/// All that decides the results. Files count by their contents, wherever they are now.
fn essence(experiment: &Experiment, programs: &[ProgramRecord], traces: &[ProgramRecord]) -> Value {
    let mut experiment = Experiment {
        set: Vec::new(),
        notes: Vec::new(),
        ..experiment.clone()
    };
    for settings in experiment
        .trials
        .iter_mut()
        .map(|trial| &mut trial.settings)
    {
        *settings = settings.clone().without_folders();
    }
    let hashes =
        |files: &[ProgramRecord]| Vec::from_iter(files.iter().map(|file| file.sha256.clone()));
    json!({"experiment": experiment, "programs": hashes(programs), "traces": hashes(traces)})
}

/// The first place at which two values differ.
fn difference(path: &str, old: &Value, new: &Value) -> Option<String> {
    match (old, new) {
        _ if old == new => None,
        (Value::Object(old), Value::Object(new)) if old.keys().eq(new.keys()) => old
            .iter()
            .find_map(|(key, value)| difference(&format!("{path}.{key}"), value, &new[key])),
        (Value::Array(old), Value::Array(new)) if old.len() != new.len() => Some(format!(
            "`{}` had {} items, and has {} now",
            &path[1..],
            old.len(),
            new.len()
        )),
        (Value::Array(old), Value::Array(new)) => (0..old.len())
            .find_map(|index| difference(&format!("{path}[{index}]"), &old[index], &new[index])),
        _ => Some(format!("`{}` was {old}, and is {new} now", &path[1..])),
    }
}

pub fn check(folder: &Folder, stored: &Manifest, planned: &Planned, choice: &Choice) -> Result<()> {
    let programs: Vec<ProgramRecord> = planned.programs.all().map(Program::record).collect();
    let old = essence(&stored.experiment, &stored.programs, &stored.traces);
    // A testbed file may change, so that a lost host can be replaced.
    let is_alike = match choice {
        Choice::File(_) => stored.hosts.iter().any(|host| host.address.is_some()),
        _ => stored.testbed == choice.name(),
    };
    let change = match is_alike {
        false => Some(format!(
            "it ran on {}, and this is {}",
            stored.testbed,
            choice.name()
        )),
        true => difference(
            "",
            &old,
            &essence(&planned.experiment, &programs, &planned.traces),
        ),
    };
    if let Some(change) = change {
        bail!(
            "cannot resume {}, since the experiment has changed: {change}. Undo that, or name another folder with --out",
            folder.path().display()
        );
    }
    Ok(())
}

/// Moves each stored trial that is damaged, or of another run, out of the way, so that it runs again.
pub fn set_aside_foreign_trials(folder: &Folder, manifest: &Manifest) -> Result<()> {
    for trial in &manifest.experiment.trials {
        if let Err(error) = folder.checked_trial(manifest, trial) {
            say(&format!(
                "warning: {error:#}. It is set aside, and the trial runs again"
            ));
            folder.begin_trial(&trial.id)?;
        }
    }
    Ok(())
}
