//! Tests that optimised code does exactly what unoptimised code does, on random programs.

mod generator;

use std::sync::Arc;

use netlr_control::multicast::{EXCLUSION_ID, EXCLUSION_VALID, GROUP_ID, GROUPS, NODE_ID};
use netlr_control::{Entry, Match, Request, Value};
use netlr_p4::ir::Program;
use netlr_p4::{Search, SourceFile, compile};
use netlr_switch::Switch;

use generator::Generator;

fn switch(program: Program) -> Switch {
    let mut switch = Switch::new(Arc::new(program));
    let kind = |parser| {
        Entry::new(format!("pipe.{parser}.kinds")).key("f1", Match::Ternary { value: 0, mask: 1 })
    };
    let session = Entry::new("$mirror.cfg")
        .exact("$sid", 1u32)
        .action("$normal")
        .data("$session_enable", true);
    let session = session.with("$direction", Value::Name("BOTH".into()));
    let meter = Entry::new("pipe.I.A.meter")
        .exact("$METER_INDEX", 0u32)
        .data("$METER_SPEC_CBS_PKTS", 9u32);
    for entry in [
        Entry::multicast_node(1, 2, [3, 130]),
        Entry::new(GROUPS)
            .exact(GROUP_ID, 1u32)
            .list(NODE_ID, [1])
            .list(EXCLUSION_VALID, [1])
            .list(EXCLUSION_ID, [1]),
        kind("P"),
        kind("Q"),
        session
            .data("$ucast_egress_port", 4u32)
            .data("$ucast_egress_port_valid", true),
        meter,
    ] {
        switch.control(&Request::Insert(entry)).unwrap();
    }
    switch
}

fn send(switch: &mut Switch, frame: &[u8]) -> Vec<(u16, Vec<u8>)> {
    let mut sent = Vec::new();
    switch.process(0, 0, frame, |port, frame| sent.push((port, frame.to_vec())));
    sent
}

fn state(switch: &mut Switch) -> Vec<Vec<Entry>> {
    let read = |name| {
        switch
            .control(&Request::Read(Entry::new(format!("pipe.{name}"))))
            .unwrap()
    };
    ["I.A.r", "E.B.r", "I.A.c", "I.A.t", "E.B.t"]
        .map(read)
        .into()
}

#[test]
fn optimising_changes_no_behaviour() {
    for seed in 0..100 {
        let mut generator = Generator::new(seed);
        let text = generator.program();
        let source = SourceFile {
            name: "random.p4".into(),
            text: text.clone(),
        };
        let (program, bundle) =
            compile(source, &Search::default()).unwrap_or_else(|error| panic!("{error}"));
        let mut optimised = switch(program);
        let mut unoptimised = switch(bundle.compile_unoptimised().unwrap());
        for _ in 0..300 {
            let frame = generator.frame();
            assert_eq!(
                send(&mut optimised, &frame),
                send(&mut unoptimised, &frame),
                "seed {seed}, {frame:?}\n{text}"
            );
        }
        assert_eq!(optimised.counters(), unoptimised.counters(), "seed {seed}");
        assert_eq!(
            optimised.take_digests(),
            unoptimised.take_digests(),
            "seed {seed}"
        );
        assert_eq!(
            state(&mut optimised),
            state(&mut unoptimised),
            "seed {seed}"
        );
    }
}
