//! Tests the control plane's reads, its refusals, the schema, and the trace of a packet.

use netlr_control::multicast::{GROUPS, NODE_ID, NODES, PORTS, RID};
use netlr_control::schema::Type;
use netlr_control::{
    COUNTER_INDEX, COUNTER_PACKETS, Entry, Match, PRIORITY, REGISTER_INDEX, Refusal, Request,
};

use crate::{OUT, WORDS, program, result, switch};

const INGRESS: &str = "action set(bit<16> to) { h.c = (bit<32>)to; }
    table plain { key = { h.a: exact; h.b[7:0]: exact; } actions = { set; } default_action = set(9); size = 2; }
    table mixed { key = { h.a: lpm; h.b[15:0]: range; h.c: ternary; } actions = { set; } }
    table idle { actions = { set; } }
    Register<bit<32>, bit<32>>(2) r; Register<bit<8>, bit<8>>(2) spare;
    Counter<bit<32>, bit<32>>(2, CounterType_t.PACKETS) c;
    apply { tm.ucast_egress_port = 1; plain.apply(); mixed.apply(); r.write(h.a, h.c); c.count(0);
        if (false) { idle.apply(); } }";

fn set(table: &str, to: u32) -> Entry {
    Entry::new(format!("pipe.Ingress.{table}"))
        .action("Ingress.set")
        .data("to", to)
}

fn plain(a: u32, to: u32) -> Entry {
    set("plain", to).exact("h.a", a).exact("h.b[7:0]", 3u32)
}

#[test]
fn entries_read_back_as_they_were_written() {
    let mut switch = switch(WORDS, INGRESS);
    let mixed = set("mixed", 1)
        .key(
            "h.a",
            Match::Lpm {
                value: 0x0a00_0000,
                prefix: 8,
            },
        )
        .key("h.b[15:0]", Match::Range { low: 3, high: 9 })
        .key(
            "h.c",
            Match::Ternary {
                value: 0x10,
                mask: 0xf0,
            },
        )
        .exact(PRIORITY, 4u32);
    for entries in [vec![plain(1, 5), plain(7, 6)], vec![mixed]] {
        for entry in entries.iter().rev() {
            switch.control(&Request::Insert(entry.clone())).unwrap();
        }
        let all = Entry::new(&entries[0].table);
        let first = Entry {
            key: entries[0].key.clone(),
            ..all.clone()
        };
        assert_eq!(switch.control(&Request::Read(first)).unwrap(), entries[..1]);
        assert_eq!(switch.control(&Request::Read(all)).unwrap(), entries);
    }
}

#[test]
fn a_default_action_is_read_and_reset() {
    let mut switch = switch(WORDS, INGRESS);
    let table = Entry::new("pipe.Ingress.plain");
    switch.control(&Request::Modify(set("plain", 4))).unwrap();
    assert_eq!(
        switch
            .control(&Request::ReadDefault(table.clone()))
            .unwrap(),
        [set("plain", 4)]
    );
    switch.control(&Request::ResetDefault(table)).unwrap();
    assert_eq!(result(&mut switch, 0, 0), 9);
}

#[test]
fn arrays_and_multicast_tables_are_read_whole() {
    let mut switch = switch(WORDS, INGRESS);
    let count = |index: u32, packets: u32| {
        Entry::new("pipe.Ingress.c")
            .exact(COUNTER_INDEX, index)
            .data(COUNTER_PACKETS, packets)
    };
    switch.control(&Request::Modify(count(0, 41))).unwrap();
    switch
        .control(&Request::Insert(Entry::multicast_node(3, 7, [1, 2])))
        .unwrap();
    switch
        .control(&Request::Modify(
            Entry::new(NODES).exact(NODE_ID, 3u32).list(PORTS, [5]),
        ))
        .unwrap();
    result(&mut switch, 1, 0);
    let mut read = |table| switch.control(&Request::Read(Entry::new(table))).unwrap();
    assert_eq!(read("pipe.Ingress.c"), [count(0, 42), count(1, 0)]);
    let second = Entry::new("pipe.Ingress.r")
        .exact(REGISTER_INDEX, 1u32)
        .list("Ingress.r.f1", [9, 0, 0, 0]);
    assert_eq!(read("pipe.Ingress.r")[1..], [second]);
    let node = read(NODES).remove(0);
    assert_eq!(
        (node.number(RID), node.numbers(PORTS)),
        (Some(7), Some(&[5][..]))
    );
    assert_eq!(read(GROUPS), []);
}

