//! Tests of NetLR when a replica or the switch fails.

use netlr_api::wire::{READ, REFUSED, WRITE, WRITE_REPLY};

use crate::script::{A, B, C, Script};

/// Makes a write that only C receives, and lets a client read its value at C.
fn expose_at_c(script: &mut Script) {
    let write = script.write();
    [A, B]
        .iter()
        .for_each(|replica| drop(script.take(*replica, &write)));
    script.answer(C, &write);
    assert_eq!(script.read(), (C, 1));
}

#[test]
fn a_port_that_is_down_is_dropped_at_the_next_poll() {
    for protocol in ["netlr", "netlr-paper"] {
        let mut script = Script::with(protocol, 3, "faults: [{at: 1ms, port_down: replica-1}]");
        script.run_for(10);
        assert!((0..4).all(|_| script.read().0 != B), "{protocol}");
        let write = script.write();
        script.run_for(1);
        assert_eq!(script.replies(&write), [WRITE_REPLY], "{protocol}");
    }
}

#[test]
fn a_key_whose_newest_replica_died_is_not_read_until_the_others_agree() {
    let mut script = Script::with("netlr", 3, "faults: [{at: 1ms, port_down: replica-2}]");
    expose_at_c(&mut script);
    script.run_for(12);
    let read = script.request(READ, 1, 0, A);
    script.switch(&read);
    script.run_for(120);
    assert_eq!(script.result(&read), None);
    let mut reads = [script.read(), script.read()];
    reads.sort();
    assert_eq!(
        reads,
        [(A, 1), (B, 1)],
        "the client that read the value has handed it on"
    );
}

#[test]
fn a_value_that_was_read_outlives_its_replica_and_the_switch_together() {
    let faults = "faults: [{at: 1ms, kill: replica-2}, {at: 1ms, switch_down: 5ms}]";
    let mut script = Script::with(
        "netlr",
        3,
        &format!("membership: {{lease: 50ms}}, {faults}"),
    );
    expose_at_c(&mut script);
    script.run_for(100);
    script.term = 2;
    assert_eq!([script.read().1, script.read().1], [1, 1]);
}

#[test]
fn after_a_switch_restart_only_the_printed_algorithm_drops_reads() {
    for (protocol, result) in [("netlr", Some(1)), ("netlr-paper", None)] {
        let mut script = Script::with(protocol, 3, "faults: [{at: 5ms, switch_down: 5ms}]");
        script.write();
        script.run_for(30);
        script.term = 2;
        let read = script.request(READ, 1, 0, A);
        script.switch(&read);
        script.run_for(1);
        assert_eq!(script.result(&read), result, "{protocol}");
        let write = script.write();
        script.run_for(1);
        assert_eq!(
            (script.replies(&write), script.read().1),
            (vec![WRITE_REPLY], 3),
            "{protocol}"
        );
    }
}

#[test]
fn a_copy_of_a_write_from_before_a_switch_restart_is_not_admitted_again() {
    let mut script = Script::with("netlr", 3, "faults: [{at: 5ms, switch_down: 5ms}]");
    let old = script.write();
    script.run_for(30);
    script.switch(&old);
    assert_eq!(
        (
            script.inbox(A).len(),
            script.fabric.counters()["dropped_old_term"]
        ),
        (0, 1)
    );
}

#[test]
fn a_reply_from_a_replicas_earlier_life_does_not_pass() {
    let mut script = Script::with("netlr", 3, "faults: [{at: 1ms, restart: replica-2}]");
    let write = script.write();
    let copy = script.take(C, &write);
    let ack = script.deliver(C, &copy).remove(0);
    script.run_for(40);
    assert_eq!(script.fabric.counters()["replicas_joined"], 1);
    script.switch(&ack);
    assert_eq!(
        (
            script.replies(&write),
            script.fabric.counters()["dropped_old_term"]
        ),
        (vec![], 1)
    );
}

#[test]
fn when_the_numbers_run_out_writes_are_refused_until_the_next_epoch() {
    let mut script = Script::with("netlr", 3, "switch: {sequence_numbers: 16}");
    let writes: Vec<_> = (1..=17)
        .map(|key| script.request(WRITE, key, key, A))
        .collect();
    writes.iter().for_each(|write| script.switch(write));
    assert_eq!(
        (script.replies(&writes[15]), script.replies(&writes[16])),
        (vec![], vec![REFUSED])
    );
    script.run_for(30);
    script.term = 2;
    let write = script.request(WRITE, 16, 16, A);
    script.switch(&write);
    assert_eq!(
        script.inbox(A)[0].header.seq.get(),
        u32::MAX - 15,
        "below the key's last number"
    );
    script.run_for(1);
    assert_eq!(
        (script.replies(&write), script.read_key(16, 16, A).1),
        (vec![WRITE_REPLY], 18)
    );
}
