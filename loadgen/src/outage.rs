//! How long the faults disturbed the clients, judged against the time before the first fault.
//!
//! Operations that are lost or slow make a disturbance. Disturbances make one episode until enough calm
//! operations follow to show that it is over. An episode is blamed on the last fault before it began.

use netlr_api::Nanos;
use netlr_plan::{Fault, Settings};

use crate::calm::Calm;
use crate::measurement::ALLOWED_LOSS;
use crate::{Interval, Measurement};

/// An episode is over once its disturbances would have paused this long only with this chance.
const OVER: f64 = 0.001;
/// Above this chance, an episode that ends the window has not even paused.
const NOT_EVEN_PAUSED: f64 = 0.05;
/// An episode's pace is taken from about this many of its last disturbed operations.
const RECENT_OPERATIONS: f64 = 10.0;
/// So few disturbed operations have no pace. [`CALM_AFTER_FEW`] calm ones then show that it is over.
const FEW: u64 = 2;
const CALM_AFTER_FEW: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    /// The longest time from the end of a fault to the end of what it disturbed. It is 0 if no fault
    /// disturbed anything.
    Ended(Nanos),
    /// It had lasted this long when the window ended.
    Lasting(Nanos),
    /// Too few operations came after the last disturbed one to show that it was the last.
    Unconfirmed,
    /// The trial has no steady time to compare with, so the faults cannot be told from its load.
    NoBaseline,
}

/// The operations of one interval that were lost, or those that were slow. Times are in the window.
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
    /// Never empty.
    disturbances: Vec<Disturbance>,
}

impl Episode {
    fn until(&self) -> Nanos {
        self.disturbances
            .iter()
            .map(|disturbance| disturbance.until)
            .max()
            .unwrap_or_default()
    }
}

fn delays(calm: &Calm, interval: &Interval) -> Option<Disturbance> {
    let (latency, until) = interval.slowest;
    let operations = calm.unusual_delays(interval);
    (operations > 0).then(|| Disturbance {
        from: until.saturating_sub(latency),
        until,
        operations,
        are_refusals: false,
    })
}

/// The fault nearest to the disturbance's start. An operation that was in flight when a fault struck
/// was due a little before it.
fn likely_cause(calm: &Calm, disturbance: &Disturbance, faults: &[Fault]) -> Fault {
    let possible = faults
        .iter()
        .filter(|fault| fault.at_ns <= disturbance.from + calm.in_flight);
    let nearest = possible.min_by_key(|fault| fault.at_ns.abs_diff(disturbance.from));
    *nearest.unwrap_or(&faults[0])
}

impl Measurement {
    /// None with no fault.
    pub fn outage(&self, settings: &Settings) -> Option<Outage> {
        let calm_intervals = self.intervals_before(settings.faults.first()?);
        let calm = Calm::new(&self.intervals[..calm_intervals], settings);
        let Some(calm) = calm else {
            return Some(Outage::NoBaseline);
        };
        let episodes = self.episodes(&calm, calm_intervals, &settings.faults);

        // A queue that was already growing, a ramp or a burst disturbs the clients with no fault.
        let reach = 2 * self.interval_ns + settings.membership.lease_ns;
        let starts_late =
            |episode: &Episode| episode.disturbances[0].from > episode.cause.end_ns() + reach;
        let is_overloaded = || self.queue_grows_over(calm_intervals) && self.queue_is_growing();
        if settings.load.is_shaped() && episodes.iter().any(starts_late)
            || !episodes.is_empty() && is_overloaded()
        {
            return Some(Outage::NoBaseline);
        }

        let last_cause = episodes
            .last()
            .map_or(*settings.faults.last()?, |episode| episode.cause);
        let lasting = Outage::Lasting(self.duration_ns.saturating_sub(last_cause.end_ns()));
        let calm_again = episodes.last().map_or(last_cause.end_ns(), Episode::until);
        if calm.is_exceeded_by(
            self.intervals
                .get(self.index(calm_again) + 1..)
                .unwrap_or_default(),
        ) {
            return Some(lasting);
        }
        if let Some(last) = episodes
            .last()
            .filter(|last| !self.is_over(last, self.duration_ns))
        {
            let has_paused = self.chance_of_pause(last, self.duration_ns) < NOT_EVEN_PAUSED;
            return Some(if has_paused {
                Outage::Unconfirmed
            } else {
                lasting
            });
        }
        // Losses that are spread too thinly to stand out have no end that could be timed.
        let later = self.intervals[calm_intervals..].iter();
        if calm.is_exceeded_by(later.filter(|interval| calm.unusual_losses(interval) == 0)) {
            return Some(Outage::Unconfirmed);
        }
        let times = episodes
            .iter()
            .map(|episode| episode.until().saturating_sub(episode.cause.end_ns()));
        Some(Outage::Ended(times.max().unwrap_or(0)))
    }

