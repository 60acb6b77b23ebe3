//! Tests the engine with small programs, each of which fills in the skeleton `pipeline.p4`.

mod arrays;
mod attached;
mod control;
mod language;
mod packets;
mod parsers;
mod tables;
mod traffic;
mod wide;

use std::sync::Arc;

use netlr_control::{Entry, Request};
use netlr_p4::ir::Program;
use netlr_p4::{Search, SourceFile, compile};
use netlr_switch::Switch;

/// The header of most tests. Its fields `a` and `b` are inputs, and `c` is the result.
const WORDS: &str = "header test_h { bit<32> a; bit<32> b; bit<32> c; }";
/// The statement that sends a packet to port 1.
const OUT: &str = "tm.ucast_egress_port = 1;";

/// Builds a switch from declarations that precede the skeleton, and the ingress control's body.
fn switch(preamble: &str, ingress: &str) -> Switch {
    Switch::new(Arc::new(program(preamble, ingress)))
}

fn program(preamble: &str, ingress: &str) -> Program {
    let pipeline = include_str!("../../../frontend/tests/pipeline.p4");
    let text = format!("#include <tna.p4>\n{preamble}\n{pipeline}\nINGRESS {{ {ingress} }} MAIN");
    let (program, _) = compile(
        SourceFile {
            name: "test.p4".into(),
            text,
        },
        &Search::default(),
    )
    .unwrap_or_else(|error| panic!("{error}"));
    program
}

fn send(switch: &mut Switch, port: u16, frame: &[u8]) -> Vec<(u16, Vec<u8>)> {
    let mut sent = Vec::new();
    switch.process(0, port, frame, |port, frame| {
        sent.push((port, frame.to_vec()))
    });
    sent
}

/// Sends `a` and `b`, and returns each copy's port and `c`.
fn copies(switch: &mut Switch, port: u16, a: u32, b: u32) -> Vec<(u16, u32)> {
    let sent = send(switch, port, &[a, b, 0].map(u32::to_be_bytes).concat());
    sent.iter()
        .map(|(port, frame)| (*port, u32::from_be_bytes(frame[8..12].try_into().unwrap())))
        .collect()
}

/// Sends `a` and `b` on port 0, and returns the first copy's `c`.
fn result(switch: &mut Switch, a: u32, b: u32) -> u32 {
    copies(switch, 0, a, b)[0].1
}

fn insert(switch: &mut Switch, entry: Entry) {
    switch.control(&Request::Insert(entry)).unwrap();
}

/// Returns the definition of one of `pipeline.p4`'s macros. Its text may have several lines.
fn define(name: &str, text: &str) -> String {
    format!("\n#define {name} {}\n", text.replace('\n', " "))
}
