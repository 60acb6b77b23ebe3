//! The controller fills the tables, and frees slots whose last write will never commit.
//!
//! Such a write may have reached some replicas, or may yet. So the controller first fences it off
//! at every replica, then gives them all the newest value that any has, and only then frees the
//! slot. Each step is safe for a write that was merely slow.

use std::collections::BTreeMap;

use netlr_control::{Entry, Match, REGISTER_INDEX, Request, pipe_of};

use super::{FENCE, FENCED, RELEASE, SUSPECT, SYNC, SYNCED, tables};
use crate::wire::Header;
use crate::{Cluster, Effects, Event, Key, Machine, Nanos, NodeId, Role};

const MAX_WATCHED: usize = 4096;
/// Repairs are work for the replicas, and slots are abandoned most when those are overloaded.
const MAX_REPAIRS: usize = 64;
const BANKS: [&str; 2] = ["low", "high"];
const BANK_SLOTS: u32 = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
struct Claim {
    key: Key,
    seq: u32,
}

enum Step {
    /// The slot is read each round. A claim seen twice is abandoned.
    Watch(Option<Claim>),
    Repair(Repair),
}

struct Repair {
    claim: Claim,
    /// `FENCE`, then `SYNC`.
    op: u8,
    /// The replicas that have not answered `op`, a bit for each.
    waiting: u32,
    versions: Vec<u32>,
    newest: (u32, Vec<u8>),
}

pub(super) struct Controller {
    cluster: Cluster,
    slots: BTreeMap<u32, Step>,
    repairs: usize,
    next_round: Nanos,
    freed: u64,
}

impl Controller {
    pub fn new(cluster: &Cluster) -> Self {
        Self { cluster: cluster.clone(), slots: BTreeMap::new(), repairs: 0, next_round: 0, freed: 0 }
    }

    fn everyone(&self) -> u32 {
        u32::MAX >> (32 - self.cluster.replicas)
    }

    fn watch(&mut self, now: Nanos, slot: u32) {
        if slot < self.cluster.slots && self.slots.len() < MAX_WATCHED {
            self.next_round = self.next_round.max(now);
            self.slots.entry(slot).or_insert(Step::Watch(None));
        }
    }

    fn round(&mut self, now: Nanos, out: &mut Effects) {
        self.next_round = now + self.cluster.timeout.div_ceil(2);
        for (&slot, step) in &self.slots {
            match step {
                Step::Watch(_) => {
                    let table = format!("pipe.Ingress.{}.claims", BANKS[(slot / BANK_SLOTS) as usize]);
                    out.control(Request::Read(Entry::new(table).exact(REGISTER_INDEX, slot % BANK_SLOTS)));
                }
                Step::Repair(repair) => repair.send(slot, &self.cluster, out),
            }
        }
    }

    fn observe(&mut self, entry: &Entry, out: &mut Effects) -> Option<()> {
        let bank = BANKS.iter().position(|bank| entry.table.split('.').any(|part| part == *bank))?;
        let Match::Exact(index) = entry.key.first()?.1 else { return None };
        let slot = bank as u32 * BANK_SLOTS + index as u32;
        let pipe = pipe_of(self.cluster.replica_port(0));
        let field =
            |name| Some(*entry.get(&format!("Ingress.{}.claims.{name}", BANKS[bank]))?.get(pipe)? as u32);
        let claim = Claim { key: field("key")?, seq: field("seq")? };

        let Step::Watch(earlier) = self.slots.get(&slot)? else { return None };
        if claim.seq == 0 || earlier.is_some_and(|earlier| earlier != claim) {
            self.slots.remove(&slot);
        } else if earlier.is_none() || self.repairs >= MAX_REPAIRS {
            self.slots.insert(slot, Step::Watch(Some(claim)));
        } else {
            let versions = vec![0; self.cluster.replicas.into()];
            let repair =
                Repair { claim, op: FENCE, waiting: self.everyone(), versions, newest: (0, Vec::new()) };
            repair.send(slot, &self.cluster, out);
            self.slots.insert(slot, Step::Repair(repair));
            self.repairs += 1;
        }
        Some(())
    }

    fn answered(&mut self, replica: u16, header: Header, value: &[u8], out: &mut Effects) {
        let slot = header.slot.get();
        let Some(Step::Repair(repair)) = self.slots.get_mut(&slot) else { return };
        let expected = if repair.op == FENCE { FENCED } else { SYNCED };
        if header.op != expected || header.request.get() != repair.claim.seq {
            return;
        }
        repair.waiting &= !(1 << replica);
        if repair.op == FENCE {
            repair.versions[usize::from(replica)] = header.seq.get();
            if header.seq.get() > repair.newest.0 {
                repair.newest = (header.seq.get(), value.to_vec());
            }
            if repair.waiting == 0 {
                let behind = repair.versions.iter().enumerate().filter(|(_, seq)| **seq < repair.newest.0);
                (repair.op, repair.waiting) = (SYNC, behind.map(|(index, _)| 1 << index).sum());
                repair.send(slot, &self.cluster, out);
            }
        }
        if repair.waiting == 0 {
            let release =
                Header { op: RELEASE, slot: slot.into(), seq: repair.claim.seq.into(), ..Header::default() };
            out.send(NodeId::CONTROLLER, &release, &[]);
            // Watched once more, in case the release is lost.
            let claim = repair.claim;
            self.slots.insert(slot, Step::Watch(Some(claim)));
            self.repairs -= 1;
            self.freed += 1;
        }
    }
}

impl Repair {
    fn send(&self, slot: u32, cluster: &Cluster, out: &mut Effects) {
        let header = Header {
            op: self.op,
            slot: slot.into(),
            seq: self.newest.0.into(),
            key: self.claim.key.into(),
            request: self.claim.seq.into(),
            ..Header::default()
        };
        let body = if self.op == SYNC { &self.newest.1[..] } else { &[] };
        for index in (0..cluster.replicas).filter(|index| self.waiting >> index & 1 == 1) {
            out.send(cluster.replica(index), &header, body);
        }
    }
}

impl Machine for Controller {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Start => {
                let everyone = self.everyone().into();
                let requests =
                    tables::fill(&self.cluster, Match::Ternary { value: everyone, mask: everyone });
                requests.into_iter().for_each(|request| out.control(request));
            }
            Event::Tick => self.round(now, out),
            Event::Answer(entry) => drop(self.observe(entry, out)),
            Event::Packet { from, payload } => match (Header::split(payload), self.cluster.role(from)) {
                (Some((header, _)), Role::Client(_)) if header.op == SUSPECT => {
                    self.watch(now, header.slot.get())
                }
                (Some((header, value)), Role::Replica(index)) => self.answered(index, header, value, out),
                _ => {}
            },
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        (!self.slots.is_empty()).then_some(self.next_round)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("slots_freed", self.freed)]
    }
}
