//! View changes, recovery and the leader's lease, after "Viewstamped Replication Revisited".
//!
//! A restarted replica has forgotten its votes. So every standing lists the lives that its sender
//! knows, and nothing counts that an earlier life said ("Recovering Shared Objects Without Stable Storage").

use std::ops::RangeInclusive;

use netlr_api::{Effects, Message, Nanos, NodeId, earlier};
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

/// The log with which a replica takes part in its view.
pub(super) struct TargetLog {
    /// Entries up to `committed` come from the first, and the others from the second.
    sources: [Source; 2],
    pub committed: u32,
    pub end: u32,
    pub no_ops: Vec<u32>,
    /// A log of the view `parent` need not fetch the requests that it has at these positions.
    pub shared: RangeInclusive<u32>,
    pub parent: u32,
    pub basis: SessionStart,
}

impl TargetLog {
    pub fn source(&self, position: u32) -> Source {
        self.sources[usize::from(position > self.committed)]
    }
}

pub(super) struct Views {
    pub view: u32,
    pub phase: Phase,
    pub last_normal: u32,
    pub basis: SessionStart,
    /// The view that its log grew from, and where that log ended.
    parent: (u32, u32),
    /// Until then no other view can begin, if it leads.
    pub lease_until: Nanos,
    pub changes: u64,
    pub members: Vec<NodeId>,
    pub own: usize,
    pub majority: usize,
    incarnations: Vec<u32>,
    /// The last standing of each other member, and when it came.
    heard: Vec<Option<(Nanos, StatusMessage)>>,
    leader_heard: Nanos,
    suspects: bool,
    has_leases: bool,
    /// The lease that it last granted, and until when that binds it.
    granted: Nanos,
    promised_until: Nanos,
    serial: u64,
    /// What all were last told.
    told: Option<(u32, Phase, bool, u32)>,
    next_beat: Nanos,
    heartbeat: Nanos,
    lease: Nanos,
    usable_lease: Nanos,
}

