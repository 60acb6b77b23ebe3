//! Tests parsing, deparsing, and the choice of a packet's ports.

use netlr_control::{Entry, Request};

use crate::{OUT, WORDS, copies, send, switch};

#[test]
fn each_copy_has_an_egress_of_its_own() {
    let egress = "#define EGRESS h.c = h.c + (bit<32>)intr.egress_rid; if (intr.egress_port == 6) { deparser.drop_ctl = 1; }";
    let mut switch = switch(
        &format!("{WORDS}\n{egress}"),
        "apply { h.c = 100; tm.mcast_grp_a = h.a[15:0]; tm.bypass_egress = h.b[0:0]; }",
    );
    for entry in [
        Entry::multicast_node(1, 10, [4, 6]),
        Entry::multicast_node(2, 20, [5]),
        Entry::multicast_group(9, &[1, 2]),
    ] {
        switch.control(&Request::Insert(entry)).unwrap();
    }
    assert_eq!(copies(&mut switch, 0, 9, 0), [(4, 110), (5, 120)]);
    assert_eq!(copies(&mut switch, 0, 9, 1), [(4, 100), (6, 100), (5, 100)]);
    assert_eq!(copies(&mut switch, 0, 8, 0), []);
    switch
        .control(&Request::Modify(Entry::multicast_node(1, 30, [7])))
        .unwrap();
    assert_eq!(copies(&mut switch, 0, 9, 0), [(7, 130), (5, 120)]);
}

#[test]
fn a_packet_needs_a_port_and_no_drop_bit() {
    let mut switch = switch(
        WORDS,
        "apply { deparser.drop_ctl = h.a[2:0]; if (h.b == 1) { tm.ucast_egress_port = 0; } h.c = (bit<32>)intr.ingress_port; }",
    );
    assert_eq!(
        [(0, 1), (2, 1), (1, 1), (0, 0)].map(|(a, b)| copies(&mut switch, 300, a, b)),
        [vec![(0, 300)], vec![(0, 300)], vec![], vec![]]
    );
    let counters = switch.counters();
    assert_eq!(
        (
            counters.received,
            counters.sent,
            counters.dropped_by_program,
            counters.dropped_no_destination
        ),
        (4, 2, 1, 1)
    );
}

#[test]
fn passing_the_port_to_a_callee_does_not_assign_it() {
    let mut switch = switch(
        WORDS,
        "action pick(inout PortId_t port) { if (h.a == 1) { port = 0; } } apply { pick(tm.ucast_egress_port); }",
    );
    assert_eq!([0, 1].map(|a| copies(&mut switch, 0, a, 0).len()), [0, 1]);
}

#[test]
fn a_parser_error_drops_the_packet_unless_the_program_reads_it() {
    let states = "#define STATES state start { pkt.extract(intr); pkt.advance(64); transition select(pkt.lookahead<bit<4>>()) \
        { 0 .. 3: take; 8 &&& 0xe: reject; 7: spin; } } state take { pkt.extract(h); transition accept; } state spin { transition spin; }";
    let preamble = format!("{WORDS}\n{states}");
    let frames: [&[u8]; 5] = [
        &[0x30; 12],
        &[0x90; 12],
        &[0x30; 11],
        &[0x40; 12],
        &[0x70; 12],
    ];
    let mut plain = switch(&preamble, &format!("apply {{ {OUT} }}"));
    assert_eq!(
        frames.map(|frame| send(&mut plain, 0, frame).len()),
        [1, 1, 0, 0, 0]
    );
    assert_eq!(plain.counters().dropped_parser_error, 3);

    let mut aware = switch(
        &preamble,
        "apply { tm.ucast_egress_port = from_parser.parser_err[8:0]; }",
    );
    assert_eq!(
        frames.map(|frame| send(&mut aware, 0, frame)),
        [0, 0, 2, 1, 8]
            .iter()
            .zip(frames)
            .map(|(port, frame)| vec![(*port, frame.to_vec())])
            .collect::<Vec<_>>()[..]
    );
}

#[test]
fn an_invalid_header_is_not_emitted() {
    let mut switch = switch(WORDS, &format!("apply {{ {OUT} h.setInvalid(); }}"));
    assert_eq!(
        send(&mut switch, 0, b"twelve bytesrest"),
        [(1, b"rest".to_vec())]
    );
}

#[test]
fn a_long_header_is_extracted_whole_or_not_at_all() {
    let mut switch = switch(
        "header test_h { bit<8> a; bit<4096> b; bit<4096> c; bit<4096> d; bit<4096> e; bit<8> f; }",
        "apply { tm.ucast_egress_port = from_parser.parser_err[8:0] + (bit<9>)h.a; h.f = h.a; h.b = h.e; }",
    );
    let frame: Vec<u8> = (1..=251).cycle().take(2060).collect();
    let expected = [
        &[1],
        &frame[1537..2049],
        &frame[513..2049],
        &[1],
        &frame[2050..],
    ]
    .concat();
    assert_eq!(send(&mut switch, 0, &frame), [(1, expected)]);
    assert_eq!(
        send(&mut switch, 0, &frame[..2049]),
        [(2, frame[..2049].to_vec())]
    );
}
