//! Tests the generator and the recorder against a scripted server, in virtual time.

mod confidence;
mod fuzz;
mod outage;
mod search;
mod workloads;

use std::collections::{BTreeMap, HashSet};

use netlr_api::driver::Effect;
use netlr_api::wire::{self, Header};
use netlr_api::{Access, Cluster, Effects, Event, Message, Nanos, NodeId, StateMachine};
use netlr_checker::{Kind, NEVER, Operation};
use netlr_loadgen::{
    Ending, Generator, Measurement, OUT_OF_IDS, Recorder, Sample, Seed, fill_value, percentile,
};
use netlr_plan::units::{MICROSECOND, MILLISECOND, SECOND};
use netlr_plan::{Clock, Document, Experiment, Overrides, Settings};
use netlr_protocols::PROTOCOLS;

/// Returns the settings of a small default trial, with the overrides in `set`.
fn settings(set: &[&str]) -> Settings {
    let document = Document::parse(
        "test",
        "{protocol: cr, clients: 1, load: {rate: 10k, warmup: 0s, duration: 1s}}",
    )
    .unwrap();
    let overrides = Overrides {
        set: set.iter().map(ToString::to_string).collect(),
        scale: 1.0,
    };
    Experiment::plan(&document, &overrides, Clock::Real, PROTOCOLS)
        .unwrap()
        .trials
        .remove(0)
        .settings
}

/// Everything that one client sent and recorded.
struct ClientRun {
    /// The time, the header and the value of each request.
    sent: Vec<(Nanos, Header, Vec<u8>)>,
    measurement: Measurement,
    history: Vec<Operation>,
    counters: BTreeMap<&'static str, u64>,
}

/// The replies to one request: the time at which each arrives, and whether it is a refusal.
type Answers = Vec<(Nanos, bool)>;

fn answer_promptly(now: Nanos, _: &Header) -> Answers {
    vec![(now + 100 * MICROSECOND, false)]
}

fn cluster(settings: &Settings) -> Cluster {
    let Settings {
        replicas, clients, ..
    } = *settings;
    Cluster {
        keys: 1,
        topology: Default::default(),
        gateways: 0,
        replicas,
        clients,
        groups: 1,
        slots: 8,
        sequence_numbers: 16,
        value_size: settings.workload.value_size,
        queue: 1,
        heartbeat: SECOND,
        lease: SECOND,
        timeout: settings.load.timeout_ns,
        options: Default::default(),
        attachments: Vec::new(),
    }
}

/// Runs one client against `server`. `wake_time` maps the time of an event to the time at which the
/// client handles it, so that a test can make the client late.
fn drive(
    settings: &Settings,
    index: u16,
    mut server: impl FnMut(Nanos, &Header) -> Answers,
    wake_time: impl Fn(Nanos) -> Nanos,
) -> ClientRun {
    let cluster = cluster(settings);
    let mut generator = Generator::new(
        settings,
        &cluster,
        index,
        Seed(settings.seed),
        Default::default(),
    );
    let mut sent = Vec::new();
    let mut replies = BTreeMap::<(Nanos, usize), (Header, Vec<u8>)>::new();
    let mut effects = Effects::default();
    let mut now = 0;
    while let Some(tick) = generator.next_tick() {
        match replies.first_entry().filter(|reply| reply.key().0 <= tick) {
            Some(reply) => {
                now = wake_time(reply.key().0.max(now));
                let (header, body) = reply.remove();
                generator.handle(
                    now,
                    Event::Message(Message {
                        from: NodeId(1),
                        header: &header,
                        body: &body,
                    }),
                    &mut effects,
                );
            }
            None => {
                now = wake_time(tick.max(now));
                generator.handle(now, Event::Tick, &mut effects);
            }
        }
        for effect in effects.iter() {
            let Effect::Send {
                header: &header,
                body: value,
                ..
            } = effect
            else {
                panic!("a client only sends")
            };
            sent.push((now, header, value.to_vec()));
            for (copy, (at, refused)) in server(now, &header).into_iter().enumerate() {
                let op = if refused {
                    wire::REFUSED
                } else {
                    header.op + 1
                };
                let size = if op == wire::READ_REPLY {
                    cluster.value_size.of(header.key.get())
                } else {
                    0
                };
                let mut stored = vec![0; size];
                fill_value(&mut stored, header.key.get(), 0);
                replies.insert(
                    (at, sent.len() * 8 + copy),
                    (Header { op, ..header }, stored),
                );
            }
        }
        effects.clear();
    }
    let mut recorder = Recorder::new(settings);
    for sample in &generator.output.samples {
        recorder.record(sample);
    }
    ClientRun {
        sent,
        measurement: recorder.finish(),
        counters: generator.counters().into_iter().collect(),
        history: generator.output.history,
    }
}

