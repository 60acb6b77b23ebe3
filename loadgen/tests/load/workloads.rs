//! Tests YCSB's distributions and mixes, traces, value sizes, and rates that change.

use std::collections::{BTreeMap, HashSet, VecDeque};

use netlr_api::{Nanos, wire};
use netlr_loadgen::{CROWDING, OVERDUE_US, Trace};
use netlr_plan::units::{MICROSECOND, MILLISECOND, SECOND};

use crate::{CONSTANT, ClientRun, answer_promptly, assert_near, drive, run, settings};

fn keys(client: &ClientRun, op: u8) -> Vec<u32> {
    client
        .sent
        .iter()
        .filter(|(_, header, _)| header.op == op)
        .map(|(_, header, _)| header.key.get())
        .collect()
}

fn share(keys: &[u32], wanted: impl Fn(u32) -> bool) -> f64 {
    keys.iter().filter(|key| wanted(**key)).count() as f64 / keys.len() as f64
}

#[test]
fn ycsb_zipfian_has_the_hot_keys_of_ycsb_itself() {
    let keys = keys(
        &run(&["workload.ycsb=c", "load.rate=300k"], answer_promptly),
        wire::READ,
    );
    // These are the shares that YCSB's CoreWorkload gives to its hottest of 1,000 records. A plain
    // Zipf distribution over 1,000 records would give the first one 13%.
    for (record, expected) in [
        (144, 0.0388),
        (610, 0.0203),
        (213, 0.0165),
        (679, 0.0122),
        (10, 0.0096),
    ] {
        assert_near(share(&keys, |key| key == record + 1), expected, 0.06);
    }
    assert_eq!(share(&keys, |key| (1..=1000).contains(&key)), 1.0);
}

#[test]
fn a_hotspot_has_its_share_of_keys_and_of_operations() {
    let hotspot = "workload={keys: 100, distribution: {hotspot: {keys: 10%, operations: 70%}}}";
    let keys = keys(
        &run(&[hotspot, "load.rate=50k"], answer_promptly),
        wire::READ,
    );
    assert_near(share(&keys, |key| key <= 10), 0.7, 0.02);
    assert_near(share(&keys, |key| key > 55), 0.15, 0.05);
}

#[test]
fn inserts_are_new_keys_and_latest_follows_them() {
    let settings = settings(&["workload.ycsb=d", "clients=2", "load.rate=100k"]);
    let clients = [0, 1].map(|client| drive(&settings, client, answer_promptly, |due| due));
    let inserted = clients
        .each_ref()
        .map(|client| keys(client, wire::WRITE))
        .concat();
    assert_near(inserted.len() as f64, 5000.0, 0.05);
    assert_eq!(
        inserted
            .iter()
            .filter(|key| **key > 1000)
            .collect::<HashSet<_>>()
            .len(),
        inserted.len()
    );

    // The inserts in flight, each with the time at which it is answered.
    let mut unanswered = VecDeque::new();
    let mut known = HashSet::<u32>::from_iter(1..=1000);
    let mut newest = 1000;
    let weight = |rank: usize| (rank as f64).powf(-0.99);
    let mut hits = 0.0;
    let mut expected = 0.0;
    let mut total = (1..=1000).map(weight).sum::<f64>();
    for (now, header, _) in &clients[0].sent {
        while let Some((_, key)) = unanswered.pop_front_if(|(answered, _)| *answered <= *now) {
            known.insert(key);
            newest = key;
            total += weight(known.len());
        }
        if header.op == wire::WRITE {
            unanswered.push_back((now + 100_000, header.key.get()));
        } else {
            assert!(known.contains(&header.key.get()));
            hits += f64::from(header.key.get() == newest);
            expected += 1.0 / total;
        }
    }
    assert_near(hits, expected, 0.05);
}

#[test]
fn a_read_modify_write_is_one_operation_of_two_round_trips() {
    let client = run(
        &[
            CONSTANT,
            "load.rate=1k",
            "workload={write_ratio: 0, rmw_ratio: 100%}",
        ],
        answer_promptly,
    );
    assert_eq!(keys(&client, wire::READ), keys(&client, wire::WRITE));
    assert_eq!(
        (client.counts(), client.history.len()),
        ([1000, 0, 0], 2000)
    );
    assert_near(client.latency(50.0) as f64, 200e3, 0.001);

    let no_writes = |now, header: &wire::Header| {
        if header.op == wire::WRITE {
            vec![]
        } else {
            answer_promptly(now, header)
        }
    };
    assert_eq!(
        run(
            &[CONSTANT, "workload={write_ratio: 0, rmw_ratio: 100%}"],
            no_writes
        )
        .counts(),
        [0, 10_000, 0]
    );
}

#[test]
fn each_key_keeps_a_size_from_its_spread() {
    for (spread, median) in [("uniform", 505.0), ("log_uniform", 100.0)] {
        let workload = format!(
            "workload={{keys: 5k, write_ratio: 50%, value_size: {{min: 10, max: 1000, spread: {spread}}}}}"
        );
        let client = run(&[&workload, CONSTANT], answer_promptly);
        assert_eq!(client.counts(), [10_000, 0, 0]);
        let mut sizes = BTreeMap::new();
        for (_, header, value) in client
            .sent
            .iter()
            .filter(|(_, header, _)| header.op == wire::WRITE)
        {
            assert_eq!(
                *sizes.entry(header.key.get()).or_insert(value.len() as u32),
                value.len() as u32
            );
        }
        let sizes: Vec<u32> = sizes.into_values().collect();
        assert_near(share(&sizes, |size| f64::from(size) < median), 0.5, 0.06);
        assert_eq!(share(&sizes, |size| (10..=1000).contains(&size)), 1.0);
    }
}

