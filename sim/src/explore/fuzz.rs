//! Sends damaged messages to every protocol's hosts, as an edited P4 program could. No consistency
//! model holds then, but no host may panic or hang.

use netlr_api::wire::Header;
use netlr_api::{Nanos, NodeId};
use netlr_fuzz::{RngExt, corrupt, mutate_bytes, pick, search};
use netlr_model::{Endpoint, Fabric, HEADERS, Setup};
use netlr_protocols::PROTOCOLS;

use super::{Case, Explorer, SimError, World};

/// A limit that is far above what any case needs, so that reaching it shows a packet storm.
const MAX_FRAMES: u32 = 3_000_000;

#[test]
fn wire_formats() {
    let explorers = Vec::from_iter(PROTOCOLS.iter().filter_map(Explorer::with_own_program));
    search(400, |rng| {
        let explorer = pick(rng, &explorers);
        let case = Case::draw(explorer.protocol, rng.random_range(0..1 << 32));
        let setup = Setup::new(explorer.settings(&case).unwrap(), 0);
        let cluster = setup.cluster();
        let damage_one_in = *pick(rng, &[10, 100, 1000]);
        let mut damaged = 0;
        let mut frames = 0;
        let tamper = |fabric: &mut Fabric, now: Nanos, node: NodeId, frame: &mut Vec<u8>| {
            frames += 1;
            assert!(
                frames < MAX_FRAMES,
                "a storm of packets in {}",
                explorer.protocol.name
            );
            if !rng.random_ratio(1, damage_one_in) {
                return;
            }
            damaged += 1;
            let receiver = Endpoint::new(&cluster, node);
            let from = receiver.open(frame).map_or(node, |(from, _)| from);
            let end = frame.len().min(HEADERS + size_of::<Header>() + 24);
            match rng.random_range(0..4) {
                0 => *frame = [&frame[..HEADERS], &mutate_bytes(rng, &frame[HEADERS..])].concat(),
                _ => corrupt(rng, &mut frame[HEADERS..end]),
            }
            // A copy goes to a random node. That is also the only way for a damaged frame to reach
            // the controller.
            let random_node = NodeId(rng.random_range(0..cluster.attachments.len() as u16));
            receiver.address(random_node, frame);
            fabric.send(now, node, frame);
            Endpoint::new(&cluster, from).address(node, frame);
        };
        match World::new(&setup, &explorer.programs)
            .unwrap()
            .run_with(tamper, |_| true)
        {
            Err(SimError::Crash(crash)) => panic!("{crash}"),
            result => result.is_ok() && damaged > 0,
        }
    });
}
