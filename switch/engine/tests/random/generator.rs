//! Random programs that use most of what the engine supports.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Fields of `first_h` cross words both at and between bytes.
const DECLARATIONS: &str = "#include <tna.p4>
    header first_h { bit<8> kind; bit<32> a; bit<32> b; bit<4> c; bit<56> d; bit<12> e; }
    header next_h { bit<8> kind; bit<16> a; bit<64> b; }
    struct headers_t { first_h first; next_h x; next_h y; }
    struct pair_t { bit<16> low; bit<16> high; }
    struct metadata_t { bit<16> a; bit<16> b; pair_t pair; }
    bit<16> bump(inout bit<16> x) { x = x + 1; if (x[0:0] == 1) { return 3; } return x; }";

/// Each has 16 bits.
const PLACES: [&str; 13] = [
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
    "md.pair.low",
    "md.pair.high",
];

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

    /// Mostly of small numbers, so that comparisons go both ways.
    pub fn frame(&mut self) -> Vec<u8> {
        let length = if self.0.random_bool(0.8) { 60 } else { self.0.random_range(0..45) };
        let noise = self.0.random_range(0.0..0.4);
        let byte =
            |_| if self.0.random_bool(noise) { self.0.random() } else { self.pick(&[0, 0, 0, 1, 2, 3]) };
        (0..length).map(byte).collect()
    }

    pub fn program(&mut self) -> String {
        let [ingress_states, egress_states] = [(); 2].map(|()| self.states());
        let [ingress, egress] = [(); 2].map(|()| self.control());
        let [ingress_emits, egress_emits] = [(); 2].map(|()| self.emits());
        let error = self.pick(&["", "md.b = from_parser.parser_err;"]);
        let [bypass, multicast] = [(); 2].map(|()| self.condition(1, Within::Parser));
        format!(
            "{DECLARATIONS}
            parser P(packet_in pkt, out headers_t h, out metadata_t md, out ingress_intrinsic_metadata_t i) {{
                state start {{ pkt.extract(i); pkt.advance(64); transition first; }} {ingress_states} }}
            control A(inout headers_t h, inout metadata_t md, inout bit<3> drop) {{ {ingress} }}
            control I(inout headers_t h, inout metadata_t md,
                    in ingress_intrinsic_metadata_from_parser_t from_parser,
                    inout ingress_intrinsic_metadata_for_deparser_t d, inout ingress_intrinsic_metadata_for_tm_t tm) {{
                apply {{ {error} tm.ucast_egress_port = 1; A.apply(h, md, d.drop_ctl);
                    if ({bypass}) {{ tm.bypass_egress = 1; }} if ({multicast}) {{ tm.mcast_grp_b = 1; }} }} }}
            control D(packet_out pkt, inout headers_t h, in metadata_t md) {{ apply {{ {ingress_emits} }} }}
            parser Q(packet_in pkt, out headers_t h, out metadata_t md, out egress_intrinsic_metadata_t i) {{
                state start {{ pkt.extract(i); md.b = i.egress_rid; transition first; }} {egress_states} }}
            control B(inout headers_t h, inout metadata_t md, inout bit<3> drop) {{ {egress} }}
            control E(inout headers_t h, inout metadata_t md, inout egress_intrinsic_metadata_for_deparser_t d) {{
                apply {{ B.apply(h, md, d.drop_ctl); }} }}
            control F(packet_out pkt, inout headers_t h, in metadata_t md) {{ apply {{ {egress_emits} }} }}
            Switch(Pipeline(P(), I(), D(), Q(), E(), F())) main;"
        )
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.0.random_range(0..options.len())]
    }

    fn states(&mut self) -> String {
        let mut text = String::new();
        for (name, mut targets) in
            [("first", vec!["x", "x", "x", "y"]), ("x", vec!["y", "y", "accept"]), ("y", vec!["accept"; 3])]
        {
            if self.0.random_bool(0.2) {
                targets.extend(["x", "reject"]);
            }
            let work = match self.0.random_range(0..12) {
                0 => "pkt.advance(8);".into(),
                1 | 2 => self.assignment(Within::Parser),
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
            Checksum() sum; Hash<bit<16>>(HashAlgorithm_t.CRC16) hash;
            RegisterAction<pair_t, bit<16>, bit<16>>(r) one = {{ void apply(inout pair_t v, out bit<16> o) {{ {first} }} }};
            RegisterAction<pair_t, bit<16>, bit<16>>(r) two = {{ void apply(inout pair_t v, out bit<16> o) {{ {second} o = v.low; }} }};
            action set(bit<16> p, bit<16> q) {{ {a} = q; {b} = p; {set} }}
            action change(inout bit<16> p) {{ p = p + 2; {change} }}
            table t {{ key = {{ {c}: {kind}; {wide}: exact; }} actions = {{ set; change({d}); NoAction; }}
                const entries = {{ (0, 0): set(1, 2); (1, 0): change({d}); (0, 1): set(0, 0xffff); }} }}
            apply {{ {body} }}"
        )
    }

    fn statements(&mut self, depth: u32, within: Within) -> String {
        (0..self.0.random_range(0..4)).map(|_| self.statement(depth, within)).collect()
    }

    fn statement(&mut self, depth: u32, within: Within) -> String {
        match (self.0.random_range(0..20), within) {
            (0..6, _) if depth > 0 => {
                let [yes, no] = [(); 2].map(|()| self.statements(depth - 1, within));
                format!("if ({}) {{ {yes} }} else {{ {no} }}", self.condition(2, within))
            }
            (6, Within::RegisterAction) => {
                self.pick(&["v = md.pair;", "md.pair = v;", "v = {v.high, v.low};", "return;"]).into()
            }
            (6, _) if depth == 0 => self.pick(&["return;", "exit;", "drop = 1;"]).into(),
            (7, _) => self
                .pick(&["h.x.setInvalid();", "h.y.setValid();", "h.y = h.x;", "h.first.d = h.x.b[55:0];"])
                .into(),
            (8, Within::Apply) => "t.apply();".into(),
            (9, Within::Apply) => format!("change({});", self.pick(&PLACES)),
            (10, Within::Apply) => format!("c.count({});", self.index()),
            (11, Within::Apply) if depth > 0 => {
                let [set, other] = [(); 2].map(|()| self.statements(depth - 1, within));
                format!("switch (t.apply().action_run) {{ set: {{ {set} }} default: {{ {other} }} }}")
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

    /// Now and then it is past the end.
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
        let (a, b) = (self.value(depth - 1, within), self.value(0, within));
        match (self.0.random_range(0..12), within) {
            (0, _) => format!("({} ? {a} : {b})", self.condition(depth - 1, within)),
            (1, _) => format!("({a} + bump({}))", self.place(within)),
            (2, _) => format!("({a}[11:4] ++ {b}[7:0])"),
            (3 | 4, Within::Apply) => {
                format!("({a} ^ {}.execute({}))", self.pick(&["one", "two"]), self.index())
            }
            (5, Within::Apply) => format!("sum.update({{h.first.c, {a}, h.first.e, h.x, {b}, h.first.d}})"),
            (6, Within::Apply) => format!("hash.get({{{a}, h.first, {b}}})"),
            _ => format!("({a} {} {b})", self.pick(&["+", "-", "&", "|", "^", ">>", "<<", "|+|"])),
        }
    }

    fn condition(&mut self, depth: u32, within: Within) -> String {
        match self.0.random_range(0..10) {
            0..3 if depth > 0 => {
                let [a, b] = [(); 2].map(|()| self.condition(depth - 1, within));
                format!("{}({a} {} {b})", self.pick(&["", "!"]), self.pick(&["&&", "||"]))
            }
            3 => format!("h.{}.isValid()", self.pick(&["x", "y"])),
            4 => format!("({}[0:0] == 1)", self.place(within)),
            5 if within == Within::Apply => format!("t.apply().{}", self.pick(&["hit", "miss"])),
            _ => {
                let (a, b) = (self.value(depth / 2, within), self.value(0, within));
                format!("({a} {} {b})", self.pick(&["==", "==", "!=", "<", "<=", ">", ">="]))
            }
        }
    }
}
