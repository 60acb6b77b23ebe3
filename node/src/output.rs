//! Writes an agent's output for its orchestrator: events on standard output, and a fatal error on
//! standard error.

use std::io::{self, Write};
use std::process;

use anyhow::Result;

use crate::exit::FAILED;
use crate::message::AgentEvent;

/// Sends `event` to the orchestrator, as one line of JSON.
pub(crate) fn send_event(event: &AgentEvent) -> Result<()> {
    let mut line = serde_json::to_vec(event)?;
    line.push(b'\n');
    Ok(io::stdout().lock().write_all(&line)?)
}

/// Prints `error`, and ends the whole process with the status [`FAILED`].
pub(crate) fn fail(error: &anyhow::Error) -> ! {
    // The write fails if the orchestrator is gone, and `eprintln!` would then panic.
    let _ = writeln!(io::stderr(), "error: {error:#}");
    process::exit(FAILED)
}
