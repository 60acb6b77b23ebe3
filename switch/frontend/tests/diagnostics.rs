//! Tests the compiler's errors, its preprocessor, and its limits on hostile input.

use std::fs;

use netlr_p4::{Search, SourceFile, compile};
use rand::{RngExt, SeedableRng};

const PIPELINE: &str = include_str!("pipeline.p4");

fn check(text: &str) -> Result<Vec<String>, String> {
    let search = Search {
        fallback: vec![SourceFile {
            name: "pipeline.p4".into(),
            text: PIPELINE.into(),
        }],
        ..Search::default()
    };
    match compile(
        SourceFile {
            name: "test.p4".into(),
            text: text.into(),
        },
        &search,
    ) {
        Ok((program, _)) => Ok(program.tables.into_iter().map(|table| table.name).collect()),
        Err(error) => Err(error.to_string()),
    }
}

/// Returns a program whose ingress control has this body, on line 5.
fn with_ingress(body: &str) -> String {
    format!(
        "#include <tna.p4>\nheader test_h {{ bit<8> small; bit<16> large; }}\n#include \"pipeline.p4\"\nINGRESS {{\n{body}\n}}\nMAIN\n"
    )
}

#[test]
fn errors_point_at_their_cause() {
    let bodies = [
        "apply { h.smal = 1; }",
        "apply { h.small = h.large; }",
        "apply { if (h.small) { exit; } }",
        "apply { intr.ingress_port = 1; }",
        "apply { h.small = 1 }",
        "apply { h.small = h.large[16:9]; }",
        "apply { h.small = h.small / 3; }",
        "apply { forward(); }",
        "action unused() { h.small = true; } apply {}",
        "action a(bit<8> x) {} apply { a(); }",
        "bit<8> x; bit<8> x; apply {}",
        "table t { key = { h.small: exakt; } actions = { NoAction; } } apply {}",
        "action a() {} table t { actions = { NoAction; } default_action = a(); } apply {}",
        "table t { key = { h.small: exact; } actions = { NoAction; } const entries = { 1 .. 2: NoAction(); } } apply {}",
        "Register<bit<8>, bit<8>>(4) r; RegisterAction<bit<16>, bit<8>, bit<8>>(r) a = { void apply(inout bit<16> v) {} }; apply {}",
        "Register<bit<8>, bit<8>>(4) r; apply { r.write(h.large, 1); }",
        "Register<bit<8>, bit<32>>(1 << 30) r; apply {}",
        "DirectCounter<bit<32>>(CounterType_t.PACKETS) c; apply { c.count(); }",
        "Counter<bit<32>, bit<8>>(4, CounterType_t.BYTES) c; apply { c.count(0, (bit<32>)h.small); }",
        "Counter<bit<65>, bit<8>>(4, CounterType_t.BYTES) c; apply {}",
        "apply { tm.copy_to_cpu = 1; }",
        "Lpf<bit<8>, bit<8>>(4) filter; apply {}",
        "Mirror() mirror; apply { mirror.emit(1); }",
        "action a(bit<8> x) {} apply { a(y = 1); }",
        "apply { invalidate(h.small); }",
        "test_h[4] stack; apply { h = stack[4]; }",
        "test_h[4] stack; apply { h = stack[h.small]; }",
        "Hash<bit<32>>(HashAlgorithm_t.CRC16) hash; apply {}",
        "@name(\"r\") Register<bit<8>, bit<8>>(4) a; @name(\"r\") Register<bit<8>, bit<8>>(9) b; apply {}",
        "action a(inout bit<8> x) {} bit<8> y; table t { actions = { a(h.small); } default_action = a(y); } apply {}",
        "table t { key = { h.small: exact; } key = { h.large: exact; } actions = { NoAction; } } apply {}",
        "table t { key = { (int<8>)h.small: range; } actions = { NoAction; } const entries = { -5 .. 5: NoAction(); } } apply {}",
        "table t { actions = { NoAction; } } action a() { t.apply(); } apply {}",
        "bit<8> f(in bit<8> x) { if (x == 1) { return 2; } } apply {}",
        "apply { switch (h.small) { default: {} 1: {} } }",
        "apply { h.small >>= 1; }",
        "#include \"absent.p4\"",
        "#ifdef OPEN",
        "#error not for this target",
        "/* never closed",
    ];
    let errors: Vec<String> = bodies
        .iter()
        .map(|body| check(&with_ingress(body)).expect_err(body))
        .collect();
    assert!(
        errors
            .iter()
            .all(|error| error.contains("test.p4:5:") && error.contains('^')),
        "{errors:#?}"
    );
    insta::assert_snapshot!(errors.join("\n\n"));
}

