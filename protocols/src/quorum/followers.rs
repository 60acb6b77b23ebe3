//! A leader's record of its followers' progress, and its synchronisation with them.

use netlr_api::{Effects, Nanos};

use super::log::Log;
use super::messages::Synchronise;
use super::status::encode;
use super::views::Views;
use super::{MAX_KEPT, POSITIONS_PER_PACKET, reached_by};
use crate::link::WINDOW;

/// The number of new entries after which the leader synchronises without waiting for its timer.
/// With the timer alone, the rate would be limited to one window in each interval.
const SYNC_EVERY: u32 = WINDOW / 32;

#[derive(Clone, Copy, Default)]
struct Progress {
    /// The member's log agrees with the leader's up to this position.
    agreed: u32,
    executed: u32,
}

pub(super) struct Followers {
    /// The progress of each member, the leader included.
    progress: Vec<Progress>,
    pub next_sync: Nanos,
    /// The end of the log at the last synchronisation.
    synced: u32,
    /// The commit point at the last synchronisation, while a second message is due as soon as it
    /// moves.
    announced_commit: Option<u32>,
}

impl Followers {
    pub fn new(members: usize) -> Self {
        Self {
            progress: vec![Progress::default(); members],
            next_sync: 0,
            synced: 0,
            announced_commit: None,
        }
    }

    pub fn record(&mut self, member: usize, agreed: u32, executed: u32) {
        let known = &mut self.progress[member];
        *known = Progress {
            agreed: known.agreed.max(agreed),
            executed: known.executed.max(executed),
        };
    }

    /// Returns the position up to which `count` members agree with the leader's log.
    pub fn agreed_by(&self, count: usize) -> u32 {
        reached_by(count, self.progress.iter().map(|member| member.agreed)).unwrap_or_default()
    }

    /// Returns the position up to which `count` members have executed the log.
    pub fn executed_by(&self, count: usize) -> u32 {
        reached_by(count, self.progress.iter().map(|member| member.executed)).unwrap_or_default()
    }

    /// Returns whether a synchronisation is due, and if so schedules the next. With
    /// `announces_commits`, a round has a second message as soon as it has committed something.
    /// has a second message as soon as it has committed something.
    pub fn take_due_sync(
        &mut self,
        now: Nanos,
        interval: Nanos,
        announces_commits: bool,
        log: &Log,
    ) -> bool {
        if now >= self.next_sync || log.end() >= self.synced + SYNC_EVERY {
            self.next_sync = now + interval;
            self.synced = log.end();
            self.announced_commit = announces_commits.then_some(log.executed);
            return true;
        }
        let has_new_commits = self
            .announced_commit
            .is_some_and(|announced| log.executed > announced);
        if has_new_commits {
            self.announced_commit = None;
        }
        has_new_commits
    }

    /// Trims the entries that no live follower needs, and sends each of them the state of the log.
    pub fn sync(&self, now: Nanos, views: &Views, log: &mut Log, out: &mut Effects) {
        let members = (0..self.progress.len())
            .filter(|member| *member != views.own && !views.is_silent(now, *member));
        let needed = members
            .clone()
            .map(|member| self.progress[member].executed)
            .min();
        log.trim(
            needed
                .unwrap_or(log.trimmed)
                .max(log.executed.saturating_sub(MAX_KEPT)),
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
