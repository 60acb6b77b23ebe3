//! What the controller knows of each replica, and the views that follow from it.

use netlr_api::{Cluster, Nanos};

use crate::View;

#[derive(Clone)]
struct Record {
    /// How often it has restarted.
    incarnation: u32,
    /// It is in the view, but the life that was admitted has ended.
    has_restarted: bool,
    /// Its last heartbeat, and so the start of its last lease.
    heard: Nanos,
    port_up: bool,
    /// The last view in which it had nothing left to catch up on.
    settled: u32,
    /// The view that made it a member.
    promoted: u32,
}

#[derive(Default)]
pub(super) struct Counts {
    pub evicted: u64,
    pub joined: u64,
    pub epochs: u64,
}

pub(super) struct Roster {
    pub view: View,
    pub counts: Counts,
    /// Silence before this time is the switch's, and not a replica's.
    pub grace_until: Nanos,
    cluster: Cluster,
    /// The replicas that hold each part of the keys. On a ring these overlap.
    sets: Vec<Vec<u16>>,
    is_ring: bool,
    records: Vec<Record>,
}

impl Roster {
    pub fn new(cluster: &Cluster, ring: Option<u16>) -> Self {
        let sets = match ring {
            Some(copies) => (0..cluster.replicas)
                .map(|first| cluster.arc(first, copies).collect())
                .collect(),
            None => (0..cluster.groups)
                .map(|group| cluster.group(group).collect())
                .collect(),
        };
        let record = Record {
            incarnation: 0,
            has_restarted: false,
            heard: 0,
            port_up: true,
            settled: 1,
            promoted: 1,
        };
        Self {
            view: View::first(cluster),
            counts: Counts::default(),
            grace_until: 0,
            cluster: cluster.clone(),
            sets,
            is_ring: ring.is_some(),
            records: vec![record; cluster.replicas.into()],
        }
    }

    pub fn assert_invariants(&self) {
        let view = &self.view;
        assert!(view.epoch <= view.number, "an epoch begins with a view");
        assert!(
            view.admitted_in
                .iter()
                .all(|admitted| *admitted <= view.number),
            "no later view has admitted anyone"
        );
        assert!(
            view.joiner
                .is_none_or(|joiner| view.admitted_in(joiner) == view.number),
            "any change of the view ends a join"
        );
    }

    fn record(&self, replica: u16) -> &Record {
        &self.records[usize::from(replica)]
    }

    /// The life to which the view may be told. A new one must first be out of it.
    pub fn incarnation(&self, replica: u16) -> Option<u32> {
        Some(self.record(replica))
            .filter(|record| !record.has_restarted)
            .map(|record| record.incarnation)
    }

    /// Returns whether it is the first of a new life.
    pub fn heartbeat(&mut self, now: Nanos, replica: u16, incarnation: u32, settled: u32) -> bool {
        // If all were silent, it was the switch that stalled, and the others' heartbeats are next.
        let half = self.cluster.lease / 2;
        if self.records.iter().all(|record| now >= record.heard + half) {
            self.grace_until = self.grace_until.max(now + half);
        }
        let record = &mut self.records[usize::from(replica)];
        let is_new = incarnation > record.incarnation;
        if is_new {
            record.incarnation = incarnation;
            record.has_restarted = self.view.admitted_in(replica) > 0;
            record.settled = 0;
        }
        if incarnation == record.incarnation {
            (record.heard, record.settled) = (now, record.settled.max(settled));
        }
        is_new
    }

    pub fn port(&mut self, replica: u16, up: bool) {
        self.records[usize::from(replica)].port_up = up;
    }

    fn expiry(&self, replica: u16) -> Nanos {
        (self.record(replica).heard + self.cluster.lease).max(self.grace_until)
    }

    /// The next time at which a lease runs out.
    pub fn next_expiry(&self, now: Nanos) -> Option<Nanos> {
        (0..self.cluster.replicas)
            .map(|replica| self.expiry(replica))
            .filter(|expiry| *expiry > now)
            .min()
    }

    /// Stricter than a lease, so that replicas which all fall silent do not evict each other.
    fn is_alive(&self, now: Nanos, replica: u16) -> bool {
        let record = self.record(replica);
        record.port_up && now < record.heard + self.cluster.lease / 2
    }

    fn live_members(&self, now: Nanos, set: &[u16]) -> impl Iterator<Item = &Record> {
        let live = set
            .iter()
            .filter(move |one| self.view.is_member(**one) && self.is_alive(now, **one));
        live.map(|replica| self.record(*replica))
    }

