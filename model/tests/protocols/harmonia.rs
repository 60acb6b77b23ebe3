//! Tests of each rule of `harmonia.p4`, and of the checks at the replicas. C is the tail.

use netlr_api::wire::{READ, REFUSED, WRITE, WRITE_REPLY};

use crate::script::{A, B, C, Packet, Script};

fn readers(script: &mut Script, key: u32) -> Vec<u16> {
    let mut readers: Vec<u16> = (0..3).map(|_| script.read_key(key, 0, C).0).collect();
    readers.sort();
    readers
}

/// Sends a write of `key`. All keys use the same slot in each of the three stages, so they collide.
fn write(script: &mut Script, key: u32) -> Packet {
    let request = script.request(WRITE, key, 0, A);
    script.switch(&request);
    request
}

#[test]
fn a_key_is_read_at_the_tail_until_its_last_write_has_completed() {
    let mut script = Script::new("harmonia", 3);
    assert_eq!(readers(&mut script, 1), [A, B, C]);
    let writes = [script.write(), script.write()];
    for (write, expected) in writes.iter().zip([[C; 3], [A, B, C]]) {
        [A, B, C]
            .iter()
            .for_each(|replica| drop(script.answer(*replica, write)));
        assert_eq!(
            (script.replies(write), readers(&mut script, 1)),
            (vec![WRITE_REPLY], expected.to_vec())
        );
    }
}

#[test]
fn colliding_keys_take_the_next_stage_until_all_are_full() {
    let mut script = Script::new("harmonia", 3);
    let writes = [1, 2, 3, 4].map(|key| write(&mut script, key));
    assert_eq!(
        writes.each_ref().map(|write| script.replies(write)),
        [vec![], vec![], vec![], vec![REFUSED]]
    );
    assert_eq!([1, 2, 3].map(|key| readers(&mut script, key)), [[C; 3]; 3]);
    assert_eq!(readers(&mut script, 4), [A, B, C]);
}

#[test]
fn a_replica_passes_on_a_fast_read_that_a_write_has_overtaken() {
    let mut script = Script::new("harmonia", 3);
    let read = script.request(READ, 1, 0, C);
    script.switch(&read);
    assert_eq!(script.holder(&read), B);
    let write = script.write();
    script.answer(A, &write);
    script.answer(B, &write);
    script.answer(B, &read);
    script.answer(C, &read);
    assert_eq!(
        (script.result(&read), script.count(B, "fast_reads_declined")),
        (Some(0), 1)
    );
}

#[test]
fn the_head_refuses_a_write_that_a_later_one_has_overtaken() {
    let mut script = Script::new("harmonia", 3);
    let first = write(&mut script, 1);
    let second = write(&mut script, 2);
    script.answer(A, &second);
    script.answer(A, &first);
    assert_eq!(script.replies(&first), [REFUSED]);
}

#[test]
fn lost_writes_that_fill_the_table_are_flushed_out() {
    let mut script = Script::with("harmonia", 3, "switch: {slots: 3}");
    for key in 1..=3 {
        let lost = write(&mut script, key);
        script.take(A, &lost);
    }
    let refused = write(&mut script, 4);
    script.run_for(5);
    let again = write(&mut script, 4);
    script.run_for(5);
    assert_eq!(
        [script.replies(&refused), script.replies(&again)],
        [[REFUSED], [WRITE_REPLY]]
    );
}

#[test]
fn after_a_switch_restart_reads_go_to_the_tail_until_a_write_completes() {
    let mut script = Script::with("harmonia", 3, "faults: [{at: 5ms, switch_down: 5ms}]");
    script.run_for(30);
    script.term = 2;
    assert_eq!(readers(&mut script, 2), [C; 3]);
    script.write();
    script.run_for(5);
    assert_eq!(readers(&mut script, 2), [A, B, C]);
}