#[test]
fn a_rate_ramps_steps_and_bursts() {
    for (shape, quarters) in [
        ("load.ramp={to: 50k}", [3750.0, 6250.0, 8750.0, 11_250.0]),
        ("load.ramp={to: 2k}", [2250.0, 1750.0, 1250.0, 750.0]),
        (
            "load.ramp={to: 40k, steps: 2}",
            [2500.0, 2500.0, 10_000.0, 10_000.0],
        ),
        (
            "load.burst={rate: 110k, every: 500ms, length: 50ms}",
            [2500.0, 7500.0, 2500.0, 7500.0],
        ),
    ] {
        for (arrivals, within) in [(CONSTANT, 0.002), ("load.arrivals=poisson", 0.1)] {
            let settings = settings(&[shape, arrivals, "load.warmup=1s"]);
            let client = drive(&settings, 0, answer_promptly, |due| due);
            for (quarter, expected) in (4..).zip(quarters) {
                let sent = client
                    .sent
                    .iter()
                    .filter(|(at, ..)| at / (SECOND / 4) == quarter)
                    .count();
                assert_near(sent as f64, expected, within);
            }
            assert_near(
                settings.load.mean_rate().unwrap(),
                quarters.iter().sum(),
                1e-9,
            );
        }
    }
}

#[test]
fn requests_that_leave_in_bunches_are_counted_as_crowded() {
    let crowding = |period: u64| {
        let client = drive(&settings(&[]), 0, answer_promptly, |due| {
            due.next_multiple_of(period)
        });
        client.counters[CROWDING[1]] as f64 / client.counters[CROWDING[0]] as f64
    };
    assert_near(crowding(50 * MICROSECOND), 1.0, 0.02);
    // For a Poisson count with mean m, the mean square divided by the mean is m + 1.
    assert_near(crowding(4 * MILLISECOND), 41.0 / 11.0, 0.05);
}

#[test]
fn a_stall_in_the_warm_up_crowds_nothing() {
    let client = drive(&settings(&["load.warmup=1s"]), 0, answer_promptly, |due| {
        due.max(90 * MILLISECOND)
    });
    assert_eq!(client.counters[CROWDING[1]], client.counters[CROWDING[0]]);
}

#[test]
fn a_closed_loop_counts_the_time_that_it_stalled() {
    let overdue = |stall: std::ops::Range<Nanos>| {
        let settings = settings(&["load.concurrency=7", "clients=2"]);
        let wake_time = |due| if stall.contains(&due) { stall.end } else { due };
        drive(&settings, 1, answer_promptly, wake_time).counters[OVERDUE_US] as f64
    };
    assert_eq!(overdue(0..500 * MICROSECOND), 0.0);
    assert_near(overdue(0..400 * MILLISECOND), 400e3, 0.001);
    // The test's replies have no arrival timestamps, so a worker is due again only once it has
    // timed out.
    assert_near(overdue(500 * MILLISECOND..2 * SECOND), 400e3, 0.001);
}

#[test]
fn a_trace_is_read_no_further_than_needed_and_its_errors_have_a_line() {
    let read = |text: &str, most| {
        let mut workload = settings(&[]).workload;
        Trace::read(text.as_bytes(), most, &mut workload).map(|_| workload)
    };
    let text = "0,a,1,0,7,get,0\r\n\n0,a,1,40,7,SET,60\n1,b,c,3,900,7,gets,0\n1,b,c,3,0,7,delete,0\nbroken";
    let workload = read(text, 4).unwrap();
    assert_eq!((workload.keys, workload.write_ratio), (2, 0.5));
    assert_eq!(
        (workload.value_size.min, workload.value_size.max),
        (40, 900)
    );
    for (text, line, cause) in [
        (text, 6, "expected time, key"),
        ("0;a;1;1.000;7;get;0", 1, "no mark between thousands"),
        ("0,a,1,0,7,scan,0", 1, "`scan` is not one of"),
        ("0,,1,0,7,get,0", 1, "key is empty"),
        (&"0,a,1,0,7,get,0 ".repeat(5000), 1, "must be under"),
        ("", 1, "no request"),
    ] {
        let error = read(text, 5).unwrap_err();
        assert!(error.0 == line && error.1.contains(cause), "{error:?}");
    }
}

#[test]
fn a_trace_from_a_spreadsheet_is_the_same_trace() {
    let read = |text: &str| {
        let mut workload = settings(&[]).workload;
        format!(
            "{:?} {workload:?}",
            Trace::read(text.as_bytes(), 9, &mut workload).unwrap()
        )
    };
    let clean = "0,a,1,100,7,set,60\n1,b,1,2000,7,get,0\n2,a,1,100,7,get,0\n";
    let quoted = clean
        .lines()
        .map(|line| format!("\"{}\"\r\n", line.replace(',', "\",\"")))
        .collect();
    for saved in [
        quoted,
        format!(
            "sep=;\nTime;Key;Key size;Value size;Client;Operation;TTL\n{};;;;;;\n",
            clean.replace(',', ";")
        ),
        clean.replace(',', "\t").replace('\n', "\r"),
        clean.replace('\n', ",\n").replace(",0,\n", ",\n"),
        clean.replace("00,", "00.0,").replace("get", "GET"),
    ] {
        assert_eq!(read(&saved), read(clean), "{saved}");
    }
}