#[test]
fn a_refusal_has_its_kind() {
    let mut switch = switch(WORDS, INGRESS);
    for a in 1..=2 {
        switch.control(&Request::Insert(plain(a, 0))).unwrap();
    }
    for (request, kind) in [
        (Request::Insert(plain(1, 0)), Refusal::Exists),
        (Request::Insert(plain(3, 0)), Refusal::Full),
        (Request::Read(plain(3, 0)), Refusal::NotFound),
        (Request::Read(Entry::new("absent")), Refusal::NotFound),
        (
            Request::Insert(Entry::multicast_group(1, &[4])),
            Refusal::NotFound,
        ),
        (Request::Modify(plain(1, 1 << 16)), Refusal::Invalid),
        (
            Request::Read(Entry::new("pipe.Ingress.r").exact(REGISTER_INDEX, 1u128 << 64)),
            Refusal::Invalid,
        ),
        (
            Request::Insert(Entry::multicast_node(1, 0, [512])),
            Refusal::Invalid,
        ),
        (
            Request::Insert(Entry::multicast_node(1, 0, []).list("$MULTICAST_LAG_ID", [1])),
            Refusal::Unsupported,
        ),
        (
            Request::ReadDefault(Entry::new("pipe.Ingress.r")),
            Refusal::Unsupported,
        ),
    ] {
        assert_eq!(
            switch.control(&request).unwrap_err().kind,
            kind,
            "{request:?}"
        );
    }
}

#[test]
fn the_schema_has_only_what_a_packet_can_reach() {
    let tables = netlr_switch::schema(&program(WORDS, INGRESS)).tables;
    let own = tables.iter().filter_map(|table| {
        Some((
            table.name.strip_prefix("pipe.Ingress.")?,
            &*table.kind,
            table.size,
        ))
    });
    assert_eq!(
        own.collect::<Vec<_>>(),
        [
            ("plain", "MatchAction_Direct", 2),
            ("mixed", "MatchAction_Direct", 512),
            ("c", "Counter", 2),
            ("r", "Register", 2)
        ]
    );
    let keys: Vec<_> = tables[1]
        .keys
        .iter()
        .map(|(key, _)| (&*key.name, key.kind.clone()))
        .collect();
    assert_eq!(
        keys[1..],
        [
            ("h.b[15:0]", Type::Bits(16)),
            ("h.c", Type::Bits(32)),
            (PRIORITY, Type::Integer(32))
        ]
    );
}

#[test]
fn a_trace_tells_look_ups_accesses_and_drops() {
    let trace = |ingress: &str, a: u32| {
        let mut lines = Vec::new();
        let frame = [a, 3, 0x10000].map(u32::to_be_bytes).concat();
        switch(WORDS, ingress).process_traced(0, 0, &frame, |_, _| {}, &mut lines);
        lines
    };
    assert_eq!(
        trace(INGRESS, 1),
        [
            "table pipe.Ingress.plain(h.a=1, h.b[7:0]=3): miss, Ingress.set(to=9)",
            "table pipe.Ingress.mixed(h.a=1, h.b[15:0]=3, h.c=9): miss, NoAction()",
            "register pipe.Ingress.r[1]: 0 -> 9",
            "egress for port 1",
        ]
    );
    assert_eq!(
        trace(INGRESS, 2)[2..],
        [
            "register pipe.Ingress.r[2]: past its 2 entries",
            "drop: an index is past the end of its array"
        ]
    );
    assert!(trace("apply {}", 0)[0].starts_with("drop: it has no egress port"));
    assert_eq!(
        trace(&format!("apply {{ {OUT} deparser.drop_ctl = 1; }}"), 0),
        ["drop: the program set `drop_ctl`"]
    );
}
