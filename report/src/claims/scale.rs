//! Infers from a scaled run what the same experiment would measure with no scale.
//!
//! A scale multiplies rates and capacities, and divides the timeout. It leaves link latency, the
//! protocols' timers and the trial's length unchanged. So a scaled run is like an unscaled one on
//! different links, and a measurement carries over only as far as those differences cannot change
//! it.

use netlr_api::Nanos;
use netlr_plan::units::{MICROSECOND, seconds};
use netlr_plan::{Distribution, Metric, Pace, Settings, Unit};

use super::quantity::{Quantity, Span};
use crate::Manifest;
use crate::point::Point;

/// The time that a packet is assumed to spend in a real link and its host's kernel.
const REAL_LINK_DELAY: Nanos = 50 * MICROSECOND;
/// The largest share of operations that the scale may cause to conflict, or to be sent again.
const NEGLIGIBLE_SHARE: f64 = 0.01;
/// The largest share of the timeout by which the scale may change an operation's time on the links.
const NEGLIGIBLE_DELAY: f64 = 0.1;
/// Above this utilisation of its busiest server, a trial at a fixed rate might be overloaded in a
/// longer window.
const NEAR_OVERLOAD: f64 = 0.9;
/// The factor by which intervals are widened. The unscaled run has random error of its own, and a
/// plain 95% interval would let one verdict in forty be reversed.
const WIDENING: f64 = 2.0;
/// YCSB's skew.
const YCSB_EXPONENT: f64 = 0.99;

/// Returns `quantity` with the span that it could have had with no scale, or why that is unknown.
/// The reason is a clause that can follow "since".
pub(super) fn unscaled(
    quantity: Quantity,
    point: &Point<'_>,
    metric: Metric,
    manifest: &Manifest,
) -> Result<Quantity, &'static str> {
    let scale = manifest.experiment.scale;
    if scale == 1.0 {
        return Ok(quantity);
    }
    check_scalable(point, manifest)?;
    let settings = &point.trial.settings;
    let delay = missing_link_delay(point, manifest);
    if delay.abs() > NEGLIGIBLE_DELAY * seconds(settings.load.timeout_ns) {
        return Err("link latency is not scaled, and is a large part of the timeout");
    }
    let Span { low, high } = quantity.span;
    let goodput = point.judged(Metric::GoodputRps).value().unwrap_or_default();
    let contention = goodput * write_share(settings) * delay.abs() * conflict_probability(settings);
    if contention > NEGLIGIBLE_SHARE {
        return Err("link latency is not scaled, so writes meet other operations at another rate");
    }

    let workers = match settings.load.pace {
        Pace::Concurrency(workers) => Some(f64::from(workers)),
        _ => None,
    };
    let is_fixed_rate = workers.is_none() && !point.is_search();
    // A count's relative error depends on the number of events behind it.
    let counting_error =
        2.0 / (point.scheduled as f64 * write_share(settings).max(NEGLIGIBLE_SHARE)).sqrt();
    let within = |share: f64| Span {
        low: low * (1.0 - share).max(0.0),
        high: high * (1.0 + share),
    };
    let span = match (metric, workers) {
        (Metric::GoodputRps, Some(workers)) => {
            // By Little's law, each worker waits for the whole of an operation's time on the links.
            let unscaled = workers / (workers / low + delay).max(0.0);
            let measured = within(contention);
            Span {
                low: measured.low.min(unscaled * (1.0 - contention)),
                high: measured.high.max(unscaled),
            }
        }
        (Metric::GoodputRps | Metric::ReadHops | Metric::WriteHops, _) => within(contention),
        (Metric::WriteMessages, _) => within(contention + counting_error),
        (Metric::Utilisation, _) if is_fixed_rate => within(contention + counting_error),
        (Metric::LostShare, _) if is_fixed_rate => Span {
            low: (low - contention).max(0.0),
            high: high + contention,
        },
        _ if is_fixed_rate && metric.unit() == Unit::Seconds => Span {
            low: (low + delay.min(0.0)).max(0.0),
            high: high + delay.max(0.0),
        },
        _ => {
            return Err(
                "this metric depends on link latency or on the trial's length, and neither is scaled",
            );
        }
    };
    Ok(Quantity {
        span,
        widening: WIDENING,
        below: WIDENING * quantity.below,
        above: WIDENING * quantity.above,
        ..quantity
    })
}

