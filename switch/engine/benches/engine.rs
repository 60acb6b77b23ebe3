//! Measures the engine's speed on one core, beside the same work written by hand in Rust.

mod by_hand;

use std::error::Error;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use netlr_control::{Entry, Request};
use netlr_p4::ir::Program;
use netlr_p4::{Search, SourceFile, compile};
use netlr_switch::{ControlError, Switch};
use rand::{RngExt, SeedableRng};

use by_hand::{ByHand, READ, READ_REPLY, Tables, WRITE, WRITE_REPLY, put};

const REPLICAS: [u16; 4] = [0, 1, 2, 3];
const CLIENT: u16 = 4;
const OPERATIONS: u32 = 50_000;
const KEYS: u32 = 10_000;
const ROUNDS: usize = 20;

/// A message with a value of 64 bytes.
type Frame = [u8; 125];

fn address(port: u16) -> u32 {
    0x0a00_0001 + u32::from(port)
}

fn tables() -> Tables {
    let hosts = || REPLICAS.into_iter().chain([CLIENT]);
    Tables {
        replicas: REPLICAS
            .iter()
            .map(|&port| ((port, address(port)), 1 << port))
            .collect(),
        readers: REPLICAS.iter().map(|&port| (1 << port, port)).collect(),
        route: hosts().map(|port| (address(port), port)).collect(),
        host: hosts()
            .map(|port| (port, (0x0200_0000_0000 + u64::from(port), address(port))))
            .collect(),
        group: REPLICAS.into(),
    }
}

fn switch(program: &Arc<Program>) -> Result<Switch, ControlError> {
    let Tables {
        replicas,
        readers,
        route,
        host,
        group,
    } = tables();
    let entry = |table, action| Entry::new(format!("pipe.{table}")).action(action);
    let mut entries = vec![
        Entry::multicast_node(1, 0, group),
        Entry::multicast_group(1, &[1]),
    ];
    entries.extend(replicas.into_iter().map(|((port, ip), replica)| {
        let entry = entry("Ingress.replicas", "Ingress.from_replica").data("replica", replica);
        entry
            .exact("intr.ingress_port", port)
            .exact("hdr.ipv4.src", ip)
    }));
    entries.extend(readers.into_iter().map(|(reader, port)| {
        entry("Ingress.readers", "Ingress.choose")
            .exact("md.reader", reader)
            .data("port", port)
    }));
    entries.extend(route.into_iter().map(|(ip, port)| {
        entry("Ingress.route", "Ingress.forward")
            .exact("hdr.ipv4.dst", ip)
            .data("port", port)
    }));
    entries.extend(host.into_iter().map(|(port, (mac, ip))| {
        entry("Egress.host", "Egress.address")
            .exact("intr.egress_port", port)
            .data("mac", mac)
            .data("ip", ip)
    }));
    let mut switch = Switch::new(program.clone());
    for entry in entries {
        switch.control(&Request::Insert(entry))?;
    }
    Ok(switch)
}

fn message(port: u16, op: u8, key: u32, seq: u32, request: u32) -> (u16, Frame) {
    let mut frame = [0; size_of::<Frame>()];
    let fields: [(usize, &[u8]); _] = [
        (by_hand::ETHER_TYPE, &[0x08, 0]),
        (by_hand::IP, &[0x45]),
        (by_hand::PROTOCOL, &[17]),
        (by_hand::IP_SOURCE, &address(port).to_be_bytes()),
        (by_hand::IP_DESTINATION, &address(CLIENT).to_be_bytes()),
        (by_hand::UDP_DESTINATION, &1234u16.to_be_bytes()),
        (by_hand::OP, &[op]),
        (by_hand::SLOT, &key.to_be_bytes()),
        (by_hand::SEQ, &seq.to_be_bytes()),
        (by_hand::KEY, &key.to_be_bytes()),
        (by_hand::LANE, &(request as u16 % 64).to_be_bytes()),
        (by_hand::REQUEST, &request.to_be_bytes()),
    ];
    for (at, bytes) in fields {
        put(&mut frame, at, bytes);
    }
    (port, frame)
}

/// Returns requests in a random order, each followed by its replies.
fn traffic(write_share: f64) -> Vec<(u16, Frame)> {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut seq = 0;
    let mut packets = Vec::new();
    for request in 1..=OPERATIONS {
        let key = rng.random_range(0..KEYS);
        if rng.random_bool(write_share) {
            seq += 1;
            packets.push(message(CLIENT, WRITE, key, 0, request));
            packets.extend(REPLICAS.map(|port| message(port, WRITE_REPLY, key, seq, request)));
        } else {
            packets.push(message(CLIENT, READ, key, 0, request));
            packets.push(message(
                REPLICAS[request as usize % REPLICAS.len()],
                READ_REPLY,
                key,
                0,
                request,
            ));
        }
    }
    packets
}

fn assert_same_work(mut switch: Switch, packets: &[(u16, Frame)]) {
    let mut peer = ByHand::new(tables());
    for (port, frame) in packets {
        let mut sent = Vec::new();
        let mut expected = Vec::new();
        switch.process(0, *port, frame, |port, frame| {
            sent.push((port, frame.to_vec()))
        });
        peer.process(*port, frame, |port, frame| {
            expected.push((port, frame.to_vec()))
        });
        assert_eq!(sent, expected);
    }
}

fn discard(port: u16, frame: &[u8]) {
    black_box((port, frame));
}

fn seconds(packets: &[(u16, Frame)], mut process: impl FnMut(u16, &[u8])) -> f64 {
    let start = Instant::now();
    packets
        .iter()
        .for_each(|(port, frame)| process(*port, black_box(frame)));
    start.elapsed().as_secs_f64()
}

fn main() -> Result<(), Box<dyn Error>> {
    let source = SourceFile {
        name: "replicate.p4".into(),
        text: include_str!("replicate.p4").into(),
    };
    let program = Arc::new(compile(source, &Search::default())?.0);
    println!("writes  packets/s  ns a packet  by hand  time over by hand's");
    for write_share in [0.0, 0.5, 1.0] {
        let packets = traffic(write_share);
        assert_same_work(switch(&program)?, &packets);
        // The fastest round counts, since noise only ever adds time.
        let mut took = f64::MAX;
        let mut peer_took = f64::MAX;
        for _ in 0..ROUNDS {
            let mut switch = switch(&program)?;
            let mut peer = ByHand::new(tables());
            took = took.min(seconds(&packets, |port, frame| {
                switch.process(0, port, frame, discard)
            }));
            peer_took = peer_took.min(seconds(&packets, |port, frame| {
                peer.process(port, frame, discard)
            }));
        }
        let count = packets.len() as f64;
        println!(
            "{:>5}%  {:>9.0}  {:>11.0}  {:>7.1}  {:>19.1}",
            write_share * 100.0,
            count / took,
            took / count * 1e9,
            peer_took / count * 1e9,
            took / peer_took
        );
    }
    Ok(())
}
