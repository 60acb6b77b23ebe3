//! Tests match tables.

use netlr_control::{Entry, Match, PRIORITY, Request};
use netlr_switch::Switch;

use crate::{OUT, WORDS, result, switch};

fn table(keys: &str) -> Switch {
    let table = format!(
        "table t {{ key = {{ {keys} }} actions = {{ set; }} default_action = set(99); size = 3; }}"
    );
    switch(
        WORDS,
        &format!(
            "action set(bit<16> to) {{ h.c = (bit<32>)to; }} {table} apply {{ {OUT} if (t.apply().hit) {{ h.c = h.c + 1000; }} }}"
        ),
    )
}

fn set(to: u32) -> Entry {
    Entry::new("pipe.Ingress.t")
        .action("Ingress.set")
        .data("to", to)
}

#[test]
fn hit_and_miss_do_not_depend_on_the_action_that_ran() {
    let table = "table t { key = { h.a: exact; } actions = { first; second; third; } default_action = third;
        const entries = { 1: first(); 2: second(); 3: third(); } }";
    for (test, expected) in [
        ("t.apply().hit", [0, 1, 1, 1]),
        ("t.apply().miss", [1, 0, 0, 0]),
        ("!t.apply().hit", [1, 0, 0, 0]),
        ("!t.apply().miss", [0, 1, 1, 1]),
    ] {
        for body in [
            format!("if ({test}) {{ h.c = 1; }}"),
            format!("h.c = (bit<32>)(bit<1>)({test});"),
        ] {
            let actions = "action first() {} action second() {} action third() {}";
            let mut switch = switch(
                WORDS,
                &format!("{actions} {table} apply {{ {OUT} {body} }}"),
            );
            assert_eq!(
                [0, 1, 2, 3].map(|a| result(&mut switch, a, 0)),
                expected,
                "{body}"
            );
        }
    }
}

#[test]
fn exact_tables_follow_the_control_plane() {
    let mut switch = table("h.a: exact; h.b: exact;");
    let entry = |a: u32, to| set(to).exact("h.a", a).exact("h.b", 2u32);
    switch.control(&Request::Insert(entry(1, 5))).unwrap();
    assert_eq!(
        [result(&mut switch, 1, 2), result(&mut switch, 2, 1)],
        [1005, 99]
    );
    switch.control(&Request::Modify(entry(1, 6))).unwrap();
    switch.control(&Request::Modify(set(7))).unwrap();
    assert_eq!(
        [result(&mut switch, 1, 2), result(&mut switch, 2, 1)],
        [1006, 7]
    );
    switch.control(&Request::Delete(entry(1, 0))).unwrap();
    assert_eq!(result(&mut switch, 1, 2), 7);

    for a in 1..=3 {
        switch.control(&Request::Insert(entry(a, 0))).unwrap();
    }
    for (request, cause) in [
        (Request::Insert(entry(1, 0)), "exists already"),
        (Request::Insert(entry(4, 0)), "full at 3"),
        (Request::Modify(entry(4, 0)), "no entry"),
        (
            Request::Modify(entry(1, 70_000)),
            "does not fit the 16 bits",
        ),
        (Request::Modify(set(0).exact("h.a", 1u32)), "`h.b` needs"),
        (
            Request::Modify(entry(1, 0).action("Ingress.other")),
            "no action",
        ),
        (
            Request::Insert(Entry::new("pipe.Ingress.u")),
            "it has pipe.Ingress.t",
        ),
    ] {
        let error = switch.control(&request).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_longest_prefix_wins() {
    let mut switch = table("h.a: lpm;");
    for (value, prefix) in [(0x0a00_0000, 8), (0x0a01_0200, 24), (0, 0)] {
        switch
            .control(&Request::Insert(
                set(prefix).key("h.a", Match::Lpm { value, prefix }),
            ))
            .unwrap();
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
        switch
            .control(&Request::Insert(entry.exact(PRIORITY, priority)))
            .unwrap();
    }
    let results = [
        (0x112, 10),
        (0x12, 20),
        (0x12, 9),
        (0x22, 10),
        (0x12, 21),
        (0x13, 10),
    ]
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
    assert!(
        switch
            .control(&Request::Delete(Entry::new("pipe.Ingress.t")))
            .is_err()
    );
}

#[test]
fn an_exact_key_may_be_longer_than_a_word() {
    let mut switch = table("h.a: exact; h.b: exact; h.c: exact;");
    let entry = set(5)
        .exact("h.a", 1u32)
        .exact("h.b", 2u32)
        .exact("h.c", 0u32);
    switch.control(&Request::Insert(entry.clone())).unwrap();
    assert_eq!(
        [result(&mut switch, 1, 2), result(&mut switch, 0, 2)],
        [1005, 99]
    );
    switch.control(&Request::Delete(entry)).unwrap();
    assert_eq!(result(&mut switch, 1, 2), 99);
}
