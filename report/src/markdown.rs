//! `summary.md`, for a CI job's page or a mail.

use crate::cells::{problem_cells, verdict_cells};
use crate::escape::markdown;
use crate::format::{header_row, is_numeric, summarise_cause};
use crate::{Run, checks};

/// A table's further rows are only counted, because a CI server may refuse a long summary.
const MAX_ROWS: usize = 100;

/// Formats a table whose first row is the header. With no other rows, the result is empty.
fn table(rows: &[Vec<String>]) -> String {
    let [header, body @ ..] = rows else {
        return String::new();
    };
    if body.is_empty() {
        return String::new();
    }
    let line = |row: &Vec<String>| {
        row.iter()
            .map(|cell| format!("| {} ", markdown(cell)))
            .collect::<String>()
            + "|\n"
    };
    let rule: String = (0..header.len())
        .map(|column| {
            if is_numeric(rows, column) {
                "|--:"
            } else {
                "|---"
            }
        })
        .collect();
    let mut text = format!("{}{rule}|\n", line(header));
    text.extend(body.iter().take(MAX_ROWS).map(line));
    if body.len() > MAX_ROWS {
        text += &format!("\nThe report has {} more.\n", body.len() - MAX_ROWS);
    }
    text + "\n"
}

fn list(heading: &str, lines: &[String]) -> String {
    let mut rows = vec![header_row(&[heading])];
    rows.extend(lines.iter().map(|line| vec![line.clone()]));
    table(&rows)
}

/// Returns a header and a row for each attempt that was retried after a testbed failure.
fn retry_cells(run: &Run) -> Vec<Vec<String>> {
    let mut rows = vec![header_row(&["retried", "experiment", "why"])];
    for check in &run.checks {
        let row = |cause: &String| {
            vec![
                check.name.clone(),
                check.experiment.clone(),
                summarise_cause(cause),
            ]
        };
        rows.extend(check.retries.iter().map(row));
    }
    rows
}

pub(crate) fn render(run: &Run) -> String {
    let mut text = format!("# {}\n\n", markdown(&run.headline().to_string()));
    text += &table(&problem_cells(&checks::problems(&run.checks)));
    text += &table(&retry_cells(run));
    if let Some(comparison) = &run.comparison {
        text += &format!("## Comparison\n\nOf {}.\n\n", markdown(&comparison.title()));
        text += &table(&comparison.cells(false));
        for (heading, lines) in comparison.lists() {
            text += &list(heading, lines);
        }
        text += &format!("{}\n\n", markdown(&comparison.method()));
    }
    for digest in &run.digests {
        let name = markdown(&digest.name);
        let origin = markdown(&digest.origin);
        let commit = markdown(&digest.commit);
        let started = markdown(&digest.started);
        text += &format!("## {name}\n\nOn {origin}, at commit {commit}, started {started}.\n\n");
        text += &table(&verdict_cells(&digest.judgements));
        text += &table(&digest.cells);
        text += &list("Warnings", &[&digest.losses[..], &digest.warnings].concat());
    }
    text
}
