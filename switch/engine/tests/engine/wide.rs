//! Tests values of more than 64 bits.

use netlr_control::{Entry, Match, Request};
use netlr_switch::Switch;

use crate::{OUT, insert, send, switch};

const HEADER: &str = "header test_h { bit<128> a; bit<128> b; }";
const A: u128 = 0xf001_0db8_0123_4567_89ab_cdef_0f1e_2d3c;

fn result(switch: &mut Switch, a: u128) -> u128 {
    let (_, frame) = send(switch, 0, &[a, 0xff00].map(u128::to_be_bytes).concat()).remove(0);
    u128::from_be_bytes(frame[16..].try_into().unwrap())
}

#[test]
fn bits_are_cast_joined_and_masked() {
    for (expression, expected) in [
        ("h.a & ~h.b | 1", A & !0xff00 | 1),
        ("h.a ^ 0xffffffffffffffffffffffffffffffff", !A),
        ("(bit<128>)(bit<70>)h.a", A % (1 << 70)),
        ("(bit<128>)((bit<16>)h.a + 1)", 0x2d3d),
        ("h.a[2:0] ++ h.a[127:3]", A.rotate_right(3)),
        (
            "(bit<128>)(h.a ^ h.b)[71:8]",
            ((A ^ 0xff00) >> 8) % (1 << 64),
        ),
    ] {
        let mut switch = switch(HEADER, &format!("apply {{ {OUT} h.b = {expression}; }}"));
        assert_eq!(result(&mut switch, A), expected, "{expression}");
    }
}

#[test]
fn keys_and_arguments_have_up_to_128_bits() {
    let table = |key: &str, more: &str| {
        let table = format!(
            "table t {{ key = {{ {key} @name(\"k\"); }} actions = {{ set; }} default_action = set(1 << 99); {more} }}"
        );
        switch(
            HEADER,
            &format!(
                "action set(bit<100> to) {{ h.b = (bit<128>)to; }} {table} apply {{ {OUT} t.apply(); }}"
            ),
        )
    };
    let entry = |key, to: u128| {
        Entry::new("pipe.Ingress.t")
            .key("k", key)
            .action("Ingress.set")
            .data("to", to)
    };

    let mut routes = table("h.a: lpm", "");
    let entries = [100, 32].map(|prefix| {
        entry(
            Match::Lpm {
                value: A >> (128 - prefix) << (128 - prefix),
                prefix,
            },
            A >> prefix,
        )
    });
    for entry in &entries {
        insert(&mut routes, entry.clone());
    }
    assert_eq!(
        [A, A ^ 1 << 40, !A].map(|a| result(&mut routes, a)),
        [A >> 100, A >> 32, 1 << 99]
    );
    assert_eq!(
        routes
            .control(&Request::Read(Entry::new("pipe.Ingress.t")))
            .unwrap(),
        entries
    );

    let mut exact = table("h.a[71:0]: exact", "");
    insert(&mut exact, entry(Match::Exact(A % (1 << 72)), 5));
    assert_eq!(
        [A, A ^ 1 << 71].map(|a| result(&mut exact, a)),
        [5, 1 << 99]
    );

    let mut constant = table(
        "h.a: ternary",
        "const entries = { 1 << 64 &&& 3 << 63: set(7); }",
    );
    assert_eq!(
        [1 << 64, 3 << 63].map(|a| result(&mut constant, a)),
        [7, 1 << 99]
    );
}
