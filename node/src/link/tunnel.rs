//! Carries Ethernet frames in UDP between a host and the software switch, which needs no root.
//!
//! A datagram holds the run's token, the host's node id, and a frame. A datagram with no frame is a
//! *hello*. The switch learns the host's address from it, and sends it back.

use std::io;
use std::net::SocketAddr;

use netlr_api::NodeId;

use super::Link;
use crate::socket::Socket;

const HEADER_BYTES: usize = 6;

/// One end of a tunnel, at a host or at the switch.
pub(crate) struct Tunnel {
    pub socket: Socket,
    token: [u8; 4],
}

pub(crate) struct Datagram<'a> {
    pub source: SocketAddr,
    pub node: NodeId,
    pub frame: &'a [u8],
}

impl Tunnel {
    pub fn new(socket: Socket, token: u32) -> Self {
        Self {
            socket,
            token: token.to_be_bytes(),
        }
    }

    pub fn send(&mut self, to: SocketAddr, node: NodeId, frame: &[u8]) {
        let [a, b, c, d] = self.token;
        let [high, low] = node.0.to_be_bytes();
        self.socket.send(to, [&[a, b, c, d, high, low], frame]);
    }

    /// Returns the next datagram, if one is waiting and belongs to this run.
    pub fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<Datagram<'a>>> {
        let Some((length, source)) = self.socket.receive(buffer)? else {
            return Ok(None);
        };
        match buffer[..length].split_first_chunk::<HEADER_BYTES>() {
            Some(([token @ .., high, low], frame)) if *token == self.token => Ok(Some(Datagram {
                source,
                node: NodeId(u16::from_be_bytes([*high, *low])),
                frame,
            })),
            _ => {
                self.socket.strays += 1;
                Ok(None)
            }
        }
    }
}

/// A host's end of the tunnel.
pub(crate) struct TunnelLink {
    pub tunnel: Tunnel,
    pub node: NodeId,
    pub switch: SocketAddr,
}

impl Link for TunnelLink {
    fn socket(&mut self) -> &mut Socket {
        &mut self.tunnel.socket
    }

    fn send(&mut self, frame: &[u8]) {
        self.tunnel.send(self.switch, self.node, frame);
    }

    fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        let Some(datagram) = self.tunnel.receive(buffer)? else {
            return Ok(None);
        };
        if datagram.source != self.switch {
            self.tunnel.socket.strays += 1;
            return Ok(None);
        }
        Ok(Some(datagram.frame))
    }

    fn send_hello(&mut self) {
        self.send(&[]);
    }

    fn troubleshooting_hint(&self) -> String {
        format!(
            "it is at {}. Check both hosts' `address`, and their firewalls",
            self.switch
        )
    }
}
