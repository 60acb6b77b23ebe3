//! The entries that a replica holds ahead of its log, and its asking for those between.
//!
//! It asks for an entry again only when a later probe has been answered. A probe waits in the same
//! queues, so a slow source is never taken for a lossy link.

use std::collections::BTreeMap;

use netlr_api::Nanos;

use super::KEPT;
use super::log::Entry;
use crate::link::WINDOW;

/// Entries that are asked for at once, so that the answers fit a queue of the usual length.
const ASKED: usize = 1024;

#[derive(Default)]
pub(super) struct Repair {
    early: BTreeMap<u32, Entry>,
    /// The last position that it knows to exist.
    pub known: u32,
    /// It has every entry up to here, in its log or among the early ones.
    have: u32,
    /// Each with the number of probes that went before.
    asked: BTreeMap<u32, u32>,
    probes: u32,
    /// It has asked for all that it lacks up to here.
    searched: u32,
    /// Of the last probe, or the last progress.
    since: Nanos,
}

impl Repair {
    pub fn get(&self, position: u32) -> Option<&Entry> {
        self.early.get(&position)
    }

    /// `end` is that of the log. A no-op is the leader's word, so it replaces a request and always finds room.
    pub fn hold(&mut self, end: u32, position: u32, entry: Entry) {
        self.known = self.known.max(position);
        if entry.is_no_op() {
            self.early.insert(position, entry);
        } else if self.early.len() < KEPT as usize
            || position <= self.have.max(end).saturating_add(WINDOW)
        {
            self.early.entry(position).or_insert(entry);
        }
        self.asked.remove(&position);
    }

    pub fn take(&mut self, position: u32) -> Option<Entry> {
        self.early.remove(&position)
    }

    /// The position up to which nothing is missing, if the log has all up to `end`.
    pub fn have(&mut self, now: Nanos, end: u32) -> u32 {
        let before = self.have;
        if end > self.have {
            self.have = end;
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
        while self.early.contains_key(&self.have.saturating_add(1)) && self.have < u32::MAX {
            self.have += 1;
        }
        if self.have > before || self.asked.is_empty() {
            self.since = now;
        }
        self.have
    }

    /// The holes up to `through`.
    pub fn holes(&self, after: u32, through: u32) -> impl Iterator<Item = u32> {
        (after.max(self.have).saturating_add(1)..=through)
            .filter(|position| !self.early.contains_key(position))
    }

    /// The holes that it has not asked for, as far as there is room.
    pub fn wanted(&mut self) -> Vec<u32> {
        let room = ASKED - self.asked.len();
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

    /// After `retry_interval` with no progress: the number of a probe, and the first hole.
    pub fn probe(&mut self, now: Nanos, retry_interval: Nanos) -> Option<(u32, u32)> {
        (now >= self.since + retry_interval).then_some(())?;
        self.since = now;
        self.probes += 1;
        Some((self.probes, self.have.saturating_add(1)))
    }

    pub fn probed(&mut self, probe: u32) {
        self.asked
            .retain(|_, probes_before| *probes_before >= probe);
        self.searched = 0;
    }
}
