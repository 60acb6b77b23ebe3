//! Tests the search for the highest rate, on systems whose loss is given by a formula.

use netlr_loadgen::{Probe, RateSearch, Rng, Seed};
use rand::RngExt;
use rand_distr::Binomial;

/// Returns a probe of five seconds, in which each operation succeeds with the chance `served`.
fn probe(rate: f64, served: f64, rng: &mut Rng) -> Probe {
    let operations = (rate * 5.0) as u64;
    let lost = rng.sample(Binomial::new(operations, 1.0 - served).unwrap());
    let throughput = (operations - lost) as f64 / 5.0;
    Probe {
        rate,
        operations,
        lost,
        queue_is_growing: false,
        backlog: operations as f64,
        throughput,
    }
}

/// Returns the search and the rates that it tried.
fn search(highest: f64, mut run: impl FnMut(f64) -> Probe) -> (RateSearch, Vec<f64>) {
    let mut search = RateSearch::new(100.0, 6000.0, highest);
    let mut rates = Vec::new();
    while let Some(rate) = search.next_rate() {
        search.record(run(rate));
        rates.push(rate);
    }
    (search, rates)
}

#[test]
fn the_search_finds_the_limit_in_few_probes() {
    type Overload = fn(f64, f64) -> f64;
    let behaviours: [(Overload, usize); 3] = [
        (|limit, _| limit, 9),
        (|limit, rate| limit * limit / rate, 15),
        (|_, _| 0.0, 15),
    ];
    let mut rng = Seed(1).rng();
    for (throughput, most_probes) in behaviours {
        for limit in (0..60).map(|step| 300.0 * 1.15f64.powi(step)) {
            let (search, rates) = search(1e9, |rate| match rate <= limit {
                true => probe(rate, 1.0, &mut rng),
                false => {
                    let throughput = throughput(limit, rate);
                    Probe {
                        queue_is_growing: true,
                        throughput,
                        ..probe(rate, throughput / rate, &mut rng)
                    }
                }
            });
            let best = rates[search.best().unwrap()];
            assert!(
                best <= limit && best * 1.021 > limit && rates.len() <= most_probes,
                "{limit}: {rates:?}"
            );
        }
    }
}

#[test]
fn the_search_stays_within_its_bounds() {
    for (served, last) in [(1.0, 50_000.0), (0.0, 100.0)] {
        let (search, rates) = search(50_000.0, |rate| probe(rate, served, &mut Seed(1).rng()));
        assert_eq!(rates.last(), Some(&last));
        assert_eq!(search.best().is_some(), served == 1.0);
    }
}

#[test]
fn loss_at_every_rate_is_not_taken_for_overload() {
    const CAPACITY: f64 = 18_400.0;
    for background in [0.002, 0.008, 0.01, 0.012, 0.03, 0.2] {
        for seed in 0..50 {
            let mut rng = Seed(seed).rng();
            let (search, rates) = search(1e9, |rate| {
                let served = (1.0 - background) * (CAPACITY / rate).min(1.0);
                Probe {
                    queue_is_growing: rate > CAPACITY,
                    ..probe(rate, served, &mut rng)
                }
            });
            let best = rates[search.best().unwrap()];
            let surely_failed = rates
                .iter()
                .zip(search.holdings())
                .filter(|(_, holding)| holding.is_sure && !holding.holds);
            let limit = surely_failed
                .map(|(rate, _)| *rate)
                .fold(f64::INFINITY, f64::min);
            assert!(limit > CAPACITY, "{background}, seed {seed}: {rates:?}");
            assert!(
                best > 0.97 * CAPACITY || background > 0.1,
                "{background}, seed {seed}: {rates:?}"
            );
        }
    }
}

#[test]
fn loss_that_grows_with_the_rate_is_no_background_and_the_sure_probes_enclose_its_limit() {
    let mut misses = 0;
    for seed in 0..200 {
        let mut rng = Seed(seed).rng();
        // This system loses 1% at 2,000 operations a second.
        let (search, rates) = search(1e9, |rate| {
            probe(rate, 1.0 - (rate / 200_000.0).min(1.0), &mut rng)
        });
        assert_eq!(search.background_loss(), 0.0, "seed {seed}: {rates:?}");
        let mut sure = rates
            .iter()
            .zip(search.holdings())
            .filter(|(_, holding)| holding.is_sure);
        misses += u32::from(sure.any(|(rate, holding)| holding.holds != (*rate <= 2000.0)));
    }
    assert!(misses <= 10, "{misses}");
}

#[test]
fn a_probe_that_is_too_small_is_lengthened_and_not_believed() {
    let small = |operations, lost| Probe {
        rate: 20.0,
        operations,
        lost,
        queue_is_growing: false,
        backlog: 0.0,
        throughput: 20.0,
    };
    let mut search = RateSearch::new(20.0, 20.0, 20.0);
    assert_eq!(search.lengthening(&small(100, 0)), Some(10));
    assert_eq!(search.lengthening(&small(2000, 0)), None);
    assert_eq!(search.lengthening(&small(100, 90)), None);
    search.record(small(100, 0));
    assert!(search.holdings()[0].holds && !search.holdings()[0].is_sure);
}

#[test]
fn a_queue_that_only_drifts_does_not_end_the_search() {
    let mut rng = Seed(1).rng();
    let (search, rates) = search(1e9, |rate| {
        let drifts = (9000.0..9500.0).contains(&rate);
        let backlog = if drifts {
            20.0
        } else {
            (rate - 10_000.0) * 5.0
        };
        let queue_is_growing = drifts || rate > 10_000.0;
        Probe {
            queue_is_growing,
            backlog,
            throughput: 9200.0,
            ..probe(rate, 1.0, &mut rng)
        }
    });
    assert!(
        (9800.0..=10_000.0).contains(&rates[search.best().unwrap()]),
        "{rates:?}"
    );
}
