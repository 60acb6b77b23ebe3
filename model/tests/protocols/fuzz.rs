//! Fuzzes the P4 front end with damaged source, and the engine with damaged packets.

use std::sync::Arc;

use netlr_api::NodeId;
use netlr_api::driver::STANDARD_INCLUDES;
use netlr_api::wire::Header;
use netlr_fuzz::{Rng, RngExt, corrupt, mutate_bytes, mutate_text, pick, search};
use netlr_model::{Endpoint, HEADERS, Node, Output, Setup, compile_program};
use netlr_p4::SourceFile;
use netlr_protocols::PROTOCOLS;
use netlr_switch::Switch;
use zerocopy::IntoBytes;

use crate::script::prepare;

/// Fills the switch's tables as the protocol's controller would. Requests that a damaged program
/// refuses are ignored.
fn fill_tables(switch: &mut Switch, setup: &Setup) {
    let mut controller = setup.controller();
    controller.start();
    controller.flush(&mut (), |output| {
        if let Output::Control(0, request) = output {
            let _ = switch.control(request);
        }
    });
}

/// Returns a random ingress port, and a frame that is valid or slightly damaged.
fn random_packet(rng: &mut Rng, setup: &Setup) -> (u16, Vec<u8>) {
    let cluster = setup.cluster();
    let [from, to] =
        [(); 2].map(|()| NodeId(rng.random_range(0..cluster.attachments.len() as u16)));
    let to = if rng.random_ratio(1, 4) {
        NodeId::virtual_node(rng.random_range(0..48))
    } else {
        to
    };
    let [slot, seq, key, request] = [(); 4].map(|()| rng.random_range(0..4u32).into());
    let op = *pick(rng, &[0, 1, 2, 3, 6, 16, 17, 18, 19, 20]);
    let header = Header {
        op,
        slot,
        seq,
        key,
        request,
        term: 1.into(),
        client: from.0.into(),
        ..Header::default()
    };
    let mut frame = [&[0; HEADERS], header.as_bytes(), &[0; 48]].concat();
    Endpoint::new(&cluster, from).address(to, &mut frame);
    match rng.random_range(0..4) {
        0 => return (rng.random_range(0..512), mutate_bytes(rng, &frame)),
        1 => corrupt(rng, &mut frame[HEADERS..HEADERS + size_of::<Header>()]),
        _ => {}
    }
    (cluster.attachments[from.index()].port, frame)
}

/// Asserts that the optimised and the unoptimised program treat random packets alike. Returns
/// whether the source compiles.
fn compare(rng: &mut Rng, setup: &Setup, text: String, packets: usize) -> bool {
    let Ok((program, bundle)) = compile_program(
        SourceFile {
            name: "fuzzed.p4".into(),
            text,
        },
        Default::default(),
        PROTOCOLS.includes(),
    ) else {
        return false;
    };
    let mut switches = [program, Arc::new(bundle.compile_unoptimised().unwrap())].map(Switch::new);
    switches
        .iter_mut()
        .for_each(|switch| fill_tables(switch, setup));
    for _ in 0..packets {
        let (port, frame) = random_packet(rng, setup);
        let [optimised, unoptimised] = switches.each_mut().map(|switch| {
            let mut sent = Vec::new();
            switch.process(0, port, &frame, |port, frame| {
                sent.push((port, frame.to_vec()))
            });
            (sent, switch.counters())
        });
        assert!(
            optimised == unoptimised,
            "optimising changes what is sent or counted"
        );
    }
    true
}

/// Returns a setup and the source of each distinct P4 program. The includes are inlined, so that
/// they are mutated too.
fn programs() -> Vec<(Setup, String)> {
    let inline_includes = |text: &str| {
        let include = |text: String, file: &netlr_api::Program| {
            text.replace(&format!("#include \"{}\"", file.name), file.text)
        };
        let files = Vec::from_iter(STANDARD_INCLUDES.iter().chain(PROTOCOLS.includes()));
        let text = files.into_iter().rev().fold(text.into(), include);
        text.lines()
            .map(|line| format!("{}\n", line.split("//").next().unwrap()))
            .collect()
    };
    let mut protocols = Vec::from_iter(
        PROTOCOLS
            .iter()
            .filter_map(|protocol| Some((protocol.name, protocol.switch.program?))),
    );
    protocols.sort_by_key(|(_, program)| program.name);
    protocols.dedup_by_key(|(_, program)| program.name);
    protocols
        .iter()
        .map(|(name, program)| {
            (
                prepare(name, 3, "workload.keys: 4", &[]).0,
                inline_includes(program.text),
            )
        })
        .collect()
}

#[test]
fn p4_source() {
    let programs = programs();
    let others = [
        include_str!("../../../switch/engine/benches/replicate.p4"),
        include_str!("../../../switch/frontend/include/tna.p4"),
    ];
    search(500, |rng| {
        let (setup, own) = pick(rng, &programs);
        let other = *pick(rng, &others);
        let text = mutate_text(rng, &[own, own, own, other]);
        compare(rng, setup, String::from_utf8_lossy(&text).into_owned(), 30)
    });
}

#[test]
fn packets() {
    let programs = programs();
    search(40, |rng| {
        let (setup, text) = pick(rng, &programs);
        assert!(compare(rng, setup, text.clone(), 5000));
        true
    });
}
