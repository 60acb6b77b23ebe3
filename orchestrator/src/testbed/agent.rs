//! The orchestrator's connection to one agent: a process that runs one role on one host.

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

/// An agent's timeout for a silent orchestrator is this many times the orchestrator's timeout for a
/// silent agent.
pub const AGENT_TIMEOUT_FACTOR: u32 = 4;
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
    /// Resolves to how the command ended. Over SSH, a status of 0 does not prove success.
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

/// An agent's clock minus the orchestrator's.
#[derive(Clone, Copy)]
pub struct ClockOffset {
    pub ns: i64,
    /// The true offset is within this distance of `ns`.
    pub error_ns: u64,
}

impl ClockOffset {
    /// Returns the estimate with the smaller error.
    pub fn or_more_precise(self, other: ClockOffset) -> ClockOffset {
        if other.error_ns < self.error_ns {
            other
        } else {
            self
        }
    }
}

/// The contents of an agent's first message.
pub struct Hello {
    pub host: HostInfo,
    commit: String,
}

impl Hello {
    /// Returns the agent's commit, if it is known to differ from ours. A binary that was built
    /// outside a repository does not know its commit.
    pub fn other_commit(&self) -> Option<&str> {
        let both_known = self.commit != "unknown" && crate::version::COMMIT != "unknown";
        if both_known && self.commit != crate::version::COMMIT {
            Some(&self.commit)
        } else {
            None
        }
    }
}

pub struct Agent {
    pub name: String,
    stdin: Box<dyn AsyncWrite + Send + Unpin>,
    lines: Split<BufReader<Reader>>,
    /// `ended` and `log` are shared futures, so that they can be awaited more than once.
    ended: Shared<BoxFuture<'static, Exit>>,
    /// Resolves to the last lines of the agent's standard error.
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

    /// Returns the error for an agent that has ended: a [`Crash`] if the agent panicked or aborted.
    async fn exit_error(&mut self) -> anyhow::Error {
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

    /// Returns the agent's crash, if it has crashed or its crash is reported within `wait`.
    pub async fn crash(&mut self, wait: Duration) -> Option<anyhow::Error> {
        let exit = timeout(wait, self.ended.clone()).await.ok()?;
        if exit.is_crash {
            Some(self.exit_error().await)
        } else {
            None
        }
    }

    fn silence_error(&self) -> anyhow::Error {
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
            Ok(Err(_)) => Err(self.exit_error().await),
            Err(_) => Err(self.silence_error()),
        }
    }

    /// Reads one line. Pings the agent meanwhile, which keeps it alive and shows that it is alive.
    async fn line(&mut self) -> Result<Vec<u8>> {
        let deadline = Instant::now() + self.silence_timeout;
        let ping_interval = self.silence_timeout / 8;
        loop {
            if self.last_sent.elapsed() >= ping_interval {
                self.send(&Command::Ping(0)).await?;
            }
            let wake_at = deadline.min(self.last_sent + ping_interval);
            match timeout_at(wake_at, self.lines.next_segment()).await {
                Ok(Ok(Some(line))) => return Ok(line),
                Ok(_) => return Err(self.exit_error().await),
                Err(_) if Instant::now() >= deadline => return Err(self.silence_error()),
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

    /// Returns the next event that is not the answer to a ping.
    pub async fn receive(&mut self) -> Result<AgentEvent> {
        loop {
            match self.event().await? {
                AgentEvent::Pong { .. } => {}
                event => return Ok(event),
            }
        }
    }

    /// Receives the reply to a command, within a time limit. The limit is needed because an agent
    /// answers pings even when the thread that should reply is stuck.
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

    /// Discards the agent's output. Does not return while the agent lives.
    pub async fn skip_pongs(&mut self) {
        while let Ok(Some(_)) = self.lines.next_segment().await {}
    }

    /// Receives the agent's first message, and checks its version.
    pub async fn greet(&mut self) -> Result<Hello> {
        match self.receive().await? {
            AgentEvent::Hello {
                version,
                commit,
                host,
            } if version == crate::version::VERSION => Ok(Hello { host, commit }),
            AgentEvent::Hello { version, .. } => {
                bail!(
                    "{} runs netlr-bench {version}, and this is {}",
                    self.name,
                    crate::version::VERSION
                )
            }
            _ => Err(self.unexpected_event()),
        }
    }

    pub fn unexpected_event(&self) -> anyhow::Error {
        anyhow!(
            "{} spoke out of turn; is its binary of this version?",
            self.name
        )
    }

    /// Estimates the agent's clock offset. The agent reads its clock at some time during each round
    /// trip, so the shortest round trip gives the best estimate.
    pub async fn offset(&mut self, samples: usize) -> Result<ClockOffset> {
        let mut best = ClockOffset {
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
                    _ => return Err(self.unexpected_event()),
                }
            };
            let error_ns = (monotonic_ns() - sent).div_ceil(2);
            best = best.or_more_precise(ClockOffset {
                ns: theirs.wrapping_sub(sent + error_ns) as i64,
                error_ns,
            });
        }
        Ok(best)
    }

    /// Ends the agent by closing its input. An agent that lingers is ended when it is dropped.
    pub async fn close(self) {
        drop(self.stdin);
        let _ = timeout(GRACE, async { tokio::join!(self.ended, self.log) }).await;
    }
}
