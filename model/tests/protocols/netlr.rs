//! Tests of each rule of `netlr.p4`, and of the freeing of slots.

use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use netlr_api::NodeId;
use netlr_api::wire::{self, Header, READ, REFUSED, WRITE, WRITE_REPLY};
use rand::RngExt;

use crate::script::{A, B, C, Packet, Script};

const RELEASE: u8 = 16;
const SUSPECT: u8 = 17;
/// The sequence number of the first write.
const FIRST: u32 = 2;

fn netlr() -> Script {
    Script::new("netlr", 3)
}

fn readers(script: &mut Script) -> Vec<u16> {
    let mut readers: Vec<u16> = (0..3).map(|_| script.read().0).collect();
    readers.sort();
    readers
}

fn write_to(script: &mut Script, key: u32, slot: u32) -> Packet {
    let request = script.request(WRITE, key, slot, A);
    script.switch(&request);
    request
}

fn commit(script: &mut Script, write: &Packet) {
    for replica in [A, B, C] {
        script.answer(replica, write);
    }
}

#[test]
fn clean_reads_go_round_the_replicas_evenly() {
    for replicas in [1, 3, 7, 32] {
        let mut script = Script::new("netlr", replicas);
        let mut counts = vec![0; replicas.into()];
        (0..replicas * 100).for_each(|_| counts[usize::from(script.read().0)] += 1);
        assert_eq!(counts, vec![100; replicas.into()]);
    }
}

#[test]
fn a_write_is_numbered_and_copied_to_every_replica() {
    let mut script = netlr();
    for seq in 1..=3 {
        let write = write_to(&mut script, seq, seq);
        assert_eq!(
            [A, B, C].map(|replica| script.take(replica, &write).header.seq.get()),
            [FIRST + seq - 1; 3]
        );
    }
}

#[test]
fn each_copy_is_a_sound_packet_for_its_replica() {
    let mut script = netlr();
    let write = script.write();
    for replica in [A, B, C] {
        let copy = script.take(replica, &write);
        let host = script.cluster.attachments[usize::from(replica) + 1];
        let packet = SlicedPacket::from_ethernet(&copy.frame).unwrap();
        let (Some(NetSlice::Ipv4(ip)), Some(TransportSlice::Udp(udp))) =
            (packet.net, packet.transport)
        else {
            panic!()
        };
        assert_eq!(
            ip.header().header_checksum(),
            ip.header().to_header().calc_header_checksum()
        );
        assert_eq!(
            (ip.header().destination(), &copy.frame[..6]),
            (host.ip.to_be_bytes(), &host.mac.to_be_bytes()[2..])
        );
        assert_eq!(
            (udp.destination_port(), udp.payload().len()),
            (wire::SERVICE_PORT, size_of::<Header>() + 16)
        );
    }
}

#[test]
fn a_write_commits_with_its_last_acknowledgement() {
    let mut script = netlr();
    let write = script.write();
    for (replica, replies) in [(C, 0), (A, 0), (B, 1)] {
        script.answer(replica, &write);
        assert_eq!(script.replies(&write), vec![WRITE_REPLY; replies]);
    }
    assert_eq!(readers(&mut script), [A, B, C]);
}

#[test]
fn a_repeated_acknowledgement_counts_once() {
    let mut script = netlr();
    let write = script.write();
    let ack = script.answer(A, &write).remove(0);
    (0..3).for_each(|_| script.switch(&ack));
    assert!(script.replies(&write).is_empty());
}

#[test]
fn a_dirty_key_is_read_at_the_newest_replica() {
    let mut script = netlr();
    let write = script.write();
    let holders = [(); 3].map(|()| {
        let read = script.request(READ, 1, 0, A);
        script.switch(&read);
        script.holder(&read)
    });
    assert_eq!(holders, [B, C, A], "no replica has answered yet");
    script.answer(C, &write);
    assert_eq!([script.read(), script.read()], [(C, 1); 2]);
}

#[test]
fn an_older_answer_does_not_move_the_newest_replica() {
    let mut script = netlr();
    let first = script.write();
    let second = script.write();
    script.answer(B, &second);
    script.answer(C, &first);
    assert_eq!(script.read(), (B, 2));
}

#[test]
fn a_read_reply_names_the_newest_replica_too() {
    let mut script = netlr();
    let read = script.request(READ, 1, 0, A);
    script.switch(&read);
    let reader = script.holder(&read);
    let write = script.write();
    script.apply_silently(reader, &write);
    script.answer(reader, &read);
    assert_ne!(reader, A);
    assert_eq!(script.read(), (reader, 2));
}

#[test]
fn only_the_last_write_frees_the_slot() {
    let mut script = netlr();
    let first = script.write();
    let second = script.write();
    commit(&mut script, &first);
    assert_eq!(
        (script.replies(&first), readers(&mut script)),
        (vec![WRITE_REPLY], vec![B; 3])
    );
    commit(&mut script, &second);
    assert_eq!(readers(&mut script), [A, B, C]);
}

#[test]
fn an_overtaken_write_is_answered_but_not_applied() {
    let mut script = netlr();
    let first = script.write();
    let second = script.write();
    commit(&mut script, &second);
    commit(&mut script, &first);
    assert_eq!(
        (script.replies(&first), script.read().1),
        (vec![WRITE_REPLY], 2)
    );
}

