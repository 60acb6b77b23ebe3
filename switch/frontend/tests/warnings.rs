//! Tests the warnings about code that Tofino 1 could not run.

use netlr_p4::{Search, SourceFile, compile};

/// The start of every program. Each of the register actions `a`, `b` and `c` adds `h.x` to its
/// entry, and returns the sum.
const START: &str = "#include <tna.p4>
header test_h { bit<16> x; bit<16> y; bit<16> z; }
struct pair_t { bit<32> a; bit<32> b; }
struct uneven_t { bit<16> a; bit<8> b; }
#define ARRAY(name) Register<bit<16>, bit<16>>(8) name##_cells; \\
    RegisterAction<bit<16>, bit<16>, bit<16>>(name##_cells) name = { \\
        void apply(inout bit<16> v, out bit<16> o) { v = v + h.x; o = v; } };";

fn warnings(body: &str) -> Vec<String> {
    let text = format!(
        "{START}\n{}\nINGRESS {{ ARRAY(a) ARRAY(b) ARRAY(c)\n{body}\n}} MAIN",
        include_str!("pipeline.p4")
    );
    let compiled = compile(
        SourceFile {
            name: "test.p4".into(),
            text,
        },
        &Search::default(),
    );
    compiled
        .unwrap_or_else(|error| panic!("{error}"))
        .0
        .warnings
}

#[test]
fn what_tofino_cannot_run_is_warned_of() {
    let twice = "`Ingress.a_cells` a second time";
    let order = "the other way round";
    for (body, expected) in [
        ("apply { a.execute(0); if (h.z == 1) { a.execute(1); } }", twice),
        ("apply { if (h.z == 1) { a.execute(0); } h.y = a_cells.read(1); }", twice),
        ("apply { if (h.z == 1) { h.y = a.execute(0); } if (h.y == 1) { a.execute(1); } }", twice),
        ("apply { if (h.z == 1) { h.y = a.execute(0); b.execute(h.y); } else { h.x = b.execute(0); a.execute(0); } }", order),
        (
            "apply { if (h.z == 1) { h.x = a.execute(0); b.execute(0); } else if (h.z == 2) { h.x = b.execute(0); c.execute(0); }
                else { h.x = c.execute(0); a.execute(0); } }",
            order,
        ),
        ("Register<bit<32>, bit<32>>(143361) r; apply { r.write(0, 1); }", "holds 143360 such"),
        ("Register<pair_t, bit<32>>(71681) r; apply { r.write(0, {1, 2}); }", "holds 71680 such"),
        ("Register<bit<24>, bit<32>>(8) r; apply { r.write(0, 1); }", "no register with entries like"),
        ("Register<uneven_t, bit<32>>(8) r; apply { r.write(0, {1, 2}); }", "no register with entries like"),
    ] {
        let found = warnings(body);
        assert!(found.len() == 1 && [expected, "test.p4:", "^"].iter().all(|part| found[0].contains(part)), "{body}: {found:?}");
    }
}

#[test]
fn what_it_can_run_is_not() {
    for body in [
        "apply { if (h.z == 1) { h.y = a.execute(0); } else { a.execute(h.y); } }",
        "apply { if (h.z < 5) { a.execute(0); } if (h.z >= 5) { a.execute(1); } }",
        "apply { if (h.z == 1) { a.execute(0); return; } a.execute(1); }",
        "apply { switch (h.z) { 1: { h.y = a.execute(0); } 2: { a.execute(h.y); } } }",
        "apply { if (h.z == 1) { a.execute(0); b.execute(0); } else { b.execute(1); a.execute(1); } }",
        "Register<bit<32>, bit<32>>(143360) r; apply { r.write(0, 1); }",
        "Register<bit<24>, bit<32>>(1 << 20) never_used; apply {}",
    ] {
        assert_eq!(warnings(body), [""; 0], "{body}");
    }
}

#[test]
fn the_shipped_programs_have_no_warning() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../programs");
    let mut checked = 0;
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            continue;
        }
        let (program, _) = compile(SourceFile::read(&path).unwrap(), &Search::default()).unwrap();
        assert_eq!(program.warnings, [""; 0], "{}", path.display());
        checked += 1;
    }
    assert!(checked >= 10);
}
