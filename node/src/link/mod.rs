//! A host's link to the switch: a UDP tunnel to the software switch, or a real interface to a
//! Tofino.

mod neighbours;
mod tunnel;
mod udp;

use std::io;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use crate::socket::{MAX_DATAGRAM, Socket};
pub(crate) use tunnel::{Tunnel, TunnelLink};
pub(crate) use udp::{UdpLink, check_interface};

const HELLO_INTERVAL: Duration = Duration::from_millis(100);
const HELLO_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) trait Link: Send {
    fn socket(&mut self) -> &mut Socket;

    fn send(&mut self, frame: &[u8]);

    /// Returns the next frame, if one is waiting and belongs to this trial. A hello, or the answer
    /// to one, is returned as an empty frame.
    fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>>;

    /// Sends a packet that the switch, or its controller, answers.
    fn send_hello(&mut self);

    /// Returns what the user should check if no hello is answered.
    fn troubleshooting_hint(&self) -> String;

    /// Checks before a trial that the switch answers. A firewall or a wrong cable would otherwise
    /// look like a protocol that never replies.
    fn handshake(&mut self) -> Result<()> {
        self.ping_switch()?;
        self.socket().reset_counters();
        Ok(())
    }

    /// Checks that the switch still answers. A link that broke during the trial would also look
    /// like a protocol that never replies.
    fn check_still_up(&mut self) -> Result<()> {
        self.ping_switch()
            .context("its link broke during the trial")
    }

    /// Sends hellos until any packet of this trial arrives, or fails at the timeout.
    fn ping_switch(&mut self) -> Result<()> {
        let start = Instant::now();
        let mut buffer = vec![0; MAX_DATAGRAM];
        while start.elapsed() < HELLO_TIMEOUT {
            self.send_hello();
            self.socket().wait(HELLO_INTERVAL, None)?;
            if self.receive(&mut buffer)?.is_some() {
                return Ok(());
            }
        }
        bail!(
            "the switch does not answer UDP from {}; {}",
            self.socket().address()?,
            self.troubleshooting_hint()
        )
    }
}
