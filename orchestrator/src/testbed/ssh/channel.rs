//! Copying between one SSH channel and its sockets, without ever waiting for either.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use ssh2::{BlockDirections, Channel, ErrorCode, Session};
use tokio::sync::oneshot;

use super::connection::Opened;

/// What libssh2 puts into one packet.
const BUFFER: usize = 32_700;
const WOULD_BLOCK: ErrorCode = ErrorCode::Session(-37);
const SOCKET_SEND: ErrorCode = ErrorCode::Session(-7);

/// A session that does not block.
pub struct Wire {
    pub session: Session,
    pub socket: OwnedFd,
    pub timeout: Duration,
}

impl Wire {
    fn can_send(&self, within_ms: u8) -> bool {
        poll(
            &mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLOUT)],
            PollTimeout::from(within_ms),
        ) == Ok(1)
    }

    /// None if the call must wait for the server. One that has sent half a packet is repeated here,
    /// since libssh2 takes no other until then.
    pub fn call<T>(
        &self,
        mut call: impl FnMut() -> Result<T, ssh2::Error>,
    ) -> Result<Option<T>, ssh2::Error> {
        let start = Instant::now();
        loop {
            match call() {
                Err(error) if error.code() == WOULD_BLOCK => {}
                result => return result.map(Some),
            }
            if !matches!(
                self.session.block_directions(),
                BlockDirections::Outbound | BlockDirections::Both
            ) {
                return Ok(None);
            }
            if !self.can_send(100) && start.elapsed() > self.timeout {
                return Err(ssh2::Error::new(SOCKET_SEND, "the host takes no more data"));
            }
        }
    }

    fn transfer(&self, mut call: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
        let mut failure = None;
        let length = self.call(|| match call() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                Err(ssh2::Error::new(WOULD_BLOCK, ""))
            }
            result => Ok(result.map_err(|error| failure = Some(error)).unwrap_or(0)),
        })?;
        failure.map_or(Ok(length.unwrap_or(0)), Err)
    }

    /// libssh2 sends a keepalive only when asked to, and cannot finish one that it has half sent.
    pub fn keep_alive(&self) {
        if self.can_send(0) {
            // The next read finds a broken connection too.
            let _ = self.session.keepalive_send();
        }
    }
}

#[derive(PartialEq)]
enum State {
    Open,
    /// The server has sent all, and has yet to say how the command ended.
    Ending,
    /// Our side has closed its socket.
    Abandoned,
    Finished,
}

/// One of the channel's two streams, with what its socket has not yet taken.
struct Output {
    socket: UnixStream,
    pending: Vec<u8>,
}

pub struct Copier {
    channel: Channel,
    /// The first one's socket is the input as well.
    outputs: [Output; 2],
    unsent: Vec<u8>,
    takes_input: bool,
    state: State,
    ended: Option<oneshot::Sender<String>>,
}

/// None where the call would have had to wait.
fn ready(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        other => other.map(Some),
    }
}

impl Copier {
    pub fn new(channel: Channel) -> io::Result<(Self, Opened)> {
        let pair = || {
            let (socket, theirs) = UnixStream::pair()?;
            socket.set_nonblocking(true).map(|()| {
                (
                    Output {
                        socket,
                        pending: Vec::new(),
                    },
                    theirs,
                )
            })
        };
        let (main, stream) = pair()?;
        let (other, errors) = pair()?;
        let (report, ended) = oneshot::channel();
        let outputs = [main, other];
        let state = State::Open;
        let copier = Self {
            channel,
            outputs,
            unsent: Vec::new(),
            takes_input: true,
            state,
            ended: Some(report),
        };
        Ok((
            copier,
            Opened {
                stream,
                errors,
                ended,
            },
        ))
    }

    pub fn is_wanted(&self) -> bool {
        matches!(self.state, State::Open | State::Ending)
    }

    pub fn is_finished(&self) -> bool {
        self.state == State::Finished
    }

    pub fn report(&mut self, how: String) {
        let _ = self.ended.take().map(|ended| ended.send(how));
    }

    fn is_drained(&self) -> bool {
        self.outputs.iter().all(|output| output.pending.is_empty())
    }

