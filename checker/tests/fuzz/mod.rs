//! Feeds mutated history files to the reader and to each check.

use netlr_checker::{Verdict, check, check_authentic, check_regular, file};
use netlr_fuzz::{RngExt, mutate_text, pick, search};

use crate::{Values, random_history};

#[test]
fn histories() {
    search(3000, |rng| {
        let values = *pick(
            rng,
            &[
                Values::Unique,
                Values::UniqueWithCas,
                Values::RepeatedWithCas,
            ],
        );
        let mut text = Vec::new();
        let length = rng.random_range(1..20);
        file::write(&mut random_history(rng, length, values, 0), &mut text).unwrap();
        let text = String::from_utf8(text).unwrap();
        let odd = r#"{"format": 1, "process": ":nemesis", "type": ":info", "f": "fail", "value": [null, "é", 1.5]}"#;
        let Ok((mut history, names)) =
            file::read(&mutate_text(rng, &[&text, &text, &text, odd])[..])
        else {
            return false;
        };
        // The verdicts are ordered from the strongest model to the weakest.
        let verdicts = [
            check(&mut history, 100_000),
            check_regular(&mut history),
            check_authentic(&mut history),
        ];
        for (stronger, weaker) in verdicts.iter().zip(&verdicts[1..]) {
            if let Verdict::Violation(violation) = weaker {
                assert!(violation.explain(&names).contains("line "));
                assert!(
                    matches!(stronger, Verdict::Violation(_) | Verdict::Unknown(_)),
                    "a stronger promise holds"
                );
            }
        }
        true
    });
}
