//! An SSH connection, whose channels are sockets to the rest of the program.
//!
//! libssh2 has no async interface, so a thread copies between the channels and socket pairs.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use ssh2::{Channel, ErrorCode, Session};

use super::channel::{Copier, Opened, Transport};

const KEEPALIVE_SECONDS: u32 = 10;
/// The timeout of `poll`. A call on one channel may fetch the answer that another waits for, and
/// that does not wake `poll`.
const POLL_MS: u8 = 50;
const OPENING_POLL_MS: u8 = 2;
/// libssh2's codes for a channel that the server will not open, and a command that it will not run.
const REFUSALS: [ErrorCode; 2] = [ErrorCode::Session(-21), ErrorCode::Session(-22)];
/// libssh2's code for no answer within a minute, as from a jump host that is still trying to reach
/// a dead host.
const NO_ANSWER: ErrorCode = ErrorCode::Session(-9);

#[derive(Clone)]
pub enum ChannelKind {
    /// Runs `exec sh`. The login shell sees only those two words, which every shell reads alike.
    Shell,
    Tunnel(String, u16),
}

/// The server refused a channel. It did answer, so a new connection would do no better.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refused(String);

struct Request {
    kind: ChannelKind,
    /// The channel, from when it is open until its command has started.
    channel: Option<Channel>,
    answer: Sender<Result<Opened, Refused>>,
}

/// A handle to a connection, which stays open while a clone of the handle or a channel exists.
#[derive(Clone)]
pub struct Connection {
    requests: Sender<Request>,
    /// Wakes the thread when a request has been queued.
    waker: Arc<EventFd>,
    /// Whether a request went unanswered. libssh2 opens one channel at a time, so such a request
    /// blocks all later ones.
    is_stuck: Arc<AtomicBool>,
    timeout: Duration,
    pub since: Instant,
}

impl Connection {
    pub fn start(session: Session, socket: OwnedFd, timeout: Duration) -> io::Result<Self> {
        session.set_keepalive(false, KEEPALIVE_SECONDS);
        session.set_blocking(false);
        let (requests, queue) = mpsc::channel();
        let waker = Arc::new(EventFd::from_flags(
            EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC,
        )?);
        let transport = Transport {
            session,
            socket,
            timeout,
        };
        let mut event_loop = EventLoop {
            transport,
            waker: waker.clone(),
            opening: VecDeque::new(),
            copiers: Vec::new(),
        };
        thread::spawn(move || {
            if let Err(error) = event_loop.run(&queue) {
                for copier in &mut event_loop.copiers {
                    copier.report(format!("the connection broke: {error}"));
                }
            }
        });
        Ok(Self {
            requests,
            waker,
            is_stuck: Arc::default(),
            timeout,
            since: Instant::now(),
        })
    }

    pub fn is_usable(&self) -> bool {
        !self.is_stuck.load(Ordering::Relaxed)
    }

    pub fn open(&self, kind: &ChannelKind) -> Result<Opened> {
        let (answer, answered) = mpsc::channel();
        let request = Request {
            kind: kind.clone(),
            channel: None,
            answer,
        };
        if !self.is_usable() || self.requests.send(request).is_err() {
            bail!("the connection has closed");
        }
        self.waker.write(1)?;
        let outcome = answered.recv_timeout(self.timeout);
        if outcome.is_err() {
            self.is_stuck.store(true, Ordering::Relaxed);
        }
        match (outcome, kind) {
            (Ok(opened), _) => Ok(opened?),
            (Err(RecvTimeoutError::Disconnected), _) => bail!("the connection has closed"),
            (Err(_), ChannelKind::Shell) => bail!(
                "it has started no shell in {:?}; is it frozen?",
                self.timeout
            ),
            (Err(_), ChannelKind::Tunnel(host, port)) => {
                bail!(
                    "it has not reached {host}:{port} in {:?}; is that host up?",
                    self.timeout
                )
            }
        }
    }
}

