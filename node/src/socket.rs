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

/// A buffer size that holds a tenth of a second at a hundred thousand packets a second.
pub(crate) const LARGE_BUFFER: usize = 8 << 20;
/// The shortest busy period that counts as a backlog. An ordinary burst is cleared sooner, whereas
/// a process that is short of CPU never empties its socket.
const LONG_BACKLOG: Duration = Duration::from_millis(20);

pub(crate) struct Socket {
    socket: UdpSocket,
    /// Whether the receive buffer is a replica's queue. An overflow then counts against the
    /// replica, and not against the harness.
    is_queue: bool,
    inbox: Inbox,
    outbox: Outbox,
    /// The value of [`send_buffer_errors`] before the trial.
    unsent_before: u64,
    /// The number of datagrams that did not belong to this run.
    pub strays: u64,
    /// Whether the kernel records the arrival time of each datagram.
    pub has_timestamps: bool,
    /// The start of the current busy period, which lasts until the socket is found empty.
    busy_since: Option<Instant>,
    /// The total length of the busy periods of at least [`LONG_BACKLOG`].
    backlog: Duration,
    /// The time spent in [`Socket::wait`].
    pub slept: Duration,
}

/// Sets the sizes of a socket's buffers. Root may exceed `net.core.rmem_max` and `wmem_max`. Other
/// users get as much as those limits allow.
pub(crate) fn set_buffers(socket: &impl AsFd, receive_bytes: usize) -> io::Result<()> {
    if setsockopt(socket, sockopt::RcvBufForce, &receive_bytes).is_err() {
        SockRef::from(socket).set_recv_buffer_size(receive_bytes)?;
    }
    setsockopt(socket, sockopt::SndBufForce, &LARGE_BUFFER)
        .or_else(|_| SockRef::from(socket).set_send_buffer_size(LARGE_BUFFER))
}

/// Returns the kernel's count of UDP sends that found no room, over all sockets of this network
/// namespace. A send succeeds even if the interface's queue drops the packet, so only this count
/// shows such losses.
fn send_buffer_errors(address: SocketAddr) -> u64 {
    let count = match address {
        _ if address.ip().is_loopback() => None,
        SocketAddr::V4(_) => ipv4_send_buffer_errors(),
        SocketAddr::V6(_) => ipv6_send_buffer_errors(),
    };
    count.unwrap_or_default()
}

fn ipv4_send_buffer_errors() -> Option<u64> {
    // The file has a row of names, and then a row of values.
    let table = fs::read_to_string("/proc/self/net/snmp").ok()?;
    let mut rows = table.lines().filter(|row| row.starts_with("Udp:"));
    let names = rows.next()?.split_whitespace();
    let values = rows.next()?.split_whitespace();
    let (_, value) = names
        .zip(values)
        .find(|(name, _)| *name == "SndbufErrors")?;
    value.parse().ok()
}

fn ipv6_send_buffer_errors() -> Option<u64> {
    let table = fs::read_to_string("/proc/self/net/snmp6").ok()?;
    let (_, rest) = table.split_once("Udp6SndbufErrors")?;
    rest.split_whitespace().next()?.parse().ok()
}

