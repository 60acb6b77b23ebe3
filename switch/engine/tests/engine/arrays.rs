//! Tests registers and counters.

use netlr_control::{Entry, REGISTER_INDEX, Request};
use netlr_switch::Switch;

use crate::{OUT, WORDS, copies, result, switch};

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
    assert_eq!(
        [(1, 7), (1, 0), (1, 8), (2, 9)].map(|(a, b)| result(&mut switch, a, b)),
        [11, 0, 13, 11]
    );
    assert_eq!(copies(&mut switch, 128, 1, 5), [(1, 11)]);

    let entry = Entry::new("pipe.Ingress.r").exact(REGISTER_INDEX, 1u32);
    switch
        .control(&Request::Modify(entry.clone().data("Ingress.r.last", 3u32)))
        .unwrap();
    let read = switch.control(&Request::Read(entry)).unwrap().remove(0);
    assert_eq!(read.numbers("Ingress.r.count").unwrap(), [13, 11, 10, 10]);
    assert_eq!(read.numbers("Ingress.r.last").unwrap(), [3; 4]);
    switch
        .control(&Request::Delete(Entry::new("pipe.Ingress.r")))
        .unwrap();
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
    let mut switch = switch(
        WORDS,
        &format!("Register<bit<32>, bit<32>>(4, 5) r; apply {{ {OUT} r.write(h.a, h.b); }}"),
    );
    let in_use = |switch: &Switch| switch.entries_in_use("pipe.Ingress.r").unwrap();
    let counts = [
        (0, 0, 5),
        (0, 0, 0),
        (0, 0, 7),
        (0, 1, 7),
        (128, 1, 7),
        (0, 0, 5),
    ]
    .map(|(port, a, b)| {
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
    for (kind, packets, bytes) in [
        ("PACKETS", Some(2), None),
        ("BYTES", None, Some(32)),
        ("PACKETS_AND_BYTES", Some(2), Some(32)),
    ] {
        let counter = format!("Counter<bit<32>, bit<8>>(3, CounterType_t.{kind}) c;");
        let mut switch = switch(
            WORDS,
            &format!("{counter} apply {{ {OUT} c.count(h.a[7:0]); }}"),
        );
        let sent = [(0, 1), (128, 1), (0, 2), (0, 3)]
            .map(|(port, a)| copies(&mut switch, port, a, 0).len());
        assert_eq!(sent, [1, 1, 1, 0]);

        let entry = |index: u32| Entry::new("pipe.Ingress.c").exact("$COUNTER_INDEX", index);
        let read = |switch: &mut Switch| {
            let answer = switch.control(&Request::Read(entry(1))).unwrap().remove(0);
            ["$COUNTER_SPEC_PKTS", "$COUNTER_SPEC_BYTES"].map(|name| answer.number(name))
        };
        assert_eq!(read(&mut switch), [packets, bytes]);
        switch
            .control(&Request::Delete(Entry::new("pipe.Ingress.c")))
            .unwrap();
        assert_eq!(
            read(&mut switch),
            [packets.and(Some(0)), bytes.and(Some(0))]
        );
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
    assert_eq!(
        [(0, 0), (0, 8), (0, 0), (1, 0)].map(|(a, b)| result(&mut switch, a, b)),
        [5, 0, 8, 5]
    );
}

#[test]
fn a_register_action_may_copy_its_whole_entry() {
    let mut switch = switch(
        &format!("{WORDS} struct pair_t {{ bit<8> x; bit<16> y; }}"),
        &format!(
            "pair_t held; Register<pair_t, _>(1000, {{1, 2}}) r;
            RegisterAction<pair_t, _, bit<1>>(r) swap = {{ void apply(inout pair_t p) {{
                pair_t old = p; p = held; held = old; p.y[15:8] = 7; }} }};
            apply {{ {OUT} held = {{h.b[7:0], 9}}; swap.execute(h.a); h.c = (bit<32>)(held.x ++ held.y); }}"
        ),
    );
    let results = [(999, 3), (231, 4), (999, 5), (231, 6)].map(|(a, b)| result(&mut switch, a, b));
    assert_eq!(results, [0x01_0002, 0x01_0002, 0x03_0709, 0x04_0709]);
    assert_eq!(copies(&mut switch, 128, 231, 0), [(1, 0x01_0002)]);
}
