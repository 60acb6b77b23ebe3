//! A packet's way through the switch: ingress, the traffic manager, egress, and around again.

use std::collections::VecDeque;

use netlr_control::pipe_of;
use netlr_p4::code::{ASSIGNED, DropCause, NOW};
use netlr_p4::ir::Pipeline;

use crate::externs::Signals;
use crate::memory::{self, Memory};
use crate::multicast::Replica;
use crate::packet::Packet;
use crate::trace::Observer;
use crate::{Counters, PORT_COUNT, Setup, State, interpreter};

/// The intrinsic metadata and the port metadata that precede a packet into ingress.
const INGRESS_PREFIX: usize = 16;
const EGRESS_PREFIX: usize = 27;
/// The word that has `egress_rid`, `egress_qid` and `pkt_length`.
const EGRESS_RID_OFFSET: usize = 19;

/// Programs send a packet here to lose it.
const NO_PORT: u16 = 511;
/// In each pipe.
const RECIRCULATION_PORT: u16 = 68;
/// How often one packet and its copies may go around. The ASIC would let them loop for ever.
const MAX_ROUNDS: usize = 1024;

/// What packets change.
pub(crate) struct Work {
    pub state: State,
    pub counters: Counters,
    memory: Box<[u64]>,
    /// The packet as it enters ingress, enters egress, and leaves.
    packets: [Packet; 3],
    backlog: VecDeque<(Reinjection, Vec<u8>)>,
}

/// Why a frame has more work ahead of it.
enum Reinjection {
    Recirculated { port: u16 },
    Resubmitted { port: u16, header: u64 },
    Mirrored(Destination),
}

pub(crate) struct Destination {
    pub port: Option<u16>,
    pub groups: [Option<u16>; 2],
    /// The packet's `rid`, and its exclusion ids of levels 1 and 2.
    pub exclusion: [u16; 3],
    pub queue: u8,
    pub bypass: bool,
}

impl Work {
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
            packets: [INGRESS_PREFIX, EGRESS_PREFIX, 0].map(Packet::new),
            backlog: VecDeque::new(),
        }
    }
}

pub(crate) struct PacketRun<'a, S, O> {
    pub setup: &'a Setup,
    pub work: &'a mut Work,
    pub now: u64,
    pub send: S,
    pub observer: O,
}

impl<'a, S: FnMut(u16, &[u8]), O: Observer> PacketRun<'a, S, O> {
    #[inline]
    pub fn run(mut self, port: u16, frame: &[u8]) {
        self.work.counters.received += 1;
        self.work.memory.set(NOW, self.now);
        self.ingress(port % PORT_COUNT as u16, None, frame);
        if !self.work.backlog.is_empty() {
            self.go_around();
        }
    }

    #[cold]
    fn go_around(&mut self) {
        for _ in 0..MAX_ROUNDS {
            let Some((again, frame)) = self.work.backlog.pop_front() else {
                return;
            };
            match again {
                Reinjection::Recirculated { port } => {
                    self.observer
                        .note(format_args!("recirculated through port {port}"));
                    self.work.counters.recirculated += 1;
                    self.ingress(port, None, &frame);
                }
                Reinjection::Resubmitted { port, header } => {
                    self.observer.note(format_args!("resubmitted"));
                    self.ingress(port, Some(header), &frame);
                }
                Reinjection::Mirrored(destination) => {
                    self.observer.note(format_args!("mirrored"));
                    let queued = &mut self.work.packets[1];
                    queued.clear(frame.len());
                    queued.append(&frame);
                    let length = queued.wire_len(0);
                    self.replicate(&destination, length);
                }
            }
        }
        while self.work.backlog.pop_front().is_some() {
            self.observer.note(format_args!(
                "drop: the packet has gone around {MAX_ROUNDS} times"
            ));
            self.work.counters.dropped_looping += 1;
        }
    }

