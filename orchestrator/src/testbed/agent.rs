//! The orchestrator's end of one agent.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use netlr_model::Crash;
use netlr_node::message::{AgentEvent, Command, HostInfo};
use netlr_node::{Exit, monotonic_ns};
use tokio::io::{
    AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, Split,
};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

/// An agent waits this many times longer for its orchestrator than the other way round.
pub const AGENT_PATIENCE: u32 = 4;
const TAIL_BYTES: usize = 8192;
const TAIL_LINES: usize = 24;
pub const CLOCK_SAMPLES: usize = 8;
/// How long a process that has closed its output gets to end.
const GRACE: Duration = Duration::from_secs(2);

pub type Reader = Box<dyn AsyncRead + Send + Unpin>;

/// A running command, here or over SSH. Dropping it ends the command.
pub struct Process {
    pub stdin: Box<dyn AsyncWrite + Send + Unpin>,
    pub stdout: Reader,
    pub stderr: Reader,
    /// Says how it ended. Over SSH, a status of 0 proves nothing.
    pub ended: BoxFuture<'static, Exit>,
}

/// Reads `stream` to its end, so that it never blocks its writer, and returns its last lines.
pub fn drain(mut stream: Reader, mut log: impl Write + Send + 'static) -> JoinHandle<String> {
    tokio::spawn(async move {
        let mut tail = Vec::new();
        let mut chunk = vec![0; 1 << 16];
        while let Ok(length @ 1..) = stream.read(&mut chunk).await {
            // If the disk is full, writing the results will say so.
            let _ = log.write_all(&chunk[..length]);
            tail.extend_from_slice(&chunk[..length]);
            tail.drain(..tail.len().saturating_sub(TAIL_BYTES));
        }
        let text = String::from_utf8_lossy(&tail);
        let lines: Vec<&str> = text.lines().collect();
        lines[lines.len().saturating_sub(TAIL_LINES)..]
            .iter()
            .map(|line| format!("\n    {line}"))
            .collect()
    })
}

/// An agent's clock, less the orchestrator's.
#[derive(Clone, Copy)]
pub struct Offset {
    pub ns: i64,
    /// The truth is within this of `ns`.
    pub error_ns: u64,
}

impl Offset {
    pub fn or_closer(self, other: Offset) -> Offset {
        if other.error_ns < self.error_ns {
            other
        } else {
            self
        }
    }
}

pub struct Hello {
    pub host: HostInfo,
    commit: String,
}

impl Hello {
    /// A binary that was built outside a repository does not know its commit.
    pub fn other_commit(&self) -> Option<&str> {
        Some(&*self.commit).filter(|commit| {
            *commit != crate::COMMIT && ![*commit, crate::COMMIT].contains(&"unknown")
        })
    }
}

pub struct Agent {
    pub name: String,
    stdin: Box<dyn AsyncWrite + Send + Unpin>,
    lines: Split<BufReader<Reader>>,
    /// This and the log's last lines are shared futures, so that they can be awaited more than once.
    ended: Shared<BoxFuture<'static, Exit>>,
    log: Shared<BoxFuture<'static, String>>,
    silence_timeout: Duration,
    pings: u64,
    last_sent: Instant,
}

impl Agent {
    pub fn new(
        name: String,
        process: Process,
        log: Option<&Path>,
        silence_timeout: Duration,
    ) -> Result<Self> {
        let log = match log {
            None => drain(process.stderr, std::io::sink()),
            Some(path) => {
                let file = OpenOptions::new().create(true).append(true).open(path);
                drain(
                    process.stderr,
                    file.with_context(|| format!("cannot write {}", path.display()))?,
                )
            }
        };
        let lines = BufReader::new(process.stdout).split(b'\n');
        Ok(Self {
            name,
            stdin: process.stdin,
            lines,
            ended: process.ended.shared(),
            log: log.map(Result::unwrap_or_default).boxed().shared(),
            silence_timeout,
            pings: 0,
            last_sent: Instant::now(),
        })
    }

    /// The error for an agent that has ended. It is a [`Crash`] if the agent panicked or aborted.
    async fn died(&mut self) -> anyhow::Error {
        let exit = timeout(GRACE, self.ended.clone()).await;
        let exit = exit.unwrap_or_else(|_| Exit::described("its output closed"));
        let tail = timeout(GRACE, self.log.clone()).await.unwrap_or_default();
        let verb = if exit.is_crash { "crashed" } else { "died" };
        let mut text = format!("{} {verb} ({})", self.name, exit.description);
        if tail.is_empty() {
            text += ", and logged nothing";
        } else {
            text += &format!(". Its last log lines:{tail}");
        }
        if exit.is_crash {
            Crash(text).into()
        } else {
            anyhow!(text)
        }
    }