fn run(set: &[&str], server: impl FnMut(Nanos, &Header) -> Answers) -> ClientRun {
    drive(&settings(set), 0, server, |due| due)
}

impl ClientRun {
    fn latency(&self, percent: f64) -> Nanos {
        percentile(&self.measurement.totals().all, percent).0
    }

    /// Returns the numbers of operations that succeeded, timed out and failed.
    fn counts(&self) -> [u64; 3] {
        let totals = self.measurement.totals();
        assert_eq!(totals.all.len(), totals.scheduled);
        [totals.ok, totals.timed_out, totals.failed]
    }
}

fn assert_near(value: f64, expected: f64, share: f64) {
    assert!(
        (value - expected).abs() <= expected * share,
        "{value} is not within {share} of {expected}"
    );
}

const CONSTANT: &str = "load.arrivals=constant";

#[test]
fn the_warm_up_is_paced_like_the_rest_and_not_measured() {
    let client = run(&[CONSTANT, "load.warmup=500ms"], answer_promptly);
    assert!(
        client
            .sent
            .iter()
            .zip(0..)
            .all(|((at, ..), index)| *at == index * 100 * MICROSECOND)
    );
    assert_eq!(
        (client.sent.len(), client.counts()),
        (15_000, [10_000, 0, 0])
    );
}

#[test]
fn poisson_gaps_are_exponential_from_the_start() {
    let client = run(&["load.duration=10s"], answer_promptly);
    let gaps: Vec<Nanos> = client
        .sent
        .windows(2)
        .map(|pair| pair[1].0 - pair[0].0)
        .collect();
    assert_near(gaps.len() as f64, 100_000.0, 0.01);
    for means in [0.5, 1.0, 3.0] {
        let longer = gaps
            .iter()
            .filter(|gap| **gap as f64 > means * 100e3)
            .count();
        assert_near(longer as f64 / gaps.len() as f64, f64::exp(-means), 0.04);
    }
    assert_near(
        client
            .sent
            .iter()
            .filter(|(at, ..)| *at < 50 * MILLISECOND)
            .count() as f64,
        500.0,
        0.15,
    );
}

#[test]
fn a_frozen_server_shows_in_the_upper_percentiles() {
    let client = run(&[CONSTANT, "load.timeout=1s"], |now, _| {
        vec![(if now < SECOND / 2 { now + 1000 } else { SECOND }, false)]
    });
    assert_eq!(
        (client.sent.len(), client.counts(), client.latency(49.0)),
        (10_000, [10_000, 0, 0], 1000)
    );
    assert_near(client.latency(75.0) as f64, 250e6, 0.002);
    assert_near(client.latency(99.0) as f64, 490e6, 0.002);
    assert_eq!(client.measurement.totals().harness_fault(0), None);
}

#[test]
fn failures_and_timeouts_rank_at_the_timeout() {
    let client = run(&[CONSTANT], |now, header| match header.request.get() % 4 {
        0 => vec![],
        1 => vec![(now + 1, true)],
        _ => answer_promptly(now, header),
    });
    assert_eq!(client.counts(), [5000, 2500, 2500]);
    assert_near(client.latency(0.0) as f64, 100e3, 0.001);
    assert_near(client.latency(51.0) as f64, 100e6, 0.001);
    assert!(!client.measurement.holds());
}

#[test]
fn a_second_or_late_reply_changes_no_outcome() {
    let client = run(
        &[CONSTANT, "load.timeout=1ms"],
        |now, header| match header.request.get() {
            1..=100 => vec![(now + 10, false), (now + 20, false)],
            101..=200 => vec![(now + MILLISECOND, false)],
            _ => answer_promptly(now, header),
        },
    );
    assert_eq!(
        (client.counts(), client.counters["extra_replies"]),
        ([9900, 100, 0], 200)
    );
}

#[test]
fn a_generator_that_oversleeps_makes_the_trial_invalid() {
    let asleep = |from: Nanos, length: Nanos| {
        let client = drive(&settings(&[CONSTANT]), 0, answer_promptly, |due| {
            if (from..from + length).contains(&due) {
                from + length
            } else {
                due
            }
        });
        (client.measurement.totals(), client.counts())
    };
    let (totals, counts) = asleep(SECOND / 2, 50 * MILLISECOND);
    assert_eq!(counts, [10_000, 0, 0]);
    assert_near(percentile(&totals.send_lag, 99.0).0 as f64, 40e6, 0.01);
    assert_near(percentile(&totals.from_send, 99.0).0 as f64, 100e3, 0.001);
    assert!(totals.harness_fault(0).unwrap().contains("ran late"));

    let (totals, counts) = asleep(SECOND / 2, 300 * MILLISECOND);
    assert_eq!(counts.iter().sum::<u64>(), 10_000);
    assert!(
        totals
            .harness_fault(0)
            .unwrap()
            .contains("too late to send 2001 requests")
    );
    assert!(
        asleep(SECOND / 2, 12 * MILLISECOND)
            .0
            .harness_fault(0)
            .is_some()
    );
    assert_eq!(asleep(SECOND / 2, 2 * MILLISECOND).0.harness_fault(0), None);
}

