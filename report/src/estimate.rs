//! A measured value together with its interval and its caveat. Tables, plots, claims and
//! comparisons all read this type, so none of them can show a number without its caveat.

use netlr_loadgen::{Bounds, Histogram, percentile};

/// Why a value is only a lower bound, or is absent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Caveat {
    AmongLost,
    NotRecovered,
    ClientLimit,
    SearchLimit,
    NoRateHolds,
    ProbesTooShort,
    NothingServed,
    RecoveryUnconfirmed,
    NoCalmTime,
    /// The metric does not apply. For example, a trial with no writes has no write latency.
    NothingToCount,
}

impl Caveat {
    /// Returns the caveat as a clause that can follow "because".
    pub fn reason(self) -> &'static str {
        match self {
            Caveat::AmongLost => "operations were lost, and count as taking the timeout",
            Caveat::NotRecovered => "the outage outlasted the trial",
            Caveat::ClientLimit => {
                "the clients reached `load.client_limit` before the system reached its limit"
            }
            Caveat::SearchLimit => "the search ended before any rate surely failed",
            Caveat::NoRateHolds => "no rate holds",
            Caveat::ProbesTooShort => {
                "the probes had too few operations to show that any rate holds"
            }
            Caveat::NothingServed => "no operation succeeded",
            Caveat::RecoveryUnconfirmed => {
                "too few operations followed the outage to show that it had ended"
            }
            Caveat::NoCalmTime => "the trial has no steady time before its faults to compare with",
            Caveat::NothingToCount => "there is nothing to count",
        }
    }
}

/// A measured value, in the metric's own unit. Times are in seconds, and intervals are for 95%
/// confidence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Estimate {
    Exact {
        value: f64,
        interval: Option<Bounds>,
    },
    AtLeast {
        value: f64,
        interval: Option<Bounds>,
        why: Caveat,
    },
    Absent(Caveat),
}

impl Estimate {
    pub fn exact(value: f64) -> Self {
        Estimate::Exact {
            value,
            interval: None,
        }
    }

    pub fn at_least(value: f64, why: Caveat) -> Self {
        Estimate::AtLeast {
            value,
            interval: None,
            why,
        }
    }

    /// Returns an exact estimate, or an absent one if there was nothing to count.
    pub fn counted(value: Option<f64>) -> Self {
        value.map_or(Estimate::Absent(Caveat::NothingToCount), Estimate::exact)
    }

    /// Estimates a percentile of `latencies`. Of these, `ok` are successes, and the rest are
    /// recorded at the timeout.
    pub fn percentile(latencies: &Histogram, ok: u64, percent: f64) -> Self {
        let (nanos, rank) = percentile(latencies, percent);
        Self::latency(latencies, ok, nanos as f64, rank)
    }

    pub fn mean(latencies: &Histogram, ok: u64) -> Self {
        Self::latency(latencies, ok, latencies.mean(), latencies.len())
    }

    /// Estimates a latency that depends on the fastest `rank` operations. If those include lost
    /// operations, the result is a lower bound.
    fn latency(latencies: &Histogram, ok: u64, nanos: f64, rank: u64) -> Self {
        if latencies.is_empty() {
            Estimate::Absent(Caveat::NothingToCount)
        } else if ok == 0 {
            Estimate::Absent(Caveat::NothingServed)
        } else if rank > ok {
            Estimate::at_least(nanos / 1e9, Caveat::AmongLost)
        } else {
            Estimate::exact(nanos / 1e9)
        }
    }

    pub fn with_interval(self, interval: Option<Bounds>) -> Self {
        match self {
            Estimate::Exact { value, .. } => Estimate::Exact { value, interval },
            Estimate::AtLeast { value, why, .. } => Estimate::AtLeast {
                value,
                interval,
                why,
            },
            Estimate::Absent(_) => self,
        }
    }

    pub fn value(self) -> Option<f64> {
        match self {
            Estimate::Exact { value, .. } | Estimate::AtLeast { value, .. } => Some(value),
            Estimate::Absent(_) => None,
        }
    }

    /// Returns the 95% interval. A lower bound's interval has no upper end.
    pub fn interval(self) -> Option<Bounds> {
        match self {
            Estimate::Exact { interval, .. } => interval,
            Estimate::AtLeast { interval, .. } => interval.map(|bounds| Bounds {
                high: f64::INFINITY,
                ..bounds
            }),
            Estimate::Absent(_) => None,
        }
    }

    pub fn caveat(self) -> Option<Caveat> {
        match self {
            Estimate::Exact { .. } => None,
            Estimate::AtLeast { why, .. } | Estimate::Absent(why) => Some(why),
        }
    }

    pub fn is_lower_bound(self) -> bool {
        matches!(self, Estimate::AtLeast { .. })
    }

    /// Returns the distance from the value to the further end of its interval, as a share of the
    /// value.
    pub fn relative_margin(self) -> Option<f64> {
        Some(self.interval()?.reach(self.value()?)).filter(|reach| reach.is_finite())
    }

    /// Explains the caveat, as in `a lower bound, because ...`. Returns `None` if the reader needs
    /// no explanation.
    pub fn explanation(self) -> Option<String> {
        match self {
            Estimate::Exact { .. } | Estimate::Absent(Caveat::NothingToCount) => None,
            Estimate::AtLeast { why, .. } => {
                Some(format!("a lower bound, because {}", why.reason()))
            }
            Estimate::Absent(why) => Some(format!("absent, because {}", why.reason())),
        }
    }
}
