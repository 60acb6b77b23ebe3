//! Sends packets through published programs. For the vendor's examples, the expected results are
//! those of the vendor's own tests.

use std::sync::Arc;

use etherparse::PacketBuilder;
use netlr_control::{Digest, Entry, Match, PRIORITY, Request, Value};
use netlr_switch::Switch;

use crate::{Corpus, example};

const SOURCE_MAC: u64 = 0x2222_2222_2222;
const DESTINATION_MAC: u64 = 0x1111_1111_1111;

pub fn check(corpus: &Corpus) {
    let start = |path: &str| Device(Switch::new(Arc::new(corpus.program(path))));
    action_profile(start(&example("action_profile")));
    bridged_metadata(start(&example("bridged_md")));
    checksum(start(&example("checksum")));
    counter(start(&example("counter")));
    custom_hash(start(&example("custom_hash")));
    digest(start(&example("digest")));
    mirror(start(&example("mirror")));
    register(start(&example("register")));
    resubmit(start(&example("resubmit")));
    for variant in ["ingressonly", "ingressegress"] {
        half_sip_hash(start(&format!(
            "p4-projects/SipHash-tofino/p4src/halfsiphash24_{variant}.p4"
        )));
    }
}

struct Device(Switch);

impl Device {
    fn send(&mut self, port: u16, frame: &[u8]) -> Vec<(u16, Vec<u8>)> {
        let mut sent = Vec::new();
        self.0.process(0, port, frame, |port, frame| {
            sent.push((port, frame.to_vec()))
        });
        sent
    }

    fn write(&mut self, entry: Entry) {
        let request = if entry.key.is_empty() {
            Request::Modify(entry)
        } else {
            Request::Insert(entry)
        };
        self.0.control(&request).unwrap();
    }

    fn read(&mut self, entry: Entry) -> Entry {
        self.0.control(&Request::Read(entry)).unwrap().remove(0)
    }

    fn send_all_to(&mut self, port: u16) {
        self.write(with_action(
            table("output_port"),
            "set_output_port",
            &[("port_id", port.into())],
        ));
    }
}

fn table(name: &str) -> Entry {
    Entry::new(format!("pipe.SwitchIngress.{name}"))
}

/// Gives an entry an action of the ingress control, with its arguments.
fn with_action(entry: Entry, action: &str, arguments: &[(&str, u64)]) -> Entry {
    arguments.iter().fold(
        entry.action(&format!("SwitchIngress.{action}")),
        |entry, (name, value)| entry.data(name, *value),
    )
}

#[derive(Clone, Copy)]
struct Frame {
    macs: [u64; 2],
    source: u32,
    ports: [u16; 2],
    tcp: bool,
}

const UDP: Frame = Frame {
    macs: [DESTINATION_MAC, SOURCE_MAC],
    source: 0x0102_0304,
    ports: [0x1234, 5555],
    tcp: false,
};

impl Frame {
    fn with(self, payload: &[u8]) -> Vec<u8> {
        let [to, from] = self
            .macs
            .map(|mac| mac.to_be_bytes()[2..].try_into().unwrap());
        let ip = PacketBuilder::ethernet2(from, to).ipv4(
            self.source.to_be_bytes(),
            [100, 99, 98, 97],
            64,
        );
        let mut frame = Vec::new();
        match self.tcp {
            true => ip
                .tcp(self.ports[0], self.ports[1], 1, 8192)
                .write(&mut frame, payload)
                .unwrap(),
            false => ip
                .udp(self.ports[0], self.ports[1])
                .write(&mut frame, payload)
                .unwrap(),
        }
        frame
    }

    fn bytes(self) -> Vec<u8> {
        self.with(&[7; 158])
    }
}

fn action_profile(mut device: Device) {
    device.write(with_action(
        table("action_profile").exact("$ACTION_MEMBER_ID", 3u32),
        "set_port",
        &[("port", 9)],
    ));
    device.write(
        table("forward")
            .exact("ig_intr_md.ingress_port", 1u32)
            .exact("vid", 0u32)
            .data("$ACTION_MEMBER_ID", 3u32),
    );
    assert_eq!(
        [1, 2].map(|port| device.send(port, &UDP.bytes())),
        [vec![(9, UDP.bytes())], vec![]]
    );
}

