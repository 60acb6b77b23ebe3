//! Formats numbers, causes and rows of cells as text.

use netlr_plan::Unit;

/// Formats a value to three significant digits.
pub(crate) fn rounded(value: f64, unit: Unit) -> String {
    unit.show(format!("{value:.2e}").parse().unwrap_or(value))
}

/// Formats a change as a signed percentage. `None` stands for infinity.
pub(crate) fn percent(share: Option<f64>) -> String {
    match share.filter(|share| *share < 1e4) {
        Some(share) => format!("{:+.*}%", usize::from(share < 10.0), share * 100.0),
        None => "+∞".into(),
    }
}

/// Shortens a failure's cause to its first line and its last, which is the agent's own error.
pub(crate) fn gist(cause: &str) -> String {
    match cause.trim().split_once('\n') {
        Some((first, rest)) => {
            format!("{first} {}", rest.lines().last().unwrap_or_default().trim())
        }
        None => cause.into(),
    }
}

/// Whether a column holds numbers, which are aligned on the right. The first column never counts.
pub(crate) fn is_numeric(rows: &[Vec<String>], column: usize) -> bool {
    let mut cells = rows.iter().skip(1).filter_map(|row| row.get(column));
    cells.all(|cell| {
        cell.starts_with(|first: char| first.is_ascii_digit() || "≥+-".contains(first))
            && !cell.contains(char::is_whitespace)
    }) && column > 0
}

/// Formats rows in aligned columns. The first row is the header.
pub fn grid(rows: &[Vec<String>]) -> String {
    let columns = 0..rows.first().map_or(0, Vec::len);
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
    };
    let layout: Vec<(usize, bool)> = columns
        .map(|column| (width(column).unwrap_or(0), is_numeric(rows, column)))
        .collect();
    let line = |row: &Vec<String>| {
        let pad = |(cell, &(width, right)): (&String, &(usize, bool))| {
            if right {
                format!("{cell:>width$}")
            } else {
                format!("{cell:<width$}")
            }
        };
        row.iter()
            .zip(&layout)
            .map(pad)
            .collect::<Vec<_>>()
            .join("  ")
            .trim_end()
            .to_owned()
            + "\n"
    };
    rows.iter().map(line).collect()
}
