//! Many datagrams in one system call, by UDP's segmentation and receive offloads.
//!
//! Only what is already due or waiting is put together, so nothing is delayed to fill a batch.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, getsockopt, recvmsg, sendmsg,
    setsockopt, sockopt,
};

/// The size of a buffer that holds any datagram.
pub(crate) const MAX_DATAGRAM: usize = 65_536;
/// The limit is 64, but older kernels count the headers toward it.
const MAX_SEGMENTS: usize = 63;
const MAX_BYTES: usize = 65_000;

/// Datagrams for one address, all of one size but perhaps the last.
struct Run {
    to: SocketAddr,
    size: usize,
    bytes: Vec<u8>,
}

pub(crate) struct Outbox {
    runs: Vec<Run>,
    /// Off where the kernel, the route or the socket's options lack it.
    segments: bool,
    pub failures: u64,
}

impl Outbox {
    pub fn new(socket: &UdpSocket) -> Self {
        // An older kernel would ignore the request, and send the whole run as one datagram.
        Self {
            runs: Vec::new(),
            segments: getsockopt(socket, sockopt::UdpGsoSegment).is_ok(),
            failures: 0,
        }
    }

    /// The datagram is the parts, one after another. Those for one address keep their order.
    #[inline]
    pub fn add(&mut self, socket: &UdpSocket, to: SocketAddr, parts: [&[u8]; 2]) {
        let size = parts[0].len() + parts[1].len();
        let place = self
            .runs
            .iter()
            .position(|run| run.to == to)
            .unwrap_or_else(|| {
                self.runs.push(Run {
                    to,
                    size,
                    bytes: Vec::new(),
                });
                self.runs.len() - 1
            });
        if size > self.runs[place].size || self.runs[place].bytes.len() + size > MAX_BYTES {
            self.send(socket, place);
        }
        let run = &mut self.runs[place];
        run.size = if run.bytes.is_empty() { size } else { run.size };
        parts
            .iter()
            .for_each(|part| run.bytes.extend_from_slice(part));
        if size < run.size || run.bytes.len() >= MAX_SEGMENTS * size {
            self.send(socket, place);
        }
    }

    pub fn flush(&mut self, socket: &UdpSocket) {
        (0..self.runs.len()).for_each(|place| self.send(socket, place));
    }

    fn send(&mut self, socket: &UdpSocket, place: usize) {
        let Run { to, size, bytes } = &mut self.runs[place];
        // A link that a fault has taken down loses packets, and that is not the harness's doing.
        let is_ours = |error: io::Error| {
            !matches!(
                error.kind(),
                ErrorKind::NetworkDown | ErrorKind::NetworkUnreachable
            )
        };
        if self.segments && bytes.len() > *size {
            let length = *size as u16;
            let address = SockaddrStorage::from(*to);
            let control = [ControlMessage::UdpGsoSegments(&length)];
            match sendmsg(
                socket.as_raw_fd(),
                &[IoSlice::new(bytes)],
                &control,
                MsgFlags::empty(),
                Some(&address),
            ) {
                Ok(_) => return bytes.clear(),
                Err(Errno::EINVAL | Errno::EIO | Errno::EMSGSIZE | Errno::EOPNOTSUPP) => {
                    self.segments = false
                }
                Err(_) => {}
            }
        }
        for datagram in bytes.chunks((*size).max(1)) {
            self.failures += u64::from(socket.send_to(datagram, *to).is_err_and(is_ours));
        }
        bytes.clear();
    }
}

pub(crate) struct Inbox {
    bytes: Vec<u8>,
    control: Vec<u8>,
    /// What is left of the last batch, and the size of its datagrams.
    unread: std::ops::Range<usize>,
    size: usize,
    source: SocketAddr,
    /// How long the last batch had lain in the kernel when it was read, if that is known.
    pub age: Duration,
    batches: u64,
    datagrams: u64,
}

