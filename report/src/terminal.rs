//! An experiment's results, as a terminal shows them.

use crate::Digest;
use crate::cells::verdict_cells;
use crate::checks::Finding;
use crate::claims;
use crate::escape::printable;
use crate::format::grid;

/// A terminal gets this many warnings, and this many proofs of violations. The result folder has them all.
const MAX_LISTED: usize = 50;

/// Returns the first [`MAX_LISTED`] of `items`, and a line that counts the rest.
fn truncated(items: &[String], what: &str) -> Vec<String> {
    let mut lines = items[..items.len().min(MAX_LISTED)].to_vec();
    if items.len() > MAX_LISTED {
        lines.push(format!(
            "{} more {what} are not shown; --json prints them all",
            items.len() - MAX_LISTED
        ));
    }
    lines
}

impl Digest {
    /// Returns the experiment's results, violations, verdicts and warnings, for a terminal.
    pub fn text(&self) -> String {
        let mut text = format!("{} on {}\n\n", self.name, self.origin);
        text += &grid(&self.cells);
        let violations = self
            .checks
            .iter()
            .filter(|check| check.finding == Finding::Violation);
        let proofs: Vec<String> = violations.map(|check| check.detail.clone()).collect();
        for proof in truncated(&proofs, "violations") {
            text += &format!("\n{proof}\n");
        }
        match claims::tally(self.judgements.iter(), &claims::Verdict::OF_CLAIMS) {
            _ if self.judgements.is_empty() => {}
            tally if tally.is_empty() => text += "\nExpectations:\n",
            tally => text += &format!("\nClaims: {tally}\n"),
        }
        for row in &verdict_cells(&self.judgements)[1..] {
            let detail = row[2].replace('\n', &format!("\n{:19}", ""));
            text += &format!("{:<17}  {}\n{:19}{detail}\n", row[0], row[1], "");
        }
        let lines = [self.losses.clone(), truncated(&self.warnings, "warnings")].concat();
        if !lines.is_empty() {
            text += &format!("\n{}\n", lines.join("\n"));
        }
        printable(&text)
    }
}
