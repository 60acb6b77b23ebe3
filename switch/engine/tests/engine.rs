use std::sync::Arc;

use netlr_control::{Entry, Match, PRIORITY, REGISTER_INDEX, Request};
use netlr_p4::{Search, SourceFile, compile};
use netlr_switch::Switch;
use rand::{RngExt, SeedableRng};

const WORDS: &str = "header test_h { bit<32> a; bit<32> b; bit<32> c; }";
const OUT: &str = "tm.ucast_egress_port = 1;";

fn switch(preamble: &str, ingress: &str) -> Switch {
    let pipeline = include_str!("../../frontend/tests/pipeline.p4");
    let text = format!("#include <tna.p4>\n{preamble}\n{pipeline}\nINGRESS {{ {ingress} }} MAIN");
    let (program, _) = compile(SourceFile { name: "test.p4".into(), text }, &Search::default())
        .unwrap_or_else(|error| panic!("{error}"));
    Switch::new(Arc::new(program))
}

fn send(switch: &mut Switch, port: u16, frame: &[u8]) -> Vec<(u16, Vec<u8>)> {
    let mut sent = Vec::new();
    switch.process(0, port, frame, |port, frame| sent.push((port, frame.to_vec())));
    sent
}

/// Sends `a` and `b`, and returns each copy's port and `c`.
fn copies(switch: &mut Switch, port: u16, a: u32, b: u32) -> Vec<(u16, u32)> {
    let sent = send(switch, port, &[a, b, 0].map(u32::to_be_bytes).concat());
    sent.iter().map(|(port, frame)| (*port, u32::from_be_bytes(frame[8..12].try_into().unwrap()))).collect()
}

fn result(switch: &mut Switch, a: u32, b: u32) -> u32 {
    copies(switch, 0, a, b)[0].1
}

#[test]
fn operators_agree_with_rust() {
    type Reference = fn(u32, u32) -> u32;
    let cases: [(&str, Reference); 20] = [
        ("h.a + h.b * 3 - 7", |a, b| a.wrapping_add(b.wrapping_mul(3)).wrapping_sub(7)),
        ("h.a & h.b | ~h.a ^ 5", |a, b| a & b | !a ^ 5),
        ("-h.a", |a, _| a.wrapping_neg()),
        ("h.a |+| h.b", u32::saturating_add),
        ("h.a |-| h.b", u32::saturating_sub),
        ("h.a << h.b[5:0]", |a, b| a.unbounded_shl(b & 63)),
        ("h.a >> h.b", u32::unbounded_shr),
        ("h.a / 8 + h.b % 16", |a, b| a / 8 + b % 16),
        ("h.a[11:4] ++ h.b[31:8]", |a, b| (a >> 4) << 24 | b >> 8),
        ("(bit<32>)((bit<9>)h.a + 500)", |a, _| (a % 512 + 500) % 512),
        ("(bit<32>)((int<32>)h.a >> 3)", |a, _| (a as i32 >> 3) as u32),
        ("(bit<32>)(int<32>)(int<8>)h.a[7:0]", |a, _| a as i8 as u32),
        ("(bit<32>)((int<32>)h.a |+| (int<32>)h.b)", |a, b| (a as i32).saturating_add(b as i32) as u32),
        ("(bit<32>)((int<32>)h.a |-| (int<32>)h.b)", |a, b| (a as i32).saturating_sub(b as i32) as u32),
        ("(int<32>)h.a < (int<32>)h.b ? 1 : 0", |a, b| ((a as i32) < b as i32).into()),
        ("h.a >= h.b && h.a != 0 || !(h.b > 9) ? 1 : 0", |a, b| (a >= b && a != 0 || b <= 9).into()),
        ("h.a & 1 == 0 ? 1 : 0", |a, _| (a & 1 == 0).into()),
        ("min(h.a, h.b) ^ max(h.a, 77)", |a, b| a.min(b) ^ a.max(77)),
        ("((h.a ++ h.b) + 1)[40:9]", |a, b| {
            ((u64::from(a) << 32 | u64::from(b)).wrapping_add(1) >> 9) as u32
        }),
        ("(bit<32>)(bit<1>)(h.a <= h.b)", |a, b| (a <= b).into()),
    ];
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for (expression, reference) in cases {
        let mut switch = switch(WORDS, &format!("apply {{ h.c = {expression}; {OUT} }}"));
        for _ in 0..300 {
            let [a, b] = [(); 2].map(|()| {
                [0, 1, 31, 32, 1 << 31, u32::MAX, rng.random(), rng.random()][rng.random_range(0..8)]
            });
            assert_eq!(result(&mut switch, a, b), reference(a, b), "{expression} of {a} and {b}");
        }
    }
}

