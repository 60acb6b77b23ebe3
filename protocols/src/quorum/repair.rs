//! The repair of gaps in a log: the entries that arrived early, and the requests for the missing
//! ones.
//!
//! A replica asks for an entry again only when a later probe has been answered. A probe waits in
//! the same queues as the requests, so a slow source is never mistaken for a lossy link.

use std::collections::BTreeMap;

use netlr_api::Nanos;

use super::MAX_KEPT;
use super::log::Entry;
use crate::link::WINDOW;

/// The most entries that are requested at once, so that the answers fit a queue of the usual
/// length.
const MAX_ASKED: usize = 1024;

#[derive(Default)]
pub(super) struct Repair {
    /// The entries that are ahead of the log, by position.
    early: BTreeMap<u32, Entry>,
    /// The last position that the replica knows to exist.
    pub known: u32,
    /// The replica has every entry up to this position, in its log or in `early`.
    contiguous: u32,
    /// The positions that have been requested, each with the number of probes sent before its
    /// request.
    asked: BTreeMap<u32, u32>,
    probes: u32,
    /// The replica has requested every entry that it lacks up to this position.
    searched: u32,
    /// The time of the last probe, or of the last progress.
    waiting_since: Nanos,
}

impl Repair {
    pub fn get(&self, position: u32) -> Option<&Entry> {
        self.early.get(&position)
    }

    /// Keeps an entry that is ahead of the log, which ends at `end`. A no-op is the leader's
    /// decision, so it replaces a request and is kept even when there is no room.
    pub fn hold(&mut self, end: u32, position: u32, entry: Entry) {
        self.known = self.known.max(position);
        if entry.is_no_op() {
            self.early.insert(position, entry);
        } else if self.early.len() < MAX_KEPT as usize
            || position <= self.contiguous.max(end).saturating_add(WINDOW)
        {
            self.early.entry(position).or_insert(entry);
        }
        self.asked.remove(&position);
    }

    pub fn take(&mut self, position: u32) -> Option<Entry> {
        self.early.remove(&position)
    }

    /// Returns the position up to which no entry is missing, given that the log has all up to
    /// `end`. Forgets the early entries and the requests that the log has passed.
    pub fn update_contiguous(&mut self, now: Nanos, end: u32) -> u32 {
        let before = self.contiguous;
        if end > self.contiguous {
            self.contiguous = end;
            while self
                .asked
                .first_key_value()
                .is_some_and(|(first, _)| *first <= end)
            {
                self.asked.pop_first();
            }
        }
        while self
            .early
            .first_key_value()
            .is_some_and(|(first, _)| *first <= end)
        {
            self.early.pop_first();
        }
        while self.early.contains_key(&self.contiguous.saturating_add(1))
            && self.contiguous < u32::MAX
        {
            self.contiguous += 1;
        }
        if self.contiguous > before || self.asked.is_empty() {
            self.waiting_since = now;
        }
        self.contiguous
    }

    /// Returns the missing positions in `(after, through]`.
    pub fn holes(&self, after: u32, through: u32) -> impl Iterator<Item = u32> {
        (after.max(self.contiguous).saturating_add(1)..=through)
            .filter(|position| !self.early.contains_key(position))
    }

    /// Returns the missing positions that have not been requested, as far as there is room, and
    /// marks them as requested.
    pub fn next_requests(&mut self) -> Vec<u32> {
        let room = MAX_ASKED - self.asked.len();
        let unasked = self
            .holes(self.searched, self.known)
            .filter(|position| !self.asked.contains_key(position));
        let wanted: Vec<u32> = unasked.take(room).collect();
        self.searched = if wanted.len() < room {
            self.known
        } else {
            wanted.last().copied().unwrap_or(self.searched)
        };
        self.asked
            .extend(wanted.iter().map(|position| (*position, self.probes)));
        wanted
    }

    /// Starts a probe if there has been no progress for `retry_interval`. Returns the probe's
    /// number and the first missing position.
    pub fn probe(&mut self, now: Nanos, retry_interval: Nanos) -> Option<(u32, u32)> {
        if now < self.waiting_since + retry_interval {
            return None;
        }
        self.waiting_since = now;
        self.probes += 1;
        Some((self.probes, self.contiguous.saturating_add(1)))
    }

    /// Treats the requests that were sent before this probe as lost, so that they are made again.
    pub fn on_probe_reply(&mut self, probe: u32) {
        self.asked
            .retain(|_, probes_before| *probes_before >= probe);
        self.searched = 0;
    }
}
