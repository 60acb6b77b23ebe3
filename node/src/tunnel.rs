//! Ethernet frames in UDP, between a host and the software switch. It needs no root.
//!
//! A datagram is the run's token, the host's node id, and a frame. One with no frame is a hello,
//! from which the switch learns the host's address, and which it sends back.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use netlr_protocols::NodeId;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::SockRef;

/// Room for a tenth of a second at a hundred thousand packets a second.
pub(crate) const LARGE_BUFFER: usize = 8 << 20;
pub(crate) const MAX_DATAGRAM: usize = 65_536;
const HEADER: usize = 6;
/// A burst is worked off sooner than this. A process that is out of CPU never gets to the end.
const LONG_BACKLOG: Duration = Duration::from_millis(20);
const HELLO_GAP: Duration = Duration::from_millis(100);

pub(crate) struct Tunnel {
    socket: UdpSocket,
    token: [u8; 4],
    outgoing: Vec<u8>,
    pub send_failures: u64,
    pub strays: u64,
    /// Since when the socket has not been found empty.
    busy_since: Option<Instant>,
    /// The sum of the long stretches of that.
    pub backlog: Duration,
    /// The time spent in [`Tunnel::wait`].
    pub slept: Duration,
}

pub(crate) struct Datagram<'a> {
    pub source: SocketAddr,
    pub node: NodeId,
    pub frame: &'a [u8],
}

impl Tunnel {
    pub fn bind(address: IpAddr, token: u32, receive_buffer: usize) -> Result<Self> {
        let socket = UdpSocket::bind((address, 0)).with_context(|| {
            format!("cannot use the address {address}; is it this host's `address` in the testbed file?")
        })?;
        socket.set_nonblocking(true)?;
        // Root may go past `net.core.rmem_max`. Anyone else gets as much as that allows.
        if setsockopt(&socket, sockopt::RcvBufForce, &receive_buffer).is_err() {
            SockRef::from(&socket).set_recv_buffer_size(receive_buffer)?;
        }
        SockRef::from(&socket).set_send_buffer_size(LARGE_BUFFER)?;
        Ok(Self {
            socket,
            token: token.to_be_bytes(),
            outgoing: Vec::new(),
            send_failures: 0,
            strays: 0,
            busy_since: None,
            backlog: Duration::ZERO,
            slept: Duration::ZERO,
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub fn receive_buffer(&self) -> io::Result<usize> {
        SockRef::from(&self.socket).recv_buffer_size()
    }

    pub fn send(&mut self, to: SocketAddr, node: NodeId, frame: &[u8]) {
        self.outgoing.clear();
        for part in [&self.token[..], &node.0.to_be_bytes(), frame] {
            self.outgoing.extend_from_slice(part);
        }
        self.send_failures += u64::from(self.socket.send_to(&self.outgoing, to).is_err());
    }

    /// The next datagram, if one is waiting and is of this run.
    pub fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<Datagram<'a>>> {
        let (length, source) = match self.socket.recv_from(buffer) {
            Ok(received) => received,
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                self.rest();
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        self.busy_since.get_or_insert_with(Instant::now);
        match buffer[..length].split_first_chunk::<HEADER>() {
            Some(([token @ .., high, low], frame)) if *token == self.token => {
                Ok(Some(Datagram { source, node: NodeId(u16::from_be_bytes([*high, *low])), frame }))
            }
            _ => {
                self.strays += 1;
                Ok(None)
            }
        }
    }

    /// Ends the current stretch of work.
    pub fn rest(&mut self) {
        self.backlog += self
            .busy_since
            .take()
            .map(|since| since.elapsed())
            .filter(|busy| *busy >= LONG_BACKLOG)
            .unwrap_or_default();
    }

    /// Returns when a datagram is waiting, or after `timeout`.
    pub fn wait(&mut self, timeout: Duration) -> io::Result<()> {
        let start = Instant::now();
        let result =
            ppoll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], Some(timeout.into()), None);
        self.slept += start.elapsed();
        match result {
            Ok(_) | Err(Errno::EINTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// A firewall would otherwise show as a protocol that answers nothing.
    pub fn greet(&mut self, switch: SocketAddr, node: NodeId, patience: Duration) -> Result<()> {
        let (start, mut buffer) = (Instant::now(), [0; HEADER]);
        while start.elapsed() < patience {
            self.send(switch, node, &[]);
            self.wait(HELLO_GAP)?;
            if self.receive(&mut buffer)?.is_some() {
                (self.send_failures, self.busy_since) = (0, None);
                return Ok(());
            }
        }
        bail!(
            "the switch at {switch} does not answer UDP from {}; check both hosts' `address`, and their firewalls",
            self.address()?
        )
    }

    /// How many datagrams the kernel dropped because the socket's buffer was full.
    pub fn overflows(&self) -> Result<u64> {
        let inode = fs::metadata(format!("/proc/self/fd/{}", self.socket.as_raw_fd()))?.ino().to_string();
        let path = if self.address()?.is_ipv4() { "/proc/self/net/udp" } else { "/proc/self/net/udp6" };
        let own = |table: String| {
            let row = table.lines().find(|row| row.split_whitespace().nth(9) == Some(&inode))?;
            row.split_whitespace().last()?.parse().ok()
        };
        // The table can skip a row if other sockets close while it is read.
        (0..8)
            .find_map(|_| own(fs::read_to_string(path).ok()?))
            .with_context(|| format!("{path} does not list the socket"))
    }
}
