//! View changes, recovery and the leader's lease, after "Viewstamped Replication Revisited".
//!
//! A restarted replica has forgotten its votes. So every status lists the incarnations that its
//! sender knows of, and messages that a replica sent before its last restart are ignored. That
//! repair is from "Recovering Shared Objects Without Stable Storage".

use std::ops::RangeInclusive;

use netlr_api::{Effects, Message, Nanos, NodeId};
use netlr_kit::ReplicaContext;

use super::log::Log;
use super::status::{Phase, SessionStart, StatusFields, StatusMessage};
use super::{POSITIONS_PER_PACKET, reached_by};

/// A member, and the view whose log it has.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Source {
    pub node: NodeId,
    pub view: u32,
}

/// The log that a replica must assemble before it takes part in a new view.
pub(super) struct TargetLog {
    /// Entries up to `committed` come from the first source, and the others from the second.
    sources: [Source; 2],
    pub committed: u32,
    pub end: u32,
    pub no_ops: Vec<u32>,
    /// A log of the view `parent` need not fetch the requests that it has at these positions.
    pub shared: RangeInclusive<u32>,
    pub parent: u32,
    pub session_start: SessionStart,
}

impl TargetLog {
    pub fn source(&self, position: u32) -> Source {
        let [of_committed, of_rest] = self.sources;
        if position <= self.committed {
            of_committed
        } else {
            of_rest
        }
    }
}

/// The part of a replica's status whose change is sent to the others at once.
#[derive(Clone, Copy, PartialEq)]
struct Announced {
    view: u32,
    phase: Phase,
    suspects: bool,
    restarts: u32,
}

/// One replica's state in the protocol that changes views.
pub(super) struct Views {
    pub view: u32,
    pub phase: Phase,
    /// The view whose log this replica has.
    pub last_normal: u32,
    pub session_start: SessionStart,
    /// The view that this replica's log grew from.
    parent_view: u32,
    /// The position at which the log of `parent_view` ended.
    parent_end: u32,
    /// At a leader, the time until which no other view can begin.
    pub lease_until: Nanos,
    pub changes: u64,
    pub members: Vec<NodeId>,
    /// This replica's index in `members`.
    pub own: usize,
    pub majority: usize,
    incarnations: Vec<u32>,
    /// The last status of each other member, and when it came.
    heard: Vec<Option<(Nanos, StatusMessage)>>,
    leader_heard: Nanos,
    /// Whether this replica no longer hears the view's leader.
    suspects: bool,
    has_leases: bool,
    /// The end of the lease that this replica last granted, on the leader's clock.
    granted: Nanos,
    /// The time on this replica's own clock until which that lease keeps it from voting.
    promised_until: Nanos,
    serial: u64,
    announced: Option<Announced>,
    next_heartbeat: Nanos,
    heartbeat: Nanos,
    lease: Nanos,
    usable_lease: Nanos,
}

impl Views {
    pub fn new(context: &ReplicaContext, has_leases: bool) -> Self {
        let ReplicaContext {
            cluster,
            index,
            group,
            incarnation,
            ..
        } = context;
        let members: Vec<NodeId> = cluster
            .group(*group)
            .map(|member| cluster.replica(member))
            .collect();
        let own = usize::from(index % cluster.group_size());
        let mut incarnations = vec![0; members.len()];
        incarnations[own] = *incarnation;
        Self {
            view: 0,
            phase: if *incarnation == 0 {
                Phase::Normal
            } else {
                Phase::Recovering
            },
            last_normal: 0,
            session_start: SessionStart {
                session: 1.into(),
                number: 1.into(),
                position: 1.into(),
            },
            parent_view: 0,
            parent_end: 0,
            lease_until: cluster.usable_lease(),
            changes: 0,
            own,
            majority: cluster.majority().into(),
            incarnations,
            heard: vec![None; members.len()],
            members,
            leader_heard: 0,
            suspects: false,
            has_leases,
            granted: 0,
            promised_until: if has_leases { cluster.lease } else { 0 },
            serial: 0,
            announced: None,
            next_heartbeat: 0,
            heartbeat: cluster.heartbeat,
            lease: cluster.lease,
            usable_lease: cluster.usable_lease(),
        }
    }

