//! The one process that SSH starts on a machine. It starts the agents there and carries their
//! streams, so a trial needs no login. It lasts as long as its input and its first agent do.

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
use crate::softswitch::lock;

/// The relay's first line. What precedes it is a login script's.
pub const GREETING: &str = "netlr-bench relay";
/// The most bytes in a frame.
pub const MAX_BYTES: usize = 1 << 15;
/// For the first agent's last words to get out.
const GRACE: Duration = Duration::from_millis(200);

/// What a frame is. One of a stream that has no bytes ends that stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Start,
    Kill,
    Input,
    Output,
    Errors,
    /// Its bytes are an [`Exit`], as JSON.
    Ended,
}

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

pub fn frame(agent: u32, kind: Kind, bytes: &[u8]) -> Vec<u8> {
    [
        &agent.to_be_bytes()[..],
        &[kind as u8],
        &(bytes.len() as u16).to_be_bytes(),
        bytes,
    ]
    .concat()
}

/// Starts an agent from this process's own binary, even if a build has replaced that file. Its own
/// process group keeps Ctrl-C from it, so that it never looks like a crash.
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

struct Running {
    child: Child,
    input: Sender<Vec<u8>>,
}

type Agents = Arc<Mutex<BTreeMap<u32, Running>>>;

fn send(agent: u32, kind: Kind, bytes: &[u8]) {
    // If the orchestrator is gone, the input ends too.
    let mut output = io::stdout().lock();
    let _ = output
        .write_all(&frame(agent, kind, bytes))
        .and_then(|()| output.flush());
}

fn forward(agent: u32, kind: Kind, mut stream: impl Read + Send + 'static) {
    thread::spawn(move || {
        let mut buffer = vec![0; MAX_BYTES];
        while let Ok(length @ 1..) = stream.read(&mut buffer) {
            send(agent, kind, &buffer[..length]);
        }
        send(agent, kind, &[]);
    });
}

/// The first agent holds the lock, so it goes last.
fn end(agents: &Agents) -> ! {
    lock(agents)
        .values_mut()
        .rev()
        .for_each(|running| drop(running.child.kill()));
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
    // A frozen agent must not hold up the others' input.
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
    lock(&agents).insert(agent, Running { child, input });
    thread::spawn(move || {
        // Its id stays its own until it has left the map, so no other process is ever killed.
        let _ = waitid(Id::Pid(pid), WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT);
        let Some(mut running) = lock(&agents).remove(&agent) else {
            return;
        };
        let exit = serde_json::to_vec(&Exit::from(running.child.wait())).unwrap_or_default();
        thread::spawn(move || send(agent, Kind::Ended, &exit));
        if agent == 0 {
            thread::sleep(GRACE);
            end(&agents);
        }
    });
    Ok(())
}

fn serve(agents: &Agents) -> Result<()> {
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
        // An agent that has ended needs neither.
        match kind {
            Kind::Start => start(agent, agents)?,
            Kind::Input => drop(
                lock(agents)
                    .get(&agent)
                    .map(|running| running.input.send(bytes)),
            ),
            _ => drop(
                lock(agents)
                    .get_mut(&agent)
                    .map(|running| running.child.kill()),
            ),
        }
    }
    Ok(())
}

pub fn run() -> ! {
    let agents = Agents::default();
    if let Err(error) = writeln!(io::stdout(), "\n{GREETING}")
        .map_err(Into::into)
        .and_then(|()| serve(&agents))
    {
        let _ = writeln!(io::stderr(), "error: {error:#}");
    }
    end(&agents)
}
