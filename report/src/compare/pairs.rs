//! Pairs the points of one run with those of another.

use std::collections::HashMap;

use netlr_plan::{Experiment, Settings, Trial};

/// One point in the base and in the new run, each given by its first planned trial. A side is
/// `None` if that run lacks the point.
pub(crate) type Pair<'a> = [Option<&'a Trial>; 2];

/// Pairs the items of the base (side 0) and the new run (side 1) that have the same key. The pairs
/// are in the new run's order, followed by the base's unmatched items.
pub(crate) fn by_key<'a, T>(
    sides: [Vec<&'a T>; 2],
    key: impl Fn(usize, &T) -> String,
) -> Vec<[Option<&'a T>; 2]> {
    let [base, new] = sides;
    let mut places: HashMap<String, Vec<usize>> = HashMap::new();
    for (place, item) in base.iter().enumerate().rev() {
        places.entry(key(0, item)).or_default().push(place);
    }
    let mut unmatched: Vec<Option<&T>> = base.into_iter().map(Some).collect();
    let mut pair = |item: &'a T| {
        let place = places.get_mut(&key(1, item)).and_then(Vec::pop);
        [place.and_then(|place| unmatched[place].take()), Some(item)]
    };
    let mut pairs: Vec<_> = new.into_iter().map(&mut pair).collect();
    pairs.extend(
        unmatched
            .into_iter()
            .flatten()
            .map(|item| [Some(item), None]),
    );
    pairs
}

/// Pairs points by the values of their swept keys. If the experiments sweep different keys, as
/// after `--set`, points are paired by all their settings except the seed and the number of
/// repeats.
pub(crate) fn points(sides: [&Experiment; 2]) -> Vec<Pair<'_>> {
    let sweep_alike = sides[0].swept.len() == sides[1].swept.len()
        && sides[0]
            .swept
            .iter()
            .all(|key| sides[1].swept.contains(key));
    let key = |side: usize, trial: &Trial| {
        let mut swept: Vec<_> = sides[side].swept.iter().zip(&trial.swept).collect();
        swept.sort_by_key(|(key, _)| *key);
        match sweep_alike {
            true => format!("{swept:?}"),
            false => format!(
                "{:?}",
                Settings {
                    seed: 0,
                    repeats: 0,
                    ..trial.settings.clone()
                }
            ),
        }
    };
    by_key(
        sides.map(|side| {
            side.trials
                .iter()
                .filter(|trial| trial.repeat == 0)
                .collect()
        }),
        key,
    )
}