    #[inline]
    fn pipeline(&self, port: u16) -> &'a Pipeline {
        // There are 1, 2 or 4.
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
        let Work {
            state,
            memory,
            packets: [arriving, queued, _],
            ..
        } = self.work;
        arriving.clear(frame.len());
        let flag = u64::from(resubmitted.is_some()) << 63;
        arriving.set_word(
            0,
            flag | u64::from(port) << 48 | self.now & 0xffff_ffff_ffff,
        );
        arriving.set_word(
            8,
            resubmitted.unwrap_or(self.setup.port_metadata[usize::from(port) % PORT_COUNT]),
        );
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
        let word = |slot| self.work.memory.word(slot);
        let assigned = |slot| {
            Some(word(slot))
                .filter(|word| word & ASSIGNED != 0)
                .map(|word| word as u16)
        };
        let destination = Destination {
            port: assigned(intrinsics.egress_port),
            groups: intrinsics.groups.map(assigned),
            exclusion: intrinsics
                .exclusion
                .map_or([0; 3], |slots| slots.map(|slot| word(slot) as u16)),
            queue: intrinsics.queue.map_or(0, |slot| word(slot) as u8),
            bypass: word(intrinsics.bypass_egress) != 0,
        };
        self.replicate(&destination, length);
    }

    /// Returns whether the packet goes on. Both a mirror and a resubmit take the frame as it came.
    #[cold]
    fn after_ingress(&mut self, port: u16, resubmitted: bool, frame: &[u8]) -> bool {
        let Signals {
            discard,
            mirror,
            resubmit,
        } = self.work.state.externs.signals.take().unwrap_or_default();
        self.mirror(mirror, "INGRESS", frame);
        match resubmit {
            _ if discard => self.drop(DropCause::Program),
            Some(_) if resubmitted => {
                self.observer
                    .note(format_args!("drop: a packet can be resubmitted only once"));
                self.work.counters.dropped_looping += 1;
            }
            Some(header) => self
                .work
                .backlog
                .push_back((Reinjection::Resubmitted { port, header }, frame.into())),
            None => return true,
        }
        false
    }

    /// Returns whether the packet goes on.
    #[cold]
    fn after_egress(&mut self) -> bool {
        let Signals {
            discard, mirror, ..
        } = self.work.state.externs.signals.take().unwrap_or_default();
        let frame = self.work.packets[2].frame().to_vec();
        self.mirror(mirror, "EGRESS", &frame);
        if discard {
            self.drop(DropCause::Program);
        }
        !discard
    }

    fn mirror(&mut self, request: Option<(u64, Vec<u8>)>, direction: &str, frame: &[u8]) {
        let Some((session, mut copy)) = request else {
            return;
        };
        let Some((destination, most)) = self.setup.sessions.get(session, direction) else {
            return self.observer.note(format_args!(
                "no mirror: session {session} is not on for {direction}"
            ));
        };
        copy.extend(frame);
        copy.truncate(most);
        self.work
            .backlog
            .push_back((Reinjection::Mirrored(destination), copy));
    }

    /// `length` is what egress is told.
    #[inline(always)]
    fn replicate(&mut self, destination: &Destination, length: u64) {
        let multicast = &self.setup.multicast;
        let unicast = destination
            .port
            .filter(|port| *port != NO_PORT)
            .map(|port| Replica {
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
            self.work.counters.dropped_no_destination += 1;
        }
    }

    #[inline(always)]
    fn egress(
        &mut self,
        &Replica { port, rid, .. }: &Replica,
        destination: &Destination,
        length: u64,
    ) {
        let &Destination { queue, bypass, .. } = destination;
        if !bypass {
            self.observer.note(format_args!("egress for port {port}"));
            let code = &self.pipeline(port).egress;
            let Work {
                state,
                memory,
                packets: [_, queued, leaving],
                ..
            } = self.work;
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
        let Work {
            counters,
            backlog,
            packets: [_, queued, leaving],
            ..
        } = self.work;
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
        let counters = &mut self.work.counters;
        *match cause {
            DropCause::Program => &mut counters.dropped_by_program,
            DropCause::ParserError => &mut counters.dropped_parser_error,
            DropCause::BadIndex => &mut counters.dropped_bad_register_index,
        } += 1;
    }
}