/// Waits until one of `files` can be read, or until `timeout` has passed.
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
    /// Binds a socket whose receive buffer has `queue_bytes`. With `None`, the buffer is so large
    /// that it should never be the limit.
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
            unsent_before: send_buffer_errors(address),
            strays: 0,
            has_timestamps: false,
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

    /// Queues one datagram, made of the two `parts` in order. It is sent at the latest by the next
    /// [`Self::flush`] or [`Self::wait`].
    #[inline]
    pub fn send(&mut self, to: SocketAddr, parts: [&[u8]; 2]) {
        self.outbox.add(&self.socket, to, parts);
    }

    pub fn flush(&mut self) {
        self.outbox.flush(&self.socket);
    }

    /// Copies the next datagram into `buffer`, if one is waiting. Returns its length and its
    /// source.
    #[inline]
    pub fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Option<(usize, SocketAddr)>> {
        let Some((datagram, source)) = self.inbox.take(&self.socket)? else {
            self.end_busy_period();
            return Ok(None);
        };
        let length = datagram.len().min(buffer.len());
        buffer[..length].copy_from_slice(&datagram[..length]);
        self.busy_since.get_or_insert_with(Instant::now);
        Ok(Some((length, source)))
    }

    /// Returns whether datagrams remain of the last batch that was read from the kernel.
    pub fn has_buffered_datagrams(&self) -> bool {
        !self.inbox.is_empty()
    }

    /// Asks the kernel to note when datagrams arrive, if it can.
    pub fn enable_timestamps(&mut self) {
        self.has_timestamps = setsockopt(&self.socket, sockopt::ReceiveTimestampns, &true).is_ok();
    }

    /// Returns how long the last datagram had waited in the kernel, or 0 without timestamps.
    pub fn age(&self) -> Duration {
        self.inbox.age
    }

    /// Discards the send failures and the busy period from before the trial.
    pub fn reset_counters(&mut self) {
        self.outbox.failures = 0;
        self.busy_since = None;
        self.unsent_before = self.address().map_or(0, send_buffer_errors);
    }

    /// Ends the current busy period, and adds it to the backlog if it was long.
    fn end_busy_period(&mut self) {
        if let Some(since) = self.busy_since.take() {
            let busy = since.elapsed();
            if busy >= LONG_BACKLOG {
                self.backlog += busy;
            }
        }
    }

    /// Sends what is queued. Then waits until a datagram arrives, `alarm` can be read, or `timeout`
    /// has passed.
    pub fn wait(&mut self, timeout: Duration, alarm: Option<BorrowedFd<'_>>) -> io::Result<()> {
        self.flush();
        if self.has_buffered_datagrams() {
            return Ok(());
        }
        let start = Instant::now();
        let readable = |file| PollFd::new(file, PollFlags::POLLIN);
        let own = readable(self.socket.as_fd());
        match alarm {
            Some(alarm) => wait_for(&mut [own, readable(alarm)], timeout)?,
            None => wait_for(&mut [own], timeout)?,
        }
        self.slept += start.elapsed();
        Ok(())
    }

    pub fn counters(&mut self) -> Result<Vec<(&'static str, u64)>> {
        self.end_busy_period();
        let unsent = send_buffer_errors(self.address()?)
            .saturating_sub(self.unsent_before)
            .max(self.outbox.failures);
        let mut counters = vec![(SOCKET_DROPS, unsent), ("dropped_stray", self.strays)];
        let lost = (self.overflows()? as f64 * self.inbox.mean_batch_size()).round() as u64;
        if self.is_queue {
            counters.push((QUEUE_DROPS, lost));
        } else {
            counters.push((SOCKET_DROPS, lost));
            counters.push((BACKLOG_US, self.backlog.as_micros() as u64));
        }
        Ok(counters)
    }

    /// Returns how many batches the kernel dropped because the socket's buffer was full.
    fn overflows(&self) -> Result<u64> {
        let inode = fs::metadata(format!("/proc/self/fd/{}", self.socket.as_raw_fd()))?
            .ino()
            .to_string();
        let path = if self.address()?.is_ipv4() {
            "/proc/self/net/udp"
        } else {
            "/proc/self/net/udp6"
        };
        // The tenth column is the inode, and the last is the number of drops.
        let drops_in = |table: String| {
            let row = table
                .lines()
                .find(|row| row.split_whitespace().nth(9) == Some(&inode))?;
            row.split_whitespace().last()?.parse().ok()
        };
        // The table can skip a row if other sockets close while it is read.
        (0..8)
            .find_map(|_| drops_in(fs::read_to_string(path).ok()?))
            .with_context(|| format!("{path} does not list the socket"))
    }
}
