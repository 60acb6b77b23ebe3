//! Checks that stored results belong to the same experiment, so that a run may resume them.

use anyhow::{Result, bail};
use netlr_plan::Experiment;
use netlr_report::{Folder, Manifest, ProgramRecord};
use serde_json::{Value, json};

use crate::commands::plan::PlannedExperiment;
use crate::programs::Program;
use crate::progress::say;
use crate::testbed::TestbedChoice;

/// Returns everything that determines the results. A file is identified by its hash, not by its
/// path.
fn fingerprint(
    experiment: &Experiment,
    programs: &[ProgramRecord],
    traces: &[ProgramRecord],
) -> Value {
    let mut experiment = Experiment {
        set: Vec::new(),
        notes: Vec::new(),
        ..experiment.clone()
    };
    for trial in &mut experiment.trials {
        trial.settings = trial.settings.clone().without_folders();
    }
    let hashes =
        |files: &[ProgramRecord]| Vec::from_iter(files.iter().map(|file| file.sha256.clone()));
    json!({"experiment": experiment, "programs": hashes(programs), "traces": hashes(traces)})
}

/// Describes the first place at which two values differ. `path` leads to the values.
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

/// Fails if the experiment or the kind of testbed has changed since `stored` was written.
pub fn check(
    folder: &Folder,
    stored: &Manifest,
    planned: &PlannedExperiment,
    choice: &TestbedChoice,
) -> Result<()> {
    let programs: Vec<ProgramRecord> = planned.programs.all().map(Program::record).collect();
    let old = fingerprint(&stored.experiment, &stored.programs, &stored.traces);
    // A testbed file may change, so that a lost host can be replaced.
    let is_same_testbed = match choice {
        TestbedChoice::File(_) => stored.hosts.iter().any(|host| host.address.is_some()),
        _ => stored.testbed == choice.name(),
    };
    let change = if is_same_testbed {
        let new = fingerprint(&planned.experiment, &programs, &planned.traces);
        difference("", &old, &new)
    } else {
        Some(format!(
            "it ran on {}, and this is {}",
            stored.testbed,
            choice.name()
        ))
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
