//! Reads and writes whole Ethernet frames on a Linux interface.

use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use anyhow::{Context, Result};
use nix::ifaddrs::getifaddrs;
use nix::libc;
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::{bind, setsockopt};
use socket2::{Domain, Protocol, Socket, Type};

use crate::options::{IgnoreOutgoing, PacketMembership};
use crate::socket::{LARGE_BUFFER, set_buffers};

pub(super) struct Interface {
    pub name: String,
    socket: Socket,
}

/// Returns the names of the interfaces that are up and have a carrier.
pub(super) fn running() -> Result<Vec<String>> {
    Ok(getifaddrs()?
        .filter(|entry| entry.flags.contains(InterfaceFlags::IFF_RUNNING))
        .map(|entry| entry.interface_name)
        .collect())
}

impl AsFd for Interface {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Interface {
    pub fn open(name: &str) -> Result<Self> {
        let mut entries = getifaddrs()?.filter(|entry| entry.interface_name == name);
        let address = entries.find_map(|entry| entry.address?.as_link_addr().copied());
        let address = address
            .with_context(|| format!("there is no interface `{name}`; `ip link` lists them"))?;
        let every_protocol = Protocol::from(i32::from((libc::ETH_P_ALL as u16).to_be()));
        let socket = Socket::new(
            Domain::PACKET,
            Type::RAW.nonblocking(),
            Some(every_protocol),
        )
        .with_context(|| format!("cannot open `{name}`, which needs root or CAP_NET_RAW"))?;
        bind(socket.as_raw_fd(), &address)?;
        setsockopt(&socket, IgnoreOutgoing, &true)?;
        let mr_ifindex = address.ifindex() as i32;
        let mr_type = libc::PACKET_MR_PROMISC as u16;
        setsockopt(
            &socket,
            PacketMembership,
            &libc::packet_mreq {
                mr_ifindex,
                mr_type,
                mr_alen: 0,
                mr_address: [0; 8],
            },
        )?;
        set_buffers(&socket, LARGE_BUFFER)?;
        // Until it was bound, the socket received from every interface. Discard those frames.
        let interface = Self {
            name: name.into(),
            socket,
        };
        while interface.receive(&mut [0])?.is_some() {}
        Ok(interface)
    }

    /// Reads the next frame into `buffer`, if one is waiting, and returns its length.
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        match (&self.socket).read(buffer) {
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::WouldBlock | ErrorKind::Interrupted | ErrorKind::NetworkDown
                ) =>
            {
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        self.socket.send(frame).map(drop)
    }
}
