//! Copies data between one SSH channel and its local sockets, without blocking on either.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use ssh2::{BlockDirections, Channel, ErrorCode, Session};
use tokio::sync::oneshot;

/// The most data that libssh2 puts into one packet.
const BUFFER: usize = 32_700;
const WOULD_BLOCK: ErrorCode = ErrorCode::Session(-37);
const SOCKET_SEND: ErrorCode = ErrorCode::Session(-7);

/// An SSH session in non-blocking mode, with its socket.
pub struct Transport {
    pub session: Session,
    pub socket: OwnedFd,
    pub timeout: Duration,
}

impl Transport {
    fn can_send(&self, within_ms: u8) -> bool {
        poll(
            &mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLOUT)],
            PollTimeout::from(within_ms),
        ) == Ok(1)
    }

    /// Makes a libssh2 call, and returns `None` if it must wait for the server. A call that has
    /// sent half a packet is repeated here, because libssh2 accepts no other call until it has
    /// finished.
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

    /// Like `call`, for a read or a write. Returns 0 if it must wait for the server.
    fn transfer(&self, mut call: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
        let mut failure = None;
        let length = self.call(|| match call() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                Err(ssh2::Error::new(WOULD_BLOCK, ""))
            }
            Err(error) => {
                failure = Some(error);
                Ok(0)
            }
            Ok(length) => Ok(length),
        })?;
        match failure {
            Some(error) => Err(error),
            None => Ok(length.unwrap_or(0)),
        }
    }

    /// Sends a keepalive if one is due. libssh2 sends one only when asked to, and cannot finish one
    /// that it has half sent, so the socket must be writable.
    pub fn keep_alive(&self) {
        if self.can_send(0) {
            // An error is ignored, because the next read also detects a broken connection.
            let _ = self.session.keepalive_send();
        }
    }
}

#[derive(PartialEq)]
enum State {
    Open,
    /// The server has sent all output, but has not yet said how the command ended.
    Ending,
    /// Our side has closed its socket.
    Abandoned,
    Finished,
}

/// The channel's standard output or standard error, with the data that its socket has not yet
/// taken.
struct Output {
    socket: UnixStream,
    pending: Vec<u8>,
}

/// Copies between one channel and the sockets of its [`Opened`].
pub struct Copier {
    channel: Channel,
    /// Standard output and standard error. The socket of the first also carries the input.
    outputs: [Output; 2],
    unsent: Vec<u8>,
    takes_input: bool,
    state: State,
    ended: Option<oneshot::Sender<String>>,
}

/// Turns an error that only means "try again" into `None`.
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
        let pair = || -> io::Result<(Output, UnixStream)> {
            let (socket, theirs) = UnixStream::pair()?;
            socket.set_nonblocking(true)?;
            let pending = Vec::new();
            Ok((Output { socket, pending }, theirs))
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
        if let Some(ended) = self.ended.take() {
            let _ = ended.send(how);
        }
    }

    fn is_drained(&self) -> bool {
        self.outputs.iter().all(|output| output.pending.is_empty())
    }

    /// Returns whether this channel can progress without waiting, because a call on another channel
    /// has fetched something for it.
    pub fn has_work(&self) -> bool {
        let can_read =
            self.is_drained() && (self.channel.read_window().available > 0 || self.channel.eof());
        self.state == State::Open
            && (can_read || !self.unsent.is_empty() && self.channel.write_window().remaining > 0)
    }

    /// Returns the socket events that would let this channel progress.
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

    /// Copies what can be copied now, and returns whether anything moved. An error means that the
    /// whole connection has failed.
    pub fn step(&mut self, transport: &Transport) -> io::Result<bool> {
        if self.state == State::Open {
            let sent = self.send(transport);
            let received = self.receive(transport)?;
            if self.state == State::Open && self.is_drained() && self.channel.eof() {
                self.state = State::Ending;
            }
            if self.state == State::Open {
                return Ok(sent || received);
            }
        }
        // libssh2 reports a status of 0 until the server has closed the channel, so we wait for
        // that. But it treats a wait before the end of file as an error, and an abandoned channel
        // may never get an end of file.
        let waits = self.state == State::Ending;
        let closed = transport.call(|| {
            self.channel.close()?;
            if waits {
                self.channel.wait_close()?;
            }
            Ok(())
        });
        if closed?.is_some() {
            let signal = self.channel.exit_signal()?.exit_signal;
            let status = self.channel.exit_status()?;
            self.report(match (signal, status) {
                (Some(signal), _) => format!("signal: SIG{signal}"),
                (None, 0) => "it ended early".into(),
                (None, status) => format!("exit status: {status}"),
            });
            self.state = State::Finished;
        }
        Ok(self.is_finished())
    }

    /// Copies input from the socket to the channel, and returns whether anything moved.
    fn send(&mut self, transport: &Transport) -> bool {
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
                    // If sending the end of file has to wait, the next step tries again.
                    let eof = transport.call(|| self.channel.send_eof());
                    self.takes_input = matches!(eof, Ok(None));
                    return !self.takes_input;
                }
                Some(length) => self.unsent.extend_from_slice(&buffer[..length]),
                None => {}
            }
        }
        if self.unsent.is_empty() {
            return false;
        }
        // A command that has ended takes no input, but what it printed is still to be read.
        let sent = transport
            .transfer(|| self.channel.write(&self.unsent))
            .unwrap_or_else(|_| {
                self.takes_input = false;
                self.unsent.len()
            });
        self.unsent.drain(..sent);
        sent > 0
    }

    /// Copies output from the channel to the sockets, and returns whether anything moved.
    fn receive(&mut self, transport: &Transport) -> io::Result<bool> {
        let mut buffer = [0; BUFFER];
        let mut moved = false;
        for (stream, Output { socket, pending }) in (0..).zip(&mut self.outputs) {
            // A read of 0 bytes still makes libssh2 fetch what the server has sent.
            let room = if pending.is_empty() { BUFFER } else { 0 };
            let length =
                transport.transfer(|| self.channel.stream(stream).read(&mut buffer[..room]))?;
            pending.extend_from_slice(&buffer[..length]);
            if !pending.is_empty() {
                // If the reader has closed its socket, the data is dropped.
                let taken = ready(socket.write(pending)).unwrap_or(Some(pending.len()));
                let taken = taken.unwrap_or(0);
                pending.drain(..taken);
                moved |= taken > 0;
            }
        }
        Ok(moved)
    }
}

/// The local sockets of an open channel. Closing `stream` closes the channel.
pub struct Opened {
    pub stream: UnixStream,
    pub errors: UnixStream,
    /// Receives a description of how the command ended.
    pub ended: oneshot::Receiver<String>,
}
