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
    let mut base_indices: HashMap<String, Vec<usize>> = HashMap::new();
    for (index, item) in base.iter().enumerate().rev() {
        base_indices.entry(key(0, item)).or_default().push(index);
    }
    let mut unmatched: Vec<Option<&T>> = base.into_iter().map(Some).collect();
    let mut pair = |item: &'a T| {
        let index = base_indices.get_mut(&key(1, item)).and_then(Vec::pop);
        [index.and_then(|index| unmatched[index].take()), Some(item)]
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
    let sweep_same_keys = sides[0].swept.len() == sides[1].swept.len()
        && sides[0]
            .swept
            .iter()
            .all(|key| sides[1].swept.contains(key));
    let key = |side: usize, trial: &Trial| {
        if sweep_same_keys {
            let mut swept: Vec<_> = sides[side].swept.iter().zip(&trial.swept).collect();
            swept.sort_by_key(|(key, _)| *key);
            format!("{swept:?}")
        } else {
            let settings = Settings {
                seed: 0,
                repeats: 0,
                ..trial.settings.clone()
            };
            format!("{settings:?}")
        }
    };
    by_key(sides.map(first_repeats), key)
}

fn first_repeats(experiment: &Experiment) -> Vec<&Trial> {
    experiment
        .trials
        .iter()
        .filter(|trial| trial.repeat == 0)
        .collect()
}
