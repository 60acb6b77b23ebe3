//! Ethernet, IPv4 and UDP around a message, as a host's network stack would put them.

use netlr_api::wire::SERVICE_PORT;
use netlr_api::{Attachment, Cluster, NodeId};
use rustc_hash::FxHashMap;
use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

const IPV4: u16 = 0x0800;
const UDP: u8 = 17;
const DONT_FRAGMENT: u16 = 0x4000;

/// The bytes of a frame before its message.
pub const HEADERS: usize = size_of::<Headers>();

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Headers {
    destination_mac: [u8; 6],
    source_mac: [u8; 6],
    ether_type: U16,
    ip: Ip,
    source_port: U16,
    destination_port: U16,
    udp_length: U16,
    udp_checksum: U16,
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Ip {
    version_and_length: u8,
    service: u8,
    length: U16,
    id: U16,
    fragment: U16,
    time_to_live: u8,
    protocol: u8,
    checksum: U16,
    source: U32,
    destination: U32,
}

impl Ip {
    /// 0 if the header's own checksum is right.
    #[inline]
    fn checksum(&self) -> u16 {
        let sum: u32 = self
            .as_bytes()
            .as_chunks()
            .0
            .iter()
            .map(|word| u32::from(u16::from_be_bytes(*word)))
            .sum();
        let folded = (sum & 0xffff) + (sum >> 16);
        !(folded + (folded >> 16)) as u16
    }
}

fn mac(attachment: &Attachment) -> [u8; 6] {
    let [_, _, mac @ ..] = attachment.mac.to_be_bytes();
    mac
}

/// One host's view of the network.
pub struct Endpoint {
    pub(crate) own: Attachment,
    pub(crate) attachments: Vec<Attachment>,
    pub(crate) nodes: FxHashMap<u32, NodeId>,
    /// Off, it takes whatever reaches its port, as a raw socket would.
    pub(crate) checks_destination: bool,
}

impl Endpoint {
    pub fn new(cluster: &Cluster, node: NodeId) -> Self {
        let nodes = cluster
            .attachments
            .iter()
            .map(|host| host.ip)
            .zip(cluster.nodes())
            .collect();
        Self {
            own: cluster.attachments[node.index()],
            attachments: cluster.attachments.clone(),
            nodes,
            checks_destination: true,
        }
    }

    /// Fills in the headers, for which the frame has room. Returns false if there is no such node.
    #[inline]
    pub fn address(&self, to: NodeId, frame: &mut [u8]) -> bool {
        let virtual_peer = || {
            to.virtual_ip().map(|ip| Attachment {
                ip,
                ..self.attachments[0]
            })
        };
        let Some(peer) = &self
            .attachments
            .get(to.index())
            .copied()
            .or_else(virtual_peer)
        else {
            return false;
        };
        let udp_length = (frame.len() - HEADERS) as u16 + 8;
        let mut ip = Ip {
            version_and_length: 0x45,
            service: 0,
            length: (udp_length + size_of::<Ip>() as u16).into(),
            id: 0.into(),
            fragment: DONT_FRAGMENT.into(),
            time_to_live: 64,
            protocol: UDP,
            checksum: 0.into(),
            source: self.own.ip.into(),
            destination: peer.ip.into(),
        };
        ip.checksum = ip.checksum().into();
        let headers = Headers {
            destination_mac: mac(peer),
            source_mac: mac(&self.own),
            ether_type: IPV4.into(),
            ip,
            source_port: SERVICE_PORT.into(),
            destination_port: SERVICE_PORT.into(),
            udp_length: udp_length.into(),
            udp_checksum: 0.into(),
        };
        frame[..HEADERS].copy_from_slice(headers.as_bytes());
        true
    }

    /// The node that has this address.
    pub fn node(&self, ip: u32) -> Option<NodeId> {
        self.nodes.get(&ip).copied()
    }

    /// The IP address that a frame is for, and its message.
    pub fn destination(frame: &[u8]) -> Option<(u32, &[u8])> {
        Headers::ref_from_prefix(frame)
            .ok()
            .map(|(headers, message)| (headers.ip.destination.get(), message))
    }

    /// The sender and the message, if a socket of this host would have received the frame.
    #[inline]
    pub fn open<'a>(&self, frame: &'a [u8]) -> Option<(NodeId, &'a [u8])> {
        let (headers, rest) = Headers::ref_from_prefix(frame).ok()?;
        let Headers { ip, .. } = headers;
        let addressed = headers.destination_mac == mac(&self.own) && ip.destination == self.own.ip;
        let ours =
            (addressed || !self.checks_destination) && headers.destination_port == SERVICE_PORT;
        let sound = headers.ether_type == IPV4
            && ip.version_and_length == 0x45
            && ip.protocol == UDP
            && ip.checksum() == 0;
        let message = rest
            .get(..usize::from(headers.udp_length.get()).checked_sub(8)?)
            .filter(|_| ours && sound)?;
        Some((self.node(ip.source.get())?, message))
    }
}
