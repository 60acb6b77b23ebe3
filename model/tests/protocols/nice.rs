//! Tests of the ring's two-phase commit, with three nodes that all hold every key.

use netlr_api::wire::{READ, WRITE};

use crate::script::{A, B, Script};

const PREPARE: u8 = 20;
const PREPARED: u8 = 21;
const COMMIT: u8 = 22;

/// Lets the primary commit a put. Returns the primary, and the secondaries, which have not received
/// the commit yet.
fn commit_alone(script: &mut Script) -> (u16, Vec<u16>) {
    script.run_for(5);
    let put = script.request(WRITE, 1, 0, A);
    script.switch(&put);
    let mut primary = A;
    if script.answer(A, &put)[0].header.op == WRITE {
        primary = script.holder(&put);
        script.answer(primary, &put);
    }
    let others: Vec<u16> = (0..3).filter(|node| *node != primary).collect();
    for other in &others {
        script.handle(*other, PREPARE);
        script.handle(primary, PREPARED);
    }
    (primary, others)
}

#[test]
fn a_get_waits_at_a_secondary_until_the_put_commits() {
    let mut script = Script::new("noob", 3);
    let (primary, others) = commit_alone(&mut script);
    assert_eq!(script.read_key(1, 0, primary).1, 1);
    let get = script.request(READ, 1, 0, others[0]);
    script.switch(&get);
    assert!(script.answer(others[0], &get).is_empty());
    script.handle(others[0], COMMIT);
    assert_eq!(script.result(&get), Some(1));
}

#[test]
fn a_put_that_only_a_dead_primary_committed_is_finished() {
    let (primary, _) = commit_alone(&mut Script::new("noob", 3));
    for (finishes, value) in [(false, 0), (true, 1)] {
        let keys = format!(
            "options.finish_puts: {finishes}, membership.lease: 50ms, faults: [{{at: 6ms, kill: replica-{primary}}}]"
        );
        let mut script = Script::with("noob", 3, &keys);
        let (_, others) = commit_alone(&mut script);
        assert_eq!(script.read_key(1, 0, primary).1, 1);
        others.iter().for_each(|other| script.inbox(*other).clear());
        script.skip(1);
        script.run_for(150);
        assert_eq!(
            script.read_key(1, 0, if primary == A { B } else { A }).1,
            value
        );
        assert_eq!(script.is_linearizable(), finishes);
    }
}
