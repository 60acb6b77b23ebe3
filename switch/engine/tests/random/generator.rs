//! Generates random programs that use most of what the engine supports.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// The types of every program. The fields of `first_h` cross word boundaries both at and between
/// byte boundaries.
const DECLARATIONS: &str = "#include <tna.p4>
    header first_h { bit<8> kind; bit<32> a; bit<32> b; bit<4> c; bit<56> d; bit<12> e; }
    header next_h { bit<8> kind; bit<16> a; bit<64> b; }
    header tag_h { bit<8> kind; bit<16> a; }
    struct headers_t { first_h first; next_h x; next_h y; tag_h[2] tags; }
    struct pair_t { bit<16> low; bit<16> high; }
    struct metadata_t { bit<16> a; bit<16> b; pair_t pair; tag_h tag; bit<72> wide; }
    bit<16> bump(inout bit<16> x) { x = x + 1; if (x[0:0] == 1) { return 3; } return x; }";

const PARSER_LOCALS: &str = "Checksum() sum; value_set<bit<8>>(2) kinds;";

/// The variables that statements read and assign. Each has 16 bits.
const PLACES: [&str; 17] = [
    "h.first.a[15:0]",
    "h.first.b[27:12]",
    "h.first.d[15:0]",
    "h.first.d[47:32]",
    "h.x.a",
    "h.x.b[63:48]",
    "h.y.a",
    "h.y.b[15:0]",
    "md.a",
    "md.a",
    "md.b",
    "h.tags[0].a",
    "h.tags[1].a",
    "md.tag.a",
    "md.wide[67:52]",
    "md.pair.low",
    "md.pair.high",
];

/// The kind of body that code is generated for.
#[derive(Clone, Copy, PartialEq)]
enum Within {
    Parser,
    RegisterAction,
    Action,
    Apply,
}

