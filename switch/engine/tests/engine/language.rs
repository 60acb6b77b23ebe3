//! Tests operators, calls, fields and hashes.

use rand::{RngExt, SeedableRng};

use crate::{OUT, WORDS, result, send, switch};

#[test]
fn operators_agree_with_rust() {
    type Reference = fn(u32, u32) -> u32;
    let cases: [(&str, Reference); 20] = [
        ("h.a + h.b * 3 - 7", |a, b| {
            a.wrapping_add(b.wrapping_mul(3)).wrapping_sub(7)
        }),
        ("h.a & h.b | ~h.a ^ 5", |a, b| a & b | !a ^ 5),
        ("-h.a", |a, _| a.wrapping_neg()),
        ("h.a |+| h.b", u32::saturating_add),
        ("h.a |-| h.b", u32::saturating_sub),
        ("h.a << h.b[5:0]", |a, b| a.unbounded_shl(b & 63)),
        ("h.a >> h.b", u32::unbounded_shr),
        ("h.a / 8 + h.b % 16", |a, b| a / 8 + b % 16),
        ("h.a[11:4] ++ h.b[31:8]", |a, b| (a >> 4) << 24 | b >> 8),
        ("(bit<32>)((bit<9>)h.a + 500)", |a, _| (a % 512 + 500) % 512),
        ("(bit<32>)((int<32>)h.a >> 3)", |a, _| {
            (a as i32 >> 3) as u32
        }),
        ("(bit<32>)(int<32>)(int<8>)h.a[7:0]", |a, _| a as i8 as u32),
        ("(bit<32>)((int<32>)h.a |+| (int<32>)h.b)", |a, b| {
            (a as i32).saturating_add(b as i32) as u32
        }),
        ("(bit<32>)((int<32>)h.a |-| (int<32>)h.b)", |a, b| {
            (a as i32).saturating_sub(b as i32) as u32
        }),
        ("(int<32>)h.a < (int<32>)h.b ? 1 : 0", |a, b| {
            ((a as i32) < b as i32).into()
        }),
        ("h.a >= h.b && h.a != 0 || !(h.b > 9) ? 1 : 0", |a, b| {
            (a >= b && a != 0 || b <= 9).into()
        }),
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
                [0, 1, 31, 32, 1 << 31, u32::MAX, rng.random(), rng.random()]
                    [rng.random_range(0..8)]
            });
            assert_eq!(
                result(&mut switch, a, b),
                reference(a, b),
                "{expression} of {a} and {b}"
            );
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
        (
            "action f(inout bit<32> x) { x = 9; h.c = h.a; }",
            "f(h.a); h.c = h.c * 10 + h.a;",
            29,
        ),
        (
            "action f(out bit<32> x) { x = 4; exit; }",
            "f(h.c); h.c = 5;",
            4,
        ),
        ("", "h.c = bump(h.a) * 10 + bump(h.a);", 34),
        (
            "",
            "if (h.a == 0 && bump(h.b) == 4) { h.a = 1; } h.c = h.b;",
            3,
        ),
        ("", "h.a = 5; h.c = bump(h.a);", 100),
        (
            "Add(10) tens; Add(1) ones;",
            "tens.apply(h.c, h.a); ones.apply(h.c, 0); ones.apply(h.c, h.b);",
            23,
        ),
        (
            "pair_t p = {1, 2};",
            "Mix.apply(p, p); h.c = p.x * 10 + p.y;",
            71,
        ),
        (
            "pair_t p = {y = 2, x = 1};",
            "p = {p.y, p.x}; h.c = p.x * 10 + p.y;",
            21,
        ),
        ("", "h.c = 0xffffffff; h.c[11:4] = 0;", 0xffff_f00f),
        (
            "colour_t c = colour_t.GREEN;",
            "switch (c) { colour_t.RED: { h.c = 1; } default: { h.c = 2; } }",
            2,
        ),
        (
            "",
            "switch (h.a) { 1: { h.c = 1; } 2: 3: { h.c = 2; h.a = 4; } 4: { h.c = 3; } }",
            2,
        ),
    ] {
        let mut switch = switch(&preamble, &format!("{locals} apply {{ {OUT} {body} }}"));
        assert_eq!(result(&mut switch, 2, 3), expected, "{body}");
    }
}

