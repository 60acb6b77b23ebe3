//! `rate: max`: which rate to try next.

use std::ops::Range;

/// The search ends when a rate that holds and one that does not are this close.
const PRECISION: f64 = 1.02;
const GROWTH: f64 = 4.0;
/// A system holds a rate just under what it gets done when overloaded.
const HINT: f64 = 0.99;
const MAX_GUESSES: usize = 4;
const KNEE: Range<f64> = 0.65..0.9;
const MAX_PROBES: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub rate: f64,
    pub holds: bool,
    /// Successes a second. Past saturation that is near the capacity, which saves most probes.
    pub throughput: f64,
}

pub struct RateSearch {
    lowest: f64,
    first: f64,
    highest: f64,
    probes: Vec<Probe>,
}

impl RateSearch {
    /// What `plan` expects a search to take.
    pub const USUAL_PROBES: u32 = 8;

    pub fn new(lowest: f64, first: f64, highest: f64) -> Self {
        Self {
            lowest: lowest.min(highest),
            first: first.max(lowest).min(highest),
            highest,
            probes: Vec::new(),
        }
    }

    pub fn record(&mut self, probe: Probe) {
        self.probes.push(probe);
    }

    /// The highest probe that held, by its place among the probes.
    pub fn best(&self) -> Option<usize> {
        let held = (0..self.probes.len()).filter(|index| self.probes[*index].holds);
        held.max_by(|a, b| self.probes[*a].rate.total_cmp(&self.probes[*b].rate))
    }

    /// The lowest probe above that one that did not hold.
    pub fn bound(&self) -> Option<usize> {
        let floor = self.best().map_or(0.0, |best| self.probes[best].rate);
        let failed = (0..self.probes.len())
            .filter(|index| !self.probes[*index].holds && self.probes[*index].rate > floor);
        failed.min_by(|a, b| self.probes[*a].rate.total_cmp(&self.probes[*b].rate))
    }

    pub fn next_rate(&self) -> Option<f64> {
        let probe = |index: usize| self.probes[index];
        let rate = match (self.best().map(probe), self.bound().map(probe)) {
            _ if self.probes.len() >= MAX_PROBES => return None,
            (None, None) => self.first,
            (Some(held), None) if held.rate < self.highest => held.rate * GROWTH,
            (None, Some(failed)) if failed.rate > self.lowest => match failed.throughput * HINT {
                hint if self.probes.len() == 1 && hint > self.lowest => hint.min(failed.rate / PRECISION),
                _ => failed.rate / GROWTH,
            },
            (Some(held), Some(failed)) if failed.rate > held.rate * PRECISION => {
                self.between(held.rate, failed)
            }
            // One more below the knee, so that the latency curve is no straight line up to it.
            (Some(held), Some(_))
                if !self.probes.iter().any(|probe| KNEE.contains(&(probe.rate / held.rate)))
                    && held.rate * KNEE.start > self.lowest =>
            {
                held.rate * KNEE.start.midpoint(KNEE.end)
            }
            _ => return None,
        };
        // Four digits are plenty, and easier to read.
        Some(format!("{rate:.3e}").parse().unwrap_or(rate).clamp(self.lowest, self.highest))
    }

    /// Guesses from the overloaded system's throughput, and bisects once guesses have gone wrong.
    fn between(&self, low: f64, failed: Probe) -> f64 {
        let (hint, step) = (failed.throughput * HINT, PRECISION.powf(0.95));
        let guesses = self.probes.iter().skip_while(|probe| probe.holds == self.probes[0].holds).count();
        if guesses > MAX_GUESSES || hint < low / step {
            return (low * failed.rate).sqrt();
        }
        hint.min(failed.rate / step).max(low * step)
    }
}
