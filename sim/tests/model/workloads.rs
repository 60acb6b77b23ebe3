//! Tests mixed workloads on whole protocols, and the counters that make a trial invalid.

use netlr_checker::Verdict;
use netlr_loadgen::{CROWDING, OVERDUE_US};
use netlr_model::{BACKLOG_US, CPU_WAIT_US};

use crate::{run, settings};

#[test]
fn mixed_sizes_inserts_and_read_modify_writes_survive_a_rejoin() {
    for protocol in ["netlr", "cr", "hermes", "harmonia"] {
        let settings = settings(&[
            &format!("protocol={protocol}"),
            "workload={keys: 500, insert_ratio: 5%, rmw_ratio: 20%, distribution: latest}",
            "workload.value_size={min: 8, max: 3000, spread: log_uniform}",
            "load={rate: 2k, retries: 2}",
            "faults=[{at: 200ms, kill: replica-1}, {at: 700ms, restart: replica-1}]",
        ]);
        let mut run = run(settings.clone());
        assert_eq!(
            run.check(&settings),
            Some(Verdict::Linearizable),
            "{protocol}"
        );
        assert_eq!(run.counters["client-0"]["damaged_replies"], 0, "{protocol}");
        assert!(
            run.counters["replica-1"]["keys_copied"] > 100,
            "{protocol}: {:?}",
            run.counters
        );
    }
}

#[test]
fn a_harness_that_is_out_of_cpu_or_sends_in_bunches_makes_a_trial_invalid() {
    let settings = settings(&["load={warmup: 0s, duration: 1s}"]);
    let fault = |counter: &str, count: u64| {
        let mut run = run(settings.clone());
        run.counters
            .get_mut("client-0")
            .unwrap()
            .add(counter, count);
        run.harness_fault(&settings)
    };
    for (counter, slight, grave, reason) in [
        (
            CPU_WAIT_US,
            200_000,
            600_000,
            "client-0 waited for a core, for 60% of the time",
        ),
        (BACKLOG_US, 50_000, 200_000, "client-0 could not keep up"),
        (
            OVERDUE_US,
            50_000,
            200_000,
            "client-0 left its workers idle",
        ),
        (CROWDING[1], 2000, 20_000, "the requests left in bunches"),
    ] {
        assert_eq!(fault(counter, slight), None);
        assert!(fault(counter, grave).unwrap().contains(reason));
    }
}
