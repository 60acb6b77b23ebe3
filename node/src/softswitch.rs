//! A trial's software switches: one thread for all their packets, and a BF Runtime server for each.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use netlr_api::driver::Counters;
use netlr_bfrt::{Catalogue, Server};
use netlr_control::Request;
use netlr_model::{Dataplane, Setup, for_each_switch};
use netlr_p4::ir::Program;

use crate::clock::Signals;
use crate::drive::{BURST, wait_unless_due};
use crate::link::Tunnel;
use crate::ports;
use crate::socket::MAX_DATAGRAM;
use crate::sync::lock;

/// The name under which the BF Runtime servers offer the program.
pub(crate) const PROGRAM: &str = "trial";

pub(crate) struct SoftSwitch {
    dataplane: Arc<Mutex<Dataplane>>,
    nodes: usize,
    pub servers: Vec<Server>,
}

/// Returns the tables that a BF Runtime server offers: the program's, and the port tables.
pub(crate) fn catalogue(program: &Program) -> Catalogue {
    let mut schema = netlr_switch::schema(program);
    schema.tables.extend(ports::schemas());
    Catalogue::new(&schema)
}

impl SoftSwitch {
    pub fn new(setup: &Setup, programs: &[Arc<Program>]) -> Result<Self> {
        let cluster = setup.cluster();
        let dataplane = Arc::new(Mutex::new(Dataplane::new(setup, programs)));
        let mut servers = Vec::new();
        for (switch, program) in (0..cluster.switches()).zip(for_each_switch(programs)) {
            let shared = dataplane.clone();
            let device = move |request: &Request| lock(&shared).control(switch, request);
            let server = Server::start(
                (Ipv4Addr::LOCALHOST, 0).into(),
                PROGRAM,
                catalogue(program),
                device,
            );
            servers.push(
                server.context("cannot serve BF Runtime on loopback; is the interface `lo` up?")?,
            );
        }
        Ok(Self {
            dataplane,
            nodes: cluster.attachments.len(),
            servers,
        })
    }

    /// Forwards packets until the agent is stopped.
    pub fn run(&self, tunnel: &mut Tunnel, signals: &Signals) -> Result<()> {
        // Each node's address, which its first hello reveals.
        let mut peers: Vec<Option<SocketAddr>> = vec![None; self.nodes];
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut frame = Vec::new();
        let mut idle = true;
        let mut next = None;
        while !signals.stopped() {
            wait_unless_due(&mut tunnel.socket, signals, next, idle, None)?;
            let mut dataplane = lock(&self.dataplane);
            let now = signals.now();
            for _ in 0..BURST {
                let datagram = tunnel.receive(&mut buffer)?;
                idle = datagram.is_none();
                let Some(datagram) = datagram else { break };
                match peers.get_mut(datagram.node.index()) {
                    Some(peer) if datagram.frame.is_empty() => {
                        tunnel.send(*peer.get_or_insert(datagram.source), datagram.node, &[])
                    }
                    Some(peer) if *peer == Some(datagram.source) => {
                        dataplane.send(now, datagram.node, datagram.frame)
                    }
                    _ => tunnel.socket.strays += 1,
                }
            }
            // Each step gets its scheduled time and not `now`, so that late wake-ups do not add up
            // along a path.
            while let Some(due) = dataplane.next_arrival().filter(|due| *due <= now) {
                if let Some(node) = dataplane.step(due, &mut frame)
                    && let Some(peer) = peers[node.index()]
                {
                    tunnel.send(peer, node, &frame);
                }
            }
            next = dataplane.next_arrival();
            // Unlock before sending, so that the controller can use the switch meanwhile.
            drop(dataplane);
            tunnel.socket.flush();
        }
        Ok(())
    }

    pub fn counters(&self) -> Counters {
        lock(&self.dataplane).counters()
    }
}