#[test]
fn calls_copy_in_and_out() {
    let preamble = format!(
        "{WORDS} struct pair_t {{ bit<32> x; bit<32> y; }} enum colour_t {{ RED, GREEN }}
        bit<32> bump(inout bit<32> x) {{ x = x + 1; if (x > 5) {{ return 100; }} return x; }}
        control Add(inout bit<32> sum, in bit<32> x)(bit<32> factor) {{ apply {{ if (x == 0) {{ return; }} sum = sum + x * factor; }} }}
        control Mix(inout pair_t p, in pair_t q) {{ apply {{ p.x = 7; p.y = q.x; }} }}"
    );
    for (locals, body, expected) in [
        ("action f(inout bit<32> x) { x = 9; h.c = h.a; }", "f(h.a); h.c = h.c * 10 + h.a;", 29),
        ("action f(out bit<32> x) { x = 4; exit; }", "f(h.c); h.c = 5;", 4),
        ("", "h.c = bump(h.a) * 10 + bump(h.a);", 34),
        ("", "if (h.a == 0 && bump(h.b) == 4) { h.a = 1; } h.c = h.b;", 3),
        ("", "h.a = 5; h.c = bump(h.a);", 100),
        ("Add(10) tens; Add(1) ones;", "tens.apply(h.c, h.a); ones.apply(h.c, 0); ones.apply(h.c, h.b);", 23),
        ("pair_t p = {1, 2};", "Mix.apply(p, p); h.c = p.x * 10 + p.y;", 71),
        ("pair_t p = {y = 2, x = 1};", "p = {p.y, p.x}; h.c = p.x * 10 + p.y;", 21),
        ("", "h.c = 0xffffffff; h.c[11:4] = 0;", 0xffff_f00f),
        (
            "colour_t c = colour_t.GREEN;",
            "switch (c) { colour_t.RED: { h.c = 1; } default: { h.c = 2; } }",
            2,
        ),
        ("", "switch (h.a) { 1: { h.c = 1; } 2: 3: { h.c = 2; h.a = 4; } 4: { h.c = 3; } }", 2),
    ] {
        let mut switch = switch(&preamble, &format!("{locals} apply {{ {OUT} {body} }}"));
        assert_eq!(result(&mut switch, 2, 3), expected, "{body}");
    }
}

#[test]
fn unaligned_and_wide_fields_keep_their_neighbours() {
    let mut switch = switch(
        "header test_h { bit<3> a; bit<9> b; bit<4> c; bit<72> from; bit<72> to; }",
        &format!("apply {{ {OUT} h.b = 0; if (h.from != h.to) {{ h.to = h.from; h.from = 0x0102; }} }}"),
    );
    let frame = [&[0xff, 0xff][..], b"123456789", b"123456780", b"payload"].concat();
    let expected = [&[0xe0, 0x0f][..], &[0, 0, 0, 0, 0, 0, 0, 1, 2], b"123456789", b"payload"].concat();
    assert_eq!(send(&mut switch, 0, &frame), [(1, expected)]);
}