#[test]
fn a_request_is_admitted_once_and_may_be_overtaken() {
    let mut script = netlr();
    let first = script.request(WRITE, 1, 0, A);
    let second = script.request(WRITE, 1, 0, A);
    for request in [&second, &first, &second, &first] {
        script.switch(request);
    }
    assert_eq!(
        script
            .inbox(B)
            .iter()
            .map(|copy| copy.header.request.get())
            .collect::<Vec<_>>(),
        [2, 1]
    );
}

#[test]
fn a_taken_slot_refuses_another_keys_write_but_not_its_reads() {
    let mut script = netlr();
    let holder = script.write();
    let other = write_to(&mut script, 2, 0);
    assert_eq!(
        (script.replies(&other), script.inbox(A).len()),
        (vec![REFUSED], 1)
    );
    assert_ne!(script.read_key(2, 0, A).0, script.read_key(2, 0, A).0);
    commit(&mut script, &holder);
    let again = write_to(&mut script, 2, 0);
    commit(&mut script, &again);
    assert_eq!(script.replies(&again), [WRITE_REPLY]);
}

#[test]
fn all_128_ki_slots_are_distinct() {
    let mut script = netlr();
    let slots = [0, 65_535, 65_536, 131_071];
    let writes = slots.map(|slot| write_to(&mut script, slot + 1, slot));
    assert!(writes.iter().all(|write| script.replies(write).is_empty()));
    script.answer(B, &writes[2]);
    assert_eq!(
        [
            script.read_key(65_537, 65_536, A),
            script.read_key(65_537, 65_536, A)
        ],
        [(B, 3); 2]
    );
    let other = write_to(&mut script, 9, 131_071);
    assert_eq!(script.replies(&other), [REFUSED]);
}

#[test]
fn an_acknowledgement_from_an_earlier_lap_of_the_ring_counts_for_nothing() {
    let mut script = netlr();
    let old = script.write();
    script.answer(A, &old);
    script.answer(B, &old);
    let lapped = Header {
        op: WRITE_REPLY,
        seq: (FIRST + 65_536).into(),
        ..old.header
    };
    let client = script.cluster.client(0);
    let replica = script.cluster.replica(C);
    script.switch(&script.packet(replica, client, lapped, &[]));
    script.answer(C, &old);
    assert!(script.replies(&old).is_empty());
}

#[test]
fn a_release_frees_only_the_write_that_it_names() {
    let mut script = netlr();
    let write = script.write();
    script.answer(A, &write);
    for (seq, term, expected) in [
        (FIRST + 1, 1, [A; 3]),
        (FIRST, 2, [A; 3]),
        (FIRST, 1, [A, B, C]),
    ] {
        let release = Header {
            op: RELEASE,
            seq: seq.into(),
            term: term.into(),
            ..Header::default()
        };
        script.switch(&script.packet(NodeId::CONTROLLER, NodeId::CONTROLLER, release, &[]));
        assert_eq!(readers(&mut script), expected);
    }
}

#[test]
fn other_traffic_is_routed_untouched() {
    let mut script = netlr();
    let packet = script.packet(
        script.cluster.client(0),
        script.cluster.replica(C),
        Header {
            op: 200,
            ..Header::default()
        },
        b"body",
    );
    script.switch(&packet);
    assert_eq!(script.inbox(C)[0].frame, packet.frame);
}

fn report_slot(script: &mut Script) {
    let suspect = Header {
        op: SUSPECT,
        ..Header::default()
    };
    script.switch(&script.packet(script.cluster.client(0), NodeId::CONTROLLER, suspect, &[]));
    script.run_for(200);
}

#[test]
fn an_abandoned_write_that_one_replica_has_is_given_to_all() {
    let mut script = netlr();
    let write = script.write();
    script.apply_silently(B, &write);
    [A, C]
        .iter()
        .for_each(|replica| drop(script.take(*replica, &write)));
    report_slot(&mut script);
    assert_eq!(readers(&mut script), [A, B, C]);
    assert_eq!([(); 3].map(|()| script.read().1), [1; 3]);
    assert_eq!(script.fabric.counters()["slots_freed"], 1);
}

#[test]
fn a_write_that_arrives_after_its_slot_was_freed_is_fenced_off() {
    let mut script = netlr();
    let write = script.write();
    let late = [A, B, C].map(|replica| script.take(replica, &write));
    report_slot(&mut script);
    assert!(script.deliver(B, &late[1]).is_empty());
    assert_eq!(readers(&mut script), [A, B, C]);
    assert_eq!([(); 3].map(|()| script.read().1), [0; 3]);
}

#[test]
fn damaged_packets_crash_nothing() {
    let mut rng = netlr_loadgen::Seed(1).rng();
    for protocol in netlr_protocols::PROTOCOLS
        .iter()
        .filter(|protocol| protocol.switch.program.is_some() && protocol.new_replica().is_some())
    {
        let mut script = Script::new(protocol.name, protocol.max_replicas().min(3));
        let mut taken = 0;
        for _ in 0..3000 {
            let mut packet = script.request(rng.random_range(0..31), 1, 0, A);
            packet.frame.extend([7; 24]);
            let at = rng.random_range(0..packet.frame.len());
            packet.frame[at] = rng.random();
            packet.frame.truncate(rng.random_range(30..200));
            taken += script.deliver(A, &packet).len();
            script.fabric.send(0, packet.from, &packet.frame);
            while script.fabric.next_wake() == Some(0) {
                script.fabric.step(0, &mut Vec::new()).unwrap();
            }
        }
        assert!(
            taken > 0 && script.fabric.counters()["dropped_parser_error"] > 0,
            "{}",
            protocol.name
        );
    }
}
