//! Tests of Hermes, message by message.

use netlr_api::wire::{READ, WRITE, WRITE_REPLY};

use crate::script::{A, B, C, Packet, Script};

const INV: u8 = 16;
const ACK: u8 = 17;
const VAL: u8 = 18;

fn ask(script: &mut Script, op: u8, replica: u16) -> Packet {
    let request = script.request(op, 1, 0, replica);
    script.switch(&request);
    script.answer(replica, &request);
    request
}

#[test]
fn a_read_of_an_invalid_key_waits_for_the_validation() {
    let mut script = Script::new("hermes", 3);
    let write = ask(&mut script, WRITE, A);
    script.handle(B, INV);
    let waiting = ask(&mut script, READ, B);
    let early = ask(&mut script, READ, C);
    assert_eq!(
        (script.result(&waiting), script.result(&early)),
        (None, Some(0))
    );
    script.handle(A, ACK);
    assert!(script.replies(&write).is_empty());
    script.handle(C, INV);
    script.handle(A, ACK);
    assert_eq!(
        (script.replies(&write), script.result(&waiting)),
        (vec![WRITE_REPLY], None)
    );
    script.handle(B, VAL);
    assert_eq!(script.result(&waiting), Some(1));
}

#[test]
fn an_invalidation_that_overtakes_a_validation_stands_for_it() {
    let mut script = Script::new("hermes", 2);
    ask(&mut script, WRITE, A);
    script.handle(B, INV);
    let read = ask(&mut script, READ, B);
    script.handle(A, ACK);
    ask(&mut script, WRITE, A);
    script.handle(B, INV);
    assert_eq!(script.result(&read), Some(1));
}

#[test]
fn concurrent_writes_both_succeed_and_the_higher_replica_wins() {
    let mut script = Script::new("hermes", 3);
    let high = ask(&mut script, WRITE, C);
    let low = ask(&mut script, WRITE, A);
    script.run_for(5);
    assert_eq!(
        [script.replies(&high), script.replies(&low)],
        [[WRITE_REPLY]; 2]
    );
    assert_eq!(
        [A, B, C].map(|replica| script.read_key(1, 0, replica).1),
        [1; 3]
    );
}

#[test]
fn a_key_whose_validation_was_lost_is_replayed() {
    let mut script = Script::new("hermes", 2);
    ask(&mut script, WRITE, A);
    script.handle(B, INV);
    script.handle(A, ACK);
    script.inbox(B).clear();
    let read = ask(&mut script, READ, B);
    script.run_for(20);
    assert_eq!(
        (script.result(&read), script.count(B, "writes_replayed")),
        (Some(1), 1)
    );
}

#[test]
fn a_dead_coordinators_write_is_finished_by_a_replica_that_has_it() {
    let mut script = Script::with(
        "hermes",
        3,
        "membership: {lease: 50ms}, faults: [{at: 1ms, kill: replica-0}]",
    );
    ask(&mut script, WRITE, A);
    script.handle(B, INV);
    script.inbox(C).clear();
    let read = ask(&mut script, READ, B);
    script.run_for(45);
    assert_eq!(script.result(&read), None);
    script.run_for(25);
    assert_eq!(
        (script.result(&read), script.read_key(1, 0, C).1),
        (Some(1), 1)
    );
}