#[test]
fn hashes_give_their_catalogue_check_values() {
    for (algorithm, bits, expected) in [
        ("CRC8", 8, 0xf4),
        ("CRC16", 16, 0xbb3d),
        ("CRC32", 32, 0xcbf4_3926),
        ("CRC32", 12, 0x926),
        ("CRC64", 32, 0x0b49_7347),
        ("IDENTITY", 16, 0x3839),
    ] {
        let hash = format!("Hash<bit<{bits}>>(HashAlgorithm_t.{algorithm}) hash;");
        let mut switch = switch(
            WORDS,
            &format!("{hash} apply {{ {OUT} h.c = (bit<32>)hash.get({{h.a, h.b, 3w1, 5w0x19}}); }}"),
        );
        assert_eq!(
            result(&mut switch, u32::from_be_bytes(*b"1234"), u32::from_be_bytes(*b"5678")),
            expected,
            "{algorithm}"
        );
    }
}

#[test]
fn the_checksum_is_rfc_1071s() {
    let sum = |list: &str, a, b| {
        result(
            &mut switch(
                WORDS,
                &format!("Checksum() sum; apply {{ {OUT} h.c = (bit<32>)sum.update({list}); }}"),
            ),
            a,
            b,
        )
    };
    assert_eq!(sum("{h.a, h.b}", 0x0001_f203, 0xf4f5_f6f7), 0xffff - 0xddf2);
    assert_eq!(sum("{h.b[31:13], h.b[12:0], h.a[31:8]}", 0x0001_f2ff, 0xf4f5_f6f7), 0xffff - 0xddef);
    assert_eq!(sum("{h.a}", 0xffff, 0), 0);
    let stripped = format!(
        "Checksum() sum; test_h gone; apply {{ {OUT} gone = h; gone.setInvalid(); h.c = (bit<32>)sum.update({{h.a, gone.b}}); }}"
    );
    assert_eq!(result(&mut switch(WORDS, &stripped), 1, 2), 0xfffe);
    assert_eq!(sum("{h.a}, true", 0xffff, 0), 0xffff);
}

fn table(keys: &str) -> Switch {
    let table =
        format!("table t {{ key = {{ {keys} }} actions = {{ set; }} default_action = set(99); size = 3; }}");
    switch(
        WORDS,
        &format!(
            "action set(bit<16> to) {{ h.c = (bit<32>)to; }} {table} apply {{ {OUT} if (t.apply().hit) {{ h.c = h.c + 1000; }} }}"
        ),
    )
}

fn set(to: u32) -> Entry {
    Entry::new("pipe.Ingress.t").action("Ingress.set").data("to", to)
}

