//! The `plan` command, and the checks that `run` makes before it starts anything.

use std::collections::BTreeSet;

use anyhow::Result;
use netlr_loadgen::RateSearch;
use netlr_plan::units::seconds;
use netlr_plan::{Experiment, Overrides, Pace, Trial, Unit};
use netlr_report::{ProgramRecord, grid};
use serde_json::{Value, json};

use crate::cli::Selection;
use crate::programs::Programs;
use crate::progress::show_seconds;
use crate::registry;
use crate::results::Format;
use crate::status::{Fatal, Status};
use crate::testbed::TestbedChoice;
use crate::{catalogue, traces};

/// The number of requests that are read from a trace to check its format.
const TRACE_SAMPLE: usize = 1000;
/// The time that it takes to start and stop the agents of one run.
const RUN_OVERHEAD_S: f64 = 0.25;
/// Operations that one core simulates in a second, roughly.
const SIMULATED_RATE: f64 = 500_000.0;
/// The rate that a time estimate assumes when only the run will show the real one.
const GUESSED_RATE: f64 = 40_000.0;

/// An experiment that has been checked, with its compiled programs.
pub struct PlannedExperiment {
    pub experiment: Experiment,
    pub programs: Programs,
    pub traces: Vec<ProgramRecord>,
    /// The text of the experiment file.
    pub text: String,
}

/// Plans and checks the selected experiments, and compiles their programs.
pub fn prepare(selection: &Selection) -> Result<(TestbedChoice, Vec<PlannedExperiment>)> {
    let choice = TestbedChoice::parse(&selection.testbed)?;
    let overrides = Overrides {
        set: selection.set.clone(),
        scale: selection.scale,
    };
    let mut planned = Vec::new();
    for name in &selection.experiments {
        for document in catalogue::find(name)? {
            let mut experiment =
                Experiment::plan(&document, &overrides, choice.clock(), registry::protocols())?;
            let names = BTreeSet::from_iter(
                experiment
                    .trials
                    .iter()
                    .map(|trial| &*trial.settings.protocol),
            );
            experiment
                .notes
                .extend(names.into_iter().filter_map(registry::replacement_note));
            for trial in &experiment.trials {
                traces::load(&mut trial.settings.clone(), TRACE_SAMPLE)?;
            }
            if let TestbedChoice::File(testbed) = &choice {
                for trial in &experiment.trials {
                    testbed.place(&trial.settings)?;
                }
            }
            let programs =
                Programs::compile(experiment.trials.iter().map(|trial| &trial.settings))?;
            programs.warn();
            planned.push(PlannedExperiment {
                programs,
                traces: traces::records(&experiment)?,
                experiment,
                text: document.text().into(),
            });
        }
    }
    Ok((choice, planned))
}

/// Estimates how long a trial takes.
pub fn expected_seconds(trial: &Trial, choice: &TestbedChoice) -> f64 {
    let load = &trial.settings.load;
    let runs = match load.pace {
        Pace::Max => f64::from(RateSearch::USUAL_PROBES),
        _ => 1.0,
    };
    match choice {
        TestbedChoice::Sim => {
            runs * seconds(load.end_ns()) * load.mean_rate().unwrap_or(GUESSED_RATE)
                / SIMULATED_RATE
                / choice.workers() as f64
        }
        _ => runs * (seconds(load.end_ns()) + RUN_OVERHEAD_S),
    }
}

fn total_seconds(experiment: &Experiment, choice: &TestbedChoice) -> f64 {
    let trials = experiment.trials.iter();
    trials.map(|trial| expected_seconds(trial, choice)).sum()
}

fn as_json(planned: &PlannedExperiment, choice: &TestbedChoice) -> Value {
    let experiment = &planned.experiment;
    let trial = |trial: &Trial| {
        let values = trial
            .swept
            .iter()
            .map(|value| value.number().map_or(json!(value.to_string()), Value::from));
        let swept: Value = experiment.swept.iter().zip(values).collect();
        json!({"trial": trial.id, "repeat": trial.repeat, "swept": swept, "settings": trial.settings})
    };
    json!({
        "name": experiment.name,
        "notes": experiment.notes,
        "warnings": planned.programs.warnings(),
        "seconds": total_seconds(experiment, choice),
        "trials": experiment.trials.iter().map(trial).collect::<Value>(),
    })
}

/// Returns a header, and one row for each trial.
fn trial_table(experiment: &Experiment) -> Vec<Vec<String>> {
    let has_fixed_column = |key: &str| {
        matches!(
            key,
            "protocol" | "replicas" | "load.rate" | "load.concurrency" | "check"
        )
    };
    let extra_axes: Vec<usize> = (0..experiment.swept.len())
        .filter(|axis| !has_fixed_column(&experiment.swept[*axis]))
        .collect();
    let mut header = ["trial", "protocol", "replicas", "repeat", "load", "check"]
        .map(String::from)
        .to_vec();
    header.extend(
        extra_axes
            .iter()
            .map(|axis| experiment.swept[*axis].clone()),
    );
    let mut rows = vec![header];
    for trial in &experiment.trials {
        let settings = &trial.settings;
        let load = match settings.load.pace {
            Pace::Rate(rate) => format!("{}/s", Unit::PerSecond.show(rate)),
            Pace::Max => "max".into(),
            Pace::Concurrency(workers) => format!("{workers} at once"),
        };
        let mut row = vec![
            trial.id.clone(),
            settings.protocol.clone(),
            settings.replicas.to_string(),
            trial.repeat.to_string(),
            load,
            settings.check.name().into(),
        ];
        row.extend(extra_axes.iter().map(|axis| trial.swept[*axis].to_string()));
        rows.push(row);
    }
    rows
}

pub fn plan(selection: &Selection, format: Format) -> Result<Status, Fatal> {
    let (choice, planned) = prepare(selection)?;
    format.json(|| {
        let experiments: Value = planned.iter().map(|one| as_json(one, &choice)).collect();
        json!({"experiments": experiments})
    });
    for (index, PlannedExperiment { experiment, .. }) in planned.iter().enumerate() {
        let time = show_seconds(total_seconds(experiment, &choice));
        let count = experiment.trials.len();
        let gap = if index > 0 { "\n" } else { "" };
        let trials = if count == 1 { "trial" } else { "trials" };
        format.text(&format!(
            "{gap}{}\n{}: {count} {trials}, about {time} on {}\n",
            grid(&trial_table(experiment)),
            experiment.name,
            choice.name()
        ));
        for note in &experiment.notes {
            format.text(&format!("note: {note}\n"));
        }
    }
    Ok(Status::Success)
}
