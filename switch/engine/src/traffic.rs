//! Takes a packet through the switch: ingress, the traffic manager and egress, and again if it is
//! recirculated, resubmitted or mirrored.

use std::collections::VecDeque;

use netlr_control::pipe_of;
use netlr_p4::code::{ASSIGNED, DropCause, NOW};
use netlr_p4::ir::Pipeline;

use crate::destination::{Destination, Exclusion, PORT_COUNT};
use crate::externs::{MirrorRequest, Signals};
use crate::interpreter;
use crate::memory::{self, Memory};
use crate::multicast::PacketCopy;
use crate::packet::Packet;
use crate::setup::Setup;
use crate::state::State;
use crate::statistics::Counters;
use crate::trace::Observer;

/// The bytes of intrinsic metadata and port metadata that precede a packet into ingress.
const INGRESS_PREFIX: usize = 16;
/// The bytes of intrinsic metadata that precede a packet into egress.
const EGRESS_PREFIX: usize = 27;
/// The offset of the word that has `egress_rid`, `egress_qid` and `pkt_length`.
const EGRESS_RID_OFFSET: usize = 19;

/// Programs send a packet to this port to drop it.
const NO_PORT: u16 = 511;
/// The number of the recirculation port within each pipe.
const RECIRCULATION_PORT: u16 = 68;
/// The limit on the reinjections of one packet and its copies. The ASIC would let them loop for
/// ever.
const MAX_ROUNDS: usize = 1024;

/// The part of a switch that packets change.
pub(crate) struct Runtime {
    pub state: State,
    pub counters: Counters,
    memory: Box<[u64]>,
    /// The packet as it enters ingress.
    arriving: Packet,
    /// The packet as it leaves ingress and enters egress.
    queued: Packet,
    /// The packet as it leaves egress.
    leaving: Packet,
    /// The frames that wait for another pass through the switch.
    backlog: VecDeque<(Reinjection, Vec<u8>)>,
}

/// The reason that a frame needs another pass through the switch.
enum Reinjection {
    Recirculated { port: u16 },
    Resubmitted { port: u16, header: u64 },
    Mirrored(Destination),
}

impl Runtime {
    pub fn new(setup: &Setup) -> Self {
        let slots = setup
            .program
            .pipelines
            .iter()
            .map(|it| it.ingress.slots.max(it.egress.slots))
            .max();
        Self {
            state: State::new(&setup.program),
            counters: Counters::default(),
            memory: memory::allocate(slots.unwrap_or_default()),
            arriving: Packet::new(INGRESS_PREFIX),
            queued: Packet::new(EGRESS_PREFIX),
            leaving: Packet::new(0),
            backlog: VecDeque::new(),
        }
    }
}

/// The processing of one received packet and all its copies.
pub(crate) struct PacketRun<'a, S, O> {
    pub setup: &'a Setup,
    pub runtime: &'a mut Runtime,
    pub now: u64,
    pub send: S,
    pub observer: O,
}

impl<'a, S: FnMut(u16, &[u8]), O: Observer> PacketRun<'a, S, O> {
    #[inline]
    pub fn run(mut self, port: u16, frame: &[u8]) {
        self.runtime.counters.received += 1;
        self.runtime.memory.set(NOW, self.now);
        self.ingress(port % PORT_COUNT as u16, None, frame);
        if !self.runtime.backlog.is_empty() {
            self.drain_backlog();
        }
    }

