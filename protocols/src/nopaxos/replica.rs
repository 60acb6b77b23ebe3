//! What NOPaxos adds to the shared log: sessions, answers before a commit, and gap agreement.
//!
//! The leader's speculation stays in its log, so a view change has nothing to undo in the store.

use std::collections::BTreeMap;

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId, earlier};
use netlr_kit::{
    CopiedKey, KeyVersions, Membership, Replica, ReplicaContext, StateTransfer, Version,
};
use rustc_hash::FxHashMap;

use super::{Logged, Stamped};
use crate::link::WINDOW;
use crate::ordered::{CommittedState, PassedRead, ServesReads};
use crate::quorum::{Entry, Orderer, Quorum, SessionStart};

/// The periods of synchronisation that a leader waits for a request. A write of several packets may be late on two links.
const DOUBT_SYNCS: Nanos = 2;

pub(crate) struct Nopaxos {
    quorum: Quorum,
    /// By session and number: the requests that came while it had no log for them.
    early: BTreeMap<(u32, u32), Entry>,
    answered: u32,
    /// Entries up to here are too old to answer.
    stale: u32,
    /// The restarts that its answers have told of.
    restarts: u32,
    /// At the leader, the position of each key's last write that is answered and not executed.
    speculated: FxHashMap<Key, u32>,
    /// At the leader: when it gives up the holes before a position.
    doubt: Option<(Nanos, u32)>,
    no_ops: u64,
}

impl Nopaxos {
    /// Takes a request from the switch, which `reply` answers.
    pub fn log(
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
        self.place(now, (session, number), entry);
        self.settle(now, context, out);
    }

    fn place(&mut self, now: Nanos, (session, number): (u32, u32), entry: Entry) {
        let basis = *self.quorum.basis();
        let position = number
            .checked_sub(basis.number.get())
            .map(|after| after.saturating_add(basis.position.get()));
        // A new view skips a long gap at once, where no-ops would have to fill it.
        let is_far = position
            .is_some_and(|position| position.saturating_sub(self.quorum.log.end()) > WINDOW);
        if self.quorum.leads()
            && (session > basis.session.get() || basis.session == session && is_far)
        {
            self.quorum.renew(now);
            self.quorum.review(now);
        }
        if self.quorum.is_normal() && basis.session == session {
            position
                .into_iter()
                .zip([entry])
                .for_each(|(position, entry)| self.quorum.take(position, entry));
        } else if session >= basis.session.get() {
            self.early.insert((session, number), entry);
            if self.early.len() > WINDOW as usize {
                self.early.pop_first();
            }
        }
    }

    /// A leader goes on with the first request that it has of the latest session.
    fn rebase(&mut self) {
        let position = self.quorum.log.end() + 1;
        let old = *self.quorum.basis();
        let next = (
            old.session.get(),
            old.number
                .get()
                .saturating_add(position.saturating_sub(old.position.get())),
        );
        let latest = self
            .early
            .last_key_value()
            .map_or(0, |((session, _), _)| *session);
        let (session, number) = self
            .early
            .range(next.max((latest, 0))..)
            .next()
            .map_or(next, |(first, _)| *first);
        *self.quorum.basis() = SessionStart {
            session: session.into(),
            number: number.into(),
            position: position.into(),
        };
    }

    fn settle(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        while self.quorum.gather(now, context, out) {
            if self.quorum.leads() {
                self.rebase();
            }
            self.answered = 0;
            self.doubt = None;
            self.speculated.clear();
            std::mem::take(&mut self.early)
                .into_iter()
                .for_each(|(stamp, entry)| self.place(now, stamp, entry));
            // Answering many at once would make the queue overflow, and so make new gaps.
            self.stale = self
                .quorum
                .known()
                .saturating_sub(context.cluster.queue as u32 / 4);
        }
        if self.quorum.is_normal() {
            self.answer(out);
        }
        let executed = self.quorum.log.executed;
        self.quorum.finish(now, out);
        if self.quorum.log.executed > executed {
            self.speculated
                .retain(|_, position| *position > self.quorum.log.executed);
        }
        // The followers have been asked, and one of them may yet send what is missing.
        let end = self.quorum.log.end();
        let known = self.quorum.known();
        let fresh = (known > end).then_some((now + DOUBT_SYNCS * self.quorum.gap, known));
        self.doubt = self
            .doubt
            .filter(|(_, through)| end < *through)
            .or(fresh)
            .filter(|_| self.quorum.leads());
    }

    fn answer(&mut self, out: &mut Effects) {
        let leads = self.quorum.leads();
        let restarts = self.quorum.restarts();
        let log = &self.quorum.log;
        if std::mem::replace(&mut self.restarts, restarts) != restarts && !leads {
            self.answered = 0;
        }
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
            let last = match reply.op {
                wire::READ_REPLY => self.speculated.get(&key).copied(),
                wire::WRITE_REPLY if leads => self.speculated.insert(key, self.answered),
                wire::WRITE_REPLY => None,
                _ => continue,
            };
            let has_value = leads && (reply.op == wire::READ_REPLY || reply.swaps());
            match last.and_then(|position| log.get(position)) {
                _ if self.answered <= self.stale => {}
                _ if !has_value => out.send(reply.requester(), &reply, &[]),
                Some(write) => out.send(reply.requester(), &reply, &write.value),
                // A copy has taken the store past this write, so the value before it is gone.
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

    /// Only a majority can serve it, so it goes through the switch again.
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
            doubt: None,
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
            wire::READ | PassedRead::OP => self.log(now, context, wire::READ_REPLY, message, out),
            wire::WRITE => self.log(now, context, wire::WRITE_REPLY, message, out),
            _ => {
                self.quorum.receive(now, context, message, out);
                self.settle(now, context, out);
            }
        }
    }

    fn on_tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        if let Some((_, through)) = self.doubt.take_if(|(at, _)| *at <= now) {
            self.no_ops += self.quorum.give_up(through);
        }
        self.quorum.review(now);
        self.settle(now, context, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        earlier(Some(self.quorum.next_tick()), self.doubt.map(|(at, _)| at))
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

    /// The log brings a replica up to date, so it copies nothing when the controller's view changes.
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
