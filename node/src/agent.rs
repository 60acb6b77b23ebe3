//! The control side of an agent.

use std::io::{self, BufRead, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fs, panic, process, thread};

use anyhow::{Context, Result, bail};
use netlr_loadgen::{Measurement, Recorder};
use netlr_model::{BACKLOG_US, Fabric, MemoryStore, Node, QUEUE_DROPS, SOCKET_DROPS};
use netlr_p4::Bundle;
use netlr_plan::Store;
use netlr_protocols::{Counters, Role};

use crate::clock::{Signals, monotonic_ns};
use crate::drive::{self, HostDriver};
use crate::message::{Assignment, Command, GREETING, HostInfo, Notice, PackedHistory, SwitchPart};
use crate::redis::{Redis, check_memory};
use crate::tunnel::{LARGE_BUFFER, Tunnel};

const FAILED: i32 = 3;
/// Until an assignment says how long.
const FIRST_PATIENCE: Duration = Duration::from_secs(120);
const HELLO_PATIENCE: Duration = Duration::from_secs(3);
/// What the kernel charges to a socket's buffer for a small datagram, over two: it doubles the
/// size that it is asked for.
const QUEUED_DATAGRAM_BYTES: usize = 416;

/// Serves until standard input ends, or falls silent.
pub fn run(version: &str) -> Result<()> {
    // Half an agent must not go on: its orchestrator would wait for it, or worse, believe it.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        process::exit(FAILED);
    }));
    writeln!(io::stdout(), "\n{GREETING}")?;
    tell(&Notice::Hello { version: version.into(), host: HostInfo::here() })?;

    let (alive, watchdog) = mpsc::channel();
    thread::spawn(move || watch(&watchdog));
    let (signals, mut patience) = (Arc::new(Signals::default()), FIRST_PATIENCE);
    for line in io::stdin().lock().lines() {
        let command = serde_json::from_str(&line?).context("the orchestrator sent something unreadable")?;
        if let Command::Prepare(assignment) = &command {
            patience = assignment.patience;
        }
        alive.send(patience)?;
        match command {
            Command::Ping(ping) => tell(&Notice::Pong { ping, now_ns: monotonic_ns() })?,
            Command::StartAt(origin) => drop(signals.origin.set(origin)),
            Command::Stop => signals.stop.store(true, Ordering::Relaxed),
            Command::Prepare(assignment) => {
                let signals = signals.clone();
                thread::spawn(move || {
                    play(&assignment, &signals).unwrap_or_else(|error| fail(&format!("{error:#}")))
                });
            }
        }
    }
    Ok(())
}

fn fail(message: &str) -> ! {
    // Nobody may be listening any more.
    let _ = writeln!(io::stderr(), "error: {message}");
    process::exit(FAILED)
}

