//! `list`

use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::{PROTOCOLS, Promise};
use netlr_report::grid;

use crate::catalogue;
use crate::progress::print;
use crate::status::{Fatal, Status};

pub fn list() -> Result<Status, Fatal> {
    let mut protocols = vec![["protocol", "promise", "options", "what it is"].map(String::from).to_vec()];
    for protocol in PROTOCOLS {
        let promise = match protocol.promise {
            Promise::Linearizable => "linearizable",
            Promise::LinearizableOnPerfectLinks => "only on perfect links",
            Promise::Nothing => "none",
        };
        let options: Vec<&str> = protocol.options.iter().map(|option| option.name).collect();
        protocols.push(vec![
            protocol.name.into(),
            promise.into(),
            options.join(", "),
            protocol.summary.into(),
        ]);
    }
    let mut experiments = vec![["experiment", "trials", "what it shows"].map(String::from).to_vec()];
    for (name, text) in catalogue::built_in() {
        let experiment =
            Experiment::plan(&Document::parse(&name, text)?, &Overrides::default(), Clock::Virtual)?;
        experiments.push(vec![
            name,
            experiment.trials.len().to_string(),
            experiment.description.unwrap_or_default(),
        ]);
    }
    print(&format!("{}\n{}", grid(&protocols), grid(&experiments)));
    Ok(Status::Success)
}