#[test]
fn the_harness_may_lose_one_packet_in_a_thousand() {
    let totals = run(&[CONSTANT], answer_promptly).measurement.totals();
    assert_eq!(
        [10, 11].map(|drops| totals.harness_fault(drops).is_some()),
        [false, true]
    );
}

#[test]
fn retries_are_evenly_spaced_new_writes() {
    let client = run(
        &[
            CONSTANT,
            "load.rate=1",
            "load.retries=3",
            "workload.write_ratio=1",
        ],
        |now, header| {
            if header.request == 3 {
                answer_promptly(now, header)
            } else {
                vec![]
            }
        },
    );
    assert_eq!(
        client
            .sent
            .iter()
            .map(|(at, ..)| at / MILLISECOND)
            .collect::<Vec<_>>(),
        [0, 25, 50]
    );
    assert_eq!(
        client
            .sent
            .iter()
            .map(|(.., value)| value)
            .collect::<HashSet<_>>()
            .len(),
        3
    );
    assert_near(client.latency(50.0) as f64, 50.1e6, 0.001);
    let mut history: Vec<_> = client
        .history
        .iter()
        .map(|op| (op.value, op.kind, op.end))
        .collect();
    history.sort_by_key(|(value, ..)| *value);
    assert_eq!(
        history,
        [
            (1, Kind::Write, NEVER),
            (2, Kind::Write, NEVER),
            (3, Kind::Write, 50_100_000)
        ]
    );
}

#[test]
fn a_write_fails_once_every_attempt_is_refused_and_leaves_no_history() {
    let client = run(
        &[
            CONSTANT,
            "load.rate=1",
            "load.retries=2",
            "workload.write_ratio=1",
        ],
        |now, _| vec![(now + 5, true)],
    );
    assert_eq!(
        client.sent.iter().map(|(at, ..)| *at).collect::<Vec<_>>(),
        [0, 33_333_334, 66_666_668]
    );
    assert_eq!((client.counts(), client.history.len()), ([0, 0, 1], 0));
}

#[test]
fn a_closed_loop_keeps_its_concurrency_and_its_limit() {
    assert_eq!(
        run(&["load.concurrency=4"], answer_promptly).counts(),
        [40_000, 0, 0]
    );
    assert_eq!(
        run(&["load.concurrency=4"], |_, _| vec![]).counts(),
        [0, 40, 0]
    );
    let limited = run(
        &["load.concurrency=4", "load.client_limit=5k"],
        answer_promptly,
    );
    assert_near(limited.counts()[0] as f64, 5000.0, 0.002);
    assert_near(limited.latency(99.0) as f64, 100e3, 0.001);
}

#[test]
fn each_client_has_streams_of_its_own() {
    let both = settings(&["clients=2", "workload.write_ratio=1"]);
    let [first, second, again] =
        [0, 1, 0].map(|index| drive(&both, index, answer_promptly, |due| due).sent);
    assert_eq!(first, again);
    assert_near((first.len() + second.len()) as f64, 10_000.0, 0.03);
    let values: HashSet<_> = first
        .iter()
        .chain(&second)
        .map(|(.., value)| &value[..4])
        .collect();
    assert_eq!(values.len(), first.len() + second.len());
    assert!(
        first
            .iter()
            .zip(&second)
            .all(|(a, b)| a.0 != b.0 && a.1.key != b.1.key)
    );
}

#[test]
fn the_workload_has_its_ratio_size_and_keys() {
    for (set, ratio) in [
        ("workload.write_ratio=30%", 0.3),
        ("load.write_rate=1k", 0.1),
    ] {
        let client = run(
            &[
                set,
                "load.duration=5s",
                "workload.value_size=101",
                "workload.keys=3",
            ],
            answer_promptly,
        );
        let writes: Vec<_> = client
            .sent
            .iter()
            .filter(|(_, header, _)| header.op == wire::WRITE)
            .collect();
        assert_near(writes.len() as f64 / client.sent.len() as f64, ratio, 0.04);
        assert!(writes.iter().all(|(.., value)| value.len() == 101));
        assert_eq!(
            client
                .sent
                .iter()
                .map(|(_, header, _)| header.key.get())
                .collect::<HashSet<_>>(),
            [1, 2, 3].into()
        );
    }
    assert!(
        run(&["workload.distribution=hot"], answer_promptly)
            .sent
            .iter()
            .all(|(_, header, _)| header.key == 1)
    );
}

