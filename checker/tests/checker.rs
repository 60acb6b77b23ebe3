//! Tests the checker against brute force, Porcupine and the models' definitions, and tests its
//! files.

mod fuzz;
mod porcupine;

use netlr_checker::{
    INITIAL, Kind, NEVER, Operation, SEARCH_BUDGET, Verdict, check, check_regular, file,
};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

fn op(kind: Kind, value: u32, start: u64, end: u64) -> Operation {
    Operation {
        start,
        end,
        key: 1,
        value,
        expected: 0,
        client: 0,
        kind,
    }
}

fn verdict(history: &[Operation]) -> Verdict {
    check(&mut history.to_vec(), SEARCH_BUDGET)
}

#[derive(Clone, Copy, PartialEq)]
enum Values {
    Unique,
    UniqueWithCas,
    RepeatedWithCas,
}

/// Returns a random history that is linearizable until `damage` of its operations are altered.
fn random_history(rng: &mut Rng, length: u64, values: Values, damage: usize) -> Vec<Operation> {
    let mut current = INITIAL;
    let spread = rng.random_range(1..12);
    let mut history = Vec::new();
    for step in 1..=length {
        let fresh = if values != Values::RepeatedWithCas {
            step as u32
        } else {
            rng.random_range(0..4)
        };
        let start = (3 * step).saturating_sub(rng.random_range(0..spread));
        let end = 3 * step + rng.random_range(0..spread);
        let kind = [Kind::Read, Kind::Write, Kind::Read, Kind::Cas]
            [rng.random_range(0..if values == Values::Unique { 3 } else { 4 })];
        let mut next = Operation {
            expected: current,
            ..op(
                kind,
                if kind == Kind::Read { current } else { fresh },
                start,
                end,
            )
        };
        let unanswered = kind != Kind::Read && rng.random_bool(1.0 / length.max(5) as f64 * 1.5);
        next.end = if unanswered { NEVER } else { end };
        if !unanswered || rng.random() {
            current = next.value;
        }
        history.push(next);
    }
    for _ in 0..damage {
        let at = rng.random_range(0..history.len());
        let other =
            history[rng.random_range(at.saturating_sub(6)..history.len().min(at + 4))].value;
        match history[at].kind {
            Kind::Read => history[at].value = if rng.random_bool(0.1) { INITIAL } else { other },
            _ => history[at].expected = other,
        }
    }
    history
}

/// Returns whether the operations in `left` are linearizable from `value`, by the definition: some
/// order that respects real time gives every result.
fn brute_force(left: &[Operation], value: u32) -> bool {
    left.iter().all(|op| op.end == NEVER)
        || left.iter().enumerate().any(|(index, op)| {
            let possible = match op.kind {
                Kind::Write => true,
                Kind::Read => value == op.value,
                Kind::Cas => value == op.expected,
            };
            possible
                && left.iter().all(|other| other.end >= op.start)
                && brute_force(&[&left[..index], &left[index + 1..]].concat(), op.value)
        })
}

/// Asserts that the checker and `reference` give the same verdict on `rounds` random histories of
/// each kind.
fn assert_agrees_with(
    reference: fn(&[Operation]) -> bool,
    lengths: std::ops::Range<u64>,
    rounds: u64,
) {
    for values in [
        Values::Unique,
        Values::UniqueWithCas,
        Values::RepeatedWithCas,
    ] {
        let mut linearizable_count = 0;
        for seed in 0..rounds {
            let mut rng = Rng::seed_from_u64(seed);
            let length = rng.random_range(lengths.clone());
            let history = random_history(&mut rng, length, values, seed as usize % 4);
            match verdict(&history) {
                Verdict::Linearizable => {
                    assert!(reference(&history), "seed {seed}: {history:?}");
                    linearizable_count += 1;
                }
                Verdict::Violation(violation) => {
                    assert!(!reference(&history), "seed {seed}: {history:?}");
                    assert!(
                        !reference(&violation.operations),
                        "seed {seed}: the evidence proves nothing"
                    );
                    assert!(values != Values::Unique || violation.operations.len() <= 6);
                }
                other => panic!("seed {seed}: {other:?}"),
            }
        }
        assert!(
            (rounds / 4..rounds * 9 / 10).contains(&linearizable_count),
            "{linearizable_count} of {rounds} histories were linearizable"
        );
    }
}

