//! The `list` command, which shows the protocols and the built-in files.

use netlr_api::Consistency;
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_report::grid;
use serde_json::json;

use crate::catalogue;
use crate::registry;
use crate::results::Format;
use crate::status::{Fatal, Status};

pub fn list(format: Format) -> Result<Status, Fatal> {
    let mut protocol_objects = Vec::new();
    let mut experiment_objects = Vec::new();
    let mut protocols = vec![
        ["protocol", "promise", "options", "what it is"]
            .map(String::from)
            .to_vec(),
    ];
    for protocol in registry::protocols().iter() {
        let consistency = match protocol.consistency {
            Consistency::Linearizable => "linearizable",
            Consistency::LinearizableOnPerfectLinks => "only on perfect links",
            Consistency::Regular => "regular",
            Consistency::Authentic => "authentic",
            Consistency::Nothing => "none",
        };
        let options: Vec<&str> = protocol.options.iter().map(|option| option.name).collect();
        protocol_objects.push(json!({
            "name": protocol.name,
            "promise": consistency,
            "options": options,
            "description": protocol.summary,
        }));
        protocols.push(vec![
            protocol.name.into(),
            consistency.into(),
            options.join(", "),
            protocol.summary.into(),
        ]);
    }
    let mut experiments = vec![
        ["experiment", "trials", "what it shows"]
            .map(String::from)
            .to_vec(),
    ];
    for (name, text) in catalogue::built_in() {
        let experiment = Experiment::plan(
            &Document::parse(&name, text)?,
            &Overrides::default(),
            Clock::Virtual,
            registry::protocols(),
        )?;
        experiment_objects.push(json!({
            "name": name,
            "trials": experiment.trials.len(),
            "description": experiment.description,
        }));
        experiments.push(vec![
            name,
            experiment.trials.len().to_string(),
            experiment.description.unwrap_or_default(),
        ]);
    }
    let others = catalogue::programs_and_testbeds();
    format.text(&format!(
        "{}\n{}\n`copy` also has {}\n",
        grid(&protocols),
        grid(&experiments),
        others.join(", ")
    ));
    format.json(|| {
        json!({"protocols": protocol_objects, "experiments": experiment_objects, "files": others})
    });
    Ok(Status::Success)
}
