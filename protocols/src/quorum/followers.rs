//! What a leader knows of its followers, and its synchronisation with them.

use netlr_api::{Effects, Nanos};

use super::log::Log;
use super::messages::Synchronise;
use super::status::encode;
use super::views::Views;
use super::{KEPT, POSITIONS_PER_PACKET, reached_by};
use crate::link::WINDOW;

/// A timer alone would let the window bound the rate.
const SYNC_EVERY: u32 = WINDOW / 32;

#[derive(Clone, Copy, Default)]
struct Progress {
    agreed: u32,
    executed: u32,
}

pub(super) struct Followers {
    /// By member, with the leader's own.
    progress: Vec<Progress>,
    pub next_sync: Nanos,
    /// The end of the log at the last one.
    synced: u32,
    /// What was committed then, until the followers have been told of more.
    told: Option<u32>,
}

impl Followers {
    pub fn new(members: usize) -> Self {
        Self {
            progress: vec![Progress::default(); members],
            next_sync: 0,
            synced: 0,
            told: None,
        }
    }

    pub fn note(&mut self, member: usize, agreed: u32, executed: u32) {
        let known = &mut self.progress[member];
        *known = Progress {
            agreed: known.agreed.max(agreed),
            executed: known.executed.max(executed),
        };
    }

    pub fn agreed_by(&self, count: usize) -> u32 {
        reached_by(count, self.progress.iter().map(|member| member.agreed)).unwrap_or_default()
    }

    pub fn executed_by(&self, count: usize) -> u32 {
        reached_by(count, self.progress.iter().map(|member| member.executed)).unwrap_or_default()
    }

    /// With `commits`, a round has a second message as soon as it has committed something.
    pub fn sync(
        &mut self,
        now: Nanos,
        (gap, commits): (Nanos, bool),
        views: &Views,
        log: &mut Log,
        out: &mut Effects,
    ) {
        if now >= self.next_sync || log.end() >= self.synced + SYNC_EVERY {
            self.next_sync = now + gap;
            self.synced = log.end();
            self.told = commits.then_some(log.executed);
        } else if self.told.take_if(|told| log.executed > *told).is_none() {
            return;
        }
        let members = (0..self.progress.len())
            .filter(|member| *member != views.own && !views.is_silent(now, *member));
        let needed = members
            .clone()
            .map(|member| self.progress[member].executed)
            .min();
        log.trim(
            needed
                .unwrap_or(log.trimmed)
                .max(log.executed.saturating_sub(KEPT)),
        );
        for member in members {
            let from = self.progress[member].agreed.max(log.trimmed);
            let last_listed = log.no_ops_after(from).nth(POSITIONS_PER_PACKET - 1);
            let sync = Synchronise {
                view: views.view,
                trimmed: log.trimmed,
                committed: log.executed,
                after: from,
                through: last_listed.unwrap_or(log.end()),
            };
            out.send(
                views.members[member],
                &sync.header(),
                &encode(log.no_ops_after(from).take(POSITIONS_PER_PACKET)),
            );
        }
    }
}
