//! Tests of Archon with three replicas. Each schedule of docs/archon.md breaks the protocol without
//! its repair, and passes with it.

use netlr_api::wire::{READ, WRITE};

use crate::script::{A, B, C, Packet, Script};

fn write(script: &mut Script, key: u32, replicas: &[u16]) -> Packet {
    script.extra = 0;
    let write = script.request(WRITE, key, 0, A);
    script.switch(&write);
    replicas
        .iter()
        .for_each(|replica| drop(script.answer(*replica, &write)));
    write
}

/// Reads `key` at the replica `first` and then at the next one. Returns the value, if the read
/// completes.
fn read(script: &mut Script, key: u32, first: u16) -> Option<u32> {
    script.extra = first;
    let read = script.request(READ, key, 0, A);
    script.switch(&read);
    [first, (first + 1) % 3]
        .into_iter()
        .for_each(|replica| drop(script.answer(replica, &read)));
    script.result(&read)
}

fn needs_its_repair(
    keys: &str,
    both: &[(&str, &str)],
    printed: &[(&str, &str)],
    schedule: fn(&mut Script),
) {
    for (edits, is_regular) in [([both, printed].concat(), false), (both.to_vec(), true)] {
        let mut script = Script::edited("archon", 3, keys, &edits);
        schedule(&mut script);
        assert_eq!(script.is_regular(), is_regular);
    }
}

#[test]
fn a_read_returns_the_newest_of_its_replies_and_a_write_is_answered_once() {
    let mut script = Script::new("archon", 3);
    let first = write(&mut script, 1, &[A, B, C]);
    let second = write(&mut script, 1, &[A, B]);
    assert_eq!(
        [B, C].map(|first| read(&mut script, 1, first)),
        [Some(2); 2]
    );
    assert_eq!(
        [first, second].map(|write| script.replies(&write).len()),
        [1, 1]
    );
}

#[test]
fn it_is_regular_and_not_linearizable() {
    let mut script = Script::new("archon", 3);
    write(&mut script, 1, &[A]);
    assert_eq!(
        [A, B].map(|first| read(&mut script, 1, first)),
        [Some(1), Some(0)]
    );
    assert!(script.is_regular() && !script.is_linearizable());
}

#[test]
fn a_reused_slot_keeps_another_keys_value() {
    let one_slot = ("PLACE hdr.message.slot[15:0]", "PLACE 0");
    needs_its_repair(
        "",
        &[one_slot],
        &[("md.answered == md.source", "false")],
        |script| {
            write(script, 2, &[A, B, C]);
            assert_eq!(read(script, 2, A), Some(1));
            read(script, 1, A).unwrap();
        },
    );
}

#[test]
fn a_duplicated_reply_counts_twice() {
    let count = (
        "tally.answered | md.source",
        "tally.answered | (tally.answered + 1)",
    );
    needs_its_repair("", &[], &[count], |script| {
        let write = write(script, 1, &[]);
        let acknowledgement = script.answer(A, &write);
        script.switch(&acknowledgement[0]);
        read(script, 1, B).unwrap();
    });
}

#[test]
fn a_switch_restart_resets_the_versions() {
    let no_epochs = [
        ("hdr.body.epoch >= epoch", "true"),
        ("hdr.body.epoch != version.epoch || ", ""),
    ];
    needs_its_repair(
        "faults: [{at: 1ms, switch_down: 1ms}]",
        &[],
        &no_epochs,
        |script| {
            (0..2).for_each(|_| drop(write(script, 1, &[A, B, C])));
            script.run_for(5);
            script.term = 2;
            write(script, 1, &[A, B]);
            read(script, 1, B).unwrap();
        },
    );
}

#[test]
fn a_replica_that_comes_back_empty_breaks_the_overlap() {
    for catches_up in [false, true] {
        let faults = "faults: [{at: 1ms, kill: replica-1}, {at: 2ms, restart: replica-1}]";
        let mut script = Script::with(
            "archon",
            3,
            &format!("{faults}, options: {{catch_up: {catches_up}}}"),
        );
        let write = write(&mut script, 1, &[A, B]);
        script.take(C, &write);
        script.run_for(20);
        script.term = 2;
        assert_eq!(read(&mut script, 1, B), Some(catches_up.into()));
    }
}
