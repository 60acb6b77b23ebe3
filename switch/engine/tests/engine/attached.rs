//! Tests meters, register parameters, and the externs that can be attached to a table.

use netlr_control::{COUNTER_INDEX, COUNTER_PACKETS, Entry, Refusal, Request};
use netlr_switch::Switch;

use crate::{OUT, WORDS, copies, insert, result, switch};

fn read(switch: &mut Switch, entry: Entry) -> Entry {
    switch.control(&Request::Read(entry)).unwrap().remove(0)
}

/// Sends a packet of 16 bytes on the wire at a time in milliseconds, and returns the colour that
/// the program put in `c`.
fn colour_at(switch: &mut Switch, time: u64, a: u32, b: u32) -> u8 {
    let mut c = None;
    switch.process(
        time * 1_000_000,
        0,
        &[a, b, 0].map(u32::to_be_bytes).concat(),
        |_, frame| c = Some(frame[11]),
    );
    c.unwrap()
}

#[test]
fn a_meter_has_two_buckets_that_fill_with_time() {
    let body = "h.c = (bit<32>)m.execute(h.a, (MeterColor_t)h.b[7:0]);";
    let mut switch = switch(
        WORDS,
        &format!("Meter<bit<32>>(2, MeterType_t.PACKETS) m; apply {{ {OUT} {body} }}"),
    );
    let settings = [
        ("CIR_PPS", 100u32),
        ("PIR_PPS", 1000),
        ("CBS_PKTS", 2),
        ("PBS_PKTS", 3),
    ];
    let entry = Entry::new("pipe.Ingress.m").exact("$METER_INDEX", 1u32);
    insert(
        &mut switch,
        settings.iter().fold(entry, |entry, (name, value)| {
            entry.data(&format!("$METER_SPEC_{name}"), *value)
        }),
    );
    assert_eq!(
        [0, 0, 0, 0, 1, 1, 10, 10].map(|time| colour_at(&mut switch, time, 1, 0)),
        [0, 0, 1, 3, 1, 3, 0, 1]
    );
    // A meter never improves a packet's colour, and a meter that was not set has no limit.
    assert_eq!(
        [0, 1, 3].map(|colour| colour_at(&mut switch, 10, 0, colour)),
        [0, 1, 3]
    );
    assert_eq!(copies(&mut switch, 0, 2, 0), []);
}

#[test]
fn a_direct_meter_counts_bytes_and_has_its_own_colours() {
    let mut switch = switch(
        WORDS,
        &format!(
            "DirectMeter(MeterType_t.BYTES, 7, 6, 5) m; action check() {{ h.c = (bit<32>)m.execute(); }}
            table t {{ key = {{ h.a: exact; }} actions = {{ check; }} meters = m; }} apply {{ {OUT} t.apply(); }}"
        ),
    );
    let entry = Entry::new("pipe.Ingress.t")
        .exact("h.a", 1u32)
        .action("Ingress.check");
    insert(
        &mut switch,
        entry
            .data("$METER_SPEC_CIR_KBPS", 128u32)
            .data("$METER_SPEC_CBS_KBITS", 1u32),
    );
    assert_eq!(
        [0, 0, 0, 0, 0, 0, 0, 0, 1, 1].map(|time| colour_at(&mut switch, time, 1, 0)),
        [5, 5, 5, 5, 5, 5, 5, 6, 5, 6]
    );
}

#[test]
fn direct_counters_and_registers_belong_to_their_entry() {
    let mut switch = switch(
        WORDS,
        &format!(
            "DirectCounter<bit<32>>(CounterType_t.PACKETS) c; DirectRegister<bit<32>>(10) r;
            DirectRegisterAction<bit<32>, bit<32>>(r) step = {{ void apply(inout bit<32> v, out bit<32> o) {{ v = v + 1; o = v; }} }};
            action go(bit<32> base) {{ c.count(); h.c = base + step.execute(); }}
            table t {{ key = {{ h.a: exact; }} actions = {{ go; }} default_action = go(900); size = 2; counters = c; registers = r; }}
            apply {{ {OUT} t.apply(); }}"
        ),
    );
    let key = |a: u32| Entry::new("pipe.Ingress.t").exact("h.a", a);
    let entry = |a: u32| key(a).action("Ingress.go").data("base", a * 100);
    insert(&mut switch, entry(1));
    insert(&mut switch, entry(2).data("Ingress.r.f1", 50u32));
    assert_eq!(
        [1, 2, 1, 7].map(|a| result(&mut switch, a, 0)),
        [111, 251, 112, 911]
    );
    assert_eq!(
        read(&mut switch, key(1)),
        entry(1)
            .data(COUNTER_PACKETS, 2u32)
            .list("Ingress.r.f1", [12, 10, 10, 10])
    );

    // A new entry reuses a deleted entry's index with fresh values, and a counter can be set
    // without changing the action.
    switch.control(&Request::Delete(key(1))).unwrap();
    insert(&mut switch, entry(3));
    switch
        .control(&Request::Modify(key(2).data(COUNTER_PACKETS, 40u32)))
        .unwrap();
    assert_eq!([3, 2].map(|a| result(&mut switch, a, 0)), [311, 252]);
    assert_eq!(
        [3, 2].map(|a| read(&mut switch, key(a)).number(COUNTER_PACKETS)),
        [Some(1), Some(41)]
    );
    let default = switch
        .control(&Request::ReadDefault(Entry::new("pipe.Ingress.t")))
        .unwrap();
    assert_eq!(default[0].number(COUNTER_PACKETS), Some(1));
}

