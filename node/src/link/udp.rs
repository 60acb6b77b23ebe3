//! An ordinary socket on a real interface, behind a switch that forwards the kernel's frames.
//!
//! Every trial uses the same port, so a datagram ends with the run's token. A switch leaves that alone,
//! and a datagram that is cut short loses it.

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
use super::neighbours::{self, show_mac};
use crate::guard::Guard;
use crate::options::NoChecksum;
use crate::socket::Socket;

/// No protocol has these operations, so its program routes them by their address.
const HELLO: u8 = 255;
const WELCOME: u8 = 254;

pub(crate) struct UdpLink {
    socket: Socket,
    node: NodeId,
    token: [u8; 4],
    controller: u32,
    /// Each node's, to put back the headers that the kernel took off its frames.
    endpoints: Vec<Endpoint>,
    _neighbours: Option<Guard>,
}

fn service(ip: u32) -> SocketAddr {
    (Ipv4Addr::from(ip), SERVICE_PORT).into()
}

pub(crate) fn check_interface(name: &str, wanted_mac: u64, ip: Ipv4Addr) -> Result<()> {
    let addresses: Vec<_> = getifaddrs()?
        .filter(|one| one.interface_name == name)
        .filter_map(|one| one.address)
        .collect();
    let mac = addresses
        .iter()
        .find_map(|address| address.as_link_addr()?.addr());
    let [a, b, c, d, e, f] =
        mac.with_context(|| format!("this host has no `interface` {name}; mend the testbed file"))?;
    let mac = u64::from_be_bytes([0, 0, a, b, c, d, e, f]);
    if mac != wanted_mac {
        bail!(
            "{name} has the `mac` {}, and the testbed file says {}",
            show_mac(mac),
            show_mac(wanted_mac)
        );
    }
    if !addresses.iter().any(|address| {
        address
            .as_sockaddr_in()
            .is_some_and(|address| address.ip() == ip)
    }) {
        bail!(
            "{name} lacks the `address` {ip}; add it with `ip address add`, or mend the testbed file"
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
        let socket = Socket::bind(service(own.ip), queue_bytes)?;
        // The programs change a message and leave its checksum, which is right only if there is none.
        setsockopt(&socket, NoChecksum, &true)?;
        match setsockopt(&socket, sockopt::BindToDevice, &interface.into()) {
            Err(Errno::EPERM) => {
                eprintln!(
                    "before Linux 5.7 only root can bind to {interface}, so the routes choose"
                )
            }
            result => result?,
        }
        // The switch gives these another address, so any MAC address will do.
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

    fn signal(&mut self, to: SocketAddr, op: u8) {
        self.socket.send(
            to,
            [
                Header {
                    op,
                    ..Header::default()
                }
                .as_bytes(),
                &self.token,
            ],
        );
    }
}

impl Link for UdpLink {
    fn socket(&mut self) -> &mut Socket {
        &mut self.socket
    }

    fn send(&mut self, frame: &[u8]) {
        if let Some((ip, message)) = Endpoint::destination(frame) {
            self.socket.send(service(ip), [message, &self.token]);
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
            (Some(_), Some(HELLO)) => self.signal(source, WELCOME),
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

    fn say_hello(&mut self) {
        self.signal(service(self.controller), HELLO);
    }

    fn advice(&self) -> String {
        let controller = service(self.controller);
        format!(
            "its controller is at {controller}. Check this host's `port` and the switch's own, and their firewalls"
        )
    }
}
