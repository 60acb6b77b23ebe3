//! Tests header stacks, lookahead, value sets, and a parser's counter and checksums.

use netlr_control::{Entry, Match, Refusal, Request};
use netlr_switch::Switch;

use crate::{OUT, WORDS, copies, define, insert, result, send, switch};

const START: &str = "state start { pkt.extract(intr); pkt.advance(64); transition first; }";

/// Builds a switch whose ingress parser has these `states`, and begins at the one named `first`.
fn parsing(declarations: &str, metadata: &str, locals: &str, states: &str, body: &str) -> Switch {
    let macros = [
        define("METADATA", metadata),
        define("STATES", &format!("{locals} {START} {states}")),
    ]
    .concat();
    switch(
        &format!("{WORDS} {declarations} {macros}"),
        &format!("apply {{ {OUT} tm.bypass_egress = 1; {body} }}"),
    )
}

#[test]
fn a_stack_is_filled_shifted_and_emitted() {
    let tags = format!(
        "header tag_h {{ bit<7> id; bit<1> end; }} {}",
        define("DEPARSER", "apply { pkt.emit(md.tags); }")
    );
    let states = "state first { pkt.extract(md.tags.next); transition select(md.tags.last.end) { 0: first; 1: accept; } }";
    for (body, frame, expected) in [
        ("md.tags[1].id = 0;", &[2, 5, 9][..], &[2, 1, 9][..]),
        ("md.tags.pop_front(1);", &[2, 4, 7, 9], &[4, 7, 9]),
        (
            "md.tags.push_front(2); md.tags[0] = {(bit<7>)md.tags.size, 0};",
            &[2, 5, 9],
            &[6, 2, 9],
        ),
        // A full stack ends parsing, and what follows is payload.
        ("md.tags[2].setInvalid();", &[2, 4, 6, 8, 9], &[2, 4, 8, 9]),
    ] {
        let mut switch = parsing(&tags, "tag_h[3] tags;", "", states, body);
        assert_eq!(
            send(&mut switch, 0, frame),
            [(1, expected.to_vec())],
            "{body}"
        );
    }
}

#[test]
fn lookahead_reads_a_whole_type_and_takes_nothing() {
    let states = "state first { md.seen = pkt.lookahead<ahead_h>(); md.wide = pkt.lookahead<bit<72>>()[39:8];
        pkt.extract(h); transition accept; }";
    let mut switch = parsing(
        "header ahead_h { bit<28> skipped; bit<9> bits; }",
        "ahead_h seen; bit<32> wide;",
        "",
        states,
        "if (md.seen.isValid() && md.wide == h.b) { h.c = (bit<32>)md.seen.bits; }",
    );
    assert_eq!(result(&mut switch, 0xf, 0x2800_0000), 0x1e5);
    assert_eq!(send(&mut switch, 0, &[0; 4]), []);
}

#[test]
fn a_value_set_follows_the_control_plane() {
    let states =
        "state first { pkt.extract(h); transition select(h.a) { known: mark; default: accept; } }
        state mark { h.c = 1; transition accept; }";
    let mut switch = parsing("", "", "value_set<bit<32>>(1) known;", states, "");
    let entry =
        |value| Entry::new("pipe.Parse.known").key("f1", Match::Ternary { value, mask: 0xf0 });
    assert_eq!(result(&mut switch, 0x12, 0), 0);
    insert(&mut switch, entry(0x10));
    assert_eq!([0x12, 0x22].map(|a| result(&mut switch, a, 0)), [1, 0]);
    assert_eq!(
        switch
            .control(&Request::Read(Entry::new("pipe.Parse.known")))
            .unwrap(),
        [entry(0x10)]
    );
    assert_eq!(
        switch
            .control(&Request::Insert(entry(0x20)))
            .unwrap_err()
            .kind,
        Refusal::Full
    );
}

#[test]
fn a_parser_counter_skips_a_variable_length() {
    let states = "state first { pkt.extract(h); left.set(h.a[7:0]); transition more; }
        state more { transition select(left.is_zero(), left.is_negative()) { (false, false): skip; default: accept; } }
        state skip { pkt.extract<byte_h>(_); left.decrement(2); transition more; }";
    let mut switch = parsing(
        "header byte_h { bit<8> b; }",
        "",
        "ParserCounter() left;",
        states,
        "h.setInvalid();",
    );
    for (length, rest) in [(0, "abcd"), (4, "cd"), (5, "d")] {
        let frame = [&[0, 0, 0, length, 0, 0, 0, 0, 0, 0, 0, 0], &b"abcd"[..]].concat();
        assert_eq!(send(&mut switch, 0, &frame), [(1, rest.into())]);
    }
}

