//! The controller's record of each replica, and the rules by which it changes the view.

use netlr_api::{Cluster, Nanos};

use crate::View;

/// The controller's knowledge of one replica.
#[derive(Clone)]
struct Record {
    /// The number of times that the replica has restarted.
    incarnation: u32,
    /// Whether the replica has restarted since it was admitted, and is still in the view.
    has_restarted: bool,
    /// The time of the replica's last heartbeat, and so the start of its last lease.
    last_heartbeat: Nanos,
    port_up: bool,
    /// The last view that the replica has caught up with.
    settled_view: u32,
    /// The view that made the replica a member.
    promoted_in: u32,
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
    /// No lease ends before this time, because the switch may be the cause of the replicas'
    /// silence.
    pub grace_until: Nanos,
    cluster: Cluster,
    /// The replicas that hold each part of the keys. On a ring these overlap.
    replica_sets: Vec<Vec<u16>>,
    is_ring: bool,
    records: Vec<Record>,
}

impl Roster {
    pub fn new(cluster: &Cluster, ring: Option<u16>) -> Self {
        let replica_sets = match ring {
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
            last_heartbeat: 0,
            port_up: true,
            settled_view: 1,
            promoted_in: 1,
        };
        Self {
            view: View::first(cluster),
            counts: Counts::default(),
            grace_until: 0,
            cluster: cluster.clone(),
            replica_sets,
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

    /// Returns the incarnation of a replica to which the view may be sent. Returns `None` for a
    /// replica that has restarted and is still in the view, because it must be evicted first.
    pub fn incarnation(&self, replica: u16) -> Option<u32> {
        Some(self.record(replica))
            .filter(|record| !record.has_restarted)
            .map(|record| record.incarnation)
    }

    /// Records a heartbeat. Returns whether it is the first since the replica restarted.
    pub fn on_heartbeat(
        &mut self,
        now: Nanos,
        replica: u16,
        incarnation: u32,
        settled: u32,
    ) -> bool {
        // If all replicas were silent, the switch has stalled, and the others' heartbeats will
        // follow.
        let half_lease = self.cluster.lease / 2;
        if self
            .records
            .iter()
            .all(|record| now >= record.last_heartbeat + half_lease)
        {
            self.grace_until = self.grace_until.max(now + half_lease);
        }
        let record = &mut self.records[usize::from(replica)];
        let is_new = incarnation > record.incarnation;
        if is_new {
            record.incarnation = incarnation;
            record.has_restarted = self.view.admitted_in(replica) > 0;
            record.settled_view = 0;
        }
        if incarnation == record.incarnation {
            record.last_heartbeat = now;
            record.settled_view = record.settled_view.max(settled);
        }
        is_new
    }

    pub fn set_port_status(&mut self, replica: u16, up: bool) {
        self.records[usize::from(replica)].port_up = up;
    }

    /// Returns the time at which a replica's lease ends.
    fn expiry(&self, replica: u16) -> Nanos {
        (self.record(replica).last_heartbeat + self.cluster.lease).max(self.grace_until)
    }

    /// The next time at which a lease runs out.
    pub fn next_expiry(&self, now: Nanos) -> Option<Nanos> {
        (0..self.cluster.replicas)
            .map(|replica| self.expiry(replica))
            .filter(|expiry| *expiry > now)
            .min()
    }

    /// Whether a replica's port is up and it was heard within half a lease. The test is stricter
    /// than the lease, so that when all replicas fall silent, none is evicted in favour of another.
    fn is_alive(&self, now: Nanos, replica: u16) -> bool {
        let record = self.record(replica);
        record.port_up && now < record.last_heartbeat + self.cluster.lease / 2
    }

    fn live_members(&self, now: Nanos, set: &[u16]) -> impl Iterator<Item = &Record> {
        let live = set
            .iter()
            .filter(move |one| self.view.is_member(**one) && self.is_alive(now, **one));
        live.map(|replica| self.record(*replica))
    }

    /// Whether a live member has all of the set's data.
    fn has_live_copy(&self, now: Nanos, set: &[u16]) -> bool {
        self.live_members(now, set)
            .any(|record| !record.has_restarted && record.settled_view >= record.promoted_in)
    }

    /// Whether each set that the replica belongs to has a live member with all of the set's data.
    fn is_data_available(&self, now: Nanos, replica: u16) -> bool {
        self.replica_sets
            .iter()
            .filter(|set| set.contains(&replica))
            .all(|set| self.has_live_copy(now, set))
    }

    pub fn unavailable_groups(&self, now: Nanos, needs_majority: bool) -> u64 {
        let majority = usize::from(self.cluster.majority());
        let is_lost = |set: &&Vec<u16>| {
            let lacks_majority = self.live_members(now, set).count() < majority;
            !self.has_live_copy(now, set) || (needs_majority && lacks_majority)
        };
        self.replica_sets.iter().filter(is_lost).count() as u64
    }

    /// Whether the group's members have all caught up with the view.
    pub fn is_settled(&self, group: u8) -> bool {
        let members = self.view.members(group);
        !members.is_empty()
            && members
                .iter()
                .all(|replica| self.record(*replica).settled_view == self.view.number)
    }

    /// Begins the next view. Any change of the view cancels a join, and the joiner starts again
    /// from nothing, which keeps the cases few.
    fn next_view(&mut self) -> &mut View {
        if let Some(joiner) = self.view.joiner.take() {
            self.view.admitted_in[usize::from(joiner)] = 0;
            self.records[usize::from(joiner)].has_restarted = false;
        }
        self.view.number += 1;
        if self.is_ring {
            // A ring is one group, and each of its views starts unreconciled.
            self.view.unreconciled |= 1;
        }
        &mut self.view
    }

    pub fn new_epoch(&mut self, reconcile: bool) {
        let all_groups = u32::MAX >> (32 - u32::from(self.cluster.groups));
        let view = self.next_view();
        view.epoch = view.number;
        view.unreconciled = if reconcile { all_groups } else { 0 };
        self.counts.epochs += 1;
    }

    pub fn note_reconciled(&mut self) {
        for group in 0..self.cluster.groups {
            if self.is_settled(group) {
                self.view.unreconciled &= !(1 << group);
            }
        }
    }

    /// Evicts one failed replica, and returns whether there was one. The last replica that has a
    /// group's data stays, however long it is silent, because no other could serve in its place.
    pub fn evict_one(&mut self, now: Nanos) -> bool {
        let failed = (0..self.cluster.replicas)
            .filter(|replica| self.view.admitted_in(*replica) > 0)
            .find(|replica| {
                let record = self.record(*replica);
                let suspect = !record.port_up || now >= self.expiry(*replica);
                record.has_restarted || (suspect && self.is_data_available(now, *replica))
            });
        let Some(replica) = failed else { return false };
        self.next_view().admitted_in[usize::from(replica)] = 0;
        self.records[usize::from(replica)].has_restarted = false;
        self.counts.evicted += 1;
        true
    }

    /// Updates which of the fixed members are up. A replica is out from the end of its lease, or
    /// from its restart, until it sends a heartbeat and has recovered.
    pub fn update_fixed_members(&mut self, now: Nanos) {
        for replica in 0..self.cluster.replicas {
            let record = self.record(replica);
            let index = usize::from(replica);
            if self.view.admitted_in(replica) > 0
                && (record.has_restarted || now >= self.expiry(replica))
            {
                self.next_view().admitted_in[index] = 0;
                self.records[index].has_restarted = false;
                self.counts.evicted += 1;
            } else if self.view.admitted_in(replica) == 0
                && record.settled_view > 0
                && self.is_alive(now, replica)
            {
                self.next_view().admitted_in[index] = 1;
                self.counts.joined += 1;
            }
        }
    }

    /// Promotes the joiner to a member, or else admits a replica as the joiner. Both steps wait
    /// until no member lags behind the view.
    pub fn advance_join(&mut self, now: Nanos) {
        let ready = |replica: u16| {
            let group = self.cluster.group_of(replica);
            self.is_alive(now, replica)
                && self.is_settled(group)
                && self.is_data_available(now, replica)
        };
        if let Some(joiner) = self.view.joiner {
            if self.record(joiner).settled_view == self.view.number && ready(joiner) {
                self.view.joiner = None;
                let view_number = self.next_view().number;
                self.records[usize::from(joiner)].promoted_in = view_number;
                self.counts.joined += 1;
            } else if !self.is_data_available(now, joiner) {
                // The joiner has nobody to copy from. Cancel the join, so that other groups can
                // have one.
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