#[test]
fn unaligned_and_wide_fields_keep_their_neighbours() {
    let mut switch = switch(
        "header test_h { bit<3> a; bit<9> b; bit<4> c; bit<72> from; bit<72> to; }",
        &format!(
            "apply {{ {OUT} h.b = 0; if (h.from != h.to) {{ h.to = h.from; h.from = 0x0102; }} }}"
        ),
    );
    let frame = [&[0xff, 0xff][..], b"123456789", b"123456780", b"payload"].concat();
    let expected = [
        &[0xe0, 0x0f][..],
        &[0, 0, 0, 0, 0, 0, 0, 1, 2],
        b"123456789",
        b"payload",
    ]
    .concat();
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
            &format!(
                "{hash} apply {{ {OUT} h.c = (bit<32>)hash.get({{h.a, h.b, 3w1, 5w0x19}}); }}"
            ),
        );
        assert_eq!(
            result(
                &mut switch,
                u32::from_be_bytes(*b"1234"),
                u32::from_be_bytes(*b"5678")
            ),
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
    assert_eq!(
        sum(
            "{h.b[31:13], h.b[12:0], h.a[31:8]}",
            0x0001_f2ff,
            0xf4f5_f6f7
        ),
        0xffff - 0xddef
    );
    assert_eq!(sum("{h.a}", 0xffff, 0), 0);
    let stripped = format!(
        "Checksum() sum; test_h gone; apply {{ {OUT} gone = h; gone.setInvalid(); h.c = (bit<32>)sum.update({{h.a, gone.b}}); }}"
    );
    assert_eq!(result(&mut switch(WORDS, &stripped), 1, 2), 0xfffe);
    assert_eq!(sum("{h.a}, true", 0xffff, 0), 0xffff);
}

#[test]
fn an_operand_does_not_see_the_effects_of_a_later_one() {
    let preamble = format!("{WORDS} bit<32> bump(inout bit<32> x) {{ x = x + 1; return x; }}");
    for (body, expected) in [
        ("h.c = h.a + bump(h.a);", 5),
        ("if (h.a < bump(h.a)) { h.c = 1; }", 1),
        ("h.c = next.execute(0) - next.execute(0);", u32::MAX),
        ("h.c = (bit<32>)sum.update({h.a, bump(h.a)});", 0xffff - 5),
    ] {
        let locals =
            "Checksum() sum; Register<bit<32>, _>(1) r; RegisterAction<bit<32>, _, bit<32>>(r) next =
            { void apply(inout bit<32> v, out bit<32> o) { v = v + 1; o = v; } };";
        let mut switch = switch(&preamble, &format!("{locals} apply {{ {OUT} {body} }}"));
        assert_eq!(result(&mut switch, 2, 3), expected, "{body}");
    }
}

#[test]
fn a_field_may_cross_from_one_word_into_the_next() {
    let mut switch = switch(
        "header test_h { bit<52> a; bit<24> b; bit<4> c; }",
        &format!("apply {{ {OUT} h.b = h.b + 0x000fff; h.b[19:4] = h.b[15:0]; }}"),
    );
    let frame = |end: [u8; 4]| [&[0xee; 6][..], &end].concat();
    assert_eq!(
        send(&mut switch, 0, &frame([0xe1, 0x23, 0x45, 0x6d])),
        [(1, frame([0xe1, 0x44, 0x55, 0x5d]))]
    );
}

