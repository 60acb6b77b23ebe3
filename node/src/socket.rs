//! A UDP socket that never blocks, and counts what it loses and how far it falls behind.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use netlr_model::{BACKLOG_US, QUEUE_DROPS, SOCKET_DROPS};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::SockRef;

pub(crate) use crate::batch::MAX_DATAGRAM;
use crate::batch::{Inbox, Outbox};

/// Room for a tenth of a second at a hundred thousand packets a second.
pub(crate) const LARGE_BUFFER: usize = 8 << 20;
/// A burst is worked off sooner than this. A process that is out of CPU never gets to the end.
const LONG_BACKLOG: Duration = Duration::from_millis(20);

pub(crate) struct Socket {
    socket: UdpSocket,
    /// Whether its buffer is a replica's queue, so that what overflows is the replica's loss.
    is_queue: bool,
    inbox: Inbox,
    outbox: Outbox,
    unsent_before: u64,
    pub strays: u64,
    pub has_stamps: bool,
    /// Since when the socket has not been found empty.
    busy_since: Option<Instant>,
    /// The sum of the long stretches of that.
    backlog: Duration,
    /// The time spent in [`Socket::wait`].
    pub slept: Duration,
}

/// Root may go past `net.core.rmem_max` and `wmem_max`. Anyone else gets as much as those allow.
pub(crate) fn set_buffers(socket: &impl AsFd, receive_bytes: usize) -> io::Result<()> {
    if setsockopt(socket, sockopt::RcvBufForce, &receive_bytes).is_err() {
        SockRef::from(socket).set_recv_buffer_size(receive_bytes)?;
    }
    setsockopt(socket, sockopt::SndBufForce, &LARGE_BUFFER)
        .or_else(|_| SockRef::from(socket).set_send_buffer_size(LARGE_BUFFER))
}

/// The sends that found no room, of all sockets in this network namespace. A send succeeds even if the interface's
/// queue drops it, so nothing else shows those.
fn unsent(address: SocketAddr) -> u64 {
    let read = |name: &str| fs::read_to_string(format!("/proc/self/net/{name}")).ok();
    let count = || match address {
        _ if address.ip().is_loopback() => None,
        SocketAddr::V4(_) => {
            let table = read("snmp")?;
            let mut rows = table
                .lines()
                .filter(|row| row.starts_with("Udp:"))
                .map(str::split_whitespace);
            rows.next()?
                .zip(rows.next()?)
                .find(|(name, _)| *name == "SndbufErrors")?
                .1
                .parse()
                .ok()
        }
        SocketAddr::V6(_) => read("snmp6")?
            .split_once("Udp6SndbufErrors")?
            .1
            .split_whitespace()
            .next()?
            .parse()
            .ok(),
    };
    count().unwrap_or_default()
}

