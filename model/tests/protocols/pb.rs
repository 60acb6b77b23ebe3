//! Tests of primary-backup, with A as the first primary.

use netlr_api::wire::{READ, WRITE_REPLY};

use crate::script::{A, B, C, Script};

const ACK: u8 = 20;

#[test]
fn a_write_shows_once_every_backup_has_acknowledged_it() {
    let mut script = Script::new("pb", 3);
    let write = script.write();
    assert_eq!(script.answer(A, &write).len(), 2);
    for (backup, value, replies) in [(B, 0, 0), (C, 1, 1)] {
        script.answer(backup, &write);
        script.handle(A, ACK);
        assert_eq!(
            (script.read().1, script.replies(&write).len()),
            (value, replies)
        );
    }
}

#[test]
fn a_lost_update_is_sent_again_only_to_its_backup() {
    let mut script = Script::new("pb", 3);
    let write = script.write();
    script.answer(A, &write);
    script.take(C, &write);
    script.run_for(50);
    assert_eq!(
        (script.replies(&write), script.count(A, "writes_resent")),
        (vec![WRITE_REPLY], 1)
    );
}

/// If the new primary ignored the write, a read could miss it, and the next failure could bring it
/// back.
#[test]
fn a_new_primary_takes_a_write_that_only_another_backup_has() {
    let faults = "faults: [{at: 1ms, kill: replica-0}, {at: 100ms, kill: replica-1}]";
    let mut script = Script::with("pb", 3, &format!("membership: {{lease: 50ms}}, {faults}"));
    let write = script.write();
    script.answer(A, &write);
    script.take(B, &write);
    script.run_for(80);
    assert_eq!(script.read_key(1, 0, B).1, 1);
    script.run_for(100);
    assert_eq!(
        (script.read_key(1, 0, C).1, script.replies(&write)),
        (1, vec![])
    );
}

#[test]
fn a_new_primary_serves_its_last_write_only_when_the_others_have_it() {
    let faults = "faults: [{at: 1ms, kill: replica-0}, {at: 45ms, pause: replica-2}, {at: 75ms, resume: replica-2}]";
    let mut script = Script::with("pb", 3, &format!("membership: {{lease: 50ms}}, {faults}"));
    let write = script.write();
    script.answer(A, &write);
    script.take(C, &write);
    script.run_for(60);
    let read = script.request(READ, 1, 0, B);
    script.switch(&read);
    script.run_for(10);
    assert_eq!(script.result(&read), None);
    script.run_for(20);
    assert_eq!(
        (script.result(&read), script.count(C, "keys_copied")),
        (Some(1), 1)
    );
}

#[test]
fn under_harmonia_a_backup_that_is_ahead_passes_a_fast_read_to_the_primary() {
    let mut script = Script::new("harmonia-pb", 3);
    let read = script.request(READ, 1, 0, A);
    script.switch(&read);
    let write = script.write();
    script.answer(A, &write);
    script.answer(B, &write);
    script.answer(B, &read);
    script.answer(A, &read);
    assert_eq!(
        (script.result(&read), script.count(B, "fast_reads_declined")),
        (Some(0), 1)
    );
}
