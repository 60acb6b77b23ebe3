//! The orchestrator's end of a machine's relay, which carries all of that machine's agents over one
//! stream. Each agent appears here as a separate [`Process`].

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use netlr_node::Exit;
use netlr_node::relay::{GREETING, Head, Kind, MAX_BYTES, frame};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, duplex};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::agent::{Process, Reader, drain};

/// The number of frames that may be queued for the connection.
const BACKLOG: usize = 8;

/// The receiver of each agent's frames, by the agent's number and the kind of frame.
type Routes = HashMap<(u32, u8), mpsc::UnboundedSender<Vec<u8>>>;

/// A running relay. Dropping it ends the relay, and so its agents.
pub struct Relay {
    frames: mpsc::Sender<Vec<u8>>,
    /// `None` once the relay's output has ended.
    routes: Arc<Mutex<Option<Routes>>>,
    next_agent: u32,
    _tasks: JoinSet<()>,
}

#[derive(Debug, thiserror::Error)]
#[error("it ended at once ({0}). The host said:{1}")]
pub struct DoesNotRun(String, String);

fn lock(routes: &Mutex<Option<Routes>>) -> MutexGuard<'_, Option<Routes>> {
    routes.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Passes each frame from the relay to its receiver, until the stream ends.
async fn demultiplex(mut stream: BufReader<Reader>, routes: &Mutex<Option<Routes>>) -> Option<()> {
    loop {
        let mut head = [0; Head::BYTES];
        stream.read_exact(&mut head).await.ok()?;
        let Head {
            agent,
            kind,
            length,
        } = Head::parse(head)?;
        let mut bytes = vec![0; length];
        stream.read_exact(&mut bytes).await.ok()?;
        let mut routes = lock(routes);
        let route = (agent, kind as u8);
        let routes = routes.as_mut()?;
        // An empty frame marks the end of a stream.
        let delivery_failed =
            length > 0 && routes.get(&route).is_some_and(|to| to.send(bytes).is_err());
        if length == 0 || delivery_failed || kind == Kind::Ended {
            routes.remove(&route);
        }
    }
}

/// Turns a channel of chunks into a byte stream.
fn reader(mut chunks: mpsc::UnboundedReceiver<Vec<u8>>) -> Reader {
    let (mut ours, theirs) = duplex(MAX_BYTES);
    tokio::spawn(async move {
        while let Some(chunk) = chunks.recv().await
            && ours.write_all(&chunk).await.is_ok()
        {}
    });
    Box::new(theirs)
}

impl Relay {
    /// Waits for the greeting of the relay that `process` runs, and starts to carry its frames.
    pub async fn open(process: Process, silence_timeout: Duration) -> Result<Self> {
        let Process {
            mut stdin,
            stdout,
            stderr,
            ended,
        } = process;
        let errors = drain(stderr, io::sink());
        let mut stdout = BufReader::new(stdout);
        let greeted = async {
            let mut line = Vec::new();
            while line.trim_ascii() != GREETING.as_bytes() {
                line.clear();
                if stdout.read_until(b'\n', &mut line).await.unwrap_or(0) == 0 {
                    bail!(DoesNotRun(ended.await.description, errors.await?));
                }
            }
            Ok(())
        };
        timeout(silence_timeout, greeted)
            .await
            .map_err(|_| anyhow!("it has been silent for {silence_timeout:?}"))??;

        let (frames, mut unsent) = mpsc::channel::<Vec<u8>>(BACKLOG);
        let routes = Arc::new(Mutex::new(Some(Routes::new())));
        let mut tasks = JoinSet::new();
        let shared = routes.clone();
        tasks.spawn(async move {
            while let Some(frame) = unsent.recv().await
                && stdin.write_all(&frame).await.is_ok()
            {}
        });
        tasks.spawn(async move {
            demultiplex(stdout, &shared).await;
            *lock(&shared) = None;
        });
        Ok(Self {
            frames,
            routes,
            next_agent: 0,
            _tasks: tasks,
        })
    }

    pub fn start_agent(&mut self) -> Process {
        let agent = self.next_agent;
        self.next_agent += 1;
        let [output, errors, mut ending] = [Kind::Output, Kind::Errors, Kind::Ended].map(|kind| {
            let (to, from) = mpsc::unbounded_channel();
            if let Some(routes) = lock(&self.routes).as_mut() {
                routes.insert((agent, kind as u8), to);
            }
            from
        });
        let (mut input, stdin) = duplex(MAX_BYTES);
        // The returned process owns `kill_guard`. Dropping the process closes this channel, and that
        // kills the agent.
        let (kill_guard, dropped) = oneshot::channel::<()>();
        let frames = self.frames.clone();
        tokio::spawn(async move {
            let copy = async {
                let mut buffer = vec![0; MAX_BYTES];
                frames.send(frame(agent, Kind::Start, &[])).await.ok()?;
                loop {
                    let length = input.read(&mut buffer).await.ok()?;
                    frames
                        .send(frame(agent, Kind::Input, &buffer[..length]))
                        .await
                        .ok()?;
                    if length == 0 {
                        return std::future::pending::<Option<()>>().await;
                    }
                }
            };
            tokio::select! { _ = copy => {}, _ = dropped => {} }
            let _ = frames.send(frame(agent, Kind::Kill, &[])).await;
        });
        let ended = async move {
            let _kill_guard = kill_guard;
            let exit = ending
                .recv()
                .await
                .and_then(|bytes| serde_json::from_slice(&bytes).ok());
            exit.unwrap_or_else(|| Exit::described("the connection to its host has ended"))
        };
        Process {
            stdin: Box::new(stdin),
            stdout: reader(output),
            stderr: reader(errors),
            ended: Box::pin(ended),
        }
    }
}
