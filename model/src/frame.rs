//! Writes and checks a frame's Ethernet, IPv4 and UDP headers, as a host's kernel would.

use netlr_api::wire::SERVICE_PORT;
use netlr_api::{Attachment, Cluster, NodeId};
use rustc_hash::FxHashMap;
use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

const IPV4: u16 = 0x0800;
const UDP: u8 = 17;
/// IP version 4, and a header of five 32-bit words.
const VERSION_AND_LENGTH: u8 = 0x45;
const UDP_HEADER_BYTES: u16 = 8;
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
    /// Computes the Internet checksum. The result is 0 if the header's `checksum` field is correct.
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

/// One host's own addresses, and those of all other nodes.
pub struct Endpoint {
    pub(crate) own: Attachment,
    pub(crate) attachments: Vec<Attachment>,
    pub(crate) nodes: FxHashMap<u32, NodeId>,
    /// If false, the host accepts every frame that reaches its port, as a raw socket would.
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

    /// Fills in the first [`HEADERS`] bytes of a frame for `to`. Returns false if there is no such
    /// node.
    #[inline]
    pub fn address(&self, to: NodeId, frame: &mut [u8]) -> bool {
        let virtual_peer = || {
            to.virtual_ip().map(|ip| Attachment {
                ip,
                ..self.attachments[0]
            })
        };
        let attachment = self.attachments.get(to.index()).copied();
        let Some(peer) = &attachment.or_else(virtual_peer) else {
            return false;
        };
        let udp_length = (frame.len() - HEADERS) as u16 + UDP_HEADER_BYTES;
        let mut ip = Ip {
            version_and_length: VERSION_AND_LENGTH,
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

    /// Returns the node that has this IP address.
    pub fn node(&self, ip: u32) -> Option<NodeId> {
        self.nodes.get(&ip).copied()
    }

    /// Returns a frame's destination IP address, and its message.
    pub fn destination(frame: &[u8]) -> Option<(u32, &[u8])> {
        Headers::ref_from_prefix(frame)
            .ok()
            .map(|(headers, message)| (headers.ip.destination.get(), message))
    }

    /// Returns the sender and the message, if a UDP socket on this host would have received the
    /// frame.
    #[inline]
    pub fn open<'a>(&self, frame: &'a [u8]) -> Option<(NodeId, &'a [u8])> {
        let (headers, rest) = Headers::ref_from_prefix(frame).ok()?;
        let Headers { ip, .. } = headers;
        let has_our_address =
            headers.destination_mac == mac(&self.own) && ip.destination == self.own.ip;
        let is_for_us = (has_our_address || !self.checks_destination)
            && headers.destination_port == SERVICE_PORT;
        let is_well_formed = headers.ether_type == IPV4
            && ip.version_and_length == VERSION_AND_LENGTH
            && ip.protocol == UDP
            && ip.checksum() == 0;
        if !(is_for_us && is_well_formed) {
            return None;
        }
        let length = headers.udp_length.get().checked_sub(UDP_HEADER_BYTES)?;
        let message = rest.get(..usize::from(length))?;
        Some((self.node(ip.source.get())?, message))
    }
}
