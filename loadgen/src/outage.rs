//! Measures how long faults disturbed the clients, compared with the time before the first fault.
//!
//! A *disturbance* is an unusual number of lost or slow operations in one interval. An *episode* is
//! a series of disturbances, which lasts until enough undisturbed operations follow to show that it
//! is over. Each episode is attributed to the last fault before it began.

use netlr_api::Nanos;
use netlr_plan::{Fault, Settings};

use crate::baseline::Baseline;
use crate::measurement::ALLOWED_LOSS;
use crate::{Interval, Measurement};

/// An episode is over once the chance of so long a pause in its disturbances is below this.
const CHANCE_IF_OVER: f64 = 0.001;
/// An episode that is not over when the window ends has at least paused if that chance is below
/// this.
const CHANCE_IF_PAUSED: f64 = 0.05;
/// An episode's rate of disturbed operations is estimated from about this many of the latest ones.
const RECENT_OPERATIONS: f64 = 10.0;
/// No rate can be estimated from so few disturbed operations. Such an episode is over after
/// [`CALM_AFTER_FEW`] undisturbed operations.
const FEW_OPERATIONS: u64 = 2;
const CALM_AFTER_FEW: f64 = 100.0;

/// How long a trial took to recover from its faults.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    /// Every outage ended. The value is the longest time from the end of a fault to the end of its
    /// episode, or 0 if no fault disturbed anything.
    Ended(Nanos),
    /// The outage had lasted this long when the window ended.
    Lasting(Nanos),
    /// Too few operations came after the last disturbed one to show that it was the last.
    Unconfirmed,
    /// The trial has no steady period to compare with, so the effects of the faults cannot be told
    /// from those of the load.
    NoBaseline,
}

/// The lost operations of one interval, or its slow operations. Times count from the start of the
/// measured window.
#[derive(Clone, Copy)]
struct Disturbance {
    from: Nanos,
    until: Nanos,
    operations: u64,
    /// Whether the operations were answered at once, with a refusal.
    are_refusals: bool,
}

struct Episode {
    cause: Fault,
    /// The episode's disturbances, of which there is always at least one.
    disturbances: Vec<Disturbance>,
}

impl Episode {
    /// Returns the end of the episode's latest disturbance.
    fn until(&self) -> Nanos {
        self.disturbances
            .iter()
            .map(|disturbance| disturbance.until)
            .max()
            .unwrap_or_default()
    }
}

/// Returns the disturbance of an interval's slow operations, if it has unusually many.
fn delays(baseline: &Baseline, interval: &Interval) -> Option<Disturbance> {
    let (latency, until) = interval.slowest;
    let operations = baseline.unusual_delays(interval);
    (operations > 0).then(|| Disturbance {
        from: until.saturating_sub(latency),
        until,
        operations,
        are_refusals: false,
    })
}

/// Returns the fault that is nearest to the disturbance's start. The fault may be slightly later
/// than the start, because an operation that is in flight at a fault was due before it.
fn likely_cause(baseline: &Baseline, disturbance: &Disturbance, faults: &[Fault]) -> Fault {
    let possible = faults
        .iter()
        .filter(|fault| fault.at_ns <= disturbance.from + baseline.in_flight);
    let nearest = possible.min_by_key(|fault| fault.at_ns.abs_diff(disturbance.from));
    *nearest.unwrap_or(&faults[0])
}