#[test]
fn agrees_with_brute_force() {
    assert_agrees_with(|history| brute_force(history, INITIAL), 2..10, 20_000);
}

#[test]
fn agrees_with_porcupine() {
    assert_agrees_with(porcupine::linearizable, 20..120, 1000);
}

#[test]
fn a_timed_out_write_may_have_happened_but_only_once() {
    let start = [
        op(Kind::Write, 1, 0, 1),
        op(Kind::Write, 2, 2, NEVER),
        op(Kind::Read, 1, 3, 4),
        op(Kind::Read, 2, 5, 6),
    ];
    assert_eq!(verdict(&start), Verdict::Linearizable);
    let Verdict::Violation(violation) = verdict(&[&start[..], &[op(Kind::Read, 1, 7, 8)]].concat())
    else {
        panic!()
    };
    assert_eq!(
        violation.headline(&Default::default()),
        "key 1: 1 came before 2, and was read again after it"
    );
}

#[test]
fn keys_are_registers_of_their_own() {
    let history = [
        op(Kind::Write, 1, 0, 1),
        Operation {
            key: 2,
            ..op(Kind::Read, INITIAL, 2, 3)
        },
    ];
    assert_eq!(verdict(&history), Verdict::Linearizable);
    assert!(matches!(
        verdict(&[
            history[0],
            Operation {
                value: 1,
                ..history[1]
            }
        ]),
        Verdict::Violation(_)
    ));
}

#[test]
fn one_stale_read_is_found_in_a_long_history_of_one_key() {
    for values in [Values::Unique, Values::RepeatedWithCas] {
        let mut history = random_history(&mut Rng::seed_from_u64(1), 200_000, values, 0);
        assert_eq!(verdict(&history), Verdict::Linearizable);
        history.extend([
            op(Kind::Write, 900_001, 700_000, 700_001),
            op(Kind::Write, 900_002, 700_002, 700_003),
            op(Kind::Read, 900_001, 700_004, 700_005),
        ]);
        let Verdict::Violation(violation) = verdict(&history) else {
            panic!()
        };
        assert_eq!(violation.operations, history[200_000..]);
    }
}

#[test]
fn past_its_budget_the_answer_is_unknown() {
    let mut history: Vec<Operation> = (0..60)
        .map(|index| op(Kind::Write, index % 30, 0, 100 + u64::from(index)))
        .collect();
    assert!(matches!(check(&mut history, 100_000), Verdict::Unknown(_)));
    history.push(Operation {
        key: 2,
        ..op(Kind::Read, 5, 0, 1)
    });
    assert!(matches!(
        check(&mut history, 100_000),
        Verdict::Violation(_)
    ));
}

#[test]
fn a_file_keeps_the_verdict() {
    for seed in 0..500 {
        let values = if seed % 2 == 0 {
            Values::Unique
        } else {
            Values::RepeatedWithCas
        };
        let mut history =
            random_history(&mut Rng::seed_from_u64(seed), 30, values, seed as usize % 3);
        assert!(
            history
                .iter()
                .all(|op| Operation::from_bytes(&op.to_bytes()) == Some(*op))
        );
        let mut text = Vec::new();
        file::write(&mut history, &mut text).unwrap();
        let (read, _) = file::read(&text[..]).unwrap();
        assert_eq!(
            verdict(&read) == Verdict::Linearizable,
            verdict(&history) == Verdict::Linearizable,
            "seed {seed}"
        );
    }
}

/// Returns the text of a history file. Each event is given as `process type f value`.
fn events(events: &[&str]) -> String {
    let line = |event: &&str| {
        let [process, step, f, value] = event.splitn(4, ' ').collect::<Vec<_>>()[..] else {
            panic!()
        };
        format!(
            "{{\"process\": {process}, \"type\": \"{step}\", \"f\": \"{f}\", \"key\": \"x\", \"value\": {value}}}\n"
        )
    };
    events.iter().map(line).collect()
}

