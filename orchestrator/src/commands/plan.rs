//! `plan`, and the checks that `run` makes before it starts anything.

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
use crate::testbed::Choice;
use crate::{catalogue, traces};

/// How much of a trace is read to see that it is one.
const TRACE_SAMPLE: usize = 1000;
/// Starting and stopping the agents of one run.
const RUN_OVERHEAD_S: f64 = 0.25;
/// Operations that one core simulates in a second, roughly.
const SIMULATED_RATE: f64 = 500_000.0;
/// Stands in for a rate that only the run will show.
const GUESSED_RATE: f64 = 40_000.0;

pub struct Planned {
    pub experiment: Experiment,
    pub programs: Programs,
    pub traces: Vec<ProgramRecord>,
    /// The file as it was written.
    pub text: String,
}

pub fn prepare(selection: &Selection) -> Result<(Choice, Vec<Planned>)> {
    let choice = Choice::parse(&selection.testbed)?;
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
            if let Choice::File(testbed) = &choice {
                experiment
                    .trials
                    .iter()
                    .try_for_each(|trial| testbed.place(&trial.settings).map(drop))?;
            }
            let programs =
                Programs::compile(experiment.trials.iter().map(|trial| &trial.settings))?;
            programs.warn();
            planned.push(Planned {
                programs,
                traces: traces::records(&experiment)?,
                experiment,
                text: document.text().into(),
            });
        }
    }
    Ok((choice, planned))
}

/// How long a trial should take.
pub fn expected_seconds(trial: &Trial, choice: &Choice) -> f64 {
    let load = &trial.settings.load;
    let runs = f64::from(if load.pace == Pace::Max {
        RateSearch::USUAL_PROBES
    } else {
        1
    });
    match choice {
        Choice::Sim => {
            runs * seconds(load.end_ns()) * load.mean_rate().unwrap_or(GUESSED_RATE)
                / SIMULATED_RATE
                / choice.workers() as f64
        }
        _ => runs * (seconds(load.end_ns()) + RUN_OVERHEAD_S),
    }
}

fn as_json(
    Planned {
        experiment,
        programs,
        ..
    }: &Planned,
    choice: &Choice,
) -> Value {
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
        "warnings": programs.warnings(),
        "seconds": experiment.trials.iter().map(|trial| expected_seconds(trial, choice)).sum::<f64>(),
        "trials": experiment.trials.iter().map(trial).collect::<Value>(),
    })
}

pub fn plan(selection: &Selection, format: Format) -> Result<Status, Fatal> {
    let (choice, planned) = prepare(selection)?;
    format
        .json(|| json!({"experiments": planned.iter().map(|one| as_json(one, &choice)).collect::<Value>()}));
    for (index, Planned { experiment, .. }) in planned.iter().enumerate() {
        let shown: Vec<usize> = (0..experiment.swept.len())
            .filter(|index| {
                !matches!(
                    &*experiment.swept[*index],
                    "protocol" | "replicas" | "load.rate" | "load.concurrency" | "check"
                )
            })
            .collect();
        let header = ["trial", "protocol", "replicas", "repeat", "load", "check"].map(String::from);
        let mut rows = vec![
            header
                .into_iter()
                .chain(shown.iter().map(|index| experiment.swept[*index].clone()))
                .collect::<Vec<_>>(),
        ];
        for trial in &experiment.trials {
            let settings = &trial.settings;
            let load = match settings.load.pace {
                Pace::Rate(rate) => format!("{}/s", Unit::PerSecond.show(rate)),
                Pace::Max => "max".into(),
                Pace::Concurrency(workers) => format!("{workers} at once"),
            };
            let check = settings.check.name();
            let cells = [
                trial.id.clone(),
                settings.protocol.clone(),
                settings.replicas.to_string(),
                trial.repeat.to_string(),
                load,
                check.into(),
            ];
            rows.push(
                cells
                    .into_iter()
                    .chain(shown.iter().map(|index| trial.swept[*index].to_string()))
                    .collect(),
            );
        }
        let time = show_seconds(
            experiment
                .trials
                .iter()
                .map(|trial| expected_seconds(trial, &choice))
                .sum(),
        );
        let count = experiment.trials.len();
        let gap = if index > 0 { "\n" } else { "" };
        let trials = if count == 1 { "trial" } else { "trials" };
        format.text(&format!(
            "{gap}{}\n{}: {count} {trials}, about {time} on {}\n",
            grid(&rows),
            experiment.name,
            choice.name()
        ));
        experiment
            .notes
            .iter()
            .for_each(|note| format.text(&format!("note: {note}\n")));
    }
    Ok(Status::Success)
}
