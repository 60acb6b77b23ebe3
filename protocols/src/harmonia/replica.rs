//! A wrapper around the base protocol's replica, with the changes of the paper's §8.
//!
//! The replica takes writes only in the switch's order. It serves a fast read only if its store is
//! neither ahead of the switch's last-committed point nor behind it.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{CopiedKey, KeyVersions, Membership, Replica, ReplicaContext, StateTransfer};

use super::messages::{Completion, FastRead, Flush, with_slots};
use super::tables::FIRST_POINT;
use crate::nopaxos::Nopaxos;
use crate::ordered::{CommittedState, Flushed, OrdersWrites, ServesReads};

/// A replica that takes writes with the switch's numbers as their versions.
pub(super) trait BaseReplica: ServesReads {
    /// Handles a write that the switch has numbered. `reply` is the `op` that answers it. Returns
    /// false if the write came out of order.
    fn on_numbered_write(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool;
}

impl<R: OrdersWrites> BaseReplica for R {
    fn on_numbered_write(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool {
        let header = write.header;
        let is_flush = reply == Flushed::OP;
        let Some(value) = self.value_to_order(context, write) else {
            return true;
        };
        if !is_flush && !self.admit(header) {
            return true;
        }
        let version = netlr_kit::version(context.view.epoch, header.seq.get());
        let in_order = header.seq != 0 && version > self.last_version();
        if in_order && !self.is_full() {
            // The switch treats a reply that carries the epoch as the write's completion. A
            // read-behind protocol sends a `Completion` later, so its replies carry no epoch.
            let term = match self.committed_state() {
                CommittedState::Through(_) => 0,
                _ => context.view.epoch,
            };
            let reply = Header {
                op: reply,
                term: term.into(),
                ..*header
            };
            self.start_write(now, context, reply, version, value, out);
        } else if !is_flush {
            out.refuse(header);
        }
        in_order || is_flush
    }
}

/// NOPaxos's sequencer follows Harmonia's in one pipeline, so the two orders always agree.
impl BaseReplica for Nopaxos {
    fn on_numbered_write(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool {
        self.on_request(now, context, reply, write, out);
        true
    }
}

pub(super) struct Harmonia<R> {
    inner: R,
    reads_passed: u64,
    out_of_order: u64,
}

impl<R: BaseReplica> Harmonia<R> {
    fn on_fast_read(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        header: &Header,
        out: &mut Effects,
    ) {
        let read = FastRead::read(header);
        let committed = netlr_kit::version(read.epoch, read.last_committed);
        let is_safe = match self.inner.committed_state() {
            CommittedState::Unknown => false,
            CommittedState::All => self.versions().get(header.key.get()) <= committed,
            // A restarted switch takes no write while a replica has a lease for the old epoch
            // (§6.3).
            CommittedState::Through(executed) => {
                read.epoch == context.term
                    && now < context.lease_until
                    && executed.max(netlr_kit::version(1, FIRST_POINT)) >= committed
            }
        };
        if is_safe {
            out.answer_read(header);
        } else {
            self.reads_passed += 1;
            self.inner.read(now, context, header, out);
        }
    }

    /// Tells the switch of each write that a majority has executed since the last call.
    fn send_completions(&mut self, context: &ReplicaContext, out: &mut Effects) {
        while let Some((key, version)) = self.inner.next_stable() {
            // A read or a no-op has no version, and marks no key.
            if version > 0 {
                let completion = Completion {
                    epoch: netlr_kit::epoch_of(version),
                    number: version as u32,
                    key,
                    group: context.group,
                };
                let header = with_slots(&context.cluster, completion.header());
                out.send(NodeId::CONTROLLER, &header, &[]);
            }
        }
    }
}

// A wrapper that left out a method would silently give it the default, and not the inner replica's.
#[deny(clippy::missing_trait_methods)]
impl<R: BaseReplica> Replica for Harmonia<R> {
    const MEMBERSHIP: Membership = R::MEMBERSHIP;

    fn new(context: &ReplicaContext) -> Self {
        Self {
            inner: R::new(context),
            reads_passed: 0,
            out_of_order: 0,
        }
    }

    fn on_view_change(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.inner.on_view_change(now, context, out);
    }

    fn on_reconciled(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.inner.on_reconciled(now, context, out);
    }

    fn accepts(&self, context: &ReplicaContext, header: &Header) -> bool {
        self.inner.accepts(context, header)
    }

    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        match message.header.op {
            FastRead::OP => return self.on_fast_read(now, context, message.header, out),
            op @ (wire::WRITE | Flush::OP) => {
                let reply = if op == Flush::OP {
                    Flushed::OP
                } else {
                    wire::WRITE_REPLY
                };
                let is_in_order = self
                    .inner
                    .on_numbered_write(now, context, reply, message, out);
                if !is_in_order {
                    self.out_of_order += 1;
                }
            }
            _ => self.inner.on_message(now, context, message, out),
        }
        self.send_completions(context, out);
    }

    fn on_tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.inner.on_tick(now, context, out);
        self.send_completions(context, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.inner.next_tick()
    }

    fn is_settled(&self, context: &ReplicaContext) -> bool {
        self.inner.is_settled(context)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = [
            ("fast_reads_declined", self.reads_passed),
            ("writes_out_of_order", self.out_of_order),
        ];
        self.inner.counters().into_iter().chain(own).collect()
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        self.inner.gauges()
    }
}

impl<R: BaseReplica> StateTransfer for Harmonia<R> {
    fn versions(&self) -> &KeyVersions {
        self.inner.versions()
    }

    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        self.inner.sources(context)
    }

    fn offer(&self, context: &ReplicaContext, to: NodeId) -> Vec<Key> {
        self.inner.offer(context, to)
    }

    fn on_copied_key(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        self.inner.on_copied_key(now, context, copy, out);
    }

    fn on_transfer_done(&mut self, context: &ReplicaContext, out: &mut Effects) {
        self.inner.on_transfer_done(context, out);
    }
}