    #[cold]
    fn drain_backlog(&mut self) {
        for _ in 0..MAX_ROUNDS {
            let Some((reinjection, frame)) = self.runtime.backlog.pop_front() else {
                return;
            };
            match reinjection {
                Reinjection::Recirculated { port } => {
                    self.observer
                        .note(format_args!("recirculated through port {port}"));
                    self.runtime.counters.recirculated += 1;
                    self.ingress(port, None, &frame);
                }
                Reinjection::Resubmitted { port, header } => {
                    self.observer.note(format_args!("resubmitted"));
                    self.ingress(port, Some(header), &frame);
                }
                Reinjection::Mirrored(destination) => {
                    self.observer.note(format_args!("mirrored"));
                    let queued = &mut self.runtime.queued;
                    queued.clear(frame.len());
                    queued.append(&frame);
                    let length = queued.wire_len(0);
                    self.replicate(&destination, length);
                }
            }
        }
        while self.runtime.backlog.pop_front().is_some() {
            self.observer.note(format_args!(
                "drop: the packet has gone around {MAX_ROUNDS} times"
            ));
            self.runtime.counters.dropped_looping += 1;
        }
    }

    #[inline]
    fn pipeline(&self, port: u16) -> &'a Pipeline {
        // A program has 1, 2 or 4 pipelines, so a mask can stand in for a modulo.
        let pipelines = &self.setup.program.pipelines;
        &pipelines[pipe_of(port) & (pipelines.len() - 1)]
    }

    #[inline(always)]
    fn ingress(&mut self, port: u16, resubmitted: Option<u64>, frame: &[u8]) {
        let Pipeline {
            ingress,
            intrinsics,
            ..
        } = self.pipeline(port);
        let Runtime {
            state,
            memory,
            arriving,
            queued,
            ..
        } = self.runtime;
        arriving.clear(frame.len());
        let resubmit_flag = u64::from(resubmitted.is_some()) << 63;
        let timestamp = self.now & 0xffff_ffff_ffff;
        arriving.set_word(0, resubmit_flag | u64::from(port) << 48 | timestamp);
        let port_metadata = self.setup.port_metadata[usize::from(port) % PORT_COUNT];
        arriving.set_word(8, resubmitted.unwrap_or(port_metadata));
        arriving.append(frame);
        let length = arriving.wire_len(0);
        if let Err(cause) = interpreter::run(
            ingress,
            memory,
            state,
            pipe_of(port),
            arriving,
            queued,
            &mut self.observer,
        ) {
            return self.drop(cause);
        }
        if state.externs.signals.is_some()
            && !self.after_ingress(port, resubmitted.is_some(), frame)
        {
            return;
        }
        let word = |slot| self.runtime.memory.word(slot);
        let assigned = |slot| {
            let value = word(slot);
            (value & ASSIGNED != 0).then_some(value as u16)
        };
        let exclusion = match intrinsics.exclusion {
            Some([rid, level1, level2]) => Exclusion {
                rid: word(rid) as u16,
                level1: word(level1) as u16,
                level2: word(level2) as u16,
            },
            None => Exclusion::default(),
        };
        let destination = Destination {
            port: assigned(intrinsics.egress_port),
            groups: intrinsics.groups.map(assigned),
            exclusion,
            queue: intrinsics.queue.map_or(0, |slot| word(slot) as u8),
            bypass: word(intrinsics.bypass_egress) != 0,
        };
        self.replicate(&destination, length);
    }

    /// Acts on the ingress deparser's signals, and returns whether the packet goes on to the
    /// traffic manager. Both a mirror and a resubmit take the frame as it arrived.
    #[cold]
    fn after_ingress(&mut self, port: u16, resubmitted: bool, frame: &[u8]) -> bool {
        let Signals {
            discard,
            mirror,
            resubmit,
        } = self
            .runtime
            .state
            .externs
            .signals
            .take()
            .unwrap_or_default();
        self.mirror(mirror, "INGRESS", frame);
        match resubmit {
            _ if discard => self.drop(DropCause::Program),
            Some(_) if resubmitted => {
                self.observer
                    .note(format_args!("drop: a packet can be resubmitted only once"));
                self.runtime.counters.dropped_looping += 1;
            }
            Some(header) => self
                .runtime
                .backlog
                .push_back((Reinjection::Resubmitted { port, header }, frame.into())),
            None => return true,
        }
        false
    }

    /// Acts on the egress deparser's signals, and returns whether the packet is sent.
    #[cold]
    fn after_egress(&mut self) -> bool {
        let Signals {
            discard, mirror, ..
        } = self
            .runtime
            .state
            .externs
            .signals
            .take()
            .unwrap_or_default();
        let frame = self.runtime.leaving.frame().to_vec();
        self.mirror(mirror, "EGRESS", &frame);
        if discard {
            self.drop(DropCause::Program);
        }
        !discard
    }

    fn mirror(&mut self, request: Option<MirrorRequest>, direction: &str, frame: &[u8]) {
        let Some(MirrorRequest { session, header }) = request else {
            return;
        };
        let Some((destination, max_bytes)) = self.setup.sessions.get(session, direction) else {
            return self.observer.note(format_args!(
                "no mirror: session {session} is not on for {direction}"
            ));
        };
        let mut copy = header;
        copy.extend(frame);
        copy.truncate(max_bytes);
        self.runtime
            .backlog
            .push_back((Reinjection::Mirrored(destination), copy));
    }

    /// Runs egress for each copy of the queued packet. Egress sees `length` as `pkt_length`.
    #[inline(always)]
    fn replicate(&mut self, destination: &Destination, length: u64) {
        let multicast = &self.setup.multicast;
        let unicast = destination
            .port
            .filter(|port| *port != NO_PORT)
            .map(|port| PacketCopy {
                port,
                rid: 0,
                xid: None,
            });
        let [a, b] = destination
            .groups
            .map(|group| group.map_or(&[][..], |group| multicast.copies(group)));
        let mut sent = false;
        for (copies, grouped) in [(unicast.as_slice(), false), (a, true), (b, true)] {
            for copy in copies {
                if !(grouped && multicast.excludes(copy, destination.exclusion)) {
                    sent = true;
                    self.egress(copy, destination, length);
                }
            }
        }
        if !sent {
            self.observer.note(format_args!(
                "drop: it has no egress port, and no multicast group with a member"
            ));
            self.runtime.counters.dropped_no_destination += 1;
        }
    }

    #[inline(always)]
    fn egress(
        &mut self,
        &PacketCopy { port, rid, .. }: &PacketCopy,
        destination: &Destination,
        length: u64,
    ) {
        let &Destination { queue, bypass, .. } = destination;
        if !bypass {
            self.observer.note(format_args!("egress for port {port}"));
            let code = &self.pipeline(port).egress;
            let Runtime {
                state,
                memory,
                queued,
                leaving,
                ..
            } = self.runtime;
            // The 18 bits of `enq_tstamp` lie across the first two words.
            queued.set_word(0, u64::from(port) << 48 | self.now >> 16 & 3);
            queued.set_word(8, self.now << 48);
            queued.set_word(
                EGRESS_RID_OFFSET,
                u64::from(rid) << 48 | u64::from(queue) << 32 | length & 0xffff,
            );
            if let Err(cause) = interpreter::run(
                code,
                memory,
                state,
                pipe_of(port),
                queued,
                leaving,
                &mut self.observer,
            ) {
                return self.drop(cause);
            }
            if state.externs.signals.is_some() && !self.after_egress() {
                return;
            }
        }
        let Runtime {
            counters,
            backlog,
            queued,
            leaving,
            ..
        } = self.runtime;
        let frame = if bypass {
            queued.frame()
        } else {
            leaving.frame()
        };
        if port % 128 == RECIRCULATION_PORT {
            backlog.push_back((Reinjection::Recirculated { port }, frame.into()));
        } else {
            counters.sent += 1;
            (self.send)(port, frame);
        }
    }

    fn drop(&mut self, cause: DropCause) {
        self.observer.dropped(cause);
        let counters = &mut self.runtime.counters;
        match cause {
            DropCause::Program => counters.dropped_by_program += 1,
            DropCause::ParserError => counters.dropped_parser_error += 1,
            DropCause::BadIndex => counters.dropped_bad_register_index += 1,
        }
    }
}
