//! `summary.md`, for a CI job's page or a mail.

use crate::cells::{problem_cells, verdict_cells};
use crate::escape::markdown;
use crate::format::{gist, is_numeric};
use crate::{Run, checks};

/// A table's further rows are only counted, because a CI server may refuse a long summary.
const MOST_ROWS: usize = 100;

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
    let more = body
        .len()
        .checked_sub(MOST_ROWS + 1)
        .map(|more| format!("\nThe report has {} more.\n", more + 1));
    let body: String = body.iter().take(MOST_ROWS).map(line).collect();
    format!(
        "{}{rule}|\n{body}{}\n",
        line(header),
        more.unwrap_or_default()
    )
}

fn list(heading: &str, lines: &[String]) -> String {
    let rows = [heading.to_owned()]
        .into_iter()
        .chain(lines.iter().cloned());
    table(&rows.map(|line| vec![line]).collect::<Vec<_>>())
}

/// Returns a header and a row for each attempt that was retried after a testbed failure.
fn retry_cells(run: &Run) -> Vec<Vec<String>> {
    let mut rows = vec![["retried", "experiment", "why"].map(String::from).to_vec()];
    for check in &run.checks {
        let row = |cause: &String| vec![check.name.clone(), check.experiment.clone(), gist(cause)];
        rows.extend(check.retries.iter().map(row));
    }
    rows
}

pub(crate) fn write(run: &Run) -> String {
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
        let [name, origin, commit, started] = [
            &digest.name,
            &digest.origin,
            &digest.commit,
            &digest.started,
        ]
        .map(|text| markdown(text));
        text += &format!("## {name}\n\nOn {origin}, at commit {commit}, started {started}.\n\n");
        text += &table(&verdict_cells(&digest.judgements));
        text += &table(&digest.cells);
        text += &list("Warnings", &[&digest.losses[..], &digest.warnings].concat());
    }
    text
}
