//! The relay, which is the only process that SSH starts on a machine.
//!
//! The relay starts the machine's agents, and multiplexes their standard streams over its own, so a
//! trial needs no new login. It exits when its input ends or its first agent does.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{self, Child, Command, Stdio};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;

use crate::Exit;
use crate::sync::lock;

/// The relay's first line. Any output before it comes from a login script.
pub const GREETING: &str = "netlr-bench relay";
/// The most bytes in a frame.
pub const MAX_BYTES: usize = 1 << 15;
/// How long the relay waits after its first agent has ended, so that the agent's last output is
/// sent.
const EXIT_DELAY: Duration = Duration::from_millis(200);

/// The type of a frame. An empty `Input`, `Output` or `Errors` frame closes that stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Start,
    Kill,
    Input,
    Output,
    Errors,
    /// The agent has ended. The frame's bytes are an [`Exit`], as JSON.
    Ended,
}

/// The header of a frame. `length` bytes follow it.
pub struct Head {
    pub agent: u32,
    pub kind: Kind,
    pub length: usize,
}

impl Head {
    pub const BYTES: usize = 7;

    pub fn parse([a, b, c, d, kind, high, low]: [u8; Self::BYTES]) -> Option<Self> {
        let kinds = [
            Kind::Start,
            Kind::Kill,
            Kind::Input,
            Kind::Output,
            Kind::Errors,
            Kind::Ended,
        ];
        let kind = kinds.into_iter().find(|known| *known as u8 == kind)?;
        Some(Self {
            agent: u32::from_be_bytes([a, b, c, d]),
            kind,
            length: u16::from_be_bytes([high, low]).into(),
        })
    }
}

/// Encodes a frame: its header, and then `bytes`.
pub fn frame(agent: u32, kind: Kind, bytes: &[u8]) -> Vec<u8> {
    [
        &agent.to_be_bytes()[..],
        &[kind as u8],
        &(bytes.len() as u16).to_be_bytes(),
        bytes,
    ]
    .concat()
}

/// Returns the command that starts an agent. It runs this process's own binary, even if a build has
/// since replaced that file. The agent gets its own process group, so that Ctrl-C does not reach it
/// and look like a crash.
pub fn agent_command() -> Command {
    let mut command = Command::new("/proc/self/exe");
    command
        .arg0(env::args_os().next().unwrap_or_default())
        .arg("node")
        .process_group(0);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

struct RunningAgent {
    child: Child,
    input: Sender<Vec<u8>>,
}

type Agents = Arc<Mutex<BTreeMap<u32, RunningAgent>>>;

fn send(agent: u32, kind: Kind, bytes: &[u8]) {
    // A failed write is ignored: if the orchestrator is gone, the relay's input ends too.
    let mut output = io::stdout().lock();
    let _ = output
        .write_all(&frame(agent, kind, bytes))
        .and_then(|()| output.flush());
}

/// Starts a thread that sends one of an agent's output streams to the orchestrator.
fn forward(agent: u32, kind: Kind, mut stream: impl Read + Send + 'static) {
    thread::spawn(move || {
        let mut buffer = vec![0; MAX_BYTES];
        while let Ok(length @ 1..) = stream.read(&mut buffer) {
            send(agent, kind, &buffer[..length]);
        }
        send(agent, kind, &[]);
    });
}

/// Kills all agents, and exits. The first agent holds the machine's lock, so it is killed last.
fn shut_down(agents: &Agents) -> ! {
    for running in lock(agents).values_mut().rev() {
        let _ = running.child.kill();
    }
    process::exit(0)
}

fn start(agent: u32, agents: &Agents) -> Result<()> {
    let mut child = agent_command().spawn().context("cannot start an agent")?;
    forward(
        agent,
        Kind::Output,
        child.stdout.take().context("no standard output")?,
    );
    forward(
        agent,
        Kind::Errors,
        child.stderr.take().context("no standard error")?,
    );
    // Each agent's input has its own thread, so that a frozen agent does not block the others.
    let mut stdin = child.stdin.take().context("no standard input")?;
    let (input, queue) = mpsc::channel::<Vec<u8>>();
    thread::spawn(move || {
        queue
            .iter()
            .take_while(|bytes| !bytes.is_empty())
            .try_for_each(|bytes| stdin.write_all(&bytes))
    });
    let pid = Pid::from_raw(child.id() as i32);
    let agents = agents.clone();
    lock(&agents).insert(agent, RunningAgent { child, input });
    thread::spawn(move || {
        // Wait without reaping. The process id then cannot be reused while the agent is in the map,
        // so the relay never kills an unrelated process.
        let _ = waitid(Id::Pid(pid), WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT);
        let Some(mut running) = lock(&agents).remove(&agent) else {
            return;
        };
        let exit = serde_json::to_vec(&Exit::from(running.child.wait())).unwrap_or_default();
        thread::spawn(move || send(agent, Kind::Ended, &exit));
        if agent == 0 {
            thread::sleep(EXIT_DELAY);
            shut_down(&agents);
        }
    });
    Ok(())
}

/// Greets the orchestrator, and handles its frames until the input ends.
fn serve(agents: &Agents) -> Result<()> {
    writeln!(io::stdout(), "\n{GREETING}")?;
    let mut input = io::stdin().lock();
    let mut head = [0; Head::BYTES];
    while input.read_exact(&mut head).is_ok() {
        let Head {
            agent,
            kind,
            length,
        } = Head::parse(head).context("the orchestrator sent something unreadable")?;
        let mut bytes = vec![0; length];
        input.read_exact(&mut bytes)?;
        // Input or a kill for an agent that has already ended is ignored.
        match kind {
            Kind::Start => start(agent, agents)?,
            Kind::Input => {
                if let Some(running) = lock(agents).get(&agent) {
                    let _ = running.input.send(bytes);
                }
            }
            _ => {
                if let Some(running) = lock(agents).get_mut(&agent) {
                    let _ = running.child.kill();
                }
            }
        }
    }
    Ok(())
}

pub fn run() -> ! {
    let agents = Agents::default();
    if let Err(error) = serve(&agents) {
        let _ = writeln!(io::stderr(), "error: {error:#}");
    }
    shut_down(&agents)
}
