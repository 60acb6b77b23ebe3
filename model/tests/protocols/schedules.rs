//! The schedules in docs/netlr.md that break NetLR as the paper prints it. Each runs on the printed
//! algorithm and on the repaired one.

use netlr_api::wire::{READ, WRITE_REPLY};

use crate::script::{A, B, C, Script};

fn breaks_only_the_printed_algorithm(schedule: fn(&mut Script)) {
    for (protocol, linearizable) in [("netlr-paper", false), ("netlr", true)] {
        let mut script = Script::new(protocol, 2);
        schedule(&mut script);
        assert_eq!(script.is_linearizable(), linearizable, "{protocol}");
    }
}

#[test]
fn a_write_overtakes_a_read() {
    breaks_only_the_printed_algorithm(|script| {
        let read = script.request(READ, 1, 0, A);
        script.switch(&read);
        let write = script.write();
        script.apply_silently(B, &write);
        script.answer(B, &read);
        script.read();
    });
}

#[test]
fn an_early_commit_clears_the_mark() {
    breaks_only_the_printed_algorithm(|script| {
        let first = script.write();
        let second = script.write();
        script.answer(A, &first);
        script.apply_silently(A, &second);
        script.take(B, &second);
        script.answer(B, &first);
        (0..3).for_each(|_| _ = script.read());
    });
}

#[test]
fn one_acknowledgement_counts_twice() {
    breaks_only_the_printed_algorithm(|script| {
        let write = script.write();
        script.take(B, &write);
        let ack = script.answer(A, &write).remove(0);
        script.switch(&ack);
        (0..2).for_each(|_| _ = script.read());
    });
}

#[test]
fn a_dead_replicas_acknowledgement_counts() {
    // The test needs three replicas, so that an acknowledgement can still arrive after the number
    // of live replicas has dropped.
    for (protocol, linearizable) in [("netlr-paper", false), ("netlr", true)] {
        let mut script = Script::with(protocol, 3, "faults: [{at: 1ms, port_down: replica-0}]");
        let write = script.write();
        script.answer(A, &write);
        script.take(B, &write);
        let late = script.take(C, &write);
        script.run_for(20);
        script
            .deliver(C, &late)
            .iter()
            .for_each(|ack| script.switch(ack));
        (0..2).for_each(|_| _ = script.read());
        assert_eq!(script.is_linearizable(), linearizable, "{protocol}");
    }
}

#[test]
fn a_resent_write_is_applied_again() {
    breaks_only_the_printed_algorithm(|script| {
        let first = script.write();
        script.run_for(1);
        let second = script.write();
        script.switch(&first);
        script.answer(A, &second);
        script.answer(B, &second);
        script.run_for(1);
        script.read();
    });
}

#[test]
fn an_overtaken_write_is_never_answered() {
    for (protocol, replies) in [("netlr-paper", vec![]), ("netlr", vec![WRITE_REPLY])] {
        let mut script = Script::new(protocol, 2);
        let first = script.write();
        let second = script.write();
        script.answer(A, &second);
        script.run_for(1);
        assert_eq!(
            (script.replies(&first), script.replies(&second)),
            (replies, vec![WRITE_REPLY]),
            "{protocol}"
        );
    }
}

#[test]
fn the_printed_algorithm_drops_a_colliding_write_silently() {
    let mut script = Script::new("netlr-paper", 2);
    script.write();
    let other = script.request(netlr_api::wire::WRITE, 2, 0, A);
    script.switch(&other);
    assert_eq!((script.replies(&other), script.inbox(A).len()), (vec![], 1));
}
