//! Fuzzes the server, and the software switch behind it, with requests that are nearly valid.

use std::sync::{Arc, Mutex};

use netlr_control::Request;
use netlr_control::schema::Type;
use netlr_fuzz::{Rng, RngExt, mutate_bytes, pick, search};
use netlr_p4::{Search, SourceFile};
use netlr_switch::Switch;
use prost::Message;

use super::{Clients, Service};
use crate::json::{Field, Table};
use crate::proto::{
    self, Booleans, Data, DataField, Datum, Exact, Integers, Item, Key, KeyField, Pair, Pattern,
    Prefix, ReadRequest, TableEntry, Update, WriteRequest,
};
use crate::{Catalogue, codec};

/// A program with a table of each kind. All are small, since a read may ask for a whole table.
const PROGRAM: &str = "#include <tna.p4>
header word_h { bit<8> a; bit<16> b; bit<32> c; bit<128> d; }
struct headers_t { word_h w; }
struct empty_t {}
struct pair_t { bit<32> low; bit<32> high; }
parser P(packet_in p, out headers_t h, out empty_t m, out ingress_intrinsic_metadata_t i) {
    value_set<bit<8>>(2) kinds;
    state start { p.extract(i); p.advance(64); p.extract(h.w); transition select(h.w.a) { kinds: reject; default: accept; } }
}
control I(inout headers_t h, inout empty_t m, in ingress_intrinsic_metadata_t i, in ingress_intrinsic_metadata_from_parser_t f,
          inout ingress_intrinsic_metadata_for_deparser_t d, inout ingress_intrinsic_metadata_for_tm_t t) {
    Register<pair_t, bit<8>>(4) pairs;
    Counter<bit<64>, bit<8>>(4, CounterType_t.PACKETS_AND_BYTES) counted;
    DirectCounter<bit<64>>(CounterType_t.PACKETS) direct;
    Meter<bit<8>>(4, MeterType_t.BYTES) meter;
    ActionProfile(4) profile;
    Hash<bit<16>>(HashAlgorithm_t.CRC16) hash;
    ActionSelector(profile, hash, SelectorMode_t.FAIR, 4, 4) groups;
    action to(PortId_t port, MulticastGroupId_t group) { t.ucast_egress_port = port; t.mcast_grp_a = group; }
    action tally(bit<8> index) { direct.count(); counted.count(index); h.w.b = (bit<16>) meter.execute(index); }
    table plain { key = { h.w.a: exact; } actions = { tally; } counters = direct; size = 4; }
    table mixed { key = { h.w.b: range; h.w.d: ternary; } actions = { to; } size = 4; }
    table routes { key = { h.w.c: lpm; } actions = { to; } size = 4; }
    table spread { key = { h.w.a: exact; h.w.c: selector; } actions = { to; } implementation = groups; size = 4; }
    apply { plain.apply(); mixed.apply(); routes.apply(); spread.apply(); t.bypass_egress = 1; }
}
control D(packet_out p, inout headers_t h, in empty_t m, in ingress_intrinsic_metadata_for_deparser_t d) { apply { p.emit(h); } }
parser Q(packet_in p, out empty_t h, out empty_t m, out egress_intrinsic_metadata_t e) { state start { p.extract(e); transition accept; } }
control E(inout empty_t h, inout empty_t m, in egress_intrinsic_metadata_t e, in egress_intrinsic_metadata_from_parser_t f,
          inout egress_intrinsic_metadata_for_deparser_t d, inout egress_intrinsic_metadata_for_output_port_t o) { apply {} }
control F(packet_out p, inout empty_t h, in empty_t m, in egress_intrinsic_metadata_for_deparser_t d) { apply {} }
Pipeline(P(), I(), D(), Q(), E(), F()) pipe;
Switch(pipe) main;";

fn number(rng: &mut Rng) -> u32 {
    // Small numbers repeat, so that most requests are valid.
    const SMALL: [u32; 10] = [0, 0, 0, 1, 1, 1, 1, 2, 3, 4];
    const EDGES: [u32; 6] = [33, 68, 511, 512, 65_535, u32::MAX];
    *pick(rng, &[&SMALL[..], &EDGES[..]].concat())
}

fn bytes(rng: &mut Rng, field: &Field) -> Vec<u8> {
    codec::to_bytes(field, number(rng).into())
        .or(codec::to_bytes(field, 0))
        .unwrap_or_default()
}