fn bridged_metadata(mut device: Device) {
    device.send_all_to(2);
    device.write(with_action(
        table("bridge_md_ctrl"),
        "bridge_add_ig_intr_md",
        &[],
    ));
    assert_eq!(
        device.send(133, &UDP.bytes()),
        [(
            2,
            Frame {
                macs: [133, SOURCE_MAC],
                ..UDP
            }
            .bytes()
        )]
    );
    device.write(with_action(
        table("bridge_md_ctrl"),
        "bridge_add_example_hdr",
        &[("dst_mac_addr_low", 5), ("src_mac_addr_low", 6)],
    ));
    assert_eq!(
        device.send(1, &UDP.bytes()),
        [(
            2,
            Frame {
                macs: [5, 6],
                ..UDP
            }
            .bytes()
        )]
    );
}

fn checksum(mut device: Device) {
    device.send_all_to(2);
    let [mut damaged, mut marked] = [
        UDP,
        Frame {
            macs: [0xdead_beef, SOURCE_MAC],
            ..UDP
        },
    ]
    .map(Frame::bytes);
    damaged[24] = !damaged[24];
    marked[24] = !marked[24];
    assert_eq!(device.send(1, &damaged), [(2, marked)]);
    for (tcp, action) in [(true, "sntpat"), (false, "snupat")] {
        device.write(with_action(
            table("translate"),
            action,
            &[
                ("src_addr", 0x0403_0201),
                ("src_port", 0x4321),
                ("update", 1),
            ],
        ));
        let translated = Frame {
            tcp,
            source: 0x0403_0201,
            ports: [0x4321, 5555],
            ..UDP
        };
        assert_eq!(
            device.send(1, &Frame { tcp, ..UDP }.bytes()),
            [(2, translated.bytes())]
        );
    }
}

fn counter(mut device: Device) {
    let all = Match::Ternary {
        value: SOURCE_MAC.into(),
        mask: (1 << 48) - 1,
    };
    let key = table("forward")
        .key("hdr.ethernet.src_addr", all)
        .exact(PRIORITY, 0u32);
    device.write(with_action(key.clone(), "hit", &[("port", 2)]));
    (0..3).for_each(|_| assert_eq!(device.send(1, &UDP.bytes()).len(), 1));
    let counted = device.read(key);
    assert_eq!(
        ["$COUNTER_SPEC_PKTS", "$COUNTER_SPEC_BYTES"].map(|name| counted.number(name)),
        [Some(3), Some(3 * 204)]
    );
}

fn custom_hash(mut device: Device) {
    device.send_all_to(2);
    // The MAC addresses are zlib's CRC-32 and bzip2's CRC-32 of the four bytes `1234`.
    let hashed = Frame {
        macs: [0x9be3_e0a3, 0x596a_3b55],
        ..UDP
    };
    assert_eq!(
        device.send(
            1,
            &Frame {
                macs: [0x3132_3334; 2],
                ..UDP
            }
            .bytes()
        ),
        [(2, hashed.bytes())]
    );
}

fn digest(mut device: Device) {
    assert_eq!(device.send(3, &UDP.bytes()), []);
    assert_eq!(
        device.0.take_digests(),
        [Digest {
            index: 0,
            values: vec![DESTINATION_MAC.into(), 3, SOURCE_MAC.into()]
        }]
    );
}

fn mirror(mut device: Device) {
    for (port, direction, ingress, max_bytes, sent) in
        [(1u16, "INGRESS", 1, 128u32, 127), (2, "EGRESS", 0, 0, 200)]
    {
        let session = Entry::new("$mirror.cfg")
            .exact("$sid", port)
            .action("$normal")
            .data("$max_pkt_len", max_bytes);
        let session = session
            .with("$direction", Value::Name(direction.into()))
            .data("$session_enable", true);
        device.write(
            session
                .data("$ucast_egress_port", 9u32)
                .data("$ucast_egress_port_valid", true),
        );
        let id = port.into();
        let to = if ingress == 1 { 511 } else { 4 };
        let arguments = [
            ("dest_port", to),
            ("ing_mir", ingress),
            ("ing_ses", id),
            ("egr_mir", 1 - ingress),
            ("egr_ses", id),
        ];
        device.write(with_action(
            table("mirror_fwd").exact("ig_intr_md.ingress_port", port),
            "set_md",
            &arguments,
        ));
        let expected = [(4, UDP.bytes()), (9, UDP.bytes()[..sent].to_vec())];
        assert_eq!(
            device.send(port, &UDP.bytes()),
            expected[ingress as usize..]
        );
    }
}

