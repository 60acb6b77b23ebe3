//! Tests of which trials a plot or a claim selects.

use netlr_plan::{Clock, Test};

use crate::{plan, plan_on};

const SWEEP: &str = "load: {rate: 10k}\nsweep: {replicas: [3, 1, 2], protocol: [netlr, cr]}\n";

/// The terms of a case: each a trial, and the trial that it is divided by.
type Case = Vec<(usize, Option<usize>)>;

/// Each claim's scope, and its cases.
fn placed(claim: &str, set: &[&str]) -> Vec<(String, Vec<Case>)> {
    let experiment = plan(&format!("{SWEEP}claims: [{{says: so, {claim}}}]"), set).unwrap();
    let cases = |claim: &netlr_plan::Claim| {
        claim
            .cases
            .iter()
            .map(|case| case.iter().map(|term| (term.trial, term.over)).collect())
            .collect()
    };
    experiment
        .claims
        .iter()
        .map(|claim| (claim.scope.clone(), cases(claim)))
        .collect()
}

#[test]
fn a_shape_gets_a_verdict_for_each_protocol_with_its_points_in_order() {
    let line = |trials: [usize; 3]| vec![trials.map(|trial| (trial, None)).to_vec()];
    assert_eq!(
        placed("rises: replicas", &[]),
        [
            ("netlr".into(), line([2, 4, 0])),
            ("cr".into(), line([3, 5, 1]))
        ]
    );
}

#[test]
fn a_ratio_pairs_trials_that_differ_in_nothing_else() {
    let claim = "of: {protocol: netlr}, over: {protocol: cr}, about: 2";
    let pairs = [(0, Some(1)), (2, Some(3)), (4, Some(5))];
    assert_eq!(placed(claim, &[])[0].1, pairs.map(|pair| vec![pair]));
    assert_eq!(
        placed(&format!("{claim}, average: true"), &[])[0].1,
        [pairs]
    );
    assert_eq!(placed(&format!("{claim}, per: replicas"), &[]).len(), 3);
}

#[test]
fn scale_moves_selectors_and_bounds_on_rates_with_the_trials() {
    let text = "protocol: cr\nsweep: {load.rate: [5k, 10k]}\nclaims: [{says: so, of: {load.rate: 1e4}, at_least: 9k}]";
    let claim = plan_on(Clock::Real, text, &[], 0.5)
        .unwrap()
        .claims
        .remove(0);
    assert_eq!(
        claim.test,
        Test::Bounds {
            at_least: Some(4500.0),
            at_most: None
        }
    );
    assert_eq!((claim.cases.len(), claim.cases[0][0].trial), (1, 1));
}

#[test]
fn a_bound_on_latency_is_not_tested_at_another_scale() {
    let text = "protocol: cr\nload.rate: 1k\nclaims: [{says: so, metric: p50_us, at_most: 100us}]";
    let test = |scale| {
        plan_on(Clock::Real, text, &[], scale)
            .unwrap()
            .claims
            .remove(0)
            .test
    };
    assert!(matches!(
        (test(1.0), test(0.1)),
        (Test::Bounds { .. }, Test::Needs(_))
    ));
}

#[test]
fn what_set_has_removed_is_not_testable_and_not_plotted() {
    let text = format!("{SWEEP}plots: [{{x: replicas}}]\nclaims: [{{says: so, flat: replicas}}]");
    let experiment = plan(&text, &["replicas=2"]).unwrap();
    assert!(experiment.plots.is_empty() && matches!(experiment.claims[0].test, Test::Needs(_)));
}

#[test]
fn a_claim_or_a_plot_that_cannot_be_placed_is_refused_with_its_line() {
    for (text, message) in [
        ("claims: [{says: so}]", "a claim needs a test"),
        ("claims: [{about: 1}]", "says"),
        ("claims: [{says: so, about: 1, flat: replicas}]", "split it"),
        (
            "claims: [{says: so, flat: replica}]",
            "did you mean `replicas`?",
        ),
        ("claims: [{says: so, about: 1, metric: p99}]", "p99_us"),
        ("claims: [{says: so, about: 1, metric: p99_us}]", "unit"),
        (
            "claims: [{says: so, about: 1, of: {replicas: 9}}]",
            "no trial has `replicas: 9`",
        ),
        (
            "claims: [{says: so, about: 1, over: {replicas: [1, 2]}}]",
            "fits several trials",
        ),
        (
            "claims: [{says: so, at_least: 1, within: 5%}]",
            "means nothing beside `at_least`",
        ),
        (
            "claims: [{says: so, of: {protocol: cr}, below: {protocol: cr}}]",
            "at least 2 trials",
        ),
        (
            "claims: [{says: so, of: {replicas: [1, 2]}, linear: replicas}]",
            "at least 3 trials",
        ),
        ("claims: [{says: so, recovers: 1s}]", "needs `faults`"),
        (
            "faults: [{at: 4s, kill: replica-0}]\nclaims: [{says: so, recovers: 1s}]",
            "lasts past this time",
        ),
        ("claims: [{says: so, at_least: 5, at_most: 1}]", "swap them"),
        (
            "claims: [{says: so, at_most: 5us}]",
            "the `metric` is `goodput_rps`",
        ),
        (
            "claims: [{says: so, about: 1, over: {protocol: cr}}]",
            "by itself",
        ),
        ("plots: [{y: p99_us}]", "`x`"),
        ("plots: [{x: time, y: retries}]", "over `time`"),
    ] {
        let place = format!("test.yaml:{}:", 2 + text.lines().count());
        for set in [&[][..], &["seed=2"]] {
            let error = plan(&format!("{SWEEP}{text}"), set).unwrap_err();
            assert!(
                error.starts_with(&place) && error.contains(message),
                "{text}: {error}"
            );
        }
    }
}

#[test]
fn a_newcomers_mistakes_get_a_mend_and_no_wild_guess() {
    for (more, expected) in [
        (
            "claims: [{says: x, below: 200us}]",
            "for a bound, use `at_least` or `at_most`",
        ),
        (
            "claims: [{says: x, metric: recovery_ms, at_most: 1s}]",
            "needs trials with `faults`",
        ),
        ("plots: [{x: replicas}]", "`replicas` is not swept; add it"),
        (
            "plots: [{x: time, y: throughput}]",
            "the valid ones are goodput_rps",
        ),
        (
            "plots: [{x: time, y: [p50_us, p99_us]}]",
            "it takes one metric",
        ),
        (
            "faults: [{at: 1s, crash: replica-0}]",
            "the valid ones are port_down",
        ),
    ] {
        let error = crate::plan(&format!("{}{more}", crate::LEAST), &[]).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}
