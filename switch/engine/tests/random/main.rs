//! Optimised code must do exactly what the plain code does.

mod generator;

use std::sync::Arc;

use netlr_control::{Entry, REGISTER_INDEX, Request};
use netlr_p4::ir::Program;
use netlr_p4::{Search, SourceFile, compile};
use netlr_switch::Switch;

use generator::Generator;

fn switch(program: Program) -> Switch {
    let mut switch = Switch::new(Arc::new(program));
    for entry in [Entry::multicast_node(1, 2, [3, 130]), Entry::multicast_group(1, &[1])] {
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
    let arrays = [("I.A.r", REGISTER_INDEX), ("E.B.r", REGISTER_INDEX), ("I.A.c", "$COUNTER_INDEX")];
    let entries = (0..3u32)
        .flat_map(|index| arrays.map(|(name, key)| Entry::new(format!("pipe.{name}")).exact(key, index)));
    entries.map(|entry| switch.control(&Request::Read(entry)).unwrap()).collect()
}

#[test]
fn optimising_changes_no_behaviour() {
    for seed in 0..100 {
        let mut generator = Generator::new(seed);
        let text = generator.program();
        let source = SourceFile { name: "random.p4".into(), text: text.clone() };
        let (program, bundle) = compile(source, &Search::default()).unwrap_or_else(|error| panic!("{error}"));
        let (mut quick, mut plain) = (switch(program), switch(bundle.compile_unoptimised().unwrap()));
        for _ in 0..300 {
            let frame = generator.frame();
            assert_eq!(send(&mut quick, &frame), send(&mut plain, &frame), "seed {seed}, {frame:?}\n{text}");
        }
        assert_eq!(quick.counters(), plain.counters(), "seed {seed}");
        assert_eq!(state(&mut quick), state(&mut plain), "seed {seed}");
    }
}
