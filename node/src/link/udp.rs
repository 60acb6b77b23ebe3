//! A link through an ordinary UDP socket on a real interface, to a switch that forwards the
//! kernel's frames.
//!
//! Every trial uses the same UDP port, so each datagram ends with the run's token. A switch does
//! not change the end of a packet, and a truncated datagram loses its token and is ignored.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, bail};
use netlr_api::wire::{Header, SERVICE_PORT};
use netlr_api::{Attachment, Cluster, NodeId};
use netlr_model::{Endpoint, HEADERS};
use nix::errno::Errno;
use nix::ifaddrs::getifaddrs;
use nix::sys::socket::{setsockopt, sockopt};
use zerocopy::IntoBytes;

use super::Link;
use super::neighbours::{self, format_mac};
use crate::guard::Guard;
use crate::options::NoChecksum;
use crate::socket::Socket;

/// The ops of a hello and of its answer. No protocol uses them, so every P4 program routes these
/// packets by their address.
const HELLO: u8 = 255;
const WELCOME: u8 = 254;

pub(crate) struct UdpLink {
    socket: Socket,
    node: NodeId,
    token: [u8; 4],
    controller: u32,
    /// Each node's endpoint, used to rebuild the headers that the kernel removed from its frames.
    endpoints: Vec<Endpoint>,
    _neighbours: Option<Guard>,
}

fn service_address(ip: u32) -> SocketAddr {
    (Ipv4Addr::from(ip), SERVICE_PORT).into()
}

/// Fails unless the interface exists, and has the MAC and IP addresses that the testbed file gives.
pub(crate) fn check_interface(name: &str, wanted_mac: u64, ip: Ipv4Addr) -> Result<()> {
    let addresses: Vec<_> = getifaddrs()?
        .filter(|entry| entry.interface_name == name)
        .filter_map(|entry| entry.address)
        .collect();
    let mac = addresses
        .iter()
        .find_map(|address| address.as_link_addr()?.addr());
    let [a, b, c, d, e, f] = mac.with_context(|| {
        format!("this host has no `interface` {name}; correct the testbed file")
    })?;
    let mac = u64::from_be_bytes([0, 0, a, b, c, d, e, f]);
    if mac != wanted_mac {
        bail!(
            "{name} has the `mac` {}, and the testbed file says {}",
            format_mac(mac),
            format_mac(wanted_mac)
        );
    }
    let has_ip = addresses
        .iter()
        .filter_map(|address| address.as_sockaddr_in())
        .any(|address| address.ip() == ip);
    if !has_ip {
        bail!(
            "{name} lacks the `address` {ip}; add it with `ip address add`, or correct the testbed file"
        );
    }
    Ok(())
}

impl UdpLink {
    pub fn open(
        cluster: &Cluster,
        virtual_nodes: u16,
        node: NodeId,
        token: u32,
        interface: &str,
        queue_bytes: Option<usize>,
    ) -> Result<Self> {
        let own = &cluster.attachments[node.index()];
        check_interface(interface, own.mac, own.ip.into())?;
        let socket = Socket::bind(service_address(own.ip), queue_bytes)?;
        // Send no UDP checksum, because the P4 programs change messages without updating it.
        setsockopt(&socket, NoChecksum, &true)?;
        match setsockopt(&socket, sockopt::BindToDevice, &interface.into()) {
            Err(Errno::EPERM) => {
                eprintln!(
                    "before Linux 5.7 only root can bind to {interface}, so the routes choose"
                )
            }
            result => result?,
        }
        // The switch rewrites the destination of a packet for a virtual address, so any MAC address
        // will do.
        let virtual_ips =
            (0..virtual_nodes).filter_map(|number| NodeId::virtual_node(number).virtual_ip());
        let peers = cluster
            .attachments
            .iter()
            .copied()
            .filter(|other| other != own);
        let peers = peers.chain(virtual_ips.map(|ip| Attachment {
            ip,
            ..cluster.attachments[0]
        }));
        Ok(Self {
            socket,
            node,
            token: token.to_be_bytes(),
            controller: cluster.attachments[NodeId::CONTROLLER.index()].ip,
            endpoints: cluster
                .nodes()
                .map(|node| Endpoint::new(cluster, node))
                .collect(),
            _neighbours: neighbours::add(interface, peers)?,
        })
    }

    /// Sends a message that has only an op.
    fn send_op(&mut self, to: SocketAddr, op: u8) {
        let header = Header {
            op,
            ..Header::default()
        };
        self.socket.send(to, [header.as_bytes(), &self.token]);
    }
}

impl Link for UdpLink {
    fn socket(&mut self) -> &mut Socket {
        &mut self.socket
    }

    fn send(&mut self, frame: &[u8]) {
        if let Some((ip, message)) = Endpoint::destination(frame) {
            self.socket
                .send(service_address(ip), [message, &self.token]);
        }
    }

    fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        let Some((length, source)) = self.socket.receive(&mut buffer[HEADERS..])? else {
            return Ok(None);
        };
        let from = match source {
            SocketAddr::V4(source)
                if source.port() == SERVICE_PORT
                    && buffer[HEADERS..][..length].ends_with(&self.token) =>
            {
                self.endpoints[0].node(source.ip().to_bits())
            }
            _ => None,
        };
        let frame = &mut buffer[..HEADERS + length.saturating_sub(self.token.len())];
        match (from, frame.get(HEADERS).copied()) {
            (Some(_), Some(HELLO)) => self.send_op(source, WELCOME),
            (Some(_), Some(WELCOME)) => {}
            (Some(from), Some(_)) if self.endpoints[from.index()].address(self.node, frame) => {
                return Ok(Some(frame));
            }
            _ => {
                self.socket.strays += 1;
                return Ok(None);
            }
        }
        Ok(Some(&[]))
    }

    fn send_hello(&mut self) {
        self.send_op(service_address(self.controller), HELLO);
    }

    fn troubleshooting_hint(&self) -> String {
        let controller = service_address(self.controller);
        format!(
            "its controller is at {controller}. Check this host's `port` and the switch's own, and their firewalls"
        )
    }
}
