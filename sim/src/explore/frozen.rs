//! Tests that the bytes that hosts receive do not change by accident. Users' edited P4 programs
//! depend on them.

use crc::{CRC_64_XZ, Crc};
use netlr_api::Protocol;
use netlr_model::Setup;
use netlr_protocols::PROTOCOLS;

use super::{Case, Explorer, World};

const SEEDS: u64 = 60;

/// Returns a checksum of every frame that reaches a host, and of its time, over many cases. Returns
/// `None` for a protocol without a P4 program.
fn checksum_of_frames(protocol: &'static Protocol) -> Option<u64> {
    let explorer = Explorer::with_own_program(protocol)?;
    let crc = Crc::<u64>::new(&CRC_64_XZ);
    let mut digest = crc.digest();
    for seed in 0..SEEDS {
        let setup = Setup::new(explorer.settings(&Case::draw(protocol, seed)).unwrap(), 0);
        let mut world = World::new(&setup, &explorer.programs).unwrap();
        let ran = world.run_with(
            |_, now, _, frame| {
                digest.update(&now.to_be_bytes());
                digest.update(frame);
            },
            |_| true,
        );
        ran.unwrap();
    }
    Some(digest.finalize())
}

#[test]
fn every_protocol_sends_its_frozen_bytes() {
    let line = |protocol: &'static Protocol| {
        Some(format!(
            "{} {:016x}\n",
            protocol.name,
            checksum_of_frames(protocol)?
        ))
    };
    let found: String = PROTOCOLS.iter().filter_map(line).collect();
    assert!(
        found == include_str!("frozen.txt"),
        "if this is meant, put it in frozen.txt:\n{found}"
    );
}
