//! Reports the errors of several hosts together.

use anyhow::{Result, ensure};

/// Returns all values, or one error that has a line for each failure.
pub fn collect_all<T>(outcomes: Vec<Result<T>>) -> Result<Vec<T>> {
    let mut values = Vec::new();
    let mut errors = Vec::new();
    for outcome in outcomes {
        match outcome {
            Ok(value) => values.push(value),
            Err(error) => errors.push(format!("{error:#}")),
        }
    }
    ensure!(errors.is_empty(), errors.join("\n"));
    Ok(values)
}
