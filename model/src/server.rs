//! The model of a host's capacity: one server with a bounded queue. Service takes time but no CPU.
//!
//! A read or a write is two messages, so receiving or sending one costs half of the operation's
//! service time. A received message and all that the replica sends in response are one *job*. The
//! packets of a job leave when the job ends.

use std::collections::VecDeque;
use std::ops::Range;

use netlr_api::wire::Header;
use netlr_api::{CostClass, Effects, Message, Nanos, NodeId};
use netlr_plan::{Capacity, Settings};

/// The queue is this many times longer for messages from other replicas than for those from
/// clients. Replicas continue work that was already admitted, and in a deployment their connections
/// would apply backpressure instead of dropping messages.
const REPLICA_QUEUE_FACTOR: usize = 16;

/// A message that waits in the queue.
pub(crate) struct QueuedMessage {
    pub arrived: Nanos,
    from: NodeId,
    header: Header,
    body: Vec<u8>,
}

impl QueuedMessage {
    pub fn message(&self) -> Message<'_> {
        Message {
            from: self.from,
            header: &self.header,
            body: &self.body,
        }
    }
}

pub(crate) struct Server {
    /// The service time of one message of a read, in nanoseconds.
    read_message_ns: f64,
    /// The service time of one message of a write, in nanoseconds.
    write_message_ns: f64,
    queue_limit: usize,
    /// The first node after the replicas.
    first_client: NodeId,
    pub queue: VecDeque<QueuedMessage>,
    /// The bodies of served messages, which are reused to avoid allocation.
    spare_buffers: Vec<Vec<u8>>,
    /// The effects of the job in service.
    pub job: Effects,
    /// The end of the current job. The time is absolute, so a driver that wakes late loses no
    /// capacity.
    busy_until: f64,
    /// The time of the last event, which must never run backwards.
    clock: Nanos,
    measured: Range<f64>,
    /// The busy time within the window `measured`.
    pub busy_ns: f64,
    pub dropped: u64,
}

impl Server {
    pub fn new(capacity: Capacity, settings: &Settings, first_client: NodeId) -> Self {
        Self {
            read_message_ns: 0.5e9 / capacity.reads,
            write_message_ns: 0.5e9 / capacity.writes,
            queue_limit: settings.replica.queue,
            first_client,
            queue: VecDeque::new(),
            spare_buffers: Vec::new(),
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

    /// Returns the time at which the current job ends and the next can start. Returns `None` if
    /// there are no effects to release and no message waits.
    #[inline]
    pub fn next_step(&self) -> Option<Nanos> {
        if self.job.is_empty() && self.queue.is_empty() {
            None
        } else {
            Some(self.free_at())
        }
    }

    #[inline]
    pub fn is_idle(&self, now: Nanos) -> bool {
        self.next_step().is_none() && self.free_at() <= now
    }

    #[inline]
    pub fn enqueue(&mut self, arrived: Nanos, Message { from, header, body }: Message<'_>) {
        let factor = if from < self.first_client {
            REPLICA_QUEUE_FACTOR
        } else {
            1
        };
        if self.queue.len() >= self.queue_limit * factor {
            self.dropped += 1;
        } else {
            let mut buffer = self.spare_buffers.pop().unwrap_or_default();
            body.clone_into(&mut buffer);
            self.queue.push_back(QueuedMessage {
                arrived,
                from,
                header: *header,
                body: buffer,
            });
        }
    }

    #[inline]
    pub fn recycle(&mut self, done: QueuedMessage) {
        self.spare_buffers.push(done.body);
    }

    pub fn reset(&mut self) {
        self.queue.clear();
        self.job.clear();
        self.busy_until = 0.0;
    }

    /// Starts to serve an event of time `at`. Returns the time to pass to the state machine.
    #[inline]
    pub fn start(&mut self, at: Nanos) -> Nanos {
        self.clock = self.clock.max(at);
        self.busy_until = self.busy_until.max(self.clock as i64 as f64);
        self.clock
    }

    /// Extends the current job by the service time of one message.
    #[inline]
    pub fn charge(&mut self, class: CostClass) {
        let cost = match class {
            CostClass::Read => self.read_message_ns,
            CostClass::Write => self.write_message_ns,
            CostClass::Free | CostClass::Heartbeat => return,
        };
        if self.measured.contains(&self.busy_until) {
            self.busy_ns += cost;
        }
        self.busy_until += cost;
    }
}
