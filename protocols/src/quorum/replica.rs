//! One replica's part in keeping the log.
//!
//! After each event, the protocol calls [`Quorum::extend_log`], may act on the new entries, and
//! then calls [`Quorum::execute_and_report`].

use netlr_api::{Effects, Key, Message, Nanos, NodeId, wire};
use netlr_kit::{ReplicaContext, Version};

use super::POSITIONS_PER_PACKET;
use super::followers::Followers;
use super::log::{Entry, Log, Stamp};
use super::messages::{
    Fetch, NoOps, Prepare, PrepareOk, ProbeReply, SnapshotOffer, Synchronise, Synchronised,
    ViewStatus,
};
use super::repair::Repair;
use super::snapshot::Snapshots;
use super::status::{Phase, SessionStart, decode, encode};
use super::views::{Source, TargetLog, Views};
use crate::link::WINDOW;

const SYNCS_PER_TIMEOUT: Nanos = 10;

/// The node that puts the requests in order.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Orderer {
    /// As in Viewstamped Replication, the leader sends each entry, answers when the entry has
    /// committed, and holds a lease.
    Leader,
    /// As in NOPaxos, each replica gets the entries from the switch. A follower's entries count
    /// only once the leader has confirmed them.
    Switch,
}

pub(crate) struct Quorum {
    pub log: Log,
    pub committed: u32,
    /// The time between synchronisations.
    pub sync_interval: Nanos,
    orderer: Orderer,
    views: Views,
    /// The view that `target`, `repair` and `followers` belong to.
    view: u32,
    /// The log that the replica is assembling for a new view.
    target: Option<TargetLog>,
    repair: Repair,
    followers: Followers,
    /// The position up to which a follower knows all of the leader's no-ops.
    confirmed: u32,
    /// The agreed position that a follower last sent the leader, or `None` if it owes an answer.
    reported: Option<u32>,
    /// The last entry that [`Quorum::next_stable`] gave.
    stable: u32,
    snapshots: Snapshots,
    resent: u64,
}

impl Quorum {
    pub fn new(context: &ReplicaContext, orderer: Orderer) -> Self {
        let views = Views::new(context, orderer == Orderer::Leader);
        Self {
            log: Log::default(),
            committed: 0,
            sync_interval: context
                .cluster
                .heartbeat
                .min(context.cluster.timeout.div_ceil(SYNCS_PER_TIMEOUT)),
            orderer,
            view: 0,
            target: None,
            repair: Repair::default(),
            followers: Followers::new(views.members.len()),
            views,
            confirmed: 0,
            reported: Some(0),
            stable: 0,
            snapshots: Snapshots::default(),
            resent: 0,
        }
    }

    pub fn view(&self) -> u32 {
        self.views.view
    }

    pub fn is_normal(&self) -> bool {
        self.views.phase == Phase::Normal
    }

    pub fn is_recovering(&self) -> bool {
        self.views.phase == Phase::Recovering
    }

    pub fn leads(&self) -> bool {
        self.views.leads()
    }

    /// Returns the view's leader, or `None` at the leader itself.
    pub fn leader(&self) -> Option<NodeId> {
        (self.views.leader() != self.views.own).then(|| self.views.members[self.views.leader()])
    }

    pub fn has_lease(&self, now: Nanos) -> bool {
        self.leads() && (now < self.views.lease_until || self.views.majority == 1)
    }

    pub fn restarts(&self) -> u32 {
        self.views.restarts()
    }

    pub fn session_start(&mut self) -> &mut SessionStart {
        &mut self.views.session_start
    }

    pub fn is_full(&self) -> bool {
        self.log.end() - self.log.executed >= WINDOW
    }

    /// Returns the last position that the replica knows to exist.
    pub fn last_known_position(&self) -> u32 {
        self.repair.known
    }

    /// Makes a leader begin the next view that it leads itself.
    pub fn start_own_view(&mut self, now: Nanos) {
        self.views.enter(
            now,
            self.view().saturating_add(self.views.members.len() as u32),
        );
    }

    /// Makes a leader append an entry, and send it to all followers.
    pub fn propose(&mut self, entry: Entry, out: &mut Effects) {
        let stamp = self.stamp(self.log.end() + 1);
        for other in self.views.others() {
            entry.send(other, stamp, out);
        }
        self.log.push(entry);
    }