#[test]
fn verify_is_true_of_a_wrong_checksum() {
    let states = "state first { pkt.extract(h); sum.add(h.a[31:8]); sum.add({h.a[7:0], h.b});
        h.c = (bit<32>)(bit<1>)sum.verify(); transition accept; }";
    let mut switch = parsing("", "", "Checksum() sum;", states, "");
    assert_eq!(
        [0x0001_9752, 0x0001_9753].map(|b| result(&mut switch, 0x1234_5678, b)),
        [0, 1]
    );
}

#[test]
fn a_residual_leaves_out_what_is_subtracted_and_all_that_is_parsed_later() {
    let sum = |bytes: &[u8]| {
        bytes
            .chunks(2)
            .map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1]))
            .sum::<u32>()
            % 0xffff
    };
    let deparser = "Checksum() sum; apply { h.c[15:0] = sum.update({h.a, md.more, md.residual}); pkt.emit(h); pkt.emit(md.more); }";
    let declarations = format!(
        "header more_h {{ bit<16> x; }} {}",
        define("DEPARSER", deparser)
    );
    for deposit in [
        "sum.subtract_all_and_deposit(md.residual);",
        "md.residual = sum.get();",
    ] {
        let states = format!(
            "state first {{ pkt.extract(h); sum.subtract({{h.a, h.c[15:0]}}); {deposit} transition second; }}
            state second {{ pkt.extract(md.more); transition accept; }}"
        );
        let mut switch = parsing(
            &declarations,
            "more_h more; bit<16> residual;",
            "Checksum() sum;",
            &states,
            "h.a = 0xfedc; md.more.x = 9;",
        );
        let mut frame = *b"abcdefghij\0\0klpayload.";
        let checksum = !sum(&frame) as u16;
        frame[10..12].copy_from_slice(&checksum.to_be_bytes());
        let (_, sent) = send(&mut switch, 0, &frame).remove(0);
        assert_eq!((sum(&sent), sent[3], sent[13]), (0, 0xdc, 9), "{deposit}");
    }
}

#[test]
fn port_metadata_comes_from_its_table() {
    let states = "state start { pkt.extract(intr); md.port = port_metadata_unpack<port_t>(pkt); pkt.extract(h); transition accept; }";
    let preamble = format!(
        "{WORDS} struct port_t {{ bit<3> kind; bit<12> vlan; }} {}{}",
        define("METADATA", "port_t port;"),
        define("STATES", states)
    );
    let mut switch = switch(
        &preamble,
        &format!("apply {{ {OUT} h.c = (bit<32>)(md.port.vlan ++ 1w0 ++ md.port.kind); }}"),
    );
    insert(
        &mut switch,
        Entry::new("pipe.Parse.$PORT_METADATA")
            .exact("intr.ingress_port", 130u32)
            .data("kind", 5u32)
            .data("vlan", 0xabcu32),
    );
    assert_eq!(
        [130, 2].map(|port| copies(&mut switch, port, 0, 0)[0].1),
        [0xabc5, 0]
    );
}

#[test]
fn a_header_may_have_a_struct_and_flexible_fields() {
    let header = "struct inner_t { bit<4> x; bit<4> y; } header test_h { inner_t inner; @flexible bit<1> p; @flexible bit<10> q; }";
    let egress = define("EGRESS", "h.inner.x = h.q[3:0] + (bit<4>)h.p;");
    let mut switch = switch(
        &format!("{header} {egress}"),
        &format!("apply {{ {OUT} inner_t old = h.inner; h.inner.y = old.x; h.p = 1; h.q = 4; }}"),
    );
    assert_eq!(send(&mut switch, 0, &[0x70, 0, 0, 0])[0].1[0], 0x57);
}

#[test]
fn an_enum_is_matched_under_a_mask() {
    let states = "state first { pkt.extract(h); transition select((kind_t)h.a) { kind_t.ODD &&& 1: mark; default: accept; } }
        state mark { h.c = 1; transition accept; }";
    let mut switch = parsing("enum bit<32> kind_t { ODD = 1 }", "", "", states, "");
    assert_eq!([2, 3].map(|a| result(&mut switch, a, 0)), [0, 1]);
}