    /// The error for an agent that has crashed, or whose crash is reported within `wait`.
    pub async fn crash(&mut self, wait: Duration) -> Option<anyhow::Error> {
        let exit = timeout(wait, self.ended.clone()).await.ok()?;
        if exit.is_crash {
            Some(self.died().await)
        } else {
            None
        }
    }

    fn silent(&self) -> anyhow::Error {
        anyhow!(
            "{} has been silent for {:?}; is its host down, or frozen?",
            self.name,
            self.silence_timeout
        )
    }

    pub async fn send(&mut self, command: &Command) -> Result<()> {
        let line = serde_json::to_string(command)? + "\n";
        self.last_sent = Instant::now();
        match timeout(self.silence_timeout, self.stdin.write_all(line.as_bytes())).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(_)) => Err(self.died().await),
            Err(_) => Err(self.silent()),
        }
    }

    /// Pings while it waits, which keeps the agent alive and shows that it is.
    async fn line(&mut self) -> Result<Vec<u8>> {
        let deadline = Instant::now() + self.silence_timeout;
        let gap = self.silence_timeout / 8;
        loop {
            if self.last_sent.elapsed() >= gap {
                self.send(&Command::Ping(0)).await?;
            }
            match timeout_at(
                deadline.min(self.last_sent + gap),
                self.lines.next_segment(),
            )
            .await
            {
                Ok(Ok(Some(line))) => return Ok(line),
                Ok(_) => return Err(self.died().await),
                Err(_) if Instant::now() >= deadline => return Err(self.silent()),
                Err(_) => {}
            }
        }
    }

    async fn event(&mut self) -> Result<AgentEvent> {
        let line = self.line().await?;
        serde_json::from_slice(&line).with_context(|| {
            format!(
                "{} said something unreadable; is its binary of this version?",
                self.name
            )
        })
    }

    /// The next notice that is not the answer to a ping.
    pub async fn receive(&mut self) -> Result<AgentEvent> {
        loop {
            match self.event().await? {
                AgentEvent::Pong { .. } => {}
                event => return Ok(event),
            }
        }
    }

    /// An agent answers pings even when the thread that should answer this is stuck.
    pub async fn answer(&mut self) -> Result<AgentEvent> {
        let silence_timeout = self.silence_timeout * 2;
        timeout(silence_timeout, self.receive())
            .await
            .unwrap_or_else(|_| {
                Err(anyhow!(
                    "{} is stuck, and has not answered in {silence_timeout:?}",
                    self.name
                ))
            })
    }

    /// Never returns while the agent lives.
    pub async fn skip_pongs(&mut self) {
        while let Ok(Some(_)) = self.lines.next_segment().await {}
    }

    pub async fn greet(&mut self) -> Result<Hello> {
        match self.receive().await? {
            AgentEvent::Hello {
                version,
                commit,
                host,
            } if version == crate::VERSION => Ok(Hello { host, commit }),
            AgentEvent::Hello { version, .. } => {
                bail!(
                    "{} runs netlr-bench {version}, and this is {}",
                    self.name,
                    crate::VERSION
                )
            }
            _ => Err(self.out_of_turn()),
        }
    }

    pub fn out_of_turn(&self) -> anyhow::Error {
        anyhow!(
            "{} spoke out of turn; is its binary of this version?",
            self.name
        )
    }

    /// The agent read its clock at some time during a round trip. The shortest one says most.
    pub async fn offset(&mut self, samples: usize) -> Result<Offset> {
        let mut best = Offset {
            ns: 0,
            error_ns: u64::MAX,
        };
        for _ in 0..samples {
            self.pings += 1;
            let sent = monotonic_ns();
            self.send(&Command::Ping(self.pings)).await?;
            let theirs = loop {
                match self.event().await? {
                    AgentEvent::Pong { ping, now_ns } if ping == self.pings => break now_ns,
                    AgentEvent::Pong { .. } => {}
                    _ => return Err(self.out_of_turn()),
                }
            };
            let error_ns = (monotonic_ns() - sent).div_ceil(2);
            best = best.or_closer(Offset {
                ns: theirs.wrapping_sub(sent + error_ns) as i64,
                error_ns,
            });
        }
        Ok(best)
    }

    /// Closing its input ends an agent. One that lingers is ended by dropping it.
    pub async fn close(self) {
        drop(self.stdin);
        let _ = timeout(GRACE, async { tokio::join!(self.ended, self.log) }).await;
    }
}
