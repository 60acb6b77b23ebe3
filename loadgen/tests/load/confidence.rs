//! Tests how often the confidence intervals contain a known true value.

use netlr_api::{Access, Nanos};
use netlr_loadgen::{
    Batches, Bounds, Ending, Measurement, Recorder, Rng, Sample, Seed, goodput_bounds,
};
use netlr_plan::units::SECOND;
use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};

use crate::{answer_promptly, run, settings};

const RUNS: u64 = 200;
const MEAN_GAP_NS: f64 = 50e3;

/// Measures one second of Poisson arrivals. `latency` gets each operation's due time and the gap
/// before it.
fn measure(seed: u64, latency: impl FnMut(&mut Rng, f64, f64) -> f64) -> Measurement {
    measure_at(MEAN_GAP_NS, seed, latency)
}

fn measure_at(
    mean_gap: f64,
    seed: u64,
    mut latency: impl FnMut(&mut Rng, f64, f64) -> f64,
) -> Measurement {
    let mut recorder = Recorder::new(&settings(&[]));
    let mut rng = Seed(seed).rng();
    let mut due = 0.0;
    loop {
        let gap = mean_gap * rng.sample::<f64, _>(Exp1);
        due += gap;
        if due >= SECOND as f64 {
            return recorder.finish();
        }
        let sent = due as Nanos;
        let ended = (due + latency(&mut rng, due, gap)) as Nanos;
        recorder.record(&Sample {
            due: sent,
            sent,
            ended,
            access: Access::Read,
            ending: Ending::Ok,
        });
    }
}

/// Asserts that enough intervals contain `truth`. Half of them must also be narrower than `widest`
/// times `truth`, so that wide intervals cannot pass by their width alone.
#[track_caller]
fn assert_covers(intervals: impl Iterator<Item = Bounds>, truth: f64, widest: f64) {
    let intervals: Vec<Bounds> = intervals.collect();
    let share = |test: &dyn Fn(&Bounds) -> bool| {
        intervals.iter().filter(|bounds| test(bounds)).count() as f64 / intervals.len() as f64
    };
    let covered = share(&|bounds| (bounds.low..=bounds.high).contains(&truth));
    let narrow = share(&|bounds| bounds.high - bounds.low < widest * truth);
    println!("{truth}: {covered} covered, {narrow} narrow");
    assert!(
        covered >= 0.91 && narrow >= 0.5,
        "{truth}: {covered} hold it, and {narrow} are narrow"
    );
}

fn percentiles(runs: &[Measurement], repeats: usize, percent: f64) -> impl Iterator<Item = Bounds> {
    runs.chunks(repeats)
        .map(move |repeats| Batches::new(repeats, None).bounds(percent).unwrap())
}

#[test]
fn independent_latencies_are_covered() {
    let log_normal = |rng: &mut Rng, _, _| 100e3 * rng.sample::<f64, _>(StandardNormal).exp();
    let runs: Vec<_> = (0..RUNS).map(|seed| measure(seed, log_normal)).collect();
    for (percent, deviations, widest) in [
        (50.0, 0.0f64, 0.06),
        (99.0, 2.326_348, 0.16),
        (99.9, 3.090_232, 0.5),
    ] {
        assert_covers(
            percentiles(&runs, 1, percent),
            100e3 * deviations.exp(),
            widest,
        );
    }
    assert_covers(
        runs.iter()
            .map(|run| goodput_bounds(&[run], &settings(&[]).load).unwrap()),
        1e9 / MEAN_GAP_NS,
        0.04,
    );
}

#[test]
fn a_ramp_or_a_burst_does_not_widen_the_interval_of_goodput() {
    for (shape, truth) in [
        ("load.ramp={to: 5k}", 3000.0),
        ("load.burst={rate: 9k, every: 250ms}", 4200.0),
    ] {
        let bounds = |seed| {
            let set = [
                "load.rate=1k",
                "load.warmup=50ms",
                shape,
                &format!("seed={seed}"),
            ];
            goodput_bounds(
                &[&run(&set, answer_promptly).measurement],
                &settings(&set).load,
            )
            .unwrap()
        };
        assert_covers((0..RUNS).map(bounds), truth, 0.1);
    }
}

#[test]
fn the_latencies_of_a_queue_are_covered_though_each_depends_on_the_last() {
    // The time in an M/M/1 queue is exponential.
    let mean_gap = 10e3;
    let service = 7e3;
    let load = 0.7;
    let queue = |seed| {
        let mut last: f64 = 0.0;
        measure_at(mean_gap, seed, move |rng, _, gap| {
            last = (last - gap).max(0.0) + service * rng.sample::<f64, _>(Exp1);
            last
        })
    };
    let runs: Vec<_> = (0..RUNS).map(queue).collect();
    for (percent, widest) in [(50.0, 0.1), (99.0, 0.4)] {
        let truth = -service / (1.0 - load) * (1.0 - percent / 100.0f64).ln();
        assert_covers(percentiles(&runs, 1, percent), truth, widest);
    }
}

#[test]
fn repeats_that_differ_widen_the_interval() {
    let run = |seed| {
        let level = 100e3
            * (0.1
                * Seed(seed)
                    .derive("level", 0u8)
                    .rng()
                    .sample::<f64, _>(StandardNormal))
            .exp();
        measure(seed, move |rng, _, _| {
            level * (0.3 * rng.sample::<f64, _>(StandardNormal)).exp()
        })
    };
    assert_covers(
        percentiles(&(0..2 * RUNS).map(run).collect::<Vec<_>>(), 4, 50.0),
        100e3,
        0.4,
    );
}

#[test]
fn too_few_operations_set_no_upper_end() {
    let run = measure(1, |rng, _, _| 100e3 * rng.sample::<f64, _>(Exp1));
    let batches = Batches::new([&run], None);
    assert!(
        batches.bounds(99.9).unwrap().high.is_finite()
            && batches.bounds(99.999).unwrap().high.is_infinite()
    );
    assert_eq!(Batches::new([&run], Some(Access::Write)).bounds(50.0), None);
}

#[test]
fn a_lasting_change_is_unsteady_and_a_passing_stall_is_not() {
    let slow_in = |from: f64, to: f64| {
        measure(
            1,
            |_, due, _| if (from..to).contains(&due) { 3e6 } else { 1e6 },
        )
    };
    assert!(slow_in(0.0, 0.3e9).is_unsteady());
    assert!(!slow_in(0.4e9, 0.45e9).is_unsteady());
}

#[test]
fn a_closed_loop_that_collapses_is_unsteady() {
    let server = |now, header: &_| {
        if now < 650_000_000 {
            answer_promptly(now, header)
        } else {
            vec![]
        }
    };
    let collapsed = run(&["load.concurrency=2"], server).measurement;
    assert!(collapsed.nearly_all_succeeded() && collapsed.is_unsteady());
    assert!(
        !run(&["load.rate=50"], answer_promptly)
            .measurement
            .is_unsteady()
    );
}