impl Measurement {
    /// Returns the time to recover from the trial's faults, or `None` if it has no faults.
    pub fn outage(&self, settings: &Settings) -> Option<Outage> {
        let baseline_intervals = self.intervals_before(settings.faults.first()?);
        let Some(baseline) = Baseline::new(&self.intervals[..baseline_intervals], settings) else {
            return Some(Outage::NoBaseline);
        };
        let episodes = self.episodes(&baseline, baseline_intervals, &settings.faults);

        // A ramp, a burst, or a queue that was already growing disturbs the clients without a fault.
        let max_onset_delay = 2 * self.interval_ns + settings.membership.lease_ns;
        let starts_late = |episode: &Episode| {
            episode.disturbances[0].from > episode.cause.end_ns() + max_onset_delay
        };
        let is_disturbed_by_shape = settings.load.is_shaped() && episodes.iter().any(starts_late);
        let is_overloaded = || self.queue_grows_over(baseline_intervals) && self.queue_is_growing();
        if is_disturbed_by_shape || (!episodes.is_empty() && is_overloaded()) {
            return Some(Outage::NoBaseline);
        }

        let last_cause = episodes
            .last()
            .map_or(*settings.faults.last()?, |episode| episode.cause);
        let lasting = Outage::Lasting(self.duration_ns.saturating_sub(last_cause.end_ns()));
        let calm_again = episodes.last().map_or(last_cause.end_ns(), Episode::until);
        let first_calm_interval = self.interval_index(calm_again) + 1;
        let afterwards = self
            .intervals
            .get(first_calm_interval..)
            .unwrap_or_default();
        if baseline.is_exceeded_by(afterwards) {
            return Some(lasting);
        }
        if let Some(last) = episodes.last()
            && !self.is_over(last, self.duration_ns)
        {
            let has_paused = self.chance_of_pause(last, self.duration_ns) < CHANCE_IF_PAUSED;
            return Some(if has_paused {
                Outage::Unconfirmed
            } else {
                lasting
            });
        }
        // Losses that are spread too thinly to stand out have no end that could be timed.
        let later = self.intervals[baseline_intervals..].iter();
        if baseline.is_exceeded_by(later.filter(|interval| baseline.unusual_losses(interval) == 0))
        {
            return Some(Outage::Unconfirmed);
        }
        let times = episodes
            .iter()
            .map(|episode| episode.until().saturating_sub(episode.cause.end_ns()));
        Some(Outage::Ended(times.max().unwrap_or(0)))
    }

    /// Returns whether the trial lost more than [`ALLOWED_LOSS`] even before its first fault.
    pub fn is_lossy_before_faults(&self, settings: &Settings) -> bool {
        let count = settings
            .faults
            .first()
            .map_or(self.intervals.len(), |fault| self.intervals_before(fault));
        let sum = |field: fn(&Interval) -> u64| {
            self.intervals[..count].iter().map(field).sum::<u64>() as f64
        };
        sum(Interval::lost) > ALLOWED_LOSS * sum(Interval::scheduled)
    }

    /// Returns the number of intervals that are too early to have an operation in flight at
    /// `fault`.
    fn intervals_before(&self, fault: &Fault) -> usize {
        self.interval_index(fault.at_ns).saturating_sub(1)
    }

    /// Returns the index of the interval that contains `time`, or the number of intervals if none
    /// does.
    fn interval_index(&self, time: Nanos) -> usize {
        ((time / self.interval_ns.max(1)) as usize).min(self.intervals.len())
    }

    /// Returns the episodes from the interval with index `first` on, in order.
    fn episodes(&self, baseline: &Baseline, first: usize, faults: &[Fault]) -> Vec<Episode> {
        let mut episodes: Vec<Episode> = Vec::new();
        for (index, interval) in self.intervals.iter().enumerate().skip(first) {
            let is_near = |from: Nanos, until: Nanos| {
                self.interval_index(from) <= index + 1 && index <= self.interval_index(until) + 1
            };
            let is_near_fault_or_episode = faults
                .iter()
                .any(|fault| is_near(fault.at_ns, fault.end_ns()))
                || episodes
                    .last()
                    .is_some_and(|episode| is_near(0, episode.until()));
            let lost = baseline.unusual_losses(interval);
            // An isolated refusal is ordinary contention, unless an outage has left some of the
            // switch's slots occupied.
            let is_isolated_refusal = interval.timed_out == 0 && lost <= FEW_OPERATIONS;
            let is_contention =
                is_isolated_refusal && !is_near_fault_or_episode && episodes.is_empty();
            let mut disturbances = Vec::new();
            if lost > 0 && !is_contention {
                disturbances.push(self.losses(baseline, interval, faults));
            }
            // Slow operations far from any fault or episode more likely come from a noisy machine.
            if is_near_fault_or_episode {
                disturbances.extend(delays(baseline, interval));
            }
            disturbances.sort_by_key(|disturbance| disturbance.from);
            for disturbance in disturbances {
                let cause = likely_cause(baseline, &disturbance, faults);
                match episodes.last_mut() {
                    Some(episode) if self.continues(episode, &disturbance, &cause) => {
                        episode.disturbances.push(disturbance)
                    }
                    _ => episodes.push(Episode {
                        cause,
                        disturbances: vec![disturbance],
                    }),
                }
            }
        }
        episodes
    }

