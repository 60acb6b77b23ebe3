//! Tests the verdicts on claims, using trials with given latencies.

use std::fs;

use netlr_report::{Folder, Outcome};

use crate::{Built, build};

const YES: &str = "reproduced";
const NO: &str = "not reproduced";
const CLOSE: &str = "too close to call";
const UNTESTED: &str = "not testable here";

fn verdict(built: &Built) -> &'static str {
    let csv = built.file("claims.csv");
    assert_eq!(csv.lines().count(), 2, "{csv}");
    [YES, NO, CLOSE, UNTESTED]
        .into_iter()
        .find(|verdict| csv.contains(&format!(",{verdict},")))
        .unwrap()
}

/// Each trial's median in microseconds, for 1, 2 and 4 replicas. With 0, most operations are lost.
fn judge(test: &str, medians: [u64; 3]) -> Built {
    let text = format!(
        "sweep: {{replicas: [1, 2, 4]}}\nclaims: [{{says: So., cause: Because., metric: p50_us, {test}}}]"
    );
    build(&text, |index| match medians[index] {
        0 => [vec![None; 90], vec![Some(1); 10]].concat(),
        median => vec![Some(median); 100],
    })
}

#[test]
fn each_test_can_hold_and_can_fail() {
    let first = "of: {replicas: 1}";
    for (test, holds, fails) in [
        ("about: 100us", [91, 100, 109], [91, 100, 111]),
        ("about: 100us, within: 1%", [100, 100, 100], [98, 100, 100]),
        (
            "about: 100us, average: true",
            [50, 100, 150],
            [50, 100, 190],
        ),
        ("at_least: 50us", [51, 100, 900], [49, 100, 900]),
        ("at_least: 50us, at_most: 60us", [51, 55, 59], [51, 55, 61]),
        (
            &format!("{first}, over: {{replicas: 4}}, about: 2x"),
            [200, 1, 100],
            [100, 1, 200],
        ),
        (
            &format!("{first}, below: {{replicas: [2, 4]}}"),
            [100, 103, 200],
            [100, 101, 200],
        ),
        (
            &format!("{first}, above: {{replicas: [2, 4]}}"),
            [100, 97, 20],
            [100, 20, 100],
        ),
        ("flat: replicas", [100, 109, 101], [100, 111, 101]),
        ("rises: replicas", [100, 99, 103], [100, 100, 101]),
        ("rises: replicas", [100, 200, 199], [100, 200, 150]),
        ("falls: replicas", [100, 50, 50], [50, 50, 100]),
        ("linear: replicas", [100, 200, 400], [100, 300, 350]),
        ("linear: replicas", [300, 400, 600], [100, 100, 100]),
    ] {
        assert_eq!(
            [holds, fails].map(|medians| verdict(&judge(test, medians))),
            [YES, NO],
            "{test}"
        );
    }
}

#[test]
fn a_lower_bound_decides_only_what_it_can() {
    for (test, medians, expected) in [
        ("of: {replicas: 1}, below: {replicas: 2}", [5, 0, 5], YES),
        ("of: {replicas: 1}, below: {replicas: 2}", [0, 5, 5], NO),
        (
            "of: {replicas: 1}, below: {replicas: 2}",
            [0, 0, 5],
            UNTESTED,
        ),
        ("about: 100ms", [0, 0, 0], UNTESTED),
        ("at_most: 1ms", [5, 5, 0], NO),
        ("flat: replicas", [0, 0, 0], UNTESTED),
        ("flat: replicas", [5, 5, 0], NO),
        ("rises: replicas", [5, 10, 0], YES),
        ("rises: replicas", [5, 0, 0], UNTESTED),
    ] {
        assert_eq!(
            verdict(&judge(test, medians)),
            expected,
            "{test} on {medians:?}"
        );
    }
}

#[test]
fn a_cause_is_given_only_where_the_claim_fails() {
    let failed = judge("flat: replicas", [100, 100, 200]).file("report.html");
    assert!(failed.contains("Because.") && failed.contains("Counters of replicas"));
    assert!(
        !judge("flat: replicas", [100; 3])
            .file("report.html")
            .contains("Because.")
    );
}

