//! Experiment and testbed files, checked and expanded into trials.

mod assignment;
mod claim;
mod document;
mod experiment;
mod faults;
mod fields;
mod grid;
mod keys;
mod metric;
mod plot;
mod resolve;
pub mod schema;
mod settings;
mod shape;
mod testbed;
mod tofino;
mod topology;
pub mod units;
mod yaml;
mod ycsb;

pub use assignment::clash;
pub use claim::{Claim, Shape, Term, Test};
pub use document::Document;
pub use experiment::{Experiment, Overrides, Trial};
pub use faults::{Action, Fault};
pub use metric::Metric;
pub use plot::{Across, Plot};
pub use resolve::{HISTORY_BUDGET, MAX_REQUESTS};
pub use settings::{
    Arrivals, Capacity, Check, Clock, Definition, Distribution, Load, Membership, Network, Pace,
    Replica, Settings, Store, SwitchSettings, Workload,
};
pub use shape::{Burst, Ramp, Stretch};
pub use testbed::{Binary, Host, Login, SshSettings, TestbedFile};
pub use tofino::{Cable, Sde};
pub use topology::switch_name;
pub use units::{Setting, Unit};

/// Bad input: where it is, what is wrong, and how to mend it.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {message}")]
pub struct PlanError {
    place: String,
    message: String,
}

impl PlanError {
    pub fn new(place: impl ToString, message: impl Into<String>) -> Self {
        Self {
            place: abridge(place.to_string()),
            message: abridge(message.into()),
        }
    }
}

/// A message quotes what was given, which can be a whole file. Its end has the mend.
fn abridge(text: String) -> String {
    const KEPT: usize = 500;
    if text.len() <= 2 * KEPT {
        return text;
    }
    format!(
        "{} ... {}",
        &text[..text.floor_char_boundary(KEPT)],
        &text[text.ceil_char_boundary(text.len() - KEPT)..]
    )
}

/// Groups stand in the order of their first members.
pub fn group_by<T>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> String,
) -> Vec<(String, Vec<T>)> {
    let mut groups = Vec::<(String, Vec<T>)>::new();
    let mut places = std::collections::HashMap::new();
    for item in items {
        let place = *places.entry(key(&item)).or_insert_with_key(|key| {
            groups.push((key.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(item);
    }
    groups
}

/// Says that `given` is no `what`, and names the nearest that is, or all.
pub fn unknown<'a>(what: &str, given: &str, valid: impl IntoIterator<Item = &'a str>) -> String {
    let given_lower = given[..given.floor_char_boundary(100)].to_lowercase();
    let last = |name: &str| name.rsplit('.').next().unwrap_or_default().to_owned();
    // The last parts count too, so that a key in the wrong section is found.
    let likeness = |name: &str| {
        strsim::normalized_damerau_levenshtein(&given_lower, name)
            + strsim::jaro_winkler(&last(&given_lower), &last(name))
    };
    let valid: Vec<&str> = valid.into_iter().collect();
    let is_near = |name: &&&str| {
        let distance = strsim::normalized_damerau_levenshtein;
        distance(&given_lower, name).max(distance(&last(&given_lower), &last(name))) >= 0.6
            || given_lower.len() > 2 && last(name).contains(&given_lower)
    };
    let nearest = valid
        .iter()
        .filter(is_near)
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let fix = match (nearest, valid.len()) {
        (_, 0) => "there is none to choose".into(),
        (Some(nearest), ..=8) => format!("did you mean `{nearest}`? (valid: {})", valid.join(", ")),
        (Some(nearest), _) => format!("did you mean `{nearest}`?"),
        (None, ..=32) => format!("the valid ones are {}", valid.join(", ")),
        (None, _) if what == "key" => "docs/experiments.md has the keys".into(),
        (None, _) => "`netlr-bench list` shows them".into(),
    };
    format!("unknown {what} `{given}`; {fix}")
}
