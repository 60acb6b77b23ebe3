//! An SSH connection, whose channels are sockets to the rest of the program.
//!
//! libssh2 has no async interface, so a thread copies between the channels and socket pairs.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use ssh2::{Channel, ErrorCode, Session};
use tokio::sync::oneshot;

use super::channel::{Copier, Wire};

const KEEPALIVE_SECONDS: u32 = 10;
/// One channel's call may fetch the answer that another waits for, and that wakes no `poll`.
const POLL_MS: u8 = 50;
const OPENING_POLL_MS: u8 = 2;
/// libssh2's codes for a channel that the server will not open, and a command that it will not run.
const REFUSALS: [ErrorCode; 2] = [ErrorCode::Session(-21), ErrorCode::Session(-22)];
/// After a minute, as from a jump host that is still trying to reach a dead one.
const NO_ANSWER: ErrorCode = ErrorCode::Session(-9);

#[derive(Clone)]
pub enum Purpose {
    /// The login shell is given only these two words, which every shell reads alike.
    Shell,
    Tunnel(String, u16),
}

/// Closing `stream` closes the channel.
pub struct Opened {
    pub stream: UnixStream,
    pub errors: UnixStream,
    /// Says how a command ended.
    pub ended: oneshot::Receiver<String>,
}

/// The server answered, so another connection would do no better.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refused(String);

struct Request {
    purpose: Purpose,
    /// Once it is open, while its command is being started.
    channel: Option<Channel>,
    answer: Sender<Result<Opened, Refused>>,
}

/// It lasts as long as a clone of this, or a channel, does.
#[derive(Clone)]
pub struct Connection {
    requests: Sender<Request>,
    alarm: Arc<EventFd>,
    /// libssh2 opens one channel at a time, so one that is never answered holds up all later ones.
    is_stuck: Arc<AtomicBool>,
    timeout: Duration,
    pub since: Instant,
}

impl Connection {
    pub fn start(session: Session, socket: OwnedFd, timeout: Duration) -> io::Result<Self> {
        session.set_keepalive(false, KEEPALIVE_SECONDS);
        session.set_blocking(false);
        let (requests, queue) = mpsc::channel();
        let alarm = Arc::new(EventFd::from_flags(
            EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC,
        )?);
        let wire = Wire {
            session,
            socket,
            timeout,
        };
        let mut pump = Pump {
            wire,
            alarm: alarm.clone(),
            opening: VecDeque::new(),
            copiers: Vec::new(),
        };
        thread::spawn(move || {
            if let Err(error) = pump.run(&queue) {
                pump.copiers
                    .iter_mut()
                    .for_each(|copier| copier.report(format!("the connection broke: {error}")));
            }
        });
        Ok(Self {
            requests,
            alarm,
            is_stuck: Arc::default(),
            timeout,
            since: Instant::now(),
        })
    }

    pub fn is_usable(&self) -> bool {
        !self.is_stuck.load(Ordering::Relaxed)
    }

    pub fn open(&self, purpose: &Purpose) -> Result<Opened> {
        let (answer, answered) = mpsc::channel();
        if !self.is_usable()
            || self
                .requests
                .send(Request {
                    purpose: purpose.clone(),
                    channel: None,
                    answer,
                })
                .is_err()
        {
            bail!("the connection has closed");
        }
        self.alarm.write(1)?;
        let outcome = answered.recv_timeout(self.timeout);
        self.is_stuck.fetch_or(outcome.is_err(), Ordering::Relaxed);
        match (outcome, purpose) {
            (Ok(opened), _) => Ok(opened?),
            (Err(RecvTimeoutError::Disconnected), _) => bail!("the connection has closed"),
            (Err(_), Purpose::Shell) => bail!(
                "it has started no shell in {:?}; is it frozen?",
                self.timeout
            ),
            (Err(_), Purpose::Tunnel(host, port)) => {
                bail!(
                    "it has not reached {host}:{port} in {:?}; is that host up?",
                    self.timeout
                )
            }
        }
    }
}

struct Pump {
    wire: Wire,
    alarm: Arc<EventFd>,
    opening: VecDeque<Request>,
    copiers: Vec<Copier>,
}

impl Pump {
    fn run(&mut self, queue: &Receiver<Request>) -> io::Result<()> {
        loop {
            let _ = self.alarm.read();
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
                moved |= copier.step(&self.wire)?;
            }
            self.copiers.retain(|copier| !copier.is_finished());
            if !moved && !self.copiers.iter().any(Copier::has_work) {
                self.wait()?;
            }
        }
    }

    /// Returns whether it got any further.
    fn open_next(&mut self) -> io::Result<bool> {
        let (Some(request), wire) = (self.opening.front_mut(), &self.wire) else {
            return Ok(false);
        };
        let step = match (&request.purpose, &mut request.channel) {
            (Purpose::Shell, None) => wire.call(|| wire.session.channel_session().map(Some)),
            (Purpose::Shell, Some(channel)) => wire.call(|| channel.exec("exec sh").map(|()| None)),
            (Purpose::Tunnel(host, port), _) => wire.call(|| {
                wire.session
                    .channel_direct_tcpip(host, *port, None)
                    .map(Some)
            }),
        };
        let answer = match (step, &request.purpose) {
            (Ok(None), _) => return Ok(false),
            (Ok(Some(session @ Some(_))), Purpose::Shell) => {
                request.channel = session;
                return Ok(true);
            }
            (Ok(Some(tunnel)), _) => {
                let (copier, opened) = Copier::new(
                    tunnel
                        .or(request.channel.take())
                        .ok_or(io::ErrorKind::NotFound)?,
                )?;
                self.copiers.push(copier);
                Ok(opened)
            }
            // A late answer would spoil the next opening, so none is tried. The open channels go on.
            (Err(error), _) if error.code() == NO_ANSWER => {
                self.opening.clear();
                return Ok(true);
            }
            (Err(error), _) if !REFUSALS.contains(&error.code()) => return Err(error.into()),
            (Err(error), Purpose::Shell) => Err(Refused(format!(
                "the server runs no command: {}",
                error.message()
            ))),
            (Err(error), Purpose::Tunnel(host, port)) => Err(Refused(format!(
                "it cannot reach {host}:{port}: {}; is that host up, and does this one allow TCP forwarding?",
                error.message()
            ))),
        };
        // Whoever asked may have given up, and that closes the channel.
        let _ = self
            .opening
            .pop_front()
            .map(|request| request.answer.send(answer));
        Ok(true)
    }

    fn wait(&self) -> io::Result<()> {
        self.wire.keep_alive();
        let mut watched = vec![PollFd::new(self.alarm.as_fd(), PollFlags::POLLIN)];
        // With no channel, no call would read what has come.
        if !self.copiers.is_empty() || !self.opening.is_empty() {
            watched.push(PollFd::new(self.wire.socket.as_fd(), PollFlags::POLLIN));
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