#[test]
fn zipf_keys_fit_the_law_at_any_exponent() {
    for exponent in [0.0, 0.5, 0.99, 1.0, 1.2, 2.0] {
        let client = run(
            &[
                "workload.keys=100M",
                &format!("workload.distribution.zipf={exponent}"),
                "load.rate=100k",
            ],
            answer_promptly,
        );
        // The weight of the first 1,000 keys is summed exactly, and that of the rest is an
        // integral.
        let weight = |keys: f64| {
            let rest = |to: f64| {
                if exponent == 1.0 {
                    to.ln()
                } else {
                    to.powf(1.0 - exponent) / (1.0 - exponent)
                }
            };
            (1..=keys.min(1000.0) as u32)
                .map(|key| f64::from(key).powf(-exponent))
                .sum::<f64>()
                + rest(keys.max(1000.0) + 0.5)
                - rest(1000.5)
        };
        for keys in [1.0, 2.0, 100.0, 1e5, 5e7, 1e8] {
            let seen = client
                .sent
                .iter()
                .filter(|(_, header, _)| (1.0..=keys).contains(&header.key.get().into()))
                .count();
            let share = seen as f64 / client.sent.len() as f64;
            let expected = weight(keys) / weight(1e8);
            assert!(
                (share - expected).abs() < 0.006,
                "exponent {exponent}, {keys} keys: {share}, not {expected}"
            );
        }
    }
}

#[test]
fn a_latency_of_any_length_is_recorded() {
    let mut recorder = Recorder::new(&settings(&["load.timeout=700h"]));
    let length = 600 * 3600 * SECOND;
    recorder.record(&Sample {
        due: 0,
        sent: 0,
        ended: length,
        access: Access::Read,
        ending: Ending::Ok,
    });
    assert_near(
        recorder.finish().totals().all.max() as f64,
        length as f64,
        0.001,
    );
}

#[test]
fn a_long_run_has_no_more_intervals_than_a_short_one() {
    for (duration, intervals) in [("10ms", 50), ("5s", 50), ("100s", 1000), ("10h", 720)] {
        let measurement = Recorder::new(&settings(&[
            "load.rate=1",
            &format!("load.duration={duration}"),
        ]))
        .finish();
        assert_eq!(measurement.intervals.len(), intervals, "{duration}");
    }
}

#[test]
fn merged_clients_give_percentiles_of_all_their_operations() {
    let mut sum = run(&[CONSTANT, "load.rate=9k"], answer_promptly).measurement;
    sum.merge(
        &run(&[CONSTANT, "load.rate=1k"], |now, _| {
            vec![(now + 50 * MILLISECOND, false)]
        })
        .measurement,
    );
    assert_near(percentile(&sum.totals().all, 90.0).0 as f64, 100e3, 0.001);
    assert_near(percentile(&sum.totals().all, 90.1).0 as f64, 50e6, 0.001);
}

#[test]
fn a_growing_queue_does_not_hold_though_nothing_times_out() {
    let with_service_time = |each: Nanos, stall: Nanos| {
        let mut free = 0;
        run(&[CONSTANT], move |now, header| {
            free = free.max(now) + each + if header.request == 7000 { stall } else { 0 };
            vec![(free, false)]
        })
    };
    let overloaded = with_service_time(101 * MICROSECOND, 0);
    assert_eq!(
        (overloaded.counts(), overloaded.measurement.holds()),
        ([10_000, 0, 0], false)
    );
    assert!(with_service_time(99 * MICROSECOND, 0).measurement.holds());
    assert!(
        with_service_time(50 * MICROSECOND, 40 * MILLISECOND)
            .measurement
            .holds()
    );
}

#[test]
fn a_closed_loop_stops_when_its_request_ids_run_out() {
    let settings = settings(&["load={concurrency: 1, duration: 1h}"]);
    let mut generator = Generator::new(
        &settings,
        &cluster(&settings),
        0,
        Seed(1),
        Default::default(),
    );
    generator.requests_left = 3;
    while let Some(now) = generator.next_tick() {
        generator.handle(now, Event::Tick, &mut Effects::default());
    }
    assert_eq!(generator.output.samples.len(), 3);
    assert!(generator.counters().contains(&(OUT_OF_IDS, 1)));
}