    /// Whether it already lost more than a rate may lose before its first fault.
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

    /// How many intervals have no operation that was still in flight at `fault`.
    fn intervals_before(&self, fault: &Fault) -> usize {
        self.index(fault.at_ns).saturating_sub(1)
    }

    fn index(&self, time: Nanos) -> usize {
        ((time / self.interval_ns.max(1)) as usize).min(self.intervals.len())
    }

    /// The episodes from the interval `first` on, in order.
    fn episodes(&self, calm: &Calm, first: usize, faults: &[Fault]) -> Vec<Episode> {
        let mut episodes: Vec<Episode> = Vec::new();
        for (index, interval) in self.intervals.iter().enumerate().skip(first) {
            let is_near = |from: Nanos, until: Nanos| {
                self.index(from) <= index + 1 && index <= self.index(until) + 1
            };
            let is_near_trouble = faults
                .iter()
                .any(|fault| is_near(fault.at_ns, fault.end_ns()))
                || episodes
                    .last()
                    .is_some_and(|episode| is_near(0, episode.until()));
            let lost = calm.unusual_losses(interval);
            // A lone refusal is ordinary contention, unless an outage has left slots taken.
            let is_lone_refusal = interval.timed_out == 0 && lost <= FEW;
            let is_chance = is_lone_refusal && !is_near_trouble && episodes.is_empty();
            let losses = (lost > 0 && !is_chance).then(|| self.losses(calm, interval, faults));
            // Slowness far from any fault is more likely a noisy machine's.
            let delays = delays(calm, interval).filter(|_| is_near_trouble);
            let mut disturbances: Vec<Disturbance> = losses.into_iter().chain(delays).collect();
            disturbances.sort_by_key(|disturbance| disturbance.from);
            for disturbance in disturbances {
                let cause = likely_cause(calm, &disturbance, faults);
                let goes_on =
                    |episode: &&mut Episode| self.continues(episode, &disturbance, &cause);
                match episodes.last_mut().filter(goes_on) {
                    Some(episode) => episode.disturbances.push(disturbance),
                    None => episodes.push(Episode {
                        cause,
                        disturbances: vec![disturbance],
                    }),
                }
            }
        }
        episodes
    }

    fn losses(&self, calm: &Calm, interval: &Interval, faults: &[Fault]) -> Disturbance {
        let until = interval.lost_until_ns;
        // On a lossy link the first loss may be a usual one, so the interval's first fault stands in for it.
        let fault = faults
            .iter()
            .map(|fault| fault.at_ns)
            .find(|at| self.index(*at) == self.index(until));
        let from = match interval.lost_from_ns {
            Some(from) if calm.is_lossy => from.max(fault.unwrap_or(from)),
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

    /// Roughly how many operations were due between two times.
    fn operations_between(&self, from: Nanos, until: Nanos) -> f64 {
        let overlapping = self
            .timeline()
            .take(self.index(until) + 1)
            .skip(self.index(from));
        let part = |(start, length, interval): (Nanos, Nanos, &Interval)| {
            let overlap = until.min(start + length).saturating_sub(from.max(start));
            interval.scheduled() as f64 * overlap as f64 / length as f64
        };
        overlapping.map(part).sum()
    }

    /// The chance that no operation would be disturbed from the episode's end to `time`, if they were still
    /// being disturbed at its recent pace.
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
        // At a steady pace, each of the disturbed operations falls before the pause with this chance.
        (during / (during + after)).powf(disturbed)
    }

    /// Whether a disturbance belongs to `episode`. After a calm time, a new fault is the likelier `cause`.
    fn continues(&self, episode: &Episode, disturbance: &Disturbance, cause: &Fault) -> bool {
        let calm_before_cause =
            self.operations_between(episode.until(), cause.at_ns.max(episode.until()));
        calm_before_cause < CALM_AFTER_FEW && !self.is_over(episode, disturbance.from)
    }

    fn is_over(&self, episode: &Episode, time: Nanos) -> bool {
        let chance = self.chance_of_pause(episode, time);
        let disturbed: u64 = episode
            .disturbances
            .iter()
            .map(|disturbance| disturbance.operations)
            .sum();
        let calm_follows = self.operations_between(episode.until(), time) >= CALM_AFTER_FEW;
        // An outage can leave a slot taken, and a write that meets it long afterwards is no new outage.
        let are_refusals = episode.disturbances.iter().all(|one| one.are_refusals);
        chance < OVER
            || disturbed <= FEW && calm_follows && (are_refusals || chance < NOT_EVEN_PAUSED)
    }
}
