//! Tests the time to recover, on trials whose losses are scripted.

use netlr_api::{Access, Nanos};
use netlr_loadgen::{Ending, Outage, Recorder, Sample, Seed};
use netlr_plan::units::{MICROSECOND, MILLISECOND};
use rand::RngExt;

use crate::settings;

const KILL: &str = "{at: 1s, kill: replica-1}";

/// Returns the outage of a 4 s trial. `is_lost` decides the fate of each operation from its due
/// time in milliseconds.
fn outage(
    rate: Nanos,
    faults: &str,
    more: &[&str],
    mut is_lost: impl FnMut(f64) -> bool,
) -> Outage {
    let faults = format!("faults=[{faults}]");
    let settings = settings(&[&["load.duration=4s", &faults], more].concat());
    let mut recorder = Recorder::new(&settings);
    for due in (0..4 * rate).map(|index| index * 1000 * MILLISECOND / rate) {
        let lost = is_lost(due as f64 / 1e6);
        let latency = if lost {
            settings.load.timeout_ns
        } else {
            100 * MICROSECOND
        };
        let ending = if lost { Ending::TimedOut } else { Ending::Ok };
        recorder.record(&Sample {
            due,
            sent: due,
            ended: due + latency,
            access: Access::Read,
            ending,
        });
    }
    recorder.finish().outage(&settings).unwrap()
}

#[test]
fn faults_that_disturb_nothing_take_no_time_however_they_are_placed() {
    for second in ["1s", "1001ms", "1050ms", "1200ms", "2s", "3999ms"] {
        let faults = format!("{KILL}, {{at: {second}, restart: replica-1}}");
        assert_eq!(
            outage(1000, &faults, &[], |_| false),
            Outage::Ended(0),
            "{second}"
        );
    }
}

#[test]
fn an_outage_counts_from_the_fault_that_began_it() {
    let faults = format!("{KILL}, {{at: 1050ms, kill: replica-2}}");
    for (lost, expected_ms) in [
        (1000.0..1030.5, 30),
        (1000.0..1090.5, 90),
        (1050.0..1090.5, 40),
    ] {
        let found = outage(1000, &faults, &[], |time| lost.contains(&time));
        assert_eq!(found, Outage::Ended(expected_ms * MILLISECOND), "{lost:?}");
    }
}

#[test]
fn a_share_that_is_lost_for_good_passes_for_recovered_only_by_a_rare_chance() {
    let mut misses = Vec::new();
    for share in [0.5, 0.125, 0.03] {
        for seed in 0..500 {
            let mut rng = Seed(seed).rng();
            // Every operation is lost at first. The lower loss that follows must not look like the
            // end of the outage.
            let found = outage(200, KILL, &[], |time| {
                time >= 1000.0 && (time < 1100.0 || rng.random_bool(share))
            });
            if matches!(found, Outage::Ended(_)) {
                misses.push((share, seed));
            }
        }
    }
    // The rule for the end of an outage allows one mistake in a thousand.
    assert!(misses.len() <= 4, "{misses:?}");
}

#[test]
fn a_few_slow_operations_after_each_fault_are_not_one_long_outage() {
    let faults = format!("{KILL}, {{at: 2s, restart: replica-1}}");
    let is_lost = |time| [1000.0, 1150.0, 1300.0, 2000.0, 2001.0, 2002.0].contains(&time);
    assert_eq!(
        outage(1000, &faults, &[], is_lost),
        Outage::Ended(300 * MILLISECOND)
    );
}

#[test]
fn usual_loss_is_no_outage_but_more_of_it_is() {
    let lossy = ["network.loss=1%"];
    for seed in 0..100 {
        let mut rng = Seed(seed).rng();
        assert_eq!(
            outage(300, KILL, &lossy, |_| rng.random_bool(0.005)),
            Outage::Ended(0),
            "seed {seed}"
        );
        let worse = outage(2000, KILL, &lossy, |time| {
            rng.random_bool(if time < 1000.0 { 0.01 } else { 0.04 })
        });
        assert!(!matches!(worse, Outage::Ended(_)), "seed {seed}: {worse:?}");
    }
}
