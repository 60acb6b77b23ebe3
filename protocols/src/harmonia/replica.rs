//! What Harmonia asks of a replica (its paper's §8): to take writes only in the switch's order, and
//! to serve a fast read only if its store is neither ahead of the switch nor behind it.

use super::{COMPLETION, FAST_READ, FIRST_POINT, FLUSH, FLUSHED, with_slots};
use crate::membership::{Replica, ReplicaContext};
use crate::nopaxos::Nopaxos;
use crate::ordered::{CommittedState, OrdersWrites, ServesReads};
use crate::quorum::Entry;
use crate::versions::{self, KeyVersions, Version};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

/// A replica that takes writes with the switch's numbers as their versions.
pub(super) trait Numbered: ServesReads {
    /// `reply` is the `op` that answers it. Returns false if it came out of order.
    fn numbered(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool;
}

impl<R: OrdersWrites> Numbered for R {
    fn numbered(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool {
        let header = write.header;
        let is_flush = reply == FLUSHED;
        let Some(value) = self
            .takes(context, write)
            .filter(|_| is_flush || self.admit(header))
        else {
            return true;
        };
        let version = versions::version(context.view.epoch, header.seq.get());
        let in_order = header.seq != 0 && version > self.last_version();
        if in_order && !self.is_full() {
            // With the epoch in it, a reply is also the write's completion.
            let term = if let CommittedState::Through(_) = self.committed_state() {
                0
            } else {
                context.view.epoch
            };
            self.start(
                now,
                context,
                (
                    Header {
                        op: reply,
                        term: term.into(),
                        ..*header
                    },
                    version,
                ),
                value,
                out,
            );
        } else if !is_flush {
            out.send(header.requester(), &header.with_op(wire::REFUSED), &[]);
        }
        in_order || is_flush
    }
}

/// Its sequencer follows Harmonia's in one pipeline, so the two orders agree.
impl Numbered for Nopaxos {
    fn numbered(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool {
        self.log(now, context, reply, write, out);
        true
    }
}

pub(super) struct Harmonia<R> {
    inner: R,
    reads_passed: u64,
    out_of_order: u64,
}

impl<R: Numbered> Harmonia<R> {
    fn fast_read(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        header: &Header,
        out: &mut Effects,
    ) {
        let committed = versions::version(header.term.get(), header.seq.get());
        let is_safe = match self.inner.committed_state() {
            CommittedState::Unknown => false,
            CommittedState::All => self.versions().get(header.key.get()) <= committed,
            // The next switch takes no write while a replica has a lease for this one (§6.3).
            CommittedState::Through(executed) => {
                header.term == context.term
                    && now < context.lease_until
                    && executed.max(versions::version(1, FIRST_POINT)) >= committed
            }
        };
        if is_safe {
            out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY));
        } else {
            self.reads_passed += 1;
            self.inner.read(now, context, header, out);
        }
    }

    fn complete(&mut self, context: &ReplicaContext, out: &mut Effects) {
        while let Some(&Entry { reply, version, .. }) = self.inner.next_stable() {
            if version > 0 {
                let term = versions::epoch_of(version).into();
                let seq = (version as u32).into();
                let header = Header {
                    term,
                    seq,
                    key: reply.key,
                    group: context.group,
                    ..Header::new(COMPLETION)
                };
                out.send(
                    NodeId::CONTROLLER,
                    &with_slots(&context.cluster, header),
                    &[],
                );
            }
        }
    }
}

impl<R: Numbered> Replica for Harmonia<R> {
    const NEEDS_LEASE: bool = R::NEEDS_LEASE;
    const IS_FIXED: bool = R::IS_FIXED;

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

    fn receive(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        match message.header.op {
            FAST_READ => return self.fast_read(now, context, message.header, out),
            op @ (wire::WRITE | FLUSH) => {
                let reply = if op == FLUSH {
                    FLUSHED
                } else {
                    wire::WRITE_REPLY
                };
                self.out_of_order +=
                    u64::from(!self.inner.numbered(now, context, reply, message, out));
            }
            _ => self.inner.receive(now, context, message, out),
        }
        self.complete(context, out);
    }

    fn versions(&self) -> &KeyVersions {
        self.inner.versions()
    }

    fn merge(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        item: (Key, Version, &[u8]),
        out: &mut Effects,
    ) {
        self.inner.merge(now, context, item, out);
    }

    fn tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.inner.tick(now, context, out);
        self.complete(context, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.inner.next_tick()
    }

    fn donors(members: &[u16]) -> &[u16] {
        R::donors(members)
    }

    fn on_transfer_done(&mut self, context: &ReplicaContext, out: &mut Effects) {
        self.inner.on_transfer_done(context, out);
    }

    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        self.inner.sources(context)
    }

    fn offer(&self, context: &ReplicaContext, to: NodeId) -> Vec<Key> {
        self.inner.offer(context, to)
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