    fn leader_of(&self, view: u32) -> usize {
        view as usize % self.members.len()
    }

    pub fn leader(&self) -> usize {
        self.leader_of(self.view)
    }

    pub fn leads(&self) -> bool {
        self.phase == Phase::Normal && self.leader() == self.own
    }

    /// Returns a node's index in `members`, or `None` if it is not another member of the group.
    pub fn member(&self, node: NodeId) -> Option<usize> {
        self.members
            .iter()
            .position(|member| *member == node)
            .filter(|member| *member != self.own)
    }

    pub fn others(&self) -> impl Iterator<Item = NodeId> {
        self.members
            .iter()
            .copied()
            .filter(|member| *member != self.members[self.own])
    }

    /// Returns the number of restarts that the leader knows of.
    pub fn restarts(&self) -> u32 {
        let incarnations = self.heard[self.leader()]
            .as_ref()
            .map_or(&self.incarnations, |(_, status)| &status.incarnations);
        incarnations
            .iter()
            .fold(0, |sum, incarnation| sum.wrapping_add(*incarnation))
    }

    pub fn is_silent(&self, now: Nanos, member: usize) -> bool {
        now >= self.heard[member].as_ref().map_or(0, |(at, _)| *at) + self.lease
    }

    /// Returns the other members that are not recovering, and were heard within a lease.
    fn peers(&self, now: Nanos) -> impl Iterator<Item = (usize, &StatusMessage)> + Clone {
        let all = self
            .heard
            .iter()
            .enumerate()
            .filter_map(|(member, heard)| Some((member, &heard.as_ref()?.1)));
        all.filter(move |(member, peer)| {
            !self.is_silent(now, *member) && peer.fields.phase != Phase::Recovering
        })
    }

    /// Keeps a member's status, and notes the restarts that it tells of. Returns false if the
    /// status is older than one that has been seen, or is from before the member's last restart.
    fn record_status(&mut self, now: Nanos, member: usize, status: StatusMessage) -> bool {
        for (other, &incarnation) in status.incarnations.iter().enumerate() {
            if other != self.own && incarnation > self.incarnations[other] {
                self.incarnations[other] = incarnation;
                self.heard[other] = None;
            }
        }
        let is_late = self.heard[member]
            .as_ref()
            .is_some_and(|(_, known)| known.fields.serial >= status.fields.serial);
        if is_late || status.incarnations[member] != self.incarnations[member] {
            return false;
        }
        self.heard[member] = Some((now, status));
        true
    }

    /// Handles another member's status.
    pub fn on_message(&mut self, now: Nanos, message: Message<'_>, log: &Log, out: &mut Effects) {
        let Some(member) = self.member(message.from) else {
            return;
        };
        let Some(status) = StatusMessage::read(message.body, self.members.len()) else {
            return;
        };
        let fields = status.fields;
        let is_current = self.record_status(now, member, status);
        if !is_current || self.phase == Phase::Recovering {
            return;
        }

        let takes_part = fields.phase != Phase::Recovering;
        if takes_part && fields.view > self.view {
            self.enter(now, fields.view.get());
        }
        let is_leader = takes_part && fields.view == self.view && member == self.leader();
        if is_leader {
            self.leader_heard = now;
        }
        if is_leader && fields.phase == Phase::Normal && self.has_leases {
            self.granted = fields.lease.get();
            self.promised_until = now + self.lease;
        }
        if !takes_part || (is_leader && fields.phase == Phase::Normal) {
            self.status(now, log).send([message.from].into_iter(), out);
        }
        if self.leads() {
            let peers = self
                .peers(now)
                .filter(|(_, peer)| peer.fields.view == self.view);
            let granted = reached_by(
                self.majority - 1,
                peers.map(|(_, peer)| peer.fields.lease.get()),
            );
            self.lease_until = self.lease_until.max(granted.unwrap_or_default());
        }
    }