#[test]
fn a_counter_may_leave_bytes_out() {
    let mut switch = switch(
        WORDS,
        &format!("Counter<bit<32>, _>(1, CounterType_t.BYTES) c; apply {{ {OUT} c.count(0, 6); }}"),
    );
    result(&mut switch, 0, 0);
    assert_eq!(
        read(
            &mut switch,
            Entry::new("pipe.Ingress.c").exact(COUNTER_INDEX, 0u32)
        )
        .number("$COUNTER_SPEC_BYTES"),
        Some(10)
    );
}

#[test]
fn a_register_parameter_is_set_and_reset() {
    let mut switch = switch(
        WORDS,
        &format!(
            "Register<bit<32>, _>(1) r; RegisterParam<bit<32>>(2) by;
            RegisterAction<bit<32>, _, bit<32>>(r) step = {{ void apply(inout bit<32> v, out bit<32> o) {{ v = v + by.read(); o = v; }} }};
            apply {{ {OUT} h.c = step.execute(0); }}"
        ),
    );
    let table = Entry::new("pipe.Ingress.by");
    let requests = [
        Request::Modify(table.clone().data("value", 10u32)),
        Request::ResetDefault(table),
    ];
    assert_eq!(
        requests.map(|request| switch
            .control(&request)
            .map(|_| result(&mut switch, 0, 0))
            .unwrap()),
        [10, 12]
    );
}

#[test]
fn entries_name_members_and_groups() {
    let mut switch = switch(
        WORDS,
        &format!(
            "ActionProfile(4) members; Hash<bit<8>>(HashAlgorithm_t.IDENTITY) hash;
            ActionSelector(members, hash, SelectorMode_t.FAIR, 4, 2) groups; action set(bit<32> to) {{ h.c = to; }}
            table t {{ key = {{ h.a: exact; h.b: selector; }} actions = {{ set; }} default_action = set(9); implementation = groups; }}
            apply {{ {OUT} if (t.apply().hit) {{ h.c = h.c + 1000; }} }}"
        ),
    );
    let member_id = "$ACTION_MEMBER_ID";
    let group_id = "$SELECTOR_GROUP_ID";
    let member = |id: u32, to: u32| {
        Entry::new("pipe.Ingress.members")
            .exact(member_id, id)
            .action("Ingress.set")
            .data("to", to)
    };
    let group = |status: [u64; 3]| {
        Entry::new("pipe.Ingress.groups")
            .exact(group_id, 5u32)
            .list(member_id, [1, 2, 3])
            .list("$ACTION_MEMBER_STATUS", status)
    };
    let entry = |a: u32, name, id: u32| Entry::new("pipe.Ingress.t").exact("h.a", a).data(name, id);
    for entry in [
        member(1, 10),
        member(2, 20),
        member(3, 30),
        group([1, 0, 1]),
        entry(1, member_id, 2),
        entry(2, group_id, 5),
    ] {
        insert(&mut switch, entry);
    }
    switch.control(&Request::Modify(member(2, 21))).unwrap();
    assert_eq!(
        [(1, 0), (2, 0), (2, 1), (3, 0)].map(|(a, b)| result(&mut switch, a, b)),
        [1021, 1010, 1030, 9]
    );
    assert_eq!(
        read(&mut switch, entry(2, group_id, 0)),
        entry(2, group_id, 5)
    );
    switch.control(&Request::Modify(group([0; 3]))).unwrap();
    assert_eq!(result(&mut switch, 2, 0), 1000);
    for (request, kind) in [
        (Request::Insert(entry(4, member_id, 4)), Refusal::NotFound),
        (Request::Insert(entry(4, group_id, 4)), Refusal::NotFound),
        (
            Request::Insert(entry(4, "to", 4).action("Ingress.set")),
            Refusal::Invalid,
        ),
        (Request::Delete(member(3, 0)), Refusal::Invalid),
        (Request::Delete(group([0; 3])), Refusal::Invalid),
    ] {
        assert_eq!(
            switch.control(&request).unwrap_err().kind,
            kind,
            "{request:?}"
        );
    }
}
