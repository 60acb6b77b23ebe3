//! The controller's repair of slots whose last write will never commit.
//!
//! Such a write may have reached some replicas, or may yet. So the controller first fences it off
//! at every replica, then gives them all the newest value that any has, and only then frees the
//! slot. Each step is safe for a write that was merely slow.

use std::collections::{BTreeMap, VecDeque};

use netlr_api::control::{Entry, REGISTER_INDEX, Request};
use netlr_api::wire::Header;
use netlr_api::{Cluster, Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{Coordinator, View, tables};

use super::messages::{Catchup, CaughtUp, Fence, Fenced, Release, RepairStep};
use super::tables::CLAIMS;

/// The most slots that are watched at once. Each is read from the switch twice in a timeout.
const MAX_WATCHED: usize = 16_384;
/// The most repairs that run at once. Repairs are work for the replicas, and most slots are
/// abandoned just when the replicas are overloaded.
const MAX_REPAIRS: usize = 64;
/// The number of slots in each register of [`CLAIMS`].
const BANK_SLOTS: u32 = 1 << 16;

/// The content of a slot: the key that holds it, and the number of that key's last write.
#[derive(Clone, Copy, PartialEq)]
struct Claim {
    key: Key,
    seq: u32,
}

/// How far the controller is with a slot that may be stuck.
enum SlotState {
    /// The slot is read each round. A claim seen twice is abandoned.
    Watch(Option<Claim>),
    /// The slot waits for its turn in [`Repairs::abandoned`].
    Queued,
    Repair(Repair),
}

struct Repair {
    claim: Claim,
    /// The message of the current phase: first `Fence::OP`, and then `Catchup::OP`.
    op: u8,
    /// The replicas that have not answered `op`.
    waiting: Vec<u16>,
    /// Each replica that has answered the fence, with the number of its newest write of the key.
    replica_seqs: Vec<(u16, u32)>,
    /// The highest of those numbers, and that write's value.
    newest_seq: u32,
    newest_value: Vec<u8>,
}

pub(super) struct Repairs {
    cluster: Cluster,
    slots: BTreeMap<u32, SlotState>,
    abandoned: VecDeque<(u32, Claim)>,
    running: usize,
    next_round: Nanos,
    /// The number of reads of slots that the switch has yet to answer. A switch's driver is slow,
    /// so no new round of reads begins until this is 0.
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

    /// Goes back to watching every slot, because a repair is valid only for the replicas of one
    /// view.
    pub fn restart(&mut self) {
        for state in self.slots.values_mut() {
            *state = SlotState::Watch(None);
        }
        self.abandoned.clear();
        // A switch that fails loses its answers, and a new view follows, so none is awaited any
        // more.
        self.running = 0;
        self.unanswered = 0;
    }

    pub fn watch(&mut self, now: Nanos, slot: u32) {
        if slot < self.cluster.slots && self.slots.len() - self.abandoned.len() < MAX_WATCHED {
            self.next_round = self.next_round.max(now);
            self.slots.entry(slot).or_insert(SlotState::Watch(None));
        }
    }

    /// Reads the watched slots, and resends the repairs' unanswered messages.
    pub fn on_tick(&mut self, now: Nanos, view: &View, out: &mut Effects) {
        if self.next_round().is_none_or(|round| round > now) {
            return;
        }
        self.next_round = now + self.cluster.timeout.div_ceil(2);
        let may_read = self.unanswered == 0;
        for (&slot, state) in &self.slots {
            match state {
                SlotState::Watch(_) if may_read => {
                    self.unanswered += 1;
                    let bank = Entry::new(CLAIMS[(slot / BANK_SLOTS) as usize]);
                    out.control(Request::Read(bank.exact(REGISTER_INDEX, slot % BANK_SLOTS)));
                }
                SlotState::Watch(_) | SlotState::Queued => {}
                SlotState::Repair(repair) => repair.send(slot, &self.cluster, view, out),
            }
        }
    }

    /// Returns the slot and the claim in the answer to a read of the register `CLAIMS[bank]`.
    fn parse_claim(&self, bank: usize, entry: &Entry) -> Option<(u32, Claim)> {
        let slot = bank as u32 * BANK_SLOTS + entry.exact_key(REGISTER_INDEX)? as u32;
        let field = |name| tables::register_field(&self.cluster, entry, name);
        let claim = Claim {
            key: field("key")?,
            seq: field("seq")?,
        };
        Some((slot, claim))
    }

    /// Handles the switch's answer to a read, and queues a repair if a slot has not changed since
    /// the last round.
    pub fn on_register_read(
        &mut self,
        entry: &Entry,
        coordinator: &Coordinator,
        out: &mut Effects,
    ) {
        let Some(bank) = CLAIMS.iter().position(|bank| entry.table == *bank) else {
            return;
        };
        self.unanswered = self.unanswered.saturating_sub(1);
        let Some((slot, claim)) = self.parse_claim(bank, entry) else {
            return;
        };
        let view = coordinator.view();
        let group = self.cluster.group_for(claim.key);

        // Until the switch has this view, the answer may be of another epoch.
        if !view.programmed {
            return;
        }
        let Some(SlotState::Watch(earlier)) = self.slots.get(&slot) else {
            return;
        };
        if claim.seq == 0 || earlier.is_some_and(|earlier| earlier != claim) {
            self.slots.remove(&slot);
        } else if earlier.is_none() || !coordinator.is_settled(group) {
            // A repair waits until the members have settled, because only then have they copied the
            // values that clients read from replicas that are gone.
            self.slots.insert(slot, SlotState::Watch(Some(claim)));
        } else {
            self.slots.insert(slot, SlotState::Queued);
            self.abandoned.push_back((slot, claim));
            self.start_next(view, out);
        }
    }

    fn start_next(&mut self, view: &View, out: &mut Effects) {
        if self.running < MAX_REPAIRS
            && let Some((slot, claim)) = self.abandoned.pop_front()
        {
            let waiting = view.replicas(self.cluster.group_for(claim.key));
            let repair = Repair {
                claim,
                op: Fence::OP,
                waiting,
                replica_seqs: Vec::new(),
                newest_seq: 0,
                newest_value: Vec::new(),
            };
            repair.send(slot, &self.cluster, view, out);
            self.slots.insert(slot, SlotState::Repair(repair));
            self.running += 1;
        }
    }

    /// Handles a replica's answer to either phase, and frees the slot after the last answer.
    pub fn on_replica_answer(&mut self, message: Message<'_>, view: &View, out: &mut Effects) {
        let Message { from, header, body } = message;
        let answer = RepairStep::read(header);
        let slot = answer.slot;
        let (Some(SlotState::Repair(repair)), Some(replica)) =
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
            if answer.newest > repair.newest_seq {
                repair.newest_seq = answer.newest;
                repair.newest_value = body.to_vec();
            }
            if repair.waiting.is_empty() {
                let behind = repair
                    .replica_seqs
                    .iter()
                    .filter(|(_, seq)| *seq < repair.newest_seq);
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
            // The slot is watched once more, in case the release is lost.
            self.slots.insert(slot, SlotState::Watch(Some(claim)));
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
            newest: self.newest_seq,
        };
        let header = step.over(&Header::new(self.op));
        let body = if self.op == Catchup::OP {
            &self.newest_value[..]
        } else {
            &[]
        };
        for replica in &self.waiting {
            out.send(cluster.replica(*replica), &header, body);
        }
    }
}