/// Returns when one of them can be read, or after `timeout`.
pub(crate) fn wait_for(files: &mut [PollFd<'_>], timeout: Duration) -> io::Result<()> {
    match ppoll(files, Some(timeout.into()), None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Socket {
    /// With no `queue_bytes`, its buffer is so large that it should never be the limit.
    pub fn bind(address: SocketAddr, queue_bytes: Option<usize>) -> Result<Self> {
        let socket = UdpSocket::bind(address).map_err(|error| {
            let fix = match error.kind() {
                ErrorKind::AddrInUse => format!("is another run using port {}?", address.port()),
                _ => "is it this host's `address` in the testbed file?".into(),
            };
            anyhow::Error::new(error)
                .context(format!("cannot use the address {}; {fix}", address.ip()))
        })?;
        socket.set_nonblocking(true)?;
        set_buffers(&socket, queue_bytes.unwrap_or(LARGE_BUFFER))?;
        Ok(Self {
            inbox: Inbox::new(&socket)?,
            outbox: Outbox::new(&socket),
            socket,
            is_queue: queue_bytes.is_some(),
            unsent_before: unsent(address),
            strays: 0,
            has_stamps: false,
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

    pub fn send_buffer(&self) -> io::Result<usize> {
        SockRef::from(&self.socket).send_buffer_size()
    }

    /// The datagram is the parts, one after another. It leaves at the next [`Self::flush`] or wait, or sooner.
    #[inline]
    pub fn send(&mut self, to: SocketAddr, parts: [&[u8]; 2]) {
        self.outbox.add(&self.socket, to, parts);
    }

    pub fn flush(&mut self) {
        self.outbox.flush(&self.socket);
    }

    /// The length and the source of the next datagram, if one is waiting.
    #[inline]
    pub fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Option<(usize, SocketAddr)>> {
        let Some((datagram, source)) = self.inbox.take(&self.socket)? else {
            self.rest();
            return Ok(None);
        };
        let length = datagram.len().min(buffer.len());
        buffer[..length].copy_from_slice(&datagram[..length]);
        self.busy_since.get_or_insert_with(Instant::now);
        Ok(Some((length, source)))
    }

    /// Whether the next datagram came with the last, in one batch.
    pub fn is_amid_a_batch(&self) -> bool {
        !self.inbox.is_empty()
    }

    /// Asks the kernel to note when datagrams arrive, if it can.
    pub fn stamp_arrivals(&mut self) {
        self.has_stamps = setsockopt(&self.socket, sockopt::ReceiveTimestampns, &true).is_ok();
    }

    /// For how long the last datagram had been there when it was read. 0 without stamps.
    pub fn age(&self) -> Duration {
        self.inbox.age
    }

    /// Forgets what went before a trial.
    pub fn start_afresh(&mut self) {
        self.outbox.failures = 0;
        self.busy_since = None;
        self.unsent_before = self.address().map_or(0, unsent);
    }

    /// Ends the current stretch of work.
    fn rest(&mut self) {
        self.backlog += self
            .busy_since
            .take()
            .map(|since| since.elapsed())
            .filter(|busy| *busy >= LONG_BACKLOG)
            .unwrap_or_default();
    }

    /// Returns when a datagram is waiting or `alarm` can be read, or after `timeout`.
    pub fn wait(&mut self, timeout: Duration, alarm: Option<BorrowedFd<'_>>) -> io::Result<()> {
        self.flush();
        if self.is_amid_a_batch() {
            return Ok(());
        }
        let start = Instant::now();
        let own = self.socket.as_fd();
        wait_for(
            &mut [own, alarm.unwrap_or(own)].map(|file| PollFd::new(file, PollFlags::POLLIN))
                [..1 + usize::from(alarm.is_some())],
            timeout,
        )?;
        self.slept += start.elapsed();
        Ok(())
    }

    pub fn counters(&mut self) -> Result<Vec<(&'static str, u64)>> {
        self.rest();
        let unsent = unsent(self.address()?)
            .saturating_sub(self.unsent_before)
            .max(self.outbox.failures);
        let mut counters = vec![(SOCKET_DROPS, unsent), ("dropped_stray", self.strays)];
        let lost = (self.overflows()? as f64 * self.inbox.usual_batch()).round() as u64;
        match self.is_queue {
            true => counters.push((QUEUE_DROPS, lost)),
            false => counters.extend([
                (SOCKET_DROPS, lost),
                (BACKLOG_US, self.backlog.as_micros() as u64),
            ]),
        }
        Ok(counters)
    }

    /// How many batches the kernel dropped because the socket's buffer was full.
    fn overflows(&self) -> Result<u64> {
        let inode = fs::metadata(format!("/proc/self/fd/{}", self.socket.as_raw_fd()))?
            .ino()
            .to_string();
        let path = if self.address()?.is_ipv4() {
            "/proc/self/net/udp"
        } else {
            "/proc/self/net/udp6"
        };
        let own = |table: String| {
            let row = table
                .lines()
                .find(|row| row.split_whitespace().nth(9) == Some(&inode))?;
            row.split_whitespace().last()?.parse().ok()
        };
        // The table can skip a row if other sockets close while it is read.
        (0..8)
            .find_map(|_| own(fs::read_to_string(path).ok()?))
            .with_context(|| format!("{path} does not list the socket"))
    }
}
