//! `doctor`

use std::time::Duration;

use netlr_node::inspect::Level;
use serde_json::{Value, json};

use crate::results::Format;
use crate::status::{Fatal, Status};
use crate::testbed::checks::merged;
use crate::testbed::{Booking, Choice, Testbed};

pub fn doctor(testbed: &str, format: Format) -> Result<Status, Fatal> {
    let testbed = Testbed::new(
        &Choice::parse(testbed)?,
        &Booking {
            purpose: "doctor".into(),
            wait: Duration::ZERO,
        },
    )?;
    let findings = testbed.examine().map_err(Fatal::testbed)?;
    format.json(|| {
        let all = findings.iter().flatten().map(|(host, one)| {
            json!({"host": host, "check": one.check, "level": format!("{:?}", one.level).to_lowercase(), "text": one.text})
        });
        json!({"findings": all.collect::<Value>()})
    });
    let Some(findings) = findings else {
        format.text("The simulator needs nothing that could fail.\n");
        return Ok(Status::Success);
    };
    let by_check = netlr_plan::group_by(merged(&findings), |(_, finding)| finding.check.clone());
    let mut lines: Vec<_> = by_check.into_iter().flat_map(|(_, lines)| lines).collect();
    // What needs mending stands last, where it is seen.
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