impl Views {
    pub fn new(
        ReplicaContext {
            cluster,
            index,
            group,
            incarnation,
            ..
        }: &ReplicaContext,
        has_leases: bool,
    ) -> Self {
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
            basis: SessionStart {
                session: 1.into(),
                number: 1.into(),
                position: 1.into(),
            },
            parent: (0, 0),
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
            told: None,
            next_beat: 0,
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

    /// How many restarts the leader knows of.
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

    /// The members that take part, and were heard within a lease.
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

    pub fn on_message(
        &mut self,
        now: Nanos,
        message: Message<'_>,
        log: &Log,
        out: &mut Effects,
    ) -> Option<()> {
        let member = self.member(message.from)?;
        let status = StatusMessage::read(message.body, self.members.len())?;
        for (other, incarnation) in status
            .incarnations
            .iter()
            .enumerate()
            .filter(|(other, _)| *other != self.own)
        {
            if *incarnation > self.incarnations[other] {
                (self.incarnations[other], self.heard[other]) = (*incarnation, None);
            }
        }
        let fields = status.fields;
        let is_late = self.heard[member]
            .as_ref()
            .is_some_and(|(_, known)| known.fields.serial >= fields.serial);
        (status.incarnations[member] == self.incarnations[member] && !is_late).then_some(())?;
        self.heard[member] = Some((now, status));
        (self.phase != Phase::Recovering).then_some(())?;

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
        if !takes_part || is_leader && fields.phase == Phase::Normal {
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
        Some(())
    }

    pub fn enter(&mut self, now: Nanos, view: u32) {
        self.view = view;
        self.phase = Phase::Leaving;
        self.leader_heard = now;
        self.suspects = false;
        self.granted = 0;
        self.lease_until = 0;
    }

    /// A replica leaves its view only with a majority, so one that is cut off disturbs nobody when it is back.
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

    /// The latest view's leader, once members of every majority have answered this life.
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
        Some(leader).filter(|StatusMessage { fields, .. }| {
            is_enough && fields.view == view && fields.phase == Phase::Normal
        })
    }

    fn source(&self, member: usize, fields: &StatusFields) -> Source {
        Source {
            node: self.members[member],
            view: fields.last_normal.get(),
        }
    }

    /// None until the view's log is decided.
    pub fn target(&mut self, now: Nanos, log: &Log) -> Option<TargetLog> {
        let StatusMessage {
            fields: leader,
            no_ops,
            ..
        } = match self.phase {
            Phase::Normal => return None,
            Phase::Recovering => self.recovery_leader(now)?,
            Phase::Voting if self.leader() == self.own => return self.merge_votes(now, log),
            _ => {
                self.peers(now)
                    .find(|(member, _)| *member == self.leader())?
                    .1
            }
        };
        (leader.view == self.view && leader.phase == Phase::Normal).then(|| TargetLog {
            sources: [self.source(self.leader(), leader); 2],
            committed: leader.executed.get(),
            end: leader.end.get(),
            no_ops: no_ops.clone(),
            shared: leader.trimmed.get().saturating_add(1)..=leader.inherited.get(),
            parent: leader.parent.get(),
            basis: leader.basis,
        })
    }

    /// The longest log of the latest view, with every no-op that any log of that view has.
    fn merge_votes(&mut self, now: Nanos, log: &Log) -> Option<TargetLog> {
        let own = self.status(now, log);
        let voters = self.peers(now).filter(|(_, peer)| {
            peer.fields.view == self.view && peer.fields.phase == Phase::Voting
        });
        let votes = voters.chain([(self.own, &own)]);
        (votes.clone().count() >= self.majority).then_some(())?;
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
            basis: best.fields.basis,
        })
    }

    /// Whether its sources can still give it.
    pub fn can_reach(&self, now: Nanos, target: &TargetLog) -> bool {
        target.sources.iter().all(|source| {
            source.node == self.members[self.own]
                || self
                    .peers(now)
                    .any(|(member, peer)| self.source(member, &peer.fields) == *source)
        })
    }

    /// It has the view's log.
    pub fn begin(&mut self, now: Nanos, target: &TargetLog) {
        if self.phase == Phase::Recovering {
            // Its last life may have granted a lease.
            self.leader_heard = now;
            self.promised_until = if self.has_leases { now + self.lease } else { 0 };
        } else {
            self.changes += 1;
        }
        self.phase = Phase::Normal;
        self.last_normal = self.view;
        self.basis = target.basis;
        self.parent = (target.parent, target.end);
    }

    fn status(&mut self, now: Nanos, log: &Log) -> StatusMessage {
        self.serial += 1;
        let last_listed = log
            .no_ops_after(0)
            .nth(POSITIONS_PER_PACKET - 1)
            .unwrap_or(u32::MAX);
        let inherited = if self.leads() {
            self.parent.1.min(last_listed)
        } else {
            0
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
            parent: self.parent.0.into(),
            inherited: inherited.into(),
            basis: self.basis,
            lease: if self.leads() {
                now + self.usable_lease
            } else {
                self.granted
            }
            .into(),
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

    /// Tells all of a change at once. In calm times only the leader speaks unasked.
    pub fn tell(&mut self, now: Nanos, log: &Log, out: &mut Effects) {
        let state = (
            self.view,
            self.phase,
            self.suspects,
            if self.leads() { self.restarts() } else { 0 },
        );
        let is_due = now >= self.next_beat;
        if is_due {
            self.next_beat = now + self.heartbeat;
        }
        let is_calm = self.phase == Phase::Normal && !self.leads() && !self.suspects;
        if self.told.replace(state) != Some(state) || is_due && !is_calm {
            self.status(now, log).send(self.others(), out);
        }
    }

    pub fn next_tick(&self) -> Nanos {
        let trusts = self.phase != Phase::Recovering && self.leader() != self.own && !self.suspects;
        let promise = (self.phase == Phase::Leaving).then_some(self.promised_until);
        earlier(trusts.then_some(self.leader_heard + self.lease), promise)
            .map_or(self.next_beat, |at| at.min(self.next_beat))
    }
}