    /// Takes an entry of this view. An entry at a position that the log has is ignored, unless it
    /// is a no-op.
    pub fn insert(&mut self, position: u32, entry: Entry) {
        match position.saturating_sub(self.log.end()) {
            0 if entry.is_no_op() => self.log.cancel(position),
            0 => {}
            _ => self.repair.hold(self.log.end(), position, entry),
        }
    }

    /// Makes a leader fill the holes up to `through` with no-ops. Returns their number.
    pub fn fill_with_no_ops(&mut self, through: u32) -> u64 {
        let holes: Vec<u32> = self
            .repair
            .holes(self.log.end(), through)
            .take(WINDOW as usize)
            .collect();
        for position in &holes {
            self.insert(*position, Entry::no_op());
        }
        self.followers.next_sync = 0;
        holes.len() as u64
    }

    /// Returns the key and the version of the next entry that a majority has executed. Only the
    /// leader returns any.
    pub fn next_stable(&mut self) -> Option<(Key, Version)> {
        self.stable = self.stable.max(self.log.trimmed);
        let is_next = self.leads()
            && self.stable < self.log.executed
            && self.stable < self.followers.executed_by(self.views.majority);
        if !is_next {
            return None;
        }
        self.stable += 1;
        let entry = self.log.get(self.stable)?;
        Some((entry.reply.key.get(), entry.version))
    }

    fn stamp(&self, position: u32) -> Stamp {
        let view = self.views.last_normal.into();
        let committed = self.log.executed.into();
        Stamp {
            view,
            position: position.into(),
            committed,
            ..Stamp::default()
        }
    }

