//! The keys that describe several switches.

use crate::{LEAST, plan, swept};

#[test]
fn what_does_not_suit_the_switches_is_refused() {
    for (set, expected) in [
        (&["protocol=netcraq"][..], "`workload.keys`"),
        (
            &["protocol=netcraq", "workload={keys: 1k, value_size: 17}"],
            "`workload.value_size`",
        ),
        (
            &["protocol=netchain", "workload.keys=1k", "replicas=9"],
            "`netchain` runs at most 8",
        ),
        (
            &[
                "protocol=netchain",
                "workload.keys=1k",
                "topology.rack_size=2",
            ],
            "are a chain of switches",
        ),
        (&["topology={rack_size: 2, chain: 2}"], "not both"),
        (&["topology.rack_size=1", "replicas=15"], "17 switches"),
        (
            &["topology={chain: 2, clients_at: 2}"],
            "`switch-2` names no switch; the last is `switch-1`",
        ),
        (
            &["faults=[{at: 1s, kill: switch-1}]"],
            "there is only `switch-0`",
        ),
        (
            &["network.links={replica-3: 1G}"],
            "unknown link `replica-3`",
        ),
        (
            &["switch.budget=shared"],
            "needs a number for `switch.capacity`",
        ),
        (
            &["protocol=nice", "options.quorum=3", "options.copies=2"],
            "more than the 2 `copies`",
        ),
    ] {
        let error = plan(LEAST, set).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
    plan(LEAST, &["protocol=netcraq", "workload.keys=64Ki"]).unwrap();
}

#[test]
fn keys_with_commas_are_swept_together() {
    let experiment = plan(
        &format!("{LEAST}sweep: {{'replicas, clients': [2, 4]}}"),
        &[],
    )
    .unwrap();
    assert!(
        experiment
            .trials
            .iter()
            .map(|trial| (trial.settings.replicas, trial.settings.clients))
            .eq([(2, 2), (4, 4)])
    );
    let pairs = plan(
        &format!("{LEAST}sweep: {{'replicas, clients': [[2, 1], [4, 3]]}}"),
        &[],
    )
    .unwrap();
    assert!(
        pairs
            .trials
            .iter()
            .map(|trial| (trial.settings.replicas, trial.settings.clients))
            .eq([(2, 1), (4, 3)])
    );
}

#[test]
fn a_sweep_over_an_option_is_one_trial_for_a_protocol_without_it() {
    let experiment = plan(
        "{load.rate: 1, sweep: {options.access: [rac, rog], protocol: [nice, noob]}}",
        &[],
    )
    .unwrap();
    assert_eq!(swept(&experiment), ["n/a nice", "rac noob", "rog noob"]);
}

#[test]
fn a_key_that_has_no_effect_labels_no_trial() {
    for set in [
        &["sweep.topology.bandwidth=[1k, 1G]"][..],
        &[
            "protocol=netcraq",
            "workload.keys=9",
            "sweep.replica.capacity.reads=[1, 2]",
        ],
    ] {
        let experiment = plan(LEAST, set).unwrap();
        assert!(
            swept(&experiment) == ["n/a"]
                && experiment.notes.len() == 1
                && !experiment.trials[0].settings.is_emulated()
        );
    }
}

#[test]
fn a_claim_on_an_option_needs_a_trial_that_has_its_value() {
    let text = "{load.rate: 1, sweep: {options.access: [rac, rag], protocol: [nice, noob]}, claims: [{says: x, at_least: 1, of: {options.access: rog}}]}";
    assert!(
        plan(text, &[])
            .unwrap_err()
            .contains("no trial has `options.access: rog`")
    );
    plan(&text.replace("rog", "rag"), &[]).unwrap();
}
