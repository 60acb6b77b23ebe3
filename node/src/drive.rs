//! The packet threads: they wait for a datagram or a timer, and hand either to the model.

use std::mem;
use std::net::SocketAddr;
use std::sync::mpsc::Sender;
use std::time::Duration;

use anyhow::Result;
use netlr_loadgen::Generator;
use netlr_model::{Fabric, Host, Output};
use netlr_protocols::{Machine, Nanos, NodeId};

use crate::clock::Signals;
use crate::tunnel::{MAX_DATAGRAM, Tunnel};

/// The longest sleep, and so the longest that a signal goes unseen.
const MAX_WAIT: Nanos = 20_000_000;
/// Samples that a client gathers before another thread records them.
const BATCH: usize = 1024;

/// Sleeps unless the next timer is due, and returns whether it was.
fn due_or_wait(tunnel: &Tunnel, signals: &Signals, wake: Option<Nanos>, idle: bool) -> Result<bool> {
    let wait = wake.and_then(|at| signals.until(at)).unwrap_or(MAX_WAIT).min(MAX_WAIT);
    if idle && wait > 0 {
        tunnel.wait(Duration::from_nanos(wait))?;
    }
    Ok(wait == 0)
}

pub(crate) struct HostDriver<'a, M> {
    pub host: Host<M>,
    pub node: NodeId,
    pub switch: SocketAddr,
    pub tunnel: &'a mut Tunnel,
    pub signals: &'a Signals,
}

impl<M: Machine> HostDriver<'_, M> {
    /// Takes a timer and a datagram in turn, so that neither starves the other.
    pub fn run(&mut self, mut finished: impl FnMut(&mut M) -> bool) -> Result<()> {
        let Self { host, node, switch, tunnel, signals } = self;
        let send = |tunnel: &mut Tunnel, output: Output<'_>| {
            if let Output::Frame(frame) = output {
                tunnel.send(*switch, *node, frame);
            }
        };
        host.start(&mut |output| send(tunnel, output));
        let (mut buffer, mut idle) = (vec![0; MAX_DATAGRAM], true);
        while !signals.stopped() && !finished(&mut host.machine) {
            if due_or_wait(tunnel, signals, host.next_wake(), idle)? {
                host.wake(signals.now(), &mut |output| send(tunnel, output));
            }
            let datagram = tunnel.receive(&mut buffer)?;
            idle = datagram.is_none();
            // The clock is read after the datagram, so an operation never seems to end too early.
            if let Some(datagram) = datagram.filter(|datagram| !datagram.frame.is_empty()) {
                host.receive(signals.now(), datagram.frame, &mut |output| send(tunnel, output));
            }
        }
        Ok(())
    }
}

impl HostDriver<'_, Generator> {
    /// Lasts until `end` even with nothing to send, so that all clients finish together.
    pub fn generate(&mut self, end: Nanos, results: Sender<netlr_loadgen::Output>) -> Result<()> {
        let signals = self.signals;
        self.run(|generator| {
            let finished = generator.is_finished() && signals.now() >= end;
            if finished || generator.output.samples.len() >= BATCH {
                // The receiver outlives this thread.
                let _ = results.send(mem::take(&mut generator.output));
            }
            finished
        })
    }
}

pub(crate) fn switch(
    fabric: &mut Fabric,
    nodes: usize,
    tunnel: &mut Tunnel,
    signals: &Signals,
) -> Result<()> {
    let mut peers: Vec<Option<SocketAddr>> = vec![None; nodes];
    let (mut buffer, mut frame, mut idle) = (vec![0; MAX_DATAGRAM], Vec::new(), true);
    while !signals.stopped() {
        due_or_wait(tunnel, signals, fabric.next_wake(), idle)?;
        let datagram = tunnel.receive(&mut buffer)?;
        idle = datagram.is_none();
        let now = signals.now();
        if let Some(datagram) = datagram {
            match peers.get_mut(datagram.node.index()) {
                Some(peer) if datagram.frame.is_empty() => {
                    tunnel.send(*peer.get_or_insert(datagram.source), datagram.node, &[])
                }
                Some(peer) if *peer == Some(datagram.source) => {
                    fabric.send(now, datagram.node, datagram.frame)
                }
                _ => tunnel.strays += 1,
            }
        }
        // Each step runs at its own time, so that waking late does not add up along a path.
        while let Some(due) = fabric.next_wake().filter(|due| *due <= now) {
            if let Some((node, Some(peer))) =
                fabric.step(due, &mut frame)?.map(|node| (node, peers[node.index()]))
            {
                tunnel.send(peer, node, &frame);
            }
        }
    }
    Ok(())
}
