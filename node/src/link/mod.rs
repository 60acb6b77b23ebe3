//! How a host's frames reach the switch.

mod neighbours;
mod tunnel;
mod udp;

use std::io;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use crate::socket::{MAX_DATAGRAM, Socket};
pub(crate) use tunnel::{Tunnel, TunnelLink};
pub(crate) use udp::{UdpLink, check_interface};

const HELLO_GAP: Duration = Duration::from_millis(100);
const HELLO_PATIENCE: Duration = Duration::from_secs(3);

pub(crate) trait Link: Send {
    fn socket(&mut self) -> &mut Socket;

    fn send(&mut self, frame: &[u8]);

    /// The next frame, if one is waiting and is of this trial. That of a hello is empty.
    fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>>;

    fn say_hello(&mut self);

    /// What to check if no hello comes back.
    fn advice(&self) -> String;

    /// A firewall or a wrong cable would otherwise show as a protocol that answers nothing.
    fn greet(&mut self) -> Result<()> {
        self.reach().map(|()| self.socket().start_afresh())
    }

    /// So would a link that has died under way.
    fn check_still_up(&mut self) -> Result<()> {
        self.reach().context("its link broke during the trial")
    }

    fn reach(&mut self) -> Result<()> {
        let start = Instant::now();
        let mut buffer = vec![0; MAX_DATAGRAM];
        while start.elapsed() < HELLO_PATIENCE {
            self.say_hello();
            self.socket().wait(HELLO_GAP, None)?;
            if self.receive(&mut buffer)?.is_some() {
                return Ok(());
            }
        }
        bail!(
            "the switch does not answer UDP from {}; {}",
            self.socket().address()?,
            self.advice()
        )
    }
}
