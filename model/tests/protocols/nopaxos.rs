//! Tests of NOPaxos, with A as the first leader and B as the next.

use netlr_api::wire::READ;

use crate::script::{A, B, C, Packet, Script};

fn script(faults: &str) -> Script {
    Script::with(
        "nopaxos",
        3,
        &format!("membership: {{lease: 50ms}}, faults: [{faults}]"),
    )
}

fn read(script: &mut Script) -> Packet {
    let read = script.request(READ, 1, 0, A);
    script.switch(&read);
    read
}

#[test]
fn a_request_needs_a_majority_with_the_leader_in_it() {
    for (order, results) in [
        ([B, C, A], [None, None, Some(1)]),
        ([A, C, B], [None, Some(1), Some(1)]),
    ] {
        let mut script = script("");
        let write = script.write();
        assert_eq!(
            order.map(|replica| (script.answer(replica, &write), script.result(&write)).1),
            results
        );
    }
}

#[test]
fn the_leader_reads_a_write_that_is_not_yet_in_its_store() {
    let mut script = script("");
    let write = script.write();
    let read = read(&mut script);
    for replica in [A, B] {
        script.answer(replica, &write);
        script.answer(replica, &read);
    }
    assert_eq!(
        (script.result(&read), script.count(A, "writes_applied")),
        (Some(1), 0)
    );
}

#[test]
fn a_gap_is_filled_from_any_replica_that_has_the_request() {
    for lacking in [[A, B], [B, C]] {
        let mut script = script("");
        let write = script.write();
        let read = read(&mut script);
        lacking
            .into_iter()
            .for_each(|replica| drop(script.take(replica, &write)));
        script.run_for(5);
        assert_eq!(
            (
                script.result(&write),
                script.result(&read),
                script.count(A, "no_ops")
            ),
            (Some(1), Some(1), 0)
        );
    }
}

#[test]
fn a_no_op_replaces_a_request_that_came_late_and_outlasts_the_leader() {
    let mut script = script("{at: 40ms, kill: replica-0}");
    let write = script.write();
    let first = read(&mut script);
    let [_, late, _] = [A, B, C].map(|replica| script.take(replica, &write));
    script.run_for(30);
    assert_eq!(
        (script.result(&first), script.count(A, "no_ops")),
        (Some(0), 1)
    );
    script.deliver(B, &late);
    script.run_for(80);
    let second = read(&mut script);
    script.run_for(5);
    assert_eq!(
        (script.result(&second), script.count(B, "view_changes")),
        (Some(0), 1)
    );
}

#[test]
fn a_new_session_begins_a_view_with_the_same_leader_and_loses_no_request() {
    let mut script = script("{at: 5ms, switch_down: 1ms}");
    script.write();
    script.run_for(10);
    script.term = 2;
    let read = read(&mut script);
    let write = script.write();
    script.run_for(10);
    assert_eq!(
        [&read, &write].map(|request| script.result(request)),
        [Some(1), Some(3)]
    );
    assert_eq!(
        [A, B, C].map(|replica| script.count(replica, "view_changes")),
        [1; 3]
    );
}

/// If the old answer counted, the write would complete although only the leader has it.
#[test]
fn an_answer_from_before_a_restart_does_not_count_with_the_leaders_from_after() {
    let mut script = script("{at: 1ms, kill: replica-1}, {at: 2ms, restart: replica-1}");
    let write = script.write();
    let [late, _] = [A, C].map(|replica| script.take(replica, &write));
    script.answer(B, &write);
    script.run_for(8);
    script
        .deliver(A, &late)
        .iter()
        .for_each(|packet| script.switch(packet));
    assert_eq!(
        (script.replies(&write).len(), script.result(&write)),
        (2, None)
    );
    script.run_for(20);
    assert_eq!(script.result(&write), Some(1));
}