    /// Handles a message from another member of the group.
    pub fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let Message { from, header, body } = message;
        let Some(member) = self.views.member(from) else {
            return;
        };
        match header.op {
            Prepare::OP => self.on_prepare(message),
            Synchronise::OP => self.on_synchronise(message, out),
            PrepareOk::OP | Synchronised::OP => {
                let progress = Synchronised::read(header);
                if self.is_normal_in(progress.view) {
                    self.followers
                        .record(member, progress.agreed, progress.executed);
                }
            }
            ViewStatus::OP => {
                self.views.on_message(now, message, &self.log, out);
                self.update_view(now);
            }
            Fetch::OP if body.is_empty() => {
                let Fetch { view, probe } = Fetch::read(header);
                out.send(from, &ProbeReply { view, probe }.header(), &[]);
            }
            Fetch::OP => self.on_fetch(context, message, out),
            ProbeReply::OP => {
                let reply = ProbeReply::read(header);
                if reply.view == self.view() {
                    self.repair.on_probe_reply(reply.probe);
                }
            }
            NoOps::OP => {
                let source = Source {
                    node: from,
                    view: NoOps::read(header).view,
                };
                for position in decode(body) {
                    self.insert_from(source, position, Entry::no_op());
                }
            }
            SnapshotOffer::OP => self.snapshots.on_offer(message, &self.log),
            wire::PULL => self.snapshots.on_pull(context, message, &self.log, out),
            wire::CHUNK => self
                .snapshots
                .on_chunk(context, message, &mut self.log, out),
            _ => {}
        }
    }

    fn is_normal_in(&self, view: u32) -> bool {
        self.is_normal() && view == self.view()
    }

    fn on_prepare(&mut self, message: Message<'_>) {
        let Some((stamp, entry)) = Entry::read(message) else {
            return;
        };
        let source = Source {
            node: message.from,
            view: stamp.view.get(),
        };
        if self.is_normal_in(source.view) {
            self.committed = self.committed.max(stamp.committed.get());
        }
        self.insert_from(source, stamp.position.get(), entry);
    }

    /// Takes an entry if it belongs to this view's log, or to the log that the replica is
    /// assembling.
    fn insert_from(&mut self, source: Source, position: u32, entry: Entry) {
        if self.is_normal_in(source.view) {
            self.insert(position, entry);
        } else if self
            .target
            .as_ref()
            .is_some_and(|target| target.source(position) == source)
        {
            self.repair.hold(self.log.executed, position, entry);
        }
    }

    fn on_synchronise(&mut self, message: Message<'_>, out: &mut Effects) {
        let leader = Synchronise::read(message.header);
        if !self.is_normal_in(leader.view) || self.leads() {
            return;
        }
        self.confirmed = self.confirmed.max(self.log.executed);
        if leader.after <= self.confirmed {
            for position in decode(message.body) {
                self.insert(position, Entry::no_op());
            }
            self.confirmed = self.confirmed.max(leader.through);
        } else if self.orderer == Orderer::Switch && !self.snapshots.is_copying() {
            // The leader has trimmed no-ops that this log may lack, and will offer its store.
            self.fetch(message.from, &[self.confirmed.saturating_add(1)], out);
        }
        self.repair.known = self.repair.known.max(leader.through);
        self.committed = self.committed.max(leader.committed);
        self.reported = None;
        self.log.trim(leader.trimmed);
    }

    fn fetch(&self, from: NodeId, positions: &[u32], out: &mut Effects) {
        for part in positions.chunks(POSITIONS_PER_PACKET) {
            let body = [
                &self.log.version.to_be_bytes()[..],
                &encode(part.iter().copied()),
            ];
            out.send_parts(from, &Fetch { view: 0, probe: 0 }.header(), &body, &[]);
        }
    }

    fn on_fetch(
        &mut self,
        context: &ReplicaContext,
        Message { from, body, .. }: Message<'_>,
        out: &mut Effects,
    ) {
        let Some((since, positions)) = body.split_first_chunk() else {
            return;
        };
        let Some(first) = decode(positions).next() else {
            return;
        };
        if first <= self.log.trimmed {
            let since = Version::from_be_bytes(*since);
            self.snapshots
                .offer(context, from, since, first, &self.log, out);
            return;
        }
        let mut no_ops = Vec::new();
        for position in decode(positions) {
            // A leader does not send its early entries, because they may yet become no-ops. A
            // follower does, because they can only help the leader to fill a gap.
            let early = self
                .repair
                .get(position)
                .filter(|_| self.is_normal() && !self.leads());
            match self.log.get(position).or(early) {
                Some(entry) if entry.is_no_op() => no_ops.push(position),
                Some(entry) => {
                    entry.send(from, self.stamp(position), out);
                    self.resent += 1;
                }
                None => {}
            }
        }
        if !no_ops.is_empty() {
            let header = NoOps {
                view: self.views.last_normal,
            }
            .header();
            out.send(from, &header, &encode(no_ops.into_iter()));
        }
    }

    /// Follows a change of view, which a status or the passing of time may have caused.
    pub fn update_view(&mut self, now: Nanos) {
        self.views.advance(now);
        let has_lost_source = self
            .target
            .as_ref()
            .is_some_and(|target| !self.views.can_reach(now, target));
        if self.view != self.view() || has_lost_source {
            self.view = self.view();
            self.target = None;
            self.repair = Repair::default();
            self.followers = Followers::new(self.views.members.len());
            self.snapshots.stop_copying();
        }
        if self.target.is_none()
            && let Some(target) = self.views.target(now, &self.log)
        {
            // The entries of the old log that are also in the new one need not be fetched.
            let own = self.views.members[self.views.own];
            for position in self.log.executed + 1..=self.log.end() {
                let is_shared =
                    target.parent == self.views.last_normal && target.shared.contains(&position);
                let is_reusable = |entry: &&Entry| {
                    target.source(position).node == own || (is_shared && !entry.is_no_op())
                };
                if let Some(entry) = self.log.get(position).filter(is_reusable) {
                    self.repair.hold(position, position, entry.clone());
                }
            }
            self.repair.known = target.end;
            self.target = Some(target);
        }
    }

    /// Extends the log, and asks for the missing entries. Returns whether the replica has just
    /// completed a new view's log.
    pub fn extend_log(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) -> bool {
        // During a view change, only the executed entries are sure to stay in the log.
        let end = if self.is_normal() {
            self.log.end()
        } else {
            self.log.executed
        };
        let contiguous = self.repair.update_contiguous(now, end);
        let reached = self.target.take_if(|target| contiguous >= target.end);
        if let Some(target) = &reached {
            // The old log stays until now, since it is this replica's vote should the view fail.
            self.log.truncate();
            while let Some(entry) = self.repair.take(self.log.end() + 1) {
                self.log.push(entry);
            }
            for position in &target.no_ops {
                self.log.cancel(*position);
            }
            self.committed = target.committed;
            self.confirmed = self.log.end();
            self.reported = None;
            self.views.begin(now, target);
        }
        while self.is_normal()
            && !self.is_full()
            && let Some(entry) = self.repair.take(self.log.end() + 1)
        {
            self.log.push(entry);
        }
        if self.leads() {
            self.followers.record(self.views.own, self.log.end(), 0);
            self.committed = self
                .committed
                .max(self.followers.agreed_by(self.views.majority));
        }
        self.snapshots.ask_for_chunks(now, context, out);
        if self.repair.known > contiguous && !self.snapshots.is_copying() {
            self.fetch_missing(now, out);
        }
        reached.is_some()
    }

    fn fetch_missing(&mut self, now: Nanos, out: &mut Effects) {
        // A leader that waits for agreement on one gap would get no answer in time for the next.
        if self.leads() && self.log.no_ops_after(self.committed).next().is_some() {
            return;
        }
        let wanted = self.repair.next_requests();
        let probe = self.repair.probe(now, self.sync_interval);
        for part in wanted.chunk_by(|a, b| self.sources(*a).eq(self.sources(*b))) {
            for source in self.sources(part[0]) {
                self.fetch(source, part, out);
            }
        }
        if let Some((number, position)) = probe {
            let header = Fetch {
                view: self.view(),
                probe: number,
            }
            .header();
            for source in self.sources(position) {
                out.send(source, &header, &[]);
            }
        }
    }

    /// Returns the nodes to ask for an entry: the source in the target log, or else the leader. A
    /// leader asks all followers.
    fn sources(&self, position: u32) -> impl Iterator<Item = NodeId> {
        let only = self
            .target
            .as_ref()
            .map(|target| target.source(position).node)
            .or(self.leader());
        self.views
            .others()
            .filter(move |other| only.is_none_or(|only| only == *other))
    }

    /// Executes the committed entries, and tells the other members of this replica's progress.
    pub fn execute_and_report(&mut self, now: Nanos, out: &mut Effects) {
        if self.leads() {
            self.execute_as_leader(now, out);
        } else if self.is_normal()
            && let Some(leader) = self.leader()
        {
            self.execute_as_follower(leader, out);
        }
        self.views.broadcast_status(now, &self.log, out);
    }

    fn execute_as_leader(&mut self, now: Nanos, out: &mut Effects) {
        let is_by_leader = self.orderer == Orderer::Leader;
        self.log.execute(self.committed, is_by_leader, out);
        self.followers.record(self.views.own, 0, self.log.executed);
        // With the switch as the orderer, no `Prepare` carries the commit point to the followers.
        let announces_commits = !is_by_leader;
        if self
            .followers
            .take_due_sync(now, self.sync_interval, announces_commits, &self.log)
        {
            self.followers.sync(now, &self.views, &mut self.log, out);
        }
    }

    fn execute_as_follower(&mut self, leader: NodeId, out: &mut Effects) {
        let agreed = match self.orderer {
            Orderer::Leader => self.log.end(),
            Orderer::Switch => self.log.end().min(self.confirmed.max(self.log.executed)),
        };
        self.log.execute(self.committed.min(agreed), false, out);
        let last_reported = self.reported.replace(agreed);
        if last_reported == Some(agreed) {
            return;
        }
        let progress = Synchronised {
            view: self.view(),
            agreed,
            executed: self.log.executed,
        };
        let mut header = progress.header();
        // A report that new entries have caused costs time. An answer to a synchronisation is free.
        if self.orderer == Orderer::Leader && last_reported.is_some() {
            header = PrepareOk {}.over(&header);
        }
        out.send(leader, &header, &[]);
    }

    pub fn next_tick(&self) -> Nanos {
        let next = self.views.next_tick();
        if self.leads() {
            next.min(self.followers.next_sync)
        } else {
            next
        }
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("writes_applied", self.log.writes),
            ("entries_resent", self.resent),
            ("view_changes", self.views.changes),
            ("keys_copied", self.snapshots.keys_copied),
        ]
    }

    pub fn gauges(&self) -> Vec<(&'static str, u64)> {
        vec![("log_entries", (self.log.end() - self.log.trimmed).into())]
    }
}
