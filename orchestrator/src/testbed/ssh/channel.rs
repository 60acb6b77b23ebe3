//! An SSH channel as three streams, like those of a child process.
//!
//! libssh2 has no async interface, so a thread copies between the channel and socket pairs.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::thread;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use ssh2::{BlockDirections, Channel};
use tokio::sync::oneshot;

use super::login::Connection;
use crate::testbed::agent::Process;

const BUFFER: usize = 32 * 1024;
/// How soon the thread sees that nobody wants the command any more.
const POLL_MS: u8 = 50;

/// `reuse` gets the connection if the command ends by itself.
pub fn attach(
    connection: Connection,
    channel: Channel,
    reuse: impl FnOnce(Connection) + Send + 'static,
) -> io::Result<Process> {
    let pair = || {
        let (ours, theirs) = UnixStream::pair()?;
        theirs.set_nonblocking(true)?;
        io::Result::Ok((ours, Box::new(tokio::net::UnixStream::from_std(theirs)?)))
    };
    let ((input, stdin), (output, stdout), (errors, stderr)) = (pair()?, pair()?, pair()?);
    input.set_nonblocking(true)?;
    let (report, ended) = oneshot::channel();
    thread::spawn(move || {
        let mut pump = Pump {
            connection,
            channel,
            input,
            outputs: [output, errors],
            unsent: Vec::new(),
            input_state: Input::Open,
        };
        let outcome = pump.run(&report).and_then(|()| pump.close());
        let Pump { connection, channel, input, outputs, .. } = pump;
        drop((input, outputs));
        if outcome.is_err() {
            // The server then closes the command's input, which ends an agent.
            let _ = connection.socket.shutdown(Shutdown::Both);
        }
        drop(channel);
        if outcome.is_ok() {
            reuse(connection);
        }
        let _ = report.send(outcome.unwrap_or_else(|error| format!("the connection broke: {error}")));
    });
    Ok(Process { stdin, stdout, stderr, ended: Box::pin(async { ended.await.unwrap_or_default() }) })
}

#[derive(PartialEq)]
enum Input {
    Open,
    /// Our side has closed it, and the server has yet to be told.
    Ending,
    Closed,
}

struct Pump {
    connection: Connection,
    channel: Channel,
    input: UnixStream,
    outputs: [UnixStream; 2],
    /// libssh2 must be offered the same bytes until it has taken them.
    unsent: Vec<u8>,
    input_state: Input,
}

/// None where the call would have had to wait.
fn ready<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(None),
        other => other.map(Some),
    }
}

impl Pump {
    fn run(&mut self, wanted: &oneshot::Sender<String>) -> io::Result<()> {
        self.connection.session.set_blocking(false);
        let mut buffer = vec![0; BUFFER];
        while !wanted.is_closed() {
            let mut moved = self.send(&mut buffer)?;
            for (stream, output) in (0..).zip(&mut self.outputs) {
                let length = ready(self.channel.stream(stream).read(&mut buffer))?.unwrap_or(0);
                output.write_all(&buffer[..length])?;
                moved |= length > 0;
            }
            // Reading one stream can fetch data for the other, which then wakes no `poll`.
            if moved || self.channel.read_window().available > 0 {
                continue;
            }
            if self.channel.eof() {
                return Ok(());
            }
            self.wait()?;
        }
        Err(io::Error::other("it was given up"))
    }

    fn send(&mut self, buffer: &mut [u8]) -> io::Result<bool> {
        if self.unsent.is_empty() && self.input_state == Input::Open {
            match ready(self.input.read(buffer))? {
                Some(0) => self.input_state = Input::Ending,
                Some(length) => self.unsent.extend_from_slice(&buffer[..length]),
                None => {}
            }
        }
        let sent = match self.input_state {
            _ if !self.unsent.is_empty() => ready(self.channel.write(&self.unsent)),
            Input::Ending => ready(self.channel.send_eof().map_err(io::Error::from)).map(|done| {
                self.input_state = if done.is_some() { Input::Closed } else { Input::Ending };
                None
            }),
            Input::Open | Input::Closed => Ok(None),
        };
        // A command that has ended takes no input, but what it printed is still to be read.
        let sent = sent.unwrap_or_else(|_| {
            self.input_state = Input::Closed;
            Some(self.unsent.len())
        });
        self.unsent.drain(..sent.unwrap_or(0));
        Ok(sent.is_some_and(|length| length > 0))
    }

    fn wait(&mut self) -> io::Result<()> {
        let session = &self.connection.session;
        let blocked = matches!(session.block_directions(), BlockDirections::Outbound | BlockDirections::Both);
        let resting = self.unsent.is_empty() && self.input_state == Input::Open;
        // libssh2 sends a keepalive only when asked to, and must not while a packet is half sent.
        if resting && !blocked {
            ready(session.keepalive_send().map_err(io::Error::from))?;
        }
        let socket = if blocked { PollFlags::POLLIN | PollFlags::POLLOUT } else { PollFlags::POLLIN };
        let mut watched = [
            PollFd::new(self.connection.socket.as_fd(), socket),
            PollFd::new(self.input.as_fd(), PollFlags::POLLIN),
        ];
        // A window that has just opened was read with the output, and wakes nothing either.
        let can_send = !self.unsent.is_empty() && !blocked && self.channel.write_window().remaining > 0;
        let timeout = PollTimeout::from(if can_send { 0 } else { POLL_MS });
        ready(poll(&mut watched[..1 + usize::from(resting)], timeout).map_err(io::Error::from)).map(drop)
    }

    fn close(&mut self) -> io::Result<String> {
        self.connection.session.set_blocking(true);
        self.channel.wait_close()?;
        Ok(match (self.channel.exit_signal()?.exit_signal, self.channel.exit_status()?) {
            (Some(signal), _) => format!("signal: SIG{signal}"),
            (None, 0) => "it ended early".into(),
            (None, status) => format!("exit status: {status}"),
        })
    }
}