/// A broken network closes no stream, so silence must end an agent too.
fn watch(alive: &mpsc::Receiver<Duration>) {
    let mut patience = FIRST_PATIENCE;
    loop {
        match alive.recv_timeout(patience) {
            Ok(next) => patience = next,
            Err(RecvTimeoutError::Timeout) => {
                fail(&format!("the orchestrator has been silent for {patience:?}"))
            }
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

fn tell(notice: &Notice) -> Result<()> {
    let mut line = serde_json::to_vec(notice)?;
    line.push(b'\n');
    Ok(io::stdout().lock().write_all(&line)?)
}

fn play(assignment: &Assignment, signals: &Signals) -> Result<()> {
    let Assignment { role, setup, .. } = assignment;
    let settings = &setup.settings;
    if netlr_protocols::find(&settings.protocol).is_none() {
        bail!("this binary has no protocol `{}`", settings.protocol);
    }
    // By default the kernel may wake a thread 50 us late, to save power.
    nix::sys::prctl::set_timerslack(1)?;
    // A native replica's socket is its queue. Every other socket must never be the limit.
    let is_queue = matches!(role, Role::Replica(_)) && settings.replica.capacity.is_none();
    let queue_bytes = (settings.replica.queue
        * (QUEUED_DATAGRAM_BYTES * settings.packets_per_value() + settings.workload.value_size))
        .min(1 << 29);
    let mut tunnel = Tunnel::bind(
        assignment.address,
        assignment.token,
        if is_queue { queue_bytes } else { LARGE_BUFFER },
    )?;
    eprintln!(
        "{role}: process {}, at {}, receive buffer {} bytes",
        process::id(),
        tunnel.address()?,
        tunnel.receive_buffer()?
    );

    let (mut counters, measurement) = serve(assignment, &mut tunnel, signals)?;
    tunnel.rest();
    let overflows = tunnel.overflows()?;
    if is_queue {
        *counters.entry(QUEUE_DROPS.into()).or_default() += overflows;
    } else {
        counters.insert(BACKLOG_US.into(), tunnel.backlog.as_micros() as u64);
    }
    counters.insert(SOCKET_DROPS.into(), tunnel.send_failures + if is_queue { 0 } else { overflows });
    counters.insert("dropped_stray".into(), tunnel.strays);
    eprintln!("{role}: finished");
    tell(&Notice::Finished { counters, measurement })
}

fn serve(
    assignment: &Assignment,
    tunnel: &mut Tunnel,
    signals: &Signals,
) -> Result<(Counters, Option<Measurement>)> {
    let (setup, cluster) = (&assignment.setup, assignment.setup.cluster());
    let ready = |tunnel: &Tunnel| tell(&Notice::Ready(tunnel.address()?));
    match (assignment.role, &assignment.switch) {
        (Role::Switch, SwitchPart::Program(path)) => {
            let text = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
            let program = serde_json::from_slice::<Bundle>(&text)?.compile()?;
            let mut fabric = Fabric::new(setup, Arc::new(program), 0)?;
            ready(tunnel)?;
            drive::switch(&mut fabric, cluster.attachments.len(), tunnel, signals)?;
            Ok((fabric.counters(), None))
        }
        (Role::Replica(index), &SwitchPart::Address(switch)) => {
            let (host, node) = (setup.replica(index), cluster.replica(index));
            tunnel.greet(switch, node, HELLO_PATIENCE)?;
            let (settings, mut driver) =
                (&setup.settings, HostDriver { host, node, switch, tunnel, signals });
            let measured = settings.load.warmup_ns..settings.load.end_ns();
            if settings.replica.store == Store::Memory {
                ready(driver.tunnel)?;
                return Ok((driver.serve(&mut MemoryStore::new(cluster.value_size), measured)?, None));
            }
            check_memory(&settings.workload, assignment.replicas_here)?;
            let mut redis = Redis::start(&settings.workload, || tell(&Notice::Loading))?;
            ready(driver.tunnel)?;
            let mut counters = driver.serve(&mut redis, measured)?;
            counters.extend([
                ("redis_commands".into(), redis.commands),
                ("redis_round_trips".into(), redis.batches),
            ]);
            Ok((counters, None))
        }
        (Role::Client(index), &SwitchPart::Address(switch)) => {
            let (host, node) = (setup.client(index), cluster.client(index));
            tunnel.greet(switch, node, HELLO_PATIENCE)?;
            // Histograms and pipes are slow at times, so another thread deals with them.
            let (results, batches) = mpsc::channel();
            let recorder = Recorder::new(&setup.settings);
            let recording = thread::spawn(move || record(recorder, batches));
            ready(tunnel)?;
            let mut driver = HostDriver { host, node, switch, tunnel, signals };
            driver.generate(setup.settings.load.end_ns(), results)?;
            let measurement = recording.join().ok().context("the recorder failed")??;
            Ok((driver.host.counters(), Some(measurement)))
        }
        _ => bail!("the assignment does not suit its role"),
    }
}

fn record(mut recorder: Recorder, batches: mpsc::Receiver<netlr_loadgen::Output>) -> Result<Measurement> {
    for batch in batches {
        batch.samples.iter().for_each(|sample| recorder.record(sample));
        if !batch.history.is_empty() {
            tell(&Notice::History(PackedHistory::new(&batch.history)))?;
        }
    }
    Ok(recorder.finish())
}
