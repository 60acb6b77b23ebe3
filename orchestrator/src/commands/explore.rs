//! The `explore` command, which searches simulated runs for one that breaks a protocol.

use std::fs::{self, File};
use std::io::Write;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use netlr_checker::file::Names;
use netlr_plan::{Clock, Document, Experiment, Overrides, Pace, Settings};
use netlr_sim::explore::{Exploration, Explorer, Failure};
use serde_json::{Value, json};

use super::run::{RESULTS, create_numbered};
use crate::cli::Explore;
use crate::programs::{Programs, code};
use crate::progress::Progress;
use crate::registry;
use crate::status::{Fatal, Status};

pub fn explore(arguments: &Explore) -> Result<Status, Fatal> {
    let name = arguments.protocol.to_lowercase();
    let format = arguments.format;
    let names = registry::protocols().names();
    let protocol = registry::protocols().find(&name).ok_or_else(|| {
        anyhow!(
            "--protocol: {}",
            netlr_plan::unknown("protocol", &name, names)
        )
    })?;
    if let Some(path) = arguments.out.as_ref().filter(|path| path.exists()) {
        return Err(anyhow!(
            "{} exists, and is never overwritten; name another file with --out",
            path.display()
        )
        .into());
    }
    let settings = sample_settings(&name, &arguments.set)?;
    let programs = Programs::compile([&settings])?;
    programs.warn();
    let explorer = Explorer {
        protocol,
        programs: code(&programs.of(&settings)),
        fixed: fixed_keys(&arguments.set, &settings)?,
    };

    let progress = Progress::start(&name, arguments.seeds as f64, None);
    let mut reported = 0;
    let exploration =
        explorer.explore(arguments.seed..arguments.seed + arguments.seeds, |done| {
            progress.advance((done - reported) as f64, None);
            reported = done;
        })?;
    drop(progress);

    let as_json = |finding: Value| {
        json!({
            "protocol": name,
            "seeds": exploration.seeds,
            "operations": exploration.operations,
            "beyond_recovery": exploration.beyond_recovery,
            "checked_for_progress": exploration.watched,
            "finding": finding,
        })
    };
    let Some(finding) = &exploration.finding else {
        format.json(|| as_json(Value::Null));
        format.text(&format!(
            "{name}: no violation and no stall in {} seeds ({} simulated operations)\n",
            exploration.seeds, exploration.operations
        ));
        let Exploration {
            seeds,
            watched,
            beyond_recovery,
            ..
        } = exploration;
        format.text(&format!(
            "All were checked for safety, and {watched} for progress. In {beyond_recovery} the faults took more replicas than \
             it can spare, and {} had few sequence numbers.\n",
            seeds - watched - beyond_recovery
        ));
        return Ok(Status::Success);
    };
    let what = match &finding.failure {
        Failure::Violation(consistency, violation) => {
            format!(
                "is not {consistency}. Shrunk, it shows this for {}",
                violation.explain(&Names::default())
            )
        }
        Failure::Stall(cause) => format!("makes no progress. Shrunk, it shows that {cause}"),
        Failure::Crash(crash) => format!("crashes. Shrunk, it shows that {crash}"),
    };
    format.text(&format!(
        "{name}: the run of seed {} {what}\n",
        finding.seed
    ));
    let text = format!(
        "# Found by `explore` from seed {}. It replays with `--testbed sim`.\n{}",
        finding.seed, finding.experiment
    );
    let path = save(
        arguments.out.as_deref(),
        &format!("explore-{name}-{}", finding.seed),
        &text,
    )
    .with_context(|| format!("cannot save the case, which is:\n{text}"))?;
    format.text(&format!(
        "\nReplay: {} run {} --testbed sim\n",
        registry::program_name(),
        path.display()
    ));
    let kind = match finding.failure {
        Failure::Violation(..) => "violation",
        Failure::Stall(_) => "stall",
        Failure::Crash(_) => "crash",
    };
    format.json(|| {
        as_json(json!({
            "kind": kind,
            "seed": finding.seed,
            "detail": format!("It {what}"),
            "replay": path.to_string_lossy(),
        }))
    });
    Ok(Status::Finding)
}

/// Plans one trial with the overrides, so that a bad override is reported before the search starts.
fn sample_settings(protocol: &str, set: &[String]) -> Result<Settings> {
    let text = format!(
        "{{protocol: {protocol}, workload: {{keys: 1}}, load: {{rate: 10k}}, network: {{heal_at: 0s}}}}"
    );
    let overrides = Overrides {
        set: set.to_vec(),
        ..Overrides::default()
    };
    let mut experiment = Experiment::plan(
        &Document::parse("explore", &text)?,
        &overrides,
        Clock::Virtual,
        registry::protocols(),
    )?;
    let settings = experiment.trials.swap_remove(0).settings;
    if !experiment.swept.is_empty()
        || settings.repeats > 1
        || settings.load.pace == Pace::Max
        || settings.protocol != protocol
    {
        bail!(
            "--set: each seed is one run of one protocol, so `sweep`, `repeats`, `protocol` and `rate: max` cannot be set"
        );
    }
    if !settings.switch.programs.is_empty() {
        bail!(
            "--set: a search draws its own number of switches, so `switch.programs` cannot be set"
        );
    }
    if settings.workload.trace.is_some() {
        bail!("--set: a search draws its own few keys, so `workload.trace` cannot be set");
    }
    Ok(settings)
}

/// Returns the keys and values that `--set` fixes in every run. A program's path is made absolute,
/// because the replay file is written to another folder.
fn fixed_keys(set: &[String], settings: &Settings) -> Result<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    for (key, value) in set.iter().filter_map(|text| text.split_once('=')) {
        let key = key.trim().to_lowercase();
        let value = match &settings.switch.program {
            Some(program) if key == "switch.program" => {
                serde_json::to_string(&path::absolute(program)?)?
            }
            _ => value.to_owned(),
        };
        pairs.push((key, value));
    }
    Ok(pairs)
}

/// Writes a new file: `out`, or one under `results` that is named after `stem`.
fn save(out: Option<&Path>, stem: &str, text: &str) -> Result<PathBuf> {
    let write = |path: &Path| File::create_new(path)?.write_all(text.as_bytes());
    let Some(path) = out else {
        return create_numbered(Path::new(RESULTS), stem, ".yaml", write);
    };
    fs::create_dir_all(path.parent().unwrap_or(Path::new(".")))
        .and_then(|()| write(path))
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(path.into())
}