fn entry(rng: &mut Rng, table: &Table) -> TableEntry {
    let pattern = |rng: &mut Rng, field: &Field| {
        let first = bytes(rng, field);
        let second = bytes(rng, field);
        match &*field.name {
            "h.w.b" => Pattern::Range(Pair { first, second }),
            "h.w.c" => Pattern::Lpm(Prefix {
                value: first,
                length: number(rng),
            }),
            "h.w.d" | "f1" => Pattern::Ternary(Pair { first, second }),
            _ => Pattern::Exact(Exact { value: first }),
        }
    };
    let datum = |rng: &mut Rng, field: &Field, length: usize| match field.kind() {
        Type::Bool if field.repeated => Datum::Booleans(Booleans {
            values: (0..length).map(|_| rng.random()).collect(),
        }),
        _ if field.repeated && !field.in_register() => Datum::Integers(Integers {
            values: (0..length).map(|_| number(rng)).collect(),
        }),
        Type::Bool => Datum::Boolean(rng.random()),
        Type::Name(_) => Datum::Text("BOTH".into()),
        _ => Datum::Bytes(bytes(rng, field)),
    };
    let action = (!table.action_specs.is_empty()).then(|| pick(rng, &table.action_specs));
    let length = rng.random_range(0..3);
    let mut key = Key::default();
    let mut data = Data {
        action: action.map_or(0, |action| action.id),
        fields: Vec::new(),
    };
    key.fields.extend(table.key.iter().map(|field| KeyField {
        id: field.id,
        pattern: Some(pattern(rng, field)),
    }));
    for field in action
        .iter()
        .flat_map(|action| &action.data)
        .chain(table.common_fields())
    {
        let datum = Some(datum(rng, field, length));
        if rng.random_ratio(5, 6) {
            data.fields.push(DataField {
                id: field.id,
                datum,
            });
        }
    }
    let key = Some(key).filter(|_| rng.random_ratio(19, 20));
    TableEntry {
        table: table.id,
        is_default: key.is_none() && rng.random(),
        key,
        data: Some(data),
        ..TableEntry::default()
    }
}

/// Mutates the bytes of half of the messages. Returns `None` if the result does not decode.
fn damage<T: Message + Default>(rng: &mut Rng, message: T) -> Option<T> {
    if rng.random() {
        Some(message)
    } else {
        T::decode(&mutate_bytes(rng, &message.encode_to_vec())[..]).ok()
    }
}

#[test]
fn requests() {
    let source = SourceFile {
        name: "all.p4".into(),
        text: PROGRAM.into(),
    };
    let program = Arc::new(
        netlr_p4::compile(source, &Search::default())
            .unwrap_or_else(|error| panic!("{error}"))
            .0,
    );
    search(100, |rng| {
        let switch = Arc::new(Mutex::new(Switch::new(program.clone())));
        let shared = switch.clone();
        let catalogue = Catalogue::new(&netlr_switch::schema(&program));
        let device = Box::new(move |request: &Request| shared.lock().unwrap().control(request));
        let service = Service {
            program: "p".into(),
            catalogue,
            device,
            clients: Clients::default(),
        };
        let tables = Vec::from_iter(
            service
                .catalogue
                .program
                .tables
                .iter()
                .chain(&service.catalogue.fixed.tables),
        );
        let mut written = 0;
        for _ in 0..300 {
            let table = *pick(rng, &tables);
            let entity = Item::Entry(entry(rng, table)).into();
            let target = Some(proto::WHOLE_DEVICE);
            if rng.random_ratio(1, 4) {
                let read = ReadRequest {
                    target,
                    client: 1,
                    entities: vec![entity],
                    program: "p".into(),
                };
                drop(damage(rng, read).map(|read| service.read(read)));
            } else {
                let updates = vec![Update {
                    kind: *pick(rng, &[1, 1, 2, 4, 5]),
                    entity: Some(entity),
                }];
                let write = WriteRequest {
                    target,
                    client: 1,
                    updates,
                    atomicity: 0,
                    program: "p".into(),
                };
                if damage(rng, write).is_some_and(|write| service.write(write).is_ok()) {
                    written += 1;
                }
            }
            // No entry that the switch accepted may make a packet panic.
            let frame = [0; 64].map(|_: u8| u8::from(rng.random_ratio(1, 4)));
            switch
                .lock()
                .unwrap()
                .process(rng.random_range(0..1 << 40), 0, &frame, |_, _| {});
        }
        written > 20
    });
}