impl Inbox {
    pub fn new(socket: &UdpSocket) -> io::Result<Self> {
        // Without it the kernel splits a batch itself.
        let _ = setsockopt(socket, sockopt::UdpGroSegment, &true);
        Ok(Self {
            bytes: vec![0; MAX_DATAGRAM],
            control: vec![0; 128],
            unread: 0..0,
            size: 0,
            source: socket.local_addr()?,
            age: Duration::ZERO,
            batches: 0,
            datagrams: 0,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.unread.is_empty()
    }

    /// The kernel counts a batch that it drops as one, so this is by how much to multiply.
    pub fn usual_batch(&self) -> f64 {
        (self.datagrams as f64 / self.batches.max(1) as f64).max(1.0)
    }

    /// The next datagram and its source, if one is waiting.
    #[inline]
    pub fn take(&mut self, socket: &UdpSocket) -> io::Result<Option<(&[u8], SocketAddr)>> {
        if self.is_empty() {
            match self.read(socket) {
                Err(Errno::EAGAIN | Errno::EINTR) => return Ok(None),
                result => result?,
            }
        }
        let start = self.unread.start;
        self.unread.start = (start + self.size).min(self.unread.end);
        self.datagrams += 1;
        Ok(Some((&self.bytes[start..self.unread.start], self.source)))
    }

    fn read(&mut self, socket: &UdpSocket) -> nix::Result<()> {
        let mut buffers = [IoSliceMut::new(&mut self.bytes)];
        let message = recvmsg::<SockaddrStorage>(
            socket.as_raw_fd(),
            &mut buffers,
            Some(&mut self.control),
            MsgFlags::empty(),
        )?;
        let v4 = |address: &SockaddrStorage| {
            address
                .as_sockaddr_in()
                .map(|address| SocketAddr::from(*address))
        };
        let v6 = |address: &SockaddrStorage| {
            address
                .as_sockaddr_in6()
                .map(|address| SocketAddr::from(*address))
        };
        self.source = message
            .address
            .and_then(|address| v4(&address).or(v6(&address)))
            .ok_or(Errno::EAFNOSUPPORT)?;
        self.unread = 0..message.bytes;
        self.size = message.bytes;
        self.age = Duration::ZERO;
        self.batches += 1;
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::UdpGroSegments(size @ 1..) => self.size = size as usize,
                ControlMessageOwned::ScmTimestampns(stamp) => {
                    self.age = SystemTime::now()
                        .duration_since(UNIX_EPOCH + Duration::from(stamp))
                        .unwrap_or_default();
                }
                _ => {}
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::NoChecksum;

    /// Returns how many calls it took to read them.
    fn carry(sender: &UdpSocket, sizes: &[usize]) -> u64 {
        let receivers = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let mut outbox = Outbox::new(sender);
        let mut inboxes = receivers.each_ref().map(|one| Inbox::new(one).unwrap());
        let datagrams: Vec<Vec<u8>> = (0u8..)
            .zip(sizes)
            .map(|(byte, size)| vec![byte; *size])
            .collect();
        for datagram in &datagrams {
            receivers.iter().for_each(|to| {
                outbox.add(
                    sender,
                    to.local_addr().unwrap(),
                    [&datagram[..1], &datagram[1..]],
                )
            });
        }
        outbox.flush(sender);
        for (receiver, inbox) in receivers.iter().zip(&mut inboxes) {
            receiver
                .set_read_timeout(Some(Duration::from_secs(60)))
                .unwrap();
            for datagram in &datagrams {
                assert_eq!(
                    inbox.take(receiver).unwrap(),
                    Some((&datagram[..], sender.local_addr().unwrap()))
                );
            }
        }
        assert_eq!(outbox.failures, 0);
        inboxes[0].batches
    }

    #[test]
    fn datagrams_arrive_whole_and_in_order_with_and_without_the_offload() {
        let sizes = [vec![80; 70], vec![96, 80, 80, 1, 1, 2], vec![1400; 47]].concat();
        let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
        assert!(carry(&sender, &sizes) < 12);
        // The kernel then refuses to segment.
        setsockopt(&sender, NoChecksum, &true).unwrap();
        assert_eq!(carry(&sender, &sizes[..80]), 80);
    }
}
