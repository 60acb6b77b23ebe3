//! Experiment and testbed files, checked and expanded into trials.

mod assignment;
mod claim;
mod claim_reader;
mod document;
mod draft;
mod error;
mod experiment;
mod fault_check;
mod faults;
mod fields;
mod grid;
mod keys;
mod load;
mod metric;
mod outline;
mod placement;
mod planner;
mod plot;
mod plot_reader;
mod resolve;
pub mod schema;
mod setters;
mod settings;
mod sweep;
mod switch_names;
mod testbed;
mod tofino;
mod topology;
pub mod units;
mod yaml;
mod ycsb;

pub use assignment::clash;
pub use claim::{Claim, Shape, Term, Test};
pub use document::Document;
pub use error::{PlanError, unknown};
pub use experiment::{Experiment, Trial};
pub use faults::{Action, Fault};
pub use load::{Arrivals, Burst, Load, Pace, Ramp, Stretch};
pub use metric::Metric;
pub use planner::Overrides;
pub use plot::{Across, Plot};
pub use resolve::{HISTORY_BUDGET, MAX_REQUESTS};
pub use settings::{
    Capacity, Check, Clock, Definition, Distribution, Membership, Network, Replica, Settings,
    Store, SwitchSettings, Workload,
};
pub use switch_names::switch_name;
pub use testbed::{Binary, Host, Login, SshSettings, TestbedFile};
pub use tofino::{Cable, Sde};
pub use units::{Setting, Unit};

/// Groups `items` by `key`. The groups are in the order of their first members.
pub fn group_by<T>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> String,
) -> Vec<(String, Vec<T>)> {
    let mut groups = Vec::<(String, Vec<T>)>::new();
    let mut indices = std::collections::HashMap::new();
    for item in items {
        let index = *indices.entry(key(&item)).or_insert_with_key(|key| {
            groups.push((key.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[index].1.push(item);
    }
    groups
}
