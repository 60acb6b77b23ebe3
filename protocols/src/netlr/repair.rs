//! Freeing slots whose last write will never commit.
//!
//! Such a write may have reached some replicas, or may yet. So the controller first fences it off
//! at every replica, then gives them all the newest value that any has, and only then frees the
//! slot. Each step is safe for a write that was merely slow.

use std::collections::{BTreeMap, VecDeque};

use netlr_api::control::{Entry, REGISTER_INDEX, Request};
use netlr_api::wire::Header;
use netlr_api::{Cluster, Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{Coordinator, View, tables};

use super::CLAIMS;
use super::messages::{Catchup, CaughtUp, Fence, Fenced, Release, RepairStep};

/// Each is read from the switch twice in a timeout.
const MAX_WATCHED: usize = 16_384;
/// At once. Repairs are work for the replicas, and slots are abandoned most when those are overloaded.
const MAX_REPAIRS: usize = 64;
const BANK_SLOTS: u32 = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
struct Claim {
    key: Key,
    seq: u32,
}

enum Step {
    /// The slot is read each round. A claim seen twice is abandoned.
    Watch(Option<Claim>),
    /// It waits for its turn in `abandoned`.
    Queued,
    Repair(Repair),
}

struct Repair {
    claim: Claim,
    /// `Fence::OP`, then `Catchup::OP`.
    op: u8,
    /// The replicas that have not answered `op`.
    waiting: Vec<u16>,
    replica_seqs: Vec<(u16, u32)>,
    newest: (u32, Vec<u8>),
}

pub(super) struct Repairs {
    cluster: Cluster,
    slots: BTreeMap<u32, Step>,
    abandoned: VecDeque<(u32, Claim)>,
    running: usize,
    next_round: Nanos,
    /// Reads of slots that the switch has yet to answer. A driver is slow with them.
    unanswered: usize,
    pub freed: u64,
}

impl Repairs {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            cluster: cluster.clone(),
            slots: BTreeMap::new(),
            abandoned: VecDeque::new(),
            running: 0,
            next_round: 0,
            unanswered: 0,
            freed: 0,
        }
    }

    pub fn next_round(&self) -> Option<Nanos> {
        (!self.slots.is_empty()).then_some(self.next_round)
    }

    /// A repair holds for one view's replicas.
    pub fn restart(&mut self) {
        self.slots
            .values_mut()
            .for_each(|step| *step = Step::Watch(None));
        self.abandoned.clear();
        // Answers are lost with a switch, and then a new view begins.
        self.running = 0;
        self.unanswered = 0;
    }

    pub fn watch(&mut self, now: Nanos, slot: u32) {
        if slot < self.cluster.slots && self.slots.len() - self.abandoned.len() < MAX_WATCHED {
            self.next_round = self.next_round.max(now);
            self.slots.entry(slot).or_insert(Step::Watch(None));
        }
    }

    pub fn tick(&mut self, now: Nanos, view: &View, out: &mut Effects) {
        if self.next_round().is_none_or(|round| round > now) {
            return;
        }
        self.next_round = now + self.cluster.timeout.div_ceil(2);
        let may_read = self.unanswered == 0;
        for (&slot, step) in &self.slots {
            match step {
                Step::Watch(_) if may_read => {
                    self.unanswered += 1;
                    let bank = Entry::new(CLAIMS[(slot / BANK_SLOTS) as usize]);
                    out.control(Request::Read(bank.exact(REGISTER_INDEX, slot % BANK_SLOTS)));
                }
                Step::Watch(_) | Step::Queued => {}
                Step::Repair(repair) => repair.send(slot, &self.cluster, view, out),
            }
        }
    }

    pub fn observe(
        &mut self,
        entry: &Entry,
        coordinator: &Coordinator,
        out: &mut Effects,
    ) -> Option<()> {
        let bank = CLAIMS.iter().position(|bank| entry.table == *bank)?;
        self.unanswered = self.unanswered.saturating_sub(1);
        let slot = bank as u32 * BANK_SLOTS + entry.exact_key(REGISTER_INDEX)? as u32;
        let field = |name| tables::register_field(&self.cluster, entry, name);
        let claim = Claim {
            key: field("key")?,
            seq: field("seq")?,
        };
        let view = coordinator.view();
        let group = self.cluster.group_for(claim.key);

        // Until the switch has this view, the answer may be of another epoch.
        let Step::Watch(earlier) = self.slots.get(&slot).filter(|_| view.programmed)? else {
            return None;
        };
        if claim.seq == 0 || earlier.is_some_and(|earlier| earlier != claim) {
            self.slots.remove(&slot);
        } else if earlier.is_none() || !coordinator.is_settled(group) {
            // Members that have settled have what clients read of replicas that are gone.
            self.slots.insert(slot, Step::Watch(Some(claim)));
        } else {
            self.slots.insert(slot, Step::Queued);
            self.abandoned.push_back((slot, claim));
            self.start_next(view, out);
        }
        Some(())
    }

    fn start_next(&mut self, view: &View, out: &mut Effects) {
        if let Some((slot, claim)) = self.abandoned.pop_front_if(|_| self.running < MAX_REPAIRS) {
            let waiting = view.replicas(self.cluster.group_for(claim.key));
            let repair = Repair {
                claim,
                op: Fence::OP,
                waiting,
                replica_seqs: Vec::new(),
                newest: (0, Vec::new()),
            };
            repair.send(slot, &self.cluster, view, out);
            self.slots.insert(slot, Step::Repair(repair));
            self.running += 1;
        }
    }

    pub fn answered(
        &mut self,
        Message { from, header, body }: Message<'_>,
        view: &View,
        out: &mut Effects,
    ) {
        let answer = RepairStep::read(header);
        let slot = answer.slot;
        let (Some(Step::Repair(repair)), Some(replica)) =
            (self.slots.get_mut(&slot), self.cluster.replica_index(from))
        else {
            return;
        };
        let expected = if repair.op == Fence::OP {
            Fenced::OP
        } else {
            CaughtUp::OP
        };
        let current = header.op == expected
            && answer.abandoned == repair.claim.seq
            && answer.view == view.number;
        if !current || !repair.waiting.contains(&replica) {
            return;
        }
        repair.waiting.retain(|waiting| *waiting != replica);
        if repair.op == Fence::OP {
            repair.replica_seqs.push((replica, answer.newest));
            if answer.newest > repair.newest.0 {
                repair.newest = (answer.newest, body.to_vec());
            }
            if repair.waiting.is_empty() {
                let behind = repair
                    .replica_seqs
                    .iter()
                    .filter(|(_, seq)| *seq < repair.newest.0);
                repair.op = Catchup::OP;
                repair.waiting = behind.map(|(replica, _)| *replica).collect();
                repair.send(slot, &self.cluster, view, out);
            }
        }
        if repair.waiting.is_empty() {
            let claim = repair.claim;
            let release = Release {
                epoch: view.epoch,
                group: self.cluster.group_for(claim.key),
                slot,
                write: claim.seq,
            };
            out.send(NodeId::CONTROLLER, &release.header(), &[]);
            // Watched once more, in case the release is lost.
            self.slots.insert(slot, Step::Watch(Some(claim)));
            self.running -= 1;
            self.freed += 1;
            self.start_next(view, out);
        }
    }
}

impl Repair {
    fn send(&self, slot: u32, cluster: &Cluster, view: &View, out: &mut Effects) {
        let step = RepairStep {
            view: view.number,
            slot,
            key: self.claim.key,
            abandoned: self.claim.seq,
            newest: self.newest.0,
        };
        let header = step.over(&Header::new(self.op));
        let body = if self.op == Catchup::OP {
            &self.newest.1[..]
        } else {
            &[]
        };
        self.waiting
            .iter()
            .for_each(|replica| out.send(cluster.replica(*replica), &header, body));
    }
}