#[test]
fn no_claim_rests_on_an_invalid_or_a_missing_trial() {
    for is_missing in [false, true] {
        let built = judge("flat: replicas", [100; 3]);
        let name = "trials/002-cr/trial.json";
        let mut record: serde_json::Value = serde_json::from_str(&built.file(name)).unwrap();
        record["invalid"] = "late".into();
        match is_missing {
            true => fs::remove_file(built.folder.path().join(name)).unwrap(),
            false => fs::write(built.folder.path().join(name), record.to_string()).unwrap(),
        }
        let folder = &Folder::find(built.folder.path()).unwrap()[0];
        assert_eq!(
            folder
                .report(&folder.read().unwrap(), &|_| {})
                .unwrap()
                .outcome(),
            Outcome::Inconclusive
        );
        assert_eq!(verdict(&built), UNTESTED);
    }
}

#[test]
fn a_saturated_goodput_needs_a_window_as_long_as_the_timeout() {
    for (timeout, lost, expected) in [("1s", 50, YES), ("2s", 0, YES), ("2s", 50, UNTESTED)] {
        let text =
            format!("sweep: {{load.timeout: [{timeout}]}}\nclaims: [{{says: So., at_least: 20}}]");
        let built = build(&text, |_| [vec![Some(1); 50], vec![None; lost]].concat());
        assert_eq!(verdict(&built), expected, "{timeout}, {lost}");
        assert_eq!(
            built.file("claims.csv").contains("`load.duration`"),
            expected == UNTESTED
        );
    }
}

/// Latencies from 50 to 150 us, times 1, 1.05 and 2. Each median is known to about 10%.
fn scattered(list: &str, test: &str) -> Built {
    let text =
        format!("sweep: {{replicas: [1, 2, 4]}}\n{list}: [{{says: So., metric: p50_us, {test}}}]");
    build(&text, |index| {
        (50..150)
            .map(|us| Some(us * [100, 105, 200][index] / 100))
            .collect()
    })
}

#[test]
fn a_claim_within_the_intervals_is_too_close_to_call() {
    for (test, expected) in [
        ("of: {replicas: 1}, at_least: 95us", CLOSE),
        ("of: {replicas: 1}, at_least: 105us", CLOSE),
        ("of: {replicas: 1}, at_least: 70us", YES),
        ("of: {replicas: 1}, at_least: 130us", NO),
        ("of: {replicas: 1}, below: {replicas: 2}", CLOSE),
        ("of: {replicas: 1}, below: {replicas: 4}", YES),
        (
            "of: {replicas: 4}, over: {replicas: 1}, about: 2x, within: 5%",
            CLOSE,
        ),
        (
            "of: {replicas: 4}, over: {replicas: 1}, about: 2x, within: 40%",
            YES,
        ),
        ("of: {replicas: [1, 2]}, flat: replicas", CLOSE),
        ("flat: replicas", NO),
        ("at_most: 103us", NO),
    ] {
        assert_eq!(verdict(&scattered("claims", test)), expected, "{test}");
    }
}

#[test]
fn a_close_expectation_goes_by_its_figure_and_says_so() {
    for (bound, verdict, is_close) in [
        ("95us", ",met,", true),
        ("105us", ",FAILED,", true),
        ("70us", ",met,", false),
    ] {
        let built = scattered("expect", &format!("of: {{replicas: 1}}, at_least: {bound}"));
        assert!(built.file("claims.csv").contains(verdict), "{bound}");
        assert_eq!(built.table.contains(CLOSE), is_close, "{}", built.table);
    }
}

#[test]
fn no_test_passes_on_trials_that_served_nothing() {
    for (test, expected) in [
        ("flat: replicas", UNTESTED),
        ("at_most: 10", UNTESTED),
        ("metric: p50_us, at_least: 1ms", UNTESTED),
        ("at_least: 10", NO),
    ] {
        let text = format!("sweep: {{replicas: [1, 2]}}\nclaims: [{{says: So., {test}}}]");
        assert_eq!(
            verdict(&build(&text, |_| vec![None; 100])),
            expected,
            "{test}"
        );
    }
}
