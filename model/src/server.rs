//! The capacity model: one server with a bounded queue, that takes time but no CPU.
//!
//! Receiving or sending a message takes half the time of the read or the write that it serves. A
//! message and what it makes the replica send are one job, whose packets leave when it ends.

use std::collections::VecDeque;
use std::ops::Range;

use netlr_api::wire::Header;
use netlr_api::{CostClass, Effects, Message, Nanos, NodeId};
use netlr_plan::{Capacity, Settings};

/// A full queue turns away clients, but has this many times the room for the other servers. They
/// carry on work that was admitted already, and in a deployment their links would push back, not drop.
const ROOM_FOR_SERVERS: usize = 16;

pub(crate) struct Waiting {
    pub arrived: Nanos,
    from: NodeId,
    header: Header,
    body: Vec<u8>,
}

impl Waiting {
    pub fn message(&self) -> Message<'_> {
        Message {
            from: self.from,
            header: &self.header,
            body: &self.body,
        }
    }
}

pub(crate) struct Server {
    half_read: f64,
    half_write: f64,
    limit: usize,
    /// The first node after the replicas.
    first_client: NodeId,
    pub queue: VecDeque<Waiting>,
    /// Buffers to use again.
    spare: Vec<Vec<u8>>,
    /// The effects of the job in service.
    pub job: Effects,
    /// On an absolute schedule, so that a driver that wakes late loses no capacity.
    busy_until: f64,
    /// The time of the last event, which must never run backwards.
    clock: Nanos,
    measured: Range<f64>,
    /// Within `measured`.
    pub busy_ns: f64,
    pub dropped: u64,
}

impl Server {
    pub fn new(capacity: Capacity, settings: &Settings, first_client: NodeId) -> Self {
        Self {
            half_read: 0.5e9 / capacity.reads,
            half_write: 0.5e9 / capacity.writes,
            limit: settings.replica.queue,
            first_client,
            queue: VecDeque::new(),
            spare: Vec::new(),
            job: Effects::default(),
            busy_until: 0.0,
            clock: 0,
            measured: settings.load.warmup_ns as f64..settings.load.end_ns() as f64,
            busy_ns: 0.0,
            dropped: 0,
        }
    }

    #[inline]
    pub fn free_at(&self) -> Nanos {
        self.busy_until as i64 as Nanos
    }

    /// When a job ends, or the next can start. A job with no effects needs no ending.
    #[inline]
    pub fn next_step(&self) -> Option<Nanos> {
        (!self.job.is_empty() || !self.queue.is_empty()).then(|| self.free_at())
    }

    #[inline]
    pub fn is_idle(&self, now: Nanos) -> bool {
        self.next_step().is_none() && self.free_at() <= now
    }

    #[inline]
    pub fn enqueue(&mut self, arrived: Nanos, Message { from, header, body }: Message<'_>) {
        let room = if from < self.first_client {
            ROOM_FOR_SERVERS
        } else {
            1
        };
        if self.queue.len() >= self.limit * room {
            self.dropped += 1;
        } else {
            let mut buffer = self.spare.pop().unwrap_or_default();
            body.clone_into(&mut buffer);
            self.queue.push_back(Waiting {
                arrived,
                from,
                header: *header,
                body: buffer,
            });
        }
    }

    #[inline]
    pub fn recycle(&mut self, done: Waiting) {
        self.spare.push(done.body);
    }

    pub fn forget(&mut self) {
        self.queue.clear();
        self.job.clear();
        self.busy_until = 0.0;
    }

    /// Starts on an event of the time `at`, and returns the time that the machine is told.
    #[inline]
    pub fn start(&mut self, at: Nanos) -> Nanos {
        self.clock = self.clock.max(at);
        self.busy_until = self.busy_until.max(self.clock as i64 as f64);
        self.clock
    }

    #[inline]
    pub fn charge(&mut self, work: CostClass) {
        let cost = match work {
            CostClass::Read => self.half_read,
            CostClass::Write => self.half_write,
            CostClass::Free | CostClass::Heartbeat => return,
        };
        if self.measured.contains(&self.busy_until) {
            self.busy_ns += cost;
        }
        self.busy_until += cost;
    }
}
