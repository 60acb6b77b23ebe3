//! Sends and receives many datagrams in one system call, with UDP's segmentation and receive
//! offloads.
//!
//! A batch holds only datagrams that are already due or waiting, so nothing is delayed to fill one.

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
/// The most datagrams in one send. The kernel's limit is 64, but older kernels count the headers
/// toward it.
const MAX_SEGMENTS: usize = 63;
const MAX_BYTES: usize = 65_000;

/// Queued datagrams for one address. All have `size` bytes, except that the last may be shorter.
struct Batch {
    to: SocketAddr,
    size: usize,
    bytes: Vec<u8>,
}

pub(crate) struct Outbox {
    pending: Vec<Batch>,
    /// Whether to use segmentation offload. False if the kernel, the route or an option of the
    /// socket rules it out.
    use_offload: bool,
    /// The number of datagrams that could not be sent.
    pub failures: u64,
}

impl Outbox {
    pub fn new(socket: &UdpSocket) -> Self {
        // Test for the offload first. An older kernel would ignore the request for it, and send a
        // whole batch as one datagram.
        Self {
            pending: Vec::new(),
            use_offload: getsockopt(socket, sockopt::UdpGsoSegment).is_ok(),
            failures: 0,
        }
    }

    /// Queues one datagram, made of the two `parts` in order. Datagrams for one address stay in
    /// order.
    #[inline]
    pub fn add(&mut self, socket: &UdpSocket, to: SocketAddr, parts: [&[u8]; 2]) {
        let size = parts[0].len() + parts[1].len();
        let index = match self.pending.iter().position(|batch| batch.to == to) {
            Some(index) => index,
            None => {
                self.pending.push(Batch {
                    to,
                    size,
                    bytes: Vec::new(),
                });
                self.pending.len() - 1
            }
        };
        if size > self.pending[index].size || self.pending[index].bytes.len() + size > MAX_BYTES {
            self.send(socket, index);
        }
        let batch = &mut self.pending[index];
        if batch.bytes.is_empty() {
            batch.size = size;
        }
        for part in parts {
            batch.bytes.extend_from_slice(part);
        }
        // A shorter datagram must be the last of its batch.
        if size < batch.size || batch.bytes.len() >= MAX_SEGMENTS * size {
            self.send(socket, index);
        }
    }

    pub fn flush(&mut self, socket: &UdpSocket) {
        for index in 0..self.pending.len() {
            self.send(socket, index);
        }
    }

    fn send(&mut self, socket: &UdpSocket, index: usize) {
        let Batch { to, size, bytes } = &mut self.pending[index];
        // A link that a fault has taken down loses packets. Those losses are not the harness's
        // failures.
        let is_harness_failure = |error: io::Error| {
            !matches!(
                error.kind(),
                ErrorKind::NetworkDown | ErrorKind::NetworkUnreachable
            )
        };
        if self.use_offload && bytes.len() > *size {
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
                    self.use_offload = false
                }
                Err(_) => {}
            }
        }
        for datagram in bytes.chunks((*size).max(1)) {
            if socket.send_to(datagram, *to).is_err_and(is_harness_failure) {
                self.failures += 1;
            }
        }
        bytes.clear();
    }
}

pub(crate) struct Inbox {
    bytes: Vec<u8>,
    control: Vec<u8>,
    /// The part of `bytes` that has not been taken yet.
    unread: std::ops::Range<usize>,
    /// The size of the datagrams of the last batch.
    size: usize,
    source: SocketAddr,
    /// How long the last batch had waited in the kernel when it was read, or 0 if that is unknown.
    pub age: Duration,
    batches: u64,
    datagrams: u64,
}

impl Inbox {
    pub fn new(socket: &UdpSocket) -> io::Result<Self> {
        // If this option cannot be set, the kernel splits each batch into datagrams itself.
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

    /// Returns the mean number of datagrams in a batch. The kernel counts a dropped batch as one
    /// drop, so its count must be multiplied by this.
    pub fn mean_batch_size(&self) -> f64 {
        (self.datagrams as f64 / self.batches.max(1) as f64).max(1.0)
    }

    /// Returns the next datagram and its source, if one is waiting.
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
        let source = message.address.as_ref().and_then(ip_address);
        self.source = source.ok_or(Errno::EAFNOSUPPORT)?;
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

fn ip_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    match address.as_sockaddr_in() {
        Some(v4) => Some(SocketAddr::from(*v4)),
        None => address.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::NoChecksum;

    /// Sends datagrams of these sizes to two receivers, and checks what arrives. Returns the number
    /// of system calls in which the first receiver read them.
    fn send_and_check(sender: &UdpSocket, sizes: &[usize]) -> u64 {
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
        assert!(send_and_check(&sender, &sizes) < 12);
        // The kernel then refuses to segment.
        setsockopt(&sender, NoChecksum, &true).unwrap();
        assert_eq!(send_and_check(&sender, &sizes[..80]), 80);
    }
}