fn register(mut device: Device) {
    let direct = table("reg_match_dir").exact("hdr.ethernet.src_addr", SOURCE_MAC);
    device.write(with_action(direct.clone(), "register_action_dir", &[]));
    device.write(with_action(
        table("reg_match").exact("hdr.ethernet.dst_addr", DESTINATION_MAC),
        "register_action",
        &[("idx", 4)],
    ));
    device.write(table("test_cdn").data("value", 100u32));
    device.write(table("test_asn").data("value", 20u32));
    (0..2).for_each(|_| drop(device.send(128, &UDP.bytes())));
    let indexed = device.read(table("test_reg").exact("$REGISTER_INDEX", 4u32));
    assert_eq!(
        indexed.numbers("SwitchIngress.test_reg.first").unwrap(),
        [5, 45, 5, 5]
    );
    assert_eq!(
        indexed.numbers("SwitchIngress.test_reg.second").unwrap(),
        [7, 107, 7, 7]
    );
    assert_eq!(
        device
            .read(direct)
            .numbers("SwitchIngress.test_reg_dir.second")
            .unwrap(),
        [0, 200, 0, 0]
    );
}

fn resubmit(mut device: Device) {
    let first = |port: u32| {
        table("pass_one")
            .exact("port", port)
            .exact("f1", port * 11)
            .exact("f2", 22u32)
    };
    for port in [1u32, 2] {
        let entry = Entry::new("pipe.SwitchIngressParser.$PORT_METADATA")
            .exact("ig_intr_md.ingress_port", port);
        device.write(entry.data("f1", port * 11).data("f2", 22u32));
    }
    device.write(with_action(first(1), "no_resub", &[]));
    device.write(with_action(
        first(2),
        "resub_a",
        &[("f1", 3), ("f2", 4), ("f3", 5), ("more_data", 0)],
    ));
    device.write(with_action(
        table("pass_two_type_a")
            .exact("md.a.f1", 3u32)
            .exact("md.a.f2", 4u32)
            .exact("md.a.f3", 5u32),
        "okay_a",
        &[],
    ));
    assert_eq!(
        device.send(1, &UDP.bytes()),
        [(
            1,
            Frame {
                macs: [1, 0],
                ..UDP
            }
            .bytes()
        )]
    );
    assert_eq!(device.send(2, &UDP.bytes()), [(2, UDP.bytes())]);
    let counts = [0u32, 1, 2].map(|index| {
        device
            .read(table("cntr").exact("$COUNTER_INDEX", index))
            .number("$COUNTER_SPEC_PKTS")
    });
    assert_eq!(counts, [1, 1, 0].map(Some));
}

/// The program recirculates through a random pipe for each pair of rounds, and has no padding
/// block.
fn half_sip_hash(mut device: Device) {
    let words = [0x0001_0203u32, 0x0405_0607, 0x0809_0a0b, 0x0c0d_0e0f];
    let key = [0x3332_3130, 0x4241_3938];
    let round = |mut v: [u32; 4], _| {
        for (to, from, by) in [(0, 1, 5), (2, 3, 8), (0, 3, 7), (2, 1, 13)] {
            v[to] = v[to].wrapping_add(v[from]);
            v[from] = v[from].rotate_left(by) ^ v[to];
            v[to] = v[to].rotate_left(if from == 1 { 16 } else { 0 });
        }
        v
    };
    let mut v = [key[0], key[1], key[0] ^ 0x6c79_6765, key[1] ^ 0x7465_6462];
    for word in words {
        v[3] ^= word;
        v = (0..2).fold(v, round);
        v[0] ^= word;
    }
    v[2] ^= 0xff;
    v = (0..4).fold(v, round);
    let sent = device.send(3, &UDP.with(&words.map(u32::to_be_bytes).concat()));
    let payloads: Vec<_> = sent
        .iter()
        .map(|(port, frame)| (*port, frame[42..].to_vec()))
        .collect();
    assert_eq!(
        payloads,
        [(3, [v[1] ^ v[3], 0, 0, 0].map(u32::to_be_bytes).concat())]
    );
}