    /// Returns the disturbance of an interval's lost operations.
    fn losses(&self, baseline: &Baseline, interval: &Interval, faults: &[Fault]) -> Disturbance {
        let until = interval.lost_until_ns;
        // On a lossy link the first loss may be an ordinary one, so the disturbance starts no
        // earlier than the interval's first fault.
        let fault = faults
            .iter()
            .map(|fault| fault.at_ns)
            .find(|at| self.interval_index(*at) == self.interval_index(until));
        let from = match interval.lost_from_ns {
            Some(from) if baseline.is_lossy => from.max(fault.unwrap_or(from)),
            Some(from) => from,
            // Older records lack the first loss's time. Their losses are taken to be consecutive.
            None => until
                .saturating_sub(self.interval_ns * interval.lost() / interval.scheduled().max(1)),
        };
        Disturbance {
            from: from.min(until),
            until,
            operations: interval.lost(),
            are_refusals: interval.timed_out == 0,
        }
    }

    /// Estimates how many operations were due between two times.
    fn operations_between(&self, from: Nanos, until: Nanos) -> f64 {
        let overlapping = self
            .timeline()
            .take(self.interval_index(until) + 1)
            .skip(self.interval_index(from));
        let part = |(start, length, interval): (Nanos, Nanos, &Interval)| {
            let overlap = until.min(start + length).saturating_sub(from.max(start));
            interval.scheduled() as f64 * overlap as f64 / length as f64
        };
        overlapping.map(part).sum()
    }

    /// Returns the chance that no operation would be disturbed from the episode's end until `time`,
    /// if disturbances went on at the episode's recent rate.
    fn chance_of_pause(&self, episode: &Episode, time: Nanos) -> f64 {
        let mut disturbed = 0.0;
        let mut since = episode.cause.at_ns;
        for disturbance in episode.disturbances.iter().rev() {
            disturbed += disturbance.operations as f64;
            if disturbed >= RECENT_OPERATIONS {
                since = disturbance.from;
                break;
            }
        }
        let during = self
            .operations_between(since, episode.until())
            .max(disturbed);
        let after = self.operations_between(episode.until(), time);
        // At a steady rate, each disturbed operation falls before the pause with the chance `during
        // / (during + after)`.
        (during / (during + after)).powf(disturbed)
    }

    /// Returns whether `disturbance` belongs to `episode`. It does not if a calm period separates
    /// the episode from `cause`, the fault that is nearest to the disturbance.
    fn continues(&self, episode: &Episode, disturbance: &Disturbance, cause: &Fault) -> bool {
        let calm_before_cause =
            self.operations_between(episode.until(), cause.at_ns.max(episode.until()));
        calm_before_cause < CALM_AFTER_FEW && !self.is_over(episode, disturbance.from)
    }

    /// Returns whether enough undisturbed operations came before `time` to show that `episode` has
    /// ended.
    fn is_over(&self, episode: &Episode, time: Nanos) -> bool {
        let chance = self.chance_of_pause(episode, time);
        let disturbed: u64 = episode
            .disturbances
            .iter()
            .map(|disturbance| disturbance.operations)
            .sum();
        let calm_follows = self.operations_between(episode.until(), time) >= CALM_AFTER_FEW;
        // An outage can leave one of the switch's slots occupied. A write that is refused there
        // much later is not a new outage.
        let are_refusals = episode
            .disturbances
            .iter()
            .all(|disturbance| disturbance.are_refusals);
        let is_small_and_over = disturbed <= FEW_OPERATIONS
            && calm_follows
            && (are_refusals || chance < CHANCE_IF_PAUSED);
        chance < CHANCE_IF_OVER || is_small_and_over
    }
}