#[test]
fn files_have_jepsens_meaning() {
    let read_a = ["1 invoke read null", "1 ok read \"a\""];
    for (before, linearizable) in [
        (&["0 invoke write \"a\"", "0 ok write \"a\""][..], true),
        (&["0 invoke write \"a\"", "0 fail write \"a\""], false),
        (
            &[
                "0 invoke write \"a\"",
                "0 info write \"a\"",
                "2 invoke read null",
                "2 ok read null",
            ],
            true,
        ),
        (
            &["0 invoke write \"a\"", "\"nemesis\" info start null"],
            true,
        ),
        (
            &["0 invoke cas [null, \"a\"]", "0 ok cas [null, \"a\"]"],
            true,
        ),
        (&["0 invoke cas [0, \"a\"]", "0 info cas null"], false),
        (
            &[
                "0 invoke write 0",
                "0 ok write 0",
                "0 invoke cas [0.0, \"a\"]",
                "0 ok cas [0, \"a\"]",
            ],
            true,
        ),
    ] {
        let (history, _) = file::read(events(&[before, &read_a].concat()).as_bytes()).unwrap();
        assert_eq!(
            verdict(&history) == Verdict::Linearizable,
            linearizable,
            "{before:?}"
        );
    }
}

#[test]
fn a_bad_line_is_named() {
    for (text, expected) in [
        (
            events(&["0 invoke read null", "0 invoke read null"]),
            "2: process 0 is still in its operation of line 1",
        ),
        (events(&["0 ok read 1"]), "1: process 0 has no `invoke`"),
        (
            events(&["0 invoke write 1", "0 ok write 2"]),
            "2: this is not the operation",
        ),
        (events(&["0 invoke append 1"]), "1: `f` is `append`"),
        (events(&["0 invoke cas 1"]), "1: the value of a `cas`"),
        (events(&["0 begin read 1"]), "1: `type` is `begin`"),
        (
            events(&[
                "0 invoke read null, \"time\": 5",
                "0 ok read null, \"time\": 4",
            ]),
            "2: `time` goes backwards",
        ),
        ("\n{\"process\": 0".into(), "2: EOF while parsing"),
    ] {
        let error = file::read(text.as_bytes()).err().unwrap().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn a_long_chain_of_swaps_needs_no_search() {
    let swap = |step: u32| Operation {
        expected: step,
        ..op(Kind::Cas, step + 1, step.into(), u64::from(step) + 500)
    };
    assert_eq!(
        check(&mut Vec::from_iter((0..100_000).map(swap)), 0),
        Verdict::Linearizable
    );
}

#[test]
fn regularity_agrees_with_its_definition() {
    let is_regular = |history: &[Operation]| {
        let writes = || history.iter().filter(|op| op.kind != Kind::Read);
        history
            .iter()
            .filter(|op| op.kind != Kind::Write && op.end != NEVER)
            .all(|read| {
                let value = if read.kind == Kind::Cas {
                    read.expected
                } else {
                    read.value
                };
                let is_current = |end: Option<u64>| {
                    !writes().any(|newer| end < Some(newer.start) && newer.end < read.start)
                };
                value == INITIAL && is_current(None)
                    || writes().any(|write| {
                        write.value == value
                            && write.start <= read.end
                            && is_current(Some(write.end))
                    })
            })
    };
    // The histories that satisfy neither model, only regularity, and both.
    let mut counts = [0; 3];
    for seed in 0..6000 {
        let values = [
            Values::Unique,
            Values::UniqueWithCas,
            Values::RepeatedWithCas,
        ][seed as usize % 3];
        let history = random_history(&mut Rng::seed_from_u64(seed), 12, values, seed as usize % 4);
        let holds = check_regular(&mut history.clone()) == Verdict::Regular;
        assert_eq!(holds, is_regular(&history), "seed {seed}: {history:?}");
        let is_linearizable = verdict(&history) == Verdict::Linearizable;
        assert!(holds || !is_linearizable, "seed {seed}: {history:?}");
        counts[usize::from(holds) + usize::from(is_linearizable)] += 1;
    }
    assert!(counts.iter().all(|count| *count > 100), "{counts:?}");
}

#[test]
fn an_authentic_read_may_be_stale_but_not_early_or_invented() {
    let writes = [op(Kind::Write, 1, 10, 20), op(Kind::Write, 2, 30, 40)];
    for (value, end, is_authentic) in [
        (1, 50, true),
        (INITIAL, 50, true),
        (2, 30, true),
        (2, 29, false),
        (3, 50, false),
    ] {
        let verdict = netlr_checker::check_authentic(&mut [
            writes[0],
            writes[1],
            op(Kind::Read, value, end - 1, end),
        ]);
        assert_eq!(
            verdict == Verdict::Authentic,
            is_authentic,
            "{value} at {end}"
        );
    }
}