pub struct Generator(Xoshiro256PlusPlus);

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// Returns a frame of mostly small bytes, so that comparisons go both ways.
    pub fn frame(&mut self) -> Vec<u8> {
        let length = if self.0.random_bool(0.8) {
            60
        } else {
            self.0.random_range(0..45)
        };
        let noise = self.0.random_range(0.0..0.4);
        let byte = |_| {
            if self.0.random_bool(noise) {
                self.0.random()
            } else {
                self.pick(&[0, 0, 0, 1, 2, 3])
            }
        };
        (0..length).map(byte).collect()
    }

    pub fn program(&mut self) -> String {
        let [ingress_states, egress_states] = [(); 2].map(|()| self.states());
        let [ingress, egress] = [(); 2].map(|()| self.control());
        let [ingress_emits, egress_emits] = [(); 2].map(|()| self.emits());
        let error = self.pick(&["", "md.b = from_parser.parser_err;"]);
        let [bypass, multicast, again, mirror, learn, around] =
            [(); 6].map(|()| self.condition(1, Within::Parser));
        // Most programs have no signals, since signals keep the optimiser from patching the input.
        let signals = self.pick(&[
            "",
            "",
            "m.emit(1, md.tag); r.emit(md.tag); l.pack(md.pair);",
        ]);
        let egress_signals = self.pick(&["", "", "m.emit<tag_h>(1, {2, md.a});"]);
        format!(
            "{DECLARATIONS}
            parser P(packet_in pkt, out headers_t h, out metadata_t md, out ingress_intrinsic_metadata_t i) {{
                {PARSER_LOCALS} state start {{ pkt.extract(i); pkt.advance(64); transition first; }} {ingress_states} }}
            control A(inout headers_t h, inout metadata_t md, inout bit<3> drop) {{ {ingress} }}
            control I(inout headers_t h, inout metadata_t md, in ingress_intrinsic_metadata_t i,
                    in ingress_intrinsic_metadata_from_parser_t from_parser,
                    inout ingress_intrinsic_metadata_for_deparser_t d, inout ingress_intrinsic_metadata_for_tm_t tm) {{
                apply {{ {error} tm.ucast_egress_port = 1; A.apply(h, md, d.drop_ctl);
                    if ({bypass}) {{ tm.bypass_egress = 1; }} if ({multicast}) {{ tm.mcast_grp_b = 1; }}
                    tm.level1_exclusion_id = md.a; if ({around} && i.ingress_port == 0) {{ tm.ucast_egress_port = 68; }}
                    if ({again}) {{ d.resubmit_type = 1; }} if ({mirror}) {{ d.mirror_type = 1; }}
                    if ({learn}) {{ d.digest_type = 1; }} }} }}
            control D(packet_out pkt, inout headers_t h, in metadata_t md) {{
                Mirror(1) m; Resubmit(1) r; Digest<pair_t>(1) l; apply {{ {signals} {ingress_emits} }} }}
            parser Q(packet_in pkt, out headers_t h, out metadata_t md, out egress_intrinsic_metadata_t i) {{
                {PARSER_LOCALS} state start {{ pkt.extract(i); md.b = i.egress_rid; transition first; }} {egress_states} }}
            control B(inout headers_t h, inout metadata_t md, inout bit<3> drop) {{ {egress} }}
            control E(inout headers_t h, inout metadata_t md, in egress_intrinsic_metadata_t i,
                    inout egress_intrinsic_metadata_for_deparser_t d) {{
                apply {{ B.apply(h, md, d.drop_ctl); if (i.egress_port == 1 && {mirror}) {{ d.mirror_type = 1; }} }} }}
            control F(packet_out pkt, inout headers_t h, in metadata_t md) {{
                Mirror(1) m; apply {{ {egress_signals} {egress_emits} }} }}
            Switch(Pipeline(P(), I(), D(), Q(), E(), F())) main;"
        )
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.0.random_range(0..options.len())]
    }

    fn states(&mut self) -> String {
        let mut text = String::from(
            "state tag { pkt.extract(h.tags.next); transition select(h.tags.last.kind) { kinds: tag; 1: y; default: accept; } }",
        );
        for (name, mut targets) in [
            ("first", vec!["x", "x", "x", "y"]),
            ("x", vec!["y", "y", "accept"]),
            ("y", vec!["accept"; 3]),
        ] {
            if self.0.random_bool(0.2) {
                targets.extend(["x", "reject", "tag", "tag"]);
            }
            let work = match self.0.random_range(0..12) {
                0 => "pkt.advance(8);".into(),
                1 | 2 => self.assignment(Within::Parser),
                3 => "md.tag = pkt.lookahead<tag_h>();".into(),
                4 => format!(
                    "sum.subtract({{h.{name}.kind, h.{name}.a}}); sum.subtract_all_and_deposit(md.a);"
                ),
                5 => format!("sum.add(h.{name}); md.b = (bit<16>)(bit<1>)sum.verify();"),
                _ => String::new(),
            };
            let other = self.pick(&["pkt.lookahead<bit<4>>()", "h.first.c", "h.first.e[11:8]"]);
            let [a, b, c, d] = [(); 4].map(|()| self.pick(&targets));
            let last = self.pick(&["default", "default", "(0 .. 200, _)"]);
            text += &format!(
                "state {name} {{ pkt.extract(h.{name}); {work} transition select(h.{name}.kind, {other}) {{
                    (0, 0): {a}; (1 &&& 0x81, _): {b}; (2 .. 3, 0 .. 7): {c}; {last}: {d}; }} }}"
            );
        }
        text
    }

    fn emits(&mut self) -> &'static str {
        self.pick(&[
            "pkt.emit(h);",
            "pkt.emit(h);",
            "pkt.emit(h);",
            "pkt.emit(h.first); pkt.emit(h.y); pkt.emit(h.x);",
            "pkt.emit(h.first); h.first.b = 7; h.x.a = md.a; pkt.emit(h.x); pkt.emit(h.y);",
            "pkt.emit(h.x); pkt.emit(h);",
        ])
    }

    fn control(&mut self) -> String {
        let [first, second] = [(); 2].map(|()| self.statements(2, Within::RegisterAction));
        let [set, change] = [(); 2].map(|()| self.statements(1, Within::Action));
        let [a, b, c, d] = [(); 4].map(|()| self.pick(&PLACES));
        let kind = self.pick(&["exact", "ternary"]);
        let wide = self.pick(&["h.x.kind", "h.x.b"]);
        let body = [(); 3].map(|()| self.statements(2, Within::Apply)).concat();
        format!(
            "Register<pair_t, bit<16>>(3, {{1, 0}}) r; Counter<bit<32>, bit<16>>(3, CounterType_t.BYTES) c;
            Meter<bit<16>>(3, MeterType_t.PACKETS) meter; Random<bit<16>>() dice; RegisterParam<bit<16>>(2) step;
            DirectCounter<bit<32>>(CounterType_t.PACKETS) hits;
            Checksum() sum; Hash<bit<16>>(HashAlgorithm_t.CRC16) hash;
            RegisterAction<pair_t, bit<16>, bit<16>>(r) one = {{ void apply(inout pair_t v, out bit<16> o) {{ {first} }} }};
            RegisterAction<pair_t, bit<16>, bit<16>>(r) two = {{ void apply(inout pair_t v, out bit<16> o) {{ {second} o = v.low; }} }};
            action set(bit<16> p, bit<16> q) {{ {a} = q; {b} = p; hits.count(); {set} }}
            action wide(bit<72> p) {{ md.wide = md.wide ^ p; }}
            table u {{ key = {{ md.wide: ternary; }} actions = {{ wide; }} default_action = wide(0x010001 << 52);
                const entries = {{ 0 &&& 1 << 68: wide(1 << 68); }} }}
            action change(inout bit<16> p) {{ p = p + 2; {change} }}
            table t {{ key = {{ {c}: {kind}; {wide}: exact; }} actions = {{ set; change({d}); NoAction; }} counters = hits;
                const entries = {{ (0, 0): set(1, 2); (1, 0): change({d}); (0, 1): set(0, 0xffff); }} }}
            apply {{ {body} }}"
        )
    }

    fn statements(&mut self, depth: u32, within: Within) -> String {
        (0..self.0.random_range(0..4))
            .map(|_| self.statement(depth, within))
            .collect()
    }

    fn statement(&mut self, depth: u32, within: Within) -> String {
        match (self.0.random_range(0..20), within) {
            (0..6, _) if depth > 0 => {
                let [yes, no] = [(); 2].map(|()| self.statements(depth - 1, within));
                format!(
                    "if ({}) {{ {yes} }} else {{ {no} }}",
                    self.condition(2, within)
                )
            }
            (6, Within::RegisterAction) => self
                .pick(&[
                    "v = md.pair;",
                    "md.pair = v;",
                    "v = {v.high, v.low};",
                    "return;",
                ])
                .into(),
            (6, _) if depth == 0 => self.pick(&["return;", "exit;", "drop = 1;"]).into(),
            (12, _) => self
                .pick(&[
                    "h.tags.push_front(1);",
                    "h.tags.pop_front(1);",
                    "md.wide = h.x.kind ++ h.x.b;",
                ])
                .into(),
            (13, Within::Apply) => "u.apply();".into(),
            (7, _) => self
                .pick(&[
                    "h.x.setInvalid();",
                    "h.y.setValid();",
                    "h.y = h.x;",
                    "h.first.d = h.x.b[55:0];",
                ])
                .into(),
            (8, Within::Apply) => "t.apply();".into(),
            (9, Within::Apply) => format!("change({});", self.pick(&PLACES)),
            (10, Within::Apply) => format!("c.count({});", self.index()),
            (11, Within::Apply) if depth > 0 => {
                let [set, other] = [(); 2].map(|()| self.statements(depth - 1, within));
                format!(
                    "switch (t.apply().action_run) {{ set: {{ {set} }} default: {{ {other} }} }}"
                )
            }
            _ => self.assignment(within),
        }
    }

    fn assignment(&mut self, within: Within) -> String {
        let depth = self.0.random_range(0..3);
        format!("{} = {};", self.place(within), self.value(depth, within))
    }

    fn place(&mut self, within: Within) -> &'static str {
        match within == Within::RegisterAction && self.0.random_bool(0.6) {
            true => self.pick(&["v.low", "v.high", "o"]),
            false => self.pick(&PLACES),
        }
    }

    /// Returns an index into an array, which now and then is past the end.
    fn index(&mut self) -> String {
        format!("{} & {}", self.pick(&PLACES), self.pick(&[1, 1, 2, 3]))
    }

    fn value(&mut self, depth: u32, within: Within) -> String {
        if depth == 0 {
            return match self.0.random_bool(0.35) {
                true => format!("16w{}", self.pick(&[0, 0, 1, 2, 3, 256, 0xffff])),
                false => self.place(within).into(),
            };
        }
        let a = self.value(depth - 1, within);
        let b = self.value(0, within);
        match (self.0.random_range(0..14), within) {
            (0, _) => format!("({} ? {a} : {b})", self.condition(depth - 1, within)),
            (1, _) => format!("({a} + bump({}))", self.place(within)),
            (2, _) => format!("({a}[11:4] ++ {b}[7:0])"),
            (3 | 4, Within::Apply) => {
                format!(
                    "({a} ^ {}.execute({}))",
                    self.pick(&["one", "two"]),
                    self.index()
                )
            }
            (5, Within::Apply) => {
                format!("sum.update({{h.first.c, {a}, h.first.e, h.x, {b}, h.first.d}})")
            }
            (7, Within::Apply) => format!("({a} + (bit<16>)meter.execute({}))", self.index()),
            (8, Within::Apply) => format!("({a} & dice.get())"),
            (8, Within::RegisterAction) => format!("({a} + step.read())"),
            (6, Within::Apply) => format!("hash.get({{{a}, h.first, {b}}})"),
            _ => format!(
                "({a} {} {b})",
                self.pick(&["+", "-", "&", "|", "^", ">>", "<<", "|+|"])
            ),
        }
    }

    fn condition(&mut self, depth: u32, within: Within) -> String {
        match self.0.random_range(0..10) {
            0..3 if depth > 0 => {
                let [a, b] = [(); 2].map(|()| self.condition(depth - 1, within));
                format!(
                    "{}({a} {} {b})",
                    self.pick(&["", "!"]),
                    self.pick(&["&&", "||"])
                )
            }
            3 => format!("h.{}.isValid()", self.pick(&["x", "y"])),
            4 => format!("({}[0:0] == 1)", self.place(within)),
            5 if within == Within::Apply => format!("t.apply().{}", self.pick(&["hit", "miss"])),
            _ => {
                let a = self.value(depth / 2, within);
                let b = self.value(0, within);
                format!(
                    "({a} {} {b})",
                    self.pick(&["==", "==", "!=", "<", "<=", ">", ">="])
                )
            }
        }
    }
}
