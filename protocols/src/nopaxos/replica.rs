//! The replica, which adds sessions, answers before a commit, and gap agreement to the shared log.
//!
//! The leader answers from entries that have not committed. They stay in its log and out of its
//! store, so a view change has nothing to undo.

use std::collections::BTreeMap;

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId, earlier};
use netlr_kit::{
    CopiedKey, KeyVersions, Membership, Replica, ReplicaContext, StateTransfer, Version,
};
use rustc_hash::FxHashMap;

use super::messages::{Logged, Stamped};
use crate::link::WINDOW;
use crate::ordered::{CommittedState, PassedRead, ServesReads};
use crate::quorum::{Entry, Orderer, Quorum, SessionStart};

/// The number of synchronisation intervals for which a leader waits for a missing request. A write
/// of several packets may be late on two links.
const GAP_TIMEOUT_SYNCS: Nanos = 2;

/// The leader's timer for the requests that are missing from its log.
#[derive(Clone, Copy)]
struct GapTimer {
    /// When the leader replaces the missing requests with no-ops.
    deadline: Nanos,
    /// The last position that the timer covers.
    through: u32,
}

pub(crate) struct Nopaxos {
    quorum: Quorum,
    /// The requests that came while the replica had no log for their session, by session and
    /// number.
    early: BTreeMap<(u32, u32), Entry>,
    /// The last position of the log that the replica has answered.
    answered: u32,
    /// Entries up to this position are too old to answer.
    stale: u32,
    /// The number of restarts that the replica's answers have carried.
    restarts: u32,
    /// At the leader, the position of each key's last write that is answered and not executed.
    speculated: FxHashMap<Key, u32>,
    gap_timer: Option<GapTimer>,
    no_ops: u64,
}

impl Nopaxos {
    /// Logs a request from the switch. `reply` is the `op` that answers it.
    pub fn on_request(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: u8,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let Message { header, body, .. } = message;
        let Stamped {
            is_stamped,
            session,
            number,
        } = Stamped::read(header);
        if !is_stamped {
            return;
        }
        let version = if reply == wire::READ_REPLY {
            0
        } else {
            netlr_kit::version(session, header.seq.get())
        };
        let entry = Entry {
            reply: Header {
                op: reply,
                term: 0.into(),
                ..*header
            },
            version,
            value: body.into(),
        };
        self.insert(now, session, number, entry);
        self.advance(now, context, out);
    }

    /// Puts a request at the position that its number gives it, or keeps it for a later view.
    fn insert(&mut self, now: Nanos, session: u32, number: u32, entry: Entry) {
        let session_start = *self.quorum.session_start();
        let position = number
            .checked_sub(session_start.number.get())
            .map(|after| after.saturating_add(session_start.position.get()));
        // A new view skips a long gap at once, where no-ops would have to fill it.
        let is_far = position
            .is_some_and(|position| position.saturating_sub(self.quorum.log.end()) > WINDOW);
        let needs_new_view =
            session > session_start.session.get() || (session_start.session == session && is_far);
        if self.quorum.leads() && needs_new_view {
            self.quorum.start_own_view(now);
            self.quorum.update_view(now);
        }
        if self.quorum.is_normal() && session_start.session == session {
            if let Some(position) = position {
                self.quorum.insert(position, entry);
            }
        } else if session >= session_start.session.get() {
            self.early.insert((session, number), entry);
            if self.early.len() > WINDOW as usize {
                self.early.pop_first();
            }
        }
    }

    /// Chooses the sequencer's number at which a new leader's log continues: that of the first
    /// request that the leader has of the latest session.
    fn choose_session_start(&mut self) {
        let position = self.quorum.log.end() + 1;
        let old = *self.quorum.session_start();
        let logged = position.saturating_sub(old.position.get());
        let next = (old.session.get(), old.number.get().saturating_add(logged));
        let latest_session = self
            .early
            .last_key_value()
            .map_or(0, |((session, _), _)| *session);
        let (session, number) = self
            .early
            .range(next.max((latest_session, 0))..)
            .next()
            .map_or(next, |(first, _)| *first);
        *self.quorum.session_start() = SessionStart {
            session: session.into(),
            number: number.into(),
            position: position.into(),
        };
    }

    /// Extends the log, answers the new entries, and executes the committed ones. Called after each
    /// event.
    fn advance(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        while self.quorum.extend_log(now, context, out) {
            if self.quorum.leads() {
                self.choose_session_start();
            }
            self.answered = 0;
            self.gap_timer = None;
            self.speculated.clear();
            for ((session, number), entry) in std::mem::take(&mut self.early) {
                self.insert(now, session, number, entry);
            }
            // Answering many at once would make the queue overflow, and so make new gaps.
            self.stale = self
                .quorum
                .last_known_position()
                .saturating_sub(context.cluster.queue as u32 / 4);
        }
        if self.quorum.is_normal() {
            self.answer(out);
        }
        let executed = self.quorum.log.executed;
        self.quorum.execute_and_report(now, out);
        if self.quorum.log.executed > executed {
            self.speculated
                .retain(|_, position| *position > self.quorum.log.executed);
        }
        self.update_gap_timer(now);
    }

