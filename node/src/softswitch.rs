//! A trial's software switches: one thread for all their packets, and a BF Runtime server for each.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use netlr_api::driver::Counters;
use netlr_bfrt::{Catalogue, Server};
use netlr_control::Request;
use netlr_model::{Dataplane, Setup, for_each_switch};
use netlr_p4::ir::Program;

use crate::clock::Signals;
use crate::drive::{BURST, due_or_wait};
use crate::link::Tunnel;
use crate::ports;
use crate::socket::MAX_DATAGRAM;

/// What its server calls the program.
pub(crate) const PROGRAM: &str = "trial";

pub(crate) struct SoftSwitch {
    dataplane: Arc<Mutex<Dataplane>>,
    nodes: usize,
    pub servers: Vec<Server>,
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    // A panic ends the process, so nothing goes on with what it left.
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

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

    pub fn run(&self, tunnel: &mut Tunnel, signals: &Signals) -> Result<()> {
        let mut peers: Vec<Option<SocketAddr>> = vec![None; self.nodes];
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut frame = Vec::new();
        let mut idle = true;
        let mut next = None;
        while !signals.stopped() {
            due_or_wait(&mut tunnel.socket, signals, next, idle, None)?;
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
            // Each step runs at its own time, so that waking late does not add up along a path.
            while let Some(due) = dataplane.next_arrival().filter(|due| *due <= now) {
                if let Some((node, Some(peer))) = dataplane
                    .step(due, &mut frame)
                    .map(|node| (node, peers[node.index()]))
                {
                    tunnel.send(peer, node, &frame);
                }
            }
            next = dataplane.next_arrival();
            // The controller gets its turn while the packets leave.
            drop(dataplane);
            tunnel.socket.flush();
        }
        Ok(())
    }

    pub fn counters(&self) -> Counters {
        lock(&self.dataplane).counters()
    }
}
