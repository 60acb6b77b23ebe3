//! Formats numbers, causes and rows of cells as text.

use netlr_plan::{Unit, group_by};

/// Formats a value to three significant digits.
pub(crate) fn rounded(value: f64, unit: Unit) -> String {
    unit.show(format!("{value:.2e}").parse().unwrap_or(value))
}

/// Formats a change as a signed percentage. `None` stands for infinity.
pub(crate) fn percent(share: Option<f64>) -> String {
    let Some(share) = share.filter(|share| *share < 1e4) else {
        return "+∞".into();
    };
    let decimals = if share < 10.0 { 1 } else { 0 };
    format!("{:+.*}%", decimals, share * 100.0)
}

/// Shortens a failure's cause to its first line and its last, which is the agent's own error.
pub(crate) fn summarise_cause(cause: &str) -> String {
    match cause.trim().split_once('\n') {
        Some((first, rest)) => {
            format!("{first} {}", rest.lines().last().unwrap_or_default().trim())
        }
        None => cause.into(),
    }
}

/// Whether a column holds numbers, which are aligned on the right. The first column never counts.
pub(crate) fn is_numeric(rows: &[Vec<String>], column: usize) -> bool {
    let is_number = |cell: &String| {
        cell.starts_with(|first: char| first.is_ascii_digit() || "≥+-".contains(first))
            && !cell.contains(char::is_whitespace)
    };
    let mut cells = rows.iter().skip(1).filter_map(|row| row.get(column));
    column > 0 && cells.all(is_number)
}

/// Formats rows in aligned columns. The first row is the header.
pub fn grid(rows: &[Vec<String>]) -> String {
    let columns = rows.first().map_or(0, Vec::len);
    let widths: Vec<usize> = (0..columns)
        .map(|column| column_width(rows, column))
        .collect();
    let numeric: Vec<bool> = (0..columns)
        .map(|column| is_numeric(rows, column))
        .collect();
    let mut text = String::new();
    for row in rows {
        let mut padded = Vec::new();
        for (column, cell) in row.iter().enumerate().take(columns) {
            let width = widths[column];
            if numeric[column] {
                padded.push(format!("{cell:>width$}"));
            } else {
                padded.push(format!("{cell:<width$}"));
            }
        }
        text += padded.join("  ").trim_end();
        text.push('\n');
    }
    text
}

fn column_width(rows: &[Vec<String>], column: usize) -> usize {
    let cells = rows.iter().filter_map(|row| row.get(column));
    cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
}

/// Makes a table's first row from the names of its columns.
pub(crate) fn header_row(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

/// Names a point by its protocol and, if it has one, its variant.
pub(crate) fn point_label(protocol: &str, variant: &str) -> String {
    [protocol, variant]
        .join(", ")
        .trim_end_matches([',', ' '])
        .into()
}

/// Returns each different text once, in the order of first appearance.
pub(crate) fn distinct<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    let groups = group_by(items, T::to_string);
    groups.into_iter().map(|(text, _)| text).collect()
}