    /// Whether another channel's call has fetched something for this one.
    pub fn has_work(&self) -> bool {
        let can_read =
            self.is_drained() && (self.channel.read_window().available > 0 || self.channel.eof());
        self.state == State::Open
            && (can_read || !self.unsent.is_empty() && self.channel.write_window().remaining > 0)
    }

    pub fn waits_for(&self) -> impl Iterator<Item = PollFd<'_>> {
        let watched = self
            .outputs
            .iter()
            .enumerate()
            .filter(|_| self.state == State::Open);
        watched.filter_map(|(stream, Output { socket, pending })| {
            let mut events = PollFlags::empty();
            events.set(
                PollFlags::POLLIN,
                stream == 0 && self.takes_input && self.unsent.is_empty(),
            );
            events.set(PollFlags::POLLOUT, !pending.is_empty());
            (!events.is_empty()).then(|| PollFd::new(socket.as_fd(), events))
        })
    }

    /// Returns whether anything moved. An error is the whole connection's.
    pub fn step(&mut self, wire: &Wire) -> io::Result<bool> {
        if self.state == State::Open {
            let moved = self.send(wire) | self.receive(wire)?;
            if self.state == State::Open && self.is_drained() && self.channel.eof() {
                self.state = State::Ending;
            }
            if self.state == State::Open {
                return Ok(moved);
            }
        }
        // Until the server has closed the channel, libssh2 says that the status is 0.
        // But it takes a wait with no end of file for an error, and an abandoned channel may never have one.
        let waits = self.state == State::Ending;
        let closed = wire.call(|| {
            self.channel.close().and_then(|()| {
                if waits {
                    self.channel.wait_close()
                } else {
                    Ok(())
                }
            })
        });
        if closed?.is_some() {
            self.report(
                match (
                    self.channel.exit_signal()?.exit_signal,
                    self.channel.exit_status()?,
                ) {
                    (Some(signal), _) => format!("signal: SIG{signal}"),
                    (None, 0) => "it ended early".into(),
                    (None, status) => format!("exit status: {status}"),
                },
            );
            self.state = State::Finished;
        }
        Ok(self.is_finished())
    }

    fn send(&mut self, wire: &Wire) -> bool {
        let socket = &mut self.outputs[0].socket;
        let mut hangup = [PollFd::new(socket.as_fd(), PollFlags::empty())];
        if self.unsent.is_empty()
            && !self.takes_input
            && poll(&mut hangup, PollTimeout::ZERO) == Ok(1)
        {
            self.state = State::Abandoned;
        }
        if self.unsent.is_empty() && self.takes_input {
            let mut buffer = [0; BUFFER];
            match ready(socket.read(&mut buffer)).unwrap_or(Some(0)) {
                Some(0) => {
                    self.takes_input = wire
                        .call(|| self.channel.send_eof())
                        .is_ok_and(|sent| sent.is_none());
                    return !self.takes_input;
                }
                length => self
                    .unsent
                    .extend_from_slice(&buffer[..length.unwrap_or(0)]),
            }
        }
        if self.unsent.is_empty() {
            return false;
        }
        // A command that has ended takes no input, but what it printed is still to be read.
        let sent = wire
            .transfer(|| self.channel.write(&self.unsent))
            .unwrap_or_else(|_| {
                self.takes_input = false;
                self.unsent.len()
            });
        self.unsent.drain(..sent).count() > 0
    }

    fn receive(&mut self, wire: &Wire) -> io::Result<bool> {
        let mut buffer = [0; BUFFER];
        let mut moved = false;
        for (stream, Output { socket, pending }) in (0..).zip(&mut self.outputs) {
            // Reading nothing still fetches what the server has sent.
            let room = if pending.is_empty() { BUFFER } else { 0 };
            let length = wire.transfer(|| self.channel.stream(stream).read(&mut buffer[..room]))?;
            pending.extend_from_slice(&buffer[..length]);
            if !pending.is_empty() {
                // What nobody wants any more is dropped.
                let taken = ready(socket.write(pending)).unwrap_or(Some(pending.len()));
                moved |= pending.drain(..taken.unwrap_or(0)).count() > 0;
            }
        }
        Ok(moved)
    }
}
