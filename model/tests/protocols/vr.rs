//! Tests of Viewstamped Replication, with A as the first leader and B as the next.

use netlr_api::wire::{READ, SWAP, WRITE_REPLY};

use crate::script::{A, B, C, Script};

const PREPARE_OK: u8 = 20;

fn script(protocol: &str, faults: &str) -> Script {
    let mut script = Script::with(
        protocol,
        3,
        &format!("membership: {{lease: 50ms}}, faults: [{faults}]"),
    );
    script.prefix = 0u32.to_be_bytes().into();
    script
}

#[test]
fn a_write_shows_once_a_majority_has_it() {
    let mut script = script("vr", "");
    let write = script.write();
    script.answer(A, &write);
    assert_eq!((script.read().1, script.replies(&write).len()), (0, 0));
    script.answer(C, &write);
    script.handle(A, PREPARE_OK);
    assert_eq!(
        (script.read().1, script.replies(&write)),
        (1, vec![WRITE_REPLY])
    );
}

#[test]
fn a_new_leader_fetches_an_answered_write_that_it_lacks() {
    let mut script = script("vr", "{at: 1ms, kill: replica-0}");
    let write = script.write();
    script.answer(A, &write);
    script.take(B, &write);
    script.answer(C, &write);
    script.handle(A, PREPARE_OK);
    script.inbox(B).clear();
    script.run_for(70);
    assert_eq!(
        (script.read_key(1, 0, B).1, script.count(B, "view_changes")),
        (1, 1)
    );
}

#[test]
fn a_leader_that_is_cut_off_stops_serving_reads_with_its_lease() {
    let mut script = script("vr", "");
    script.skip(50);
    let read = script.request(READ, 1, 0, A);
    assert!(script.deliver(A, &read).is_empty());
}

#[test]
fn a_replica_that_was_cut_off_changes_no_view() {
    let mut script = script(
        "vr",
        "{at: 1ms, port_down: replica-2}, {at: 200ms, port_up: replica-2}",
    );
    script.run_for(300);
    assert_eq!(
        [A, B, C].map(|replica| script.count(replica, "view_changes")),
        [0; 3]
    );
}

#[test]
fn a_restarted_replica_copies_what_is_trimmed_and_can_then_lead() {
    let faults =
        "{at: 50ms, kill: replica-1}, {at: 60ms, restart: replica-1}, {at: 100ms, kill: replica-0}";
    let mut script = script("vr", faults);
    script.write();
    script.run_for(45);
    assert_eq!(script.count(A, "log_entries"), 0);
    script.run_for(140);
    assert_eq!(
        (script.read_key(1, 0, B).1, script.count(B, "keys_copied")),
        (1, 1)
    );
}

#[test]
fn under_harmonia_a_key_is_dirty_until_a_majority_has_executed_and_a_replica_that_is_behind_declines()
 {
    let mut script = script(
        "harmonia-vr",
        "{at: 1ms, pause: replica-2}, {at: 30ms, resume: replica-2}",
    );
    let write = script.write();
    script.answer(A, &write);
    script.answer(B, &write);
    script.take(C, &write);
    script.handle(A, PREPARE_OK);
    assert_eq!(
        (script.read(), script.fabric.counters()["dirty_reads"]),
        ((A, 1), 1)
    );

    script.run_for(29);
    script.skip(1);
    assert_eq!(script.read(), (B, 1));
    let read = script.request(READ, 1, 0, A);
    script.switch(&read);
    script.answer(C, &read);
    script.answer(A, &read);
    assert_eq!(
        (script.result(&read), script.count(C, "fast_reads_declined")),
        (Some(1), 1)
    );
}

#[test]
fn under_harmonia_a_new_switch_takes_no_write_while_a_replica_has_a_lease_for_the_old_one() {
    let mut script = script(
        "harmonia-vr",
        "{at: 1ms, pause: replica-2}, {at: 2ms, switch_down: 1ms}",
    );
    script.term = 2;
    for (wait, ordered) in [(40, 0), (30, 1)] {
        script.run_for(wait);
        script.write();
        assert_eq!(script.fabric.counters()["writes_ordered"], ordered);
    }
}

#[test]
fn swaps_that_are_open_together_each_return_the_one_before() {
    for protocol in netlr_protocols::PROTOCOLS
        .iter()
        .filter(|protocol| protocol.limits.has_swaps && protocol.max_replicas() > 1)
    {
        let mut script = script(protocol.name, "");
        script.flags = SWAP;
        script.prefix.retain(|_| protocol.name.ends_with("vr"));
        let swaps = [(); 3].map(|()| script.write());
        script.run_for(5);
        assert!(
            swaps.iter().all(|swap| script.result(swap).is_some()) && script.is_linearizable(),
            "{}",
            protocol.name
        );
    }
}
