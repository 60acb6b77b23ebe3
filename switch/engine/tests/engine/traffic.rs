//! Tests mirrors, resubmits, recirculation, digests, exclusion ids, and a program for each pipe.

use std::sync::Arc;

use netlr_control::multicast::{EXCLUSION_ID, EXCLUSION_VALID, GROUP_ID, GROUPS, NODE_ID, PORTS};
use netlr_control::{Digest, Entry, Request, Value};
use netlr_p4::{Search, SourceFile, compile};
use netlr_switch::Switch;

use crate::{OUT, WORDS, copies, define, insert, program, result, send, switch};

fn session(direction: &str, port: u16) -> Entry {
    Entry::new("$mirror.cfg")
        .exact("$sid", 7u32)
        .action("$normal")
        .with("$direction", Value::Name(direction.into()))
        .data("$session_enable", true)
        .data("$ucast_egress_port", port)
        .data("$ucast_egress_port_valid", true)
}

#[test]
fn ingress_mirrors_the_frame_as_it_came_even_if_it_is_dropped() {
    let deparser = define(
        "DEPARSER",
        "Mirror() m; apply { if (deparser.mirror_type == 1) { m.emit<tag_h>(7, {h.c[7:0]}); } pkt.emit(h); }",
    );
    let body = "h.c = 0x21; deparser.mirror_type = h.a[2:0]; deparser.drop_ctl = h.b[2:0];";
    let mut switch = switch(
        &format!("{WORDS} header tag_h {{ bit<8> tag; }} {deparser}"),
        &format!("apply {{ {OUT} {body} }}"),
    );
    let ports = |switch: &mut Switch, a, b| {
        copies(switch, 0, a, b)
            .iter()
            .map(|(port, _)| *port)
            .collect::<Vec<_>>()
    };
    assert_eq!(ports(&mut switch, 1, 0), [1]);
    insert(
        &mut switch,
        session("INGRESS", 5).data("$max_pkt_len", 14u32),
    );
    assert_eq!(
        [(1, 0), (2, 0), (1, 1), (1, 4), (2, 1)].map(|(a, b)| ports(&mut switch, a, b)),
        [&[1, 5][..], &[1], &[5], &[1], &[]]
    );
    assert_eq!(
        send(&mut switch, 0, b"...\x01...\x00....rest")[1],
        (5, b"!...\x01...\x00....r".to_vec())
    );
    assert_eq!(switch.counters().dropped_by_program, 2);
    switch
        .control(&Request::Modify(session("EGRESS", 5)))
        .unwrap();
    assert_eq!(ports(&mut switch, 1, 0), [1]);
}

#[test]
fn egress_mirrors_the_frame_as_it_leaves() {
    let macros = [
        define(
            "EGRESS",
            "h.c = h.c + 1; if (intr.egress_port == 1 || h.a == 1) { deparser.mirror_type = 2; }",
        ),
        define(
            "EGRESS_DEPARSER",
            "Mirror(2) m; apply { m.emit(7); pkt.emit(h); }",
        ),
    ];
    let mut switch = switch(
        &format!("{WORDS} {}", macros.concat()),
        &format!("apply {{ {OUT} }}"),
    );
    insert(&mut switch, session("BOTH", 5));
    assert_eq!(copies(&mut switch, 0, 0, 0), [(1, 1), (5, 2)]);
    assert_eq!(
        (
            copies(&mut switch, 0, 1, 0).len(),
            switch.counters().dropped_looping
        ),
        (1025, 1)
    );
}

#[test]
fn a_packet_is_resubmitted_once_as_it_came_with_a_header() {
    let macros = [
        define("METADATA", "note_h note;"),
        define(
            "STATES",
            "state start { pkt.extract(intr); pkt.extract(md.note); pkt.advance(48); pkt.extract(h); transition accept; }",
        ),
        define(
            "DEPARSER",
            "Resubmit() r; apply { if (deparser.resubmit_type == 0) { r.emit(md.note); } pkt.emit(h); }",
        ),
    ];
    let body = "h.c = h.c + 1 + (bit<32>)md.note.x; md.note.x = 500; deparser.drop_ctl = h.b[2:0];
        if (h.a == 2 || h.a == 1 && intr.resubmit_flag == 0) { deparser.resubmit_type = 0; }";
    let mut switch = switch(
        &format!("{WORDS} header note_h {{ bit<16> x; }} {}", macros.concat()),
        &format!("apply {{ {OUT} {body} }}"),
    );
    assert_eq!(
        [(0, 0), (1, 0), (1, 1), (2, 0)].map(|(a, b)| copies(&mut switch, 0, a, b)),
        [&[(1, 1)][..], &[(1, 501)], &[], &[]]
    );
    assert_eq!(
        (
            switch.counters().dropped_by_program,
            switch.counters().dropped_looping
        ),
        (1, 1)
    );
}