#[test]
fn the_blocks_must_fit_the_architecture() {
    let sound = with_ingress("apply {}");
    for (from, to, message) in [
        ("MAIN", "", "no `main`"),
        (
            "INGRESS",
            "control Ingress(inout none_t h, inout none_t md)",
            "of the type `test_h`",
        ),
        (
            "INGRESS",
            "control Ingress(inout test_h h, inout none_t md, in bit<8> extra)",
            "nothing to pass as `extra`",
        ),
        (
            "MAIN",
            "Switch(Pipeline(Ingress(), Ingress(), Emit(), ParseAgain(), Egress(), Emit())) main;",
            "`ingress_parser`",
        ),
        ("<tna.p4>", "<v1model.p4>", "only Tofino 1's architecture"),
    ] {
        let error = check(&sound.replace(from, to)).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn the_preprocessor_selects_pastes_and_skips() {
    let body = "#define TABLE(n) table t_##n { actions = { NoAction; } }
        #define TWO (1 + 1)
        #if TWO * 2 == 4 && defined(TWO) && !defined ABSENT
        TABLE(a)
        #elif 1
        TABLE(b)
        #else
        it's not P4 $
        #endif
        #if 2 & 2 == 2 || 010 == 10 || defined(N) && 64 / N > 1
        TABLE(d)
        #elifdef TWO
        #define ALIAS TABLE
        ALIAS(e)
        #endif
        #undef TWO
        #ifndef TWO
        TABLE(
            c)
        #endif
        # a stray line
        @pragma stage 3
        apply {}";
    assert_eq!(
        check(&with_ingress(body)).unwrap(),
        ["pipe.Ingress.t_a", "pipe.Ingress.t_e", "pipe.Ingress.t_c"]
    );
}

#[test]
fn a_bundle_compiles_without_its_files() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("lib")).unwrap();
    fs::write(folder.path().join("lib/pipeline.p4"), PIPELINE).unwrap();
    fs::write(
        folder.path().join("main.p4"),
        with_ingress("Register<bit<8>, _>(SIZE) r; apply {}"),
    )
    .unwrap();
    let search = Search {
        include_dirs: vec![folder.path().join("lib")],
        defines: vec![("SIZE".into(), "7".into())],
        ..Search::default()
    };
    let (_, bundle) = compile(
        SourceFile::read(&folder.path().join("main.p4")).unwrap(),
        &search,
    )
    .unwrap();
    drop(folder);
    assert_eq!(bundle.compile().unwrap().registers[0].size, 7);
}

#[test]
fn runaway_programs_are_refused() {
    let chain = |line: fn(usize) -> String, count| (1..count).map(line).collect::<String>();
    let register_actions = |line, count| {
        format!("#define A(name, body) RegisterAction<bit<8>, _, bit<8>>(r) name = {{ void apply(inout bit<8> v) {{ body }} }};
Register<bit<8>, _>(1) r; A(a0, v = 1;) {} apply {{ a{}.execute(0); }}", chain(line, count), count - 1)
    };
    for body in [
        register_actions(
            |n| format!("A(a{n}, a{0}.execute(0); a{0}.execute(0);)", n - 1),
            60,
        ),
        register_actions(|n| format!("A(a{n}, a{}.execute(0);)", n - 1), 1000),
        format!(
            "apply {{ h.small = {}1{}; }}",
            "(".repeat(100_000),
            ")".repeat(100_000)
        ),
        format!("apply {{ h.small = 1{}; }}", " + h.small".repeat(100_000)),
        format!("apply {}{}", "{".repeat(100_000), "}".repeat(100_000)),
        format!(
            "#define M0 x\n{}M40",
            chain(|n| format!("#define M{n} M{0} M{0}\n", n - 1), 41)
        ),
        format!(
            "action a0() {{}} {} apply {{}}",
            chain(
                |n| format!("action a{n}() {{ a{0}(); a{0}(); }}", n - 1),
                60
            )
        ),
        format!(
            "action a0() {{}} {} apply {{}}",
            chain(|n| format!("action a{n}() {{ a{}(); }}", n - 1), 5000)
        ),
    ] {
        let error = check(&with_ingress(&body)).unwrap_err();
        let headline = error.lines().next().unwrap();
        assert!(
            headline.contains("too large") || headline.contains("levels deep"),
            "{headline}"
        );
    }
}

#[test]
fn damaged_programs_never_panic() {
    let program = include_str!("../../programs/netlr.p4")
        .replace(
            "#include \"include/packets.p4\"",
            include_str!("../../programs/include/packets.p4"),
        )
        .replace(
            "#include \"include/events.p4\"",
            include_str!("../../programs/include/events.p4"),
        )
        .replace(
            "#include \"include/scheduler.p4\"",
            include_str!("../../programs/include/scheduler.p4"),
        )
        .replace(
            "#include \"include/sequencer.p4\"",
            include_str!("../../programs/include/sequencer.p4"),
        );
    let words: Vec<&str> = program
        .split_inclusive(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .collect();
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut refused = 0;
    for _ in 0..600 {
        let mut damaged = words.clone();
        let extras = [
            "",
            "é",
            "0 ",
            "64",
            "999999999999 ",
            "#",
            "_,",
            "bit<128> ",
            "-",
        ];
        let other = if rng.random() {
            words[rng.random_range(0..words.len())]
        } else {
            extras[rng.random_range(0..extras.len())]
        };
        damaged[rng.random_range(0..words.len())] = other;
        if check(&damaged.concat()).is_err() {
            refused += 1;
        }
    }
    assert!((100..600).contains(&refused), "{refused}");
}
