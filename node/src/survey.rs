//! Trying the data path: each host sends a small and a full packet to each other, through the switch.

use std::time::Duration;

use anyhow::Result;
use netlr_api::driver::Counters;
use netlr_api::wire::{Header, MAX_BODY};
use netlr_api::{Cluster, Nanos, NodeId};
use netlr_model::{Endpoint, HEADERS};

use crate::clock::Signals;
use crate::drive::due_or_wait;
use crate::link::Link;
use crate::socket::MAX_DATAGRAM;

/// No protocol has this operation, so its program routes it by its address.
const PROBE: u8 = 253;
/// The counter that is 1 if the switch has not answered.
pub const CUT_OFF: &str = "cut_off";
const ROUNDS: u64 = 5;
const SENDING: Duration = Duration::from_millis(900);
const LISTENING: Duration = Duration::from_millis(1400);

/// The counter of the packets from a node.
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
    // Each starts with another peer, so that none gets all at once.
    let total = ROUNDS * peers.len() as u64;
    let sends = peers.iter().cycle().skip(node.index()).zip(0..total);
    let mut sends = sends
        .map(|(peer, index)| (SENDING.as_nanos() as Nanos * index / total, *peer))
        .peekable();
    let mut counters = Counters::new();
    let mut buffer = vec![0; MAX_DATAGRAM];
    let mut idle = true;
    while !signals.stopped() && signals.now() < LISTENING.as_nanos() as Nanos {
        if due_or_wait(
            link.socket(),
            signals,
            sends.peek().map(|(at, _)| *at),
            idle,
            None,
        )? && let Some((_, peer)) = sends.next()
        {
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
