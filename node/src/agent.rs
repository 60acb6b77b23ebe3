//! An agent's control thread, which reads the orchestrator's commands and starts the work.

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

/// How long the orchestrator may be silent, until one of its commands sets another limit.
const INITIAL_SILENCE_TIMEOUT: Duration = Duration::from_secs(120);

/// Runs an agent until its standard input ends, or stays silent for too long.
pub fn run(version: &str, commit: &str, protocols: Protocols) -> Result<()> {
    exit_on_panic();
    send_event(&AgentEvent::Hello {
        version: version.into(),
        commit: commit.into(),
        host: HostInfo::here(),
    })?;

    let (alive, commands_seen) = mpsc::channel();
    thread::spawn(move || run_watchdog(&commands_seen));
    let signals = Arc::new(Signals::default());
    let mut silence_timeout = INITIAL_SILENCE_TIMEOUT;
    let mut machine_lock = None;
    for line in io::stdin().lock().lines() {
        let command =
            serde_json::from_str(&line?).context("the orchestrator sent something unreadable")?;
        let signals = signals.clone();
        match command {
            Command::Ping(ping) => send_event(&AgentEvent::Pong {
                ping,
                now_ns: monotonic_ns(),
            })?,
            Command::StartAt(origin) => {
                // Only the first start time counts.
                let _ = signals.origin.set(origin);
            }
            Command::Probe => signals.probe.store(true, Ordering::Relaxed),
            Command::Stop => signals.stop.store(true, Ordering::Relaxed),
            Command::Inspect(host) => send_event(&AgentEvent::Inspected {
                findings: inspect(&host),
                epoch_ns: epoch_ns(),
            })?,
            Command::Lock(claim) => {
                silence_timeout = claim.silence_timeout;
                if !matches!(machine_lock, Some(LockResult::Taken { .. })) {
                    machine_lock = Some(lock::take(&claim)?);
                }
                send_event(&AgentEvent::Locked(
                    machine_lock.as_ref().and_then(LockResult::other_holder),
                ))?;
            }
            Command::Unlock => {
                machine_lock = None;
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
                    tofino::deploy(&deployment, &signals).unwrap_or_else(|error| fail(&error))
                });
            }
        }
        alive.send(silence_timeout)?;
    }
    Ok(())
}

/// Makes a panic in any thread end the process. If the other threads went on, the orchestrator
/// would wait for the agent or, worse, trust its results.
fn exit_on_panic() {
    let default_hook = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        default_hook(panic);
        // Repeat the message, because the orchestrator quotes only the last lines of the log, and a
        // backtrace may have filled those.
        let _ = writeln!(
            io::stderr(),
            "error: {}",
            panic.to_string().replace('\n', " ")
        );
        process::exit(PANICKED);
    }));
}

/// Ends the process if no command arrives in time. A broken network does not close standard input,
/// so silence is the only sign of it. Each command sends the current timeout to `alive`.
fn run_watchdog(alive: &mpsc::Receiver<Duration>) {
    let mut silence_timeout = INITIAL_SILENCE_TIMEOUT;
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
