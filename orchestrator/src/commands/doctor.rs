//! The `doctor` command, which checks a testbed and says how to fix each problem.

use std::time::Duration;

use netlr_node::inspect::Level;
use serde_json::{Value, json};

use crate::results::Format;
use crate::status::{Fatal, Status};
use crate::testbed::findings::merged;
use crate::testbed::{LockRequest, Testbed, TestbedChoice};

pub fn doctor(testbed: &str, format: Format) -> Result<Status, Fatal> {
    let lock_request = LockRequest {
        purpose: "doctor".into(),
        wait: Duration::ZERO,
    };
    let testbed = Testbed::new(&TestbedChoice::parse(testbed)?, &lock_request)?;
    let findings = testbed.examine().map_err(Fatal::testbed)?;
    format.json(|| {
        let all = findings.iter().flatten().map(|(host, finding)| {
            let level = format!("{:?}", finding.level).to_lowercase();
            json!({"host": host, "check": finding.check, "level": level, "text": finding.text})
        });
        json!({"findings": all.collect::<Value>()})
    });
    let Some(findings) = findings else {
        format.text("The simulator needs nothing that could fail.\n");
        return Ok(Status::Success);
    };
    let by_check = netlr_plan::group_by(merged(&findings), |(_, finding)| finding.check.clone());
    let mut lines: Vec<_> = by_check.into_iter().flat_map(|(_, lines)| lines).collect();
    // Failures come last, where the user sees them.
    lines.sort_by_key(|(_, finding)| finding.level);
    for (hosts, finding) in &lines {
        let (level, gap) = match finding.level {
            Level::Ok => ("ok", ": ".into()),
            Level::Warning => ("warning", format!("\n{:20}", "")),
            Level::Failure => ("FAILED", format!("\n{:20}", "")),
        };
        format.text(&format!(
            "{level:<9}{:<11}{hosts}{gap}{}\n",
            finding.check, finding.text
        ));
    }
    let count = |level| {
        lines
            .iter()
            .filter(|(_, finding)| finding.level == level)
            .count()
    };
    format.text(&format!(
        "\nFailures: {}. Warnings: {}.\n",
        count(Level::Failure),
        count(Level::Warning)
    ));
    Ok(if count(Level::Failure) > 0 {
        Status::Inconclusive
    } else {
        Status::Success
    })
}