    /// Whether a live member has all of the set's data.
    fn has_keeper(&self, now: Nanos, set: &[u16]) -> bool {
        self.live_members(now, set)
            .any(|record| !record.has_restarted && record.settled >= record.promoted)
    }

    /// Whether all that a replica is to hold has a keeper.
    fn is_covered(&self, now: Nanos, replica: u16) -> bool {
        self.sets
            .iter()
            .filter(|set| set.contains(&replica))
            .all(|set| self.has_keeper(now, set))
    }

    pub fn unavailable_groups(&self, now: Nanos, needs_majority: bool) -> u64 {
        let is_lost = |set: &&Vec<u16>| {
            !self.has_keeper(now, set)
                || needs_majority
                    && self.live_members(now, set).count() < self.cluster.majority().into()
        };
        self.sets.iter().filter(is_lost).count() as u64
    }

    /// Whether the group's members have all caught up with the view.
    pub fn is_settled(&self, group: u8) -> bool {
        let members = self.view.members(group);
        !members.is_empty()
            && members
                .iter()
                .all(|replica| self.record(*replica).settled == self.view.number)
    }

    /// Any change ends a join. It starts again from nothing, which keeps the cases few.
    fn next_view(&mut self) -> &mut View {
        if let Some(joiner) = self.view.joiner.take() {
            self.view.admitted_in[usize::from(joiner)] = 0;
            self.records[usize::from(joiner)].has_restarted = false;
        }
        self.view.number += 1;
        self.view.unreconciled |= u32::from(self.is_ring);
        &mut self.view
    }

    pub fn new_epoch(&mut self, reconcile: bool) {
        let all = u32::MAX >> (32 - u32::from(self.cluster.groups));
        let view = self.next_view();
        view.epoch = view.number;
        view.unreconciled = if reconcile { all } else { 0 };
        self.counts.epochs += 1;
    }

    pub fn note_reconciled(&mut self) {
        for group in 0..self.cluster.groups {
            if self.is_settled(group) {
                self.view.unreconciled &= !(1 << group);
            }
        }
    }

    /// Returns whether it did. A group's last good replica stays, however silent: no other may serve.
    pub fn evict_one(&mut self, now: Nanos) -> bool {
        let failed = (0..self.cluster.replicas)
            .filter(|replica| self.view.admitted_in(*replica) > 0)
            .find(|replica| {
                let record = self.record(*replica);
                let suspect = !record.port_up || now >= self.expiry(*replica);
                record.has_restarted || suspect && self.is_covered(now, *replica)
            });
        let Some(replica) = failed else { return false };
        self.next_view().admitted_in[usize::from(replica)] = 0;
        self.records[usize::from(replica)].has_restarted = false;
        self.counts.evicted += 1;
        true
    }

    /// For fixed members. One is out from the end of its lease or its life, until it is heard and has recovered.
    pub fn note_who_is_up(&mut self, now: Nanos) {
        for replica in 0..self.cluster.replicas {
            let record = self.record(replica);
            let index = usize::from(replica);
            if self.view.admitted_in(replica) > 0
                && (record.has_restarted || now >= self.expiry(replica))
            {
                (
                    self.next_view().admitted_in[index],
                    self.records[index].has_restarted,
                ) = (0, false);
                self.counts.evicted += 1;
            } else if self.view.admitted_in(replica) == 0
                && record.settled > 0
                && self.is_alive(now, replica)
            {
                self.next_view().admitted_in[index] = 1;
                self.counts.joined += 1;
            }
        }
    }

    /// Promotes the joiner, or admits one. Each waits until no member lags behind the view.
    pub fn advance_join(&mut self, now: Nanos) {
        let ready = |replica: u16| {
            let group = self.cluster.group_of(replica);
            self.is_alive(now, replica) && self.is_settled(group) && self.is_covered(now, replica)
        };
        if let Some(joiner) = self.view.joiner {
            if self.record(joiner).settled == self.view.number && ready(joiner) {
                self.view.joiner = None;
                self.records[usize::from(joiner)].promoted = self.next_view().number;
                self.counts.joined += 1;
            } else if !self.is_covered(now, joiner) {
                // It has no source, and must not hold up the other groups.
                self.next_view();
            }
        } else if let Some(replica) = (0..self.cluster.replicas)
            .find(|replica| self.view.admitted_in(*replica) == 0 && ready(*replica))
        {
            let view = self.next_view();
            view.admitted_in[usize::from(replica)] = view.number;
            view.joiner = Some(replica);
        }
    }
}
