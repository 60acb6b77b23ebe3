//! The results of checks on a testbed's hosts, and how they are merged for display.

use netlr_node::inspect::{Finding, Level};
use netlr_plan::group_by;

/// If more hosts than this pass a check, they are counted rather than named.
const MOST_NAMED: usize = 8;

/// Findings, each with the name of the host that it is about.
pub type Findings = Vec<(String, Finding)>;

/// Returns each distinct finding once, with the names of the hosts that have it.
pub fn merged(findings: &Findings) -> Vec<(String, &Finding)> {
    let mut lines = Vec::new();
    for (_, group) in group_by(findings, |(_, finding)| format!("{finding:?}")) {
        let (_, finding) = group[0];
        let mut names: Vec<&str> = Vec::new();
        for (name, _) in group {
            if !names.contains(&name.as_str()) {
                names.push(name);
            }
        }
        let hosts = if names.len() > MOST_NAMED && finding.level == Level::Ok {
            format!("{} hosts", names.len())
        } else {
            names.join(", ")
        };
        lines.push((hosts, finding));
    }
    lines
}