#[test]
fn a_recirculated_packet_comes_back_in_that_ports_pipe() {
    let mut switch = switch(
        WORDS,
        "Register<bit<32>, _>(1) last; apply { h.c = h.c + 1; last.write(0, (bit<32>)intr.ingress_port);
            tm.ucast_egress_port = h.c < h.a ? h.b[8:0] : 1; }",
    );
    assert_eq!(copies(&mut switch, 3, 5, 324), [(1, 5)]);
    let last = switch
        .control(&Request::Read(Entry::new("pipe.Ingress.last")))
        .unwrap();
    assert_eq!(last[0].numbers("Ingress.last.f1").unwrap(), [3, 0, 324, 0]);
    assert_eq!(
        (switch.counters().recirculated, switch.counters().sent),
        (4, 1)
    );
    assert_eq!(
        [68, 511].map(|port| copies(&mut switch, 3, u32::MAX, port).len()),
        [0, 0]
    );
    assert_eq!(
        (
            switch.counters().dropped_looping,
            switch.counters().dropped_no_destination
        ),
        (1, 1)
    );
}

#[test]
fn digests_queue_up_to_a_bound() {
    let deparser = "Digest<seen_t>(3) idle; Digest<seen_t>(1) seen; apply { seen.pack({h.a[3:0], h.a ++ h.b ++ h.c}); pkt.emit(h); }";
    let preamble = format!(
        "{WORDS} struct seen_t {{ bit<4> low; bit<96> all; }} {}",
        define("DEPARSER", deparser)
    );
    let program = program(
        &preamble,
        "apply { deparser.digest_type = h.b[2:0]; deparser.drop_ctl = 1; }",
    );
    let names: Vec<_> = netlr_switch::schema(&program)
        .digests
        .into_iter()
        .map(|digest| digest.name)
        .collect();
    assert_eq!(names, ["pipe.Emit.seen"]);
    let mut switch = Switch::new(Arc::new(program));
    for b in 0..3 {
        copies(&mut switch, 0, 0x12, b);
    }
    assert_eq!(
        switch.take_digests(),
        [Digest {
            index: 0,
            values: vec![2, 0x12 << 64 | 1 << 32]
        }]
    );
    for a in 0..2050 {
        copies(&mut switch, 0, a, 1);
    }
    assert_eq!(
        (switch.take_digests().len(), switch.counters().lost_digests),
        (2048, 2)
    );
}

#[test]
fn exclusion_ids_leave_out_nodes_and_ports() {
    let body = "tm.mcast_grp_a = 1; tm.level1_exclusion_id = h.a[15:0]; tm.level2_exclusion_id = h.a[24:16]; tm.rid = h.b[15:0];";
    let mut switch = switch(WORDS, &format!("apply {{ {body} }}"));
    for entry in [
        Entry::multicast_node(1, 10, [1, 2]),
        Entry::multicast_node(2, 20, [2, 3]),
        Entry::new(GROUPS)
            .exact(GROUP_ID, 1u32)
            .list(NODE_ID, [1, 2])
            .list(EXCLUSION_VALID, [1, 0])
            .list(EXCLUSION_ID, [7, 8]),
        Entry::new("$pre.prune")
            .exact("$MULTICAST_L2_XID", 4u32)
            .list(PORTS, [2]),
    ] {
        insert(&mut switch, entry);
    }
    for (ids, rid, expected) in [
        (7, 5, &[2, 3][..]),
        (8, 5, &[1, 2, 2, 3]),
        (4 << 16, 5, &[1, 2, 2, 3]),
        (4 << 16, 20, &[1, 2, 3]),
        (4 << 16, 0, &[1, 3]),
    ] {
        assert_eq!(
            copies(&mut switch, 0, ids, rid)
                .iter()
                .map(|(port, _)| *port)
                .collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn egress_is_told_the_length_the_queue_and_the_time() {
    let egress = define(
        "EGRESS",
        "h.a = (bit<32>)intr.enq_tstamp; h.c = (bit<32>)intr.pkt_length + 100 * (bit<32>)intr.egress_qid;",
    );
    let mut switch = switch(
        &format!("{WORDS} {egress}"),
        &format!("apply {{ {OUT} tm.qid = 31; }}"),
    );
    assert_eq!(result(&mut switch, 0, 0), 3116);
    let mut stamp: Vec<u8> = Vec::new();
    switch.process(0xfff_1234, 0, &[0; 12], |_, frame| {
        stamp.extend(&frame[..4])
    });
    assert_eq!(stamp, [0u8, 3, 0x12, 0x34]);
}

#[test]
fn two_pipelines_take_the_pipes_in_turn() {
    let text = format!(
        "#include <tna.p4>\n{WORDS} Register<bit<32>, _>(1) r;\n{}\nINGRESS (bit<32> mark) {{ apply {{ {OUT} h.c = mark + r.read(0); }} }}
        Pipeline(Parse(), Ingress(100), Emit(), ParseAgain(), Egress(), EmitAgain()) even;
        Pipeline(Parse(), Ingress(200), Emit(), ParseAgain(), Egress(), EmitAgain()) odd; Switch(even, odd) main;",
        include_str!("../../../frontend/tests/pipeline.p4")
    );
    let (program, _) = compile(
        SourceFile {
            name: "test.p4".into(),
            text,
        },
        &Search::default(),
    )
    .unwrap();
    let mut switch = Switch::new(Arc::new(program));
    insert(
        &mut switch,
        Entry::new("odd.r")
            .exact("$REGISTER_INDEX", 0u32)
            .data("r.f1", 5u32),
    );
    assert_eq!(
        [0, 128, 256, 384].map(|port| copies(&mut switch, port, 0, 0)[0].1),
        [100, 205, 100, 205]
    );
}
