//! Tests of NetChain on two switches. Each schedule of docs/netchain.md breaks the protocol without
//! its repair, and passes with it.

use netlr_api::wire::{Header, READ, READ_REPLY, WRITE, WRITE_REPLY};
use netlr_api::{Cluster, MAX_SWITCHES, NodeId, trunk_port};
use netlr_model::{Endpoint, HEADERS, Node, Output};
use netlr_switch::Switch;
use zerocopy::IntoBytes;

use crate::script::prepare;

const HEAD: u8 = 0;
const TAIL: u8 = 1;

/// A chain of two switches. Client n is attached to switch n.
struct Pair {
    cluster: Cluster,
    switches: [Switch; 2],
    lists_hops: bool,
    requests: u32,
    /// The op and the value of each reply that a client has received.
    replies: Vec<(u8, u32)>,
}

impl Pair {
    fn new(protocol: &str, edits: &[(&str, &str)]) -> Self {
        let (setup, program) = prepare(protocol, 2, "workload.keys: 1", edits);
        let mut switches = [(); 2].map(|()| Switch::new(program.clone()));
        let mut controller = setup.controller();
        controller.start();
        controller.flush(&mut (), |output| {
            if let Output::Control(switch, request) = output {
                switches[usize::from(switch)].control(request).unwrap();
            }
        });
        let lists_hops = protocol == "netchain";
        Self {
            cluster: setup.cluster(),
            switches,
            lists_hops,
            requests: 0,
            replies: Vec::new(),
        }
    }

    /// Processes a frame at a switch, and records any reply to a client. Returns the frame, if any,
    /// that is forwarded to the other switch.
    fn arrive(&mut self, switch: u8, port: u16, frame: &[u8]) -> Option<Vec<u8>> {
        let mut onward = None;
        let clients = [0, 1].map(|index| {
            self.cluster.attachments[self.cluster.client(index).index()]
                .ip
                .to_be_bytes()
        });
        self.switches[usize::from(switch)].process(0, port, frame, |port, frame| {
            let (header, body) = Header::split(&frame[HEADERS..]).unwrap();
            if clients.iter().any(|ip| frame[30..34] == *ip) {
                self.replies
                    .push((header.op, u32::from_le_bytes(*body.first_chunk().unwrap())));
            } else {
                assert!(port == trunk_port(1 - switch) && onward.replace(frame.to_vec()).is_none());
            }
        });
        onward
    }

    fn deliver(&mut self, switch: u8, frame: &[u8]) -> Option<Vec<u8>> {
        self.arrive(switch, trunk_port(1 - switch), frame)
    }

    fn request(&mut self, op: u8, switch: u8, value: u32) -> Option<Vec<u8>> {
        self.requests += 1;
        let client = self.cluster.client(switch.into());
        let key = 1.into();
        let term = 1.into();
        let request = self.requests.into();
        let header = Header {
            op,
            key,
            term,
            request,
            client: client.0.into(),
            ..Header::default()
        };
        let mut frame = [
            &[0; HEADERS],
            header.as_bytes(),
            &value.to_le_bytes(),
            &[0; 12],
        ]
        .concat();
        let address = |switch: u8| NodeId::virtual_node(switch.into());
        if self.lists_hops {
            let next = if op == WRITE {
                address(TAIL).virtual_ip().unwrap()
            } else {
                0
            };
            frame.extend(
                [next, 0, 0, 0, 0, 0, 0]
                    .map(u32::to_be_bytes)
                    .as_flattened(),
            );
        }
        let to = address(if self.lists_hops {
            switch
        } else {
            MAX_SWITCHES
        });
        assert!(Endpoint::new(&self.cluster, client).address(to, &mut frame));
        self.arrive(
            switch,
            self.cluster.attachments[client.index()].port,
            &frame,
        )
    }

    /// Sends a write to the head, and returns the frame that the head forwards to the tail.
    fn write(&mut self, value: u32) -> Vec<u8> {
        self.request(WRITE, HEAD, value).unwrap()
    }

    fn read(&mut self, switch: u8) -> u32 {
        if let Some(passed) = self.request(READ, switch, 0) {
            self.deliver(TAIL, &passed);
        }
        let Some((READ_REPLY, value)) = self.replies.pop() else {
            panic!("no reply")
        };
        value
    }
}

/// Runs a schedule on the program as the paper prints it, and then on the repaired one. Returns
/// both results.
fn both<T>(protocol: &str, printed: &[(&str, &str)], schedule: fn(&mut Pair) -> T) -> [T; 2] {
    [printed, &[]].map(|edits| schedule(&mut Pair::new(protocol, edits)))
}

#[test]
fn the_head_answers_a_read_only_while_the_key_is_clean() {
    let mut pair = Pair::new("netcraq", &[]);
    let write = pair.write(7);
    assert!(pair.request(READ, HEAD, 0).is_some() && pair.replies.is_empty());
    let acknowledgement = pair.deliver(TAIL, &write).unwrap();
    assert!(
        pair.deliver(HEAD, &acknowledgement).is_none() && pair.request(READ, HEAD, 0).is_none()
    );
    assert_eq!(pair.replies, [(WRITE_REPLY, 7), (READ_REPLY, 7)]);
}

#[test]
fn a_first_write_is_stored_as_clean() {
    let reads = both("netcraq", &[("md.mark = 1;", "")], |pair| {
        pair.write(1);
        [HEAD, TAIL].map(|switch| pair.read(switch))
    });
    assert_eq!(reads, [[1, 0], [0, 0]]);
}

#[test]
fn writes_with_no_numbers_are_reordered() {
    let reads = both(
        "netcraq",
        &[("hdr.message.seq > version.seq", "true")],
        |pair| {
            let first = pair.write(1);
            let second = pair.write(2);
            let acknowledgements = [second, first].map(|write| pair.deliver(TAIL, &write).unwrap());
            acknowledgements
                .iter()
                .rev()
                .for_each(|frame| drop(pair.deliver(HEAD, frame)));
            [HEAD, TAIL].map(|switch| pair.read(switch))
        },
    );
    assert_eq!(reads, [[2, 1], [2, 2]]);
}

#[test]
fn an_acknowledgement_wipes_a_later_write() {
    let printed = [
        ("hdr.message.seq == version.seq", "true"),
        (
            "clean.execute(PLACE);",
            "clean.execute(PLACE); md.keeps = 1;",
        ),
    ];
    let reads = both("netcraq", &printed, |pair| {
        let first = pair.write(1);
        let second = pair.write(2);
        let [acknowledgement, _] = [first, second].map(|write| pair.deliver(TAIL, &write).unwrap());
        pair.deliver(HEAD, &acknowledgement);
        [TAIL, HEAD].map(|switch| pair.read(switch))
    });
    assert_eq!(reads, [[2, 1], [2, 2]]);
}

#[test]
fn a_version_of_16_bits_wraps() {
    let reads = both(
        "netchain",
        &[(
            "version = version + 1;",
            "version = (version + 1) & 0xffff;",
        )],
        |pair| {
            for value in 1..=65_536 {
                let write = pair.write(value);
                pair.deliver(TAIL, &write);
                assert_eq!(pair.replies.pop(), Some((WRITE_REPLY, value)));
            }
            pair.read(TAIL)
        },
    );
    assert_eq!(reads, [65_535, 65_536]);
}