    /// Starts or stops the leader's timer for a gap. The leader does not log a no-op at once,
    /// because it has asked the followers, and one of them may yet send the missing request.
    fn update_gap_timer(&mut self, now: Nanos) {
        if !self.quorum.leads() {
            self.gap_timer = None;
            return;
        }
        let end = self.quorum.log.end();
        let known = self.quorum.last_known_position();
        if self.gap_timer.is_some_and(|timer| end >= timer.through) {
            self.gap_timer = None;
        }
        if self.gap_timer.is_none() && known > end {
            self.gap_timer = Some(GapTimer {
                deadline: now + GAP_TIMEOUT_SYNCS * self.quorum.sync_interval,
                through: known,
            });
        }
    }

    /// Answers the clients of the entries that the log has gained.
    fn answer(&mut self, out: &mut Effects) {
        let leads = self.quorum.leads();
        let restarts = self.quorum.restarts();
        let log = &self.quorum.log;
        // Clients ignore a follower's answers that know of too few restarts, so it answers again.
        if self.restarts != restarts && !leads {
            self.answered = 0;
        }
        self.restarts = restarts;
        self.answered = self.answered.max(log.executed);
        // The leader passes a no-op only when a majority has it.
        while let Some(entry) = log.get(self.answered + 1)
            && !(leads && entry.is_no_op() && self.quorum.committed <= self.answered)
        {
            self.answered += 1;
            let logged = Logged {
                view: self.quorum.view(),
                position: self.answered,
                restarts: restarts as u16,
            };
            let reply = logged.over(&entry.reply);
            let key = entry.reply.key.get();
            let last_write = match reply.op {
                wire::READ_REPLY => self.speculated.get(&key).copied(),
                wire::WRITE_REPLY if leads => self.speculated.insert(key, self.answered),
                wire::WRITE_REPLY => None,
                _ => continue,
            };
            let has_value = leads && (reply.op == wire::READ_REPLY || reply.swaps());
            match last_write.and_then(|position| log.get(position)) {
                _ if self.answered <= self.stale => {}
                _ if !has_value => out.send(reply.requester(), &reply, &[]),
                Some(write) => out.send(reply.requester(), &reply, &write.value),
                // A snapshot has taken the store past this swap, so the value that it replaced is
                // gone.
                None if reply.swaps() && log.versions.get(key) >= entry.version => {}
                None => out.send_stored(reply.requester(), &reply),
            }
        }
    }
}

impl ServesReads for Nopaxos {
    fn committed_state(&self) -> CommittedState {
        CommittedState::Through(self.quorum.log.version)
    }

    /// Only a majority can serve a read, so the replica sends it through the switch again.
    fn read(&mut self, _: Nanos, context: &ReplicaContext, header: &Header, out: &mut Effects) {
        out.send(
            context.cluster.replica(context.index),
            &PassedRead {}.over(header),
            &[],
        );
    }

    fn next_stable(&mut self) -> Option<(Key, Version)> {
        self.quorum.next_stable()
    }
}

impl Replica for Nopaxos {
    const MEMBERSHIP: Membership = Membership::Fixed;

    fn new(context: &ReplicaContext) -> Self {
        Self {
            quorum: Quorum::new(context, Orderer::Switch),
            early: BTreeMap::new(),
            answered: 0,
            stale: 0,
            restarts: 0,
            speculated: FxHashMap::default(),
            gap_timer: None,
            no_ops: 0,
        }
    }

    /// The replicas have views of their own, which [`Quorum`] checks.
    fn accepts(&self, _: &ReplicaContext, _: &Header) -> bool {
        true
    }

    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        match message.header.op {
            wire::READ | PassedRead::OP => {
                self.on_request(now, context, wire::READ_REPLY, message, out)
            }
            wire::WRITE => self.on_request(now, context, wire::WRITE_REPLY, message, out),
            _ => {
                self.quorum.on_message(now, context, message, out);
                self.advance(now, context, out);
            }
        }
    }

    fn on_tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        if let Some(timer) = self.gap_timer.take_if(|timer| timer.deadline <= now) {
            self.no_ops += self.quorum.fill_with_no_ops(timer.through);
        }
        self.quorum.update_view(now);
        self.advance(now, context, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        let gap_deadline = self.gap_timer.map(|timer| timer.deadline);
        earlier(Some(self.quorum.next_tick()), gap_deadline)
    }

    fn is_settled(&self, _: &ReplicaContext) -> bool {
        !self.quorum.is_recovering()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.quorum
            .counters()
            .into_iter()
            .chain([("no_ops", self.no_ops)])
            .collect()
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        self.quorum.gauges()
    }
}

impl StateTransfer for Nopaxos {
    fn versions(&self) -> &KeyVersions {
        &self.quorum.log.versions
    }

    /// The log brings a replica up to date, so it copies nothing when the controller's view
    /// changes.
    fn sources(&self, _: &ReplicaContext) -> Vec<NodeId> {
        Vec::new()
    }

    fn offer(&self, _: &ReplicaContext, _: NodeId) -> Vec<Key> {
        self.versions().keys()
    }

    fn on_copied_key(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        self.quorum
            .log
            .versions
            .merge(copy.key, copy.version, copy.value, out);
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
}