/// The state of the thread that opens a connection's channels and copies their data.
struct EventLoop {
    transport: Transport,
    waker: Arc<EventFd>,
    opening: VecDeque<Request>,
    copiers: Vec<Copier>,
}

impl EventLoop {
    fn run(&mut self, queue: &Receiver<Request>) -> io::Result<()> {
        loop {
            let _ = self.waker.read();
            match queue.try_recv() {
                Ok(request) => {
                    self.opening.push_back(request);
                    continue;
                }
                Err(TryRecvError::Disconnected) if !self.copiers.iter().any(Copier::is_wanted) => {
                    return Ok(());
                }
                Err(_) => {}
            }
            let mut moved = self.open_next()?;
            for copier in &mut self.copiers {
                moved |= copier.step(&self.transport)?;
            }
            self.copiers.retain(|copier| !copier.is_finished());
            if !moved && !self.copiers.iter().any(Copier::has_work) {
                self.wait()?;
            }
        }
    }

    /// Advances the oldest request for a channel, and returns whether it made progress.
    fn open_next(&mut self) -> io::Result<bool> {
        let (Some(request), transport) = (self.opening.front_mut(), &self.transport) else {
            return Ok(false);
        };
        // The outer `Option` is `None` if the call must wait. The inner one has a newly opened channel.
        let step = match (&request.kind, &mut request.channel) {
            (ChannelKind::Shell, None) => {
                transport.call(|| transport.session.channel_session().map(Some))
            }
            (ChannelKind::Shell, Some(channel)) => {
                transport.call(|| channel.exec("exec sh").map(|()| None))
            }
            (ChannelKind::Tunnel(host, port), _) => transport.call(|| {
                transport
                    .session
                    .channel_direct_tcpip(host, *port, None)
                    .map(Some)
            }),
        };
        let answer = match (step, &request.kind) {
            (Ok(None), _) => return Ok(false),
            (Ok(Some(session @ Some(_))), ChannelKind::Shell) => {
                request.channel = session;
                return Ok(true);
            }
            (Ok(Some(tunnel)), _) => {
                let channel = tunnel.or(request.channel.take());
                let (copier, opened) = Copier::new(channel.ok_or(io::ErrorKind::NotFound)?)?;
                self.copiers.push(copier);
                Ok(opened)
            }
            // A late answer would be taken for the answer to the next request, so all waiting
            // requests are dropped. The open channels continue.
            (Err(error), _) if error.code() == NO_ANSWER => {
                self.opening.clear();
                return Ok(true);
            }
            (Err(error), _) if !REFUSALS.contains(&error.code()) => return Err(error.into()),
            (Err(error), ChannelKind::Shell) => Err(Refused(format!(
                "the server runs no command: {}",
                error.message()
            ))),
            (Err(error), ChannelKind::Tunnel(host, port)) => Err(Refused(format!(
                "it cannot reach {host}:{port}: {}; is that host up, and does this one allow TCP forwarding?",
                error.message()
            ))),
        };
        // If the caller has given up, the send fails and drops the answer, which closes the
        // channel.
        if let Some(request) = self.opening.pop_front() {
            let _ = request.answer.send(answer);
        }
        Ok(true)
    }

    fn wait(&self) -> io::Result<()> {
        self.transport.keep_alive();
        let mut watched = vec![PollFd::new(self.waker.as_fd(), PollFlags::POLLIN)];
        // Without a channel, no call would read the incoming data, and `poll` would never block.
        if !self.copiers.is_empty() || !self.opening.is_empty() {
            watched.push(PollFd::new(
                self.transport.socket.as_fd(),
                PollFlags::POLLIN,
            ));
        }
        watched.extend(self.copiers.iter().flat_map(Copier::waits_for));
        let timeout = PollTimeout::from(if self.opening.is_empty() {
            POLL_MS
        } else {
            OPENING_POLL_MS
        });
        match poll(&mut watched, timeout) {
            Ok(_) | Err(nix::Error::EINTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