/// Fails if the point's result depends on something that a scale does not change.
fn check_scalable(point: &Point<'_>, manifest: &Manifest) -> Result<(), &'static str> {
    let settings = &point.trial.settings;
    let network = &settings.network;
    let has_capacity = if point.evidence.has_replica_hosts {
        settings.replica.capacity.is_some()
    } else {
        settings.switch.capacity.is_some()
    };
    let is_busy = point
        .estimate(Metric::Utilisation)
        .value()
        .is_some_and(|share| share > NEAR_OVERLOAD);
    let is_fixed_rate = settings.load.rate().is_some();
    if settings.has_faults() {
        Err("the times of faults, leases and heartbeats are not scaled")
    } else if network.loss + network.duplicate + network.reorder > 0.0 {
        Err("the timers that repair a link's faults are not scaled")
    } else if settings.load.is_shaped() {
        Err("the lengths of ramps and bursts are not scaled")
    } else if !has_capacity && !manifest.simulated {
        Err("the speed of a native replica is not scaled")
    } else if point.saturated || is_fixed_rate && is_busy {
        Err(
            "it is at or near overload, where figures depend on the trial's length, which is not scaled",
        )
    } else if point.evidence.resent_share > NEGLIGIBLE_SHARE || point.evidence.lost_a_lease {
        Err("the protocol's timers fired, and they are not scaled")
    } else {
        Ok(())
    }
}

/// Returns how many seconds longer an operation would spend on the links, at most, if their latency
/// were scaled too. The result is negative for a scale above 1.
fn missing_link_delay(point: &Point<'_>, manifest: &Manifest) -> f64 {
    let network = &point.trial.settings.network;
    let real = if manifest.simulated {
        0
    } else {
        REAL_LINK_DELAY
    };
    let link = seconds(network.latency_ns + network.jitter_ns + real);
    let hops = [Metric::ReadHops, Metric::WriteHops]
        .into_iter()
        .filter_map(|hops| point.estimate(hops).value());
    // A hop is a link out of a switch, and at most as many lead into one.
    let links = 2.0 * hops.fold(2.0, f64::max);
    links * link * (1.0 / manifest.experiment.scale - 1.0)
}

/// Returns the share of operations that write.
fn write_share(settings: &Settings) -> f64 {
    let workload = &settings.workload;
    if settings.load.write_rate.is_some() && settings.load.rate().is_none()
        || workload.writers.is_some()
    {
        return 1.0;
    }
    settings.write_ratio() + workload.insert_ratio + workload.rmw_ratio
}

/// Returns the probability that two operations have the same key, or the same slot of the switch's
/// table.
fn conflict_probability(settings: &Settings) -> f64 {
    let workload = &settings.workload;
    let keys = f64::from(workload.keys);
    let same_key = match workload.distribution {
        _ if workload.trace.is_some() => 1.0,
        Distribution::Uniform => 1.0 / keys,
        Distribution::Hot => 1.0,
        Distribution::Zipf(exponent) => same_zipf_key(keys, exponent),
        Distribution::YcsbZipfian | Distribution::Latest => same_zipf_key(keys, YCSB_EXPONENT),
        Distribution::Hotspot {
            keys: hot,
            operations,
        } => {
            let within = |share: f64, part: f64| share.powi(2) / (part * keys).max(1.0);
            within(operations, hot) + within(1.0 - operations, 1.0 - hot)
        }
    };
    same_key + 1.0 / f64::from(settings.switch.slots)
}

/// Returns the probability that two Zipf draws give the same key, which is the sum of the squared
/// probabilities. An integral approximates the terms of all keys but the first.
fn same_zipf_key(keys: f64, exponent: f64) -> f64 {
    let sum = |power: f64| match 1.0 - power {
        0.0 => 1.0 + ((keys + 0.5) / 1.5).ln(),
        rest => 1.0 + ((keys + 0.5).powf(rest) - 1.5f64.powf(rest)) / rest,
    };
    sum(2.0 * exponent) / sum(exponent).powi(2)
}
