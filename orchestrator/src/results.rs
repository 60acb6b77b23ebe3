//! Prints results on standard output: as text, or with `--json` as one JSON value.

use std::io::Write;

use anstream::stdout;
use clap::Args;
use clap::builder::styling::AnsiColor;
use netlr_report::{Headline, Rating};
use serde_json::Value;

/// Prints on standard output. Unlike `print!`, this does not panic on a closed pipe.
pub fn print(text: &str) {
    let _ = std::io::stdout().write_all(text.as_bytes());
}

#[derive(Args, Clone, Copy)]
pub struct Format {
    /// Print one JSON value in place of the text
    #[arg(long)]
    json: bool,
}

impl Format {
    pub fn text(self, text: &str) {
        if !self.json {
            print(text);
        }
    }

    pub fn json(self, value: impl FnOnce() -> Value) {
        if self.json {
            print(&format!("{:#}\n", value()));
        }
    }

    /// Prints a run's last line, in colour unless there is no terminal or `NO_COLOR` is set.
    pub fn headline(self, line: &Headline) {
        let colour = match line.rating {
            Rating::Passed => AnsiColor::Green,
            Rating::Finished | Rating::NoUsableResult | Rating::Inconclusive => AnsiColor::Yellow,
            Rating::Failed => AnsiColor::Red,
        };
        let style = colour.on_default().bold();
        if !self.json {
            let _ = writeln!(stdout(), "{style}{line}{style:#}");
        }
    }
}
