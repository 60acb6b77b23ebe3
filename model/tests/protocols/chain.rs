//! Tests of Chain Replication, with A as the head and C as the tail.

use netlr_api::wire::WRITE_REPLY;

use crate::script::{A, B, C, Script};

fn read(script: &mut Script) -> u32 {
    script.read_key(1, 0, C).1
}

#[test]
fn a_write_shows_once_the_tail_has_it() {
    let mut script = Script::new("cr", 3);
    let write = script.write();
    for (replica, value, replies) in [(A, 0, 0), (B, 0, 0), (C, 1, 1)] {
        assert_eq!(script.answer(replica, &write).len(), 1);
        assert_eq!(
            (read(&mut script), script.replies(&write).len()),
            (value, replies)
        );
    }
}

#[test]
fn writes_are_applied_in_the_heads_order() {
    let mut script = Script::new("cr", 3);
    let first = script.write();
    let second = script.write();
    script.answer(A, &first);
    script.answer(A, &second);
    script.answer(B, &second);
    assert!(script.inbox(C).is_empty());
    script.run_for(1);
    assert_eq!(
        (
            script.replies(&first),
            script.replies(&second),
            read(&mut script)
        ),
        (vec![WRITE_REPLY], vec![WRITE_REPLY], 2)
    );
}

#[test]
fn a_lost_last_write_is_found_by_a_probe_and_sent_again_once() {
    let mut script = Script::new("cr", 3);
    let write = script.write();
    script.answer(A, &write);
    script.answer(B, &write);
    script.take(C, &write);
    script.run_for(5);
    assert!(script.replies(&write).is_empty());
    script.run_for(50);
    assert_eq!(script.replies(&write), [WRITE_REPLY]);

    let sent = script.count(B, "messages_sent");
    script.run_for(100);
    assert_eq!(
        script.count(B, "messages_sent") - sent,
        10,
        "an idle chain sends only heartbeats"
    );
    assert_eq!(script.count(B, "writes_resent"), 1);
}

#[test]
fn a_duplicated_request_is_applied_once() {
    for (protocol, replicas) in [("cr", 3), ("unreplicated", 1)] {
        let mut script = Script::new(protocol, replicas);
        let first = script.write();
        script.write();
        script.switch(&first);
        script.run_for(2);
        assert_eq!(
            (
                script.replies(&first).len(),
                script.read_key(1, 0, replicas - 1).1
            ),
            (1, 2),
            "{protocol}"
        );
    }
}

#[test]
fn the_middle_takes_over_from_a_dead_tail_only_when_the_lease_has_run_out() {
    let mut script = Script::with(
        "cr",
        3,
        "membership: {lease: 50ms}, faults: [{at: 1ms, kill: replica-2}]",
    );
    let write = script.write();
    script.run_for(45);
    assert!(script.replies(&write).is_empty());
    script.run_for(10);
    assert_eq!(
        (script.replies(&write), script.read_key(1, 0, B)),
        (vec![WRITE_REPLY], (B, 1))
    );
}

#[test]
fn a_tail_that_was_wrongly_suspected_serves_no_read_from_before() {
    let faults = "faults: [{at: 1ms, pause: replica-2}, {at: 80ms, resume: replica-2}]";
    let mut script = Script::with("cr", 3, &format!("membership: {{lease: 50ms}}, {faults}"));
    script.run_for(60);
    let write = script.write();
    script.run_for(5);
    assert_eq!(script.replies(&write), [WRITE_REPLY]);
    // The read overtakes the views that would tell the old tail what has happened.
    script.skip(20);
    let read = script.request(netlr_api::wire::READ, 1, 0, C);
    script.switch(&read);
    script.answer(C, &read);
    assert_eq!(
        (script.result(&read), script.count(C, "dropped_not_serving")),
        (None, 1)
    );
}

#[test]
fn in_craq_a_replica_serves_a_key_but_from_its_write_to_its_acknowledgement() {
    const ACK: u8 = 20;
    let mut script = Script::new("craq", 3);
    let write = script.write();
    script.answer(A, &write);
    let dirty = script.request(netlr_api::wire::READ, 1, 0, A);
    script.switch(&dirty);
    script.answer(A, &dirty);
    assert_eq!(
        (script.holder(&dirty), script.read_key(1, 0, B)),
        (C, (B, 0))
    );
    script.answer(B, &write);
    script.answer(C, &write);
    script.handle(B, ACK);
    script.handle(A, ACK);
    assert_eq!((script.read(), script.count(A, "dirty_reads")), ((A, 1), 1));
}
