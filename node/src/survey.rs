//! Tests the data path: each host sends small and full-size packets to every other host, through
//! the switch.

use std::time::Duration;

use anyhow::Result;
use netlr_api::driver::Counters;
use netlr_api::wire::{Header, MAX_BODY};
use netlr_api::{Cluster, Nanos, NodeId};
use netlr_model::{Endpoint, HEADERS};

use crate::clock::Signals;
use crate::drive::wait_unless_due;
use crate::link::Link;
use crate::socket::MAX_DATAGRAM;

/// The op of a test packet. No protocol uses it, so every P4 program routes the packet by its
/// address.
const PROBE: u8 = 253;
/// The counter that is 1 if the switch has not answered.
pub const CUT_OFF: &str = "cut_off";
const ROUNDS: u64 = 5;
/// The time over which a host spreads its packets.
const SEND_TIME: Duration = Duration::from_millis(900);
/// The time for which a host counts packets, from the start.
const LISTEN_TIME: Duration = Duration::from_millis(1400);

/// Returns the name of the counter of the small, or the full-size, packets from a node.
pub fn counter(from: NodeId, is_full: bool) -> String {
    format!("{}_from_{}", if is_full { "full" } else { "small" }, from.0)
}

pub(crate) fn run(
    cluster: &Cluster,
    node: NodeId,
    link: &mut dyn Link,
    signals: &Signals,
) -> Result<Counters> {
    let endpoint = Endpoint::new(cluster, node);
    let peers: Vec<NodeId> = cluster
        .nodes()
        .filter(|peer| ![node, NodeId::CONTROLLER].contains(peer))
        .collect();
    // Each host starts with a different peer, so that no peer gets all packets at once.
    let total = ROUNDS * peers.len() as u64;
    let sends = peers.iter().cycle().skip(node.index()).zip(0..total);
    let mut sends = sends
        .map(|(peer, index)| (SEND_TIME.as_nanos() as Nanos * index / total, *peer))
        .peekable();
    let mut counters = Counters::new();
    let mut buffer = vec![0; MAX_DATAGRAM];
    let mut idle = true;
    while !signals.stopped() && signals.now() < LISTEN_TIME.as_nanos() as Nanos {
        let next_send = sends.peek().map(|(at, _)| *at);
        let is_due = wait_unless_due(link.socket(), signals, next_send, idle, None)?;
        if is_due && let Some((_, peer)) = sends.next() {
            for body in [0, MAX_BODY] {
                let mut frame = vec![0; HEADERS + size_of::<Header>() + body];
                frame[HEADERS] = PROBE;
                endpoint.address(peer, &mut frame);
                link.send(&frame);
                link.socket().flush();
            }
        }
        let frame = link.receive(&mut buffer)?;
        idle = frame.is_none();
        if let Some((from, message @ [PROBE, ..])) = frame.and_then(|frame| endpoint.open(frame)) {
            counters.add(counter(from, message.len() > MAX_BODY), 1);
        }
    }
    Ok(counters)
}
