//! Damaged messages into every protocol's hosts, as an edited P4 program can make them. No promise holds then, but
//! nothing may panic or hang.

use netlr_api::wire::Header;
use netlr_api::{Nanos, NodeId};
use netlr_fuzz::{RngExt, corrupt, mutate_bytes, pick, search};
use netlr_model::{Endpoint, Fabric, HEADERS, Setup, compile_program, source};
use netlr_protocols::PROTOCOLS;

use super::{Case, Explorer, SimError, World};

/// Far more than any case needs.
const STORM: u32 = 3_000_000;

#[test]
fn wire_formats() {
    let explorers = Vec::from_iter(PROTOCOLS.iter().filter_map(|protocol| {
        let (program, _) = compile_program(
            source(&protocol.switch.program?),
            Default::default(),
            PROTOCOLS.includes(),
        )
        .unwrap();
        Some(Explorer {
            protocol,
            programs: vec![program],
            fixed: Vec::new(),
        })
    }));
    search(400, |rng| {
        let explorer = pick(rng, &explorers);
        let setup = Setup::new(
            explorer
                .settings(&Case::draw(explorer.protocol, rng.random_range(0..1 << 32)))
                .unwrap(),
            0,
        );
        let cluster = setup.cluster();
        let rarity = *pick(rng, &[10, 100, 1000]);
        let mut damaged = 0;
        let mut frames = 0;
        let tamper = |fabric: &mut Fabric, now: Nanos, node: NodeId, frame: &mut Vec<u8>| {
            frames += 1;
            assert!(
                frames < STORM,
                "a storm of packets in {}",
                explorer.protocol.name
            );
            if !rng.random_ratio(1, rarity) {
                return;
            }
            damaged += 1;
            let own = Endpoint::new(&cluster, node);
            let from = own.open(frame).map_or(node, |(from, _)| from);
            let end = frame.len().min(HEADERS + size_of::<Header>() + 24);
            match rng.random_range(0..4) {
                0 => *frame = [&frame[..HEADERS], &mutate_bytes(rng, &frame[HEADERS..])].concat(),
                _ => corrupt(rng, &mut frame[HEADERS..end]),
            }
            // A copy goes astray, which is also the only way to the controller.
            let any = NodeId(rng.random_range(0..cluster.attachments.len() as u16));
            own.address(any, frame);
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
