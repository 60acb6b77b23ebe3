//! Input that exceeds a limit is refused.

use crate::{LEAST, plan, settings};

#[test]
fn what_is_past_a_limit_is_refused_in_a_short_message() {
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9));
    for (more, expected) in [
        (
            format!("a0: &a0 x\n{}", String::from_iter((1..12).map(level))),
            "aliases repeat too much",
        ),
        (
            format!(
                "a: &a {}\nb: [{}]",
                "x".repeat(100_000),
                "*a, ".repeat(100_000)
            ),
            "aliases repeat too much",
        ),
        (
            format!("a: {}", "[".repeat(500_000)),
            "3: this is nested more than 32 deep",
        ),
        (
            format!("a:\n{}x", "- ".repeat(40)),
            "4: this is nested more than 32 deep",
        ),
        (
            format!("a: {}", "[ \"]\", ']', # ]\n".repeat(50_000)),
            "259: this is nested more than 32 deep",
        ),
        ("a: &a [*a]".into(), "nested more than 32 deep"),
        (
            format!(
                "faults: [{}]",
                "{at: 1s, restart: replica-0}, ".repeat(1001)
            ),
            "at most 1000 faults",
        ),
        (
            format!("replicas: {}", "x".repeat(100_000)),
            "is not a number",
        ),
    ] {
        let error = plan(&format!("{LEAST}{more}"), &[]).unwrap_err();
        assert!(error.contains(expected) && error.len() < 1100, "{error}");
    }
}

#[test]
fn a_merge_key_may_name_what_has_one_itself() {
    let text = "protocol: netlr\nsweep:\n  load: [&a {rate: 10k}, &b {<<: *a, retries: 1}, {<<: *b, warmup: 2s}]";
    assert_eq!(
        plan(text, &[]).unwrap().trials[2].settings,
        settings(&["load={retries: 1, warmup: 2s}"])
    );
}

#[test]
fn a_mark_between_thousands_is_not_guessed_at() {
    assert!(
        plan(&format!("{LEAST}workload.keys: 100.000"), &[])
            .unwrap_err()
            .contains("write `100000`, or")
    );
    assert_eq!(
        plan(&format!("{LEAST}replicas: 4.0"), &[]).unwrap().trials[0]
            .settings
            .replicas,
        4
    );
    assert!(
        plan(LEAST, &["load.rate=1,500"])
            .unwrap_err()
            .contains("a comma is ambiguous")
    );
}