#[test]
fn exact_tables_follow_the_control_plane() {
    let mut switch = table("h.a: exact; h.b: exact;");
    let entry = |a: u32, to| set(to).exact("h.a", a).exact("h.b", 2u32);
    switch.control(&Request::Insert(entry(1, 5))).unwrap();
    assert_eq!([result(&mut switch, 1, 2), result(&mut switch, 2, 1)], [1005, 99]);
    switch.control(&Request::Modify(entry(1, 6))).unwrap();
    switch.control(&Request::Modify(set(7))).unwrap();
    assert_eq!([result(&mut switch, 1, 2), result(&mut switch, 2, 1)], [1006, 7]);
    switch.control(&Request::Delete(entry(1, 0))).unwrap();
    assert_eq!(result(&mut switch, 1, 2), 7);

    (1..=3).for_each(|a| drop(switch.control(&Request::Insert(entry(a, 0))).unwrap()));
    for (request, cause) in [
        (Request::Insert(entry(1, 0)), "exists already"),
        (Request::Insert(entry(4, 0)), "full at 3"),
        (Request::Modify(entry(4, 0)), "no entry"),
        (Request::Modify(entry(1, 70_000)), "does not fit the 16 bits"),
        (Request::Modify(set(0).exact("h.a", 1u32)), "`h.b` needs"),
        (Request::Modify(entry(1, 0).action("Ingress.other")), "no action"),
        (Request::Insert(Entry::new("pipe.Ingress.u")), "it has pipe.Ingress.t"),
    ] {
        let error = switch.control(&request).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_longest_prefix_wins() {
    let mut switch = table("h.a: lpm;");
    for (value, prefix) in [(0x0a00_0000, 8), (0x0a01_0200, 24), (0, 0)] {
        switch.control(&Request::Insert(set(prefix).key("h.a", Match::Lpm { value, prefix }))).unwrap();
    }
    assert_eq!(
        [0x0a01_02ff, 0x0a01_03ff, 0x0b00_0000].map(|a| result(&mut switch, a, 0)),
        [1024, 1008, 1000]
    );
}

#[test]
fn the_lowest_priority_wins_among_ternary_and_range_entries() {
    let mut switch = table("h.a: ternary; h.b: range;");
    for (priority, mask, low) in [(2u32, 0x0f, 0), (1, 0xff, 10)] {
        let entry = set(priority)
            .key("h.a", Match::Ternary { value: 0x12, mask })
            .key("h.b", Match::Range { low, high: 20 });
        switch.control(&Request::Insert(entry.exact(PRIORITY, priority))).unwrap();
    }
    let results = [(0x112, 10), (0x12, 20), (0x12, 9), (0x22, 10), (0x12, 21), (0x13, 10)]
        .map(|(a, b)| result(&mut switch, a, b));
    assert_eq!(results, [1001, 1001, 1002, 1002, 99, 99]);
}

#[test]
fn constant_entries_match_in_order_and_tell_which_action_ran() {
    let mut switch = switch(
        WORDS,
        &format!(
            "action odd() {{}} action add(inout bit<32> x, bit<32> n) {{ x = x + n; }}
            table t {{ key = {{ h.a: ternary; }} actions = {{ odd; add(h.c); }} const entries = {{ 3: add(h.c, 30); 1 &&& 1: odd(); }} }}
            apply {{ {OUT} switch (t.apply().action_run) {{ odd: {{ h.c = 1; }} add: {{}} default: {{ h.c = 2; }} }} }}"
        ),
    );
    assert_eq!([3, 5, 4].map(|a| result(&mut switch, a, 0)), [30, 1, 2]);
    assert!(switch.control(&Request::Delete(Entry::new("pipe.Ingress.t"))).is_err());
}

fn counting() -> Switch {
    switch(
        &format!("{WORDS} struct pair_t {{ bit<32> count; bit<32> last; }}"),
        &format!(
            "Register<pair_t, _>(4, {{10, 0}}) r;
            RegisterAction<pair_t, _, bit<32>>(r) step = {{ void apply(inout pair_t p, out bit<32> o) {{
                p.count = p.count + 1; if (h.b != 0) {{ p.last = h.b; o = p.count; }} }} }};
            apply {{ {OUT} h.c = step.execute(h.a); }}"
        ),
    )
}

#[test]
fn registers_keep_state_for_each_pipe() {
    let mut switch = counting();
    assert_eq!([(1, 7), (1, 0), (1, 8), (2, 9)].map(|(a, b)| result(&mut switch, a, b)), [11, 0, 13, 11]);
    assert_eq!(copies(&mut switch, 128, 1, 5), [(1, 11)]);

    let entry = Entry::new("pipe.Ingress.r").exact(REGISTER_INDEX, 1u32);
    switch.control(&Request::Modify(entry.clone().data("Ingress.r.last", 3u32))).unwrap();
    let read = switch.control(&Request::Read(entry)).unwrap().unwrap();
    assert_eq!(read.get("Ingress.r.count").unwrap(), [13, 11, 10, 10]);
    assert_eq!(read.get("Ingress.r.last").unwrap(), [3; 4]);
    switch.control(&Request::Delete(Entry::new("pipe.Ingress.r"))).unwrap();
    assert_eq!(result(&mut switch, 1, 1), 11);
}

#[test]
fn an_index_past_a_register_drops_the_packet() {
    let mut switch = counting();
    assert_eq!(copies(&mut switch, 0, 4, 1), []);
    assert_eq!(switch.counters().dropped_bad_register_index, 1);
}

#[test]
fn entries_in_use_follow_packets_and_the_control_plane() {
    let mut switch =
        switch(WORDS, &format!("Register<bit<32>, bit<32>>(4, 5) r; apply {{ {OUT} r.write(h.a, h.b); }}"));
    let in_use = |switch: &Switch| switch.entries_in_use("pipe.Ingress.r").unwrap();
    let counts = [(0, 0, 5), (0, 0, 0), (0, 0, 7), (0, 1, 7), (128, 1, 7), (0, 0, 5)].map(|(port, a, b)| {
        copies(&mut switch, port, a, b);
        in_use(&switch)
    });
    assert_eq!(counts, [0, 1, 1, 2, 3, 2]);
    let entry = |index: u32| Entry::new("pipe.Ingress.r").exact(REGISTER_INDEX, index);
    for (request, expected) in [
        (Request::Modify(entry(3).data("Ingress.r.f1", 9u32)), 6),
        (Request::Delete(entry(1)), 4),
        (Request::Delete(Entry::new("pipe.Ingress.r")), 0),
    ] {
        switch.control(&request).unwrap();
        assert_eq!(in_use(&switch), expected);
    }
    assert_eq!(switch.entries_in_use("pipe.Ingress.other"), None);
}

#[test]
fn counters_sum_packets_and_bytes_over_pipes() {
    for (kind, packets, bytes) in
        [("PACKETS", Some(2), None), ("BYTES", None, Some(32)), ("PACKETS_AND_BYTES", Some(2), Some(32))]
    {
        let counter = format!("Counter<bit<32>, bit<8>>(3, CounterType_t.{kind}) c;");
        let mut switch = switch(WORDS, &format!("{counter} apply {{ {OUT} c.count(h.a[7:0]); }}"));
        let sent = [(0, 1), (128, 1), (0, 2), (0, 3)].map(|(port, a)| copies(&mut switch, port, a, 0).len());
        assert_eq!(sent, [1, 1, 1, 0]);

        let entry = |index: u32| Entry::new("pipe.Ingress.c").exact("$COUNTER_INDEX", index);
        let read = |switch: &mut Switch| {
            let answer = switch.control(&Request::Read(entry(1))).unwrap().unwrap();
            ["$COUNTER_SPEC_PKTS", "$COUNTER_SPEC_BYTES"].map(|name| answer.get(name).map(|values| values[0]))
        };
        assert_eq!(read(&mut switch), [packets, bytes]);
        switch.control(&Request::Delete(Entry::new("pipe.Ingress.c"))).unwrap();
        assert_eq!(read(&mut switch), [packets.and(Some(0)), bytes.and(Some(0))]);
        assert!(switch.control(&Request::Read(entry(3))).is_err());
    }
}

#[test]
fn registers_can_be_read_and_written_plainly() {
    let mut switch = switch(
        WORDS,
        &format!(
            "Register<bit<32>, bit<32>>(2, 5) r; apply {{ {OUT} if (h.b == 0) {{ h.c = r.read(h.a); }} else {{ r.write(h.a, h.b); }} }}"
        ),
    );
    assert_eq!([(0, 0), (0, 8), (0, 0), (1, 0)].map(|(a, b)| result(&mut switch, a, b)), [5, 0, 8, 5]);
}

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
    switch.control(&Request::Modify(Entry::multicast_node(1, 30, [7]))).unwrap();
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
        (counters.received, counters.sent, counters.dropped_by_program, counters.dropped_no_destination),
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
    let frames: [&[u8]; 5] = [&[0x30; 12], &[0x90; 12], &[0x30; 11], &[0x40; 12], &[0x70; 12]];
    let mut plain = switch(&preamble, &format!("apply {{ {OUT} }}"));
    assert_eq!(frames.map(|frame| send(&mut plain, 0, frame).len()), [1, 1, 0, 0, 0]);
    assert_eq!(plain.counters().dropped_parser_error, 3);

    let mut aware = switch(&preamble, "apply { tm.ucast_egress_port = from_parser.parser_err[8:0]; }");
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
    assert_eq!(send(&mut switch, 0, b"twelve bytesrest"), [(1, b"rest".to_vec())]);
}