    /// Leaves the current view for a later one.
    pub fn enter(&mut self, now: Nanos, view: u32) {
        self.view = view;
        self.phase = Phase::Leaving;
        self.leader_heard = now;
        self.suspects = false;
        self.granted = 0;
        self.lease_until = 0;
    }

    /// Moves to the next view or phase, if the time has come. A replica leaves its view only when a
    /// majority suspects the leader, so one that was cut off disturbs nobody when it is back.
    pub fn advance(&mut self, now: Nanos) {
        if self.phase == Phase::Recovering {
            self.view = self
                .recovery_leader(now)
                .map_or(self.view, |leader| leader.fields.view.get());
            return;
        }
        self.suspects = self.leader() != self.own && now >= self.leader_heard + self.lease;
        let suspecting = self
            .peers(now)
            .filter(|(_, peer)| peer.fields.view == self.view && peer.fields.suspects);
        if suspecting.count() + usize::from(self.suspects) >= self.majority {
            self.enter(now, self.view.saturating_add(1));
        }
        if self.phase == Phase::Leaving && now >= self.promised_until {
            self.phase = Phase::Voting;
        }
    }

    /// Returns the status of the latest view's leader, once a member of every majority has answered
    /// this incarnation of the replica.
    fn recovery_leader(&self, now: Nanos) -> Option<&StatusMessage> {
        let answers = self
            .peers(now)
            .filter(|(_, peer)| peer.incarnations[self.own] == self.incarnations[self.own]);
        let view = answers
            .clone()
            .map(|(_, peer)| peer.fields.view.get())
            .max()?;
        let (_, leader) = answers
            .clone()
            .find(|(member, _)| *member == self.leader_of(view))?;
        let is_enough = answers.count() > self.members.len() - self.majority;
        let is_leading = leader.fields.view == view && leader.fields.phase == Phase::Normal;
        (is_enough && is_leading).then_some(leader)
    }

    fn source(&self, member: usize, fields: &StatusFields) -> Source {
        Source {
            node: self.members[member],
            view: fields.last_normal.get(),
        }
    }

    /// Returns the log that this replica must assemble, or `None` if it has the view's log or that
    /// is not yet decided.
    pub fn target(&mut self, now: Nanos, log: &Log) -> Option<TargetLog> {
        let status = match self.phase {
            Phase::Normal => return None,
            Phase::Recovering => self.recovery_leader(now)?,
            Phase::Voting if self.leader() == self.own => return self.merge_votes(now, log),
            _ => {
                let (_, status) = self
                    .peers(now)
                    .find(|(member, _)| *member == self.leader())?;
                status
            }
        };
        let leader = &status.fields;
        if leader.view != self.view || leader.phase != Phase::Normal {
            return None;
        }
        Some(TargetLog {
            sources: [self.source(self.leader(), leader); 2],
            committed: leader.executed.get(),
            end: leader.end.get(),
            no_ops: status.no_ops.clone(),
            shared: leader.trimmed.get().saturating_add(1)..=leader.inherited.get(),
            parent: leader.parent.get(),
            session_start: leader.session_start,
        })
    }

    /// Chooses a new leader's log, once a majority has voted: the longest log of the latest view,
    /// with every no-op that any log of that view has.
    fn merge_votes(&mut self, now: Nanos, log: &Log) -> Option<TargetLog> {
        let own = self.status(now, log);
        let voters = self.peers(now).filter(|(_, peer)| {
            peer.fields.view == self.view && peer.fields.phase == Phase::Voting
        });
        let votes = voters.chain([(self.own, &own)]);
        if votes.clone().count() < self.majority {
            return None;
        }
        let (furthest, executed) = votes.clone().max_by_key(|(_, vote)| vote.fields.executed)?;
        let (longest, best) = votes
            .clone()
            .max_by_key(|(_, vote)| (vote.fields.last_normal, vote.fields.end))?;
        let latest = votes.filter(|(_, vote)| vote.fields.last_normal == best.fields.last_normal);
        Some(TargetLog {
            sources: [
                self.source(furthest, &executed.fields),
                self.source(longest, &best.fields),
            ],
            committed: executed.fields.executed.get(),
            end: best.fields.end.get(),
            no_ops: latest
                .flat_map(|(_, vote)| vote.no_ops.iter().copied())
                .collect(),
            shared: executed.fields.executed.get().saturating_add(1)..=best.fields.end.get(),
            parent: best.fields.last_normal.get(),
            session_start: best.fields.session_start,
        })
    }

