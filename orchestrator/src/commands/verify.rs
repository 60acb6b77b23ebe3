//! The `verify` command, which checks a history file against a consistency model.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, anyhow};
use netlr_checker::{SEARCH_BUDGET, Verdict};
use netlr_plan::Check;
use serde_json::json;

use crate::results::Format;
use crate::status::{Fatal, Status};

pub fn verify(path: &Path, check: Check, format: Format) -> Result<Status, Fatal> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (mut history, names) =
        netlr_checker::file::read(file).map_err(|error| anyhow!("{}:{error}", path.display()))?;
    let verdict = match check {
        _ if history.is_empty() => {
            Verdict::Unknown("no operation took effect, so there is nothing to check".into())
        }
        Check::Regular => netlr_checker::check_regular(&mut history),
        Check::Authentic => netlr_checker::check_authentic(&mut history),
        _ => netlr_checker::check(&mut history, SEARCH_BUDGET),
    };
    let model = check.name();
    let (answer, text, status) = match verdict {
        Verdict::Linearizable | Verdict::Regular | Verdict::Authentic => (
            "yes",
            format!("{model}: {} operations", history.len()),
            Status::Success,
        ),
        Verdict::Violation(violation) => (
            "no",
            format!("not {model}: {}", violation.explain(&names)),
            Status::Finding,
        ),
        Verdict::Unknown(reason) => (
            "unknown",
            format!("unknown: {reason}"),
            Status::Inconclusive,
        ),
    };
    format.text(&format!("{text}\n"));
    format.json(|| json!({model: answer, "operations": history.len(), "detail": text}));
    Ok(status)
}
