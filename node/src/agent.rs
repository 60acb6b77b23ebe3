//! The control side of an agent.

use std::io::{self, BufRead, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{panic, process, thread};

use anyhow::{Context, Result, anyhow, ensure};
use netlr_api::driver::Protocols;

use crate::clock::{Signals, epoch_ns, monotonic_ns};
use crate::exit::PANICKED;
use crate::inspect::inspect;
use crate::lock::{self, LockResult};
use crate::message::{AgentEvent, Command, HostInfo};
use crate::output::{fail, send_event};
use crate::{roles, tofino};

/// Until an assignment says how long.
const FIRST_PATIENCE: Duration = Duration::from_secs(120);

/// Serves until standard input ends, or falls silent.
pub fn run(version: &str, commit: &str, protocols: Protocols) -> Result<()> {
    // Half an agent must not go on: its orchestrator would wait for it, or worse, believe it.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        // A backtrace may have pushed the message out of the log's last lines, which the report quotes.
        let _ = writeln!(
            io::stderr(),
            "error: {}",
            panic.to_string().replace('\n', " ")
        );
        process::exit(PANICKED);
    }));
    send_event(&AgentEvent::Hello {
        version: version.into(),
        commit: commit.into(),
        host: HostInfo::here(),
    })?;

    let (alive, watchdog) = mpsc::channel();
    thread::spawn(move || watch(&watchdog));
    let signals = Arc::new(Signals::default());
    let mut silence_timeout = FIRST_PATIENCE;
    let mut held = None;
    for line in io::stdin().lock().lines() {
        let command =
            serde_json::from_str(&line?).context("the orchestrator sent something unreadable")?;
        let signals = signals.clone();
        match command {
            Command::Ping(ping) => send_event(&AgentEvent::Pong {
                ping,
                now_ns: monotonic_ns(),
            })?,
            Command::StartAt(origin) => drop(signals.origin.set(origin)),
            Command::Probe => signals.probe.store(true, Ordering::Relaxed),
            Command::Stop => signals.stop.store(true, Ordering::Relaxed),
            Command::Inspect(host) => send_event(&AgentEvent::Inspected {
                findings: inspect(&host),
                epoch_ns: epoch_ns(),
            })?,
            Command::Lock(claim) => {
                silence_timeout = claim.silence_timeout;
                if !matches!(held, Some(LockResult::Taken { .. })) {
                    held = Some(lock::take(&claim)?);
                }
                send_event(&AgentEvent::Locked(
                    held.as_ref().and_then(LockResult::rival),
                ))?;
            }
            Command::Unlock => {
                held = None;
                send_event(&AgentEvent::Locked(None))?;
            }
            Command::Prepare(mut assignment) => {
                let settings = &mut assignment.setup.settings;
                ensure!(
                    settings.bind(protocols),
                    "this binary has no protocol `{}`",
                    settings.protocol
                );
                silence_timeout = assignment.silence_timeout;
                thread::spawn(move || {
                    roles::run_role(&assignment, &signals).unwrap_or_else(|error| fail(&error))
                });
            }
            Command::Deploy(deployment) => {
                silence_timeout = deployment.silence_timeout;
                thread::spawn(move || {
                    tofino::keep(&deployment, &signals).unwrap_or_else(|error| fail(&error))
                });
            }
        }
        alive.send(silence_timeout)?;
    }
    Ok(())
}

/// A broken network closes no stream, so silence must end an agent too.
fn watch(alive: &mpsc::Receiver<Duration>) {
    let mut silence_timeout = FIRST_PATIENCE;
    loop {
        match alive.recv_timeout(silence_timeout) {
            Ok(next) => silence_timeout = next,
            Err(RecvTimeoutError::Timeout) => fail(&anyhow!(
                "the orchestrator has been silent for {silence_timeout:?}"
            )),
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