    /// Whether the sources of `target` are still up, and still have the logs that it is made of.
    pub fn can_reach(&self, now: Nanos, target: &TargetLog) -> bool {
        target.sources.iter().all(|source| {
            source.node == self.members[self.own]
                || self
                    .peers(now)
                    .any(|(member, peer)| self.source(member, &peer.fields) == *source)
        })
    }

    /// Begins normal operation, now that the replica has assembled the view's log.
    pub fn begin(&mut self, now: Nanos, target: &TargetLog) {
        if self.phase == Phase::Recovering {
            // The replica may have granted a lease before it restarted.
            self.leader_heard = now;
            self.promised_until = if self.has_leases { now + self.lease } else { 0 };
        } else {
            self.changes += 1;
        }
        self.phase = Phase::Normal;
        self.last_normal = self.view;
        self.session_start = target.session_start;
        self.parent_view = target.parent;
        self.parent_end = target.end;
    }

    fn status(&mut self, now: Nanos, log: &Log) -> StatusMessage {
        self.serial += 1;
        let last_listed = log
            .no_ops_after(0)
            .nth(POSITIONS_PER_PACKET - 1)
            .unwrap_or(u32::MAX);
        let inherited = if self.leads() {
            self.parent_end.min(last_listed)
        } else {
            0
        };
        let lease = if self.leads() {
            now + self.usable_lease
        } else {
            self.granted
        };
        let fields = StatusFields {
            serial: self.serial.into(),
            view: self.view.into(),
            phase: self.phase,
            suspects: self.suspects,
            last_normal: self.last_normal.into(),
            end: log.end().into(),
            executed: log.executed.into(),
            trimmed: log.trimmed.into(),
            parent: self.parent_view.into(),
            inherited: inherited.into(),
            session_start: self.session_start,
            lease: lease.into(),
        };
        let no_ops = match self.phase {
            Phase::Voting => log.no_ops_after(log.executed).collect(),
            _ => log
                .no_ops_after(0)
                .take_while(|position| *position <= inherited)
                .collect(),
        };
        StatusMessage {
            fields,
            incarnations: self.incarnations.clone(),
            no_ops,
        }
    }

    /// Sends this replica's status to all others, at once if it has changed, and otherwise with
    /// each heartbeat. A follower that trusts its leader skips the heartbeats, and only answers the
    /// leader's.
    pub fn broadcast_status(&mut self, now: Nanos, log: &Log, out: &mut Effects) {
        let state = Announced {
            view: self.view,
            phase: self.phase,
            suspects: self.suspects,
            restarts: if self.leads() { self.restarts() } else { 0 },
        };
        let is_due = now >= self.next_heartbeat;
        if is_due {
            self.next_heartbeat = now + self.heartbeat;
        }
        let is_trusting_follower = self.phase == Phase::Normal && !self.leads() && !self.suspects;
        let has_changed = self.announced != Some(state);
        self.announced = Some(state);
        if has_changed || (is_due && !is_trusting_follower) {
            self.status(now, log).send(self.others(), out);
        }
    }

    pub fn next_tick(&self) -> Nanos {
        let trusts = self.phase != Phase::Recovering && self.leader() != self.own && !self.suspects;
        let mut next = self.next_heartbeat;
        if trusts {
            next = next.min(self.leader_heard + self.lease);
        }
        if self.phase == Phase::Leaving {
            next = next.min(self.promised_until);
        }
        next
    }
}