#[test]
fn custom_polynomials_give_their_catalogue_check_values() {
    for (bits, polynomial, expected) in [
        (
            32,
            "0x04c11db7, false, false, false, 0xffffffff, 0xffffffff",
            0xfc89_1918,
        ), // BZIP2
        (
            32,
            "0x1edc6f41, true, false, false, 0xffffffff, 0xffffffff",
            0xe306_9283,
        ), // iSCSI
        (
            16,
            "coeff = 0x1021, init = 0xb2aa, xor = 0, reversed = true, msb = false, extended = false",
            0x63d0,
        ), // RIELLO
        (5, "0x05, true, false, false, 0x1f, 0x1f", 0x19), // USB
    ] {
        let hash = format!(
            "Hash<bit<{bits}>>(HashAlgorithm_t.CUSTOM, CRCPolynomial<bit<{bits}>>({polynomial})) hash;"
        );
        let mut switch = switch(
            WORDS,
            &format!("{hash} apply {{ {OUT} h.c = (bit<32>)hash.get({{h.a, h.b, 8w0x39}}); }}"),
        );
        assert_eq!(
            result(&mut switch, 0x3132_3334, 0x3536_3738),
            expected,
            "{polynomial}"
        );
    }
}

#[test]
fn zeros_in_front_fill_a_hash_up_to_whole_bytes() {
    let body = "h.c = hash.get({h.a[8:0], h.b}) - hash.get({7w0, h.a[8:0], h.b}) + 1;";
    let mut switch = switch(
        WORDS,
        &format!("Hash<bit<32>>(HashAlgorithm_t.CRC32) hash; apply {{ {OUT} {body} }}"),
    );
    assert_eq!(result(&mut switch, 0x1ff, 77), 1);
}

#[test]
fn built_in_functions_and_named_arguments() {
    let preamble = format!(
        "{WORDS} struct pair_t {{ bit<32> x; bit<32> y; }} pair_t both(in bit<32> x, in bit<32> y) {{ return {{x, y}}; }}"
    );
    for (body, expected) in [
        ("h.c = sizeInBits(h) * 100 + sizeInBytes(h);", 9612),
        ("funnel_shift_right(h.c, h.a, h.b, 8);", 0x7889_abcd),
        ("h.c = both(y = h.a, x = h.b).y;", 0x1234_5678),
        ("pair_t p = both(h.a, 1); h.c = p.x + p.y;", 0x1234_5679),
        (
            "if (is_validated(tm.ucast_egress_port) && !is_validated(tm.mcast_grp_a)) { h.c = 1; }",
            1,
        ),
    ] {
        let mut switch = switch(&preamble, &format!("apply {{ {OUT} {body} }}"));
        assert_eq!(
            result(&mut switch, 0x1234_5678, 0x89ab_cdef),
            expected,
            "{body}"
        );
    }
    let mut switch = switch(
        WORDS,
        &format!("apply {{ {OUT} invalidate(tm.ucast_egress_port); }}"),
    );
    assert_eq!(send(&mut switch, 0, &[0; 12]), []);
}

#[test]
fn random_numbers_are_even_and_follow_the_seed() {
    let draw = |seed| {
        let mut switch = switch(
            WORDS,
            &format!("Random<bit<2>>() dice; apply {{ {OUT} h.c = (bit<32>)dice.get(); }}"),
        );
        switch.seed(seed);
        (0..1000)
            .map(|_| result(&mut switch, 0, 0))
            .collect::<Vec<_>>()
    };
    let numbers = draw(1);
    assert!(numbers == draw(1) && numbers != draw(2));
    let counts = [0, 1, 2, 3].map(|face| numbers.iter().filter(|number| **number == face).count());
    assert!(
        counts.iter().all(|count| (200..300).contains(count)),
        "{counts:?}"
    );
}

#[test]
fn each_random_hash_is_a_function_of_its_own_that_spreads_keys() {
    let hashes =
        "Hash<bit<16>>(HashAlgorithm_t.RANDOM) one; Hash<bit<16>>(HashAlgorithm_t.RANDOM) two;";
    let mut switch = switch(
        WORDS,
        &format!("{hashes} apply {{ {OUT} h.c = one.get(h.a) ++ two.get(h.a); }}"),
    );
    let halves = (1..=200)
        .map(|a| result(&mut switch, a, 0))
        .flat_map(|both| [both >> 16, both & 0xffff]);
    assert!(halves.collect::<std::collections::HashSet<_>>().len() > 390);
    assert_eq!(result(&mut switch, 7, 0), result(&mut switch, 7, 1));
}
